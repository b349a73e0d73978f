"""How far a run kept what it promised: flows' guaranteed rates, and slices' shares of the subbands."""

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from noma_des.analysis.bins import Bins, Columns, Floats, Integers, ratio
from noma_des.analysis.measurement import Measurement
from noma_des.core.errors import Note
from noma_des.eventlog import DELIVERED

TOLERANCE = 0.02  # of a guaranteed rate, and of the band
NEARLY = 0.9


class Service:
    """Slices are numbered in the scenario's order. The users who are in none come last, as one more."""

    def __init__(self, run: Measurement) -> None:
        self._run, self._settings = run, run.scenario.get("slices") or {}
        self.has_guarantees = any(kind.guaranteed_bps for kind in run.roster.kinds)
        self.slice_names = list(self._settings)

    @cached_property
    def slice_of_user(self) -> Integers:
        roster, numbers = self._run.roster, {name: n for n, name in enumerate(self.slice_names)}
        return np.array([numbers.get(each.get("slice"), len(numbers)) for each in roster.groups])[
            roster.group
        ]

    @cached_property
    def _shares(self) -> Floats:
        """In shape (2, slices): what each used, and what it missed of its min_share."""
        totals, offered = np.zeros((2, len(self.slice_names) + 1)), 0.0
        for event in self._run.log.events["slices"]:
            if self._run.first_tti <= event["tti"] < self._run.end_tti:
                totals[:, : len(event["used"])] += event["used"], event["missed"]
                offered += event["offered"]
        return ratio(totals.clip(min=0), offered)

    @cached_property
    def _shortfalls(self) -> Floats:
        """By flow: the share of its guarantee's bits that it asked for and did not get."""
        run, missed_bits = self._run, np.zeros(self._run.roster.flows)
        for event in run.log.events["guarantees"]:
            if run.log.complete and event["tti"] >= run.first_tti:
                flows = run.roster.flow_of(np.array(event["user"]), np.array(event["flow"]))
                missed_bits[flows] += event["missed_bits"]
        promised_bps = run.roster.by_flow(lambda kind: kind.guaranteed_bps) * run.log.complete
        return ratio(missed_bits, promised_bps * run.present_ttis_by_flow * run.tti_s).clip(0, 1)

    def is_near_a_limit(self, rates_bps: Callable[[], Floats]) -> bool:
        """Whether a slice has nearly its max_share, or a flow nearly its max_bps, so that they may bind."""
        for number, settings in enumerate(self._settings.values()):
            if settings["max_share"] < 1 and self._shares[0, number] > NEARLY * settings["max_share"]:
                return True
        roster = self._run.roster
        has_caps = any(kind.max_bps < np.inf for kind in roster.kinds)
        return has_caps and bool((rates_bps() > NEARLY * roster.by_flow(lambda kind: kind.max_bps)).any())

    def of_flows(self, flows: Bins) -> Columns:
        """The worst flow's, so that many which were served cannot hide one that was not."""
        if not self.has_guarantees:
            return {}
        is_known = ~np.isnan(self._shortfalls)
        return {"guarantee_shortfall": flows.at(is_known).max(self._shortfalls[is_known])}

    def of_users(self, users: Bins) -> Columns:
        """Of the slices that these users are in, together."""
        if not self.slice_names:
            return {}
        is_in = np.zeros((users.size, self._shares.shape[1]), bool)
        is_in[users.of, self.slice_of_user] = True
        share, shortfall = np.where(is_in.any(axis=1), self._shares @ is_in.T, np.nan)
        return {"slice_share": share, "slice_shortfall": shortfall}

    @cached_property
    def _policy_by_slice(self) -> list[str]:
        whole = self._run.scenario["scheduler"]["policy"]
        return [*(each.get("policy", whole) for each in self._settings.values()), whole]

    @property
    def policies(self) -> list[str]:
        """Those that had users, each once."""
        numbers = np.unique(self.slice_of_user) if self.slice_names else ()
        return [*dict.fromkeys(self._policy_by_slice[n] for n in numbers)] or self._policy_by_slice[-1:]

    def of_slices(self) -> Columns:
        settings = self._settings.values()
        return {
            "policy": np.array(self._policy_by_slice[:-1], object),
            **{key: np.array([each[key] for each in settings], float) for key in ("min_share", "max_share")},
            "slice_share": self._shares[0, :-1],
            "slice_shortfall": self._shares[1, :-1],
        }

    def _possible_causes(self, flow: int) -> str:
        """Only those that the run has."""
        run, roster = self._run, self._run.roster
        group, packets = roster.groups[roster.group[roster.user[flow]]], run.packets
        has_losses = (packets.outcome[packets.flow == flow] > DELIVERED).any()
        causes = {
            "the guarantees add up to more than its cell carries": np.isfinite(self._shortfalls).sum() > 1,
            "its link is too slow": True,
            "its slice gets too few subbands": self.slice_names,
            "its user sleeps too long": group.get("drx"),
            "its packets are dropped or lost": has_losses,
        }
        found = [cause for cause, is_possible in causes.items() if is_possible]
        return f"Either {', or '.join(found)}." if found[1:] else f"{found[0].capitalize()}."

    def notes(self) -> Iterator[Note]:
        if self.has_guarantees and (missed := np.count_nonzero(self._shortfalls > TOLERANCE)):
            roster, worst = self._run.roster, int(np.nanargmax(self._shortfalls))
            kind = roster.kinds[roster.kind[worst]]
            flow = "" if roster.is_alone[worst] else f"flow {kind.name!r} of "
            yield Note(
                "guarantee",
                f"Guaranteed rates were missed: {missed} of the flows got less than their guaranteed_bps "
                f"while they had data, and {flow}user {roster.user[worst]} fell short by "
                f"{100 * self._shortfalls[worst]:.3g}%. {self._possible_causes(worst)} No flow is turned "
                "away, so one that is behind takes subbands from all who are not.",
            )
        for number, (name, settings) in enumerate(self._settings.items()):
            share, shortfall = self._shares[:, number]
            if shortfall > TOLERANCE:
                yield Note(
                    f"min_share of {name}",
                    f"A least share was missed: while it had data, slice {name!r} went without "
                    f"{100 * shortfall:.3g}% of the run's subbands that its min_share promised. Its policy "
                    "left them empty, its users had no rate or power there, or a step gave them to others.",
                )
            if share > settings["max_share"] + TOLERANCE:
                yield Note(
                    f"max_share of {name}",
                    f"A most share was passed: slice {name!r} had {100 * share:.3g}% of the subbands, "
                    f"against its max_share of {settings['max_share']:g}.",
                )
