"""Named sets of defaults. A scenario's own keys win over its preset's."""

from typing import Any

from noma_des.scenario.fields import canonical

PRESETS: dict[str, dict[str, dict[str, Any]]] = {
    "paper": {},
    # After TR 36.814, case 1. The disc has the area of one site's hexagon.
    "3gpp-macro": {
        "cell": {"bandwidth_hz": 9e6, "subbands": 50, "radius_m": 262.5},
        "channel": {"shadowing_db": 8.0, "site_distance_m": 500.0},
        "link": {"noise_figure_db": 9.0, "antenna_gain_dbi": 14.0, "penetration_loss_db": 20.0},
    },
}


def with_preset(settings: dict[str, Any]) -> dict[str, Any]:
    merged = dict(settings)
    for table, defaults in PRESETS.get(str(canonical(settings.get("preset"))), {}).items():
        if isinstance(own := settings.get(table, {}), dict):
            merged[table] = defaults | own
    return merged
