"""One real Doppler sweep of a typhoon, super-observed, and analysed from a calm background.

A single radar sees only the wind along its beams. A nearly non-divergent B supplies the rest.
The sweep is treated as one level. Every fifth sector of 10° is withheld for the score.
"""

from pathlib import Path

import numpy as np
import pandas as pd
import pyproj
import xarray as xr
from common import data, rms, run
from matplotlib.figure import Figure

import varoi

LENGTH_KM, WIND, CORIOLIS = 60, 20.0, 6.4e-5


def gates(sweep: xr.Dataset) -> pd.DataFrame:
    """Where each gate lies, by the 4/3-Earth model."""
    table = sweep[["VEL"]].to_dataframe().reset_index().dropna(subset="VEL")
    radius, tilt, slant = (
        4 / 3 * 6371e3,
        np.radians(table["elevation"].astype(float)),
        table["range"],
    )
    rise, along = radius + slant * np.sin(tilt), slant * np.cos(tilt)
    site = (np.full(len(table), float(sweep[name])) for name in ("longitude", "latitude"))
    lon, lat, _ = pyproj.Geod(a=6371e3, b=6371e3).fwd(
        *site, table["azimuth"], radius * np.arctan2(along, rise)
    )
    height = np.hypot(rise, along) - radius + float(sweep["altitude"])
    withheld = table["azimuth"] // 10 % 5 == 0
    return pd.DataFrame(
        {"lat": lat, "lon": lon, "height": height, "vr": table["VEL"], "withheld": withheld}
    )


def main(output: Path) -> pd.Series:
    sweep = xr.load_dataset(data("radar/jma_radial_velocity.nc"), decode_times=False)
    sweep = sweep.set_coords(["azimuth", "elevation"])
    lat, lon, altitude = (float(sweep[name]) for name in ("latitude", "longitude", "altitude"))
    raw = gates(sweep)
    merged = varoi.superob(
        raw,
        size_km=5,
        variables=["vr"],
        observation_error=3.0,
        correlation=0.3,
        thickness=10_000,
        by="withheld",
    )
    print(f"{len(raw):,} gates make {len(merged):,} super-observations")

    axis = np.arange(-1.6, 1.61, 0.025)
    still = xr.DataArray(
        0.0, {"lat": lat + axis, "lon": lon + axis}, ("lat", "lon"), attrs={"units": "m/s"}
    )
    covariance = varoi.Geostrophic(
        WIND * CORIOLIS * 1000 * LENGTH_KM / 9.80665,  # the σ_z that gives this σ_u
        varoi.Matern(length_km=LENGTH_KM),
        height=None,
        temperature=None,
        coriolis=CORIOLIS,
        divergent_share=0.1,
    )
    problem = varoi.Problem(
        *(xr.Dataset({"u": still, "v": still}), merged, covariance),
        operators={"vr": varoi.RadialVelocity(lat=lat, lon=lon, altitude_m=altitude)},
    )
    blind = problem.with_values(merged["value"].mask(merged["withheld"])).solve().observations
    wind = problem.solve().analysis

    figure = Figure((10.4, 4.8), layout="constrained")
    seen, found = figure.subplots(1, 2, sharex=True, sharey=True)
    dots = seen.scatter(
        merged["lon"], merged["lat"], 14, merged["value"], cmap="RdBu_r", vmin=-60, vmax=60
    )
    figure.colorbar(dots, label="m/s away from the radar")
    figure.colorbar(
        found.pcolormesh(wind["lon"], wind["lat"], np.hypot(wind["u"], wind["v"])), label="m/s"
    )
    found.streamplot(
        wind["lon"].values,
        wind["lat"].values,
        wind["u"].values,
        wind["v"].values,
        color="w",
        linewidth=0.6,
    )
    true_shape = {"aspect": 1 / np.cos(np.radians(lat)), "xlabel": "°E"}
    seen.set(title="Super-observations", ylabel="°N", **true_shape)
    found.set(title="Analysed wind", **true_shape)
    figure.savefig(output / "doppler_sweep.png")
    values = merged["value"].where(merged["withheld"])
    return pd.Series(
        {"calm": rms(values), "analysis": rms(values - blind["analysis"])}, name="RMSE, m/s"
    )


if __name__ == "__main__":
    run(main)
