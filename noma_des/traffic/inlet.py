"""Where one flow's messages enter: straight into its queue as packets."""

import numpy as np

from noma_des.compiled.kernel import Integers
from noma_des.core import limits
from noma_des.traffic.ledger import Ledger, Receipt
from noma_des.traffic.queues.lists import too_many_packets

SIZE_CURE = f"Give a size in bytes above 0, up to {limits.PACKET_BYTES:g}."


class Inlet:
    """Numbers a flow's messages, and cuts them into packets of at most the MTU.

    `flow` is its index in the ledger. Nothing may enter from `stop_ns` on, and a download asks for at most
    `limit_bytes` at a time.
    """

    def __init__(
        self, ledger: Ledger, flow: int, stop_ns: int, mtu_bytes: int | None, limit_bytes: int | None
    ) -> None:
        self.ledger, self.flow, self.stop_ns, self.limit_bytes = ledger, flow, stop_ns, limit_bytes
        self._mtu_bytes, self._messages = mtu_bytes, 0

    def number(self, messages: int) -> Integers:
        self._messages += messages
        return np.arange(self._messages - messages, self._messages)

    def announce(self, time_ns: Integers, size_bytes: Integers) -> None:
        """Messages of now or later, in order, for which nobody waits."""
        self._announce(time_ns, size_bytes, self.number(len(time_ns)), False)

    def send(self, now_ns: int, size_bytes: int, message: Integers, is_requested: bool) -> Receipt:
        """One message, or a part of one. It `is_requested` if the user asks for it, as for a download."""
        slot = self._announce(np.array([now_ns], int), np.array([size_bytes]), message, True)
        return self.ledger.receipt(slot)

    def _announce(self, time_ns: Integers, size_bytes: Integers, message: Integers, is_awaited: bool) -> int:
        if self._mtu_bytes:
            counts = -(-size_bytes // self._mtu_bytes)
            ends = counts.cumsum()
            if ends[-1] > limits.QUEUED_PACKETS:
                raise too_many_packets()
            last_bytes = size_bytes - (counts - 1) * self._mtu_bytes
            time_ns, message = time_ns.repeat(counts), message.repeat(counts)
            size_bytes = np.full(len(message), self._mtu_bytes)
            size_bytes[ends - 1] = last_bytes
        return self.ledger.announce(self.flow, time_ns, size_bytes, message, is_awaited)
