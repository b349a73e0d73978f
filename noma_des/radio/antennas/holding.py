"""When a link's H is worked out: only if it is wanted, and once for as many TTIs as it changes little in."""

from noma_des.compiled.kernel import Flags, inline, kernel
from noma_des.compiled.lanes import WIDTH
from noma_des.compiled.matrices import PAIR, scatter_four
from noma_des.compiled.quads import QUAD
from noma_des.radio.antennas.responses import (
    HELD,
    OF_SOUNDED,
    OF_TRACED,
    SOUNDED,
    Responses,
    add_up_clusters,
    add_up_subbands,
    held_row,
    trace,
)
from noma_des.radio.channel import whereabouts

HELD_WAVELENGTHS, INTERFERERS_HELD_NS = 1 / 16, 40_000_000


@kernel
def refresh(model: Responses, tti: int, wanted: Flags, links: int, is_report: bool) -> None:
    """Bring up to date, for the `wanted` seats, what is `held` of their first `links`, or else is `sounded`.

    Where one evaluation is due for both, it serves both.
    """
    arrays, rows = model.arrays, model.arrays.chunks * model.arrays.receive
    for seat in range(len(wanted)):
        if not wanted[seat]:
            continue
        sounded, traced = model.stamps[seat, OF_SOUNDED], model.stamps[seat, OF_TRACED]
        for number in range(links):
            cell, held = model.cells[seat, number], model.stamps[seat, number]
            middle = _middle(model, seat, number, tti)
            link, due = model.links[seat, cell // arrays.sectors], sounded if is_report else held
            instant = tti if is_report else middle
            place_m = whereabouts(model.tracks[seat], instant * model.tti_ns)[0]
            if due.cell == cell and due.changes == model.redraws[seat] and due.place_m == place_m:
                continue
            at = len(model.stamps) if number else seat
            if number or traced.cell != cell or traced.changes != model.renewals[seat]:
                trace(model, link, cell % arrays.sectors, at)
            if not number:
                traced.cell, traced.changes = cell, model.renewals[seat]
            add_up_clusters(model, link, at, place_m, seat, number)
            if is_report or (not number and instant > tti and instant % model.period_ttis == 0):
                sounded.cell, sounded.changes, sounded.place_m = cell, model.redraws[seat], place_m
                add_up_subbands(model, link, SOUNDED, model.sounded, seat * rows)
            if instant == middle:
                held.cell, held.changes, held.place_m = cell, model.redraws[seat], place_m
                add_up_subbands(model, link, HELD, model.h, 0)
                _lay_by_subband(model, seat, number)


@inline
def _lay_by_subband(model: Responses, seat: int, link: int) -> None:
    """From `model.h` into `model.held`, where a receiver can take one subband by itself."""
    arrays = model.arrays
    for row in range(arrays.chunks * arrays.receive):
        chunk, antenna = divmod(row, arrays.receive)
        first, start = held_row(arrays, seat, chunk * WIDTH), link * arrays.quads * PAIR + antenna * QUAD
        for quad in range(arrays.quads):
            scatter_four(model.held, first, start + quad * PAIR, model.h, row, quad * QUAD)


@inline
def _middle(model: Responses, seat: int, link: int, tti: int) -> int:
    """Of the TTIs through which this link is held. In a serving link's, its user moves very little."""
    ttis = INTERFERERS_HELD_NS // model.tti_ns
    if not link:
        wavelengths = abs(model.tracks[seat].velocity_m_per_s) * model.turns_per_m * model.tti_ns / 1e9
        ttis = int(min(model.period_ttis, HELD_WAVELENGTHS / wavelengths))
    ttis = max(ttis, 1)
    return (tti + ttis // 2) // ttis * ttis
