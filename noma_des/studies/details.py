"""What a study keeps of a run besides its indicators: its users' results, and its distributions."""

import base64
import zlib
from typing import Any, NamedTuple

import numpy as np
import orjson
from numpy.typing import NDArray
from pydantic import BaseModel, model_validator

from noma_des.core.errors import InputError

BIN_RATIO = 1.01  # of one bin's centre to the last one's, so that no value moves by more than 0.5%
MOST_EXACT_VALUES = 100
MOST_BYTES = 2**28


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
        parts = [
            part
            for groups in (*self.distributions.values(), *self.of_flows.values())
            for each in groups.values()
            for part in each[:2]
        ]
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


def unpack(packed: str) -> Details:
    try:
        text = zlib.decompressobj().decompress(base64.b64decode(packed), MOST_BYTES)
        return Details.model_validate_json(text)
    except (ValueError, zlib.error):
        cure = "Restore the study's runs.jsonl, or delete that line and run the study again."
        raise InputError(f"a run's details are damaged. {cure}") from None
