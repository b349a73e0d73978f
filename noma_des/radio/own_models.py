"""Users' own path loss and fading: finding them, calling them, and checking what they give."""

import functools
import inspect
import math
import numbers
from collections.abc import Iterator
from typing import Any

import numpy as np

from noma_des.compiled.kernel import Floats, Structs
from noma_des.core.blame import Guard, blaming, described, name_of
from noma_des.core.errors import InputError
from noma_des.core.seats import NOBODY
from noma_des.core.streams import stream
from noma_des.radio.channel import fading_purpose, whereabouts
from noma_des.radio.profiles import subband_offsets_hz
from noma_des.scenario import Scenario, plugins
from noma_des.scenario.radio import OwnModel

# A path loss is called once for each of these distances, 0.2% apart, and interpolated between them.
LOSS_POINTS_PER_OCTAVE = 360
MOST_LOSS_DB, MOST_GAIN = 1000.0, 1e9


def with_parameters(settings: OwnModel, key: str, arguments: str) -> functools.partial[Any]:
    """The function that `key` names, with its parameters filled in. The engine passes it two `arguments`."""
    with blaming(key):
        function = plugins.find(settings.model, {})
        if len(plugins.parameters_of(function, 0)) < 2:
            raise InputError(f"{described(function)} must take ({arguments}) before any parameters.")
    return functools.partial(function, **plugins.bind(function, 2, settings.parameters, key, ["model"]))


def path_loss_table(scenario: Scenario, farthest_m: float) -> Floats:
    """The user's own loss in dB; entry n is at min_distance_m * 2 ** (n / LOSS_POINTS_PER_OCTAVE)."""
    if scenario.channel.path_loss is None:
        return np.zeros(0)
    key, cell = "channel.path_loss", scenario.cell
    function = with_parameters(scenario.channel.path_loss, key, "distance_m, carrier_hz")
    points = math.ceil(math.log2(farthest_m / cell.min_distance_m) * LOSS_POINTS_PER_OCTAVE) + 2
    distances_m = (cell.min_distance_m * 2 ** (np.arange(points) / LOSS_POINTS_PER_OCTAVE)).tolist()
    guard = Guard(f"{key}: {name_of(function)!r}", function)
    with guard:
        losses_db = [function(distance_m, cell.carrier_hz) for distance_m in distances_m]
    for distance_m, loss_db in zip(distances_m, losses_db, strict=True):
        number = loss_db[()] if isinstance(loss_db, np.ndarray) else loss_db
        if not (isinstance(number, numbers.Real) and 0 <= float(number) <= MOST_LOSS_DB):
            raise guard.fault(
                f"gave {loss_db!r:.80} at {distance_m:.0f} m. "
                f"Return the loss in dB, a number from 0 to {MOST_LOSS_DB:g}."
            )
    return np.array(losses_db, float)


class FadingLink:
    """What a fading model reads of its user's link. The first two change from TTI to TTI."""

    __slots__ = ("carrier_hz", "offsets_hz", "time_s", "travelled_m")

    def __init__(self, carrier_hz: float, offsets_hz: Floats) -> None:
        self.time_s = self.travelled_m = 0.0
        self.carrier_hz = carrier_hz
        self.offsets_hz = offsets_hz  # from the carrier to each subband's centre


class OwnFading:
    """A generator for each user, which yields its power gains in every TTI."""

    KEY = "channel.fading"

    def __init__(self, scenario: Scenario, settings: OwnModel, tracks: Structs) -> None:
        self._scenario, self._tracks, cell = scenario, tracks, scenario.cell
        self._offsets_hz = subband_offsets_hz(cell.subbands, cell.bandwidth_hz, cell.subbands)
        self._function = with_parameters(settings, self.KEY, "rng, link")
        self._guard = Guard(f"{self.KEY}: {name_of(self._function)!r}", self._function)
        self._users: dict[int, tuple[FadingLink, Iterator[Any]]] = {}
        if not inspect.isgeneratorfunction(self._function):
            raise self._refusal("is no generator")

    def join(self, seats: slice, group: int, first_member: int) -> None:
        scenario = self._scenario
        for member, seat in enumerate(range(seats.start, seats.stop), first_member):
            link = FadingLink(scenario.cell.carrier_hz, self._offsets_hz.copy())
            rng = stream(scenario.seed, scenario.drop, fading_purpose(scenario), group, member)
            self._users[seat] = link, self._function(rng, link)

    def next_gains(self, now_ns: int, seats: Structs) -> Floats:
        """In shape (seat, subband). Idle users' models run too, so that every policy meets one channel."""
        gains, time_s = np.ones((len(seats), len(self._offsets_hz))), now_ns / 1e9
        _, travelled_m = whereabouts(self._tracks[: len(seats)], now_ns)
        for seat in np.flatnonzero(seats["user"] != NOBODY).tolist():
            link, generator = self._users[seat]
            link.time_s, link.travelled_m = time_s, float(travelled_m[seat])
            with self._guard:
                gain = next(generator, "nothing")
            try:
                np.copyto(gains[seat], gain, casting="same_kind")
            except (TypeError, ValueError):
                raise self._refusal(f"gave {gain!r:.80} at {time_s:g} s") from None
        if not (is_valid := (gains >= 0) & (gains <= MOST_GAIN)).all():
            raise self._refusal(f"gave {gains[~is_valid][0]} at {time_s:g} s")
        return gains

    def _refusal(self, problem: str) -> InputError:
        return self._guard.fault(
            f"{problem}. In every TTI, yield the linear power "
            f"gain |h|^2: one number, or one for each of the {len(self._offsets_hz)} subbands."
        )


def own_fading(scenario: Scenario, tracks: Structs) -> OwnFading | None:
    model = scenario.channel.fading
    return None if isinstance(model, str) else OwnFading(scenario, model, tracks)
