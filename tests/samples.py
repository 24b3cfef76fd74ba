"""Small backgrounds and networks."""

import numpy as np
import pandas as pd
import pyproj
import xarray as xr

import varoi

EXACT_METHODS = ["observation-space", "model-space", "direct"]


def latlon(lat, lon, value=0.0, name="t", **attrs):
    lat, lon = np.asarray(lat, float), np.asarray(lon, float)
    values = np.zeros((len(lat), len(lon))) + value
    return xr.DataArray(values, {"lat": lat, "lon": lon}, ("lat", "lon"), name, attrs)


def cartesian(name="t", **axes):
    coords = {axis: (axis, np.asarray(v, float), {"units": "km"}) for axis, v in axes.items()}
    return xr.DataArray(np.zeros([len(v) for v in axes.values()]), coords, list(axes), name)


def globe(step=15, **more):
    return latlon(np.arange(-90, 91, step), np.arange(0, 360, step), **more)


def region(**more):
    return latlon(np.arange(40, 51), np.arange(11), **more)


def reports(lat, lon, value=1.0, **columns):
    return pd.DataFrame({"lat": np.atleast_1d(lat), "lon": lon, "value": value, **columns})


def network(field, count, seed=0):
    """Random reports within the span of each horizontal axis."""
    random = np.random.default_rng(seed)
    names = [name for name in ("lat", "lon", "y", "x") if name in field.dims]
    places = {n: random.uniform(float(field[n].min()), float(field[n].max()), count) for n in names}
    return pd.DataFrame(places | {"value": random.normal(size=count)})


def model(length_km=200, sigma=1.0, family=varoi.Gaussian):
    return varoi.Covariance(sigma, family(length_km=length_km))


def analyze(background, observations, covariance=None, observation_error=1.0, **more):
    """σ_b = σ_o = 1 unless told otherwise, solved tightly."""
    more = {"rtol": 1e-12, "observation_error": observation_error} | more
    return varoi.analyze(background, observations, covariance or model(), **more)


GAUSSIAN_LATITUDES = np.degrees(np.arcsin(np.polynomial.legendre.leggauss(12)[0]))[::-1]

# name: a background and a length that spans a few of its cells
GRIDS = {
    "poles": (globe(), 1500),
    "gaussian": (latlon(GAUSSIAN_LATITUDES, np.arange(25) * 14.4), 1500),
    "repeated column": (latlon(np.arange(70, 91, 4), np.arange(-180, 181, 20)), 500),
    "regional": (region(), 150),
    "wide regional": (latlon(np.arange(50, 90, 6), np.arange(0, 321, 16)), 900),
    "across the seam": (latlon([5, 0, -5, -12], [350, 355, 0, 5, 10]), 500),
    "westward": (latlon(np.arange(-60, 1, 20), np.arange(340, -1, -20)), 2000),
    "uneven": (latlon([0, 1, 3, 4, 7], [0, 1, 2.5, 4, 4.5, 8]), 150),
    "plane": (cartesian(y=np.arange(90, -1, -10), x=np.arange(0, 100, 8)), 15),
    "uneven plane": (cartesian(y=[0, 10, 30, 35], x=[0, 5, 20, 22, 50]), 15),
    "line": (cartesian(x=np.arange(0, 400, 5)), 20),
}


UNITS = {"z": "m", "t": "K", "u": "m s-1", "v": "m s-1", "w": "m s-1", "q": "kg kg-1"}


def atmosphere(field, names="ztuv", pressure=None, height=None):
    """A Dataset of zeros on a field's grid, on pressure levels in hPa or on heights in m."""
    for dim, values, units in (("pressure", pressure, "hPa"), ("height", height, "m")):
        if values is not None:
            field = field.expand_dims({dim: np.asarray(values, float)})
            field[dim].attrs["units"] = units
    return xr.Dataset({n: field.copy().assign_attrs(units=UNITS.get(n, "g/kg")) for n in names})


def flat(dataset, names="ztuv"):
    return np.concatenate([dataset[name].values.ravel() for name in names])


def projected(mapping, x, y, with_latlon=True):
    """A field on a CF projection. The mapping's `proj` entry is the truth, as a PROJ string."""
    mapping = dict(mapping)
    lon, lat = pyproj.Proj(mapping.pop("proj"))(*np.meshgrid(x, y), inverse=True)
    coords = {"y": ("y", y, {"units": "m"}), "x": ("x", x, {"units": "m"}), "crs": ((), 0, mapping)}
    if with_latlon:
        coords |= {"lat": (("y", "x"), lat), "lon": (("y", "x"), lon)}
    return xr.DataArray(np.zeros(lat.shape), coords, ("y", "x"), "t", {"grid_mapping": "crs"})


LAMBERT = {
    "proj": "+proj=lcc +lat_1=30 +lat_2=60 +lat_0=45 +lon_0=-100 +R=6371000",
    "grid_mapping_name": "lambert_conformal_conic",
    "standard_parallel": [30.0, 60.0],
    "latitude_of_projection_origin": 45.0,
    "longitude_of_central_meridian": -100.0,
    "earth_radius": 6371000.0,
}
