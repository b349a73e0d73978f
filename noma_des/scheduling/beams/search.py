"""What a scheduler with an array does before and after its policy decides."""

import numpy as np

from noma_des.compiled.kernel import Floats, Singles, Structs, address_of, inline, kernel
from noma_des.compiled.lanes import WIDTH, aligned, larger, load, padded, root, spread, total
from noma_des.compiled.matrices import row_power, scale_row
from noma_des.core.seats import Demand
from noma_des.link.grants import GRANT, Feedback, Grants
from noma_des.radio.antennas.precoding import NO_BEAM, new_aims
from noma_des.radio.antennas.rays import arrays_of
from noma_des.scenario import Scenario
from noma_des.scheduling.beams.allocation import (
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
        self._beams = Beams(
            new_choice(arrays, self.aims.streams, seats),
            self.aims,
            scenario.antennas.max_beam_owners or arrays.beams,
            claims,
            self.sent.sets,  # until the link has given its repeats
            self.sent.sets,
            self.planned_sinr,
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
            self._beams = self._beams._replace(repeats=feedback.repeats)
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

    def finish(self, seats: Structs) -> None:
        """Once the policy has decided, and before the link completes the grants."""
        _fill_the_rest(self._beams, seats, self._feedback.sinr, self._grants)

    def aim(self) -> None:
        """After that."""
        _aim(self._beams, self._grants)


@kernel
def _join_reports(beams: Beams, workspace: Workspace, seats: int, relative: Singles, sinr: Floats) -> None:
    arrays, known, phy = beams.choice.arrays, beams.aims.streams, workspace.phy[0]
    for seat in range(seats):
        on_one = on_best = 1e-9
        for chunk in range(arrays.chunks):
            first, length = (
                (seat * arrays.chunks + chunk) * arrays.rank,
                root(load(sinr, seat, chunk * WIDTH)),
            )
            best = spread(0)
            for rank in range(arrays.rank):
                scale_row(known, first + rank, relative, first + rank, arrays.ports, length)
                bits = spread(0)
                for row in range(first, first + rank + 1):
                    bits = bits + most_efficiency(phy, row_power(known, row, arrays.ports) / (rank + 1))
                on_one, best = on_one + total(bits) * (not rank), larger(bits, best)
            on_best += total(best)
        workspace.users[seat].rank_gain = on_best / on_one


@kernel
def _reserve_full_subbands(beams: Beams, reserved: Structs) -> None:
    stride = beams.choice.arrays.chunks * WIDTH
    for cell in range(len(reserved)):
        for subband in range(reserved.shape[1]):
            repeats, count, owners = beams.repeats[cell, subband::stride], 0, 0
            while count < len(repeats) and repeats[count].reserved:
                count, owners = count + 1, owners + (_stream_of(repeats, count) == 0)
            reserved[cell, subband].reserved = False
            if count == len(repeats) or owners >= beams.most_owners:
                reserved[cell, subband] = repeats[0]


@inline
def _stream_of(repeats: Structs, beam: int) -> int:
    """Which of its user's streams a repeat's beam is aimed at."""
    earlier = 0
    for other in repeats[:beam]:
        earlier += other.users[0] == repeats[beam].users[0]
    return earlier


@inline
def _first_row(beams: Beams, seat: int, subband: int) -> int:
    arrays = beams.choice.arrays
    return int((seat * arrays.chunks + subband // WIDTH) * arrays.rank)


@kernel
def _fill_the_rest(beams: Beams, seats: Structs, reported_sinr: Floats, grants: Grants) -> None:
    """The subbands without new data: some have repeats, and the link may add an empty one to a grant."""
    arrays, aims, stride = beams.choice.arrays, beams.aims, beams.choice.arrays.chunks * WIDTH
    for cell in range(len(grants.sets)):
        used, power = 0, 0.0
        for subband, whole in enumerate(grants.sets[cell]):
            sets, repeats = beams.sets[cell, subband::stride], beams.repeats[cell, subband::stride]
            if whole.reserved or not whole.count:
                count = 0
                for beam, repeat in enumerate(repeats):
                    sets[beam].count, sets[beam].reserved, aims.rows[cell, beam, subband] = 0, False, NO_BEAM
                    count += repeat.reserved
                for beam, repeat in enumerate(repeats[:count]):
                    sets[beam], stream = repeat, _stream_of(repeats, beam)
                    aims.rows[cell, beam, subband] = _first_row(beams, repeat.users[0], subband) + stream
                    for seat in repeat.users[: repeat.count]:  # a guess will do, to choose the modulation
                        beams.planned_sinr[seat, beam * stride + subband] = (
                            reported_sinr[seat, subband] / count
                        )
                sets[0].is_spare = whole.is_spare and not count
            aimed = sent = 0
            while aimed < arrays.beams and aims.rows[cell, aimed, subband] != NO_BEAM:
                aimed, sent = aimed + 1, sent + (sets[aimed].count > 0)
            used, power = used + (sent > 0), power + sent / max(aimed, 1)
        grants.usage[cell, 0], grants.usage[cell, 1] = used, power
    for seat in range(len(seats)):
        for subband in range(arrays.subbands):
            if beams.sets[seats[seat].cell, subband].is_spare:
                beams.planned_sinr[seat, subband] = reported_sinr[seat, subband]


@kernel
def _aim(beams: Beams, grants: Grants) -> None:
    """Complete the `aims`, and note by subband what was sent without the policy, for the slices' accounts."""
    arrays, aims, stride = beams.choice.arrays, beams.aims, beams.choice.arrays.chunks * WIDTH
    for seat in range(len(aims.is_served)):
        aims.is_served[seat] = False
    for cell, sets in enumerate(beams.sets):
        for subband, whole in enumerate(grants.sets[cell]):
            first = sets[subband]
            if first.count and not whole.count:
                whole.count, whole.users[0], whole.rates_bps[0] = 1, first.users[0], first.rates_bps[0]
                aims.rows[cell, 0, subband] = _first_row(beams, first.users[0], subband)
            for beam in range(arrays.beams):
                grant = sets[beam * stride + subband]
                aims.is_sent[cell * arrays.beams + beam, subband] = grant.count > 0
                for member in range(grant.count):
                    aims.is_served[grant.users[member]] = True
