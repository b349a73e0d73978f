"""The link of every cell. The scheduler decides on what it knows; the link delivers on what is true."""

import numpy as np

from noma_des.compiled.kernel import Floats, Structs
from noma_des.core.seats import Demand
from noma_des.eventlog import LINK_COUNTS
from noma_des.link.draws import Draws
from noma_des.link.grants import GRANT, Delivery, Feedback, Grants
from noma_des.link.harq import BLOCK, Harq, receive_blocks, release
from noma_des.link.outer_loop import OuterLoop
from noma_des.link.rates import phy_of
from noma_des.link.reception import Receivers, decoder_gain, receive_rateless
from noma_des.link.reports import Reports
from noma_des.scenario import Scenario


class Link:
    """In each TTI it gives `feedback` for the schedulers, and then turns their grants into a Delivery.

    SINRs are linear, in shape (seat, padded subbands). `seats` are the SEAT structs that are in use.
    """

    def __init__(self, scenario: Scenario) -> None:
        settings, seats, cells = scenario.link, scenario.seats, scenario.cells
        self.has_blocks = settings.block_errors
        self._reports, self._subbands = Reports(scenario), scenario.cell.subbands
        self.is_ideal = self._reports.are_exact and not self.has_blocks and cells == 1
        self._has_outer_loop = settings.outer_loop
        self._loop = OuterLoop(settings.target_error_rate, np.zeros(seats), np.ones(seats))
        counts = np.zeros((cells, len(LINK_COUNTS)), np.int64)
        sent_bps, heard_bps, delivered_bps = np.zeros((3, seats))
        self._receivers = Receivers(
            phy_of(scenario), np.ones(seats), sent_bps, heard_bps, delivered_bps, counts
        )
        processes = settings.harq_round_trip_ttis if settings.harq_retransmissions else 1
        self._harq = Harq(
            settings.harq_retransmissions,
            np.zeros((processes, seats), BLOCK),
            np.zeros((processes, seats), bool),
            np.zeros((processes, cells, self._subbands), GRANT),
            verdict=np.zeros(seats, np.int64),
            block_tti=np.zeros(seats, np.int64),
            wanted_bps=np.zeros(seats),
        )
        self._due = list(zip(self._harq.repeats, self._harq.is_repeating, strict=True))  # by process
        self._draws = Draws(scenario, "decoding")

    def join(self, seats: slice, group: int, first_member: int) -> None:
        self._loop.offset_db[seats], self._loop.boost[seats] = 0, 1
        self._reports.restart(seats)
        if self.has_blocks:
            self._draws.join(seats, group, first_member)

    def is_repeating(self, seat: int) -> bool:
        """Whether a block of this seat's is still to be sent again."""
        return self.has_blocks and bool(self._harq.is_repeating[:, seat].any())

    def feedback(self, tti: int, seats: Structs, measured_sinr: Floats, demand: Demand) -> Feedback:
        known_sinr = self._known_sinr = self._reports.known(tti, measured_sinr, len(seats))
        if self._has_outer_loop:
            release(self._loop, self._receivers.phy, known_sinr, self._subbands, demand.has_data, len(seats))
        return Feedback(known_sinr, self._loop.boost, *self._due[tti % len(self._due)])

    def carry(self, seats: Structs, grants: Grants, sinr: Floats) -> Delivery:
        """On a link without block errors."""
        if self.is_ideal:
            return Delivery(grants.granted_bps, None)
        receive_rateless(self._receivers, len(seats), grants, sinr)
        return Delivery(self._receivers.delivered_bps, self._receivers.counts)

    def carry_blocks(
        self, tti: int, seats: Structs, grants: Grants, new_bps: Floats, sinr: Floats
    ) -> Delivery:
        """`new_bps` is the data, by seat, that the buffers put into this TTI's new blocks."""
        harq, receivers = self._harq, self._receivers
        receivers.decoder_gain[: len(seats)] = decoder_gain(self._draws.take(tti, len(seats))[:, 0])
        receive_blocks(harq, self._loop, receivers, tti, seats, grants, new_bps, self._known_sinr, sinr)
        return Delivery(receivers.delivered_bps, receivers.counts, harq.verdict, harq.block_tti)
