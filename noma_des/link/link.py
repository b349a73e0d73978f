"""The link of every cell. The scheduler decides on what it knows; the link delivers on what is true."""

from abc import ABC, abstractmethod
from typing import Protocol

import numpy as np

from noma_des.compiled.kernel import Floats, Integers, Structs, kernel
from noma_des.core.seats import OTHER_DIRECTION, SERVED, Demand, Masks
from noma_des.eventlog import DECODED_BLOCK, FAILED_BLOCK, LOST_BLOCK
from noma_des.eventlog.recording import Columns
from noma_des.link.adaptation import choose_schemes
from noma_des.link.cancellation import cancel_blocks, cancel_rateless
from noma_des.link.draws import Draws
from noma_des.link.error_targets import CORRECTION
from noma_des.link.fixed_rates import FIXED_RATE, fixed_rates_of
from noma_des.link.grants import DECODED, GIVEN_UP, GRANT, HEADROOM, Feedback, Grants, barred
from noma_des.link.harq import new_harq, prepare_blocks, receive_blocks
from noma_des.link.nr import deviations_for
from noma_des.link.outer_loop import new_outer_loop, restart
from noma_des.link.processes import count_unanswered, new_processes
from noma_des.link.reception import new_receivers, receive_rateless
from noma_des.link.reports import Reports, with_estimation_error
from noma_des.link.transmissions import transmissions
from noma_des.scenario import Scenario


class Sender(Protocol):
    """The buffers, as a link sees them. Rates are by seat, and come back lowered where the data ran out."""

    demand: Demand

    def deliver(self, rates_bps: Floats) -> Floats:
        """Send what is sure to arrive."""

    def send(self, rates_bps: Floats) -> Floats:
        """Send what stays on the air until its block is settled."""

    def settle(self, verdict: Integers, block_tti: Integers, delivered_bps: Floats) -> None:
        """Deliver or lose what was in the blocks that have ended, and count only what is new to its user."""


class Link(ABC):
    """In each TTI it gives `feedback` for the scheduler, and then `complete`s and `transmit`s its grants.

    SINRs are linear, in shape (seat, padded subbands). `seats` are the SEAT structs that are in use.
    `mean_sinr` is the channel's array by seat, which it keeps up to date.
    `activity` is by seat, in the latest TTI. It is kept only if `has_activity`, or else the rates tell it.
    """

    is_ideal = False  # what is granted is delivered, so that nobody without data needs a channel
    planned_sinr: Floats | None = None  # with beams: what each grant was made for, in place of the report
    # By seat, in the latest TTI.
    known_bps: Floats  # what the scheduler can know of its rates
    verdict: Integers  # NO_BLOCK, or a block has just ended, DECODED or GIVEN_UP. Kept if there is an uplink
    block_tti: Integers  # when that block was first sent

    def __init__(self, scenario: Scenario, mean_sinr: Floats, sender: Sender) -> None:
        self._sender, self._frame, self._reports = sender, scenario.link.frame, Reports(scenario)
        self.demand = sender.demand  # as the scheduler knows it
        self._is_nr, self._estimation_error = scenario.link.is_nr, scenario.link.estimation_error
        self._fixed_by_group, self._fixed = fixed_rates_of(scenario), np.zeros(scenario.seats, FIXED_RATE)
        self._receivers = new_receivers(scenario, self._fixed)
        self._phy, self.counts = self._receivers.phy, self._receivers.counts
        self._subband_hz, self.share = float(self._phy["subband_hz"][0]), 1.0  # of the present TTI
        self._known_sinr: Floats | None = None
        self._mean_sinr, self._boost = mean_sinr, np.ones(scenario.seats)
        self._corrections = np.zeros(scenario.seats, CORRECTION)
        self._repeats = np.zeros((scenario.cells, scenario.grant_columns), GRANT)
        self.headroom, self._is_uplink = np.zeros(scenario.seats, HEADROOM), scenario.is_uplink
        self.headroom["most"] = self.headroom["left"] = np.inf
        self._processes, self._settings = new_processes(scenario), scenario.link
        self.has_activity = scenario.has_drx or scenario.rlc.mode != "off" or not scenario.has_ideal_link
        self._stalled, self.activity = np.zeros((2, scenario.seats), np.uint8)
        self._targets = [each.target_error_rate or scenario.link.target_error_rate for each in scenario.users]

    def join(self, seats: slice, group: int, first_member: int) -> None:
        self._reports.join(seats, group, first_member)
        self._fixed[seats] = self._fixed_by_group[group]
        link, codes, target = self._settings, self._receivers.coding.codes[seats], self._targets[group]
        codes["deviations"] = deviations_for(target)
        codes["may_grow"] = link.safest_scheme or target < link.target_error_rate
        self._corrections["usual_error_rate"][seats] = self._corrections["error_rate"][seats] = target
        self.activity[seats] = 0
        if self._processes:
            self._processes.was_sent[:, seats] = False

    def needs_channel(self, tti: int) -> bool:
        return bool(self._frame.share(tti)) or self._reports.are_due(tti)

    def is_repeating(self, seat: int) -> bool:
        """Whether a block of this seat's is still to be sent again."""
        return False

    def blocks(self, tti: int, seats: Structs, grants: Grants, sinr: Floats) -> Columns:
        """What each user was sent in the TTI that has just been transmitted, for the log."""
        return self._with_fates(tti, transmissions(self._receivers, len(seats), grants, self._usable(sinr)))

    @abstractmethod
    def _with_fates(self, tti: int, sent: Columns) -> Columns:
        """With their `attempt`, their `first_tti` and their `outcome`, as its index in BLOCK_OUTCOMES."""

    @abstractmethod
    def feedback(self, tti: int, seats: Structs, measured_sinr: Floats) -> Feedback:
        """What the scheduler knows in this TTI, given the SINR that the users measure at its start."""

    def complete(self, seats: Structs, grants: Grants) -> None:
        """Settle in `grants` what the scheduler could only estimate."""
        if self._is_nr:
            coding, backlog_bits = self._receivers.coding, self.demand.backlog_bits
            choose_schemes(coding, self._phy, seats, backlog_bits, self._planned, grants)
        if self.share < 1:
            grants.usage[:, 1] *= self.share

    @abstractmethod
    def transmit(self, tti: int, seats: Structs, grants: Grants, sinr: Floats) -> Floats:
        """Send the buffers' data on the true `sinr`. Returns the bit/s delivered, by seat."""

    def _report(self, tti: int, seats: Structs, sinr: Floats) -> None:
        if not self._frame.is_steady and (share := self._frame.share(tti)) != self.share:
            self.share, self._known_sinr = share, None
            self._phy["subband_hz"] = self._subband_hz * self.share
        known_sinr = self._reports.known(tti, self._usable(sinr), len(seats))
        if self._processes:
            count_unanswered(self._processes, tti, len(seats), self.activity, self._stalled)
        if known_sinr is not self._known_sinr:  # kernels take the same tuple again more quickly
            airtime = self._subband_hz * self.share, 0 if self.share else OTHER_DIRECTION
            by_seat = self._stalled, self._mean_sinr, self._fixed, self.headroom, self._corrections
            self._known_sinr = known_sinr
            self._feedback = Feedback(known_sinr, self._boost, self._repeats, *by_seat, *airtime)
            planned = self.planned_sinr
            self._planned = self._feedback if planned is None else self._feedback._replace(sinr=planned)

    def _usable(self, sinr: Floats) -> Floats:
        error = self._estimation_error
        return with_estimation_error(sinr, self._mean_sinr, error) if error else sinr


class RatelessLink(Link):
    """A user gets its grant, or what the channel carries if that is less. Nothing is lost."""

    def __init__(self, scenario: Scenario, mean_sinr: Floats, sender: Sender) -> None:
        super().__init__(scenario, mean_sinr, sender)
        self.is_ideal = scenario.has_ideal_link
        self._is_steady = self._reports.are_exact and self._frame.is_steady and not self._estimation_error
        self._steady_sinr: Floats | None = None
        self._receive = cancel_rateless if scenario.is_uplink else receive_rateless
        self._has_uplink = bool(scenario.uplink)
        self.verdict, self.block_tti = np.zeros((2, scenario.seats), np.int64)

    def feedback(self, tti: int, seats: Structs, measured_sinr: Floats) -> Feedback:
        if measured_sinr is not self._steady_sinr:
            self._report(tti, seats, measured_sinr)
            self._steady_sinr = measured_sinr if self._is_steady else None
        return self._feedback

    def transmit(self, tti: int, seats: Structs, grants: Grants, sinr: Floats) -> Floats:
        if self.has_activity:
            note_activity(self.activity, seats, self._feedback, grants)
        if not self.is_ideal:
            self._receive(self._receivers, len(seats), grants, self._usable(sinr))
        carried_bps = grants.granted_bps if self.is_ideal else self._receivers.delivered_bps
        if self._has_uplink:
            self.verdict[:], self.block_tti[:] = DECODED * (carried_bps > 0), tti
        delivered_bps = self._sender.deliver(carried_bps)
        self.known_bps = carried_bps if self._is_uplink else delivered_bps
        return delivered_bps

    def _with_fates(self, tti: int, sent: Columns) -> Columns:
        ones = np.ones_like(sent["seat"])
        is_in_vain = (self._receivers.delivered_bps[sent["seat"]] == 0) & (not self.is_ideal)
        outcome = np.where(is_in_vain, FAILED_BLOCK, DECODED_BLOCK)
        return sent | {"attempt": ones, "first_tti": tti * ones, "outcome": outcome}


@kernel
def note_activity(activity: Masks, seats: Structs, feedback: Feedback, grants: Grants) -> None:
    for seat in range(len(seats)):
        activity[seat] = barred(seats, feedback, seat) | SERVED * (grants.granted_bps[seat] > 0)


class BlockLink(Link):
    """All that a user is sent in a TTI decodes whole or not at all, and HARQ may repeat it."""

    def __init__(self, scenario: Scenario, mean_sinr: Floats, sender: Sender, shares_repeats: bool) -> None:
        super().__init__(scenario, mean_sinr, sender)
        self._draws = Draws(scenario, "decoding")
        self._harq = new_harq(scenario, shares_repeats, self._draws.numbers)
        self._loop = new_outer_loop(scenario, self._corrections, self._boost)
        self._is_answered_at_once = scenario.link.answer_lags == [1]
        self.verdict, self.block_tti = self._harq.verdict, self._harq.block_tti

    def join(self, seats: slice, group: int, first_member: int) -> None:
        super().join(seats, group, first_member)
        restart(self._loop, seats, bool(self._fixed_by_group[group]["fixed_bits_per_hz"]))
        self._draws.join(seats, group, first_member)

    def is_repeating(self, seat: int) -> bool:
        return bool(self._harq.blocks["has_failed"][:, seat].any())

    def feedback(self, tti: int, seats: Structs, measured_sinr: Floats) -> Feedback:
        self._report(tti, seats, measured_sinr)
        prepare_blocks(self._harq, self._loop, self._phy, tti, seats, self.demand, self._feedback)
        return self._feedback

    def transmit(self, tti: int, seats: Structs, grants: Grants, sinr: Floats) -> Floats:
        harq, receivers, new_bps = self._harq, self._receivers, self._sender.send(grants.granted_bps)
        draw, sinr, loop, feedback = self._draws.column(tti), self._usable(sinr), self._loop, self._planned
        if self._is_uplink:
            cancel_blocks(harq, receivers, tti, draw, len(seats), grants, sinr)
        receive_blocks(
            harq, loop, receivers, tti, draw, seats, feedback, grants, new_bps, sinr, self.activity
        )
        self._sender.settle(harq.verdict, harq.block_tti, receivers.delivered_bps)
        self.known_bps = receivers.delivered_bps if self._is_answered_at_once else new_bps
        if self._is_uplink:  # how much of a block is padding is the device's secret
            self.known_bps = grants.granted_bps
        return receivers.delivered_bps

    def _with_fates(self, tti: int, sent: Columns) -> Columns:
        is_sent = self.activity[sent["seat"]] & SERVED > 0  # unless all that the grant was for was dropped
        sent = {key: column[is_sent] for key, column in sent.items()}
        blocks = self._harq.blocks[tti % len(self._harq.blocks), sent["seat"]]
        return sent | {
            "size_bits": blocks["sent_bps"] * self._phy["tti_s"],
            "mcs": blocks["mcs"].astype(np.int64),
            "attempt": blocks["attempt"].copy(),
            "first_tti": blocks["tti"].copy(),
            "outcome": np.where(
                self._harq.verdict[sent["seat"]] == GIVEN_UP, LOST_BLOCK, FAILED_BLOCK * blocks["has_failed"]
            ),
        }


def link_of(scenario: Scenario, mean_sinr: Floats, sender: Sender, has_priorities: bool) -> Link:
    """Only a policy that `has_priorities` can choose the new data that shares a repeat's subband."""
    if scenario.link.block_errors:
        return BlockLink(scenario, mean_sinr, sender, scenario.link.harq_shares_subbands and has_priorities)
    return RatelessLink(scenario, mean_sinr, sender)
