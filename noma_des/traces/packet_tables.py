"""Packets from a table: plain CSV, Wireshark's export, or a video's frames."""

import numpy as np
from numpy.typing import NDArray

from noma_des.core import limits
from noma_des.traces.gaps import arrivals_ns, kind_of, with_open_end_filled
from noma_des.traces.headers import DESTINATION, GAP, SIZE, SOURCE, TIME, Role
from noma_des.traces.numbers import floats, refuse_rows, settle_decimal
from noma_des.traces.options import DecimalMark
from noma_des.traces.packets import Address, ListedPackets, index_addresses
from noma_des.traces.rows import Column
from noma_des.traces.table import Table
from noma_des.traces.times import choose_time, numeric, times_ns
from noma_des.traces.units import unit_of
from noma_des.traces.video import check_frame_rate, check_packet_counts, sending_times_ns, video_layout

_BYTES_PER = {"bytes": 1, "bits": 1 / 8, "kbytes": 1000, "kbits": 125}


def read_packet_table(table: Table) -> ListedPackets:
    name, usual_time, usual_size = _usual_columns(table)
    if name == "csv" and not (table.names or table.file.options.keys() & {"time_column", "time_kind"}):
        _check_for_times(table)
    when, size = choose_time(table, usual_time, GAP), table.choose(SIZE, usual_size)
    if (video := video_layout(table)) and (when["time"], size) != (video.time, video.size):
        name, video = "csv", None

    ends = {role.name: _address_column(table, role) for role in (SOURCE, DESTINATION)}
    of_video = {"type": video.frame_type, "packets": video.packets} if video else {}
    columns = table.read({**when, "size": size, **ends, **of_video})
    time = columns["time"] = with_open_end_filled(columns["time"])
    numbers = [*numeric(time), *(columns[role] for role in ("size", "packets") if role in columns)]
    mark = settle_decimal(numbers, table.layout.separator, counts=columns["size"])
    size_bytes = _sizes_bytes(columns["size"], mark, video.size_unit if video else "bytes")
    if "packets" in columns:
        check_packet_counts(columns["packets"], size_bytes, mark)
    if video and kind_of(time) == "instant":
        time_ns, absolute = times_ns(columns, mark, video.time_unit)
        if "time_unit" not in table.file.options and not TIME.units_in(time.label):
            check_frame_rate(time, time_ns, video.time_unit)
        time_ns = sending_times_ns(video, columns["type"], time_ns)
    else:
        time_ns, absolute = arrivals_ns(columns, mark)
    known: dict[Address, int] = {}
    indices = {end: index_addresses(columns[end].cells, known) for end in ends if end in columns}
    return ListedPackets(name, time_ns, absolute, size_bytes, list(known), indices)


def _usual_columns(table: Table) -> tuple[str, int | None, int | None]:
    """The format's name, and its time and size columns if it fixes them."""
    if video := video_layout(table):
        return video.format, video.time, video.size
    names = [name.casefold() for name in table.names]
    if {"source", "destination"} <= set(names) and names.count("time") == names.count("length") == 1:
        return "wireshark-csv", names.index("time"), names.index("length")
    return ("csv", 0, 1) if table.is_bare(2) else ("csv", None, None)


def _check_for_times(table: Table) -> None:
    """Sizes beside a picture quality, say, as in a terse video trace. Shuffled times have whole sizes."""
    rows = table.preview()
    rises = (np.diff(rows, axis=0) >= 0).all(axis=0)
    if not rises.any() and (table.width > 2 or (rows[:, 1:] % 1).any()):
        raise table.file.error(
            "it seems to have no time column, as none of its columns rises. Add one, or set time_column "
            "and size_column, with time_kind if it holds the gaps between packets."
        )


def _address_column(table: Table, role: Role) -> int | None:
    found = table.candidates(role)
    if len(found) > 1:
        found = [index for index in found if table.names[index].casefold() == role.name]
    return found[0] if len(found) == 1 else None


def _sizes_bytes(column: Column, mark: DecimalMark, usual_unit: str) -> NDArray[np.int64]:
    unit = unit_of(SIZE, column, usual_unit) or usual_unit
    values = floats(column, mark)
    cure = "Correct the cell or remove the row."
    refuse_rows(column, values < 0, f"is a negative size. {cure}")
    refuse_rows(
        column,
        values > limits.PACKET_BYTES / _BYTES_PER[unit],
        f"is over {limits.PACKET_BYTES:,} bytes. {cure}",
    )
    if unit in ("bytes", "bits"):
        refuse_rows(
            column, values % 1 != 0, f"is not a whole number of {unit}. Check size_column and size_unit."
        )
    column.file.note(f"Sizes are in {unit}.")
    exact = values * _BYTES_PER[unit]
    whole = np.ceil(exact * (1 - 1e-15))  # 1.1 kbytes is 1,100 bytes, whatever a float says
    if (whole > exact * (1 + 1e-15)).any():
        column.file.note("Sizes are rounded up to whole bytes.")
    return np.asarray(whole, dtype=np.int64)
