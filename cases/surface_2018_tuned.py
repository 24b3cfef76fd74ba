"""Ten folds of the surface stations with nothing set by hand, beside gridpp at its best.

varoi chooses and fits its model anew in each fold, on the other nine. gridpp gets the best of 80
settings, judged on the very reports that it is scored at, which can only flatter it.
"""

import itertools
from pathlib import Path

import gridpp
import numpy as np
import pandas as pd
from common import data, rms, run

import varoi


def gridpp_errors(
    table: pd.DataFrame, length_km: float, height_m: float, ratio: float
) -> np.ndarray:
    errors = np.empty(len(table))
    for _, test in table.groupby("fold"):
        train = table.drop(test.index)
        there, here = (
            gridpp.Points(*(part[c].to_numpy() for c in ("lat", "lon", "elevation")))
            for part in (test, train)
        )
        found = gridpp.optimal_interpolation(
            *(there, test["background"].to_numpy(), here, train["value"].to_numpy()),
            *(np.full(len(train), ratio), train["background"].to_numpy()),
            *(gridpp.BarnesStructure(1000 * length_km, height_m), 50),
        )
        errors[test.index] = found - test["value"]
    return errors


def main(output: Path) -> pd.Series:
    forecast = data("surface_2018/t2m_regular.nc")
    stations = pd.read_csv(data("surface_2018/synop_2018112012.csv")).dropna(
        subset="airTemperatureAt2M"
    )
    table = varoi.cross_validate(forecast, stations, folds=np.arange(len(stations)) % 10)
    print(varoi.scores(table), end="\n\n")

    fitted = varoi.fit(forecast, stations)
    print(fitted, end="\n\n")
    diagnosis = varoi.diagnose(
        forecast, stations, fitted.covariance, observation_error=fitted.observation_error
    )
    diagnosis.plot(path=output / "surface_2018_tuned.png")

    settings = itertools.product(
        (50, 100, 200, 400, 800), (100, 200, 400, 800), (0.1, 0.25, 0.5, 1.0)
    )
    errors = {
        "background": rms(table["innovation"]),
        "gridpp, best of 80": min(rms(gridpp_errors(table, *setting)) for setting in settings),
        "varoi": rms(table["held_out"] - table["value"]),
    }
    return pd.Series(errors, name="RMSE, K")


if __name__ == "__main__":
    run(main)
