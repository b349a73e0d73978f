"""Where one flow's messages enter: straight into its queue, as packets."""

import numpy as np

from noma_des.compiled.kernel import Integers
from noma_des.core import limits
from noma_des.traffic.ledger import Ledger, Receipt

SIZE_CURE = f"Give a size in bytes above 0, up to {limits.PACKET_BYTES:g}."


class Inlet:
    """Numbers a flow's messages, which are cut into packets of at most `mtu_bytes`.

    `flow` is its index in the ledger. Nothing may enter from `stop_ns` on, and a download asks for at most
    `limit_bytes` at a time.
    """

    def __init__(
        self, ledger: Ledger, flow: int, stop_ns: int, mtu_bytes: int | None, limit_bytes: int | None
    ) -> None:
        self.ledger, self.flow, self.stop_ns, self.limit_bytes = ledger, flow, stop_ns, limit_bytes
        self._mtu_bytes, self._messages = mtu_bytes or limits.PACKET_BYTES, 0

    def number(self, messages: int = 1) -> int:
        """Of the first of so many new messages."""
        self._messages += messages
        return self._messages - messages

    def announce(self, time_ns: Integers, size_bytes: Integers) -> None:
        """Messages of now or later, in order, for which nobody waits."""
        packets = -int((-size_bytes // self._mtu_bytes).sum())
        self.ledger.announce(self.flow, self._numbered(time_ns, size_bytes), self._mtu_bytes, packets, False)

    def send(self, now_ns: int, size_bytes: int, number: int, is_requested: bool) -> Receipt:
        """One message, or a part of one. It `is_requested` if the user asks for it, as for a download."""
        message, packets = np.array([[now_ns], [size_bytes], [number]]), -(-size_bytes // self._mtu_bytes)
        return self.ledger.receipt(self.ledger.announce(self.flow, message, self._mtu_bytes, packets, True))

    def _numbered(self, time_ns: Integers, size_bytes: Integers) -> Integers:
        return np.array([time_ns, size_bytes, self.number(len(time_ns)) + np.arange(len(time_ns))])
