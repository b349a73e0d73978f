"""What happens in a worker, on this machine or on a cluster."""

import threading
import time
import warnings
from typing import Any, NamedTuple

from noma_des.api import simulate
from noma_des.core.errors import InputError, SettingWarning
from noma_des.studies.bundle import Bundle, Unpacked
from noma_des.studies.study import Record


class Batch(NamedTuple):
    point: str
    packed: dict[str, Any]
    drops: list[int]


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
        start, settings = time.perf_counter(), _unpacked.settings(batch.packed)
        records = [_attempt(batch.point, settings | {"drop": drop}, _unpacked) for drop in batch.drops]
        return Outcome([record.model_dump_json() for record in records], time.perf_counter() - start)


def _attempt(point: str, settings: dict[str, Any], unpacked: Unpacked) -> Record:
    try:
        return _run(point, settings)
    except (Exception, SystemExit) as error:
        text = str(error).removeprefix("scenario: ") if isinstance(error, InputError) else repr(error)
        text = unpacked.with_senders_paths(text).encode(errors="backslashreplace").decode()
        return Record(point=point, drop=settings["drop"], error=text)


def _run(point: str, settings: dict[str, Any]) -> Record:
    with warnings.catch_warnings(record=True) as caught:
        run = simulate(settings)
    # The study has already given the warnings about settings.
    known = [str(each.message) for each in caught if each.category is SettingWarning]
    notes = [note for note in run.warnings if not any(text.endswith(note) for text in known)]
    notes += [str(each.message) for each in caught if each.category is not SettingWarning]
    return Record(
        point=point,
        drop=settings["drop"],
        summary=run.summary,
        # `run.groups` and `run.users`, as pandas tables, would take longer than a short run.
        groups=run._indicators.by_group if len(settings["users"]) > 1 else {},
        user_rates_bps=run._indicators.mean_rates_bps.tolist(),
        warnings=notes,
    )


def rehearse(policies: list[str], with_packets: bool) -> None:
    """Fill the disk cache of compiled code, for the other workers to load."""
    traffic = {"model": "cbr", "rate_bps": 1e7} if with_packets else {}
    for policy in policies:
        simulate({"duration_s": 0.003, "scheduler": {"policy": policy}, "users": [{"traffic": traffic}]})
