"""A script's options, the folders in which it keeps its studies, and its printing."""

import argparse
import re
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

import noma_des

SCENARIOS = Path(__file__).parent.parent
POLICY, POWER, USERS = "scheduler.policy", "scheduler.power", "users.0.count"
PAPERS_POLICIES = ["pf-oma", "wopf", "pf-noma", "pf-noma-modified", "wnopf", "j-wnopf"]
QUICK_DROPS = 3
# As the manual quotes them.
DECIMALS = {"throughput_bps": 1, "cell_edge_bps": 2, "log_utility": 2, "gini_long": 4, "gini_short": 4}
DECIMALS |= {"zero_rate_share": 1, "rate_latency_max_s": 2, "smoothing_buffer_bits": 1, "users_at_target": 2}

Settings = Mapping[str, Any]  # by dotted key


def cell(settings: Settings | None = None, file: str = "paper.toml") -> noma_des.Scenario:
    return noma_des.load_scenario(SCENARIOS / file, settings or {})


def show(title: str, results: pd.DataFrame, indicators: list[str] | dict[str, int], **options: Any) -> None:
    """`noma_des.table`, of indicators that are in DECIMALS or else come with their own."""
    decimals = indicators if isinstance(indicators, dict) else {key: DECIMALS[key] for key in indicators}
    print(f"### {title}\n\n{noma_des.table(results, indicators, decimals=decimals, **options)}", flush=True)


def show_frame(title: str, frame: pd.DataFrame) -> None:
    """For what is no estimate of an indicator."""
    print(f"### {title}\n\n{frame.to_string()}\n", flush=True)


def with_policies(results: pd.DataFrame, *policies: str) -> pd.DataFrame:
    return results[results[POLICY].isin(policies)]


def bars(rows: pd.DataFrame) -> Any:
    """The lengths of the error bars of some rows of `noma_des.intervals`."""
    return (rows["mean"] - rows["low"]).to_numpy(), (rows["high"] - rows["mean"]).to_numpy()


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


def fewer(experiment: Experiment, times: float) -> Experiment:
    """For its dearer studies."""
    return replace(experiment, drops=max(round(experiment.drops / times), 3))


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
