"""Do arrays match the closed forms, others' channel statistics and 3GPP's evaluations?"""

import numpy as np
import pandas as pd
from toolkit import rayleigh
from toolkit.channel_statistics import SetUp, at_100_m, full_calibration, gaps, urban_macro
from toolkit.experiment import Experiment, run, show, show_frame

import noma_des

SNRS_DB = 0, 10, 20
# For each drop that is asked for. The statistics are cheap, and their tails need many users.
SAMPLES, BATCHES, USERS_A_BATCH = 12_800, 8, 285

WIDE, NARROW = [5, 20, 35, 50, 65, 80, 95], [10, 30, 50, 70, 90]
# The companies' median in R1-165975, as QuaDRiGa 2.8.1 quotes it. It was made with the constants of 2016.
FULL_CALIBRATION = {
    "Coupling gain, 1 (dB)": [-147.1, -133.8, -125.3, -118.0, -111.1, -102.9, -88.8],
    "Coupling gain, 2 (dB)": [-151.4, -138.3, -130.2, -122.9, -116.1, -107.9, -93.5],
    "SIR, 1 (dB)": [-3.1, -0.2, 1.9, 4.4, 7.8, 13.0, 24.5],
    "SIR, 2 (dB)": [-3.7, -1.1, 0.8, 2.9, 5.6, 9.7, 18.1],
    "Eigenvalue 1 (dB)": [3.54, 7.09, 9.01, 10.53, 11.97, 13.53, 16.24],
    "Eigenvalue 2 (dB)": [-19.0, -11.5, -8.04, -5.45, -3.09, -0.64, 3.04],
    "ASD (degrees)": [6.4, 10.2, 14.6, 20.2, 27.7, 41.0, 77.5],
    "ZSD (degrees)": [0.22, 0.68, 1.23, 1.93, 3.03, 5.17, 13.22],
    "ASA (degrees)": [32.0, 45.8, 54.5, 62.8, 71.6, 81.5, 95.0],
    "ZSA (degrees)": [6.36, 7.84, 9.97, 12.89, 17.27, 24.49, 38.37],
    "Delay spread (ns)": [48.5, 112.4, 167.1, 230.9, 319.3, 470.1, 956.3],
}
# The mean of 15 companies in RP-180524, as HelloSYQ/NR_DL_SLS quotes it. Its author chose the wall to fit.
URBAN_MACRO = {
    "Coupling gain (dB)": [-134.28, -115.46, -109.66, -104.46, -98.2, -89.28, -78.28],
    "SINR (dB)": [-2.48, 0.33, 2.58, 5.16, 8.67, 13.51, 22.35],
}
# Of 1,000 links in each state, drawn from the UMa of Sionna 2.2.0 with the constants of release 16.
SIONNA = {
    "in sight": {
        "Eigenvalue 1 (dB)": [15.06, 18.08, 20.2, 21.68, 22.7],
        "Eigenvalue 2 (dB)": [13.62, 16.72, 18.89, 20.45, 21.64],
        "Eigenvalue 3 (dB)": [-11.57, -1.33, 3.97, 7.61, 11.53],
        "Eigenvalue 4 (dB)": [-16.29, -5.78, -0.59, 3.05, 7.16],
        "Best wideband beam (dB)": [11.53, 12.07, 12.25, 12.45, 12.79],
        "Delay spread (ns)": [13.25, 37.95, 96.98, 221.6, 652.83],
    },
    "out of sight": {
        "Eigenvalue 1 (dB)": [16.62, 18.93, 20.42, 21.7, 23.39],
        "Eigenvalue 2 (dB)": [12.87, 15.64, 17.23, 18.58, 20.3],
        "Eigenvalue 3 (dB)": [7.93, 11.55, 13.41, 15.03, 16.95],
        "Eigenvalue 4 (dB)": [3.17, 7.37, 9.59, 11.34, 13.46],
        "Best wideband beam (dB)": [9.7, 10.43, 10.93, 11.56, 12.5],
        "Delay spread (ns)": [110.33, 215.31, 356.12, 575.4, 1070.87],
    },
    "indoors": {
        "Eigenvalue 1 (dB)": [16.21, 19.09, 20.64, 21.96, 23.81],
        "Eigenvalue 2 (dB)": [12.27, 15.28, 17.15, 18.59, 20.4],
        "Eigenvalue 3 (dB)": [4.77, 9.89, 12.32, 14.25, 16.42],
        "Eigenvalue 4 (dB)": [-0.43, 5.24, 8.16, 10.41, 12.93],
        "Best wideband beam (dB)": [10.37, 11.09, 11.68, 12.29, 13.13],
        "Delay spread (ns)": [76.74, 144.37, 214.5, 315.37, 587.79],
    },
}
SET_UPS = {
    "TR 38.901's full calibration": SetUp(full_calibration, WIDE, FULL_CALIBRATION),
    "RP-180524's urban macro": SetUp(urban_macro, WIDE, URBAN_MACRO),
    **{f"Sionna, {state}": SetUp(at_100_m(state), NARROW, theirs) for state, theirs in SIONNA.items()},
}

DENSE_URBAN = {"preset": "3gpp-dense-urban"}
KNOWLEDGE = "antennas.knowledge"
# A cell's bit/s/Hz, and the 5th percentile of a user's. NR_DL_SLS quotes the first two from TR 37.910, table
# 5.4.1.2.1-1, where they are the means of 11 companies and of 2. The last is its own, with rows 0.5 apart.
REFERENCES = {"type-2": (11.04, 0.37), "type-1": (10.95, 0.33), "reciprocity": (12.89, 0.416)}
ONE_OWNER = {"antennas": {"knowledge": "reciprocity", "max_rank": 4, "max_beam_owners": 1}}
FROZEN = {"network": {"frozen_gains": True}}
# What differs from the preset, and the users a cell between whom the capacity lies.
XR_CASES = {
    "the preset": ({}, range(7, 10)),
    "the link nr": ({"link": {"preset": "nr"}}, range(4, 8)),
    "frozen gains": (FROZEN, range(10, 14)),
    "one owner and frozen gains": (ONE_OWNER | FROZEN, range(7, 10)),
    "one owner": (ONE_OWNER, range(5, 8)),
}


def closed_forms(experiment: Experiment) -> None:
    rows = {}
    for name, case in rayleigh.CASES.items():
        for snr_db in SNRS_DB:
            exact = rayleigh.expected_bits(case, snr_db)
            bits = rayleigh.sampled_bits(case, snr_db, experiment.drops * SAMPLES)
            gap, half_width = bits.mean() - exact, 1.96 * bits.std(ddof=1) / np.sqrt(len(bits))
            rows[name, f"{snr_db} dB"] = exact, bits.mean(), 100 * gap / exact, 100 * half_width / exact
    table = pd.DataFrame(rows, ["Exact", "Ours", "Gap (%)", "95% interval (± %)"]).T
    show_frame("Independent Rayleigh entries, in bit/s/Hz", table.round(3))


def channel_statistics(experiment: Experiment) -> None:
    for name, set_up in SET_UPS.items():
        table = gaps(set_up, experiment.drops * BATCHES, USERS_A_BATCH)
        table["Worst"] = table.apply(lambda row: max(row, key=abs), axis=1)
        users = experiment.drops * BATCHES * USERS_A_BATCH
        show_frame(f"{name}: ours less theirs by percentile, of about {users:,} users", table.round(2))


def dense_urban(experiment: Experiment) -> None:
    scenario = noma_des.load_scenario(DENSE_URBAN)
    results = experiment.sweep("dense urban", scenario, {KNOWLEDGE: list(REFERENCES)})
    results["edge_efficiency"] = results["cell_edge_bps"] / scenario.cell.bandwidth_hz
    indicators = {"spectral_efficiency": 2, "edge_efficiency": 3, "block_error_rate": 1}
    show("Dense urban", results, indicators, labels={"edge_efficiency": "Edge (bit/s/Hz)"})
    theirs = pd.DataFrame(REFERENCES, ["spectral_efficiency", "edge_efficiency"]).T
    gap = 100 * (results.groupby(KNOWLEDGE)[list(theirs)].mean() / theirs - 1)
    table = pd.concat({"Reference": theirs, "Ours less that (%)": gap.round(1)}, axis=1)
    show_frame("Dense urban: the references", table.rename(columns=lambda name: name.replace("_", " ")))
    for name, vary in (
        ("frozen gains", {"network.frozen_gains": [True]}),
        ("sites", {"network.sites": [1, 7]}),
    ):
        others = experiment.sweep(f"dense urban, {name}", scenario, vary)
        show(f"Dense urban, {name}", others, {"spectral_efficiency": 1, "cell_edge_bps": 1})


def xr_capacity(experiment: Experiment) -> None:
    for name, (settings, loads) in XR_CASES.items():
        scenario = noma_des.load_scenario({"preset": "3gpp-xr"} | settings)
        results = experiment.sweep(f"XR, {name}", scenario, {"users.0.per_cell": list(loads)})
        show(f"XR, {name}", results, {"xr_satisfied": 1, "xr_frames_in_budget": 2})


if __name__ == "__main__":
    run("antennas", __doc__, closed_forms, channel_statistics, dense_urban, xr_capacity, drops=8)
