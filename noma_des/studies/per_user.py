"""Each user's results in every run of a study."""

import numpy as np
import pandas as pd

from noma_des.studies.points import required_runs_of, varied_keys


def user_results(results: pd.DataFrame) -> pd.DataFrame:
    """A row per user of each run in a study's `results`.

    The columns are the varied keys, `drop`, `user`, and those of `run.users`: group, position, SINR, rate,
    delay and quality of experience. A study of format 1 kept only the group and the mean rate.
    """
    keys = [*varied_keys(results), "drop"]
    tables = [run.record.unpacked().users for run in required_runs_of(results)]
    sizes = [len(next(iter(table.values()), ())) for table in tables]
    columns = {"user": [user for size in sizes for user in range(size)]}
    for name in dict.fromkeys(name for table in tables for name in table):
        parts = (table.get(name, [None] * size) for table, size in zip(tables, sizes, strict=True))
        columns[name] = [np.nan if value is None else value for part in parts for value in part]  # type: ignore[misc]
    places = results[keys].iloc[np.repeat(np.arange(len(sizes)), sizes)].reset_index(drop=True)
    return pd.concat([places, pd.DataFrame(columns)], axis="columns")
