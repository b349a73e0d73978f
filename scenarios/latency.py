"""What schedulers and settings do to delay, buffers and experience. See docs/latency.md."""

import functools
from typing import Any

import pandas as pd
from matplotlib.figure import Figure
from on_time import PER_CELL, RIVALS, TARGET, headsets
from toolkit.experiment import POLICY, USERS, Experiment, fewer, run, show, show_frame

import noma_des
from noma_des import figures

POLICIES = ["pf-noma", "wnopf", "j-wnopf", "m-lwdf", "least-slack", "on-time"]
FOR_XR = ["on-time", *RIVALS, "wnopf"]
FROZEN_LOADS = {"on-time": (14, 15, 16), "least-slack": (13, 14), "m-lwdf": (10, 11, 12), "pf-noma": (10, 11)}
TWINS = {"pf-noma": "pf-oma", "wnopf": "wopf", "j-wnopf": "wopf", "m-lwdf": "m-lwdf-oma"}  # without NOMA
ALONE = {"scheduler.max_users_per_subband": 1}
IN_A_REAL_CELL = ["pf-oma", "pf-noma", "wopf", "wnopf", "j-wnopf", "m-lwdf", "least-slack", "round-robin-oma"]
OVER_PF: dict[str, Any] = {"baseline": {POLICY: "pf-noma"}, "relative": True}
PANELS = {
    "rate_latency_s@0.99": ("Rate latency, 99th percentile (ms)", 1e3),
    "delay_s@0.99": ("Packet delay, 99th percentile (ms)", 1e3),
    "buffer_needed_bytes": ("Buffer needed (kB)", 1e-3),
}
RATE = "users.0.traffic.rate_bps"
VOICE = {"model": "voip"}
OVER_TCP = {"transport": {"model": "cubic", "rtt_s": 0.04}}
TUNING_SEED = 1000
show_ends = functools.partial(show, ends=True, include_left_out=True)

AS_IT_IS = "As it is"
GRANT = {"period_s": 0.0025, "bytes": 100}
TIMES = {"link.send_processing_s": 0.0001, "link.receive_processing_s": 0.000375, "link.lead_ttis": 1}
TIMES |= {"uplink.send_processing_s": 0.0001, "uplink.receive_processing_s": 0.00095}
CANDIDATES: dict[str, dict[str, Any]] = {
    AS_IT_IS: {},
    "SR every 2.5 ms": {"uplink.request_period_s": 0.0025},
    "Configured grant": {"users.calls.configured_grant": GRANT, "users.pings.configured_grant": GRANT},
    "BLER target 1%": {"link.target_error_rate": 0.01},
    "TDD pattern DSU": {"link.tdd_pattern": "DSU"},
    "TDD pattern DDDDDDDDSU": {"link.tdd_pattern": "DDDDDDDDSU"},
    "m-lwdf": {POLICY: "m-lwdf-oma"},
    "least-slack": {POLICY: "least-slack"} | ALONE,
    "Priority for headsets": {"users.headsets.priority_factor": 100},
    "NOMA": {POLICY: "pf-noma"},
    "DRX": {"users.*.drx": {"cycle_s": 0.04, "on_s": 0.008, "inactivity_s": 0.02}},
    "Half the processing times": TIMES,
    "K1 and K2 of 1": {"link.harq_feedback_ttis": 1, "uplink.grant_delay_ttis": 1},
    "TTI of 0.25 ms": {"cell.tti_s": 0.00025},
}
SERVICES = ["call_s", "ping_s", "frame_s"]


def both_ways(policies: list[str]) -> dict[str, dict[str, Any]]:
    variants: dict[str, dict[str, Any]] = {name: {POLICY: name} for name in policies}
    for name in policies:
        if name in TWINS:
            variants[TWINS[name]] = {POLICY: TWINS[name]}
        else:
            variants[f"{name} without NOMA"] = {POLICY: name} | ALONE
    return variants


def real_cell(duration_s: float, *groups: dict[str, Any], warmup_s: float = 0.5) -> noma_des.Scenario:
    timing = {"duration_s": warmup_s + duration_s, "warmup_s": warmup_s}
    return noma_des.load_scenario(timing | {"preset": "5g-cell", "users": list(groups)}, {POLICY: "pf-oma"})


def packet_cell() -> noma_des.Scenario:
    traffic = {"model": "poisson", "packet_bytes": 6000}
    return real_cell(1, {"count": 15, "delay_budget_s": 0.02, "traffic": traffic})


def mixed_cell(files_per_s: float) -> noma_des.Scenario:
    legs = [{"name": way, "direction": way, "traffic": VOICE} for way in ("up", "down")]
    files = {"model": "ftp3", "file_bytes": 250_000, "files_per_s": files_per_s}
    return real_cell(
        2,
        {"name": "calls", "count": 4, "flows": legs},
        {"name": "pings", "count": 4, "traffic": {"model": "ping"}},
        {"name": "headsets", "count": 2, "snr_db": 15, "traffic": {"model": "xr"}},
        {"name": "files", "count": 10, "traffic": files},
    )


def everyday_cell() -> noma_des.Scenario:
    return mixed_cell(1)


def saturated_cell() -> noma_des.Scenario:
    """The same calls and pings, while the other users take all that they can get in both directions."""
    greedy = [{"name": way, "direction": way} for way in ("up", "down")]
    changes = {f"users.{group}.traffic": None for group in ("headsets", "files")}
    changes |= {f"users.{group}.flows": greedy for group in ("headsets", "files")}
    return noma_des.load_scenario(everyday_cell(), changes | {"duration_s": 1.5})


def parts(run: noma_des.Run) -> dict[str, float]:
    """The mean delay of each service, and its parts. Calls and pings go up and down."""
    assert run.uplink
    legs = {"call": [run.uplink, run], "ping": [run.uplink, run], "frame": [run]}
    found = {}
    for (service, directions), group in zip(legs.items(), ("calls", "pings", "headsets"), strict=True):
        each = pd.concat(_last_packets(direction, group).mean() for direction in directions)
        found[f"{service}_s"] = each.sum()
        found |= each.groupby(level=0, sort=False).sum().add_prefix(f"{service}_").to_dict()
    return found


def _last_packets(run: noma_des.Run, group: str) -> pd.DataFrame:
    """A frame is as late as its last packet."""
    packets, users = run.packets, run.users.index[run.users["group"] == group]
    packets = packets[packets["user"].isin(users) & (packets["arrival_s"] >= run.scenario["warmup_s"])]
    last = packets.drop_duplicates(["user", "flow", "message"], keep="last")
    return run.delays.reindex(last.index).dropna()


def load(experiment: Experiment) -> None:
    vary = {RATE: [1e6, 2e6, 2.5e6, 3e6], POLICY: IN_A_REAL_CELL}
    results = experiment.sweep("load", packet_cell(), vary)
    decimals = dict.fromkeys([*PANELS, "delay_s@0.5"], 1) | {"cell_use": 0}
    show_ends("Delay against load", results, decimals)
    show_ends("Delay against load, over pf-noma", results, decimals, **OVER_PF)
    experiment.save(_against_load(results[results[POLICY] != "round-robin-oma"]), "real-cell")
    flawless = noma_des.load_scenario(packet_cell(), {RATE: 3e6, "link.block_errors": False})
    results = fewer(experiment, 4).sweep("no errors", flawless, {POLICY: ["pf-noma", "wnopf", "j-wnopf"]})
    show_ends("Without block errors", results, decimals)


def experience(experiment: Experiment) -> None:
    vary = {"users.files.traffic.files_per_s": [0.5, 2], POLICY: IN_A_REAL_CELL}
    results = fewer(experiment, 2).sweep("experience", mixed_cell(1), vary)
    decimals = {"voice_mos": 2, "xr_frames_in_budget": 1, "file_throughput_bps": 1, "cell_use": 0}
    show_ends("Experience", results, decimals)
    show_ends("Experience, less pf-noma", results, decimals, baseline={POLICY: "pf-noma"})


def settings(experiment: Experiment) -> None:
    options: dict[str, Any] = {"variants": CANDIDATES, "metrics": [parts]}
    other_drops = noma_des.load_scenario(everyday_cell(), {"seed": TUNING_SEED})
    trial = fewer(experiment, 10).sweep("settings tuning", other_drops, {}, **options)
    show("Settings, on the drops that choose the best", trial, dict.fromkeys(SERVICES, 1))
    results = fewer(experiment, 2).sweep("settings", everyday_cell(), {}, **options)
    decimals = dict.fromkeys([*SERVICES, "xr_frames_in_budget", "file_throughput_bps", "device_power"], 1)
    show("Settings", results, decimals | {"cell_use": 0})
    show("Settings, the change", results, decimals, baseline={"variant": AS_IT_IS})
    as_it_is = results[results["variant"] == AS_IT_IS]
    for service in SERVICES:
        names = [key for key in results if key.startswith(service[:-1]) and as_it_is[key].mean() > 5e-5]
        show(f"The parts of {service}", as_it_is, dict.fromkeys(names, 1))
    costly = {name: CANDIDATES[name] for name in [*CANDIDATES][:4]}
    full = fewer(experiment, 4).sweep("costs", saturated_cell(), {}, variants=costly)
    capacities = {"throughput_bps": 1, "uplink.throughput_bps": 1}
    show("What the settings cost", full, capacities, baseline={"variant": AS_IT_IS}, relative=True)


def call_beside_download(experiment: Experiment) -> None:
    flows = [{"name": "call", "traffic": VOICE}, {"name": "download"} | OVER_TCP]
    group = {"name": "callers", "count": 5, "buffer": {"limit_bytes": 1_000_000}, "flows": flows}
    variants: dict[str, Any] = {name: {POLICY: name} for name in ("pf-oma", "wnopf", "m-lwdf")}
    variants |= {"CoDel": {"users.0.buffer.codel": True}, "Priority": {"users.0.flows.0.priority": 1}}
    results = fewer(experiment, 4).sweep("beside", real_cell(2, group, warmup_s=2), {}, variants=variants)
    decimals = {"voice_mos": 2, "callers.call.delay_s@0.5": 0, "goodput_bps": 1}
    show_ends("A call beside a download", results, decimals)


def xr_capacity(experiment: Experiment) -> None:
    experiment, folder = fewer(experiment, 8), experiment.out / "studies" / "xr-capacity"
    cell = headsets("3gpp-xr", {"per_cell": 9})
    options: dict[str, Any] = {"drops": experiment.drops, "jobs": experiment.jobs, "out": folder}
    found = noma_des.capacity(
        cell, PER_CELL, at_least={"xr_satisfied": 0.9}, between=(4, 13), policies=FOR_XR, **options
    ).set_index(POLICY)
    show_frame("XR capacity", found)
    tried = noma_des.load_study(folder)
    show_ends("The loads that were tried", tried, {"xr_satisfied": 1})
    experiment.save(_satisfied_users(noma_des.intervals(tried, ["xr_satisfied"])), "xr-capacity")
    one_more = {
        name: {POLICY: name, PER_CELL: int(value) + 1}
        for name, value in found["value"].fillna(3).items()
        if name in RIVALS
    }
    results = experiment.sweep("xr-targets", cell, {TARGET: [0.03, 0.2]}, variants=one_more)
    show_ends("One user more, at other BLER targets", results, {"xr_satisfied": 1})


def xr_without_handovers(experiment: Experiment) -> None:
    cell = headsets("3gpp-xr", {"per_cell": 9}, network={"frozen_gains": True})
    variants = {
        f"{name}, {users}": {POLICY: name, PER_CELL: users}
        for name, loads in FROZEN_LOADS.items()
        for users in loads
    }
    results = fewer(experiment, 8).sweep("xr-frozen", cell, {}, variants=variants)
    show_ends("With frozen gains", results, {"xr_satisfied": 1})


def video(experiment: Experiment) -> None:
    player = {"model": "video", "segment_s": 2, "startup_buffer_s": 2}
    group = {"count": 20, "traffic": player, "buffer": {"limit_bytes": 250_000}, "mobility": {"speed_kmh": 3}}
    cell = noma_des.load_scenario({"preset": "3gpp-macro", "duration_s": 20, "users": [group | OVER_TCP]})
    results = fewer(experiment, 4).sweep("video", cell, {}, variants=both_ways(POLICIES))
    decimals = dict.fromkeys(["video_score", "video_bitrate_bps", "video_stalled_s", "video_startup_s"], 2)
    show_ends("Video over TCP", results, decimals)
    show_ends("Video over TCP, less pf-noma", results, decimals, baseline={"variant": "pf-noma"})


def slow_neighbours(experiment: Experiment) -> None:
    slow = {"name": "slow", "count": 0, "traffic": {"model": "cbr", "rate_bps": 64e3, "packet_bytes": 8}}
    cell = noma_des.load_scenario({"duration_s": 0.2, "users": [{"name": "busy", "count": 15}, slow]})
    results = fewer(experiment, 2).sweep(
        "slow", cell, {USERS: [5, 10, 15], "users.1.count": [0, 10], POLICY: ["wnopf", "j-wnopf"]}
    )
    show_ends("Slow neighbours", results, {"busy.gini_short": 3})


def _against_load(results: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(9, 3.2), layout="constrained")
    for ax, (key, (title, scale)) in zip(figure.subplots(1, 3), PANELS.items(), strict=True):
        for policy, rows in noma_des.intervals(results, [key], include_left_out=True).groupby(
            POLICY, sort=False
        ):
            ax.plot(
                rows[RATE] / 1e6, scale * rows["mean"], label=policy, **figures.style.line_style(str(policy))
            )
        ax.set_title(title, fontsize=10)
        ax.set(xlabel="Load of each of 15 UEs (Mbit/s)", ylim=(0, 1.15 * ax.dataLim.y1))
        ax.spines[["top", "right"]].set_visible(False)
    figure.legend(*ax.get_legend_handles_labels(), loc="outside upper center", ncols=7, frameon=False)
    return figure


def _satisfied_users(found: pd.DataFrame) -> Figure:
    figure, ax = figures.style.column_figure(3.0)
    figure.set_figwidth(5.6)
    ax.axhline(90, color="0.4", linewidth=0.6)
    for policy, rows in found.sort_values(PER_CELL).groupby(POLICY):
        mean, low, high = (100 * rows[key] for key in ("mean", "low", "high"))
        look = figures.style.line_style(str(policy))
        ax.errorbar(rows[PER_CELL], mean, (mean - low, high - mean), elinewidth=0.6, label=policy, **look)
    ax.set(xlabel="XR users in each cell, each of 30 Mbit/s", ylabel="Users with 99% of frames on time (%)")
    figures.style.legend(ax)
    return figure


if __name__ == "__main__":
    in_a_real_cell = load, experience, settings, call_beside_download
    run(
        "latency",
        __doc__,
        *in_a_real_cell,
        xr_capacity,
        xr_without_handovers,
        video,
        slow_neighbours,
        drops=40,
    )
