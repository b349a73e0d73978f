"""RLC's receiver: it delivers in order, waits a while for a gap, and then reports it or gives it up."""

from noma_des.compiled.kernel import Floats, Integers, Struct, Structs, inline, subroutine
from noma_des.core.clock import NEVER_NS
from noma_des.eventlog import DELIVERED
from noma_des.link.grants import DECODED, NO_BLOCK
from noma_des.traffic.queues.lists import NO_SLOT, pop, push
from noma_des.traffic.queues.sending import is_open, note_verdict, settle_piece
from noma_des.traffic.queues.state import Queues
from noma_des.traffic.rlc.state import FREE_PDUS, REPORT_BITS, UNSENT, Entities, after, start_of


@subroutine
def receive(
    state: Queues,
    rlc: Entities,
    tti: int,
    seats: int,
    copies: Structs,
    on_air: int,
    verdict: Integers,
    block_tti: Integers,
    new_bps: Floats,
) -> int:
    """At a TTI's end, take the copies whose blocks have a verdict. Returns how many stay on the air."""
    kept, tti_s = 0, state.tti_ns / 1e9
    for seat in range(seats):
        new_bps[seat] = 0.0
    for copy in copies[:on_air]:
        if verdict[copy.seat] != NO_BLOCK and copy.tti == block_tti[copy.seat]:
            new_bits = _take(state, rlc, tti, copy, verdict[copy.seat] == DECODED)
            new_bps[copy.seat] += new_bits / tti_s
            state.flows[copy.flow].wasted_bits += copy.bits - new_bits
        else:
            copies[kept] = copy
            kept += 1
    for entity in rlc.by_queue[: seats * state.width]:
        if entity.pdus.length:
            _reassemble(state, rlc, entity, tti)
        if entity.is_report_due and (tti + 1) * state.tti_ns >= entity.prohibit_ns:
            _report(rlc, entity, (tti + 1) * state.tti_ns)
    return kept


@inline
def _take(state: Queues, rlc: Entities, tti: int, copy: Struct, decoded: bool) -> float:
    """Returns the bits that its user did not have yet."""
    if copy.pdu == NO_SLOT:
        state.flows[copy.flow].carried_bits += copy.bits * decoded
        return float(copy.bits * decoded)
    entity, bits, polls = rlc.by_queue[state.flows[copy.flow].queue], 0.0, decoded and copy.polls
    first = entity.pdus.first if entity.pdus.length else NO_SLOT
    slot = copy.pdu if copy.start >= start_of(rlc, entity, first) else first  # or else its slot is free again
    while start_of(rlc, entity, slot) < copy.end:
        pdu = rlc.pdus[slot]
        if pdu.received_ns == NEVER_NS and decoded:
            arrive(state, entity, pdu, tti, True)
            bits += pdu.bits
        elif pdu.received_ns == NEVER_NS and not rlc.is_acknowledged:
            note_verdict(state, tti, pdu, False)
            settle_piece(state, tti, pdu, False)  # its packet is lost, though the receiver cannot know it yet
        pdu.is_polled |= polls and pdu.end == copy.end
        slot = after(rlc, entity, slot)
    entity.is_report_due |= polls and copy.end <= start_of(rlc, entity, entity.edge)
    return bits


@inline
def arrive(state: Queues, entity: Struct, pdu: Struct, tti: int, decoded: bool) -> None:
    """One that is given up arrives too, as the news that it will never come."""
    note_verdict(state, tti, pdu, decoded)
    pdu.received_ns, pdu.is_lost = (tti + 1) * state.tti_ns, not decoded
    entity.highest_end, entity.has_news = max(entity.highest_end, pdu.end), True


@subroutine
def _reassemble(state: Queues, rlc: Entities, entity: Struct, tti: int) -> None:
    now_ns = (tti + 1) * state.tti_ns
    _deliver(state, rlc, entity, tti)
    for _ in range(2):  # a timer of 0 runs out as it starts
        if start_of(rlc, entity, entity.awaited) >= entity.noted_end:
            entity.reassembly_ns = NEVER_NS
        has_run_out = now_ns >= entity.reassembly_ns
        _move_edge(state, rlc, entity, tti, entity.noted_end if has_run_out else 0)
        if has_run_out:
            entity.reassembly_ns, entity.is_report_due = NEVER_NS, rlc.is_acknowledged
            _deliver(state, rlc, entity, tti)
        # A gap that has been reported starts the timer again only when another PDU arrives.
        gap = entity.awaited if entity.has_news and not has_run_out else entity.edge
        if entity.reassembly_ns == NEVER_NS and entity.highest_end > start_of(rlc, entity, gap):
            entity.reassembly_ns, entity.noted_end = now_ns + rlc.reassembly_ns, entity.highest_end
        entity.has_news = False
        if now_ns < entity.reassembly_ns:
            break
    while not rlc.is_acknowledged and entity.pdus.length and entity.pdus.first != entity.awaited:
        push(rlc.pdus, rlc.lists[FREE_PDUS], pop(rlc.pdus, entity.pdus))


@inline
def _deliver(state: Queues, rlc: Entities, entity: Struct, tti: int) -> None:
    while entity.awaited != NO_SLOT and rlc.pdus[entity.awaited].received_ns != NEVER_NS:
        pdu = rlc.pdus[entity.awaited]
        packet, was_open = state.packets[pdu.slot], is_open(state, pdu)
        settle_piece(state, tti, pdu, not pdu.is_lost)
        pdu.held_bytes = packet.size_bytes * (was_open and packet.outcome == DELIVERED)
        entity.awaited = after(rlc, entity, entity.awaited)


@inline
def _move_edge(state: Queues, rlc: Entities, entity: Struct, tti: int, least_end: int) -> None:
    """To the first missing PDU from `least_end` on."""
    while entity.edge != NO_SLOT:
        pdu = rlc.pdus[entity.edge]
        if pdu.received_ns == NEVER_NS:
            if pdu.start >= least_end:
                return
            if not rlc.is_acknowledged:
                arrive(state, entity, pdu, tti, False)
        entity.is_report_due |= pdu.is_polled
        entity.edge = after(rlc, entity, entity.edge)


@inline
def _report(rlc: Entities, entity: Struct, now_ns: int) -> None:
    """Its edge and its time tell all that it lists: what lay below the edge, and had not come by then."""
    reports, crosses = entity.reports, rlc.report_ns == NEVER_NS
    if not (crosses and reports.length and rlc.pdus[reports.last].number == UNSENT):  # or that one will do
        push(rlc.pdus, reports, pop(rlc.pdus, rlc.lists[FREE_PDUS]))
        new = rlc.pdus[reports.last]
        new.start, new.bits, new.number, new.is_lost, new.is_wanted = (
            now_ns,
            REPORT_BITS,
            UNSENT,
            False,
            False,
        )
        new.due_ns = NEVER_NS if crosses else now_ns + rlc.report_ns
    rlc.pdus[reports.last].end, rlc.pdus[reports.last].received_ns = (
        start_of(rlc, entity, entity.edge),
        now_ns,
    )
    entity.is_report_due, entity.prohibit_ns = False, now_ns + rlc.prohibit_ns
