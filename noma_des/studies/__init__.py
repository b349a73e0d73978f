"""Many runs: sweeps over settings and drops, their folders, and their intervals."""

import os
from pathlib import Path

DEFAULT_DROPS = 20
PAPERS_POLICIES = ("pf-oma", "wopf", "pf-noma", "pf-noma-modified", "wnopf", "j-wnopf")
POLICY, VARIANT = "scheduler.policy", "variant"
MANIFEST_FILE = "study.json"


def is_study(folder: str | os.PathLike[str]) -> bool:
    return os.path.isfile(Path(folder) / MANIFEST_FILE)  # noqa: PTH113 - this one never raises
