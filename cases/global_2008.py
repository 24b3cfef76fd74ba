"""The world's radiosondes of 2008-12-08 12 UTC on the January climatology, in five folds."""

from pathlib import Path

import pandas as pd
import xarray as xr
from common import data, rms, run, withhold

import varoi

GRAVITY = 9.80665


def main(output: Path) -> pd.DataFrame:
    climate = xr.load_dataset(data("global_2008/eraint_uvz.nc")).sel(month=1)
    # Heights vary little in the tropics, and most at the jet's level.
    by_latitude = 0.15 + 0.85 * (abs(climate["latitude"]) / 50).clip(max=1) ** 2
    by_level = xr.DataArray([140.0, 110, 70], {"level": [200, 500, 850]})
    covariance = varoi.Geostrophic(
        GRAVITY * by_level * by_latitude,  # the background holds geopotential
        varoi.SOAR(length_km=600).localized(support_km=6000),
        varoi.LogPressure(k=1),
        temperature=None,
        divergent_share=0.1,
    )
    soundings = pd.read_csv(data("global_2008/raobs_2008120812.csv"))
    problem = varoi.Problem(
        *(climate, soundings[soundings["level"].isin(climate["level"].values)], covariance),
        observation_error={"z": 15 * GRAVITY, "u": 4, "v": 4},
        units={"z": "m"},
    )
    result = problem.solve()
    result.plot("z", level=500, path=output / "global_2008.png")
    table = result.observations
    held_out = withhold(problem, table, pd.Series(pd.factorize(table["station"])[0] % 5))
    errors = pd.DataFrame(
        {"climatology": table["innovation"], "analysis": table["value"] - held_out}
    )
    errors[table["variable"] == "z"] /= GRAVITY
    return errors.groupby([table["variable"], table["pressure"]]).agg(rms)


if __name__ == "__main__":
    run(main)
