"""A discrete-event simulator of NOMA downlink schedulers. The names in `__all__` are the public API."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from noma_des import figures
    from noma_des.analysis.run import Run, load_run
    from noma_des.api import channel_snr, explain, simulate
    from noma_des.errors import InputError, SettingWarning
    from noma_des.reporting.writing import report
    from noma_des.scenario import Scenario, load_scenario
    from noma_des.scheduling.policy import policy

__all__ = [
    "InputError",
    "Run",
    "Scenario",
    "SettingWarning",
    "channel_snr",
    "explain",
    "figures",
    "load_run",
    "load_scenario",
    "policy",
    "report",
    "simulate",
]

# Each is imported on first use, so that `--help` and analysis never wait for the compiler.
_HOMES = {
    "InputError": "errors",
    "Run": "analysis.run",
    "Scenario": "scenario",
    "SettingWarning": "errors",
    "channel_snr": "api",
    "explain": "api",
    "load_run": "analysis.run",
    "load_scenario": "scenario",
    "policy": "scheduling.policy",
    "report": "reporting.writing",
    "simulate": "api",
}


def __getattr__(name: str) -> Any:
    if name == "figures":
        return importlib.import_module("noma_des.figures")
    if name not in _HOMES:
        raise AttributeError(f"module 'noma_des' has no attribute {name!r}")
    return getattr(importlib.import_module(f"noma_des.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
