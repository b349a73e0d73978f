"""`@congestion_control`, by which a control says what it needs of its sender."""

from collections.abc import Callable
from typing import Any, NamedTuple, overload

from noma_des.core.contents import DECLARATION
from noma_des.core.errors import InputError
from noma_des.traffic.declaration import Function, copy_of, declaration_of


class SenderOptions(NamedTuple):
    pacing: bool | None = None  # None: only at a rate that the control yields
    tail_loss_probe: bool = False
    ecn: bool = False
    scalable: bool = False


def declared_by(control: Any) -> SenderOptions:
    return declaration_of(control, SenderOptions) or SenderOptions()


@overload
def congestion_control(function: Function, /) -> Function: ...
@overload
def congestion_control(
    *, pacing: bool | None = ..., tail_loss_probe: bool = ..., ecn: bool | None = ..., scalable: bool = ...
) -> Callable[[Function], Function]: ...
def congestion_control(
    function: Function | None = None,
    /,
    *,
    pacing: bool | None = None,
    tail_loss_probe: bool = False,
    ecn: bool | None = None,
    scalable: bool = False,
) -> Any:
    """Give a congestion control its defaults for the keys `pacing`, `tail_loss_probe` and `ecn`.

    A `scalable` one meets marks with small cuts, as L4S asks. It has `ecn` by default, queue managers see
    its packets as scalable, and a mark does not set `acks.is_congested`.
    """
    options = SenderOptions(pacing, tail_loss_probe, scalable if ecn is None else ecn, scalable)
    for key, value in options._asdict().items():
        if not isinstance(value, bool) and (key, value) != ("pacing", None):
            raise InputError(f"gave @congestion_control {key}={value!r:.80}. Give True or False.")

    def declare(control: Function) -> Function:
        if not callable(control):
            raise InputError(f"gave @congestion_control {control!r:.80}. Name its settings, as in ecn=True.")
        setattr(control := copy_of(control), DECLARATION, options)
        return control

    return declare if function is None else declare(function)
