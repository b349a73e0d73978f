"""Digests of all that a run's numbers depend on, so that results of different things are never mixed."""

import dis
import hashlib
import importlib.util
import sys
import types
from collections.abc import Iterator, Mapping
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

from noma_des.scenario.user_code import with_neighbours

PACKAGE = Path(__file__).parent.parent
CANNOT_CHANGE_A_RUN = ("cli", "figures", "reporting", "studies", "__init__.py", "__main__.py")
CLASS_BOOKKEEPING = (
    *("__dict__", "__weakref__", "__module__", "__firstlineno__", "__slotnames__", "_abc_impl"),
    *("__annotate__", "__annotate_func__", "__annotations_cache__"),  # Python 3.14's, which see the line too
)


def text_digest(value: object) -> str:
    return hashlib.sha256(ascii(value).encode()).hexdigest()[:24]


def file_digest(path: Path) -> str:
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()[:24]
    except OSError:
        return "unreadable"


def simulator_digest() -> str:
    names = sorted(path.relative_to(PACKAGE).parts for path in PACKAGE.rglob("*.py"))
    sources = [PACKAGE.joinpath(*name) for name in names if name[0] not in CANNOT_CHANGE_A_RUN]
    versions = [metadata.version(library) for library in ("numpy", "numba", "simpy")]
    return text_digest([versions, [source.read_text("utf-8") for source in sources]])


def _is_users(name: str, file: str | None) -> bool:
    if name == "__main__":
        return True
    top = name.partition(".")[0]
    if not file or top == "noma_des" or top in sys.stdlib_module_names:
        return False
    return not {"site-packages", "dist-packages"} & set(Path(file).parts)


class Contents:
    """What a Python object is made of, in a form that is the same in every process, as a pickle is not."""

    def __init__(self, value: Any) -> None:
        self.users_modules: set[str] = set()  # that a worker may be unable to import
        self._seen: dict[int, tuple[int, Any]] = {}
        self.digest = text_digest(self._of(value))

    def _of(self, value: Any) -> Any:
        if value is None or isinstance(value, str | bytes | int | float | complex):
            return value
        if isinstance(value, np.ndarray) and not value.dtype.hasobject:
            return str(value.dtype), value.shape, hashlib.sha256(value.tobytes()).hexdigest()
        if isinstance(value, tuple):
            return type(value).__name__, [self._of(item) for item in value]
        if isinstance(value, set | frozenset):
            return sorted(ascii(self._of(item)) for item in value)
        if id(value) in self._seen:
            return "again", self._seen[id(value)][0]
        self._seen[id(value)] = len(self._seen), value
        if isinstance(value, list):
            return [self._of(item) for item in value]
        if isinstance(value, Mapping):
            return [self._of(item) for item in value.items()]
        if isinstance(value, types.CodeType):
            return value.co_varnames, [(name, self._of(argument)) for name, argument in _steps(value)]
        if isinstance(value, types.ModuleType):
            return self._module(value.__name__)
        if isinstance(value, types.FunctionType | type):
            return self._definition(value)
        return self._instance(value)

    def _module(self, name: str) -> Any:
        file = getattr(sys.modules.get(name), "__file__", None)
        if _is_users(name, file):
            self.users_modules.add(name)
            return name
        return name, file and file_digest(Path(file))

    def _definition(self, value: Any) -> Any:
        home = self._module(str(value.__module__))
        if value.__module__ in sys.modules.keys() - self.users_modules and "<" not in value.__qualname__:
            return home, value.__qualname__
        if isinstance(value, type):
            members = [item for item in vars(value).items() if item[0] not in CLASS_BOOKKEEPING]
            return self._of((value.__bases__, members))
        steps = list(_instructions(value.__code__))
        names = sorted({step.argval for step in steps if step.opcode in dis.hasname})
        outside = [value.__globals__.get(name) for name in names]
        outside += [cell.cell_contents for cell in value.__closure__ or ()]
        for module in outside:  # which grows as we go, for `package.module.function`
            is_module = isinstance(module, types.ModuleType)
            if is_module and _is_users(vars(module)["__name__"], vars(module).get("__file__")):
                used = [vars(module).get(name) for name in names]
                outside += [member for member in used if not any(member is known for known in outside)]
        imported = [_imported_files(step.argval) for step in steps if step.opname == "IMPORT_NAME"]
        return self._of((value.__code__, value.__defaults__, value.__kwdefaults__, outside, imported))

    def _instance(self, value: Any) -> Any:
        for wrapped in ("py_func", "fget", "__wrapped__"):  # numba's functions, properties, decorators
            if hasattr(value, wrapped) and not type(value).__module__.startswith("noma_des."):
                return self._of(getattr(value, wrapped))
        try:
            parts = value.__reduce_ex__(4)
        except Exception:  # it cannot reach a worker either, unless as part of a library
            return type(value).__name__
        if isinstance(parts, str):
            return parts
        return self._of([list(part) if isinstance(part, Iterator) else part for part in parts])


def _steps(code: types.CodeType) -> Iterator[tuple[str, Any]]:
    """What it does. The body of a class also stores the number of its line, which a comment can change."""
    steps = list(dis.get_instructions(code))
    for step, following in zip(steps, [*steps[1:], steps[-1]], strict=True):
        if not (isinstance(following.argval, str) and following.argval == "__firstlineno__"):
            is_constant = step.opcode in dis.hasconst and step.arg is not None
            yield step.opname, code.co_consts[step.arg or 0] if is_constant else step.argval


def _instructions(code: types.CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for inner in code.co_consts:
        if isinstance(inner, types.CodeType):
            yield from _instructions(inner)


def _imported_files(name: str) -> list[str]:
    """The digests of the user's own modules behind an `import` inside a function."""
    try:
        file = getattr(importlib.util.find_spec(name), "origin", None)
    except (ImportError, ValueError):
        return []
    if not file or not _is_users(name, file):
        return []
    return [file_digest(path) for path in with_neighbours(Path(file))]
