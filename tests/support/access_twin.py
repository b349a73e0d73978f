"""One device and its base station, TTI by TTI, in whole bytes and plain Python."""

import math
from dataclasses import dataclass, field

from support.access import answer, is_uplink

PATIENCE_TTIS = 160  # 80 ms


@dataclass(eq=False)
class Packet:
    arrival: float  # in TTIs
    unsent: int
    priority: int
    blocks: list = field(default_factory=list)

    @property
    def delivered(self):
        """At the end of which TTI, or None."""
        ends = [block.decoded for block in self.blocks]
        return None if self.unsent or None in ends else max(ends)


@dataclass(eq=False)
class Block:
    tti: int
    size: int
    report: int = 0
    tries: int = 0
    due: int = 0
    decoded: int | None = None


@dataclass
class Twin:
    """`fails` are the TTIs in which a block would not decode. Each of `subbands` carries `subband_bytes`."""

    pattern: str
    lead: int
    k2: int
    chances: set
    first_grant: int
    subbands: int
    subband_bytes: int
    occasions: set
    configured: int
    retransmissions: int
    fails: set

    def play(self, packets, ttis):
        """Returns (TTI, first TTI, size) of every transmission. The packets learn their fates."""
        self.packets, self.waiting, self.failed, self.heard, self.granted = packets, [], [], [], {}
        self.estimate, self.latest_report, self.latest_block = 0, -1, 0
        self.is_pending = is_configured = False
        sent = []
        for tti in range(ttis):
            self.notice_arrivals(tti)
            self.listen(tti)
            is_configured |= tti in self.occasions
            if not is_uplink(tti, self.pattern):
                continue
            if due := [block for block in self.failed if block.due <= tti]:
                self.failed.remove(block := due[0])
            else:
                block, is_configured = self.new_block(tti, is_configured), False
            if block:
                sent.append((tti, block.tti, block.size))
                self.transmit(tti, block)
            if self.is_pending and tti in self.chances:
                self.heard.append((tti, None))
        return sent

    def notice_arrivals(self, tti):
        for packet in self.packets:
            if math.ceil(packet.arrival) == tti:
                self.is_pending |= all(packet.priority < other.priority for other in self.waiting)
                self.waiting.append(packet)
        self.is_pending |= bool(self.waiting) and tti - self.latest_block >= PATIENCE_TTIS

    def listen(self, tti):
        while self.heard and answer(self.heard[0][0], self.pattern, self.lead, self.k2) <= tti:
            _, block = self.heard.pop(0)
            if not block:
                self.estimate = max(self.estimate, self.first_grant)
            elif block.tti > self.latest_report:
                later = sum(size for when, size in self.granted.items() if when > block.tti)
                self.estimate, self.latest_report = max(block.report - later, 0), block.tti

    def new_block(self, tti, is_configured):
        standing = min(self.configured * is_configured, self.subbands * self.subband_bytes)
        free_subbands = self.subbands - math.ceil(standing / self.subband_bytes)
        dynamic = min(max(self.estimate - standing, 0), free_subbands * self.subband_bytes)
        room = self.granted[tti] = standing + dynamic
        self.estimate = max(self.estimate - room, 0)
        if not (dynamic or (standing and self.waiting)):
            return None
        block = Block(tti, room)
        for packet in sorted(self.waiting, key=lambda packet: packet.priority):
            if taken := min(room, packet.unsent):
                packet.unsent, room = packet.unsent - taken, room - taken
                packet.blocks.append(block)
        self.waiting = [packet for packet in self.waiting if packet.unsent]
        block.report = sum(packet.unsent for packet in self.waiting)
        self.is_pending, self.latest_block = False, tti
        return block

    def transmit(self, tti, block):
        block.tries += 1
        if tti not in self.fails:
            block.decoded = tti
            self.heard.append((tti, block))
        elif block.tries <= self.retransmissions:
            block.due = answer(tti, self.pattern, self.lead, self.k2)
            self.failed.append(block)
        else:  # as in the downlink, the rest of a lost packet is not sent
            self.waiting = [packet for packet in self.waiting if block not in packet.blocks]
            self.is_pending &= bool(self.waiting)
