"""What a scheduler with an array does before and after its policy decides."""

import numpy as np

from noma_des.compiled.kernel import Floats, Singles, Structs, address_of, kernel
from noma_des.compiled.lanes import WIDTH, aligned, larger, load, padded, root, spread, total
from noma_des.compiled.matrices import PAIR, matrices, put, real, row_power, scale_row, scatter_four
from noma_des.compiled.quads import QUAD
from noma_des.core.seats import Demand
from noma_des.link.bookings import is_first_beam
from noma_des.link.grants import GRANT, Feedback, Grants
from noma_des.radio.antennas.precoding import new_aims, stream_row
from noma_des.radio.antennas.rays import arrays_of
from noma_des.scenario import Scenario
from noma_des.scheduling.beams.allocation import (
    THE_REST,
    Beams,
    allocate_beams,
    search_crowd,
    search_larger_sets,
    search_league,
)
from noma_des.scheduling.beams.choice import new_choice
from noma_des.scheduling.domains import Workspace, domain_of
from noma_des.scheduling.search.efficiency import most_efficiency
from noma_des.scheduling.search.screen import MOST_IN_LEAGUE, new_screen


class BeamSearch:
    """All slices of a run share one. `sent` are the grants by beam, and `aims` where the beams point."""

    def __init__(self, scenario: Scenario, workspace: Workspace, grants: Grants, claims: Structs) -> None:
        assert scenario.antennas
        arrays, seats, shape = arrays_of(scenario), scenario.seats, (scenario.cells, scenario.grant_columns)
        self.aims, self.planned_sinr = new_aims(arrays, seats, scenario.cells), np.ones((seats, shape[1]))
        self.sent = grants._replace(sets=np.zeros(shape, GRANT), power=np.zeros(shape))
        self._workspace, self._grants, self._repeats = workspace, grants, np.zeros_like(grants.sets)
        self._screen = new_screen(seats, max(arrays.subbands, arrays.beams))
        sets = self.sent.sets.reshape(*grants.sets.shape, -1)
        self._beams = Beams(
            new_choice(arrays, self.aims.streams, seats),
            self.aims,
            scenario.antennas.beam_owners,
            claims,
            sets,  # until the link has given its repeats
            sets,
            self.planned_sinr.reshape(seats, arrays.subbands, -1),
            priorities=np.zeros(seats),
            own_streams=matrices(arrays.rank, arrays.quads * QUAD),
            searches=np.zeros(3, np.int64),
            lanes=np.zeros(seats, np.int64),
            held=np.zeros(seats, np.int64),
            grants=np.zeros(arrays.beams, GRANT),
            sinr=aligned(arrays.beams, padded(seats) + WIDTH // 2, np.float64),
        )
        self._of_link: Feedback | None = None

    def learn_streams(self, seats: int, relative: Singles, sinr: Floats) -> None:
        """From both parts of the reports."""
        _join_reports(self._beams, self._workspace, seats, relative, sinr)

    def by_subband(self, feedback: Feedback) -> Feedback:
        """The link's, as the scheduler sees it: a subband is reserved only if repeats leave it no room."""
        if feedback is not self._of_link:
            self._of_link, self._feedback = feedback, feedback._replace(repeats=self._repeats)
            self._beams = self._beams._replace(repeats=feedback.repeats.reshape(self._beams.sets.shape))
        _reserve_full_subbands(self._beams, self._repeats)
        return self._feedback

    def search(
        self,
        policy: int,
        workspace: Workspace,
        max_users: int,
        seats: Structs,
        demand: Demand,
        feedback: Feedback,
        grants: Grants,
    ) -> int:
        searches = self._beams.searches
        if max_users > 1 and not searches[2 if max_users > 2 else 0]:
            example = domain_of(workspace, 0, grants.sets), self._screen, 0
            are_needed = (
                max_users == 2,
                max_users == 2 and len(workspace.users) > MOST_IN_LEAGUE,
                max_users > 2,
            )
            for kind, part in enumerate((search_league, search_crowd, search_larger_sets)):
                if are_needed[kind]:
                    searches[kind] = address_of(part, *example)
        return allocate_beams(policy, workspace, self._screen, self._beams, seats, demand, feedback, grants)

    def finish(self, seats: Structs, demand: Demand) -> None:
        """Once the policy has decided, and before the link completes the grants."""
        self.search(THE_REST, self._workspace, 1, seats, demand, self._feedback, self._grants)
        _count_usage(self._beams, seats, self._feedback.sinr, self._grants)

    def aim(self, seats: int) -> None:
        """After that."""
        _aim(self._beams, seats, self._grants)


@kernel
def _join_reports(beams: Beams, workspace: Workspace, seats: int, relative: Singles, sinr: Floats) -> None:
    arrays, own, phy = beams.choice.arrays, beams.own_streams, workspace.phy[0]
    for seat in range(seats):
        on_one = on_best = 1e-9
        for chunk in range(arrays.chunks):
            first = (seat * arrays.chunks + chunk) * arrays.rank
            length = root(load(sinr, seat, chunk * WIDTH))
            best = spread(0)
            for rank in range(arrays.rank):
                scale_row(own, rank, relative, first + rank, arrays.ports, length)
                row, bits = stream_row(arrays, seat, rank, chunk * WIDTH), spread(0)
                for port in range(0, arrays.ports, QUAD):
                    scatter_four(
                        beams.aims.streams, row, port // WIDTH * PAIR + port % WIDTH, own, rank, port
                    )
                for stream in range(rank + 1):
                    bits = bits + most_efficiency(phy, row_power(own, stream, arrays.ports) / (rank + 1))
                on_one, best = on_one + total(bits) * (not rank), larger(bits, best)
            on_best += total(best)
        workspace.users[seat].rank_gain = on_best / on_one


@kernel
def _reserve_full_subbands(beams: Beams, reserved: Structs) -> None:
    for cell in range(len(reserved)):
        for subband, repeats in enumerate(beams.repeats[cell]):
            count = owners = 0
            while count < len(repeats) and repeats[count].reserved:
                count, owners = count + 1, owners + is_first_beam(repeats, count)
            reserved[cell, subband].reserved = False
            if count == len(repeats) or owners >= beams.most_owners:
                reserved[cell, subband] = repeats[0]


@kernel
def _count_usage(beams: Beams, seats: Structs, reported_sinr: Floats, grants: Grants) -> None:
    """And offer the empty subbands to the link, which may add one to a grant."""
    arrays = beams.choice.arrays
    for cell, sets in enumerate(beams.sets):
        used, power = 0, 0.0
        for subband, aimed in enumerate(beams.aims.counts[cell]):
            sent = 0
            for beam in range(aimed):
                sent += sets[subband, beam].count > 0
            used, power = used + (sent > 0), power + sent / max(aimed, 1)
            sets[subband, 0].is_spare = grants.sets[cell, subband].is_spare and not aimed
        grants.usage[cell, 0], grants.usage[cell, 1] = used, power
    for seat in range(len(seats)):
        for subband in range(arrays.subbands):
            if beams.sets[seats[seat].cell, subband, 0].is_spare:
                beams.planned_sinr[seat, subband, 0] = reported_sinr[seat, subband]


@kernel
def _aim(beams: Beams, seats: int, grants: Grants) -> None:
    """Complete the `aims`, and note by subband what was sent without the policy, for the slices' accounts."""
    arrays, aims = beams.choice.arrays, beams.aims
    for seat in range(seats):
        for subband in range(arrays.subbands):
            aims.taken[seat, subband] = 0
    for cell, sets in enumerate(beams.sets):
        for subband, whole in enumerate(grants.sets[cell]):
            first, aims.sent[cell, subband] = sets[subband, 0], 0
            if first.count and not whole.count:
                whole.count, whole.users[0], whole.rates_bps[0] = 1, first.users[0], first.rates_bps[0]
            if first.count and not aims.counts[cell, subband]:  # the link has added it
                aims.counts[cell, subband] = 1
                aims.rows[cell, subband, 0] = stream_row(arrays, first.users[0], 0, subband)
                put(aims.inverse, cell * arrays.subbands + subband, 0, real(1.0))
            for beam in range(aims.counts[cell, subband]):
                grant = sets[subband, beam]
                aims.sent[cell, subband] |= (grant.count > 0) << beam
                for member in range(grant.count):
                    aims.taken[grant.users[member], subband] |= 1 << beam
