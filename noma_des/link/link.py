"""The link of every cell. The scheduler decides on what it knows; the link delivers on what is true."""

import numpy as np

from noma_des.compiled.kernel import Floats, Structs
from noma_des.core.seats import Demand
from noma_des.link.adaptation import choose_schemes
from noma_des.link.draws import Draws
from noma_des.link.grants import Delivery, Feedback, Grants
from noma_des.link.harq import new_harq, prepare_blocks, receive_blocks
from noma_des.link.outer_loop import OuterLoop
from noma_des.link.reception import new_receivers, receive_rateless
from noma_des.link.reports import Reports, with_estimation_error
from noma_des.scenario import Scenario


class Link:
    """In each TTI it gives `feedback` for the schedulers, and then turns their grants into a Delivery.

    SINRs are linear, in shape (seat, padded subbands). `seats` are the SEAT structs that are in use.
    `mean_sinr` is the channel's array by seat, which it keeps up to date. Only a scheduler that goes
    `by_priority` can add new data to a repeat.
    """

    def __init__(self, scenario: Scenario, mean_sinr: Floats, by_priority: bool) -> None:
        settings, seats = scenario.link, scenario.seats
        self._settings, self._mean_sinr = settings, mean_sinr
        self._reports, self._draws = Reports(scenario), Draws(scenario, "decoding")
        self._receivers = new_receivers(scenario)
        self._harq = new_harq(scenario, settings.harq_shares_subbands and by_priority)
        self._phy, self._downlink_shares = self._receivers.phy, settings.downlink_shares
        self._subband_hz = float(self._phy["subband_hz"][0])
        self._loop = OuterLoop(
            settings.target_error_rate,
            settings.outer_loop_floor,
            scenario.cell.subbands,
            np.zeros(seats),
            *np.ones((2, seats)),
        )
        self._due = list(zip(self._harq.repeats, self._harq.is_repeating, strict=True))  # by process
        self.has_blocks, self._has_tdd = settings.block_errors, self._downlink_shares != [1]
        self._is_nr = settings.is_nr
        self.completes_grants = self._is_nr or self._has_tdd
        self.is_ideal = (
            self._reports.are_exact and not self.has_blocks and not self._is_nr and scenario.cells == 1
        )
        self.downlink_share = 1.0  # of the present TTI
        self._is_steady = self._reports.are_exact and not (
            self.has_blocks or self._has_tdd or settings.estimation_error
        )
        self._feedback = self._feedback_on(np.zeros((0, 0)), *self._due[0])
        self._delivery = Delivery(self._receivers.delivered_bps, self._receivers.counts)

    def join(self, seats: slice, group: int, first_member: int) -> None:
        self._loop.offset_db[seats], self._loop.offset[seats], self._loop.boost[seats] = 0, 1, 1
        self._reports.join(seats, group, first_member)
        if self.has_blocks:
            self._draws.join(seats, group, first_member)

    def is_repeating(self, seat: int) -> bool:
        """Whether a block of this seat's is still to be sent again."""
        return self.has_blocks and bool(self._harq.is_repeating[:, seat].any())

    def feedback(self, tti: int, seats: Structs, measured_sinr: Floats, demand: Demand) -> Feedback:
        """What the schedulers know in this TTI, given the SINR that the users measure at its start."""
        if self._is_steady and measured_sinr is self._feedback.sinr:
            return self._feedback
        repeats, is_repeating = self._due[tti % len(self._due)]
        if self._has_tdd:
            self.downlink_share = self._downlink_shares[tti % len(self._downlink_shares)]
            self._phy["subband_hz"] = self._subband_hz * self.downlink_share
        known_sinr = self._reports.known(tti, self._usable(measured_sinr), len(seats))
        feedback = self._feedback = self._feedback_on(known_sinr, repeats, is_repeating)
        if self.has_blocks:
            prepare_blocks(self._harq, self._loop, self._phy, tti, seats, demand, feedback)
        return feedback

    def complete(self, seats: Structs, demand: Demand, grants: Grants) -> None:
        """Settle what the scheduler could only estimate. It changes `grants`, if `completes_grants`."""
        if self._is_nr:
            coding = self._receivers.coding
            choose_schemes(coding, self._phy, len(seats), demand.backlog_bits, self._feedback, grants)
        if self.downlink_share < 1:
            grants.usage[:, 1] *= self.downlink_share

    def carry(self, seats: Structs, grants: Grants, sinr: Floats) -> Delivery:
        """On a link without block errors."""
        if not self.is_ideal:
            receive_rateless(self._receivers, len(seats), grants, self._usable(sinr))
        elif self._delivery.delivered_bps is not grants.granted_bps:
            self._delivery = Delivery(grants.granted_bps, None)
        return self._delivery

    def carry_blocks(
        self, tti: int, seats: Structs, grants: Grants, new_bps: Floats, sinr: Floats
    ) -> Delivery:
        """`new_bps` is the data, by seat, that the buffers put into this TTI's new blocks."""
        harq, receivers = self._harq, self._receivers
        receivers.draws[: len(seats)] = self._draws.take(tti, len(seats))[:, 0]
        receive_blocks(
            harq, self._loop, receivers, tti, seats, self._feedback, grants.sets, new_bps, self._usable(sinr)
        )
        return Delivery(receivers.delivered_bps, receivers.counts, harq.verdict, harq.block_tti)

    def _usable(self, sinr: Floats) -> Floats:
        error = self._settings.estimation_error
        return with_estimation_error(sinr, self._mean_sinr, error) if error else sinr

    def _feedback_on(self, sinr: Floats, repeats: Structs, is_repeating: Structs) -> Feedback:
        boost, subband_hz = self._loop.boost, self._subband_hz * self.downlink_share
        return Feedback(sinr, boost, repeats, is_repeating, self._mean_sinr, subband_hz)
