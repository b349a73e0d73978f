"""Which part of their time is to blame for the delay of some packets, frames or messages."""

from typing import Any, NamedTuple

import numpy as np

from noma_des.analysis.bins import Bins, Columns, Floats, Integers
from noma_des.analysis.budgets import NO_PACKET, Cases
from noma_des.analysis.cells import cell_taken
from noma_des.analysis.delay_parts import PARTS
from noma_des.analysis.indicators import Indicators
from noma_des.analysis.measurement import Measurement
from noma_des.core.seats import FAILED, NO_PROCESS, OTHER_DIRECTION, REPEATING, SERVED
from noma_des.eventlog import BLOCK_COLUMNS, DECODED_BLOCK, DELIVERED, LOST

SENDER = "sender"  # the time of a message that is not that of its last packet
CAUSES = (SENDER, *PARTS)
TELLING = 0.1  # a difference from the usual that is a smaller share of the delay explains nothing
BACKLOG = 4  # times a packet's own sending


class Times(NamedTuple):
    """Means in seconds, by cause."""

    spent_s: dict[str, float]
    is_uplink: bool

    @classmethod
    def of(cls, spent_s: dict[str, float], is_uplink: bool) -> "Times":
        """The causes that `spent_s` lacks took no time."""
        return cls(dict.fromkeys(CAUSES, 0.0) | spent_s, is_uplink)

    @property
    def total_s(self) -> float:
        return sum(self.spent_s.values())

    @property
    def largest(self) -> str:
        return max(CAUSES, key=self.spent_s.__getitem__)

    @property
    def is_behind_a_backlog(self) -> bool:
        return self.spent_s["queue_s"] > BACKLOG * self.spent_s["sending_s"] > 0

    def chief(self, usual: "Times | None") -> str:
        """What sets these apart from the `usual` ones, or else their largest part."""
        if usual:
            excess_s = {cause: self.spent_s[cause] - usual.spent_s[cause] for cause in CAUSES}
            if excess_s[cause := max(CAUSES, key=excess_s.__getitem__)] > TELLING * self.total_s:
                return cause
        return self.largest


class Causes:
    """Where the time of each of `cases` went."""

    def __init__(self, found: Indicators, cases: Cases) -> None:
        has_packet, self._is_uplink = cases.row != NO_PACKET, found.measured.is_uplink
        self._spent_ns = {SENDER: cases.span_ns.astype(float)}
        for part, each_ns in found.delay_parts.of_packets(cases.row[has_packet]).items():
            self._spent_ns[part] = np.zeros(len(has_packet))
            self._spent_ns[part][has_packet] = each_ns
            self._spent_ns[SENDER] -= self._spent_ns[part]

    def mean(self, weights: Any) -> Times | None:
        """`weights` has a number or a flag for each case. None if all are 0."""
        if not len(rows := np.flatnonzero(weights)):
            return None
        shares = weights[rows] / weights[rows].sum()
        spent_s = {cause: float((each[rows] * shares).sum()) / 1e9 for cause, each in self._spent_ns.items()}
        return Times.of(spent_s, self._is_uplink)


def worst_hundredth(span_ns: Integers, counts: Any) -> Floats:
    """Weights that pick the slowest 1% of the cases that count. Ties share what is left of it."""
    own_ns = span_ns[counts]
    size = -(-len(own_ns) // 100)
    least_ns = np.partition(own_ns, -size)[-size]
    is_above, is_tie = counts & (span_ns > least_ns), counts & (span_ns == least_ns)
    return is_above + is_tie * (size - is_above.sum()) / is_tie.sum()  # type: ignore[no-any-return]


class Surroundings(NamedTuple):
    """Of one user, after the warm-up."""

    sinr_db: float | None  # the mean of its logged values, which are the downlink's. A replay has none
    cell_use: float  # of the cell that served it most often
    stalled: float  # the share of its turns in this direction for which it had no HARQ process free
    failed: float  # the share of the TTIs that served it


def surroundings(run: Measurement, user: int, during_ns: tuple[int, int] | None) -> Surroundings:
    """Its SINR and its cell can be those of a shorter time."""
    sinr_db, cell = _whereabouts(run, user, during_ns or (run.start_ns, run.log.end_ns))
    use = float(cell_taken(run, Bins.each(run.log.start["cells"]))[cell])
    activity = run.activity[slice(*run.measured_stays[:, user]), run.roster.seat[user]]
    stalls = int(np.sum(activity & (OTHER_DIRECTION | NO_PROCESS | SERVED) == NO_PROCESS))
    served, failures = (int(np.sum(activity & bit > 0)) for bit in (SERVED, FAILED))
    return Surroundings(sinr_db, use, stalls / max(stalls + served, 1), failures / max(served, 1))


def second_rounds(run: Measurement, user: int) -> float:
    """The share of the user's bursts that had outgrown the uplink's first grant by the time that it came."""
    busy, packets = run.busy, run.packets.at(slice(*run.first_rows[run.roster.first_flow[user : user + 2]]))
    served = np.flatnonzero(run.activity[:, run.roster.seat[user]] & (SERVED | REPEATING) == SERVED)
    is_own = (busy.user == user) & (busy.end_tti > run.first_tti) & (busy.first_tti <= served.max(initial=-1))
    until_ns = served[served.searchsorted(busy.first_tti[is_own])] * run.log.tti_ns - run.unseen_ns
    order = packets.arrival_ns.argsort()
    came_ns, so_far = packets.arrival_ns[order], np.append(0, packets.size_bytes[order].cumsum())
    first, end = came_ns.searchsorted(busy.arrival_ns[is_own]), came_ns.searchsorted(until_ns, "right")
    is_more = so_far[end] - so_far[first] > run.scenario["uplink"]["first_grant_bytes"]
    return float(is_more.sum() / max(len(is_more), 1))


def _whereabouts(run: Measurement, user: int, during_ns: tuple[int, int]) -> tuple[float | None, int]:
    seen = [
        (event["tti"], event["mean_snr"][place], event["cell"][place] if "cell" in event else 0)
        for event in run.log.events["positions"]
        for place in np.flatnonzero(np.equal(event["user"], user)).tolist()
    ]
    if not seen:
        return None, run.roster.cell[user]
    tti, sinr, cell = np.transpose(seen)
    apart_ns = np.abs(np.clip(tti * run.log.tti_ns, *during_ns) - tti * run.log.tti_ns)
    sinr, cell = sinr[apart_ns == apart_ns.min()], cell[apart_ns == apart_ns.min()]
    with np.errstate(divide="ignore"):  # a measured link may carry nothing
        return float(10 * np.log10(sinr).mean()), int(np.bincount(cell.astype(int)).argmax())


def failed_blocks(run: Measurement, row: int) -> Columns:
    """With `log.grants`: the failed transmissions of the user's blocks from the TTIs that sent this packet.

    The log has the last of those TTIs and their number, so the others are taken to be those just before.
    """
    packet = {key: int(column[row]) for key, column in run.log.packets.items()}
    if not (packet.get("repeat_ttis") or packet["outcome"] == LOST):
        return {key: np.zeros(0) for key in BLOCK_COLUMNS}
    blocks = run.log.blocks()
    end = (packet["ended_ns"] - run.receive_ns * (packet["outcome"] == DELIVERED)) // run.log.tti_ns
    sent_by = end - packet["repeat_ttis"] - packet["held_ttis"]
    is_own = (blocks["user"] == packet["user"]) & (blocks["first_tti"] < sent_by) & (blocks["tti"] < end)
    ttis = np.unique(blocks["first_tti"][is_own])[::-1][: packet["sending_ttis"]]
    has_failed = is_own & np.isin(blocks["first_tti"], ttis) & (blocks["outcome"] != DECODED_BLOCK)
    return {key: column[has_failed] for key, column in blocks.items()}
