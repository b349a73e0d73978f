"""What happened to one packet, in a few sentences."""

from collections.abc import Iterator

import numpy as np

from noma_des.analysis import budgets
from noma_des.analysis.causes import SENDER, Causes, Times, failed_blocks
from noma_des.analysis.delay_parts import PARTS
from noma_des.analysis.indicators import Indicators
from noma_des.analysis.messages import Messages
from noma_des.core.words import counted
from noma_des.eventlog import DELIVERED, OUTCOMES, QUEUED
from noma_des.presentation.causes import CAUSES, DROPS, FATES, HELD_FATES, advice, blame, cures, worded
from noma_des.presentation.wording import listing, ms

MOST_BLOCKS = 4


def sentences(found: Indicators, row: int, number: int) -> Iterator[str]:
    """`row` is its place in the log, and `number` its index in `run.packets`."""
    run, roster = found.measured, found.measured.roster
    packet = {key: int(column[row]) for key, column in run.log.packets.items()}
    case = budgets.case_of(found.evidence, row)
    flow, is_held, outcome = int(case.flow[0]), bool(case.is_held[0]), OUTCOMES[packet["outcome"]]
    kind, span_ns = roster.kinds[roster.kind[flow]], packet["ended_ns"] - packet["arrival_ns"]
    times = Causes(found, case).mean(np.ones(1))
    assert times

    whose, size = roster.name_of(roster.kind[flow], packet["user"]), counted(packet["size_bytes"], "byte")
    warmup = ", in the warm-up" if case.sent_ns[0] < run.start_ns else ""
    arrival = f"{packet['arrival_ns'] / 1e9:.6f}".rstrip("0").rstrip(".")
    place = "its device's queue" if run.is_uplink else "the base station"
    yield f"Packet {number} of {whose}, with {size}, reached {place} at {arrival} s{warmup}."
    if times.spent_s[SENDER]:
        yield f"The application had sent its message {ms(times.spent_s[SENDER])} before."
    names = {part: worded(CAUSES[part], run.is_uplink).name for part in PARTS}
    if steps := [f"{names[part]} ({ms(times.spent_s[part])})" for part in PARTS if times.spent_s[part]]:
        yield f"Its time went to {listing(steps)}."
    if packet["outcome"] == QUEUED and times.spent_s["queue_s"]:
        yield "The log does not tell what was sent of an unfinished packet, so that counts as waiting."
    yield from _of_failures(found, row)

    is_cancelled = outcome == "expired" and not kind.buffer.get("deadline_s")
    fate = (HELD_FATES if is_cancelled else FATES)[outcome].format(was="was")
    own_budget_s = np.inf if is_held else kind.budget_s  # a held one goes by its message's
    yield _ending("It", fate, packet["outcome"], span_ns, own_budget_s)
    if packet["is_duplicate"]:
        yield "It was a needless copy, since TCP had delivered its bytes before."
    if is_held or kind.judged_as == "frames":
        own = found.evidence.messages_of(flow)
        noun = "frame" if kind.judged_as == "frames" else "message"
        yield _of_message(own.at(own.number == packet["message"]), noun, run.log.end_ns, kind.budget_s)

    during_ns = packet["arrival_ns"], packet["ended_ns"]
    if outcome in DROPS:
        yield f"The chief cause is {DROPS[outcome].name}."
        yield from advice(found, DROPS[outcome], flow, during_ns)
    elif times.total_s:
        on_time = _on_time(found, flow) if budgets.verdicts(found.evidence, case)[1][0] else None
        yield from blame(times, on_time)
        yield from cures(found, times, times.chief(on_time), flow, during_ns)


def _ending(subject: str, fate: str, outcome: int, span_ns: int, budget_s: float) -> str:
    span, budget = ms(span_ns / 1e9, budget_s), f"its budget of {ms(budget_s)}"
    text = (
        f"{subject} was delivered after {span}" if outcome == DELIVERED else f"{subject} {fate}, after {span}"
    )
    if np.isinf(budget_s):
        return f"{text}."
    if outcome == QUEUED and span_ns / 1e9 < budget_s:
        return f"{text}, with some of {budget} left."
    is_met = outcome == DELIVERED and span_ns / 1e9 <= budget_s
    return f"{text}, and so {'met' if is_met else 'missed'} {budget}."


def _of_message(message: Messages, noun: str, end_ns: int, budget_s: float) -> str:
    if message.is_lost[0]:
        return f"Its {noun} never arrived whole."
    outcome, ended_ns = (DELIVERED, message.ended_ns[0]) if message.is_whole[0] else (QUEUED, end_ns)
    fate = HELD_FATES["queued"].format(was="was")
    return _ending(f"Its {noun}", fate, outcome, ended_ns - message.sent_ns[0], budget_s)


def _on_time(found: Indicators, flow: int) -> Times | None:
    cases = budgets.measured_cases(found.evidence)
    cases = cases.at(cases.flow == flow)
    return Causes(found, cases).mean(budgets.verdicts(found.evidence, cases)[0])


def _of_failures(found: Indicators, row: int) -> Iterator[str]:
    blocks = failed_blocks(found.measured, row)
    failures = [
        f"{f'with MCS {mcs} ' if mcs >= 0 else ''}at {sinr_db:.1f} dB in TTI {tti}"
        for tti, mcs, sinr_db in zip(blocks["tti"], blocks["mcs"], blocks["sinr_db"], strict=True)
    ]
    if failures:
        which = ":" if len(failures) <= MOST_BLOCKS else ", the last of them"
        yield f"{counted(len(failures), 'transmission')} failed{which} {listing(failures[-MOST_BLOCKS:])}."
