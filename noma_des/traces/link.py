"""Measured links: a throughput or a SINR over time."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from noma_des.traces.file import open_trace
from noma_des.traces.formats import expect
from noma_des.traces.link_tables import read_link_table
from noma_des.traces.mahimahi import read_mahimahi
from noma_des.traces.options import (
    DateOrder,
    DecimalMark,
    RateUnit,
    SinrUnit,
    TimeUnit,
    without_path,
)
from noma_des.traces.table import Table


@dataclass(frozen=True, eq=False)
class LinkTrace:
    """Steps that start at `time_s` (strictly increasing, from 0), the last of which ends at `period_s`.

    Exactly one of `rate_bps` (0 or more) and `sinr_db` is given, with a finite value for each step.
    `samples` counts the file's values, and `sample_mean` is their plain mean, whatever their lengths of time.
    `notes` say how the file was read; `warnings` are those that need a look.
    """

    time_s: NDArray[np.float64]
    period_s: float
    rate_bps: NDArray[np.float64] | None
    sinr_db: NDArray[np.float64] | None
    samples: int
    sample_mean: float
    format: str
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    @property
    def mean(self) -> float:
        """The mean over time, in bit/s or dB. A lone user with a full buffer gets this rate."""
        values = self.sinr_db if self.rate_bps is None else self.rate_bps
        assert values is not None
        return float(np.average(values, weights=np.diff(self.time_s, append=self.period_s)))


def read_link(
    path: Path,
    *,
    time_column: str | int | None = None,
    rate_column: str | int | None = None,
    sinr_column: str | int | None = None,
    time_unit: TimeUnit | None = None,
    rate_unit: RateUnit | None = None,
    sinr_unit: SinrUnit | None = None,
    decimal: DecimalMark | None = None,
    date_order: DateOrder | None = None,
) -> LinkTrace:
    """Read a Mahimahi or Pensieve trace, or a table of times with a SINR or a throughput.

    The options settle what a table leaves open; a column is given by its name, or its number from 1.
    """
    with open_trace(path, without_path(locals()), read_link) as file:
        if (name := expect(file, "link")) == "mahimahi":
            time_s, values, period_s, samples = read_mahimahi(file)
            is_rate, sample_mean = True, float(np.average(values, weights=np.diff(time_s, append=period_s)))
        else:
            name, is_rate, measured, (time_s, values, period_s) = read_link_table(Table(file))
            samples, sample_mean = len(measured), float(measured.mean())
        rate_bps, sinr_db = (values, None) if is_rate else (None, values)
        if is_rate and not values.any():
            raise file.error("every rate is 0. Check that the file, and any rate_column, is the right one.")
        remarks = tuple(file.notes), tuple(file.warnings)
        return LinkTrace(time_s, period_s, rate_bps, sinr_db, samples, sample_mean, name, *remarks)
