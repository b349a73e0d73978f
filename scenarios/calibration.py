"""Does the network match 3GPP's large-scale calibration? docs/validation.md has the results."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import noma_des

DROPS = 88  # of 570 users each
PERCENTILES = [5, 20, 35, 50, 65, 80, 95]
# The mean of the companies' results in R1-165974, at 6 GHz.
COMPANIES = {
    "3gpp-uma": {
        "coupling_gain_db": [-150.38, -136.99, -128.39, -120.35, -111.81, -102.75, -86.00],
        "sinr_db": [-9.48, -0.68, 2.43, 5.83, 10.27, 16.17, 24.71],
        "sir_db": [-0.97, 1.96, 4.95, 8.55, 12.94, 18.63, 25.55],
    },
    "3gpp-umi": {
        "coupling_gain_db": [-142.30, -128.93, -120.28, -112.23, -103.23, -92.22, -74.79],
        "sinr_db": [-6.97, -0.44, 2.32, 5.54, 9.65, 15.26, 23.94],
        "sir_db": [-1.69, 1.22, 3.97, 7.34, 11.44, 17.00, 24.85],
    },
}
NAMES = {"3gpp-uma": "Urban macro", "3gpp-umi": "Urban micro"}
LABELS = {"coupling_gain_db": "Coupling gain (dB)", "sinr_db": "SINR (dB)", "sir_db": "SIR (dB)"}


def many_drops(preset: str) -> pd.DataFrame:
    return pd.concat(noma_des.geometry({"preset": preset, "drop": drop}) for drop in range(DROPS))


if __name__ == "__main__":
    figure, axes = plt.subplots(1, 3, figsize=(9, 3.4), sharey=True, layout="constrained")
    shares = np.linspace(0.5, 99.5, 199)
    print(f"Ours less the companies', in dB, at the percentiles {PERCENTILES}:")
    for (preset, theirs), colour, marker in zip(COMPANIES.items(), ("C0", "C1"), "os", strict=True):
        users, name = many_drops(preset), NAMES[preset]
        for ax, (column, label) in zip(axes, LABELS.items(), strict=True):
            ax.plot(np.percentile(users[column], shares), shares, colour, label=f"{name}, noma_des")
            ax.plot(
                theirs[column], PERCENTILES, colour + marker, fillstyle="none", label=f"{name}, companies"
            )
            ax.set(xlabel=label, ylim=(0, 100))
            ax.grid(visible=True, alpha=0.3)
            print(
                f"{name}, {label:19}", (np.percentile(users[column], PERCENTILES) - theirs[column]).round(2)
            )
    axes[0].set_ylabel("Users at or below (%)")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=2, frameon=False)
    figure.savefig("calibration.png", dpi=130)
