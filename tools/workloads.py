"""The benchmarks' problems: seeded networks, a truth drawn from B, and σ_o = σ_b / 2."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import fft, ndimage

import varoi

RADIUS_KM = 6371.0


@dataclass
class Workload:
    background: xr.Dataset
    reports: pd.DataFrame
    covariance: Any
    observation_error: Any
    truth: xr.Dataset
    length_km: float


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


WORKLOADS = {
    "global": lambda: globe(100_000, varoi.Gaussian),
    "million": lambda: globe(1_000_000, varoi.GaspariCohn),
    "million/10": lambda: globe(100_000, varoi.GaspariCohn),
}
