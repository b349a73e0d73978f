"""The scheduler of every cell: what it keeps of each user, and the policy that decides for it."""

import copy
from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any

import numpy as np

from noma_des.compiled.kernel import Floats, Structs, address_of
from noma_des.core.seats import CLAIM, Demand
from noma_des.eventlog import USAGE
from noma_des.eventlog.recorders import Recorder
from noma_des.link.grants import GRANT, Feedback, Grants
from noma_des.link.rates import phy_of
from noma_des.scenario import Scenario
from noma_des.scheduling.allocation import (
    GIVEN_PRIORITIES,
    allocate_domains,
    hand_out_fixed_rates,
    hand_out_in_crowd,
    hand_out_larger_sets,
    share_repeats,
)
from noma_des.scheduling.domains import domain_of, new_rules, new_workspace, update_averages
from noma_des.scheduling.search.screen import MOST_IN_LEAGUE, new_screen
from noma_des.scheduling.uplink.allocation import allocate_uplink, new_searches

if TYPE_CHECKING:
    from noma_des.scheduling.beams.search import BeamSearch


class Allocator(ABC):
    """A policy at work in one run. It finds the present TTI in its scheduler's `inputs`."""

    def prepare(self) -> None:  # noqa: B027 - few have anything to prepare
        """Before each TTI, even one that is then decided in the policy's place."""

    @abstractmethod
    def allocate(self) -> None:
        """Fill in the scheduler's `grants`."""

    def allocate_more(self) -> None:
        """In a slice, decide the subbands that the others have left too."""
        self.allocate()

    def search_by_given(self, scheduler: "Scheduler") -> None:
        """Decide by each user's `given_priority`, in the policy's place."""
        scheduler.search_by_given()


class Policy(ABC):
    """A way to decide TTIs, and all that the rest of the simulator needs to know about it."""

    code: Any  # the function or class whose parameters are set in [scheduler]
    engine_arguments = 0  # that come before those parameters
    noma, passes = True, 1
    has_priorities = False  # by which the search scores every set
    sets_power = False  # itself, in place of `scheduler.power`
    may_choose_targets = False  # for the BLER of each block
    sees_idle_users = False  # who then need a channel too

    @abstractmethod
    def allocator(self, scheduler: "Scheduler", parameters: dict[str, Any]) -> Allocator: ...


class Scheduler:
    """In each TTI it is `open`ed with what it knows, its `allocator` decides, and it `learn`s the outcome."""

    inputs: tuple[Structs, Demand, Feedback, Grants]  # which every kernel that decides takes last
    # Without these, copying one for a slice would slow down every access to its attributes.
    __slots__ = (
        *("scenario", "policy", "slice_number", "slice_of_group", "allocator", "recorder", "rngs"),
        *("tti", "is_open", "workspace", "users", "max_users", "grants", "claims", "is_reserved", "inputs"),
        *(
            "was_given_shares",
            "has_wasted_shares",
            "targets_given_tti",
            "beams",
            "_screen",
            "_uplink",
            "_can_search",
            "__weakref__",
        ),
    )

    def __init__(self, scenario: Scenario, policy: Policy, parameters: dict[str, Any]) -> None:
        seats, cells, subbands = scenario.seats, scenario.cells, scenario.cell.subbands
        rules = new_rules(scenario, policy.noma, policy.passes)
        self.scenario, self.policy, self.tti = scenario, policy, 0
        self.slice_number = 0  # from 1, if it decides only for the users of one
        self.recorder, self.is_open = Recorder(), False  # for what a policy records before its TTI is played
        self.workspace = new_workspace(rules, phy_of(scenario), seats, subbands)
        self.users, self.max_users = self.workspace.users, int(rules["max_users"][0])
        self.grants = Grants(
            np.zeros((cells, subbands), GRANT),
            np.zeros(seats),
            np.zeros((cells, subbands)),
            np.zeros((cells, len(USAGE))),
        )
        self.claims, self.slice_of_group = np.zeros(seats, CLAIM), [0] * len(scenario.users)
        self.was_given_shares = self.has_wasted_shares = False  # in any TTI so far
        self.targets_given_tti = np.full(seats, -1)  # the latest in which a `Tti` chose a seat's BLER target
        self.beams: BeamSearch | None = None
        if scenario.has_beams:
            from noma_des.scheduling.beams import search  # which no other run waits for

            self.beams = search.BeamSearch(scenario, self.workspace, self.grants, self.claims)
        self._screen, self._can_search = new_screen(seats, subbands), False
        self._uplink = new_searches(seats, subbands) if scenario.is_uplink else None
        self.is_reserved, self.rngs = self.grants.sets["reserved"], dict[int, np.random.Generator]()
        self.allocator = policy.allocator(self, parameters)

    def of_slice(
        self, number: int, policy: Policy, parameters: dict[str, Any], rules: Structs
    ) -> "Scheduler":
        """One with a policy of its own, which keeps its state in `rules`. It shares all else with this."""
        own = copy.copy(self)
        rules[:] = new_rules(self.scenario, policy.noma, policy.passes)
        own.slice_number, own.policy, own.rngs, rules["slice"] = number, policy, {}, number
        own.workspace, own.max_users = self.workspace._replace(rules=rules), int(rules["max_users"][0])
        own.allocator = policy.allocator(own, parameters)
        return own

    def join(self, seats: slice, group: int, first_member: int) -> None:
        users, scenario = self.users[seats], self.scenario
        users.view(np.uint8)[:] = 0  # far quicker than field by field
        users["seat"], users["subband_hz"] = range(seats.start, seats.stop), scenario.cell.subband_hz
        users["bandwidth_hz"], users["tti_s"] = scenario.cell.bandwidth_hz, scenario.tti_ns / 1e9
        users["group"], users["average_bps"] = group, scenario.scheduler.initial_average_bps
        users["service_rate_bps"] = scenario.users[group].target_rate_bps or 0
        users["rank_gain"] = 1
        users["factor"], users["slice"] = scenario.users[group].priority_factor, self.slice_of_group[group]

    def open(self, tti: int, seats: Structs, demand: Demand, feedback: Feedback) -> None:
        self.tti, self.is_open, self.inputs = tti, True, (seats, demand, feedback, self.grants)
        self.allocator.prepare()

    def search(self, policy: int) -> int:
        """Decide by the priority function at this address. Returns the lane where it failed, or NO_FAULT."""
        if self._uplink:
            return allocate_uplink(policy, self.tti, self.workspace, self._uplink, *self.inputs)
        if self.beams:
            return self.beams.search(policy, self.workspace, self.max_users, *self.inputs)
        if not self._can_search:
            self._complete_search()
        return allocate_domains(policy, self.workspace, self._screen, *self.inputs)

    def search_by_given(self) -> None:
        self.search(GIVEN_PRIORITIES)

    def learn(self, delivered_bps: Floats) -> None:
        """Move each seat's average towards the bit/s that this TTI delivered to it."""
        update_averages(self.workspace.rules, self.users, self.inputs[0], delivered_bps)
        self.is_open = False

    def _complete_search(self) -> None:
        """Compile or load those parts of the search that only some scenarios need."""
        rules, feedback = self.workspace.rules, self.inputs[2]
        example = 0, domain_of(self.workspace, 0, self.grants.sets), self._screen
        if self.workspace.phy["has_fixed_rates"][0]:
            rules["larger_search"] = address_of(hand_out_fixed_rates, *example)
        elif self.max_users > 2:
            rules["larger_search"] = address_of(hand_out_larger_sets, *example)
        elif len(self.users) > MOST_IN_LEAGUE:
            rules["larger_search"] = address_of(hand_out_in_crowd, *example)
        if self.scenario.link.harq_shares_subbands:
            rules["repeat_sharing"] = address_of(share_repeats, *example, feedback)
        self._can_search = True
