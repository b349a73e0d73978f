"""Many runs: sweeps over settings and drops, their folders, and their intervals."""

import os
from pathlib import Path

DEFAULT_DROPS = 20
PAPERS_POLICIES = ("pf-oma", "wopf", "pf-noma", "pf-noma-modified", "wnopf", "j-wnopf")
POLICY, UPLINK_POLICY, VARIANT = "scheduler.policy", "uplink.policy", "variant"
SCHEMES = POLICY, UPLINK_POLICY, VARIANT  # keys whose values are compared with the first, and need no heading
MANIFEST_FILE = "study.json"
SHOW = "--show"  # the one option whose indicators decide nothing


def is_study(folder: str | os.PathLike[str]) -> bool:
    return os.path.isfile(Path(folder) / MANIFEST_FILE)  # noqa: PTH113 - this one never raises
