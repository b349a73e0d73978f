"""The base station's buffers, one for each user, and the ledger of their packets."""

import itertools
import math
from dataclasses import dataclass

import numpy as np
from simpy.events import Event, Timeout

from noma_des.compiled.kernel import Floats, Integers, Records
from noma_des.core import limits
from noma_des.core.clock import NEVER_NS, to_ns
from noma_des.core.environment import Environment
from noma_des.core.errors import InputError
from noma_des.eventlog import DELIVERED
from noma_des.eventlog.writing import EventLog
from noma_des.scenario import Scenario
from noma_des.traffic import queues
from noma_des.traffic.codel import CODEL_STATE
from noma_des.traffic.queues import BUFFER, ENDED, FREE, LIST, PACKET, PIECE, Queues

LOG_EVERY_TTIS = 20
FEW_RECEIPTS = 200


@dataclass(eq=False)
class _Receipt:
    """What a process that sent something is waiting for."""

    event: Event
    packets_left: int
    delivered_bytes: int = 0


class Buffers:
    def __init__(self, env: Environment, scenario: Scenario, log: EventLog) -> None:
        users = scenario.user_count
        self.backlog_bits = np.zeros(users)  # infinite for a full buffer
        self.head_of_line_s = np.zeros(users)
        self.queued_bytes = np.zeros(users, np.int64)
        self._env, self._log, self._tti_ns = env, log, scenario.tti_ns
        self._announced = 0
        self._receipts: dict[int, _Receipt] = {}  # by packet number
        self._awaited: set[_Receipt] = set()
        self._fewest_left = math.inf  # no receipt can be due before so many packets have ended
        self._pieces = np.zeros(0, PIECE)
        by_user = (np.zeros(users, kind) for kind in (LIST, LIST, BUFFER, CODEL_STATE))
        self._queues = Queues(np.zeros(0, PACKET), np.zeros(2, LIST), *by_user)
        self._lengths = self._queues.pool["length"]
        first = 0
        for group in scenario.users:
            members, settings = slice(first, first + group.count), group.buffer
            buffers, codel = self._queues.buffers[members], self._queues.codel[members]
            buffers["has_packets"], buffers["has_codel"] = not group.traffic.is_full_buffer, settings.codel
            buffers["limit_bytes"] = settings.limit_bytes or 2**62
            buffers["deadline_ns"] = to_ns(settings.deadline_s) if settings.deadline_s else NEVER_NS
            codel["target_ns"] = to_ns(settings.codel_target_s)
            codel["interval_ns"] = to_ns(settings.codel_interval_s)
            first += group.count
        self.has_packets = bool(self._queues.buffers["has_packets"].any())

    def announce(self, user: int, arrival_ns: Integers, size_bytes: Integers, message: Integers) -> None:
        """Packets that arrive now or later, in order."""
        self._make_room(len(arrival_ns))
        queues.announce(self._queues, user, self._announced, arrival_ns, size_bytes)
        self._announced += len(arrival_ns)
        self._log.emit("arrivals", user=user, arrival_ns=arrival_ns, size_bytes=size_bytes, message=message)

    def receipt(self, packets: int) -> Event:
        """Fires, with the bytes delivered, when the last `packets` that were announced have all ended."""
        receipt = _Receipt(Event(self._env), packets)
        self._receipts.update(dict.fromkeys(range(self._announced - packets, self._announced), receipt))
        self._awaited.add(receipt)
        self._fewest_left = min(self._fewest_left, packets)
        return receipt.event

    def admit(self, now_ns: int) -> None:
        if self.has_packets:
            backlog_bits, head_of_line_s = self.backlog_bits, self.head_of_line_s
            queues.admit(self._queues, now_ns, self._tti_ns, backlog_bits, head_of_line_s, self.queued_bytes)

    def deliver(self, now_ns: int, rates_bps: Floats) -> None:
        """Send at these rates, without errors. A rate is lowered if its buffer runs out."""
        if self.has_packets:
            queues.send(self._queues, now_ns, self._tti_ns, rates_bps, self._pieces, True)

    def send(self, now_ns: int, rates_bps: Floats) -> list[Records]:
        """As `deliver`, but each user's pieces of packets stay on the air until they are settled."""
        count = 0
        if self.has_packets:
            count = queues.send(self._queues, now_ns, self._tti_ns, rates_bps, self._pieces, False)
        pieces = self._pieces[:count].copy()
        ends = np.searchsorted(pieces["user"], np.arange(len(rates_bps) + 1)).tolist()
        return [pieces[first:end] for first, end in itertools.pairwise(ends)]

    def settle(self, now_ns: int, pieces: Records, decoded: bool) -> None:
        if len(pieces):
            queues.settle(self._queues, now_ns + self._tti_ns, pieces, decoded)

    def close_tti(self, tti: int) -> bool:
        """Whether departures are due in the log. They are at once if a process may be waiting for one."""
        return (tti + 1) % LOG_EVERY_TTIS == 0 or int(self._lengths[ENDED]) >= self._fewest_left

    def log_departures(self) -> None:
        rows = np.empty((4, self._lengths[ENDED]), np.int64)
        queues.collect_ended(self._queues, rows)
        self._log.emit("departures", packet=rows[0], time_ns=rows[1], outcome=rows[2])
        if self._awaited:
            self._fill_receipts(rows)

    def _fill_receipts(self, rows: Integers) -> None:
        for number, _, outcome, size_bytes in rows.T.tolist():
            if receipt := self._receipts.pop(number, None):
                receipt.delivered_bytes += size_bytes * (outcome == DELIVERED)
                receipt.packets_left -= 1
                if not receipt.packets_left:
                    self._awaited.remove(receipt)
                    at_the_ttis_end = Timeout(self._env, self._tti_ns, receipt.delivered_bytes)
                    at_the_ttis_end.callbacks.append(receipt.event.trigger)
        left = (receipt.packets_left for receipt in self._awaited)
        # Looking through many would make the time of a TTI grow with the queue.
        self._fewest_left = min(left, default=math.inf) if len(self._awaited) <= FEW_RECEIPTS else 1

    def finish(self, end_ns: int) -> None:
        """Account for what arrived during the last TTI."""
        if self.has_packets:
            self._queues.buffers["deadline_ns"] = NEVER_NS  # no TTI starts now, so nothing expires
            self.admit(end_ns)
            self.log_departures()

    def _make_room(self, count: int) -> None:
        old = self._queues.packets
        needed = len(old) - self._lengths[FREE] + count
        if needed > limits.QUEUED_PACKETS:
            raise too_many_packets()
        if needed > len(old):
            size = min(max(2 * needed, 4096), limits.QUEUED_PACKETS)
            self._queues = self._queues._replace(packets=np.zeros(size, PACKET))
            self._queues.packets[: len(old)] = old
            self._pieces = np.zeros(size, PIECE)
            queues.free_slots(self._queues, len(old))


def too_many_packets() -> InputError:
    return InputError(
        f"queued more than the limit of {limits.QUEUED_PACKETS:,} packets. "
        "Lower the load, shorten the run, or give the buffers a limit_bytes or a deadline_s."
    )
