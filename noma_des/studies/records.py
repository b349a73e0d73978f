"""What a study keeps: of itself, of each point and of each run. Workers need it, and no pandas."""

import base64
import zlib
from collections.abc import Mapping, Sequence
from typing import Any, Literal, NamedTuple, Self

import numpy as np
import orjson
from numpy.typing import NDArray
from pydantic import BaseModel, Field, model_validator

from noma_des.core import limits
from noma_des.core.errors import InputError, Note
from noma_des.presentation.indicators import split_direction

BIN_RATIO = 1.01  # of one bin's centre to the last one's, so that no value moves by more than 0.5%
MOST_EXACT_VALUES = 100
MOST_BYTES = 2**28
Numbers = dict[str, bool | int | float | None]  # indicators or metrics, by name
FORMAT, PLAIN_FORMAT = 3, 2  # earlier versions must not show half of a study, and can read the rest
USER_RATES, USER_RATE = "user_rates_bps", "user_rate_bps"  # a column, and a quantity that is pooled
Value = bool | int | float | str


class Histogram(NamedTuple):
    """Distinct `values`, ascending, and how often each occurs."""

    values: list[float]
    counts: list[int]


class Distribution(NamedTuple):
    """One quantity in one group of one run."""

    known: Histogram
    censored: Histogram  # lower bounds, such as the ages of packets still queued
    lost: int  # dropped packets, which have no value at all


Distributions = dict[str, dict[str, Distribution]]  # by quantity, then by group


class Details(BaseModel):
    users: dict[str, list[bool | int | float | str | None]]  # the columns of `run.users`
    distributions: Distributions
    of_flows: Distributions = {}  # by `group.flow`, for the groups that have several

    @model_validator(mode="after")
    def _lengths_agree(self) -> "Details":
        quantities = *self.distributions.values(), *self.of_flows.values()
        parts = [part for groups in quantities for each in groups.values() for part in each[:2]]
        if len(set(map(len, self.users.values()))) > 1 or any(len(a) != len(b) for a, b in parts):
            raise ValueError("columns differ in length")
        return self


def histogram(samples: NDArray[np.float64]) -> Histogram:
    """Exact where `samples` have few distinct values, as whole TTIs do; else in logarithmic bins."""
    values, counts = np.unique(samples, return_counts=True)
    if len(values) > MOST_EXACT_VALUES:
        with np.errstate(divide="ignore"):  # 0 stays 0
            bins = np.rint(np.log(values) / np.log(BIN_RATIO))
        bins, firsts = np.unique(bins, return_index=True)
        centres = [float(f"{centre:.5g}") for centre in BIN_RATIO**bins]  # shorter as text
        return Histogram(centres, np.add.reduceat(counts, firsts).tolist())
    return Histogram(values.tolist(), counts.tolist())


def pack(users: dict[str, Any], distributions: Distributions, of_flows: Distributions) -> str:
    """Compressed JSON as base64, which is also how a study holds it in memory."""
    columns = {name: np.asarray(column).tolist() for name, column in users.items()}
    text = orjson.dumps(
        {"users": columns, "distributions": distributions, "of_flows": of_flows}, default=list
    )
    return base64.b64encode(zlib.compress(text, 1)).decode()


class Record(BaseModel):
    """One run's results, or else its error."""

    point: str
    drop: int = Field(ge=0, lt=2**32)
    summary: Numbers = {}
    groups: dict[str, Numbers] = {}
    metrics: Numbers = {}
    bounds: list[str] = []  # the indicators that are only lower bounds
    trials: dict[str, int] = {}  # for each share, of how many. Versions before 0.2.0 stored none
    overloaded: dict[str, bool] = {}  # groups and flows, and whether each grows. Likewise
    user_rates_bps: tuple[float, ...] = ()
    user_groups: tuple[str, ...] = ()  # of each of those rates
    details: str = ""  # packed
    warnings: list[str] = []
    warning_kinds: list[str] = []  # of each of those. Versions before 0.2.0 stored none
    error: str | None = None
    only_replies: bool = False  # all of the users' own traffic goes the other way
    has_beams: bool = False  # so a subband that is in use may have room for more
    uplink: "Record | None" = None  # its results under the same names. Metrics and warnings are the run's

    @model_validator(mode="after")
    def _says_something(self) -> Self:
        if self.error is None and not (self.summary and (self.user_rates_bps or self.details)):
            raise ValueError("a run has results or an error")
        if not self.user_groups and self.user_rates_bps:  # format 1, where the groups follow one another
            sizes = {name: group.get("users") for name, group in self.groups.items()}
            self.user_groups = _in_turn(sizes or {"all": len(self.user_rates_bps)})
        if len(self.user_groups) != len(self.user_rates_bps):
            raise ValueError("each user is in a group")
        return self

    @property
    def notes(self) -> list[Note]:
        if self.error is not None:
            return [Note.foreign(f"Failed, and left out: {self.error}")]
        if len(self.warning_kinds) != len(self.warnings):
            return [*map(Note.foreign, self.warnings)]
        return [*map(Note, self.warning_kinds, self.warnings)]

    def within(self, name: str) -> "tuple[Record, str]":
        """The direction that holds an indicator, group or flow, and what that is called there."""
        direction, rest = split_direction(name)
        return (self.uplink, rest) if direction and self.uplink else (self, name)

    def is_lower_bound(self, name: str) -> bool:
        own, name = self.within(name)
        return name in own.bounds

    def rates_of(self, group: str) -> NDArray[np.float64]:
        """The mean rates of its users. Without a name, those of all."""
        own, group = self.within(group)
        pairs = zip(own.user_rates_bps, own.user_groups, strict=True)
        return np.array([rate for rate, name in pairs if group in ("", name)], float)

    def unpacked(self) -> Details:
        if not self.details:  # format 1
            users: dict[str, Any] = {"group": self.user_groups, "mean_rate_bps": self.user_rates_bps}
            return Details(users=users, distributions={})
        try:
            text = zlib.decompressobj().decompress(base64.b64decode(self.details), MOST_BYTES)
            return Details.model_validate_json(text)
        except (ValueError, zlib.error):
            cure = "Restore the study's runs.jsonl, or delete that line and run the study again."
            raise InputError(f"a run's details are damaged. {cure}") from None


def _in_turn(sizes: dict[str, Any]) -> tuple[str, ...]:
    if not all(isinstance(size, int) and size <= limits.USERS for size in sizes.values()):
        raise ValueError("a group has a number of users")
    return tuple(name for name, size in sizes.items() for _ in range(size))


class RunDetails(tuple[float, ...]):
    """A run's user rates. They carry the rest of it, so that any rows of a table can still be pooled."""

    record: Record
    policy: str
    study: "Sequence[Point]" = ()  # all its points, so that figures of only some rows keep their colours

    @classmethod
    def of(cls, record: Record, policy: str, study: "Sequence[Point]" = ()) -> Self:
        rates = cls(record.user_rates_bps)
        rates.record, rates.policy, rates.study = record, policy, study
        return rates

    def __array__(self, dtype: Any = None, copy: Any = None) -> NDArray[Any]:
        """Or `scipy.io.savemat` would try to save the attributes."""
        return np.array(tuple(self), dtype or float)


class Point(BaseModel):
    """One combination of the varied keys' values."""

    name: str = Field(pattern=r"^[a-z0-9._~-]+$")  # of its scenario file
    values: dict[str, Value]
    spellings: dict[str, tuple[str, str]] = {}  # of keys in named groups: with numbers, and with names
    policy: str = ""  # which a variant's name does not tell
    first_drop: int = Field(ge=0, lt=2**32)
    drops: int = Field(ge=0, le=limits.STUDY_RUNS)  # as last asked for
    digest: str  # of all its settings and code
    context: str  # the same, less the varied keys
    files: dict[str, str]  # the digest of each file that it uses
    warnings: list[str]

    @property
    def planned(self) -> range:
        return range(self.first_drop, self.first_drop + self.drops)

    def describe(self, drop: int) -> str:
        return f"{point_text(self.values)}, drop {drop}" if self.values else f"drop {drop}"


def point_text(values: Mapping[str, Any]) -> str:
    return ", ".join(f"{key}={value}" for key, value in values.items())


class Manifest(BaseModel):
    program: Literal["noma_des"] = "noma_des"
    format: int = PLAIN_FORMAT
    scenario: dict[str, Any]  # every setting of one point
    vary: dict[str, list[Value]]
    versions: dict[str, str]
    simulator: str  # the digest of its source, and of the versions that can change a number
    points: list[Point] = Field(max_length=limits.SWEEP_POINTS)

    @model_validator(mode="after")
    def _points_fit(self) -> Self:
        distinct = {tuple(point.values.get(key) for key in self.vary) for point in self.points}
        if len(distinct) < len(self.points) or any(
            set(each.values) != set(self.vary) for each in self.points
        ):
            raise ValueError("each point needs its own values of the varied keys")
        return self


Records = dict[str, dict[int, Record]]  # by point, then by drop
