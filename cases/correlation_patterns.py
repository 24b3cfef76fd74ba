"""The nine correlations of height and wind, each the analysis of one perfect report."""

from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from common import run
from matplotlib.figure import Figure

import varoi

LENGTH_KM, CORIOLIS = 500, 1e-4
WIND = 9.80665 / (CORIOLIS * 1000 * LENGTH_KM)  # σ_u and σ_v for a σ_z of 1 m


def main(output: Path) -> pd.DataFrame:
    axis, sigmas = np.linspace(-3, 3, 61), {"z": 1.0, "u": WIND, "v": WIND}
    calm = xr.Dataset(
        {name: (("y", "x"), np.zeros((61, 61))) for name in sigmas},
        {name: (name, LENGTH_KM * axis, {"units": "km"}) for name in "yx"},
    )
    horizontal = varoi.Gaussian(length_km=LENGTH_KM)
    covariance = varoi.Geostrophic(1, horizontal, temperature=None, coriolis=CORIOLIS)
    figure, peaks = Figure((8.5, 7.5), layout="constrained"), pd.DataFrame()
    panels = figure.subplots(3, 3, sharex=True, sharey=True)
    for row, observed in zip(panels, sigmas, strict=True):
        report = pd.DataFrame({"x": [0], "y": [0], observed: [sigmas[observed]]})
        increment = varoi.analyze(calm, report, covariance, observation_error=0).increment
        for axes, name in zip(row, sigmas, strict=True):
            pattern = increment[name] / sigmas[name]
            drawn = axes.contourf(axis, axis, pattern, np.arange(-1.05, 1.1, 0.1), cmap="RdBu_r")
            axes.set(title=f"{observed} at the centre with {name}", aspect="equal")
            peaks.loc[observed, name] = float(pattern.max())
    figure.colorbar(drawn, ax=panels, ticks=np.arange(-1, 1.1, 0.5), label="correlation")
    figure.supxlabel("east, in lengths (northern hemisphere)")
    figure.supylabel("north, in lengths")
    figure.savefig(output / "correlation_patterns.png")
    return peaks


if __name__ == "__main__":
    run(main)
