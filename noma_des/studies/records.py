"""What a study keeps of one run."""

from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, Field, model_validator

from noma_des.core import limits
from noma_des.studies.details import Details, unpack

Numbers = dict[str, bool | int | float | None]  # indicators or metrics, by name


class Record(BaseModel):
    """One run's results, or else its error."""

    point: str
    drop: int = Field(ge=0, lt=2**32)
    summary: Numbers = {}
    groups: dict[str, Numbers] = {}
    metrics: Numbers = {}
    bounds: list[str] = []  # the indicators that are only lower bounds
    user_rates_bps: tuple[float, ...] = ()
    user_groups: tuple[str, ...] = ()  # of each of those rates
    details: str = ""  # packed
    warnings: list[str] = []
    error: str | None = None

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

    def rates_of(self, group: str | None) -> NDArray[np.float64]:
        """The mean rates of its users, or of all."""
        pairs = zip(self.user_rates_bps, self.user_groups, strict=True)
        return np.array([rate for rate, name in pairs if group in (None, name)], float)

    def unpacked(self) -> Details:
        if self.details:
            return unpack(self.details)
        users: dict[str, Any] = {"group": self.user_groups, "mean_rate_bps": self.user_rates_bps}
        return Details(users=users, distributions={})


def _in_turn(sizes: dict[str, Any]) -> tuple[str, ...]:
    if not all(isinstance(size, int) and size <= limits.USERS for size in sizes.values()):
        raise ValueError("a group has a number of users")
    return tuple(name for name, size in sizes.items() for _ in range(size))


class RunDetails(tuple[float, ...]):
    """A run's user rates. They carry the rest of it, so that any rows of a table can still be pooled."""

    record: Record
    policy: str

    @classmethod
    def of(cls, record: Record, policy: str) -> Self:
        rates = cls(record.user_rates_bps)
        rates.record, rates.policy = record, policy
        return rates
