"""The base station's buffers, one for each user, and the ledger of their packets."""

import math
from dataclasses import dataclass

import numpy as np
from simpy.events import Event

from noma_des.compiled.kernel import Floats, Integers
from noma_des.core import limits
from noma_des.core.clock import NEVER_NS, to_ns
from noma_des.core.environment import Environment
from noma_des.core.errors import InputError
from noma_des.core.seats import Demand
from noma_des.eventlog import DELIVERED
from noma_des.eventlog.recorders import Recorder
from noma_des.link.grants import Delivery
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
    """In each TTI it admits what has arrived and fills in `demand`, and then sends what was granted.

    Arrays are by seat, and rates in bit/s. `queued_bytes` counts what waits or is on the air.
    """

    def __init__(
        self, env: Environment, scenario: Scenario, delay_budgets_s: list[float], recorder: Recorder
    ) -> None:
        users, self._groups, self._budgets_s = scenario.seats, scenario.users, delay_budgets_s
        self.demand = Demand(np.zeros(users), np.zeros(users, bool), np.zeros(users), np.zeros(users))
        self.queued_bytes, self._sent_bps = np.zeros(users, np.int64), np.zeros(0)
        self._on_air = 0
        self._env, self._recorder, self._tti_ns = env, recorder, scenario.tti_ns
        self._announced = 0
        self._receipts: dict[int, _Receipt] = {}  # by packet number
        self._awaited: set[_Receipt] = set()
        self._fewest_left = math.inf  # no receipt can be due before so many packets have ended
        self._pieces = np.zeros(0, PIECE)
        by_user = (np.zeros(users, kind) for kind in (LIST, LIST, BUFFER, CODEL_STATE))
        self._queues = Queues(np.zeros(0, PACKET), np.zeros(2, LIST), *by_user)
        self._lengths = self._queues.pool["length"]
        self.has_packets = any(not group.traffic.is_full_buffer for group in scenario.users if group.count)

    def join(self, seats: slice, group: int, first_member: int) -> None:
        settings, buffers, codel = (
            self._groups[group].buffer,
            self._queues.buffers[seats],
            self._queues.codel[seats],
        )
        buffers[:], codel[:], self.demand.delay_budget_s[seats] = 0, 0, self._budgets_s[group]
        buffers["has_packets"], buffers["has_codel"] = (
            not self._groups[group].traffic.is_full_buffer,
            settings.codel,
        )
        buffers["limit_bytes"] = settings.limit_bytes or 2**62
        buffers["deadline_ns"] = to_ns(settings.deadline_s) if settings.deadline_s else NEVER_NS
        codel["target_ns"], codel["interval_ns"] = (
            to_ns(settings.codel_target_s),
            to_ns(settings.codel_interval_s),
        )
        if seats.stop > len(self._sent_bps):
            self._sent_bps = np.zeros(seats.stop)

    def set_backlog(self, seats: slice, bits: float) -> None:
        """Of full buffers, as they start and stop."""
        self.demand.backlog_bits[seats], self.demand.has_data[seats] = bits, bits > 0

    def announce(
        self, seat: int, user: int, arrival_ns: Integers, size_bytes: Integers, message: Integers
    ) -> None:
        """Packets that arrive now or later, in order."""
        self._make_room(len(arrival_ns))
        queues.announce(self._queues, seat, self._announced, arrival_ns, size_bytes)
        self._announced += len(arrival_ns)
        self._recorder.emit(
            "arrivals", user=user, flow=0, arrival_ns=arrival_ns, size_bytes=size_bytes, message=message
        )

    def receipt(self, packets: int) -> Event:
        """Fires, with the bytes delivered, when the last `packets` that were announced have all ended."""
        receipt = _Receipt(Event(self._env), packets)
        self._receipts.update(dict.fromkeys(range(self._announced - packets, self._announced), receipt))
        self._awaited.add(receipt)
        self._fewest_left = min(self._fewest_left, packets)
        return receipt.event

    def admit(self, now_ns: int) -> None:
        if self.has_packets:
            queues.admit(
                self._queues, now_ns, self._tti_ns, len(self._sent_bps), self.demand, self.queued_bytes
            )

    def deliver(self, now_ns: int, rates_bps: Floats) -> Floats:
        """Send at these rates, without errors. Returns them, lowered where a buffer ran out."""
        return self._send(now_ns, rates_bps, True)

    def send(self, now_ns: int, rates_bps: Floats) -> Floats:
        """As `deliver`, but the pieces of packets stay on the air until their block is settled."""
        return self._send(now_ns, rates_bps, False) if self.has_packets else rates_bps

    def settle(self, now_ns: int, delivery: Delivery) -> None:
        if self._on_air:
            end_ns, verdicts = now_ns + self._tti_ns, (delivery.verdict, delivery.block_tti)
            self._on_air = queues.settle(self._queues, end_ns, self._pieces, self._on_air, *verdicts)  # type: ignore[arg-type]

    def _send(self, now_ns: int, rates_bps: Floats, surely_decoded: bool) -> Floats:
        if len(self._pieces) < (most := self._on_air + len(self._queues.packets)):
            self._pieces = np.concatenate([self._pieces[: self._on_air], np.zeros(most, PIECE)])
        self._on_air = queues.send(
            self._queues,
            now_ns,
            self._tti_ns,
            rates_bps,
            self._sent_bps,
            self._pieces,
            self._on_air,
            surely_decoded,
        )
        return self._sent_bps

    def close_tti(self, tti: int) -> None:
        """Log the departures regularly, and at once if a process may be waiting for one."""
        if self.has_packets and (
            (tti + 1) % LOG_EVERY_TTIS == 0 or int(self._lengths[ENDED]) >= self._fewest_left
        ):
            self.log_departures()

    def log_departures(self) -> None:
        rows = np.empty((4, self._lengths[ENDED]), np.int64)
        queues.collect_ended(self._queues, rows)
        self._recorder.emit("departures", packet=rows[0], time_ns=rows[1], outcome=rows[2])
        if self._awaited:
            self._fill_receipts(rows)

    def _fill_receipts(self, rows: Integers) -> None:
        for number, _, outcome, size_bytes in rows.T.tolist():
            if receipt := self._receipts.pop(number, None):
                receipt.delivered_bytes += size_bytes * (outcome == DELIVERED)
                receipt.packets_left -= 1
                if not receipt.packets_left:
                    self._awaited.remove(receipt)
                    at_the_ttis_end = self._env.after_ns(self._tti_ns, receipt.delivered_bytes)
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
            queues.free_slots(self._queues, len(old))


def too_many_packets() -> InputError:
    return InputError(
        f"queued more than the limit of {limits.QUEUED_PACKETS:,} packets. "
        "Lower the load, shorten the run, or give the buffers a limit_bytes or a deadline_s."
    )
