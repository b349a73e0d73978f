"""Every flow's TCP connection, the congestion control that steers it, and where its messages enter."""

import functools
import math
from collections.abc import Callable, Generator, Iterable
from typing import Any, NamedTuple

import numpy as np

from noma_des.compiled.kernel import Floats, Integers, kernel
from noma_des.core.blame import Guard, name_of
from noma_des.core.clock import NEVER_NS, to_ns
from noma_des.core.limits import SEGMENT_BYTES
from noma_des.eventlog import SENDER_COLUMNS
from noma_des.traffic.flow import Inlet, NewStream
from noma_des.traffic.ledger import Ledger, Receipt
from noma_des.traffic.queues.lists import LIST, grown
from noma_des.traffic.tcp.acknowledging import acknowledge
from noma_des.traffic.tcp.acks import Acks
from noma_des.traffic.tcp.crossing import NEEDS_ROOM, exchange_acks
from noma_des.traffic.tcp.declaration import SenderOptions
from noma_des.traffic.tcp.pacing import pacing_rate
from noma_des.traffic.tcp.sending import free_segments, send_segments, write
from noma_des.traffic.tcp.state import BATCH, BATCH_BYTES, CONNECTION, SEGMENT, Connections

_as_acks = functools.partial(tuple.__new__, Acks)
PAIRS = tuple, list


class Control(NamedTuple):
    """A flow's congestion control, and all else that its `transport` says."""

    function: Callable[..., Generator[Any, Any, None]]
    parameters: dict[str, Any]
    takes_rng: bool
    options: SenderOptions
    rtt_s: float
    table: str  # its place in the scenario


class Transport:
    """It sends at a TTI's start, and hears acknowledgements at its end. Flows go by the ledger's index."""

    def __init__(self, ledger: Ledger, is_uplink: bool) -> None:
        self.ledger, self.is_uplink, flows = ledger, is_uplink, len(ledger.users)
        self._tcp = Connections(np.zeros(flows, CONNECTION), np.zeros(0, SEGMENT), np.zeros(1, LIST))
        # A number is put into a memoryview in half the time that NumPy takes.
        self._windows, self._rates = (self._tcp.by_flow[key].data for key in ("window", "rate"))
        self._batches = np.zeros(flows, BATCH)
        self._batch_bytes, self._whose = self._batches.view(np.uint8), np.zeros(flows, np.int64)
        self._controls: dict[int, Generator[Any, Any, None]] = {}
        self._guards: dict[int, Guard] = {}
        self._flows = 0  # up to the last that was ever open
        self._logged_ns = 0

    def open(self, flow: int, control: Control, segment_bytes: int | None, own: NewStream) -> None:
        """The connection begins as a handshake would leave it: with one round trip measured."""
        model, options = control.function, control.options
        self._controls[flow] = model(*([own()] if control.takes_rng else []), **control.parameters)
        self._guards[flow] = Guard(f"{control.table}: model {name_of(model)!r}", model)
        self._flows, connection = max(self._flows, flow + 1), self._tcp.by_flow[flow]
        connection["rtt_ns"] = connection["smoothed_rtt_ns"] = rtt_ns = to_ns(control.rtt_s)
        connection["latest_rtt_ns"], connection["acks_cross"] = rtt_ns, bool(self.ledger.back)
        connection["rtt_variation_ns"], connection["min_rtt_ns"] = rtt_ns / 2, math.inf
        connection["segment_bytes"], connection["has_probe"] = (
            segment_bytes or SEGMENT_BYTES,
            options.tail_loss_probe,
        )
        connection["heeds_rate"], connection["paces_window"] = (
            options.pacing is not False,
            bool(options.pacing),
        )
        connection["blocked_ns"], connection["paced_ns"], connection["threshold"] = -1, -math.inf, math.inf
        connection["timeout_ns"] = connection["probe_ns"] = NEVER_NS
        of_queue = self.ledger.state.flows[flow]
        of_queue["may_be_marked"] = options.ecn
        of_queue["is_scalable"] = connection["is_scalable"] = options.scalable and options.ecn
        self._steer([flow], [None])
        connection["initial_window"] = max(connection["window"], 1)

    def close(self, flow: int) -> None:
        if self._controls.pop(flow, None):
            free_segments(self._tcp, flow)
            self._tcp.by_flow[flow : flow + 1].view(np.uint8)[:] = 0

    def write(self, flow: int, messages: Integers, delay_ns: int) -> int:
        self.ledger.make_room(0, messages.shape[1])
        return write(self.ledger.state, self._tcp, flow, messages, delay_ns)

    def send(self, now_ns: int) -> None:
        ledger = self.ledger
        while True:
            count, needs_room = send_segments(
                ledger.state,
                self._tcp,
                now_ns,
                self._flows,
                ledger.announced,
                ledger.segments,
                ledger.unlogged,
            )
            ledger.announced, ledger.unlogged = ledger.announced + count, ledger.unlogged + count
            if not needs_room:
                return
            ledger.log_segments()
            ledger.make_room(1, 0)
            if not (free := self._tcp.free[0])["length"]:
                self._tcp = self._tcp._replace(segments=grown(self._tcp.segments, free, 1))

    def hear(self, now_ns: int) -> None:
        state, tcp, flows, back = self.ledger.state, self._tcp, self._flows, self.ledger.back
        while back:
            number, rows, row = back.announced, back.segments, back.unlogged
            count = exchange_acks(
                state, tcp, flows, self.is_uplink, back.state, back.end_ns, number, rows, row
            )
            if count != NEEDS_ROOM:
                back.announced, back.unlogged = number + count, row + count
                break
            back.make_room(flows, 0)
            back.make_room_for_segments(flows)
        if count := acknowledge(state, tcp, now_ns, flows, self._batches, self._whose):
            # NumPy's own `tolist` would take as long as the congestion control itself.
            # It is a copy because Python crashes if it collects a memoryview that a traceback still reads.
            packed = self._batch_bytes[: count * BATCH_BYTES.size].tobytes()
            self._steer(self._whose[:count].tolist(), map(_as_acks, BATCH_BYTES.iter_unpack(packed)))

    def log_senders(self, now_ns: int) -> None:
        """Those who have something in flight, or have heard anything since the last time."""
        rows = np.empty((1 + len(SENDER_COLUMNS), self._flows))
        if now_ns > self._logged_ns and (
            count := _describe_senders(self._tcp, self.ledger.state.tti_ns, rows)
        ):
            self._logged_ns, (flows, *columns) = now_ns, rows[:, :count]
            fields = dict(zip(SENDER_COLUMNS, columns, strict=True))
            self.ledger.log("senders", flows.astype(np.int64), time_ns=now_ns, **fields)

    def _steer(self, flows: list[int], batches: Iterable[Any]) -> None:
        controls, windows, rates, inf = self._controls, self._windows, self._rates, math.inf
        for flow, acks in zip(flows, batches, strict=True):
            try:
                answer = controls[flow].send(acks)
            except StopIteration:
                cure = "Yield a window for ever, in a `while True` loop."
                raise self._guards[flow].fault(f"ended. {cure}") from None
            except BaseException:
                with self._guards[flow]:  # only now, since this loop is hot
                    raise
            try:
                if type(answer) is float or not isinstance(answer, PAIRS):
                    windows[flow], is_valid = answer, 0 <= answer < inf
                else:
                    windows[flow], rates[flow] = window, rate = answer
                    is_valid = 0 <= window < inf and rate > 0
            except (TypeError, ValueError, OverflowError):
                is_valid = False
            if not is_valid:
                cure = "Yield a finite window in segments, 0 or more"
                cure += ", and a rate in segments a second, above 0." if isinstance(answer, PAIRS) else "."
                raise self._guards[flow].fault(f"yielded {answer!r:.80}. {cure}", controls[flow])


@kernel
def _describe_senders(tcp: Connections, tti_ns: int, rows: Floats) -> int:
    """Fill in the flow and the SENDER_COLUMNS of each, and return their number."""
    count = 0
    for flow, own in enumerate(tcp.by_flow[: rows.shape[1]]):
        if own.flight.length or own.has_news:
            rows[0, count], rows[1, count], rows[2, count] = flow, own.window, own.flight.length
            rows[3, count], rows[4, count] = own.latest_rtt_ns / 1e9, own.smoothed_rtt_ns / 1e9
            rows[5, count], rows[6, count] = own.lost_segments, own.all_timeouts
            rate = pacing_rate(own, tti_ns)
            rows[7, count] = rate if rate < math.inf else 0
            own.has_news, count = False, count + 1
    return count


ENDLESS_BYTES = 2**62


class TcpInlet(Inlet):
    """Messages enter at the server, half a round trip away. A request first takes as long to get there.

    An upload's half of the round trip comes first too, so that its messages' delays include it.
    """

    def __init__(self, transport: Transport, flow: int, stop_ns: int, rtt_s: float) -> None:
        super().__init__(transport.ledger, flow, stop_ns, None, transport.is_uplink)
        self._transport, self._rtt_ns = transport, to_ns(rtt_s)

    def portion(self, size_bytes: int) -> int:
        return size_bytes

    def announce(self, time_ns: Integers, size_bytes: Integers) -> None:
        self._log(messages := self._numbered(time_ns, size_bytes))
        self._transport.write(self.flow, messages, self._rtt_ns // 2)

    def send(self, now_ns: int, size_bytes: int, number: int, is_requested: bool) -> Receipt:
        message = np.array([[now_ns], [size_bytes], [number]])
        if not (is_requested and self.needs_requests):
            self._log(message)
        delay_ns = self._rtt_ns if is_requested and not self.is_uplink else self._rtt_ns // 2
        return self.ledger.receipt(self._transport.write(self.flow, message, delay_ns))

    def note_request(self, now_ns: int, size_bytes: int, number: int) -> None:
        self._log(np.array([[now_ns], [size_bytes], [number]]))

    def send_endlessly(self, now_ns: int) -> Receipt:
        """A full buffer, until it is cancelled."""
        message = np.array([[now_ns], [ENDLESS_BYTES], [self.number()]])
        return self.ledger.receipt(self._transport.write(self.flow, message, self._rtt_ns // 2))

    def _log(self, messages: Integers) -> None:
        self.ledger.log("writes", self.flow, time_ns=messages[0], size_bytes=messages[1], message=messages[2])
