"""The two demonstrations: a real winter, and a synthetic globe that needs no data."""

from dataclasses import dataclass
from importlib import import_module
from importlib.util import find_spec

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from varoi.analysis import analyze
from varoi.covariance.correlations import Gaussian
from varoi.covariance.models import Covariance
from varoi.formats.netcdf import CF_POSITIONS
from varoi.grids import sphere
from varoi.result import Result

_REPORT_ERROR_M = 10.0
_HEIGHT = {"units": "m", "long_name": "500 hPa height", "standard_name": "geopotential_height"}


@dataclass
class Twin:
    """An analysis whose truth is known."""

    story: str
    truth: xr.DataArray
    background: xr.DataArray
    reports: pd.DataFrame
    covariance: Covariance

    def analyze(self) -> Result:
        background = self.background.rename("z").assign_attrs(_HEIGHT)
        return analyze(background, self.reports, self.covariance, observation_error=_REPORT_ERROR_M)

    def score(self, result: Result) -> str:
        area = xr.apply_ufunc(np.cos, np.radians(self.truth["lat"].astype(float)))
        before, after = (
            float(((field - self.truth) ** 2).weighted(area).mean()) ** 0.5
            for field in (self.background, result.analysis["z"])
        )
        return f"RMS error against the truth, by area: {before:.1f} m before, {after:.1f} m after"


def has_real_data() -> bool:
    return all(find_spec(name) for name in ("eofs", "airportsdata"))


def can_plot() -> bool:
    return find_spec("matplotlib") is not None


def winter_of_2010() -> Twin:
    path = import_module("eofs.examples").example_data_path("hgt_djf.nc")
    with xr.open_dataset(path, decode_times=False) as file:
        winters = file["z"].load().squeeze(drop=True).rename(latitude="lat", longitude="lon")
    winters = winters.drop_vars("time").astype(float)
    winters["lat"].attrs, winters["lon"].attrs = CF_POSITIONS["lat"], CF_POSITIONS["lon"]
    chosen = 2010 - 1948  # the file holds every winter from 1948
    truth, others = winters.isel(time=chosen), winters.drop_isel(time=chosen)
    airports = pd.DataFrame(import_module("airportsdata").load("IATA").values())
    airports = airports[airports["lat"].between(20, 90) & airports["lon"].between(-80, 40)]
    story = (
        "The 500 hPa height of winter 2009-10 over the North Atlantic and Europe.\n"
        "  Real: the truth (the winter's mean, from the eofs package); the background and its\n"
        f"    error (mean and spread of the other {len(others)} winters); the places of "
        f"{len(airports):,} airports.\n"
        f"  Simulated: the reports, which are the truth at the airports plus {_REPORT_ERROR_M:g} m "
        "of noise."
    )
    reports = _simulated_reports(truth, airports["lat"], airports["lon"])
    covariance = Covariance(others.std("time"), Gaussian(length_km=1000))
    return Twin(story, truth, others.mean("time"), reports, covariance)


def synthetic_globe() -> Twin:
    random, length_km, sigma, waves = np.random.default_rng(0), 800.0, 50.0, 200
    lat, lon = np.arange(-90.0, 91), np.arange(-180.0, 181)
    coordinates = {
        "lat": ("lat", lat, CF_POSITIONS["lat"]),
        "lon": ("lon", lon, CF_POSITIONS["lon"]),
    }
    zonal = 5150 + 700 * np.cos(np.radians(lat))[:, None] ** 2 + 0 * lon
    background = xr.DataArray(zonal, coordinates, ("lat", "lon"))
    # Plane waves with normally distributed wavenumbers add up to a Gaussian correlation.
    phases = sphere.positions(lat[:, None], lon) @ random.normal(size=(3, waves)) / length_km
    phases += random.uniform(0, 2 * np.pi, waves)
    truth = background + sigma * np.sqrt(2 / waves) * np.cos(phases).sum(axis=-1)
    places = np.degrees(np.arcsin(random.uniform(-1, 1, 2000))), random.uniform(-180, 180, 2000)
    story = (
        "A synthetic globe. Nothing here is real: the background, the truth and the 2,000 reports\n"
        "are all simulated from a seed. Install varoi's [demo] extra for a real winter."
    )
    covariance = Covariance(sigma, Gaussian(length_km=length_km))
    return Twin(story, truth, background, _simulated_reports(truth, *places), covariance)


def _simulated_reports(truth: xr.DataArray, lat: ArrayLike, lon: ArrayLike) -> pd.DataFrame:
    lat, lon = np.asarray(lat), np.asarray(lon)
    exact = truth.interp(lat=("report", lat), lon=("report", lon)).values
    noise = np.random.default_rng(1).normal(0, _REPORT_ERROR_M, len(lat))
    return pd.DataFrame({"lat": lat, "lon": lon, "z": exact + noise})
