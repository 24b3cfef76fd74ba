"""The benchmarks' problems: seeded networks, a truth drawn from B, and σ_o = σ_b / 2."""

import dataclasses
import functools
from typing import Any

import numpy as np
import pandas as pd
import pyproj
import xarray as xr
from scipy import fft, ndimage

import varoi

RADIUS_KM = 6371.0
PRESSURE_LEVELS = [  # hPa
    *(1, 2, 3, 5, 7, 10, 20, 30, 50, 70),
    *range(100, 250, 25),
    *range(250, 750, 50),
    *range(750, 1001, 25),
]


@dataclasses.dataclass
class Workload:
    background: xr.Dataset
    reports: pd.DataFrame
    covariance: Any
    observation_error: Any
    truth: xr.Dataset
    length_km: float  # for the peer
    options: dict[str, Any] = dataclasses.field(default_factory=dict)


def unit_vectors(lat: np.ndarray, lon: np.ndarray) -> np.ndarray:
    lat, lon = np.broadcast_arrays(np.radians(lat), np.radians(lon))
    return np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=-1)


def clustered(count: int, uniform: Any, scale: float, random: np.random.Generator) -> np.ndarray:
    """70% of the points in 40 normal clusters of 150 to 1,200 km (× `scale`), 30% uniform."""
    centres, widths = uniform(40), scale * random.uniform(150, 1200, 40)
    cluster = random.integers(40, size=int(0.7 * count))
    offsets = widths[cluster, None] * random.normal(size=(len(cluster), centres.shape[1]))
    return np.vstack([centres[cluster] + offsets, uniform(count - len(cluster))])


def global_network(count: int, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    def uniform(size: int) -> np.ndarray:
        points = random.normal(size=(size, 3))
        return RADIUS_KM * points / np.linalg.norm(points, axis=1, keepdims=True)

    x, y, z = clustered(count, uniform, 1.0, random).T
    return np.degrees(np.arctan2(z, np.hypot(x, y))), np.degrees(np.arctan2(y, x)) % 360


def draw(correlation: Any, points_km: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """A unit random field at points in space: drawn by FFT in a box, then interpolated."""
    step = correlation.length_km / 4
    cells = (points_km - points_km.reshape(-1, 3).min(axis=0)) / step + 2
    shape = [fft.next_fast_len(int(n) + 36) for n in cells.reshape(-1, 3).max(axis=0)]
    offsets = np.meshgrid(
        *(step * fft.fftfreq(n, 1 / n) for n in shape), indexing="ij", sparse=True
    )
    distances = np.sqrt(sum(offset**2 for offset in offsets))
    kernel = np.zeros(shape)
    near = distances < 8 * correlation.length_km
    kernel[near] = correlation(distances[near])
    amplitude = np.sqrt(np.maximum(fft.rfftn(kernel).real, 0))
    box = fft.irfftn(amplitude * fft.rfftn(random.normal(size=shape)), shape)
    return ndimage.map_coordinates(box, np.moveaxis(cells, -1, 0), order=3, mode="grid-wrap")


def observe(field: np.ndarray, *indices: np.ndarray) -> np.ndarray:
    """Linear interpolation at fractional indices, wrapping round."""
    return ndimage.map_coordinates(field, indices, order=1, mode="grid-wrap")


def globe(count: int, family: Any) -> Workload:
    random, correlation = np.random.default_rng(2018), family(length_km=250)
    lat, lon = np.linspace(-90, 90, 721), np.arange(1440) * 0.25
    field = draw(correlation, RADIUS_KM * unit_vectors(lat[:, None], lon), random)
    truth = xr.Dataset({"t": (("lat", "lon"), field)}, {"lat": lat, "lon": lon})
    y, x = global_network(count, random)
    values = observe(field, 4 * (y + 90), 4 * x) + random.normal(0, 0.5, count)
    reports = pd.DataFrame({"lat": y, "lon": x, "t": values})
    return Workload(
        xr.zeros_like(truth), reports, varoi.Covariance(1, correlation), 0.5, truth, 250
    )


LAMBERT = {
    "grid_mapping_name": "lambert_conformal_conic",
    "standard_parallel": [45.0, 55.0],
    "latitude_of_projection_origin": 50.0,
    "longitude_of_central_meridian": 10.0,
    "earth_radius": 1000 * RADIUS_KM,
}


class Lambert:
    """A square grid around 50°N 10°E."""

    def __init__(self, side: int, step_km: float) -> None:
        self.step_km, self.axis = step_km, 1000 * step_km * (np.arange(side) - (side - 1) / 2)
        self._unproject = functools.partial(pyproj.Proj(pyproj.CRS.from_cf(LAMBERT)), inverse=True)
        self.lon, self.lat = self._unproject(*np.meshgrid(self.axis, self.axis))

    def labelled(self, **fields: np.ndarray) -> xr.Dataset:
        coordinates = {name: (name, self.axis, {"units": "m"}) for name in "yx"}
        coordinates |= {"lat": (("y", "x"), self.lat), "lon": (("y", "x"), self.lon)}
        dims, marks = ("member", "y", "x"), {"grid_mapping": "crs"}
        variables = {name: (dims[-f.ndim :], f, marks) for name, f in fields.items()}
        return xr.Dataset(variables, coordinates | {"crs": ((), 0, LAMBERT)})

    def network(self, count: int, random: np.random.Generator) -> tuple[pd.DataFrame, np.ndarray]:
        """The positions, and the same as fractional indices."""
        side_km = self.step_km * (len(self.axis) - 1)
        scale = side_km / (RADIUS_KM * np.sqrt(4 * np.pi))  # the globe's share of the area
        places = clustered(count, lambda n: random.uniform(0, side_km, (n, 2)), scale, random)
        y, x = (side_km - np.abs(side_km - np.abs(places))).T  # reflected at the edges
        lon, lat = self._unproject(self.axis[0] + 1000 * x, self.axis[0] + 1000 * y)
        return pd.DataFrame({"lat": lat, "lon": lon}), np.stack([y, x]) / self.step_km

    def draw(self, correlation: Any, count: int, random: np.random.Generator) -> np.ndarray:
        """Unit random fields, by FFT on the map's plane."""
        side = len(self.axis)
        size = fft.next_fast_len(side + int(12 * correlation.length_km / self.step_km), real=True)
        offsets = self.step_km * fft.fftfreq(size, 1 / size)
        spectrum = fft.rfft2(correlation(np.hypot(offsets[:, None], offsets))).real
        noise = (fft.rfft2(random.normal(size=(size, size))) for _ in range(count))
        roots = np.sqrt(np.maximum(spectrum, 0))
        return np.stack([fft.irfft2(roots * each, (size, size))[:side, :side] for each in noise])


def regional() -> Workload:
    random, correlation = np.random.default_rng(2019), varoi.GaspariCohn(length_km=25)
    grid = Lambert(1000, 2.5)
    # Turned to face the domain, so that the box around it is thin.
    facing = np.stack([unit_vectors(0, 100), unit_vectors(140, 10), unit_vectors(50, 10)])
    field = draw(correlation, RADIUS_KM * unit_vectors(grid.lat, grid.lon) @ facing.T, random)
    (reports, where), truth = grid.network(20_000, random), grid.labelled(t=field)
    reports["t"] = observe(field, *where) + random.normal(0, 0.5, len(reports))
    return Workload(xr.zeros_like(truth), reports, varoi.Covariance(1, correlation), 0.5, truth, 25)


def mountains(side: int, count: int) -> Workload:
    """Each station lies some 100 m off the grid's ground, and sees the truth at its own height."""
    random, grid = np.random.default_rng(2021), Lambert(side, 1.0)
    wide = varoi.Covariance(1, varoi.SOAR(length_km=80))
    narrow = varoi.Covariance(
        0.7, varoi.Exponential(length_km=15), elevation=varoi.Gaussian(length_m=400)
    )
    ground = grid.draw(varoi.SOAR(length_km=15), 1, random)[0]
    ground = 2000 * (ground - ground.min()) / np.ptp(ground)
    reports, where = grid.network(count, random)
    reports["elevation"] = (observe(ground, *where) + random.normal(0, 100, count)).clip(0, 2000)
    heights = np.linspace(0, 2000, 201)
    strengths, modes = np.linalg.eigh(narrow.elevation((heights[:, None] - heights) / 1000))
    field = grid.draw(wide.horizontal, 1, random)[0]
    values = observe(field, *where)
    profiles = (0.7 * modes[:, -9:] * np.sqrt(strengths[-9:])).T
    for profile, part in zip(profiles, grid.draw(narrow.horizontal, 9, random), strict=True):
        field += np.interp(ground, heights, profile) * part
        values += np.interp(reports["elevation"], heights, profile) * observe(part, *where)
    sigma_o, truth = np.hypot(1, 0.7) / 2, grid.labelled(t=field)
    reports["t"] = values + random.normal(0, sigma_o, count)
    given = xr.zeros_like(truth), reports, wide + narrow, sigma_o, truth
    return Workload(*given, 20, {"orography": ground})


def ocean(family: Any) -> Workload:
    """Both families have the same truth, drawn with SOAR."""
    random = np.random.default_rng(2022)
    j, i = np.meshgrid(*[np.linspace(0, 1, 600)] * 2, indexing="ij")
    lat, lon = 10 + 38 * j + 2 * np.sin(np.pi * i), -70 + 57 * i + 3 * np.sin(np.pi * j)
    facing = np.stack([unit_vectors(0, 50), unit_vectors(120, -40), unit_vectors(30, -40)])
    points = RADIUS_KM * unit_vectors(lat, lon) @ facing.T
    field = draw(varoi.SOAR(length_km=100), points, random)
    land = draw(varoi.Gaussian(length_km=400), points, random)
    field[land > np.quantile(land, 0.8)] = np.nan
    where = random.uniform(0, 599, (2, 60_000))
    where = where[:, np.isfinite(observe(field, *where))][:, :30_000]
    values = observe(field, *where) + random.normal(0, 0.5, 30_000)
    reports = pd.DataFrame({"lat": observe(lat, *where), "lon": observe(lon, *where), "t": values})
    dims = "j", "i"
    truth = xr.Dataset({"t": (dims, field)}, {"lat": (dims, lat), "lon": (dims, lon)})
    covariance = varoi.Covariance(1, family(length_km=100))
    return Workload(0 * truth, reports, covariance, 0.5, truth, 100)


def ensemble(static: bool) -> Workload:
    """The members and the truth are drawn from the static B."""
    random, grid = np.random.default_rng(2023), Lambert(400, 2.5)
    correlation = varoi.GaspariCohn(length_km=50)
    field, *members = grid.draw(correlation, 31, random)
    (reports, where), truth = grid.network(5000, random), grid.labelled(t=field)
    reports["t"] = observe(field, *where) + random.normal(0, 0.5, len(reports))
    sampled = varoi.Ensemble(grid.labelled(t=np.stack(members)), correlation)
    covariance = varoi.Covariance(1, correlation) if static else sampled
    return Workload(xr.zeros_like(truth), reports, covariance, 0.5, truth, 50)


def nwp() -> Workload:
    """1,000 soundings of four variables at 25 pressures, and 25,000 places with one."""
    random, horizontal = np.random.default_rng(2020), varoi.Gaussian(length_km=500)
    lat, lon, levels = np.arange(-90.0, 91), np.arange(360.0), np.array(PRESSURE_LEVELS, float)
    sigma, k = 10.0, 5.0
    fields = draw_balanced(horizontal, k, lat, lon, np.log(levels), random)
    deviations = {
        "z": np.full(len(lat), sigma),
        "t": np.full(len(lat), sigma * 9.80665 / 287.05 * np.sqrt(2 * k)),
    }
    sine = np.abs(np.sin(np.radians(lat)))
    coriolis = 2 * 7.292115e-5 * np.where(sine < 0.5, 0.25 + sine**2, sine)
    deviations["u"] = deviations["v"] = 9.80665 * sigma / (coriolis * 500e3)
    truth = xr.Dataset(
        {n: (("level", "lat", "lon"), deviations[n][:, None] * fields[n]) for n in "ztuv"},
        {"level": ("level", levels, {"units": "hPa"}), "lat": lat, "lon": lon},
    )

    y, x = global_network(26_000, random)
    place = random.permutation(26_000)
    place = np.concatenate([np.repeat(place[:1000], 25), place[1000:]])
    sounding = np.linspace(np.log(1000), np.log(10), 25)
    single = np.log(random.uniform(150, 1000, 25_000))
    pressure = np.clip(np.exp(np.concatenate([np.tile(sounding, 1000), single])), 1, 1000)
    where = np.interp(np.log(pressure), np.log(levels), range(37)), y[place] + 90, x[place]
    tables = []
    for name in "ztuv":
        error = np.interp(y[place], lat, deviations[name]) / 2
        value = observe(truth[name].values, *where) + random.normal(0, error)
        columns = {"lat": y[place], "lon": x[place], "pressure": pressure, "variable": name}
        tables.append(pd.DataFrame(columns | {"value": value, "error": error}))
    covariance = varoi.Geostrophic(sigma, horizontal, varoi.LogPressure(k=k))
    return Workload(xr.zeros_like(truth), pd.concat(tables), covariance, None, truth, 500)


def draw_balanced(
    horizontal: Any,
    k: float,
    lat: np.ndarray,
    lon: np.ndarray,
    lnp: np.ndarray,
    random: np.random.Generator,
) -> dict[str, np.ndarray]:
    """z, t, u and v of unit variance, correlated as `Geostrophic` has them."""
    gap = np.sqrt(2 * k) * (lnp[:, None] - lnp)
    base = 1 / (1 + gap**2 / 2)
    cross = gap * base**2
    vertical = np.block([[base, cross], [-cross, base**2 - 2 * gap**2 * base**3]])
    variances, modes = np.linalg.eigh(vertical)
    root = modes * np.sqrt(np.maximum(variances, 0))

    up, north = unit_vectors(lat[:, None], lon), unit_vectors(lat[:, None] + 90, lon)
    east, step = np.cross(north, up), 0.01 * horizontal.length_km
    points = RADIUS_KM * up + step * np.stack([0 * up, east, -east, north, -north])
    x = np.clip(lat / 30, -1, 1)[:, None]
    angle, count = np.pi / 2 * (x + (x**3 - x**5) / 2), len(lnp)
    fields = {name: np.zeros((count, len(lat), len(lon))) for name in "ztuv"}
    for weights in root.T[:, :, None, None]:
        psi, free = draw(horizontal, points, random), draw(horizontal, points, random)
        stream = np.sin(angle) * psi + np.cos(angle) * free
        fields["z"] += weights[:count] * psi[0]
        fields["t"] -= weights[count:] * psi[0]
        fields["u"] -= weights[:count] * (stream[3] - stream[4]) / 0.02
        fields["v"] += weights[:count] * (stream[1] - stream[2]) / 0.02
    return fields


WORKLOADS = {
    "global": lambda: globe(100_000, varoi.Gaussian),
    "regional": regional,
    "mountains": lambda: mountains(1000, 40_000),
    "mountains*4": lambda: mountains(2000, 160_000),
    "ocean": lambda: ocean(varoi.SOAR),
    "ocean/compact": lambda: ocean(varoi.GaspariCohn),
    "ensemble": lambda: ensemble(static=False),
    "ensemble/static": lambda: ensemble(static=True),
    "nwp": nwp,
    "million": lambda: globe(1_000_000, varoi.GaspariCohn),
    "million/10": lambda: globe(100_000, varoi.GaspariCohn),
}
