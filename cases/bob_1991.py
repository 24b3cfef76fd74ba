"""Hurricane Bob: does coupling help at radiosonde stations that the analysis never saw?

A 24 h forecast for 1991-08-20 00 UTC, 850 to 200 hPa, in ten folds of whole stations.
Every setting is a round number, chosen before scoring.
"""

from pathlib import Path

import pandas as pd
import xarray as xr
from common import data, rms, run, withhold

import varoi

TIME = "1991-08-20 00:00:00"
HORIZONTAL, VERTICAL = varoi.GaspariCohn(length_km=400), varoi.LogPressure(k=5)
SIGMA_HEIGHT = {850: 12.0, 500: 15.0, 300: 22.0, 200: 22.0}
COUPLED = varoi.Geostrophic(
    SIGMA_HEIGHT, HORIZONTAL, VERTICAL, u="u_grid", v="v_grid", divergent_share=0.1
)
UNCOUPLED = {
    name: varoi.Covariance(sigma, HORIZONTAL, VERTICAL)
    for name, sigma in {"z": SIGMA_HEIGHT, "t": 1.5, "u_grid": 4.0, "v_grid": 4.0}.items()
}
ERRORS = {
    "z": varoi.ObservationError(10, correlation=0.7, within="station", vertical=VERTICAL),
    "t": varoi.ObservationError(0.5, representativeness=1.0),
    "u_grid": varoi.ObservationError(1.5, representativeness=3.0),
    "v_grid": varoi.ObservationError(1.5, representativeness=3.0),
}
GROSS = {"z": 150, "t": 10, "u_grid": 30, "v_grid": 30}  # beyond these, neither used nor scored


def main(output: Path) -> pd.DataFrame:
    forecast = xr.load_dataset(data("bob_1991/bob_forecast.nc")).drop_vars(["u", "v"])
    soundings = pd.read_csv(data("bob_1991/bob_raobs_mandatory.csv"))
    soundings = soundings[(soundings["time"] == TIME) & soundings["level"].between(200, 850)]
    scores = {}
    for label, covariance in (("uncoupled", UNCOUPLED), ("coupled", COUPLED)):
        problem = varoi.Problem(
            *(forecast.sel(time=TIME), soundings, covariance),
            observation_error=ERRORS,
            columns={"u_grid": "u", "v_grid": "v"},  # the reports' winds are east and north
        )
        table = problem.solve().observations
        gross = table["innovation"].abs() > table["variable"].map(GROSS)
        left_out = table.loc[gross, ["station", "pressure", "variable", "innovation"]]
        problem = problem.with_values(table["value"].mask(gross))
        result = problem.solve()
        table = result.observations
        folds = pd.Series(pd.factorize(table["station"])[0] % 10)
        scores["background"] = table["innovation"]
        scores[label] = table["value"] - withhold(problem, table, folds)
    print("Left out:", left_out, sep="\n")
    result.plot("z", level=500, path=output / "bob_1991.png")
    return pd.DataFrame(scores).groupby(table["variable"], sort=False).agg(rms)


if __name__ == "__main__":
    run(main)
