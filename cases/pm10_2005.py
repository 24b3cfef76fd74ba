"""Gräler, Pebesma and Heuvelink (2016): daily PM10 in rural Germany, leaving out each station.

As in the paper, a model is fitted once, on all the data, and one constant is the trend.
"""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from common import data, run

import varoi

_DAYS = varoi.Spherical(length_days=5.6)
PUBLISHED = 124 * (
    0.86 * varoi.Covariance(1, varoi.Exponential(length_km=558), time=_DAYS)
    + 0.14 * varoi.Covariance(1, varoi.Spherical(length_m=1), time=_DAYS)  # at the same station
)


def days() -> pd.DataFrame:
    table = pd.read_csv(data("pm10_2005/pm10.csv.gz"), parse_dates=["time"])
    return table.drop(columns=["utm_x", "utm_y"])


def stations_of(table: pd.DataFrame) -> xr.Dataset:
    """The stations are the nodes, on every day."""
    first = table.groupby("station").first()
    places = {name: ("site", first[name].to_numpy()) for name in ("lat", "lon")}
    return xr.Dataset(coords=places | {"time": np.unique(table["time"])})


def left_out(table: pd.DataFrame, covariance: Any, error: Any) -> pd.DataFrame:
    return varoi.cross_validate(
        stations_of(table), table, covariance, observation_error=error, folds="station", rtol=1e-4
    )


def main(output: Path) -> pd.DataFrame:
    table = days()
    fitted = varoi.fit(stations_of(table), table, space_time=True)
    print(fitted, end="\n\n")
    models = {"published": (PUBLISHED, 0), "fitted": (fitted.covariance, fitted.observation_error)}
    scores = {name: varoi.scores(left_out(table, *model)).iloc[0] for name, model in models.items()}
    return pd.DataFrame(scores).T


if __name__ == "__main__":
    run(main)
