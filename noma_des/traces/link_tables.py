"""A link from a table of samples: Pensieve's layout, a drive test, or any times with a rate or a SINR."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from noma_des.core.words import counted
from noma_des.traces.file import TraceFile
from noma_des.traces.headers import RATE, SINR
from noma_des.traces.numbers import floats, refuse_rows, settle_decimal
from noma_des.traces.rows import Column
from noma_des.traces.table import Table
from noma_des.traces.times import choose_time, numeric, times_ns
from noma_des.traces.units import unit_of

Floats = NDArray[np.float64]

_BPS_PER = {"bps": 1.0, "kbps": 1e3, "mbps": 1e6, "gbps": 1e9}
_FASTEST_BPS = 1e12
_LIKELY_MBPS = 1000  # a typical sample above this, with no unit, may well be in kbit/s or bytes
_LIKELY_DB, _POSSIBLE_DB = 60, 150


class LinkSteps(NamedTuple):
    start_s: Floats
    values: Floats
    period_s: float


def read_link_table(table: Table) -> tuple[str, bool, Floats, LinkSteps]:
    """The format's name, whether it holds rates (bit/s) or SINRs (dB), its samples, and their steps."""
    file, bare = table.file, table.is_bare(2)
    if file.options.keys() & {"sinr_column", "sinr_unit"}:
        file.refuse_options("the link is read as a SINR", "rate_column", "rate_unit")
        is_rate = False
    else:
        is_rate = bool(file.options.keys() & {"rate_column", "rate_unit"}) or not table.candidates(SINR)
    if is_rate and table.names and not (bare or "rate_column" in file.options or table.candidates(RATE)):
        raise table.unknown("a SINR or a rate", "sinr_column or rate_column")
    role = RATE if is_rate else SINR
    when, index = choose_time(table, 0 if bare else None), table.choose(role, 1 if bare else None)
    columns = table.read(when | {role.name: index}, may_lack=[role.name])
    time, column = columns["time"], columns[role.name]
    mark = settle_decimal([*numeric(time), column], table.layout.separator)
    time_ns, _ = times_ns(columns, mark)
    values = floats(column, mark)
    samples = _rates_bps(column, values, bare) if is_rate else _sinrs_db(column, values)

    if bare and is_rate:
        backwards = np.diff(time_ns, prepend=time_ns[0]) < 0
        refuse_rows(
            time, backwards, "is before the row above, so this is not Pensieve's layout. Add a header."
        )
        return "pensieve", True, samples, _until_each(file, time_ns, samples)
    if (np.diff(time_ns) < 0).any():
        file.warn("The rows were out of order, and are sorted by time.")
    order = np.argsort(time_ns, kind="stable")
    return "csv", is_rate, samples, _from_each(file, time_ns[order], samples[order])


def _rates_bps(column: Column, values: Floats, bare: bool) -> Floats:
    unit = unit_of(RATE, column, "mbps")
    refuse_rows(column, values < 0, "is a negative rate. Correct the cell or remove the row.")
    if unit is None and (not bare or np.median(values) > _LIKELY_MBPS):
        raise column.file.error("its rates have no unit. Set rate_unit.", column.title)
    unit = unit or "mbps"
    refuse_rows(column, values > _FASTEST_BPS / _BPS_PER[unit], "is over 1 Tbit/s. Correct it, or rate_unit.")
    column.file.note(f"Rates are in {unit}.")
    return values * _BPS_PER[unit]


def _sinrs_db(column: Column, values: Floats) -> Floats:
    unit = unit_of(SINR, column, "db")
    if unit == "linear":
        refuse_rows(column, values <= 0, "is no power ratio. Correct it, or sinr_unit.")
        values = 10 * np.log10(values)
    elif unit is None:
        refuse_rows(column, np.abs(values) > _LIKELY_DB, "is unlikely in dB. Correct it, or set sinr_unit.")
        if values.min() > 0:
            column.file.warn(
                "The SINR has no unit, and is read as dB. Set sinr_unit if it is linear, or to be sure."
            )
    refuse_rows(
        column, np.abs(values) > _POSSIBLE_DB, "is no possible SINR. Correct the cell or remove the row."
    )
    column.file.note("The SINR is a power ratio." if unit == "linear" else "The SINR is in dB.")
    return values


def _from_each(file: TraceFile, time_ns: NDArray[np.int64], samples: Floats) -> LinkSteps:
    """A sample holds until the next time, and the last for a typical step. Those of one time share it."""
    instants_ns, first, counts = np.unique(time_ns - time_ns[0], return_index=True, return_counts=True)
    if len(instants_ns) == 1 and len(samples) > 1:
        raise file.error("all its times are the same. Save them with more digits, or set time_column.")
    lengths_ns = np.diff(instants_ns)
    typical_ns = np.median(lengths_ns) if len(lengths_ns) else 1e9
    lengths_s = np.append(lengths_ns, typical_ns) / 1e9
    rank = np.arange(len(samples)) - np.repeat(first, counts)
    start_s = np.repeat(instants_ns / 1e9, counts) + rank * np.repeat(lengths_s / counts, counts)
    file.note("Each sample holds from its time until the next.")
    if repeats := len(samples) - len(instants_ns):
        file.note(f"{counted(repeats, 'sample')} repeat a time, and share its step with the sample before.")
    return _steps(file, start_s, samples, float(instants_ns[-1] / 1e9 + lengths_s[-1]))


def _until_each(file: TraceFile, time_ns: NDArray[np.int64], samples: Floats) -> LinkSteps:
    """Pensieve's rule: a rate was measured since the row before. The first only starts the clock."""
    if time_ns[-1] == time_ns[0]:
        raise file.error("Pensieve's layout needs two different times. Add a row.")
    time_s = (time_ns - time_ns[0]) / 1e9
    file.note("As in Pensieve, each rate holds from the time before it until its own.")
    until, onward = (np.average(rates, weights=np.diff(time_s)) for rates in (samples[1:], samples[:-1]))
    if abs(until - onward) > 0.1 * until:
        file.warn(
            f"As in Pensieve, each rate holds until its time, which gives {until / 1e6:.3g} Mbit/s. "
            "If it holds from its time, add the header time_s rate_mbps."
        )
    return _steps(file, time_s[:-1], samples[1:], float(time_s[-1]))


def _steps(file: TraceFile, start_s: Floats, values: Floats, period_s: float) -> LinkSteps:
    lengths_s = np.diff(start_s, append=period_s)
    lasting = lengths_s > 0
    if lengths_s.max() > max(20 * np.median(lengths_s[lasting]), 0.1 * period_s):
        file.warn(
            f"One sample holds for {lengths_s.max():,.4g} s of the {period_s:,.4g} s, "
            f"from {start_s[lengths_s.argmax()]:,.4g} s. If the recording paused there, split the file."
        )
    return LinkSteps(start_s[lasting], values[lasting], period_s)
