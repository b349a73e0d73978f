"""Named sets of defaults. A scenario's own keys win over its preset's."""

from collections.abc import Iterator
from contextlib import suppress
from typing import TYPE_CHECKING, Any, Literal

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
_OUTER_LOOP = {"outer_loop": True, "outer_loop_floor": True, "per_block_targets": True}
_RECOVERY = {"harq_retransmissions": 3} | _OUTER_LOOP


def _overhead(symbols: int, cell: dict[str, Any]) -> float:
    """That which leaves each subband so many symbols for data in a TTI."""
    return round(float(1 - symbols * cell["subbands"] / (cell["bandwidth_hz"] * cell["tti_s"])), 9)


# After TR 37.910 and TR 38.838. Their bandwidths are nominal, so the overhead includes the guard bands.
_URBAN_CELL = {"carrier_hz": 4e9, "min_distance_m": 10.0}
_DENSE_CELL = _URBAN_CELL | {"bandwidth_hz": 10e6, "subbands": 13, "tti_s": 1e-3, "power_dbm": 41.0}
_XR_CELL = _URBAN_CELL | {"bandwidth_hz": 100e6, "subbands": 16, "tti_s": 5e-4, "power_dbm": 51.0}
_URBAN_LINK = {"rate_model": "nr-256qam", "block_errors": True, "report_period_s": 0.005} | _RECOVERY
_DENSE_URBAN: dict[str, dict[str, Any]] = {
    "network": {"site_distance_m": 200.0, "walls": "legacy", "sight": "smooth"},
    "cell": _DENSE_CELL,
    "channel": {"noise_dbm_per_hz": -174.0},
    "antennas": {},
    "scheduler": {"policy": "pf-oma"},
    "link": _URBAN_LINK
    | {"noise_figure_db": 7.0, "overhead": _overhead(444, _DENSE_CELL), "report_delay_s": 0.004},
}
_XR = _DENSE_URBAN | {
    "network": _DENSE_URBAN["network"] | {"sites": 7},
    "cell": _XR_CELL,
    "antennas": {"elements_per_port": 2, "row_spacing": 0.5, "precoding_group_hz": 1.44e6},
    "link": _URBAN_LINK
    | {"noise_figure_db": 9.0, "overhead": _overhead(1894, _XR_CELL), "report_delay_s": 0.002}
    | {"tdd_pattern": "DDDSU", "harq_round_trip_ttis": 5},
}
PresetName = Literal["paper", "3gpp-macro", "3gpp-uma", "3gpp-umi", "3gpp-dense-urban", "3gpp-xr", "5g-cell"]
PRESETS: dict[str, dict[str, dict[str, Any]]] = {
    "paper": {},
    "3gpp-macro": _MACRO,
    "3gpp-uma": _calibration("uma", power_dbm=49.0, min_distance_m=35.0),
    "3gpp-umi": _calibration("umi", power_dbm=44.0, min_distance_m=10.0),
    "3gpp-dense-urban": _DENSE_URBAN,
    "3gpp-xr": _XR,
    "5g-cell": {
        "cell": _MACRO["cell"] | _MID_BAND,
        "channel": _MACRO["channel"] | {"path_loss_1km_db": 133.0},
        "link": _MACRO["link"] | {"preset": "nr", "tdd_pattern": "DDDSU"},
        "uplink": {"p0_dbm": -85.0, "alpha": 0.8},
    },
}
WALKING_PRESETS = "3gpp-uma", "3gpp-umi", "3gpp-dense-urban", "3gpp-xr", "5g-cell"
DURATIONS_AND_WARMUPS_S = {"3gpp-dense-urban": (1.0, 0.5), "3gpp-xr": (2.0, 0.25)}
ABOUT_PRESETS = {
    "paper": "The cell of Hojeij et al., without shadowing or interference.",
    "3gpp-macro": "One cell with shadowing, a ring of six neighbours and a realistic link budget.",
    "3gpp-uma": "TR 38.901's urban macro network: 19 sites of three cells, 500 m apart.",
    "3gpp-umi": "TR 38.901's urban micro network: 19 sites of three cells, 200 m apart.",
    "3gpp-dense-urban": "3GPP's dense urban evaluation: 57 cells of 32 antenna ports, with full buffers.",
    "3gpp-xr": "3GPP's XR evaluation: 21 cells of 32 antenna ports and 100 MHz, with 7 headsets each.",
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
    link |= _RECOVERY | {"harq_shares_subbands": True}
    return {"link": _of_use(link, own), "rlc": {"mode": "acknowledged"}}


def _of_use(link: dict[str, Any], own: dict[str, Any]) -> dict[str, Any]:
    """A preset's keys of [link], less those that the scenario's `own` leave no use for."""
    useless: list[str] = []
    if not own.get("block_errors", True):
        useless += [*_RECOVERY, "harq_shares_subbands", "harq_round_trip_ttis"]
    if not own.get("outer_loop", "fixed_error_rate" not in own):
        useless += _OUTER_LOOP
    if "harq_feedback_ttis" in own or canonical(own.get("preset")) == "nr":
        useless += ["harq_round_trip_ttis"]  # or it would overrule K1
    return {key: value for key, value in link.items() if key not in useless}


def preset_users(settings: dict[str, Any], cells: int) -> list[dict[str, Any]]:
    """The groups of a network whose scenario names none."""
    match canonical(settings.get("preset")):
        case "3gpp-dense-urban":
            return [
                {"name": "indoors", "count": 8 * cells, "surroundings": "indoors"},
                {"name": "cars", "count": 2 * cells, "surroundings": "car", "mobility": {"speed_kmh": 30.0}},
            ]
        case "3gpp-xr":
            return [{"name": "headsets", "per_cell": 7, "traffic": {"model": "xr"}}]
    return [{"count": 10 * cells}]


def with_preset(settings: dict[str, Any]) -> dict[str, Any]:
    """What is malformed is left for the validation to report."""
    preset = PRESETS.get(name := str(canonical(settings.get("preset"))), {})
    if "link" in preset and isinstance(own := settings.get("link"), dict):
        preset = preset | {"link": _of_use(preset["link"], own)}
    merged = _over(preset, settings)
    if name in DURATIONS_AND_WARMUPS_S:
        merged = _timed(merged, *DURATIONS_AND_WARMUPS_S[name])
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


def _timed(settings: dict[str, Any], duration_s: float, warmup_s: float) -> dict[str, Any]:
    """A preset's warm-up takes whole TTIs, and at most half of the run."""
    settings = {"duration_s": duration_s} | settings
    with suppress(TypeError, ValueError, OverflowError):
        tti_ns = to_ns(CellSettings.model_validate(settings["cell"]).tti_s)
        warmup_ns = min(to_ns(warmup_s), to_ns(max(float(settings["duration_s"]), 0)) // 2)
        return {"warmup_s": warmup_ns // tti_ns * tti_ns / 1e9} | settings
    return settings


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
    link, own = scenario.link, scenario.given.get("link")
    is_ideal = (
        link.preset == "ideal" and isinstance(own, dict) and "preset" in own and "rate_model" not in own
    )
    if is_ideal and link.is_nr:
        yield (
            "link.preset",
            f"has no effect, since the link is that of {scenario.preset!r}. For an ideal one, set "
            'rate_model = "shannon", block_errors = false, report_delay_s = 0 and a report_period_s of '
            "one TTI.",
        )
    if scenario.preset == "3gpp-xr" and not any(
        group.model_fields_set & {"traffic", "flows"} for group in scenario.users
    ):
        yield (
            "users",
            'replace those of the preset, and so have full buffers. Give them traffic = { model = "xr" }.',
        )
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
