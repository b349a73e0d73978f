"""A discrete-event simulator of NOMA downlink schedulers. The names in `__all__` are the public API."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from noma_des import figures
    from noma_des.analysis.run import Run, load_run
    from noma_des.api import channel_snr, simulate
    from noma_des.core.errors import InputError, SettingWarning
    from noma_des.explanation import explain
    from noma_des.reporting.writing import report
    from noma_des.scenario import Scenario, load_scenario
    from noma_des.scheduling.policy import policy
    from noma_des.scheduling.views import User
    from noma_des.scheduling.whole_tti import Tti
    from noma_des.simulation.geometry import geometry
    from noma_des.simulation.simulation import Simulation
    from noma_des.studies.api import compare, sweep
    from noma_des.studies.capacity import capacity
    from noma_des.studies.estimates import intervals
    from noma_des.studies.loading import load_study
    from noma_des.studies.per_user import user_results
    from noma_des.studies.pooling import pooled
    from noma_des.studies.tables import table
    from noma_des.traffic.flow import Flow

__all__ = [
    "Flow",
    "InputError",
    "Run",
    "Scenario",
    "SettingWarning",
    "Simulation",
    "Tti",
    "User",
    "capacity",
    "channel_snr",
    "compare",
    "explain",
    "figures",
    "geometry",
    "intervals",
    "load_run",
    "load_scenario",
    "load_study",
    "policy",
    "pooled",
    "report",
    "simulate",
    "sweep",
    "table",
    "user_results",
]

# Each is imported on first use, so that `--help` and analysis never wait for the compiler.
_HOMES = {
    "Flow": "traffic.flow",
    "Simulation": "simulation.simulation",
    "Tti": "scheduling.whole_tti",
    "User": "scheduling.views",
    "InputError": "core.errors",
    "Run": "analysis.run",
    "Scenario": "scenario",
    "SettingWarning": "core.errors",
    "capacity": "studies.capacity",
    "channel_snr": "api",
    "compare": "studies.api",
    "explain": "explanation",
    "geometry": "simulation.geometry",
    "intervals": "studies.estimates",
    "load_run": "analysis.run",
    "load_scenario": "scenario",
    "load_study": "studies.loading",
    "policy": "scheduling.policy",
    "pooled": "studies.pooling",
    "report": "reporting.writing",
    "simulate": "api",
    "sweep": "studies.api",
    "table": "studies.tables",
    "user_results": "studies.per_user",
}


def __getattr__(name: str) -> Any:
    if name == "figures":
        return importlib.import_module("noma_des.figures")
    if name not in _HOMES:
        raise AttributeError(f"module 'noma_des' has no attribute {name!r}")
    globals()[name] = getattr(importlib.import_module(f"noma_des.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return __all__
