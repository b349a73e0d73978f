"""What base stations did: their use of subbands and power, their links' errors, and their handovers."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from noma_des.analysis.bins import Bins, Censored, Flags, Floats, IndicatorColumns, Integers, Share, ratio
from noma_des.analysis.measurement import Measurement
from noma_des.analysis.results import Scores
from noma_des.core.seats import FAILED, REPEATING, SERVED
from noma_des.eventlog import DELIVERED, LINK_COUNTS, QUEUED


class HandoverEvents(NamedTuple):
    """Columns, in order of time, the warm-up's included. Service is interrupted from time_ns to end_ns."""

    user: Integers
    time_ns: Integers
    end_ns: Integers
    from_cell: Integers
    to_cell: Integers
    ping_pong: Integers


def cell_use(run: Measurement, cells: Bins, counted: str = "subbands_used") -> Floats:
    """For each bin of cells, the share of the subbands in this direction's TTIs that carried anything."""
    used = cells.sum(run.log.cells[counted][run.ttis].sum(axis=0))
    return ratio(used, len(run.own_ttis) * run.scenario["cell"]["subbands"] * cells.counts())


def cell_taken(run: Measurement, cells: Bins) -> Floats:
    """The same, with those that a configured grant kept for an empty device, and so from all others."""
    return cell_use(run, cells) + (cell_use(run, cells, "skipped_subbands") if run.is_uplink else 0)


def of_stations(run: Measurement, cells: Bins, throughput_bps: Floats) -> IndicatorColumns:
    """A row for each bin of cells, which delivered `throughput_bps`."""
    cell, link, logged = run.scenario["cell"], run.scenario["link"], run.log.cells
    columns: dict[str, Floats | Share] = {
        "spectral_efficiency": throughput_bps / (cells.counts() * cell["bandwidth_hz"]),
        "cell_use": cell_use(run, cells),
    }
    if run.is_uplink:
        columns |= _of_senders(run, cells)
    elif run.log.start["format"] > 1:  # the first has no record of power
        full_w = 10 ** (cell["power_dbm"] / 10 - 3)
        power_w = logged["power"][run.ttis].mean(axis=0) * full_w / cell["subbands"]
        power_w += run.settings.get("overhead_power_w", 0)
        columns["mean_power_w"] = cells.sum(power_w)
    if isinstance(power_w := columns.get("mean_power_w"), np.ndarray):
        columns["bits_per_joule"] = ratio(throughput_bps, power_w)
    if len(logged["link"]):
        count = dict(zip(LINK_COUNTS, cells.sum(logged["link"][run.ttis].sum(axis=0)).T, strict=True))
        columns["sic_failure_rate"] = Share.of(count["sic_failures"], count["sic_attempts"])
        if link["block_errors"]:
            columns["block_error_rate"] = Share.of(count["new_block_errors"], count["new_blocks"])
            # A lost block may have been first sent in the warm-up, or by another cell.
            lost = np.minimum(count["lost_blocks"], count["new_blocks"])
            columns["block_loss_rate"] = Share.of(lost, count["new_blocks"])
    return columns


def _of_senders(run: Measurement, cells: Bins) -> dict[str, Floats]:
    """What the devices radiated, and what that did to the base stations."""
    logged = run.log.cells
    devices, at_full = (cells.sum(logged[key][run.ttis].sum(axis=0)) for key in ("devices", "at_full_power"))
    levels = logged["interference_over_thermal"][run.own_ttis]
    if not ((levels > 0).all() and (at_full >= 0).all() and (at_full <= devices).all()):
        raise ValueError("senders")
    level = ratio(cells.sum(levels.sum(axis=0)), len(levels) * cells.counts())
    return {
        "mean_power_w": cells.sum(logged["power"][run.ttis].mean(axis=0)),
        "full_power_share": ratio(at_full, devices),
        "interference_over_thermal_db": 10 * np.log10(level),
    }


def block_errors_of(run: Measurement, users: Bins) -> IndicatorColumns:
    """As `of_stations` has it for cells."""
    if run.log.activity is None or not run.scenario["link"]["block_errors"]:
        return {}
    failed = run.count_activity(SERVED | REPEATING | FAILED, SERVED | FAILED)
    return {
        "block_error_rate": Share.of(
            users.sum(failed), users.sum(run.count_activity(SERVED | REPEATING, SERVED))
        )
    }


def of_rlc(run: Measurement) -> IndicatorColumns:
    """One row, for the whole run."""
    if not (events := run.log.events["acknowledged"]):
        return {}
    sent_bits = [
        (event["first_bits"], event["repeated_bits"]) for event in events if event["tti"] >= run.first_tti
    ]
    first_bits, repeated_bits = np.reshape(sent_bits, (-1, 2)).sum(axis=0)[:, None]
    return {"rlc_repeat_rate": ratio(repeated_bits, first_bits)}


class Mobility:
    """Which cell served each user, and what changing cells cost."""

    def __init__(self, run: Measurement) -> None:
        self._run = run
        events = [event for event in run.log.events["handover"] if event["time_ns"] < run.log.end_ns]
        rows = [[event[key] for key in HandoverEvents._fields] for event in events]
        self.handovers = HandoverEvents(*np.array(rows, np.int64).reshape(-1, len(HandoverEvents._fields)).T)

    def of(self, users: Bins) -> IndicatorColumns:
        run, handovers = self._run, self.handovers
        if run.log.start["cells"] == 1:
            return {}
        is_measured = handovers.time_ns >= run.start_ns
        figures: dict[str, Integers | Censored | Share] = {
            "handovers": users.at(handovers.user).counts(is_measured),
            "ping_pongs": users.at(handovers.user).counts(is_measured & (handovers.ping_pong > 0)),
        }
        if run.has_packets:
            packets = run.packets.at(np.unique(self._interrupted[1]))
            packets = packets.at(packets.arrival_ns >= run.start_ns)
            delays = Scores.of((packets.ended_ns - packets.arrival_ns) / 1e9, packets.outcome == QUEUED)
            figures["handover_delay_mean_s"] = delays.mean(users.at(run.roster.user[packets.flow])).known
        return figures

    def worst_delays_s(self) -> Floats:
        """By handover. A packet that is still queued counts with its age."""
        handover, packets = self._interrupted[0], self._run.packets.at(self._interrupted[1])
        return Bins(handover, len(self.handovers.user)).max((packets.ended_ns - packets.arrival_ns) / 1e9)

    @cached_property
    def _interrupted(self) -> Integers:
        """In shape (2, pairs): a handover, and the row of a packet that waited in it and was not dropped."""
        run, pairs = self._run, [np.zeros((2, 0), np.int64)]
        rows = run.first_rows[run.roster.first_flow]
        for handover, (user, time_ns, end_ns) in enumerate(zip(*self.handovers[:3], strict=True)):
            own = run.packets.at(slice(*rows[user : user + 2]))
            waited: Flags = (own.arrival_ns < end_ns) & (own.ended_ns > time_ns) & (own.outcome <= DELIVERED)
            pairs.append(np.array(np.broadcast_arrays(handover, rows[user] + np.flatnonzero(waited))))
        return np.concatenate(pairs, axis=1)

    def throughput_bps(self, summed_bps: Floats) -> Floats:
        """By cell, from each user's sum of rates: a bit belongs to the cell that served its user then."""
        run, handovers = self._run, self.handovers
        stayed = np.ones(run.roster.users, bool)
        stayed[handovers.user] = False
        total: Floats = Bins(run.roster.cell, run.log.start["cells"]).sum(summed_bps * stayed)
        for user in np.flatnonzero(~stayed).tolist():
            is_own, (first, end) = handovers.user == user, run.measured_stays[:, user]
            edges = [first, *np.clip(run.next_tti(handovers.time_ns[is_own]), first, end), end]
            for spell, cell in enumerate([run.roster.cell[user], *handovers.to_cell[is_own]]):
                total[cell] += run.log.rate_bps[edges[spell] : edges[spell + 1], run.roster.seat[user]].sum()
        return ratio(total, run.end_tti - run.first_tti)
