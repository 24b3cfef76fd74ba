"""Time varoi's reading of a clean CSV beside pandas', at 1 and 10 million rows.

varoi's time covers the whole way to checked reports: finding the dialect, parsing, matching the
columns, and converting text, dates and numbers. pandas' covers `read_csv` alone. Best of five.
"""

import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from timing import in_turns

from varoi.observations.columns import find_columns
from varoi.observations.conversion import free_standing_reports
from varoi.observations.gathering import gathered, open_tables
from varoi.observations.times import report_times
from varoi.request import checked


def write(path: Path, rows: int) -> None:
    random = np.random.default_rng(0)
    hours = pd.date_range("2020-01-01", periods=240, freq="h").astype(str).to_numpy()
    table = {
        "station": np.char.zfill(np.arange(20_000).astype(str), 5).astype(object)[
            random.integers(20_000, size=rows)
        ],
        "time": random.choice(hours, rows),
        "lat": random.uniform(-90, 90, rows).round(3),
        "lon": random.uniform(0, 360, rows).round(3),
        "t2m": np.where(random.random(rows) < 0.02, np.nan, random.normal(280, 9, rows).round(2)),
    }
    pd.DataFrame(table).to_csv(path, index=False)


def read(path: Path) -> None:
    options = checked({})
    find = partial(find_columns, known=["t2m"], chosen=None, options=options, standard_names={})
    gathered(
        [find(table) for table in open_tables(path, options, find)],
        lambda c: free_standing_reports(c, report_times(c.table, c.roles["time"], options))[0],
    )


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        for rows in (int(float(word)) for word in sys.argv[1:] or ("1e6", "1e7")):
            write(path := Path(folder) / "reports.csv", rows)
            works = {f: partial(f, path) for f in (read, pd.read_csv)}
            ours, theirs = in_turns(works, 5).values()
            print(
                f"{rows:>12,} rows: varoi {ours:.2f} s, pandas {theirs:.2f} s, ratio "
                f"{ours / theirs:.2f}"
            )


if __name__ == "__main__":
    main()
