"""Eight stations close together say +1 and a lone one says −1. Who wins in between?"""

from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from common import run
from matplotlib.figure import Figure

import varoi

METHODS = {"OI": "observation-space", "Barnes": varoi.Barnes(lengths_km=[100])}


def main(output: Path) -> pd.Series:
    x = np.arange(-400, 401, 2.0)
    background = xr.DataArray(0 * x, {"x": ("x", x, {"units": "km"})}, "x", "t")
    reports = pd.DataFrame({"x": [*np.linspace(-104, -96, 8), 100], "t": [1.0] * 8 + [-1.0]})
    covariance = varoi.Covariance(1, varoi.Gaussian(length_km=100))
    problem = varoi.Problem(background, reports, covariance, observation_error=0.5)

    figure, shares = Figure((8, 4), layout="constrained"), {}
    axes = figure.subplots()
    for name, method in METHODS.items():
        axes.plot(x, problem.solve(method).analysis["t"], label=name)
        lone, everyone = (
            float(problem.with_values(values).solve(method).analysis["t"].sel(x=0))
            for values in (np.eye(9)[8], np.ones(9))
        )
        shares[name] = lone / everyone
    axes.plot(reports["x"], reports["t"], "k.", label="reports")
    axes.axhline(0, color="0.8", zorder=0)
    axes.set(xlabel="km", ylabel="analysis")
    axes.legend()
    figure.savefig(output / "cluster_and_lone_station.png")
    return pd.Series(shares, name="the lone station's share of the weight midway")


if __name__ == "__main__":
    run(main)
