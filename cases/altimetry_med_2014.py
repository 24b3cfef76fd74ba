"""Map the Mediterranean's sea level from three altimeters, and score the map at a fourth."""

from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from common import data, rms, run

import varoi

TIMES = "2014-05-15/2014-06-04/1D"


def tracks() -> tuple[pd.DataFrame, pd.DataFrame]:
    """For training, and for the score."""
    table = pd.read_csv(data("altimetry_med_2014/tracks.csv"), parse_dates=["time"])
    withheld = table["satellite"] == "B"
    return table[~withheld], table[withheld]


def grid_for(table: pd.DataFrame, step: float = 0.125) -> xr.Dataset:
    ends = {name: (table[name].min() // 1, table[name].max() // 1 + 1) for name in ("lat", "lon")}
    return xr.Dataset(coords={k: np.arange(a, b + step / 2, step) for k, (a, b) in ends.items()})


def error_cm(result: varoi.Result, test: pd.DataFrame) -> float:
    height = result.analysis["adt"]
    there = {name: test[name].astype(height[name].dtype).to_xarray() for name in height.dims}
    return 100 * rms(height.interp(there).values - test["adt"])


def main(output: Path) -> pd.Series:
    train, test = tracks()
    grid, linked = grid_for(pd.concat([train, test])), {"times": TIMES, "space_time": True}
    results = {
        "time ignored": varoi.analyze(grid, train.drop(columns="time")),
        "space and time": varoi.analyze(grid, train, **linked),
        "and errors along a pass": varoi.analyze(grid, train, **linked, shared_errors="pass"),
    }
    return pd.Series({k: error_cm(v, test) for k, v in results.items()}, name="RMS error, cm")


if __name__ == "__main__":
    run(main)
