"""`fit` beside GPBoost on the Heaton competition: time, and error under the clouds.

GPBoost fits one exponential covariance with a linear trend, by its default Vecchia approximation.
varoi fits that same model, and then one of its own choice. Times include the prediction.
"""

import sys
import time
from pathlib import Path

import gpboost
import numpy as np
import pandas as pd
import xarray as xr

import varoi

sys.path.insert(0, str(Path(__file__).parents[1] / "cases"))
from heaton import pixels, predict, score


def with_gpboost(train: pd.DataFrame, test: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    lat, lon = train["lat"].mean(), train["lon"].mean()
    here, there = (
        111.195 * np.column_stack([(t["lon"] - lon) * np.cos(np.radians(lat)), t["lat"] - lat])
        for t in (train, test)
    )
    linear = [np.column_stack([np.ones(len(places)), places]) for places in (here, there)]
    model = gpboost.GPModel(gp_coords=here, cov_function="exponential", gp_approx="vecchia")
    model.fit(y=train["temperature"].to_numpy(), X=linear[0])
    found = model.predict(gp_coords_pred=there, X_pred=linear[1], predict_var=True)
    return found["mu"], np.sqrt(found["var"])


def with_varoi(grid: xr.Dataset, train: pd.DataFrame, test: pd.DataFrame, start: object) -> tuple:
    return predict(grid, train, test, varoi.fit(grid, train, start, trend="linear"))[:2]


def main() -> None:
    grid, train, test = pixels()
    exponential = varoi.Covariance(2, varoi.Exponential(length_km=10))
    contestants = {
        "GPBoost, exponential": lambda: with_gpboost(train, test),
        "varoi, exponential": lambda: with_varoi(grid, train, test, exponential),
        "varoi, its own choice": lambda: with_varoi(grid, train, test, None),
    }
    for name, contestant in contestants.items():
        start = time.perf_counter()
        scores = score(test, *contestant())
        shown = ", ".join(f"{key} {scores[key]:.3f}" for key in ("rmse", "mae", "crps", "coverage"))
        print(f"{name:24}{time.perf_counter() - start:6.1f} s: {shown}", flush=True)


if __name__ == "__main__":
    main()
