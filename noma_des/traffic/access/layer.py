"""The devices' access to the uplink, through the phases of a TTI."""

import itertools

import numpy as np

from noma_des.compiled.kernel import Floats, Structs
from noma_des.core.clock import spread_phases
from noma_des.core.seats import Masks, new_demand
from noma_des.link.grants import Feedback, Grants
from noma_des.link.link import Link
from noma_des.link.rates import phy_of
from noma_des.scenario import Scenario
from noma_des.traffic.access.configured import book, fill
from noma_des.traffic.access.requests import estimate, tell
from noma_des.traffic.access.state import DEVICE, SILENCE, WORD, Access
from noma_des.traffic.buffers import Buffers
from noma_des.traffic.queues.sending import NO_RANK

PATIENCE_S = 0.08  # retxBSR-Timer: a device that has had no grant for so long asks again


class AccessLayer:
    """It stands between the devices' buffers and the scheduler, which sees only its `demand`."""

    def __init__(self, scenario: Scenario, buffers: Buffers, calls: Masks) -> None:
        uplink, link, seats, state = scenario.uplink, scenario.link, scenario.seats, buffers.ledger.state
        assert uplink
        self._scenario, self._phy, frame, lags = scenario, phy_of(scenario), link.frame, link.answer_lags
        self._request_period_s = uplink.request_period_s
        self._phases = spread_phases(scenario.drop), spread_phases(scenario.drop, 5)
        self.has_configured = any(group.configured_grant for group in scenario.users)
        self.demand = new_demand(seats)
        waits = [
            next(n for n in itertools.count() if frame.share(tti + n)) for tti in range(len(frame.shares))
        ]
        lifetime_ttis = (link.harq_retransmissions + 1) * frame.round_trip_ttis(max(lags) + 1)
        self._access = Access(
            uplink.knows_queues,
            8.0 * uplink.first_grant_bytes,
            scenario.ttis_covering(PATIENCE_S),
            scenario.tti_ns / 1e9,
            np.array(lags),
            np.array(waits),
            np.zeros(seats, DEVICE),
            np.zeros((lifetime_ttis, seats), WORD),
            np.zeros((max(lags) + 1, seats), WORD),
            state.width,
            state.queues,
            buffers.status_bits,
            buffers.demand,
            self.demand,
            calls,
        )
        self._tti = self._first = 0

    def join(self, seats: slice, group: int, first_member: int) -> None:
        access, tti_s = self._access, self._scenario.cell.tti_s
        devices, grant = access.devices[seats], self._scenario.users[group].configured_grant
        devices[:], access.calls[seats] = np.zeros((), DEVICE), 0
        devices["rank"], devices["budget_s"], devices["report_tti"] = NO_RANK, np.inf, SILENCE
        devices["granted_tti"], self.demand.delay_budget_s[seats] = self._tti, np.inf
        for ring in access.sent, access.heard:
            ring["report_tti"][:, seats] = ring["request_tti"][:, seats] = SILENCE

        def start(occasions: Structs, period_s: float, phases: list[float]) -> None:
            period_ttis = occasions["period_ttis"] = period_s / tti_s
            first_ttis = np.floor(np.array(phases) * period_ttis + 1e-6)
            occasions["next_tti"] = first_ttis + period_ttis * np.ceil(
                np.maximum(self._tti - first_ttis, 0) / period_ttis
            )

        start(devices["chance"], self._request_period_s, [next(self._phases[0]) for _ in devices])
        if grant:
            devices["configured_bits"] = 8 * grant.bytes
            spread = [next(self._phases[1]) for _ in devices] if grant.offset_s is None else None
            start(devices["occasion"], grant.period_s, spread or [(grant.offset_s or 0) / grant.period_s % 1])

    def open(self, tti: int, seats: Structs) -> None:
        """Once the TTI's arrivals are in."""
        self._tti = tti + 1
        estimate(self._access, tti, seats)

    def book(self, tti: int, seats: Structs, feedback: Feedback) -> None:
        """Configured grants, once the repeats have their subbands."""
        self._first = book(self._access, self._phy, tti, seats, feedback, self._first)

    def fill(self, seats: Structs, feedback: Feedback, grants: Grants, senders: Floats) -> None:
        """Once the policy has decided."""
        fill(self._access, seats, feedback, grants, senders)

    def close(self, tti: int, seats: Structs, grants: Grants, link: Link) -> None:
        tell(self._access, tti, seats, grants.granted_bps, link.verdict, link.block_tti, link.activity)
