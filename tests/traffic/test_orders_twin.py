"""The orders, and all that a manager is shown, against a slow twin that keeps one plain list of packets."""

import copy
import math
from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import steady_link
from support.traffic import scripted

import noma_des

MS, TTIS, EVERY_NS = 1_000_000, 80, 2_500_000
pytestmark = pytest.mark.filterwarnings("ignore::noma_des.SettingWarning")


def stir(queue):
    shown = 1e9 * (queue.now_s + 3 * queue.head_wait_s + 5 * queue.last_wait_s) + queue.bytes + queue.packets
    queue.mixed = (31 * queue.mixed + round(shown)) % 1009


def whim(packet, queue):
    """Each answer depends on every field that it has ever been shown, so that no wrong one can hide."""
    times_s = queue.now_s + 2 * packet.wait_s + 3 * queue.head_wait_s + 5 * queue.last_wait_s
    sizes = packet.bytes + 2 * packet.bytes_behind + 3 * queue.bytes + 5 * queue.packets + queue.grant_bytes
    flags = packet.is_scalable + 2 * packet.may_mark + 4 * queue.was_empty
    queue.mixed = (31 * queue.mixed + round(1e9 * times_s + sizes) + flags) % 1009
    if queue.mixed % 2:
        packet.may_mark = False
    return 7.0 if queue.mixed < 200 else -1.0


WHIMS = {
    when: noma_des.queue_manager(memory=["mixed"], update=stir, every_s=EVERY_NS / 1e9, when=when)(whim)
    for when in ("leaves", "arrives")
}


@dataclass(eq=False)
class Packet:
    arrival_ns: int
    flow: int
    size: int
    is_scalable: bool
    sent: int = 0
    outcome: str = "queued"
    ended_ns: float = math.nan
    is_marked: bool = False


class Fifo:
    def beside(self, packet, waiting):
        return waiting

    def joined(self, packet, waiting):
        pass

    def choose(self, waiting):
        return waiting[0]

    def charge(self, packet, waiting):
        pass


class Fair(Fifo):
    """RFC 8290, section 4."""

    def __init__(self):
        self.new, self.old, self.credit = [], [], {}

    def beside(self, packet, waiting):
        return [each for each in waiting if each.flow == packet.flow]

    def joined(self, packet, waiting):
        if waiting == [packet]:
            self.new, self.old = [], []
        if packet.flow not in self.new + self.old:
            self.new.append(packet.flow)
            self.credit[packet.flow] = 1500

    def choose(self, waiting):
        while True:
            turns = self.new or self.old
            own = [each for each in waiting if each.flow == turns[0]]
            if self.credit[turns[0]] <= 0:
                self.credit[turns[0]] += 1500
                self.old.append(turns.pop(0))
            elif own:
                return own[0]
            elif turns is self.new:
                self.old.append(turns.pop(0))
            else:
                turns.pop(0)

    def charge(self, packet, waiting):
        self.credit[packet.flow] -= packet.size


class Dual(Fifo):
    """A classic packet goes once nine times its size has passed it."""

    passed = 0

    def beside(self, packet, waiting):
        return [each for each in waiting if each.is_scalable == packet.is_scalable]

    def choose(self, waiting):
        classic, scalable = ([each for each in waiting if each.is_scalable == kind] for kind in (False, True))
        self.passed *= bool(classic)
        return classic[0] if not scalable or (classic and self.passed >= 9 * classic[0].size) else scalable[0]

    def charge(self, packet, waiting):
        if not packet.is_scalable:
            self.passed = max(self.passed - 9 * packet.size, 0)
        elif not all(each.is_scalable for each in waiting):
            self.passed += packet.size


class Twin:
    def __init__(self, packets, order, when, limit, most, deadline_ns, drops_oldest):
        self.order, self.is_fair = {"fifo": Fifo, "fair": Fair, "dual": Dual}[order](), order == "fair"
        self.when, self.limit, self.most, self.deadline_ns = when, limit, most, deadline_ns
        self.drops_oldest, self.update_ns = drops_oldest, EVERY_NS
        self.coming, self.waiting, self.leaving = sorted(packets, key=lambda each: each.arrival_ns), [], []
        self.lines = [SimpleNamespace(mixed=0, last_wait_s=0, was_empty=False) for _ in range(4)]

    def line(self, flow):
        """Its memory, and its waiting packets."""
        own = [each for each in self.waiting if each.flow == flow or not self.is_fair]
        return self.lines[flow * self.is_fair], own

    def show(self, flow, now, grant=0):
        queue, own = self.line(flow)
        own = [each for each in own if not each.sent]
        queue.now_s, queue.grant_bytes, queue.packets = now / 1e9, grant, len(own)
        queue.bytes = sum(each.size for each in own)
        queue.head_wait_s = max((now - each.arrival_ns for each in own), default=0) / 1e9
        return queue

    def drops(self, packet, now, behind=0, grant=0):
        shown = SimpleNamespace(
            wait_s=(now - packet.arrival_ns) / 1e9, bytes=packet.size, bytes_behind=behind
        )
        shown.is_scalable = shown.may_mark = packet.is_scalable
        signals = whim(shown, queue := self.show(packet.flow, now, grant)) > 0
        queue.was_empty, packet.is_marked = False, signals and shown.may_mark
        return signals and not packet.is_marked

    def end(self, packet, outcome, now):
        packet.outcome, packet.ended_ns = outcome, now
        self.waiting = [each for each in self.waiting if each is not packet]

    def fits(self, packets):
        held = packets + self.leaving
        return sum(each.size for each in held) <= self.limit and len(held) <= self.most

    def run_the_clock(self, now):
        while self.update_ns <= now:
            for flow in range(4 if self.is_fair else 1):
                stir(self.show(flow, self.update_ns))
            self.update_ns += EVERY_NS

    def arrive_until(self, time_ns):
        while self.coming and self.coming[0].arrival_ns <= time_ns:
            new = self.coming.pop(0)
            self.run_the_clock(now := new.arrival_ns)
            begun = [each for each in self.waiting if each.sent]
            must_stay = begun if self.is_fair else [] if self.drops_oldest else self.waiting
            if not self.fits([new, *must_stay]):
                self.end(new, "overflow", now)
            elif self.when == "arrives" and self.drops(new, now):
                self.end(new, "manager", now)
            elif self.is_fair:
                self.waiting.append(new)
                self.order.joined(new, self.waiting)
                while not self.fits(self.waiting):
                    flows = [[each for each in self.line(flow)[1] if not each.sent] for flow in range(4)]
                    fattest = max(flows, key=lambda own: sum(each.size for each in own))
                    for each in fattest[: min(math.ceil(len(fattest) / 2), 64)]:
                        self.end(each, "overflow", now)
            else:
                for old in begun * (not self.fits([new, *begun])) + [p for p in self.waiting if not p.sent]:
                    if not self.fits([new, *self.waiting]):
                        self.end(old, "overflow", now)
                self.waiting.append(new)

    def open(self, now):
        self.arrive_until(now - 1)
        self.leaving = []
        for late in [each for each in self.waiting if now + MS > each.arrival_ns + self.deadline_ns]:
            self.end(late, "expired", now)
        for queue, own in map(self.line, range(4)):
            queue.was_empty |= not own
        self.run_the_clock(now)
        self.arrive_until(now)

    def send(self, now, left):
        left = min(left, sum(each.size - each.sent for each in self.waiting))
        while self.waiting and left:
            packet = next((each for each in self.waiting if each.sent), None)
            if not packet:
                packet = self.order.choose(self.waiting)
                behind = sum(each.size for each in self.order.beside(packet, self.waiting)) - packet.size
                if self.when == "leaves" and self.drops(packet, now, behind, left):
                    self.end(packet, "manager", now)
                    continue
                self.order.charge(packet, self.waiting)
                self.line(packet.flow)[0].last_wait_s = (now - packet.arrival_ns) / 1e9
            piece = min(left, packet.size - packet.sent)
            packet.sent, left = packet.sent + piece, left - piece
            if packet.sent == packet.size:
                self.end(packet, "delivered", now + MS)
                self.leaving.append(packet)

    def urgent_bytes(self):
        """What would be sent until the flow of the oldest packet has nothing left."""
        order, flow = copy.deepcopy(self.order), self.waiting[0].flow
        waiting = [each for each in self.waiting if not each.sent]
        total = sum(each.size - each.sent for each in self.waiting if each.sent)
        while any(each.flow == flow for each in waiting):
            order.charge(packet := order.choose(waiting), waiting)
            waiting.remove(packet)
            total += packet.size
        return total


@settings(max_examples=120)
@given(
    seed=st.integers(0, 2**32),
    count=st.sampled_from([12, 60, 160]),
    order=st.sampled_from(["fifo", "fair", "dual"]),
    when=st.sampled_from([None, "leaves", "arrives"]),
    limit=st.sampled_from([None, None, 3000, 20_000]),
    most=st.sampled_from([None, None, 1, 7]),
    deadline_ns=st.sampled_from([None, None, 2_500_000, 20 * MS]),
    drops_oldest=st.booleans(),
    are_even=st.booleans(),
)
def test_any_arrivals_in_any_order(
    seed, count, order, when, limit, most, deadline_ns, drops_oldest, are_even
):
    rng = np.random.default_rng(seed)
    times_ns = np.sort(rng.choice(4 * TTIS, count, replace=False)) * MS // 4  # no two at one instant
    flows, is_scalable = rng.permutation(np.arange(count) % 4), [False, True, True, rng.random() < 0.5]
    sizes = rng.choice([40, 333, 1000, 1500, 2500], count)
    if are_even:
        sizes = sizes[flows] if order == "fair" else sizes[np.array(is_scalable, int)[flows]]
    packets = [
        Packet(int(time_ns), int(flow), int(size), is_scalable[flow])
        for time_ns, flow, size in zip(times_ns, flows, sizes, strict=True)
    ]
    is_up = rng.random(TTIS) < 0.8
    buffer = {"order": order, "manager": when and {"model": WHIMS[when]}, "limit_bytes": limit}
    buffer |= {"limit_packets": most, "deadline_s": deadline_ns and deadline_ns / 1e9}
    buffer |= {"when_full": "drop-oldest"} if drops_oldest else {}
    scripts = [[(p.arrival_ns / 1e9, p.size) for p in packets if p.flow == flow] for flow in range(4)]
    group = {"flows": [{"traffic": scripted(each)} for each in scripts], "buffer": buffer}
    channel = {"replay": np.array(is_up, float).reshape(-1, 1, 1)}
    simulation = noma_des.Simulation(steady_link(8e6) | {"channel": channel, "users": [group]})
    engines = simulation._downlink.buffers.ledger.state.flows
    engines["is_scalable"] = engines["may_be_marked"] = is_scalable
    limits = (each or math.inf for each in (limit, most, deadline_ns))
    twin = Twin(packets, order, when, *limits, drops_oldest)
    for tti in range(TTIS):
        twin.open(tti * MS)
        if twin.waiting and are_even and tti % 3 == 0:
            user = simulation.observe().users
            assert user.head_of_line_delay_s[0] == (tti * MS - twin.waiting[0].arrival_ns) / 1e9
            assert user.urgent_bytes[0] == pytest.approx(twin.urgent_bytes())
        simulation.step()
        twin.send(tti * MS, 1000 * int(is_up[tti]))
    twin.deadline_ns = math.inf
    twin.open(TTIS * MS)
    run = simulation.result()
    ours = run.packets.sort_values("arrival_s")
    assert ours["outcome"].tolist() == [each.outcome for each in packets]
    np.testing.assert_array_equal(ours["ended_s"], [each.ended_ns / 1e9 for each in packets])
    marked = sum(each.is_marked and each.outcome == "delivered" for each in packets)
    assert run.summary["marked_packets"] == marked
