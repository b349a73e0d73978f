"""A Simulation behind Gymnasium's interface, and what an agent sees and earns by default."""

import warnings
from collections.abc import Callable, Sequence
from numbers import Real
from typing import Any

import gymnasium
import numpy as np
from numpy.typing import ArrayLike, NDArray

from noma_des.core.errors import InputError, SettingWarning
from noma_des.scenario import Scenario, ScenarioSource, load_scenario
from noma_des.scheduling.views import Tti
from noma_des.simulation.arguments import UserProcess
from noma_des.simulation.simulation import Simulation, UplinkSteps

Observation = NDArray[np.float32]
# Studies count their drops from 0, so a model is never judged on a drop that it was trained on.
TRAINING_DROPS = 2**31, 2**32


class NomaSchedulerEnv(gymnasium.Env[Observation, ArrayLike]):
    """An episode is one run of the scenario, on a new drop. An action is a priority for each user.

    The built-in search gives each subband to the set with the highest sum of priority times rate.

    Args:
        scenario: one cell, whose users stay for the whole run.
        observation: `observation(tti)` turns a `Tti` into an array of a fixed shape.
        reward: `reward(tti, delivered_bps)` gets the `Tti` that the action answered, and each user's mean
            rate over the step. By default it is the mean logarithm of the users' average rates.
        direction: "down" or "up". The scenario's policy decides the other, if there is an uplink.
        ttis_per_step: how many TTIs an action holds for.
        processes: SimPy processes, as `simulate` takes them.
        render_mode: None, since there is nothing to show.

    Attributes:
        simulation: the present episode. Once that is over, its `result()` is the episode's `Run`.
    """

    simulation: Simulation
    _tti: Tti
    _direction = "down"  # also of a copy that an earlier version pickled

    def __init__(
        self,
        scenario: ScenarioSource = None,
        *,
        observation: Callable[[Tti], ArrayLike] | None = None,
        reward: Callable[[Tti, NDArray[np.float64]], float] | None = None,
        direction: str = "down",
        ttis_per_step: int = 1,
        processes: Sequence[UserProcess] = (),
        render_mode: None = None,
    ) -> None:
        if render_mode is not None:  # libraries try a mode, and go on without it after a TypeError
            raise TypeError(f"render_mode: got {render_mode!r}, but there is nothing to show. Leave it out.")
        self._scenario = load_scenario(scenario)
        _check(self._scenario, direction, ttis_per_step, observation=observation, reward=reward)
        self._observe, self._reward = observation or features, reward or self._utility
        self._ttis_per_step, self._processes, self._direction = ttis_per_step, processes, direction
        self._begin(self._scenario.drop)
        _warn_if_idle(self.simulation, direction)
        highest = float(np.finfo(np.float32).max) if observation else LARGEST_FEATURE
        shape = np.shape(self._observe(self._tti))
        self.observation_space = gymnasium.spaces.Box(-highest if observation else 0.0, highest, shape)
        self.action_space = gymnasium.spaces.Box(0.0, 1.0, (self._scenario.user_count,))

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        """Start an episode on a random drop, or on `options["drop"]`. `info["drop"]` says which."""
        super().reset(seed=seed)
        if unknown := set(options or ()) - {"drop"}:
            key = unknown.pop()
            raise InputError(f"reset: options: unknown key {key!r}. The only one is 'drop'.")
        drop = options["drop"] if options else int(self.np_random.integers(*TRAINING_DROPS))
        self._begin(drop)
        return self._observation(), {"drop": drop}

    def step(self, action: ArrayLike) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        """Play `ttis_per_step` TTIs. The run's end truncates the episode, and repeats an observation."""
        simulation, steered, answered = self.simulation, self._steered, self._tti
        delivered_bps, self._ttis_played = steered.step(priorities=action), 1
        while self._ttis_played < self._ttis_per_step and not simulation.done:
            self._ttis_played += 1
            delivered_bps += (steered.step(priorities=action) - delivered_bps) / self._ttis_played
        self._priorities += [np.array(action, float)] * self._ttis_played
        reward = self._reward(answered, delivered_bps)
        if not isinstance(reward, float | Real) or not abs(reward) < np.inf:
            raise InputError(f"reward: returned {reward!r} in TTI {answered.number}. Return a finite number.")
        if not simulation.done:
            self._tti = steered.observe()
        return self._observation(), float(reward), False, simulation.done, {"delivered_bps": delivered_bps}

    def render(self) -> None:
        """There is nothing to show."""

    def as_policy(self, act: Callable[[Observation], ArrayLike]) -> type:
        """A policy for `simulate` and `compare`, which asks `act(observation)` for each action.

        It observes, and holds an action, just as this environment does. An agent of the uplink is given as
        `uplink.policy`.
        """
        if self._scenario.slices:
            raise InputError(
                "as_policy: the agent has seen the whole cell, but a policy is asked for each slice, about "
                "its users alone. Evaluate the agent by stepping this environment."
            )
        observe, ttis_per_step = self._observe, self._ttis_per_step

        class Agent:
            # Under an orthogonal policy, so were the steps that it learnt from.
            _is_without_noma = self._tti.max_users_per_subband == 1

            def allocate(self, tti: Tti) -> ArrayLike:
                if tti.number % ttis_per_step == 0:
                    self.priorities = act(np.array(observe(tti), np.float32))
                return self.priorities

        return Agent

    def __getstate__(self) -> dict[str, Any]:
        """A simulation's generators cannot be copied, so a copy plays the episode again up to here."""
        if len(self._priorities) != self.simulation.stations.tti:
            raise InputError(
                "cannot copy an environment whose simulation was stepped directly. Reset it first."
            )
        return vars(self) | {"simulation": (self.simulation.scenario.drop, self._averages_bps())}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        drop, averages_bps = state["simulation"]
        self._begin(drop)
        rng = self._tti.rng
        self._tti, self._priorities = state["_tti"], list(state["_priorities"])
        rng.bit_generator.state = self._tti.rng.bit_generator.state
        for priorities in self._priorities:
            self._steered.step(priorities=priorities)
        if self._averages_bps() != averages_bps:
            raise InputError(
                "cannot copy the environment, since its episode went another way when played again. Let your "
                "models and processes keep no state between runs, and draw only from their own rng."
            )

    @property
    def _steered(self) -> Simulation | UplinkSteps:
        return self.simulation.uplink if self._direction == "up" else self.simulation

    def _averages_bps(self) -> list[float]:
        return [rate for each in self.simulation._directions for rate in each.scheduler.users["average_bps"]]

    def _begin(self, drop: int) -> None:
        self.simulation = Simulation(load_scenario(self._scenario, {"drop": drop}), processes=self._processes)
        self._tti, self._priorities = self._steered.observe(), list[NDArray[np.float64]]()  # by TTI played

    def _observation(self) -> Observation:
        seen, shape = np.array(self._observe(self._tti), np.float32), self.observation_space.shape
        if seen.shape != shape or (self._observe is not features and not np.isfinite(seen).all()):
            raise InputError(
                f"observation: returned {seen} in TTI {self._tti.number}. Return finite numbers, always in "
                f"shape {shape}. Note that delay_budget_s is infinite for users who have none."
            )
        return seen

    def _utility(self, tti: Tti, delivered_bps: NDArray[np.float64]) -> float:
        kept = (1 - 1 / self._scenario.scheduler.window_ttis) ** self._ttis_played
        return pf_utility(kept * tti.users.average_bps + (1 - kept) * delivered_bps)


def _warn_if_idle(simulation: Simulation, direction: str) -> None:
    seen = simulation._directions[direction == "up"].scheduler.scenario
    if all(flow.is_reply for flow in seen.present_flows):
        other = "down" if direction == "up" else "up"
        warnings.warn(
            f"{simulation.scenario.origin}: all traffic goes {other}, so the agent decides only replies, if "
            f'there are any. To steer the traffic, give direction="{other}".',
            SettingWarning,
            stacklevel=3,
        )


def _check(scenario: Scenario, direction: Any, ttis_per_step: Any, **functions: Any) -> None:
    if not isinstance(direction, str) or direction not in ("down", "up"):
        raise InputError(f'direction: got {direction!r}. Give "down" or "up".')
    if scenario.cells > 1 or any(group.arrivals for group in scenario.users):
        raise InputError(
            f"{scenario.origin}: the environment needs one cell whose users stay, since its spaces have "
            "fixed shapes. For a network or for users who arrive, step a noma_des.Simulation."
        )
    if not isinstance(ttis_per_step, int | np.integer) or ttis_per_step < 1:
        raise InputError(f"ttis_per_step: got {ttis_per_step!r}. Give a whole number of at least 1.")
    for name, function in functions.items():
        if function is not None and not callable(function):
            raise InputError(f"{name}: got {function!r}. Give a function, or leave it out.")


LARGEST_FEATURE = 32.0
LONGEST_QUEUE_BYTES = 1e6  # what a full buffer counts as
SMALL_RATE_BPS = 1e3  # keeps the logarithm of a user without a rate finite


def features(tti: Tti) -> NDArray[np.float32]:
    """A row for each user, as docs/stepping.md describes it. Logarithms keep the columns on one scale."""
    users: Any = tti.users  # each field is an array
    even_share_hz = users.subband_hz[0] * len(tti.free) / len(tti.has_data)
    columns = np.array(
        [
            users.mean_snr,
            users.average_bps / even_share_hz,
            users.queued_bytes > 0,
            np.minimum(users.queued_bytes, LONGEST_QUEUE_BYTES) / 1e3,
            users.head_of_line_delay_s * 1e3,
        ],
        np.float32,
    )
    return np.minimum(np.log2(1 + columns.T, order="C"), LARGEST_FEATURE)


def pf_utility(average_bps: NDArray[np.float64]) -> float:
    """What proportional fairness maximises: the mean logarithm of the average rates, here in Mbit/s."""
    return float(np.log((average_bps + SMALL_RATE_BPS) / 1e6).sum()) / len(average_bps)
