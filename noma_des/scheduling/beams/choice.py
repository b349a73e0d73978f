"""Choosing a subband's beams: add the stream that raises the policy's score most, until none does.

This is a heuristic. It reckons with regularised zero-forcing at equal power: of n streams S, with
A = G[S, S] + alpha I for their Gram matrix G, stream i has the SINR (1 / inv(A)[i, i] - alpha) / n.
Lanes run over streams, and stream r of the user in lane u has the number r x users + u.
"""

import math
from typing import NamedTuple

import numpy as np

from noma_des.compiled.kernel import Floats, Integers, Singles, Struct, inline
from noma_des.compiled.lanes import (
    WIDTH,
    Lanes,
    aligned,
    first_lane,
    lane_numbers,
    larger,
    largest,
    load,
    one,
    padded,
    prefetch,
    smaller,
    spread,
    store,
    total,
    where,
)
from noma_des.compiled.matrices import (
    PAIR,
    TINY,
    Complex,
    add_products,
    conjugate,
    get,
    get_rows,
    matrices,
    mmse_sinr,
    plus,
    plus_conjugate,
    power,
    put,
    put_rows,
    real,
    row_power,
    scaled,
    set_diagonal,
    whiten,
)
from noma_des.compiled.quads import QUAD, totals
from noma_des.core.seats import NOBODY
from noma_des.radio.antennas.precoding import stream_row
from noma_des.radio.antennas.rays import Arrays
from noma_des.radio.channel import within_range
from noma_des.scheduling.search.efficiency import most_efficiency

# The rows of `Choice.streams`. The first five are by user, and TAKEN counts its streams in S. The others are
# by stream: SCHUR is 1 / inv(A)[c, c] were c added, and B = inv(A) G[S, :] has all the last rows.
PRIORITY, WEIGHT, BOOST, IS_OPEN, TAKEN, IS_MEMBER, SCHUR, B = range(8)
# Those of `Choice.members`, by beam, beside PRIORITY and BOOST. DIAGONAL is that of inv(A), and LENGTH that
# of a beam before it is scaled. The last two have two rows each, for -G[c, S] and -b.
DIAGONAL, BITS, LENGTH, TO_MEMBERS, FROM_MEMBERS = 3, 4, 5, 6, 8
LEAST_WEIGHT, NO_GAIN = 1e-15, np.float32(-3e38)


class Choice(NamedTuple):
    """That of one subband of one cell."""

    arrays: Arrays
    known: Singles  # the `streams` of `Aims`
    users: Integers  # one number: how many have lanes
    seats: Integers  # by lane
    rows: Integers  # by stream: its row of `known`
    chosen: Integers  # by beam: its stream,
    owners: Integers  # and that one's user
    streams: Singles
    members: Singles
    inverse: Singles  # inv(A): (1, beam), by beam
    gram: Singles  # G[S, :]: (beam x real or imaginary, stream)
    heard: Singles  # room to work in
    covariance: Singles


def new_choice(arrays: Arrays, known: Singles, seats: int) -> Choice:
    streams = padded(seats * arrays.rank + WIDTH) | WIDTH
    return Choice(
        arrays,
        known,
        users=np.zeros(1, np.int64),
        seats=np.zeros(seats, np.int64),
        rows=np.zeros(streams, np.int64),
        chosen=np.zeros(arrays.beams, np.int64),
        owners=np.zeros(arrays.beams, np.int64),
        streams=aligned(B + 2 * arrays.beams, streams),
        members=aligned(FROM_MEMBERS + 2, WIDTH),
        inverse=matrices(1, arrays.beams),
        gram=aligned(2 * arrays.beams, streams),
        heard=matrices(arrays.rank, arrays.beams),
        covariance=matrices(arrays.rank, arrays.rank),
    )


@inline
def begin_subband(choice: Choice, subband: int) -> None:
    """With no stream chosen, and no user open."""
    arrays, state, users = choice.arrays, choice.streams, choice.users[0]
    for column in range(0, users * arrays.rank, WIDTH):
        for row in range(SCHUR + 1):
            store(state, row, column, spread(row == SCHUR))
    for rank in range(arrays.rank):
        for lane in range(users):
            row = choice.rows[rank * users + lane] = stream_row(arrays, choice.seats[lane], rank, subband)
            length = total(row_power(choice.known, row, arrays.port_sets))
            state[SCHUR, rank * users + lane] = length + arrays.regularisation
            for column in range(0, arrays.port_sets * PAIR, WIDTH):
                prefetch(choice.known, row + (subband + 1 < arrays.subbands), column)


@inline
def _gram_row(choice: Choice, beam: int, stream: int) -> None:
    rows, streams = choice.rows, choice.users[0] * choice.arrays.rank
    for first in range(0, streams, QUAD):
        a, b = _two_products(choice, rows[stream], rows[first], rows[first + 1])
        c, d = _two_products(choice, rows[stream], rows[first + 2], rows[first + 3])
        put_rows(
            choice.gram, 2 * beam, first, (totals(a[0], b[0], c[0], d[0]), totals(a[1], b[1], c[1], d[1]))
        )


@inline
def _two_products(choice: Choice, own: int, first: int, second: int) -> tuple[Complex, Complex]:
    this = other = real(0.0)
    for entry in range(choice.arrays.port_sets):
        h = get(choice.known, own, entry)
        this = plus_conjugate(this, h, get(choice.known, first, entry))
        other = plus_conjugate(other, h, get(choice.known, second, entry))
    return this, other


@inline
def add_stream(choice: Choice, beams: int, lane: int) -> None:
    """A user's next stream c, as the beam after the first `beams`. With b = B[:, c] and t = SCHUR[c]:

    new = (G[c, :] - G[c, S] B) / t,   B -= b new,   SCHUR -= |new|^2 t,   inv(A) += e e^H / t

    where e = (-b, 1).
    """
    state, members, alpha = choice.streams, choice.members, choice.arrays.regularisation
    stream = int(state[TAKEN, lane]) * choice.users[0] + lane
    streams, new, pivot = choice.users[0] * choice.arrays.rank, B + 2 * beams, state[SCHUR, stream]
    _gram_row(choice, beams, stream)
    for part in range(2):
        for beam in range(beams):
            members[TO_MEMBERS + part, beam] = -choice.gram[2 * beams + part, choice.chosen[beam]]
            members[FROM_MEMBERS + part, beam] = -state[B + 2 * beam + part, stream]
    for column in range(0, streams, WIDTH):
        row = get_rows(choice.gram, 2 * beams, column)
        for beam in range(beams):
            factor = one(members, TO_MEMBERS, beam), one(members, TO_MEMBERS + 1, beam)
            row = plus(row, factor, get_rows(state, B + 2 * beam, column))
        row = scaled(row, 1 / pivot)
        for beam in range(beams):
            factor = one(members, FROM_MEMBERS, beam), one(members, FROM_MEMBERS + 1, beam)
            put_rows(state, B + 2 * beam, column, plus(get_rows(state, B + 2 * beam, column), factor, row))
        put_rows(state, new, column, row)
        store(state, SCHUR, column, larger(load(state, SCHUR, column) - power(row) * pivot, alpha))
    b, is_new = get_rows(members, FROM_MEMBERS, 0), lane_numbers(0) == beams
    is_old = beams > lane_numbers(0)
    e = where(is_old, b[0], is_new), where(is_old, b[1], 0)
    last = scaled(e, 1 / pivot)
    for beam in range(beams):
        factor = one(members, FROM_MEMBERS, beam), one(members, FROM_MEMBERS + 1, beam)
        put(choice.inverse, 0, beam, plus_conjugate(get(choice.inverse, 0, beam), factor, last))
    put(choice.inverse, 0, beams, conjugate(last))
    store(members, DIAGONAL, 0, where(is_old, load(members, DIAGONAL, 0), 0) + power(e) * (1 / pivot))
    members[PRIORITY, beams], members[BOOST, beams] = state[PRIORITY, lane], state[BOOST, lane]
    state[TAKEN, lane], state[IS_MEMBER, stream] = state[TAKEN, lane] + 1, 1
    choice.chosen[beams], choice.owners[beams] = stream, lane


@inline
def reckon_members(choice: Choice, phy: Struct, beams: int) -> None:
    """Fill in the BITS that each beam is expected to carry."""
    members = choice.members
    alone = 1 / (load(members, DIAGONAL, 0) + TINY) - choice.arrays.regularisation
    store(members, BITS, 0, most_efficiency(phy, larger(alone * load(members, BOOST, 0) / beams, 0)))


@inline
def best_owner(choice: Choice, phy: Struct, beams: int, weight: float) -> int:
    """The open user whose next stream raises sum(c rate) x sum(w) most, or NOBODY. `weight` is sum(w) so far.

    It adds up changes, so that float32 loses no small priority beside a large one.
    """
    state, members, alpha = choice.streams, choice.members, choice.arrays.regularisation
    share, users = np.float32(1 / (beams + 1)), choice.users[0]
    metric = total(where(lane_numbers(0) >= beams, 0, load(members, PRIORITY, 0) * load(members, BITS, 0)))
    best, highest = NOBODY, np.float32(0) if beams else NO_GAIN  # the first is taken even at a loss
    for column in range(0, users, WIDTH):
        taken = load(state, TAKEN, column)
        schur = _of_next_stream(state, SCHUR, column, users, choice.arrays.rank, taken)[0]
        sinr = (schur - alpha) * load(state, BOOST, column) * share
        bits = smaller(most_efficiency(phy, sinr), sinr * (1 / math.log(2)))  # which is tighter near 0
        change = load(state, PRIORITY, column) * bits
        for beam in range(beams):
            b = _of_next_stream(state, B + 2 * beam, column, users, choice.arrays.rank, taken)
            inverse = schur / (one(members, DIAGONAL, beam) * schur + power(b))
            left = most_efficiency(phy, larger(inverse - alpha, 0) * (one(members, BOOST, beam) * share))
            change = change + one(members, PRIORITY, beam) * (left - one(members, BITS, beam))
        own = where(taken, 0, load(state, WEIGHT, column))
        gain = change * larger(own + weight, LEAST_WEIGHT) + own * metric
        gain = where(load(state, IS_OPEN, column) * (bits > 0), larger(gain, NO_GAIN), NO_GAIN)
        top = largest(gain)
        if top > highest:
            best, highest = column + first_lane(gain == top), top
    return best


@inline
def _of_next_stream(state: Singles, row: int, column: int, users: int, rank: int, taken: Lanes) -> Complex:
    a, b = get_rows(state, row, column)
    for later in range(1, rank):
        c, d = get_rows(state, row, later * users + column)
        a, b = where(taken == later, c, a), where(taken == later, d, b)
    return a, b


@inline
def expect_sinr(choice: Choice, beams: int, sinr: Floats) -> None:
    """Of every user on every beam, (beam, lane), behind its combiner and if its streams were its channel.

    Stream c hears beam j with the amplitude conj(B[j, c]), times the factor that gives the beam its power.
    """
    arrays, state, members, users = choice.arrays, choice.streams, choice.members, choice.users[0]
    for beam in range(beams):
        # The beam's power is sum(B[j, S] inv(A)[S, j]), and off the diagonal inv(A) = -B[:, S] / alpha.
        stream, leaked = choice.chosen[beam], spread(0)
        for column in range(0, users * arrays.rank, WIDTH):
            is_other = where(lane_numbers(column) == stream, 0, load(state, IS_MEMBER, column))
            leaked = leaked + where(is_other, power(get_rows(state, B + 2 * beam, column)), 0)
        own = members[DIAGONAL, beam] * state[B + 2 * beam, stream]
        members[LENGTH, beam] = math.sqrt(max(own - total(leaked) / arrays.regularisation, 1e-6 * own, TINY))
    for column in range(0, users, WIDTH):
        for rank in range(arrays.rank):
            for beam in range(beams):
                heard = conjugate(get_rows(state, B + 2 * beam, rank * users + column))
                put(choice.heard, rank, beam, scaled(heard, 1 / (members[LENGTH, beam] * math.sqrt(beams))))
        set_diagonal(choice.covariance, arrays.rank, spread(1))
        add_products(choice.covariance, arrays.rank, choice.heard, 0, beams)
        whiten(choice.covariance, arrays.rank, choice.heard, beams)
        for beam in range(beams):
            store(sinr, beam, column, within_range(mmse_sinr(choice.heard, arrays.rank, beam)))
