"""Traffic traces: when packets arrive, and how large they are."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from noma_des.core.words import counted
from noma_des.traces.captures import read_capture
from noma_des.traces.file import open_trace
from noma_des.traces.formats import expect
from noma_des.traces.options import DateOrder, DecimalMark, SizeUnit, TimeKind, TimeUnit, without_path
from noma_des.traces.packet_tables import read_packet_table
from noma_des.traces.packets import select
from noma_des.traces.table import Table

_JITTER_NS = 10**6  # a capture from several queues is out of order by less
_LATE_START_NS = 3600 * 10**9


@dataclass(frozen=True, eq=False)
class TrafficTrace:
    """Packets in order of time. `notes` say how the file was read; `warnings` are those that need a look."""

    time_ns: NDArray[np.int64]
    size_bytes: NDArray[np.int64]
    format: str
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    @property
    def duration_s(self) -> float:
        """From the first packet to the last."""
        return int(self.time_ns[-1] - self.time_ns[0]) / 10**9


def read_traffic(
    path: Path,
    *,
    destination: str | None = None,
    source: str | None = None,
    time_column: str | int | None = None,
    size_column: str | int | None = None,
    time_unit: TimeUnit | None = None,
    time_kind: TimeKind | None = None,
    size_unit: SizeUnit | None = None,
    decimal: DecimalMark | None = None,
    date_order: DateOrder | None = None,
) -> TrafficTrace:
    """Read a CSV table, a Wireshark export, a pcap or pcapng capture, or a video frame trace.

    Relative times are kept; absolute ones are shifted so that the first packet is at 0. `destination` and
    `source` keep the packets with that address. The other options settle what a table leaves open; a column
    is given by its name, or its number from 1.
    """
    with open_trace(path, without_path(locals()), read_traffic) as file:
        if expect(file, "traffic") == "capture":
            packets = read_capture(file)
        else:
            packets = read_packet_table(Table(file))

        keep = select(file, packets)
        if empty := int(np.count_nonzero(keep & (packets.size_bytes == 0))):
            keep &= packets.size_bytes > 0
            if not keep.any():
                raise file.error(
                    "every size is 0. Check that the file, and any size_column, is the right one."
                )
            file.warn(f"Left out {counted(empty, 'packet')} of size 0.")
        time_ns, size_bytes = packets.time_ns[keep], packets.size_bytes[keep]
        if back_ns := (np.maximum.accumulate(time_ns) - time_ns).max():
            order = np.argsort(time_ns, kind="stable")
            time_ns, size_bytes = time_ns[order], size_bytes[order]
            tell = file.warn if back_ns > _JITTER_NS else file.note
            tell(f"The packets were out of order by up to {back_ns / 1e9:.3g} s, and are sorted by time.")
        if packets.absolute:
            time_ns = time_ns - time_ns[0]
            file.note("Times are absolute, and are shifted so that the first packet is at 0.")
        elif time_ns[0] > _LATE_START_NS:
            file.warn(f"Times are kept as given, so nothing arrives for the first {time_ns[0] / 1e9:,.0f} s.")
        return TrafficTrace(time_ns, size_bytes, packets.format, tuple(file.notes), tuple(file.warnings))
