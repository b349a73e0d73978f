"""`@traffic_model`, by which a model says how it is judged, its delay budget and what its packets are."""

import functools
from collections.abc import Callable
from types import FunctionType
from typing import Annotated, Any, Literal, TypeVar, overload

from pydantic import BeforeValidator, Field, ValidationError

from noma_des.core.contents import DECLARATION
from noma_des.core.errors import InputError
from noma_des.scenario.fields import AnyCase, Bytes, NonNegative, Settings, as_sentence
from noma_des.scenario.flows import Budget, DirectionName, JudgedAs

Function = Callable[..., Any]
Declaration = TypeVar("Declaration")
Codec = Literal["amr-12.2", "g.729a", "g.711"]
MediaTime = Annotated[float, Field(ge=1e-3, le=1e9)]
Ecn = Annotated[
    Literal["off", "classic", "scalable"],
    AnyCase,
    BeforeValidator(lambda value: ("classic" if value else "off") if isinstance(value, bool) else value),
]


class FlowDefaults(Settings):
    """What a flow gets from its model, unless it sets the key itself."""

    judged_as: JudgedAs = "none"
    delay_budget_s: Budget | None = None
    mtu_bytes: Bytes | None = None  # None: each message is one packet
    ecn: Ecn = "off"
    direction: DirectionName = "down"


def defaults_of(model: Any) -> FlowDefaults:
    return declaration_of(model, FlowDefaults) or FlowDefaults.model_construct()


def declaration_of(model: Any, kind: type[Declaration]) -> Declaration | None:
    """That of a function or a class, also behind `functools.partial` or an object's `__call__`."""
    for holder in (model, type(model).__call__):
        if isinstance(found := getattr(holder, DECLARATION, None), kind):
            return found
    return declaration_of(model.func, kind) if isinstance(model, functools.partial) else None


def copy_of(model: Function) -> Function:
    """So that one function can be declared in two ways. A class has to stay itself."""
    if not isinstance(model, FunctionType):
        return model if isinstance(model, type) else functools.partial(model)
    copy = FunctionType(model.__code__, model.__globals__, None, model.__defaults__, model.__closure__)
    copy.__kwdefaults__ = model.__kwdefaults__
    return functools.update_wrapper(copy, model)


@overload
def traffic_model(function: Function, /) -> Function: ...
@overload
def traffic_model(
    *,
    judged_as: str = ...,
    delay_budget_s: float | None = ...,
    mtu_bytes: int | None = ...,
    ecn: str | bool = ...,
    direction: str = ...,
) -> Callable[[Function], Function]: ...
def traffic_model(
    function: Function | None = None,
    /,
    *,
    judged_as: str = "none",
    delay_budget_s: float | None = None,
    mtu_bytes: int | None = None,
    ecn: str | bool = "off",
    direction: str = "down",
) -> Any:
    """Give a traffic model its defaults, each of which a flow can overrule with the key of the same name.

    `judged_as` picks its figures of experience: "frames", "voice", "game", "files", "updates", "pages",
    "video", "pings" or "none". `delay_budget_s` is the time within which its data is of use, or `math.inf` if
    it is not real-time. Its messages are cut into packets of at most `mtu_bytes`. With an `ecn` of "classic",
    or "scalable" for L4S, a queue manager marks them where it would have dropped them. Its `direction` is
    "down", or "up" if the user sends it.
    """
    given = {"judged_as": judged_as, "delay_budget_s": delay_budget_s, "mtu_bytes": mtu_bytes, "ecn": ecn}
    try:
        defaults = FlowDefaults.model_validate(given | {"direction": direction})
    except ValidationError as failure:
        error = failure.errors()[0]
        raise InputError(f"gave @traffic_model a wrong {error['loc'][0]}: {as_sentence(error, ())}") from None

    def declare(model: Function) -> Function:
        if not callable(model):
            raise InputError(
                f'gave @traffic_model {model!r:.80}. Name its settings, as in judged_as="frames".'
            )
        setattr(model := copy_of(model), DECLARATION, defaults)
        return model

    return declare if function is None else declare(function)


def of_marks(ecn: Ecn = "off") -> None:
    """A key of every `traffic` table, unless its model has a parameter of that name."""


def _of_a_call(codec: Codec = "amr-12.2", other_delay_s: NonNegative = 0.1) -> None:
    """What the E-model must know."""


def _of_a_player(
    startup_buffer_s: MediaTime = 4.0, progressive: bool = False, clip_s: MediaTime | None = None
) -> None:
    """What it takes to play a video again from the log."""


# The keys of `traffic` that a judge reads, whether or not they are parameters of the model too.
JUDGES_KEYS: dict[str, Function] = {"voice": _of_a_call, "video": _of_a_player}
