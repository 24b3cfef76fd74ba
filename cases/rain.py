"""Radar and gauges with nothing set: one hour over Germany, and eight days over Gothenburg.

Every choice and fit is made inside each fold. The peer is GSTools on the same folds, with the
radar's nearest pixel, clipped at zero.
"""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pyproj
import xarray as xr
from common import data, rms, run

import varoi

SHUFFLES = 3


def in_km(radar: xr.Dataset, gauges: pd.DataFrame) -> np.ndarray:
    crs = pyproj.CRS.from_cf(radar["crs"].attrs)
    project = pyproj.Transformer.from_crs(crs.geodetic_crs, crs, always_xy=True).transform
    return np.array(project(gauges["lon"], gauges["lat"])) / 1000


def external_drift(places: np.ndarray, gauges: pd.DataFrame, folds: np.ndarray) -> np.ndarray:
    import gstools

    model = gstools.Exponential(dim=2, var=0.7, len_scale=30, nugget=0.3)
    rain, radar = gauges["rain"].to_numpy(), gauges["radar_nearest"].to_numpy()
    predicted = np.empty(len(gauges))
    for out in (folds == fold for fold in np.unique(folds)):
        kriging = gstools.krige.ExtDrift(model, places[:, ~out], rain[~out], radar[~out])
        predicted[out] = kriging(places[:, out], ext_drift=radar[out], return_var=False)
    return predicted.clip(0)


def differences(radar: xr.Dataset, gauges: pd.DataFrame) -> pd.Series:
    """Ordinary kriging of gauge less radar, from the other gauges of the hour."""
    import gstools

    model, places = gstools.Exponential(dim=2, len_scale=10), in_km(radar, gauges)
    gaps, predicted = gauges["rain"] - gauges["radar_nearest"], gauges["radar_nearest"].copy()
    for rows in gauges.groupby("time").indices.values():
        for row in rows:
            others = rows[rows != row]
            kriging = gstools.krige.Ordinary(model, places[:, others], gaps[others].to_numpy())
            predicted[row] += kriging(places[:, [row]], return_var=False)[0]
    return predicted.clip(lower=0)


def scores(predictions: dict[str, pd.Series], rain: pd.Series) -> pd.DataFrame:
    misses = pd.DataFrame(predictions).sub(rain, axis=0)
    found = {"RMSE": misses.apply(rms), "MAE": misses.abs().mean(), "bias": misses.mean()}
    return pd.DataFrame(found | {"least": pd.DataFrame(predictions).min()})


def germany(seed: int | None) -> pd.DataFrame:
    """In the file's ten folds, or in those shuffled."""
    radar = xr.load_dataset(data("rain/radolan_radar.nc"))
    gauges = pd.read_csv(data("rain/radolan_gauges.csv"))
    folds = gauges["fold"].to_numpy()
    folds = folds if seed is None else np.random.default_rng(seed).permutation(folds)
    table = varoi.cross_validate(radar, gauges, folds=folds)
    peer = external_drift(in_km(radar, gauges), gauges, folds)
    found = {"radar": table["background"], "GSTools": peer, "varoi": table["held_out"]}
    return scores(found, gauges["rain"])


def gothenburg(first: str | None = None, last: str | None = None) -> pd.DataFrame:
    """Each gauge is left out of the whole record in turn."""
    radar = xr.load_dataset(data("rain/openmrg_radar.nc")).sel(time=slice(first, last))
    gauges = pd.read_csv(data("rain/openmrg_gauges.csv"), parse_dates=["time"])
    gauges = gauges[gauges["time"].isin(radar.indexes["time"])].dropna().reset_index(drop=True)
    table = varoi.cross_validate(radar, gauges, folds="station").set_index("row")
    peer = differences(radar, gauges)
    found = {"radar": table["background"], "GSTools": peer, "varoi": table["held_out"]}
    return scores(found, gauges["rain"])


def main(output: Path) -> pd.DataFrame:
    result = varoi.analyze(data("rain/radolan_radar.nc"), data("rain/radolan_gauges.csv"))
    result.plot(path=output / "rain.png")
    print(result, end="\n\n")
    with warnings.catch_warnings(action="ignore", category=varoi.InputWarning):  # of each fit
        found = {"Germany": germany(None)}
        found |= {f"Germany, shuffle {seed}": germany(seed) for seed in range(SHUFFLES)}
        return pd.concat(found | {"Gothenburg": gothenburg()})


if __name__ == "__main__":
    run(main)
