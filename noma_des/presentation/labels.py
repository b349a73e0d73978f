"""Names and units for people, and those of a scenario's keys: no figure shows `users.0.traffic.rate_bps`."""

import math
import re
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from numbers import Real
from typing import TYPE_CHECKING, Any, Literal, TypeVar

from noma_des.core.errors import InputError, SettingWarning
from noma_des.presentation import units

if TYPE_CHECKING:
    import pandas as pd

# Texts by indicator, metric, varied key or value. A value of one key only is given as `(key, value)`.
Labels = Mapping[Any, str] | None

SPELLINGS = "spellings"  # in a study's `attrs`: for each varied key in a named group, with numbers and names
DEFAULT = "default"  # what a study's table has for a value of None

UPLINK = "uplink."  # stands before that direction's settings, indicators, groups and flows

_TABLES = "traffic|transport|buffer|mobility|arrivals|channel_trace|configured_grant"
_BY_NUMBER = re.compile(r"users\.(\d+|\*)(?:\.flows\.(\d+|\*))?\.(?!flows\.)([a-z][\w.]*)")
_BY_NAME = re.compile(rf"users\.(.+?)(?:\.flows\.(.+?))?\.((?:{_TABLES})\.[\w.]+|\w+)")
_ABBREVIATIONS = "CoDel", "FTPA", "HARQ", "MTU", "NOMA", "RTT", "SIC", "SINR", "SNR", "TTI", "TTIs"
_WORDS = {word.lower(): word for word in _ABBREVIATIONS}
# By how a key ends, where its own words say too little.
_NAMES = {
    "users.count": "Number of users",
    "users.per_cell": "Users per cell",
    "arrivals.per_s": "Arriving users",
    "traffic.rate_bps": "Offered rate per user",
    "traffic.model": "Traffic model",
    "transport.model": "Transport",
    "mobility.model": "Mobility model",
    "buffer.limit_bytes": "Buffer size",
    "cell.power_dbm": "Transmit power",
    "cell.radius_m": "Cell radius",
    "cell.tti_s": "Length of a TTI",
    "scheduler.power": "Power split",
    "scheduler.window_ttis": "Averaging window",
    "scheduler.b": "Weight b",
    "indicators.window_ttis": "Indicators' window",
    "target_rate_bps": "Service rate",
    "rtt_s": "Round-trip time",
    "file_bytes": "File size",
    "packet_bytes": "Packet size",
    "fixed_bits_per_hz": "Fixed rate",
    "rician_k_db": "Rician K-factor",
    "uplink.p0_dbm": "P0",
    "uplink.alpha": "Path-loss compensation",
    "uplink.max_power_dbm": "Maximum power",
    "configured_grant.period_s": "Period of the configured grant",
    "configured_grant.bytes": "Size of the configured grant",
    "configured_grant.offset_s": "Offset of the configured grant",
}
_NOT_UNITS = {"nakagami_m": "Nakagami m"}
_SHARES = re.compile(
    r"link\.(sic_residual|estimation_error|overhead|special_downlink_share|target_error_rate)"
    r"|scheduler\.(fixed_strong_share|miss_probability)|\w+\.(neighbour_load|indoor_share|buffer_loss_rate)"
)


@dataclass(frozen=True)
class Label:
    name: str
    unit: str = ""
    scale: float = 1.0  # a value over this is in `unit`
    # What its values are, if it has no unit. Only the user knows that of a metric or a model's parameter.
    kind: Literal["number", "share", "unknown"] = field(default="number", kw_only=True)
    texts: Mapping[Any, str] = field(default_factory=dict, kw_only=True, compare=False)  # set for some values

    @property
    def heading(self) -> str:
        return f"{self.name} ({self.unit})" if self.unit else self.name

    def number(self, value: Any) -> str:
        """A varied key's value: in this label's unit, if it is a number."""
        if self.texts and value in self.texts:
            return self.texts[value]
        if self.unit and is_number(value := meant(value)) and self.scale != 1:
            value /= self.scale
        return value_text(value).replace("inf", "∞") if is_number(value) else value_text(value)

    def text(self, value: Any) -> str:
        has_unit = self.unit and is_finite(meant(value)) and value not in self.texts
        return f"{self.number(value)} {self.unit}" if has_unit else self.number(value)


AnyLabel = TypeVar("AnyLabel", bound=Label)


def labels_in(
    table: "pd.DataFrame",
    keys: list[str],
    indicators: Mapping[str, AnyLabel],
    labels: Labels,
    beyond: Iterable[Any],
) -> tuple[dict[str, Label], dict[str, AnyLabel]]:
    """The labels of a study's varied `keys` and of some of its `indicators`, with those that the user set.

    One dict of `labels` can serve all tables and figures of a study, so it may name any of its columns,
    and what lies `beyond` them.
    """
    labels = {} if labels is None else labels
    if not isinstance(labels, Mapping) or not all(isinstance(text, str) for text in labels.values()):
        raise InputError('labels: give a dict of names and texts, such as {"delay_mean_s": "Latency"}.')
    labels = {column_for(table, name): text for name, text in labels.items()}
    by_meaning = {meant(name): text for name, text in labels.items()}
    settings, known = {}, [*table.columns, *indicators, *beyond]
    for key, own in settings_in(table, keys).items():
        values = table[key].drop_duplicates().tolist()
        known += [*values, *((key, value) for value in values)]
        texts = {
            value: text
            for value in values
            if (text := by_meaning.get(meant((key, value)), by_meaning.get(meant(value)))) is not None
        }
        settings[key] = replace(_as_set(key, own, labels, table), texts=texts)
    meanings = set(map(meant, known))
    for name in labels:
        if meant(name) not in meanings and not re.search(r"@[\d.]+$", str(name)):  # any quantile is there
            near = get_close_matches(str(name), [each for each in known if isinstance(each, str)], n=1)
            cure = f"Did you mean {near[0]!r}?" if near else "Remove it."
            _warn(f"{name!r} is no indicator, group, varied key or value of these results. {cure}")
    words = [own.name for own in indicators.values()]  # `late_s` and `late_bytes` must not look alike
    alike = {name: replace(own, name=name) for name, own in indicators.items() if words.count(own.name) > 1}
    return settings, {
        name: _as_set(name, alike.get(name, own), labels, table) for name, own in indicators.items()
    }


def _as_set(name: str, own: AnyLabel, labels: Mapping[Any, str], table: "pd.DataFrame") -> AnyLabel:
    """A set label gets our unit, unless it ends in another, to which the numbers are then converted."""
    if (label := labels.get(name)) is None:  # but its group or flow may have one
        owner = r"(?<= in )[^,]+" if name.startswith("users.") else r"^[^:]+(?=: )"
        return replace(own, name=re.sub(owner, lambda found: _owner_as_set(found[0], labels), own.name))
    if own.unit and label.endswith(suffix := f" ({own.unit})"):
        return replace(own, name=label.removesuffix(suffix))
    words, unit = units.split_unit(label)
    if not unit:
        if own.unit and label.endswith((")", "]")):
            _warn(
                f"{label!r} ends in no unit that we know, so its numbers stay in {own.unit}. "
                f"End it in a known one, such as ({own.unit})."
            )
        return replace(own, name=words)
    if not own.unit and own.kind == "unknown":
        if unit in ("%", "percent") and _may_be_shares(table.get(name, ())):
            _warn(
                f"{name} has no unit, so {label!r} shows its numbers as they are, and none is over 1. "
                "If they are shares, leave the unit out, or show a column of 100 times them."
            )
        return replace(own, name=words, unit=unit)
    base = own.unit or ("share" if own.kind == "share" or getattr(own, "most", None) == 1 else "")
    if unit not in (sizes := units.alike(base)):
        what = f"is in {own.unit}" if own.unit else f"is a {base or 'plain number'}"
        raise InputError(
            f"labels: {name} {what}, and cannot be shown in {unit}. Leave the unit out of {label!r}."
        )
    return replace(own, name=words, unit=unit, scale=own.scale * sizes[unit])


def _owner_as_set(owner: str, labels: Mapping[Any, str]) -> str:
    """Of a group, or of a `group.flow`."""
    group, dot, flow = owner.rpartition(".")
    return labels.get(owner, labels.get(group, group) + dot + flow if group else owner)


def _may_be_shares(values: Iterable[Any]) -> bool:
    return all(0 <= each <= 1 for each in map(meant, values) if is_finite(each))


def _warn(note: str) -> None:
    warnings.warn(f"labels: {note}", SettingWarning, stacklevel=5)


def meant(value: Any) -> Any:
    """One form for a key's value, as typed and as read back: a file holds a column with any text as text."""
    if isinstance(value, tuple):
        return tuple(map(meant, value))
    if isinstance(value, str) and re.fullmatch(r"-?(inf|(0|[1-9]\d*)(\.\d+)?(e[-+]?\d+)?)", value):
        return float(value)
    return DEFAULT if value is None else value


def metric_label(name: str) -> Label:
    """Its ending gives its unit, as an indicator's does. A name without one stays as it is."""
    if (written := Label(*units.split_unit(name))).unit and written.heading == name:
        return written
    if not (ending := units.ending_of(name)) or name == ending:
        return Label(name, kind="unknown")
    return Label(_words(name.removesuffix(ending)), *units.usual_unit(ending))


def value_text(value: Any) -> str:
    """A varied key's value."""
    if isinstance(value, Real) and not isinstance(value, bool):
        return f"{value:,}" if isinstance(value, int) else f"{value:,.12g}"
    return value if isinstance(value, str) else str(value).lower()


def setting_label(key: str, values: Iterable[float] = (), several_groups: bool = False) -> Label:
    """The name and unit of a dotted key. Give its `values` for a unit that suits them, and divide by `scale`.

    Without values the unit is the key's own. It names the key's group, or with `several_groups` its number.
    """
    group, flow = "*", "*"
    if found := _BY_NUMBER.fullmatch(key) or _BY_NAME.fullmatch(key):
        group, flow, key = found[1], found[2] or "*", f"users.{found[3]}"
    if not re.fullmatch(r"[\w.*]+", key):  # not a scenario's key, but a column that the user named
        return metric_label(key) if key.endswith(")") else Label(key, kind="unknown")
    path = "." + re.sub(r"\.(?:\d+|\*)(?=\.)", "", key)
    own = path.rpartition(".")[2]
    if own in _NOT_UNITS:
        return Label(_NOT_UNITS[own])
    ending = units.ending_of(own)
    if ending in ("j", "w") and not re.search("energy|power", own):  # an index, as in `alpha_j`
        ending = ""
    words = _words(own.removesuffix(ending) or own)
    name = next((name for end, name in _NAMES.items() if path.endswith(f".{end}")), words)
    name = of_uplink(name) if key.startswith(UPLINK) else name
    owners = [each for each in (group, flow) if each != "*" and not each.isdecimal()]
    if several_groups and group.isdecimal():
        owners.insert(0, f"group {group}")
    if owners:
        name += f" in {'.'.join(owners)}"
    if ending:
        return Label(name, *units.suited_unit(ending, max(map(abs, values), default=0)))
    if _SHARES.fullmatch(key):
        return Label(name, kind="share")
    return Label(name, kind="unknown" if _is_parameter(key) else "number")


def of_uplink(name: str) -> str:
    """As in "Uplink delay". Symbols, abbreviations and people's names keep their capitals."""
    is_word = re.match(r"(?!Gini|Jain|CoDel)[A-Z][a-z]", name)
    return f"Uplink {name[0].lower() + name[1:] if is_word else name}"


def _is_parameter(key: str) -> bool:
    """Of a model or a policy, which may be the user's own, or else a column that the user named."""
    from noma_des.scenario.scheduler import SchedulerSettings  # which `--help` must not wait for
    from noma_des.scenario.uplink import UplinkSettings

    table, _, own = key.partition(".")
    if table in ("scheduler", "uplink") and own:
        return own not in (SchedulerSettings if table == "scheduler" else UplinkSettings).model_fields
    return bool(re.fullmatch(r"users\.(traffic|transport|mobility)\..+|\w+", key))


def settings_in(table: "pd.DataFrame", keys: list[str]) -> dict[str, Label]:
    """The labels of these columns of a study's table."""
    groups = {found[1] for key in keys if (found := re.match(r"users\.(\d+)\.", key))}
    several = bool(groups - {"0"}) or any(str(name).endswith(".users") for name in table.columns)
    labels = {
        key: setting_label(_spellings(table, key)[-1], filter(is_finite, map(meant, table[key])), several)
        for key in keys
    }
    names = [label.name for label in labels.values()]
    return {key: own if names.count(own.name) == 1 else replace(own, name=key) for key, own in labels.items()}


def column_for(table: "pd.DataFrame", key: Any) -> Any:
    """The column of a study's table that a key means, whether it has a group's name or its number."""
    if key in table.columns:
        return key
    return next((own for own in table.attrs.get(SPELLINGS, ()) if key in _spellings(table, own)), key)


def _spellings(table: "pd.DataFrame", key: str) -> list[str]:
    return list(table.attrs.get(SPELLINGS, {}).get(key, [key]))


def is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and not math.isnan(float(value))


def is_finite(value: Any) -> bool:
    return is_number(value) and math.isfinite(value)


def _words(name: str) -> str:
    """A lone letter is a symbol, and keeps its case. So does a group's name before a dot."""
    text = " ".join(_WORDS.get(word, word) for word in name.split("_")).strip()
    return text if len(text) == 1 or "." in text else text[:1].upper() + text[1:]
