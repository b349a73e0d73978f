"""`@policy`, the first door for policies: a function that gives one user's priority."""

import dis
import functools
import inspect
import itertools
from collections.abc import Callable
from typing import Any, overload

from noma_des.core.errors import InputError
from noma_des.scheduling.views import User


class Policy:
    """A priority function, with how the search is to use it."""

    def __init__(self, function: Callable[..., Any], noma: bool, passes: int) -> None:
        if not isinstance(passes, int) or not 1 <= passes <= 100:
            raise InputError(f"gave @policy passes={passes!r}. Give a whole number from 1 to 100.")
        function = getattr(function, "py_func", function)  # the search compiles it in its own way
        if not inspect.isfunction(function):
            raise InputError(
                f"gave @policy {function!r}. Give a plain function; [scheduler] sets its parameters."
            )
        self.function, self.noma, self.passes = function, noma, passes
        functools.update_wrapper(self, function)

    def __call__(self, *arguments: Any, **parameters: Any) -> Any:
        return self.function(*arguments, **parameters)


@overload
def policy(function: Callable[..., Any], /) -> Policy: ...
@overload
def policy(*, noma: bool = True, passes: int = 1) -> Callable[[Callable[..., Any]], Policy]: ...
def policy(function: Callable[..., Any] | None = None, /, *, noma: bool = True, passes: int = 1) -> Any:
    """Make a scheduling policy of `function(user, **parameters)`.

    It returns the user's priority `c`, or `(c, w)` with its part `w` in the set's weight. Each subband goes
    to the set with the highest `sum(c * rate) * sum(w)`; while no candidate has a positive `w`, the weight
    is left out. `noma=False` keeps sets to one user. Each of the `passes` after the first takes every
    subband back in turn and grants it again.
    """
    if function is None:
        return lambda function: Policy(function, noma, passes)
    return Policy(function, noma, passes)


@functools.lru_cache(maxsize=256)
def _fields_read(function: Callable[..., Any]) -> frozenset[str]:
    code = function.__code__
    if not code.co_argcount or code.co_varnames[0] in code.co_cellvars:
        return frozenset(User._fields)
    user, fields = code.co_varnames[0], set[str]()
    for step, following in itertools.pairwise(dis.get_instructions(code)):
        if step.opcode in dis.haslocal:
            *others, last = step.argval if isinstance(step.argval, tuple) else (step.argval,)
            if (
                last == user
                and following.opname == "LOAD_ATTR"
                and not hasattr(tuple, following.argval)
                and following.argval[0] != "_"
            ):
                fields.add(following.argval)
            elif last == user:
                return frozenset(User._fields)
            if user in others:
                return frozenset(User._fields)
    return frozenset(fields)


def may_read(function: Callable[..., Any], fields: set[str]) -> bool:
    """Whether it reads any of these fields of its `user`. Any use but `user.field` could read them all."""
    return bool(fields & _fields_read(function))
