"""What a run records about itself, so that it can be understood and run again."""

import functools
import io
import math
import platform
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

from noma_des import __version__, eventlog
from noma_des.assembly.flows import FlowPlan, is_closed_loop
from noma_des.assembly.plan import DirectionPlan, Plan
from noma_des.compiled.kernel import Integers
from noma_des.eventlog.recorders import Recorder
from noma_des.scenario import plugins
from noma_des.scenario.flows import NO_BUDGET, REPLIES
from noma_des.scenario.frames import Frame
from noma_des.scenario.paths import frames_of
from noma_des.scheduling.settings import SHARED_PARAMETERS

LIBRARIES = ("numpy", "numba", "llvmlite", "simpy", "pandas", "pydantic", "structlog")
REPLAY_FILE = "replay.npy"


@functools.cache
def versions() -> dict[str, str]:
    return {"python": platform.python_version(), "noma-des": __version__} | {
        name: metadata.version(name) for name in LIBRARIES
    }


def resolved(plan: Plan) -> dict[str, Any]:
    """Every setting, with every model's defaults."""
    settings = plan.scenario.to_dict()
    settings["scheduler"] |= plan.downlink.policy_parameters
    if plan.uplink:
        parameters = plan.uplink.policy_parameters
        settings["uplink"] |= {key: parameters[key] for key in parameters if key not in SHARED_PARAMETERS}
    for each in plan.downlink.slices:
        if each.name is not None:
            settings["slices"][each.name] |= each.parameters if each.settings.policy else {}
    for table, group in zip(settings["users"], plan.groups, strict=True):
        if plan.scenario.channel.replay is None:
            table["mobility"] |= group.mobility.parameters
        if "arrivals" in table:
            del table["count"]
        if "flows" in table:
            del table["traffic"]
        for own, flow in zip(table.get("flows", [table]), group.flows, strict=True):
            own["traffic"] |= flow.traffic.parameters | {"mtu_bytes": flow.settings.traffic.mtu_bytes}
            own["traffic"] |= {
                key: value for key, value in flow.for_its_judge.items() if key not in flow.traffic.parameters
            }
            if own.get("delay_budget_s") == math.inf:
                own["delay_budget_s"] = NO_BUDGET
            if flow.control:
                own["transport"] |= flow.control.parameters | {"ecn": flow.control.options.ecn}
            if flow.management and flow.buffer.manager:
                (own if flow.settings.buffer else table)["buffer"]["manager"] |= flow.management.parameters
    if isinstance(plan.scenario.channel.replay, np.ndarray):
        settings["channel"]["replay"] = REPLAY_FILE
    with_models = settings.keys() & {"channel", "scheduler", "uplink", "slices", "users"}
    return settings | {key: _storable(settings[key]) for key in with_models}


def _storable(value: Any) -> Any:
    """What JSON and TOML can both hold. A default that they cannot is left to apply again."""
    if isinstance(value, str | bool):
        return value
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if isinstance(value, int):
        return value if abs(value) < 2**63 else None
    if isinstance(value, dict):
        return {key: kept for key, item in value.items() if (kept := _storable(item)) is not None}
    if isinstance(value, list | tuple | np.ndarray):
        items = [_storable(item) for item in value]
        return None if None in items else items
    if isinstance(value, Path | Frame):
        return str(value)
    if isinstance(value, np.generic) and not isinstance(value.item(), np.generic):  # as a long double's is
        return _storable(value.item())
    return plugins.reference_to(value) if callable(value) else None


def _described(table: dict[str, Any], flow: FlowPlan) -> dict[str, Any]:
    own = {
        "name": flow.settings.name,
        "traffic": table["traffic"]["model"],
        "transport": table["transport"]["model"] if flow.control else None,
        "delay_budget_s": flow.delay_budget_s,
        "judged_as": flow.judged_as,
        "is_trace": flow.traffic.recording is not None,
        "is_closed_loop": is_closed_loop(flow.traffic.function),
        "queue": flow.queue,
        "buffer": _buffer_of(flow),
    }
    if not flow.settings.is_reply:
        return own
    return own | {
        "traffic": REPLIES if flow.needs_replies else eventlog.NO_TRAFFIC,
        "transport": None,
        "judged_as": "pings" if flow.judged_as == "pings" else "none",
        "is_trace": False,
        "is_closed_loop": False,
    }


def _buffer_of(flow: FlowPlan) -> dict[str, Any]:
    """With the manager that its table has put in charge, and when that is asked."""
    buffer, management = flow.buffer.model_dump(exclude_none=True, exclude={"manager"}), flow.management
    if flow.buffer.manager:
        buffer["codel"] = False
        if management and management.manager:
            buffer["manager"] = {
                "model": _storable(flow.buffer.manager.model),
                "when": management.manager.when,
            }
    return buffer


def _flows_of(direction: DirectionPlan, settings: dict[str, Any]) -> list[list[dict[str, Any]]]:
    return [
        [*map(_described, table.get("flows", [table]), flows)]
        for table, flows in zip(settings["users"], direction.flows, strict=True)
    ]


def record_start(recorder: Recorder, plan: Plan, cells: Integers, processes: list[str]) -> None:
    """`cells` are those that first serve the users who stay."""
    scenario, settings = plan.scenario, resolved(plan)
    flows = _flows_of(plan.downlink, settings)
    groups = [index for index, group in enumerate(scenario.users) for _ in range(group.staying)]
    firsts = [{key: own[0][key] for key in ("traffic", "delay_budget_s")} for own in flows]
    users = [
        {"group": group, "cell": cell, **firsts[group]}
        for group, cell in zip(groups, cells.tolist(), strict=True)
    ]
    recorder.emit(
        "start",
        program="noma_des",
        format=eventlog.FORMAT if plan.uplink or scenario.antennas else eventlog.PLAIN_FORMAT,
        seed=scenario.seed,
        drop=scenario.drop,
        tti_ns=scenario.tti_ns,
        ttis=scenario.ttis,
        scenario=settings,
        cells=scenario.cells,
        flows=flows,
        users=users,
        processes=processes,
        versions=versions(),
        warnings=plan.warnings,
        **({"uplink_flows": _flows_of(plan.uplink, settings)} if plan.uplink else {}),
    )
    if recorder.folder is not None:
        import tomli_w

        note = "# Processes changed this run as it went. This file alone does not repeat it.\n"
        text = (note if processes else "") + tomli_w.dumps(settings)
        recorder.attach(eventlog.SCENARIO_FILE, text.encode())
        for frame in frames_of(scenario.given):
            recorder.attach(frame.name, frame.csv)
        if isinstance(scenario.channel.replay, np.ndarray):
            np.save(array := io.BytesIO(), scenario.channel.replay)
            recorder.attach(REPLAY_FILE, array.getvalue())
