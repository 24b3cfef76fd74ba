"""A simulated cycle: waves drift east round a latitude circle, seen by a few roving ships."""

from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from common import rms, run
from matplotlib.figure import Figure

import varoi

CYCLES, MODEL_ERROR, REPORT_ERROR = 24, 0.15, 0.3


def drift(state: xr.Dataset) -> xr.Dataset:
    return state.roll(lon=2)


def main(output: Path) -> pd.DataFrame:
    random = np.random.default_rng(0)
    calm = xr.Dataset(
        {"t": (("lat", "lon"), np.zeros((1, 120)))}, {"lat": [45.0], "lon": np.arange(0, 360, 3.0)}
    )
    covariance = varoi.Covariance(1, varoi.Gaussian(length_km=800))
    useless = pd.DataFrame({"lat": [45], "lon": [0], "t": [0]})  # so that the draws come from B
    waves = varoi.Problem(calm, useless, covariance, observation_error=1e6).draw(CYCLES, seed=1)
    truths = [waves.isel(draw=0)]
    for step in range(1, CYCLES):
        truths.append(drift(truths[-1]) + MODEL_ERROR * waves.isel(draw=step))
    tables = []
    for truth in truths:
        stations = (
            truth.isel(lon=random.choice(120, 20, replace=False)).to_dataframe().reset_index()
        )
        tables.append(stations.assign(t=stations["t"] + random.normal(0, REPORT_ERROR, 20)))

    results = varoi.cycle(
        calm, tables, covariance, growth=MODEL_ERROR, forecast=drift, observation_error=REPORT_ERROR
    )
    history = pd.DataFrame(
        {
            "free run": rms(truth["t"]),
            "background error": rms((result.analysis - result.increment - truth)["t"]),
            "analysis error": rms((result.analysis - truth)["t"]),
            "predicted σ_a": rms(result.error["t"]),
        }
        for truth, result in zip(truths, results, strict=True)
    )
    figure = Figure((8, 4), layout="constrained")
    history.plot(ax=figure.subplots(), xlabel="cycle", ylabel="RMS", ylim=(0, None))
    figure.savefig(output / "cycle.png")
    return history


if __name__ == "__main__":
    run(main)
