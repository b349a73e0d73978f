"""From a flow's `transport` to its congestion control and the options of its sender."""

import inspect
from collections.abc import Callable, Iterator
from typing import Any

from noma_des.assembly.binding import refuse_taken_names, takes_any_key
from noma_des.core.blame import blaming, described, name_of
from noma_des.core.errors import InputError
from noma_des.scenario import plugins
from noma_des.scenario.flows import TransportSettings
from noma_des.traffic.queues.declaration import Management
from noma_des.traffic.queues.managers import codel, pie, ramp
from noma_des.traffic.tcp.bbr import bbr
from noma_des.traffic.tcp.congestion import cubic, reno
from noma_des.traffic.tcp.declaration import declared_by
from noma_des.traffic.tcp.prague import prague
from noma_des.traffic.tcp.transport import Control

CONTROLS = {"reno": reno, "cubic": cubic, "prague": prague, "bbr": bbr}


def _options(pacing: bool = False, tail_loss_probe: bool = False) -> None:
    """Keys of every `transport`, unless its control takes them itself."""


def takes_rng(control: Callable[..., Any]) -> bool:
    return any(
        each.name == "rng" and each.default is each.empty and each.kind is not each.KEYWORD_ONLY
        for each in plugins.parameters_of(control, 0)[:1]
    )


def bind_control(settings: TransportSettings, table: str) -> Control:
    with blaming(f"{table}.model"):
        control = plugins.find(settings.model, CONTROLS)
        if not inspect.isgeneratorfunction(control):
            raise InputError(
                f"{described(control)} is no congestion control. Write a loop over `acks = yield window`."
            )
        own = [each.name for each in plugins.parameters_of(control, 0)]
        refuse_taken_names(control, own, TransportSettings.model_fields, "every transport table")
    values, keys = settings.parameters, [each.name for each in plugins.parameters_of(_options, 0)]
    takes_all = takes_any_key(control)
    given = {key: values.pop(key) for key in keys if key in values and key not in own and not takes_all}
    if "hystart" not in own and not takes_all:
        values.pop("hystart", None)  # with a warning, so that one file can serve a sweep over controls
    plugins.bind(_options, 0, given, table, ())
    options = declared_by(control)._replace(
        **given, **({} if settings.ecn is None else {"ecn": settings.ecn})
    )
    has_rng = takes_rng(control) and "rng" not in values
    parameters = plugins.bind(control, has_rng, values, table, [*TransportSettings.model_fields, *keys])
    return Control(control, parameters, has_rng, options, settings.rtt_s, table)


def control_cautions(
    control: Control, settings: TransportSettings, management: Management | None, shares_queue: bool
) -> Iterator[str]:
    options, name, manager = control.options, name_of(control.function), management and management.manager
    if settings.parameters.get("hystart") and "hystart" not in control.parameters:
        yield f'{control.table}.hystart has no effect, since {name!r} lacks it. "reno" and "cubic" have it.'
    if options.scalable and not (options.ecn and manager):
        cause = "its buffer has no manager to mark packets" if options.ecn else "ecn is false"
        cure = 'Give it one, such as manager = { model = "dualpi2" }.' if options.ecn else "Remove that key."
        yield (
            f"{control.table}: {name!r} steers by marks, and gets none, since {cause}. It then slows down "
            f"only for losses, and fills the queue. {cure}"
        )
    elif options.scalable:
        if shares_queue and management and management.order != "fair" and manager in (codel, pie):
            yield (
                f"{control.table}: {name!r} meets a mark with a small cut, but {name_of(manager)!r} signals "
                "to all flows alike. So it crowds out any classic sender in its queue. "
                'The managers "dualpi2" and "fq-codel" keep them apart.'
            )
    elif options.ecn and manager in (None, ramp):
        cause = (
            "the ramp marks only scalable flows" if manager else "its buffer has no manager to mark packets"
        )
        yield f"{control.table}.ecn has no effect, since {cause}."
