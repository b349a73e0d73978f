"""Named sets of defaults. A scenario's own keys win over its preset's."""

from typing import TYPE_CHECKING, Any

from noma_des.scenario.fields import canonical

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


PRESETS: dict[str, dict[str, dict[str, Any]]] = {
    "paper": {},
    # After TR 36.814, case 1. The disc has the area of one site's hexagon.
    "3gpp-macro": {
        "cell": {"bandwidth_hz": 9e6, "subbands": 50, "radius_m": 262.5},
        "channel": {"shadowing_db": 8.0, "site_distance_m": 500.0},
        "link": {"noise_figure_db": 9.0, "antenna_gain_dbi": 14.0, "penetration_loss_db": 20.0},
    },
    "3gpp-uma": _calibration("uma", power_dbm=49.0, min_distance_m=35.0),
    "3gpp-umi": _calibration("umi", power_dbm=44.0, min_distance_m=10.0),
}
ABOUT_PRESETS = {
    "paper": "The cell of Hojeij et al., without shadowing or interference.",
    "3gpp-macro": "One cell with shadowing, a ring of six neighbours and a realistic link budget.",
    "3gpp-uma": "TR 38.901's urban macro network: 19 sites of three cells, 500 m apart.",
    "3gpp-umi": "TR 38.901's urban micro network: 19 sites of three cells, 200 m apart.",
}


def with_preset(settings: dict[str, Any]) -> dict[str, Any]:
    merged, preset = dict(settings), PRESETS.get(str(canonical(settings.get("preset"))), {})
    for table, defaults in preset.items():
        if isinstance(own := settings.get(table, {}), dict):
            merged[table] = defaults | own
    if "network" in preset and isinstance(groups := settings.get("users"), list):
        merged["users"] = [_walking(group) for group in groups]
    return merged


def _walking(group: Any) -> Any:
    """TR 38.901's users move at 3 km/h. What is malformed is left for the validation to report."""
    mobility = group.get("mobility", {}) if isinstance(group, dict) else None
    if isinstance(mobility, dict) and canonical(mobility.get("model")) in (None, *MODELS_WITH_A_SPEED):
        return group | {"mobility": {"speed_kmh": WALKING_KMH} | mobility}
    return group


def is_the_presets(scenario: "Scenario", key: str) -> bool:
    """Whether the dotted `key` has the value that the scenario's preset gave it."""
    table, _, name = key.partition(".")
    defaults = PRESETS[scenario.preset].get(table, {})
    return name in defaults and getattr(getattr(scenario, table), name) == defaults[name]
