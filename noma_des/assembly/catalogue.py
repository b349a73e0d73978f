"""Every built-in model, with what it is and what it takes."""

import inspect
import math
import typing
from typing import Any

from noma_des.assembly.controls import CONTROLS, takes_rng
from noma_des.assembly.flows import traffic_arguments
from noma_des.assembly.managers import parameters_of
from noma_des.assembly.plan import MOBILITY_ARGUMENTS, MOBILITY_MODELS
from noma_des.scenario import plugins
from noma_des.scenario.link import RateModel
from noma_des.scenario.presets import ABOUT_PRESETS, PRESETS
from noma_des.scenario.radio import FadingProfile
from noma_des.scenario.scheduler import SchedulerSettings
from noma_des.scheduling.policies import POLICIES
from noma_des.scheduling.settings import signature_of
from noma_des.traffic.declaration import defaults_of
from noma_des.traffic.models import MODELS
from noma_des.traffic.queues.managers import MANAGERS
from noma_des.traffic.video import BITRATE_RULES

Entry = tuple[str, list[inspect.Parameter]]


def catalogue() -> dict[str, dict[str, Entry]]:
    """By the key that names them, and then by name: what each model is, and its parameters."""
    policies = {name: _entry(*signature_of(policy)) for name, policy in POLICIES.items()}
    for name, policy in POLICIES.items():
        policies[name] = ("" if policy.noma else "Without NOMA. ") + policies[name][0], policies[name][1]
    return {
        "scheduler.policy": policies,
        "scheduler.power": _choices(SchedulerSettings.model_fields["power"].annotation),
        "users.N.traffic.model": {name: _traffic_entry(model) for name, model in MODELS.items()},
        "users.N.traffic.bitrate_rule": {name: _entry(rule, 1) for name, rule in BITRATE_RULES.items()},
        "users.N.transport.model": {
            name: _entry(control, takes_rng(control)) for name, control in CONTROLS.items()
        },
        "users.N.buffer.manager.model": {
            name: (_entry(manager, 2)[0], parameters_of(manager)) for name, manager in MANAGERS.items()
        },
        "users.N.mobility.model": {
            name: _entry(model, MOBILITY_ARGUMENTS) for name, model in MOBILITY_MODELS.items()
        },
        "channel.fading": _choices(FadingProfile),
        "link.rate_model": _choices(RateModel),
        "preset": {name: (ABOUT_PRESETS[name], []) for name in PRESETS},
    }


def _choices(names: Any) -> dict[str, Entry]:
    """One line for the names of a `Literal`."""
    return {", ".join(typing.get_args(names)): ("", [])}


def _traffic_entry(model: Any) -> Entry:
    defaults, (about, parameters) = defaults_of(model), _entry(model, traffic_arguments(model))
    if defaults.direction == "up":
        about += " It goes up."
    if defaults.judged_as != "none":
        about += f" It is judged as {defaults.judged_as}."
    if (budget_s := defaults.delay_budget_s or math.inf) < math.inf:
        about += f" Its delay budget is {1e3 * budget_s:g} ms."
    return about, parameters


def _entry(model: Any, given_by_engine: int) -> Entry:
    parameters = [
        each for each in plugins.parameters_of(model, given_by_engine) if each.kind != each.VAR_KEYWORD
    ]
    return (inspect.getdoc(model) or "").partition("\n")[0], parameters
