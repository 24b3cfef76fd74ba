"""The competition of Heaton et al. (2019): fill the clouds in a satellite's land temperature.

There is no background: a linear trend stands in. The model is chosen and fitted on the 105,569
training pixels, and scored on the 42,740 under the clouds.
"""

import time
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from common import data, run

import varoi


def pixels() -> pd.DataFrame:
    table = pd.read_csv(data("heaton/heaton_satellite.csv.gz"))
    return table.set_axis(["lon", "lat", "temperature", "truth"], axis=1)


def score(test: pd.DataFrame, mean: np.ndarray, sigma: np.ndarray) -> pd.Series:
    return varoi.scores(
        pd.DataFrame({"value": test["truth"], "held_out": mean, "held_out_error": sigma})
    ).iloc[0]


def main(output: Path) -> pd.Series:
    table = pixels()
    train = table.dropna(subset="temperature").drop(columns="truth")
    test = table[table["temperature"].isna() & table["truth"].notna()]
    grid = xr.Dataset(coords={"lat": np.unique(table["lat"]), "lon": np.unique(table["lon"])})

    start = time.perf_counter()
    fitted = varoi.fit(grid, train, trend="linear")
    fitting = time.perf_counter() - start
    print(fitted, end="\n\n")
    result = varoi.analyze(
        grid,
        train,
        fitted.covariance,
        observation_error=fitted.observation_error,
        trend="linear",
        error=True,
    )
    seconds = {"seconds to fit": fitting, "seconds in all": time.perf_counter() - start}
    print(result, end="\n\n")
    result.plot(path=output / "heaton.png")

    there = {name: xr.DataArray(test[name].to_numpy()) for name in ("lat", "lon")}
    mean, sigma = (
        field["temperature"].sel(there).values for field in (result.analysis, result.error)
    )
    return pd.concat(
        [score(test, mean, np.hypot(sigma, fitted.observation_error)), pd.Series(seconds)]
    )


if __name__ == "__main__":
    run(main)
