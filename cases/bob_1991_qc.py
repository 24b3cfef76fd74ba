"""Quality control: the soundings of 1991-08-19 12 UTC, and a twin with 2% gross errors.

For the soundings, B and σ_o are fitted on the other time, 08-20 00 UTC.
"""

from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from common import data, run

import varoi

KNOWN = [("BOI", 150, "z"), ("BOI", 100, "t"), ("ACY", 1000, "z")]


def soundings() -> dict[str, float]:
    files = data("bob_1991/bob_forecast.nc"), data("bob_1991/bob_raobs_mandatory.csv")
    shape = varoi.SOAR(length_km=300), varoi.LogPressure(k=5)
    by_level = {1000: 10, 500: 15, 250: 25, 100: 30}
    start = {
        name: varoi.Covariance(sigma, *shape)
        for name, sigma in {"z": by_level, "t": 1, "u": 3, "v": 3}.items()
    }
    fitted = varoi.fit(*files, start, time="1991-08-20 00:00", window="1h", qc=True)
    table = varoi.analyze(
        *(*files, fitted.covariance),
        observation_error=fitted.observation_error,
        time="1991-08-19 12:00",
        window="1h",
        qc=True,
    ).observations
    rejected = table["status"].str.startswith("failed")
    judged = rejected | (table["status"] == "used")
    known = pd.MultiIndex.from_frame(table[["station", "pressure", "variable"]]).isin(KNOWN)
    return {
        "known gross errors rejected": (rejected & known).sum(),
        "other values": (judged & ~known).sum(),
        "other values rejected, %": 100 * rejected[judged & ~known].mean(),
    }


def twin(count: int = 5000) -> dict[str, float]:
    """Gross errors of 5 to 15 σ_o, with σ_o = σ_b / 2."""
    random, axis = np.random.default_rng(0), np.arange(0, 2001, 20.0)
    calm = xr.DataArray(
        0.0, {name: (name, axis, {"units": "km"}) for name in "yx"}, ("y", "x"), "t"
    )
    covariance = varoi.Covariance(1, varoi.SOAR(length_km=100))
    reports = pd.DataFrame(random.uniform(0, 2000, (count, 2)), columns=["x", "y"]).assign(t=0.0)
    prior = varoi.Problem(calm, reports, covariance, observation_error=1e6)  # its draws come from B
    gross = random.random(count) < 0.02
    reports["t"] = prior.H @ prior.draw(1, seed=1)["t"].values.ravel() + random.normal(
        0, 0.5, count
    )
    reports["t"] += gross * random.choice([-0.5, 0.5], count) * random.uniform(5, 15, count)
    status = varoi.analyze(calm, reports, covariance, observation_error=0.5, qc=True).observations[
        "status"
    ]
    return {
        "twin: gross errors": gross.sum(),
        "twin: gross errors caught, %": 100 * (status[gross] != "used").mean(),
        "twin: false alarms, %": 100 * (status[~gross] != "used").mean(),
    }


def main(output: Path) -> pd.Series:
    return pd.Series(soundings() | twin())


if __name__ == "__main__":
    run(main)
