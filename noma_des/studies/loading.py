"""Opening a study from Python, without importing the simulator."""

import os
import warnings

import pandas as pd

from noma_des.studies import cautions
from noma_des.studies.study import open_study


def load_study(folder: str | os.PathLike[str]) -> pd.DataFrame:
    """Every run that a study's folder holds, finished or not. Nothing in it or named in it is run."""
    study = open_study(folder)
    for note in cautions.of_runs(study):
        warnings.warn(f"{folder}: {note}", RuntimeWarning, stacklevel=2)
    return study.results
