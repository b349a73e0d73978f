"""RLC between the queues and the link, through the phases of a TTI."""

import numpy as np

from noma_des.compiled.kernel import Floats, Integers, Structs, kernel
from noma_des.core.clock import NEVER_NS
from noma_des.eventlog.recorders import Recorder
from noma_des.scenario import Scenario
from noma_des.traffic.ledger import Ledger
from noma_des.traffic.queues.lists import NO_SLOT, grown, pop, push
from noma_des.traffic.rlc.receiver import receive
from noma_des.traffic.rlc.sender import hear_reports, repeat_tails, transmit
from noma_des.traffic.rlc.state import ACKNOWLEDGED, COPY, FREE_PDUS, Entities, new_entities


class Rlc:
    """It takes over the pieces that the queues send, and settles each once its fate is final."""

    def __init__(self, scenario: Scenario, ledger: Ledger, recorder: Recorder) -> None:
        self._ledger, self._recorder = ledger, recorder
        self.entities = new_entities(scenario, len(ledger.users))
        self._lengths, self._copies, self._on_air = self.entities.lists["length"], np.zeros(0, COPY), 0

    def hear(self, tti: int, seats: int) -> bool:
        """Returns whether a poll is due."""
        return self.entities.is_acknowledged and hear_reports(self._ledger.state, self.entities, tti, seats)

    def repeat_tails(self, tti: int, seats: int) -> None:
        repeat_tails(self._ledger.state, self.entities, tti, seats)

    def transmit(self, tti: int, seats: int, pieces: Structs, count: int) -> None:
        state, rlc = self._ledger.state, self.entities
        if self._lengths[FREE_PDUS] < (most := count + seats * state.width):  # each queue may also report
            rlc = self.entities = rlc._replace(pdus=grown(rlc.pdus, rlc.lists[FREE_PDUS], most))
        if len(self._copies) < (most := self._on_air + count + len(rlc.pdus)):
            self._copies = np.concatenate([self._copies[: self._on_air], np.zeros(most, COPY)])
        if count:
            self._on_air = transmit(state, rlc, tti, pieces, count, self._copies, self._on_air)

    def receive(self, tti: int, seats: int, verdict: Integers, block_tti: Integers, new_bps: Floats) -> None:
        on_air = self._copies, self._on_air
        self._on_air = receive(
            self._ledger.state, self.entities, tti, seats, *on_air, verdict, block_tti, new_bps
        )

    def forget(self, queues: range) -> None:
        """Their user leaves."""
        _forget(self.entities, queues.start, queues.stop)
        self._ledger.state.queues["repeat_bits"][queues] = 0

    def log(self, tti: int) -> None:
        if self.entities.is_acknowledged:
            packet, time_ns = rows = np.empty((2, self._lengths[ACKNOWLEDGED]), np.int64)
            _collect(self.entities, rows)
            first, repeated = self.entities.sent_bits.tolist()
            self._recorder.emit(
                "acknowledged",
                packet=packet,
                time_ns=time_ns,
                tti=tti,
                first_bits=first,
                repeated_bits=repeated,
            )
            self.entities.sent_bits[:] = 0


@kernel
def _collect(rlc: Entities, rows: Integers) -> None:
    for n in range(rows.shape[1]):
        slot = pop(rlc.pdus, rlc.lists[ACKNOWLEDGED])
        rows[0, n], rows[1, n] = rlc.pdus[slot].number, rlc.pdus[slot].received_ns
        push(rlc.pdus, rlc.lists[FREE_PDUS], slot)


@kernel
def _forget(rlc: Entities, first: int, end: int) -> None:
    """The numbering goes on, so that the next user of the seat starts with nothing missing."""
    for entity in rlc.by_queue[first:end]:
        while entity.pdus.length:
            push(rlc.pdus, rlc.lists[FREE_PDUS], pop(rlc.pdus, entity.pdus))
        while entity.reports.length:
            push(rlc.pdus, rlc.lists[FREE_PDUS], pop(rlc.pdus, entity.reports))
        entity.awaited = entity.edge = NO_SLOT
        entity.poll_ns = entity.reassembly_ns = NEVER_NS
        entity.wanted_pdus = entity.unpolled_packets = entity.prohibit_ns = 0
        entity.is_report_due = False
