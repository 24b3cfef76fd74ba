"""The competition of Heaton et al. (2019): fill the clouds in a satellite's land temperature.

There is no background: a linear trend stands in. The model is chosen and fitted on the 105,569
training pixels, and scored on the 42,740 under the clouds.
"""

import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from common import data, run
from matplotlib.figure import Figure

import varoi


def pixels() -> tuple[xr.Dataset, pd.DataFrame, pd.DataFrame]:
    """The grid, the training pixels and the test pixels."""
    table = pd.read_csv(data("heaton/heaton_satellite.csv.gz"))
    table = table.set_axis(["lon", "lat", "temperature", "truth"], axis=1)
    grid = xr.Dataset(coords={"lat": np.unique(table["lat"]), "lon": np.unique(table["lon"])})
    hidden = table["temperature"].isna()
    return grid, table[~hidden].drop(columns="truth"), table[hidden & table["truth"].notna()]


def predict(grid: xr.Dataset, train: pd.DataFrame, test: pd.DataFrame, fitted: Any) -> tuple:
    """The mean and the standard deviation at the test pixels, and the whole result."""
    errors = fitted.observation_error
    result = varoi.analyze(
        grid, train, fitted.covariance, observation_error=errors, trend="linear", error=True
    )
    there = {name: xr.DataArray(test[name].to_numpy()) for name in ("lat", "lon")}
    mean, sigma = (
        field["temperature"].sel(there).values for field in (result.analysis, result.error)
    )
    return mean, np.hypot(sigma, errors), result


def score(test: pd.DataFrame, mean: np.ndarray, sigma: np.ndarray) -> pd.Series:
    return varoi.scores(
        pd.DataFrame({"value": test["truth"], "held_out": mean, "held_out_error": sigma})
    ).iloc[0]


def main(output: Path) -> pd.Series:
    grid, train, test = pixels()
    start = time.perf_counter()
    fitted = varoi.fit(grid, train, trend="linear")
    mean, sigma, result = predict(grid, train, test, fitted)
    seconds = pd.Series({"seconds": time.perf_counter() - start})
    print(fitted, result, sep="\n\n", end="\n\n")

    figure = Figure((14, 3.5), layout="constrained")
    titles = {"innovations": "Training pixels", "analysis": "Analysis", "error": "Its error"}
    for axes, (panel, title) in zip(figure.subplots(1, 3), titles.items(), strict=True):
        result.plot(panel=panel, ax=axes)
        axes.set_title(f"{title} (°C)")
    figure.savefig(output / "heaton.png")
    return pd.concat([score(test, mean, sigma), seconds])


if __name__ == "__main__":
    run(main)
