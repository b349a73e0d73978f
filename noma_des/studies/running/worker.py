"""What happens in a worker, on this machine or on a cluster."""

import math
import threading
import time
import warnings
from itertools import compress
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np

from noma_des.analysis.delay_parts import OF_THE_MEAN, OF_THE_TAIL
from noma_des.analysis.delays import OF_MESSAGES
from noma_des.analysis.results import SAMPLED
from noma_des.api import simulate
from noma_des.core.blame import Guard, described, name_of
from noma_des.core.errors import InputError, Note, SettingWarning
from noma_des.run import Run, built_in, notes_on_results
from noma_des.scenario import plugins
from noma_des.simulation.simulation import Simulation
from noma_des.studies import VARIANT, records
from noma_des.studies.records import USER_RATE, USER_RATES, Distributions, Numbers, Record
from noma_des.studies.request.bundle import Bundle, Packed, Unpacked

# Programs from before these indicators may have metrics of the same names, which then take their place.
LATER_INDICATORS = (*OF_MESSAGES, "buffer_needed_bytes", "mean_power_w", "age_of_information_s")
LATER_INDICATORS += (
    *OF_THE_MEAN.values(),
    *OF_THE_TAIL.values(),
    "device_power",
    "device_power_saving",
    "rlc_repeat_rate",
    *("manager_bytes", "marked_packets", "packet_mark_rate"),
    "call_bitrate_bps",
    "spectral_efficiency",
    "slice_share",
    "slice_shortfall",
    "guarantee_shortfall",
    *("ping_mean_s", "ping_p99_s", "ping_loss_rate", "interference_over_thermal_db", "full_power_share"),
    "block_error_rate",  # of a group
)


class Batch(NamedTuple):
    point: str
    packed: Packed
    drops: list[int]
    varied: tuple[str, ...] = ()  # the keys, whose names no metric may take


class Outcome(NamedTuple):
    lines: list[str]  # a Record each
    seconds: float


_one_at_a_time = threading.Lock()  # a cluster's worker may have threads, and users' code may have state
_unpacked: Unpacked | None = None


def run_batch(bundle: Bundle, batch: Batch) -> Outcome:
    global _unpacked
    with _one_at_a_time:
        if _unpacked and _unpacked.digest != bundle.digest:
            _unpacked.discard()
            _unpacked = None
        _unpacked = _unpacked or Unpacked(bundle)
        start, here = time.perf_counter(), batch._replace(packed=_unpacked.restored(batch.packed))
        lines = [_attempt(here, drop, _unpacked).model_dump_json() for drop in batch.drops]
        return Outcome(lines, time.perf_counter() - start)


def _attempt(batch: Batch, drop: int, unpacked: Unpacked) -> Record:
    try:
        with warnings.catch_warnings(record=True) as caught:
            settings, hooks = batch.packed
            code = {kind: [plugins.find(each, {}) for each in given] for kind, given in hooks.items()}
            run = simulate(settings | {"drop": drop}, processes=code["processes"])
            metrics = _measured(run, code["metrics"], {*_taken(run), *batch.varied})
            record = _record_of(run, batch.point, drop, metrics)
        notes = notes_on_results(run)
        notes += [Note.foreign(str(each.message)) for each in caught if each.category is not SettingWarning]
        texts, kinds = [note.text for note in notes], [note.kind for note in notes]
        return record.model_copy(update={"warnings": texts, "warning_kinds": kinds})
    except (Exception, SystemExit) as error:
        text = str(error).removeprefix("scenario: ") if isinstance(error, InputError) else repr(error)
        text = unpacked.with_senders_paths(text).encode(errors="backslashreplace").decode()
        return Record(point=batch.point, drop=drop, error=text)


def _taken(run: Run) -> set[str]:
    """The names that no metric may have."""
    known = [*built_in(run), *([f"uplink.{USER_RATES}"] if run.uplink else [])]
    names = {name for name in known if name.rpartition(".")[2] not in LATER_INDICATORS}
    of_uplink = [name for name in known if run.uplink and name.startswith("uplink.")]
    return {*names, *of_uplink, VARIANT, "drop", USER_RATES}


def _record_of(run: Run, point: str, drop: int, metrics: Numbers) -> Record:
    # `run.groups` and `run.users`, as pandas tables, would take longer than a short run.
    indicators = run.indicators
    groups = {
        name: {key: value for key, value in table.rows[row].items() if f"{name}.{key}" not in metrics}
        for name, (table, row) in indicators.parts.items()
    }
    users, flows = indicators.by_user(), [name for name in groups if name not in indicators.group_names]
    return Record(
        point=point,
        drop=drop,
        summary=dict(run.summary),
        groups=groups,
        metrics=metrics,
        bounds=[name for name in indicators.lower_bounds if name not in metrics],
        trials={name: count for name, count in indicators.trials.items() if count},
        overloaded=indicators.overloaded_parts if run.summary["overloaded"] else {},
        user_rates_bps=indicators.mean_rates_bps.tolist(),
        user_groups=tuple(compress(users["group"], ~np.isnan(users["mean_rate_bps"]))),
        details=records.pack(users, _distributions(run, indicators.group_names), _distributions(run, flows)),
        only_replies=all(kind.is_reply for kind in indicators.measured.roster.kinds),
        has_beams=run.recording.has_beams,
        uplink=_record_of(run.uplink, point, drop, {}) if run.uplink else None,
    )


def _distributions(run: Run, parts: list[str]) -> Distributions:
    found: Distributions = {}
    for quantity in (name for name in SAMPLED if name != USER_RATE):  # users' rates are kept whole
        for part in parts:
            values, censored, lost = run.indicators.samples(quantity, part)
            if len(values) or len(censored) or lost:
                each = records.Distribution(records.histogram(values), records.histogram(censored), lost)
                found.setdefault(quantity, {})[part] = each
    return found


def rehearse(part: str, policies: list[str], with_packets: bool, of_uplink: list[str]) -> None:
    """Fill the disk cache of compiled code. Two workers can each do a `part`, "search" or "the rest"."""
    users = [{"traffic": {"model": "cbr", "rate_bps": 1e7} if with_packets else {}}]
    if part != "the rest":
        scenario = {"channel": {"replay": np.ones((3, 1, 1))}, "scheduler": {"policy": policies[0]}}
        simulate(scenario | {"users": users})
    if part != "search":
        for policy in policies[::-1]:
            Simulation({"scheduler": {"policy": policy}}).observe()
        for policy in of_uplink:
            senders = [users[0] | {"direction": "up", "count": 2}]
            uplink = {"policy": policy, "request_period_s": 0.001}
            simulate({"duration_s": 0.01, "uplink": uplink, "users": senders})


def _measured(run: Run, metrics: list[Any], taken: set[str]) -> Numbers:
    """The numbers that the `metrics` return. `taken` holds the names of the study's other columns."""
    found: Numbers = {}
    for metric in metrics:
        with Guard(f"metric {name_of(metric)!r}", metric):
            answer = metric(run)
        for name, value in answer.items() if hasattr(answer, "items") else [(None, answer)]:
            if name is None and value is not None:
                name = name_of(metric)
            found[str(name)] = _number(metric, name, value, name in taken or name in found)
    return found


def _number(metric: Any, name: Any, value: Any, is_taken: bool) -> bool | int | float | None:
    value = value.item() if isinstance(value, np.generic | np.ndarray) and not value.ndim else value
    if not isinstance(name, str) or not (value is None or isinstance(value, Real)):
        given = " ".join(repr(value).split())[:60] + ("" if name is None else f" for {name!r}")
        cure = 'Return a dict of names and numbers, such as {"outage": 0.1}.'
        raise InputError(f"metric {described(metric)} returned {given}. {cure}")
    if is_taken or not name or name.endswith(".users"):
        raise InputError(f"metric {described(metric)} returned {name!r}, a name that is taken. Rename it.")
    if value is None or isinstance(value, bool):
        return value
    if isinstance(value, Integral) and abs(int(value)) < 2**63:
        return int(value)
    if math.isinf(value):
        note = f"metric {described(metric)} returned an infinite {name!r}, which counts as undefined."
        warnings.warn(note, RuntimeWarning, stacklevel=1)
    return float(value) if math.isfinite(value) else None
