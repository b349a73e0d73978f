"""The names that stand for a figure of a study: indicators, users' metrics and pooled quantiles."""

from collections.abc import Iterable
from typing import NamedTuple

import pandas as pd

from noma_des.analysis import labels
from noma_des.analysis.labels import BY_USER, LABELS, Label
from noma_des.core.errors import InputError, suggest
from noma_des.studies.points import keys_and_indicators
from noma_des.studies.study import USER_RATE


class Quantity(NamedTuple):
    """Something that is pooled."""

    label: Label
    samples: str  # what has a value of it
    left_out: str  # why one may have none


QUANTITIES = {
    "delay_s": Quantity(LABELS["delay_mean_s"]._replace(name="Delay"), "packets", "dropped or still queued"),
    "rate_latency_s": Quantity(LABELS["rate_latency_s"], "waits for a first rate", "never ended"),
    "file_throughput_bps": Quantity(LABELS["file_throughput_bps"], "files", "unfinished"),
    USER_RATE: Quantity(LABELS["mean_rate_bps"]._replace(name="User rate"), "users", "absent"),
}


class PooledIndicator(NamedTuple):
    """A quantile that stands where an indicator can, named as in `delay_s@0.99` or `calls.delay_s@0.99`."""

    quantity: str
    quantile: float
    group: str | None


def pooled_indicator(name: str) -> PooledIndicator | None:
    stem, at, share = name.rpartition("@")
    group, _, quantity = stem.rpartition(".")
    if not at or quantity not in QUANTITIES:
        return None
    if not share.replace(".", "", 1).isdecimal() or float(share) > 1:
        raise InputError(f"{name}: end it in a share from 0 to 1, as in {stem}@0.99.")
    return PooledIndicator(quantity, float(share), group or None)


def label(name: str) -> Label:
    """A user's metric keeps its own name."""
    if pooled := pooled_indicator(name):
        own, percent = QUANTITIES[pooled.quantity].label, f"{100 * pooled.quantile:.10g}"
        ending = "th" if percent[-2:-1] == "1" else {"1": "st", "2": "nd", "3": "rd"}.get(percent[-1], "th")
        rank = "median" if pooled.quantile == 0.5 else f"{percent}{ending} percentile"
        return own._replace(name=f"{pooled.group}: " * bool(pooled.group) + f"{own.name}, pooled {rank}")
    return labels.label(name) if name.rpartition(".")[2] in LABELS else Label(name)


def check_name(option: str, name: object, has_metrics: bool) -> None:
    """Before any run. What metrics will return is not known yet."""
    if not isinstance(name, str):
        raise InputError(f'{option}: {name!r} is no indicator. Give a name, such as "throughput_bps".')
    indicators = [key for key in LABELS if key not in BY_USER]
    if not (pooled_indicator(name) or has_metrics or (key := name.rpartition(".")[2]) in indicators):
        cure = suggest(key, [*indicators, *(f"{quantity}@0.99" for quantity in QUANTITIES)])
        raise InputError(f"{option}: {key!r} is no indicator. {cure}")


def check_held(option: str, names: Iterable[str], results: pd.DataFrame) -> None:
    """After the runs: refuse any of `names` that `results` do not have."""
    known = keys_and_indicators(results)[1]
    for name in names:
        if name not in known and not pooled_indicator(str(name)):
            raise InputError(f"{option}: these runs have no {name!r}. {suggest(str(name), known)}")
