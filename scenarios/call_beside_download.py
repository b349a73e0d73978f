"""Which queue manager keeps a video call usable beside a download? docs/queues.md has the results."""

import matplotlib.pyplot as plt

import noma_des

SENDER, FADING = "users.phone.flows.download.transport.model", "channel.fading"
CALL = {"name": "call", "traffic": {"model": "nada", "start_rate_bps": 1.5e6}}
PHONE = {
    "name": "phone",
    "snr_db": 5,  # about 10 Mbit/s
    "mobility": {"speed_kmh": 3},
    "buffer": {"limit_bytes": 300_000},
    "flows": [CALL, {"name": "download", "transport": {"rtt_s": 0.04}}],
}
SCENARIO = {"duration_s": 20, "warmup_s": 6, "cell": {"bandwidth_hz": 5e6, "subbands": 4}, "users": [PHONE]}
NAMES = {"cubic": "Beside CUBIC", "bbr": "Beside BBR", "prague": "Beside Prague"}
GRID = {FADING: ["none", "epa"], SENDER: list(NAMES)}
MANAGERS = {"CoDel": "codel", "FQ-CoDel": "fq-codel", "PIE": "pie", "DualPI2": "dualpi2", "Ramp": "ramp"}
QUEUES = {"Tail drop": {}} | {
    name: {"users.phone.buffer.manager.model": model} for name, model in MANAGERS.items()
}
QUEUES["Call first"] = {"users.phone.flows.call.priority": 0}  # the simple rival: no manager, but a bearer
SHOWN = {  # a call that is squeezed to its lowest rate has quick frames, so read these together
    "phone.call.xr_frames_in_budget": ("Frames within 150 ms (%)", 100),
    "phone.call.call_bitrate_bps": ("Call (Mbit/s)", 1e-6),
    "phone.download.goodput_bps": ("Download (Mbit/s)", 1e-6),
    "phone.download.delay_mean_s": ("Download's delay (ms)", 1e3),
}

if __name__ == "__main__":
    results = noma_des.sweep(SCENARIO, GRID, variants=QUEUES, drops=4)
    print(noma_des.table(results, list(SHOWN)))

    found = noma_des.intervals(results, list(SHOWN))
    figure, axes = plt.subplots(
        len(SHOWN), 2, figsize=(9, 8), sharex=True, sharey="row", layout="constrained"
    )
    for (indicator, fading, sender), rows in found.groupby(["indicator", FADING, SENDER], sort=False):
        ax, (label, scale) = axes[list(SHOWN).index(indicator), GRID[FADING].index(fading)], SHOWN[indicator]
        nth, (mean, low, high) = (
            GRID[SENDER].index(sender),
            scale * rows[["mean", "low", "high"]].to_numpy().T,
        )
        places = [list(QUEUES).index(queue) + 0.2 * (nth - 1) for queue in rows["variant"]]
        ax.errorbar(
            places, mean, [mean - low, high - mean], fmt="os^"[nth], label=NAMES[sender], clip_on=False
        )
        ax.set_xticks(range(len(QUEUES)), QUEUES, rotation=30)
        ax.set_ylabel(label)
        ax.label_outer()
    for ax in axes.flat:
        ax.set_ylim(bottom=0)
    for ax, title in zip(axes[0], ["A steady link", "A fading link, at 3 km/h"], strict=True):
        ax.set_title(title)
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
    figure.savefig("call-beside-download.png", dpi=130)
