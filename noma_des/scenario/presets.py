"""Named sets of defaults. A scenario's own keys win over its preset's."""

from collections.abc import Iterator
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from pydantic import ValidationError

from noma_des.core.clock import to_ns
from noma_des.scenario.fields import Finding, canonical
from noma_des.scenario.radio import CellSettings

if TYPE_CHECKING:
    from noma_des.scenario.schema import Scenario

WALKING_KMH, MODELS_WITH_A_SPEED = 3.0, ("random-direction", "random-waypoint")


def _calibration(environment: str, power_dbm: float, min_distance_m: float) -> dict[str, dict[str, Any]]:
    """The large-scale calibration of TR 38.901, section 7.8.1, at 6 GHz."""
    band = {"carrier_hz": 6e9, "bandwidth_hz": 20e6, "subbands": 50}
    return {
        "network": {"environment": environment},
        "cell": band | {"power_dbm": power_dbm, "min_distance_m": min_distance_m},
        "channel": {"noise_dbm_per_hz": -174.0},
        "link": {"noise_figure_db": 9.0},
    }


# After TR 36.814, case 1. The disc has the area of one site's hexagon.
_MACRO: dict[str, dict[str, Any]] = {
    "cell": {"bandwidth_hz": 9e6, "subbands": 50, "radius_m": 262.5},
    "channel": {"shadowing_db": 8.0, "site_distance_m": 500.0},
    "link": {"noise_figure_db": 9.0, "antenna_gain_dbi": 14.0, "penetration_loss_db": 20.0},
}
# A subband has four resource blocks. The power is TR 38.838's 44 dBm for each 20 MHz.
_MID_BAND = {"carrier_hz": 3.5e9, "bandwidth_hz": 100e6, "subbands": 68, "tti_s": 5e-4, "power_dbm": 51.0}
PRESETS: dict[str, dict[str, dict[str, Any]]] = {
    "paper": {},
    "3gpp-macro": _MACRO,
    "3gpp-uma": _calibration("uma", power_dbm=49.0, min_distance_m=35.0),
    "3gpp-umi": _calibration("umi", power_dbm=44.0, min_distance_m=10.0),
    "5g-cell": {
        "cell": _MACRO["cell"] | _MID_BAND,
        "channel": _MACRO["channel"] | {"path_loss_1km_db": 133.0},
        "link": _MACRO["link"] | {"preset": "nr", "tdd_pattern": "DDDSU"},
        "uplink": {"p0_dbm": -85.0, "alpha": 0.8},
    },
}
WALKING_PRESETS = "3gpp-uma", "3gpp-umi", "5g-cell"
ABOUT_PRESETS = {
    "paper": "The cell of Hojeij et al., without shadowing or interference.",
    "3gpp-macro": "One cell with shadowing, a ring of six neighbours and a realistic link budget.",
    "3gpp-uma": "TR 38.901's urban macro network: 19 sites of three cells, 500 m apart.",
    "3gpp-umi": "TR 38.901's urban micro network: 19 sites of three cells, 200 m apart.",
    "5g-cell": "One mid-band cell as operators run it: 100 MHz, DDDSU, NR's link and an uplink.",
}


# A channel's resource blocks by its subcarrier spacing in kHz (TS 38.101-1, table 5.3.2-1), and 0 for none.
CHANNELS_MHZ = 5, 10, 15, 20, 25, 30, 40, 50, 60, 70, 80, 90, 100
RESOURCE_BLOCKS = {
    15: (25, 52, 79, 106, 133, 160, 216, 270, 0, 0, 0, 0, 0),
    30: (11, 24, 38, 51, 65, 78, 106, 133, 162, 189, 217, 245, 273),
    60: (0, 11, 18, 24, 31, 38, 51, 65, 79, 93, 107, 121, 135),
}
DATA_SHARE = 0.86 * 14 / 15  # less TS 38.306's pilots and control, and the cyclic prefix
REPORT_PERIOD_S = 0.005
NR_UPLINK = {"uplink": {"send_processing_s": 0.0002, "receive_processing_s": 0.0019}}


def nr_overhead(cell: CellSettings) -> float:
    """At the spacing that is nearest to the TTI's. A width that is no channel's has no guard bands."""
    if (mhz := cell.bandwidth_hz / 1e6) not in CHANNELS_MHZ:
        return round(1 - DATA_SHARE, 4)
    blocks = {khz: count for khz, row in RESOURCE_BLOCKS.items() if (count := row[CHANNELS_MHZ.index(mhz)])}
    khz = min(blocks, key=lambda khz: abs(khz - 0.015 / cell.tti_s))
    return round(1 - DATA_SHARE * 12 * blocks[khz] * khz / (1000 * mhz), 4)


def _nr(cell: CellSettings, own: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """The link's preset, less what the scenario's `own` keys of [link] leave no use for."""
    link: dict[str, Any] = {
        "rate_model": "nr-256qam",
        "overhead": nr_overhead(cell),
        "safest_scheme": True,
        "report_period_s": max(round(REPORT_PERIOD_S / cell.tti_s), 1) * to_ns(cell.tti_s) / 1e9,
        "report_step_db": 2.0,
        "lead_ttis": 2,
        "send_processing_s": 0.0002,
        "receive_processing_s": 0.00075,
        "harq_feedback_ttis": 2,
        "block_errors": True,
    }
    if own.get("block_errors", True):
        link |= {"harq_retransmissions": 3, "harq_shares_subbands": True}
        if own.get("outer_loop", "fixed_error_rate" not in own):
            link |= {"outer_loop": True, "outer_loop_floor": True}
    return {"link": link, "rlc": {"mode": "acknowledged"}}


def with_preset(settings: dict[str, Any]) -> dict[str, Any]:
    """What is malformed is left for the validation to report."""
    merged = _over(PRESETS.get(name := str(canonical(settings.get("preset"))), {}), settings)
    if name in WALKING_PRESETS and isinstance(groups := settings.get("users"), list):
        merged["users"] = [_walking(group) for group in groups]
    if isinstance(link := merged.get("link"), dict) and canonical(link.get("preset")) == "nr":
        merged = _over(NR_UPLINK, merged) if merged.get("uplink") is not None else merged
        with suppress(ValidationError):
            return _over(_nr(CellSettings.model_validate(merged.get("cell", {})), link), merged)
    return merged


def _over(preset: dict[str, dict[str, Any]], settings: dict[str, Any]) -> dict[str, Any]:
    return settings | {
        table: defaults | own
        for table, defaults in preset.items()
        if isinstance(own := settings.get(table, {}), dict)
    }


def _walking(group: Any) -> Any:
    """TR 38.901's users move at 3 km/h."""
    mobility = group.get("mobility", {}) if isinstance(group, dict) else None
    if isinstance(mobility, dict) and canonical(mobility.get("model")) in (None, *MODELS_WITH_A_SPEED):
        return group | {"mobility": {"speed_kmh": WALKING_KMH} | mobility}
    return group


def is_the_presets(scenario: "Scenario", key: str) -> bool:
    """Whether the dotted `key` has the value that one of the scenario's presets gave it."""
    table, _, name = key.partition(".")
    defaults = PRESETS[scenario.preset].get(table, {})
    if scenario.link.preset == "nr":
        defaults = (_nr(scenario.cell, {}) | NR_UPLINK).get(table, {}) | defaults
    return name in defaults and getattr(getattr(scenario, table), name) == defaults[name]


def without_effect(scenario: "Scenario") -> Iterator[Finding]:
    """A stored scenario has every key, and so overrules any other preset of the link than its own."""
    link = scenario.link
    if link.preset == "nr":
        keys = _nr(scenario.cell, link.model_dump(exclude_unset=True))["link"]
        is_overruled = 2 * len(link.changed(*keys)) < len(keys)
    else:
        is_overruled = link.harq_feedback_ttis is not None and "preset" in link.model_fields_set
        is_overruled = is_overruled and _nr(scenario.cell, {})["link"].items() <= link.model_dump().items()
    if is_overruled:
        yield (
            "link.preset",
            "has little effect, since the scenario's own keys overrule most of it. Remove those of [link] "
            "and [rlc] that the preset should set.",
        )
