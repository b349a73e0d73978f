"""A script's options, and the folders in which it keeps its studies."""

import argparse
import re
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

import noma_des

SCENARIOS = Path(__file__).parent.parent
POLICY, POWER, USERS = "scheduler.policy", "scheduler.power", "users.0.count"
PAPERS_POLICIES = ["pf-oma", "wopf", "pf-noma", "pf-noma-modified", "wnopf", "j-wnopf"]
QUICK_DROPS = 3

Settings = Mapping[str, Any]  # by dotted key


def cell(settings: Settings | None = None, file: str = "paper.toml") -> noma_des.Scenario:
    return noma_des.load_scenario(SCENARIOS / file, settings or {})


@dataclass(frozen=True)
class Experiment:
    out: Path
    drops: int
    jobs: int | None

    def sweep(self, name: str, scenario: noma_des.Scenario, vary: Settings, **options: Any) -> pd.DataFrame:
        """Kept in a study folder, so that a second call does only what is missing."""
        folder = self.out / "studies" / re.sub(r"[^\w.]+", "-", name.lower())
        return noma_des.sweep(scenario, vary, drops=self.drops, out=folder, jobs=self.jobs, **options)

    def save(self, figure: Figure, name: str) -> None:
        noma_des.figures.style.save(figure, self.out / f"{name}.png")


def run(name: str, description: str | None, *parts: Callable[[Experiment], None], drops: int = 200) -> None:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--quick", action="store_true", help=f"{QUICK_DROPS} drops a point, not {drops}")
    parser.add_argument("--out", type=Path, default=Path("logs", name), help="default: %(default)s")
    parser.add_argument("--jobs", type=int, help="worker processes (default: one per core)")
    options = parser.parse_args()
    if options.jobs is not None and options.jobs < 1:
        parser.error("--jobs: give 1 or more.")
    try:
        options.out.mkdir(parents=True, exist_ok=True)
        for part in parts:
            part(Experiment(options.out, QUICK_DROPS if options.quick else drops, options.jobs))
    except (noma_des.InputError, OSError) as error:
        parser.exit(2, f"error: {error}\n")
    except KeyboardInterrupt:
        parser.exit(130, "Stopped. The same command goes on from the studies that it has kept.\n")
    print(f"Figures and studies are in {options.out}.", file=sys.stderr)
