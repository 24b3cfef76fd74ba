"""Argo at 100 m: does a Pacific report reach the Caribbean, and what does the barrier cost?

Each model is fitted on half of the floats' reports, and scored on the other half.
"""

from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from common import data, run
from matplotlib.figure import Figure

import varoi

MODELS = {
    "Matern": varoi.Covariance(1.5, varoi.Matern(length_km=300, smoothness=1)),
    "Diffusion": varoi.Diffusion(1.5, length_km=300),
}


def main(output: Path) -> pd.DataFrame:
    climate = xr.load_dataset(data("argo_2016/levitus_climatology.cdf"))["TEMP"].sel(ZAXLEVITR=100)
    floats = pd.read_csv(data("argo_2016/argo2016.csv")).rename(columns={"temp100": "TEMP"})
    training = np.random.default_rng(0).random(len(floats)) < 0.5
    figure, outcome = Figure((11, 3.2), layout="constrained"), {}
    for axes, (name, model) in zip(figure.subplots(1, 2), MODELS.items(), strict=True):
        fitted = varoi.fit(climate, floats[training], model)
        result = varoi.analyze(
            *(climate, floats.assign(TEMP=floats["TEMP"].where(training)), fitted.covariance),
            observation_error=fitted.observation_error,
            method="model-space" if name == "Diffusion" else "observation-space",
        )
        misses = (result.observations["analysis"] - floats["TEMP"])[~training]

        report = pd.DataFrame({"lat": [7.5], "lon": [275.5], "TEMP": [1.0]})  # off Costa Rica
        increment = varoi.analyze(0 * climate, report, model, observation_error=0.5).increment[
            "TEMP"
        ]
        near = 0 * climate.sel(YAXLEVITR=slice(-2, 24), XAXLEVITR=slice(255, 300))
        varoi.analyze(near, report, model, observation_error=0.5).plot(panel="increment", ax=axes)
        axes.set_title(f"{name}: the increment from one Pacific report")
        outcome[name] = {
            "Caribbean increment": float(
                abs(increment.sel(YAXLEVITR=slice(10, 20), XAXLEVITR=slice(277, 297))).max()
            ),
            "length_km": fitted.parameters.loc["length_km", "value"],
            "withheld RMSE, K": np.sqrt((misses**2).mean()),
            "iterations": result.convergence.iterations,
        }
    figure.savefig(output / "argo_2016_barrier.png")
    return pd.DataFrame(outcome).T


if __name__ == "__main__":
    run(main)
