"""What gets through. The scheduler decided on what it knew; these deliver on what is true."""

from dataclasses import dataclass

import numpy as np

from noma_des.compiled.kernel import Floats, Records, kernel
from noma_des.core.streams import stream
from noma_des.eventlog import LINK_COUNTS
from noma_des.link.rates import share_between
from noma_des.link.reception import ROUNDING, receive
from noma_des.scenario import Scenario
from noma_des.scheduling.scheduler import Scheduler
from noma_des.scheduling.score import set_rates
from noma_des.scheduling.state import State
from noma_des.traffic.buffers import Buffers

NEW_BLOCKS, NEW_BLOCK_ERRORS, LOST_BLOCKS = map(
    LINK_COUNTS.index, ("new_blocks", "new_block_errors", "lost_blocks")
)

# A decoder's threshold is spread normally in dB, and placed so that a block sent for exactly the true
# SINR fails one time in ten, which is how a CQI is defined.
DECODER_SPREAD_DB = 0.5
DECODER_MARGIN_DB = 1.2815515655 * DECODER_SPREAD_DB
OUTER_LOOP_STEP_DB, OUTER_LOOP_RELEASE_DB = 0.5, 0.01
OUTER_LOOP_RANGE_DB = (-30.0, 10.0)


class IdealTransmission:
    """The scheduler knew the channel, so every grant arrives."""

    counts: list[int] | None = None

    def __init__(self, scenario: Scenario, scheduler: Scheduler, buffers: Buffers) -> None:
        self._scheduler, self._buffers = scheduler, buffers

    def prepare(self, tti: int, known_sinr: Floats) -> Floats:
        """Each user's backlog, as far as new grants may serve it."""
        return self._buffers.backlog_bits

    def transmit(self, tti: int, now_ns: int, granted_bps: Floats, sinr: Floats) -> Floats:
        """Each user's delivered rate."""
        self._buffers.deliver(now_ns, granted_bps)
        return granted_bps


class RatelessTransmission(IdealTransmission):
    """Imperfect reports, no block errors: a user gets its grant, or what the channel carries if less."""

    def __init__(self, scenario: Scenario, scheduler: Scheduler, buffers: Buffers) -> None:
        super().__init__(scenario, scheduler, buffers)
        self._sent_bps, self._heard_bps = np.zeros((2, scenario.user_count))
        self._luck = np.ones(scenario.user_count)

    def transmit(self, tti: int, now_ns: int, granted_bps: Floats, sinr: Floats) -> Floats:
        self._receive(sinr)
        return super().transmit(tti, now_ns, np.minimum(granted_bps, self._heard_bps), sinr)

    def _receive(self, sinr: Floats) -> list[int]:
        link, grants = self._scheduler.link, self._scheduler.grants
        self.counts = [*receive(link, grants, sinr, self._luck, self._sent_bps, self._heard_bps), 0, 0, 0]
        return self.counts


@dataclass
class _Block:
    """All that was sent to one user in one TTI."""

    sent_bps: float
    useful_bps: float
    pieces: Records
    heard_bps: float = 0.0  # adds up over its transmissions: incremental redundancy
    retransmissions: int = 0


class BlockTransmission(RatelessTransmission):
    """A block decodes whole or not at all. HARQ repeats it one round trip later, on its own subbands."""

    def __init__(self, scenario: Scenario, scheduler: Scheduler, buffers: Buffers) -> None:
        super().__init__(scenario, scheduler, buffers)
        self._settings = scenario.link
        self._rng = stream(scenario.seed, scenario.drop, "decoding")
        self._offsets_db = [0.0] * scenario.user_count
        self._due: dict[int, tuple[Records, dict[int, _Block]]] = {}  # by TTI: grants, and blocks by user
        self._blocks: dict[int, _Block] = {}

    def prepare(self, tti: int, known_sinr: Floats) -> Floats:
        """Retransmissions go first, and a user gets one block in a TTI."""
        self._known_sinr = known_sinr
        if self._settings.outer_loop:
            self._release_the_silenced()
        self._scheduler.grants["reserved"] = False
        self._blocks = {}
        if tti in self._due:
            self._scheduler.grants[:], self._blocks = self._due.pop(tti)
        backlog_bits = self._buffers.backlog_bits.copy()
        backlog_bits[list(self._blocks)] = 0
        return backlog_bits

    def transmit(self, tti: int, now_ns: int, granted_bps: Floats, sinr: Floats) -> Floats:
        self._luck = 10 ** (self._rng.normal(DECODER_MARGIN_DB, DECODER_SPREAD_DB, len(granted_bps)) / 10)
        counts = self._receive(sinr)
        pieces = self._buffers.send(now_ns, granted_bps)
        for user in np.flatnonzero(granted_bps).tolist():
            self._blocks[user] = _Block(self._sent_bps[user], granted_bps[user], pieces[user])

        delivered_bps, repeat = np.zeros(len(granted_bps)), {}
        for user, block in self._blocks.items():
            block.heard_bps += self._heard_bps[user]
            decoded = bool(block.heard_bps * ROUNDING >= block.sent_bps)
            if not block.retransmissions:
                counts[NEW_BLOCKS] += 1
                counts[NEW_BLOCK_ERRORS] += not decoded
                self._adapt(user, decoded)
            if not decoded and block.retransmissions < self._settings.harq_retransmissions:
                block.retransmissions += 1
                repeat[user] = block
            else:
                self._buffers.settle(now_ns, block.pieces, decoded)
                delivered_bps[user] = block.useful_bps * decoded
                counts[LOST_BLOCKS] += not decoded
        if repeat:
            grants, wanted_bps = self._scheduler.grants.copy(), np.zeros(len(granted_bps))
            wanted_bps[list(repeat)] = [block.sent_bps for block in repeat.values()]
            _reserve_for(self._scheduler.state, self._known_sinr, wanted_bps, grants)
            self._due[tti + self._settings.harq_round_trip_ttis] = grants, repeat
        return delivered_bps

    def _adapt(self, user: int, decoded: bool) -> None:
        """The outer loop: its steps up and down balance when first transmissions fail at the target rate."""
        if self._settings.outer_loop:
            target = self._settings.target_error_rate
            self._shift(user, OUTER_LOOP_STEP_DB * (target / (1 - target) if decoded else -1))

    def _release_the_silenced(self) -> None:
        """A user whom the outer loop has taken below the lowest rate gets no block to raise it again."""
        boost, lowest_sinr = self._scheduler.boost, self._scheduler.link["lowest_sinr"]
        best_sinr = self._known_sinr.max(axis=0)[: len(boost)]
        is_silenced = (boost * best_sinr < lowest_sinr) & (lowest_sinr <= best_sinr)
        for user in np.flatnonzero(is_silenced & (self._buffers.backlog_bits > 0)).tolist():
            self._shift(user, OUTER_LOOP_RELEASE_DB)

    def _shift(self, user: int, step_db: float) -> None:
        lowest_db, highest_db = OUTER_LOOP_RANGE_DB
        self._offsets_db[user] = min(max(self._offsets_db[user] + step_db, lowest_db), highest_db)
        self._scheduler.boost[user] = 10 ** (self._offsets_db[user] / 10)


@kernel
def _reserve_for(state: State, known_sinr: Floats, wanted_bps: Floats, grants: Records) -> None:
    """Keep only the users who repeat. They inherit their partners' power, and so need fewer subbands."""
    for subband, grant in enumerate(grants):
        before, kept = grant.count, 0
        for member in range(before):
            if wanted_bps[grant.users[member]] > 0:
                grant.users[kept], grant.shares[kept] = grant.users[member], grant.shares[member]
                kept += 1
        grant.count, grant.reserved = kept, kept > 0
        if kept < before:
            total = share_between(grant, 0, kept)
            for member in range(kept):
                grant.shares[member] /= total
            set_rates(state.rules[0], state.link[0], known_sinr[subband], state.boost, grant)
        for member in range(kept):
            wanted_bps[grant.users[member]] -= grant.rates_bps[member]
