"""A ten-member ERA5 ensemble as a hybrid B at 500 hPa.

Each of three members in turn plays the truth, and reports of it are simulated. The other nine give
the background, the ensemble covariance and the static σ.
"""

from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from common import data, rms, run

import varoi


def main(output: Path) -> pd.DataFrame:
    path = data("layouts/era5-levels-members.grib")
    everyone = xr.load_dataset(path, engine="cfgrib", indexpath="", decode_timedelta=True)
    everyone = everyone.isel(time=0).sel(isobaricInhPa=500).astype(float)
    random, errors = np.random.default_rng(0), []
    for member in (1, 2, 3):
        truth, others = everyone.sel(number=member, drop=True), everyone.drop_sel(number=member)
        background, sigma = others.mean("number", keep_attrs=True), others.std("number")
        reports = truth.to_dataframe().reset_index().sample(3000, random_state=member)
        reports = reports[["latitude", "longitude", "z", "t"]]
        noise = {name: 0.5 * rms(sigma[name]) for name in "zt"}
        reports[["z", "t"]] += random.normal(size=(3000, 2)) * list(noise.values())

        ensemble = varoi.Ensemble(others, varoi.GaspariCohn(length_km=500))
        static = {
            n: varoi.Covariance(rms(sigma[n]), varoi.GaspariCohn(length_km=250)) for n in "zt"
        }
        hybrid = {"z": 0.5 * ensemble + 0.5 * static["z"], "t": 0.5 * static["t"]}
        fields = {"background": background}
        for name, covariance in {"static": static, "ensemble": ensemble, "hybrid": hybrid}.items():
            fields[name] = varoi.analyze(
                background, reports, covariance, observation_error=noise
            ).analysis
        errors.append(
            pd.DataFrame({k: {n: rms((f - truth)[n]) for n in "zt"} for k, f in fields.items()})
        )
    return sum(errors) / len(errors)


if __name__ == "__main__":
    run(main)
