"""Where the messages of a flow under TCP enter: at its server."""

import numpy as np

from noma_des.compiled.kernel import Integers
from noma_des.core.clock import to_ns
from noma_des.traffic.inlet import Inlet
from noma_des.traffic.ledger import Receipt
from noma_des.traffic.tcp.transport import Transport

ENDLESS_BYTES = 2**62


class TcpInlet(Inlet):
    """Messages enter at the server, half a round trip away. A request first takes as long to get there."""

    def __init__(self, transport: Transport, flow: int, stop_ns: int, rtt_s: float) -> None:
        super().__init__(transport.ledger, flow, stop_ns, None, None)
        self._transport, self._rtt_ns = transport, to_ns(rtt_s)

    def announce(self, time_ns: Integers, size_bytes: Integers) -> None:
        self._write(self._numbered(time_ns, size_bytes), self._rtt_ns // 2)

    def send(self, now_ns: int, size_bytes: int, number: int, is_requested: bool) -> Receipt:
        delay_ns = self._rtt_ns if is_requested else self._rtt_ns // 2
        return self.ledger.receipt(self._write(np.array([[now_ns], [size_bytes], [number]]), delay_ns))

    def send_endlessly(self, now_ns: int) -> Receipt:
        """A full buffer, until it is cancelled."""
        message = np.array([[now_ns], [ENDLESS_BYTES], [self.number()]])
        return self.ledger.receipt(self._transport.write(self.flow, message, self._rtt_ns // 2))

    def _write(self, messages: Integers, delay_ns: int) -> int:
        self.ledger.log("writes", self.flow, time_ns=messages[0], size_bytes=messages[1], message=messages[2])
        return self._transport.write(self.flow, messages, delay_ns)
