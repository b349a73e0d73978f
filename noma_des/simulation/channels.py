"""The channel that a scenario calls for, and a network's processes: its slow gains, and handover.

A handover follows event A3 of TS 38.331: a neighbour stays better than the serving cell by the hysteresis.
"""

import gc
from typing import TYPE_CHECKING

import numpy as np
from simpy.events import URGENT, Process

from noma_des.assembly.plan import Plan
from noma_des.compiled.kernel import Structs
from noma_des.core.clock import NS_PER_S, to_ns
from noma_des.core.environment import Environment, Steps
from noma_des.core.seats import HANDOVER, NOBODY
from noma_des.eventlog.recorders import Recorder
from noma_des.radio.channel import Channel
from noma_des.radio.network import Network, NetworkChannel
from noma_des.radio.one_cell import CellChannel
from noma_des.radio.replayed import ReplayedChannel
from noma_des.radio.traced import TracedChannel
from noma_des.radio.uplink import CellUplink, NetworkUplink, UplinkChannel
from noma_des.scenario import Scenario
from noma_des.scenario.antennas import bytes_a_seat
from noma_des.simulation.population import Population

if TYPE_CHECKING:
    from noma_des.radio.antennas.channel import ArrayChannel

RENEWAL_PERIOD_NS = 20_000_000
LARGE_BYTES = 10_000_000


def channel_of(
    env: Environment, plan: Plan, tracks: Structs, population: Population, recorder: Recorder
) -> Channel:
    """The channel reads the users' `tracks`, and sets their cells in the population's seats."""
    scenario = plan.scenario
    if scenario.network is None:
        return _of_one_cell(env, plan, scenario, tracks)
    kind = _array_channel if scenario.antennas else NetworkChannel
    channel = kind(scenario, tracks, population.all_seats)
    if not scenario.network.frozen_gains:
        Process(env, _renew_slow_gains(env, channel))
    Process(env, Handovers(env, scenario, population, channel, recorder).measure())
    return channel


def _array_channel(scenario: Scenario, tracks: Structs, seats: Structs) -> "ArrayChannel":
    from noma_des.radio.antennas.channel import ArrayChannel  # which no other run waits for

    if len(seats) * bytes_a_seat(scenario) > LARGE_BYTES:
        # An earlier run's channel may still be held by its processes, users' own among them. Each is in a
        # cycle with the event that it waits for, and the collector counts objects, not their bytes.
        gc.collect()
    return ArrayChannel(scenario, tracks, seats)


def uplink_channel_of(env: Environment, plan: Plan, tracks: Structs, downlink: Channel) -> UplinkChannel:
    assert plan.uplink
    scenario = plan.uplink.scenario
    if scenario.antennas:
        from noma_des.radio.antennas.channel import ArrayChannel, ArrayUplink

        assert isinstance(downlink, ArrayChannel)
        return ArrayUplink(scenario, downlink)
    if isinstance(downlink, NetworkChannel):
        return NetworkUplink(scenario, downlink.powers)
    alone = scenario.model_copy(
        update={"channel": scenario.channel.model_copy(update={"neighbour_load": 0.0})}
    )
    return CellUplink(scenario, _of_one_cell(env, plan, alone, tracks))


def _of_one_cell(env: Environment, plan: Plan, scenario: Scenario, tracks: Structs) -> Channel:
    if scenario.channel.replay is not None:
        return ReplayedChannel(scenario)
    traces = {
        index: trace.function(trace.recording, group.link_origin_ns, **trace.parameters)._replace(
            starts_on_joining=group.mobility.recording is not None
        )
        for index, group in enumerate(plan.groups)
        if (trace := group.channel_trace)
    }
    return (
        TracedChannel(scenario, tracks, traces, lambda: env.now_ns)
        if traces
        else CellChannel(scenario, tracks)
    )


def _renew_slow_gains(env: Environment, channel: Network) -> Steps:
    while True:
        yield env.after_ns(RENEWAL_PERIOD_NS, None, URGENT)  # before any measurement at that instant
        channel.renew(env.now_ns)


FILTER_PERIOD_S = 0.2  # for which the filter coefficient is defined
PING_PONG_NS = NS_PER_S


class Handovers:
    """A process that measures every user's cells, and one for each handover under way."""

    def __init__(
        self,
        env: Environment,
        scenario: Scenario,
        population: Population,
        channel: Network,
        recorder: Recorder,
    ) -> None:
        self._env, self._population, self._channel, self._recorder = env, population, channel, recorder
        self._settings = scenario.handover
        self._filtered_db = np.zeros((scenario.seats, scenario.cells))
        self._samples_ahead = np.zeros((scenario.seats, scenario.cells), np.int64)  # in a row
        self._users = np.full(scenario.seats, NOBODY)  # by seat: whose those two rows are
        self._under_way: set[int] = set()  # of users
        self._latest: dict[int, tuple[int, int]] = {}  # by user: the cell that it left, and when

    def measure(self) -> Steps:
        settings, period_ns = self._settings, to_ns(self._settings.measurement_period_s)
        kept = (1 - 2 ** (-settings.filter_coefficient / 4)) ** (period_ns / NS_PER_S / FILTER_PERIOD_S)
        samples_to_trigger = 1 - (-to_ns(settings.time_to_trigger_s) // period_ns)
        while True:
            seats = self._population.seats
            rows, users = np.s_[: len(seats)], seats["user"]
            filtered_db, samples_ahead = self._filtered_db[rows], self._samples_ahead[rows]
            gain_db, is_new = self._channel.coupling.gain_db[rows], users != self._users[rows]
            filtered_db += (1 - kept) * (gain_db - filtered_db)
            filtered_db[is_new], samples_ahead[is_new], self._users[rows] = gain_db[is_new], 0, users

            serving_db = np.take_along_axis(filtered_db, seats["cell"][:, None], axis=1)
            samples_ahead += 1
            samples_ahead *= filtered_db > serving_db + settings.hysteresis_db
            is_triggered = samples_ahead >= samples_to_trigger
            for seat in np.flatnonzero(is_triggered.any(axis=1) & (users != NOBODY)).tolist():
                if (user := int(users[seat])) not in self._under_way:
                    self._under_way.add(user)
                    target = int(np.where(is_triggered[seat], filtered_db[seat], -np.inf).argmax())
                    Process(self._env, self._hand_over(seat, user, target))
            yield self._env.after_ns(period_ns)

    def _hand_over(self, seat: int, user: int, target: int) -> Steps:
        """Queues, averages and unfinished blocks are kept by seat, so they follow the user."""
        env, seats = self._env, self._population.all_seats
        yield env.after_ns(to_ns(self._settings.preparation_s))
        if seats["user"][seat] == user:
            source, end_ns = int(seats["cell"][seat]), env.now_ns + to_ns(self._settings.interruption_s)
            previous, left_ns = self._latest.get(user, (None, 0))
            self._recorder.emit(
                "handover",
                user=user,
                time_ns=env.now_ns,
                end_ns=end_ns,
                from_cell=source,
                to_cell=target,
                ping_pong=previous == target and env.now_ns - left_ns <= PING_PONG_NS,
            )
            self._latest[user], self._samples_ahead[seat] = (source, env.now_ns), 0
            self._channel.attach(np.array([seat]), np.array([target]))
            seats["barred"][seat] |= HANDOVER
            yield env.after_ns(end_ns - env.now_ns)
        if seats["user"][seat] == user:
            seats["barred"][seat] ^= HANDOVER
        self._under_way.remove(user)
