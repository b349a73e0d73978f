"""A network's drop at time 0, without running it."""

import numpy as np
import pandas as pd

from noma_des.assembly.plan import plan
from noma_des.core.blame import blaming
from noma_des.core.environment import Environment
from noma_des.core.errors import InputError
from noma_des.eventlog.recorders import Recorder
from noma_des.radio.network import Network
from noma_des.scenario import ScenarioSource, load_scenario
from noma_des.simulation.motion import Motion
from noma_des.simulation.placement import Placement
from noma_des.simulation.population import Population


def geometry(scenario: ScenarioSource) -> pd.DataFrame:
    """A row for each user of a network at time 0, without fast fading. Those who arrive later have none.

    The columns are its `cell`, the `coupling_gain_db` to that cell, the `sinr_db` and `sir_db` when every
    cell sends at full power, the `snr_db` when no other does, `x_m`, `y_m`, `height_m` and `indoors`.
    With `[antennas]` they are those of one port, without the gain of any beam.
    """
    loaded = load_scenario(scenario)
    the_plan, env = plan(loaded), Environment()
    with blaming(loaded.origin):
        if loaded.network is None:
            raise InputError(
                'has no network. Add one, as with preset = "3gpp-uma". For one cell, see run.positions.'
            )
        population, motion = Population(env, loaded, Recorder()), Motion(env, the_plan)
        channel = Network(loaded, motion.tracks, population.all_seats)
        population.seat_those_who_stay(loaded, [Placement(loaded, motion, channel)])
    seats, cells = np.arange(loaded.user_count), population.seats["cell"]
    (signal, interference), places = channel.mean_powers(seats), channel.places(seats)
    with np.errstate(divide="ignore"):  # a lone cell has no interference
        columns = {
            "cell": cells,
            "coupling_gain_db": channel.coupling.gain_db[seats, cells],
            "sinr_db": 10 * np.log10(places["mean_snr"]),
            "sir_db": 10 * np.log10(signal / interference),
            "snr_db": 10 * np.log10(signal),
        }
    columns |= {key: places[key] for key in ("x_m", "y_m")}
    columns |= {key: channel.coupling.surroundings[key][seats] for key in ("height_m", "indoors")}
    return pd.DataFrame(columns).rename_axis("user")
