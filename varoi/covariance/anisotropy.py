"""Anisotropy as a distortion of space. Distance there is Euclidean, so B stays a covariance."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from varoi.arrays import Floats
from varoi.errors import InputError, warn
from varoi.grids import sphere
from varoi.grids.base import Grid, SphericalGrid

_LATITUDES = np.linspace(-90, 90, 18_001)
_SINES = np.sin(np.radians(_LATITUDES))
_LEAST_COSINE = 0.05  # a slanting bearing would wind round a pole without end
_SECANTS = 1 / np.maximum(np.cos(np.radians(_LATITUDES)), _LEAST_COSINE)


@dataclass(frozen=True)
class Distortion:
    """The length is √`aspect` times longer along `bearing`, and as much shorter across it.

    On the sphere each circle of latitude is resized, shifted along the axis and twisted, so
    the bearing holds everywhere and B stays circulant in longitude.
    """

    grid: Grid
    aspect: float
    bearing: float  # degrees clockwise from north

    @cached_property
    def _factors(self) -> tuple[float, float, float]:
        """a, b, c with distance² = (a·east + b·north)² + (c·north)²."""
        angle = math.radians(self.bearing)
        along, across = np.array(
            [[math.sin(angle), math.cos(angle)], [math.cos(angle), -math.sin(angle)]]
        )
        (a, b), (_, c) = np.linalg.cholesky(
            np.outer(along, along) / self.aspect + np.outer(across, across) * self.aspect
        ).T
        return a, b if abs(b) > 1e-12 else 0.0, c

    @property
    def twists(self) -> bool:
        return self._factors[1] != 0

    def __call__(self, positions: Floats) -> Floats:
        """Positions in km, distorted."""
        if isinstance(self.grid, SphericalGrid):
            lat, lon = sphere.coordinates(positions)
            return self.at(lat, (lon - self._cone[0] + 180) % 360 - 180)
        a, b, c = self._factors
        return positions @ np.array([[a, 0, 0], [b, c, 0], [0, 0, 1]])

    def at(self, lat: Floats, lon: Floats) -> Floats:
        """The distorted position of a point; `lon` counts from any fixed meridian."""
        a, turns = self._factors[0], self._cone[1]
        height, twist = (_cubic(lat, profile) for profile in self._profiles)
        points = sphere.positions(lat, turns * (lon + twist)) * a / turns
        points[..., 2] = height
        return points

    def serves(self, positions: Floats) -> bool:
        """Whether the sphere has room for the shape at reports at these `positions`.

        A grid round the globe always has latitudes with none, and is excused.
        """
        if not isinstance(self.grid, SphericalGrid) or self.grid.extent[1] >= 300:
            return True
        return self._kept(_highest(positions)) >= 0.9

    def check(self, positions: Floats, length_km: float) -> None:
        """Refuse the shape if it does not serve the reports, and warn if it is lost near them."""
        if not isinstance(self.grid, SphericalGrid) or not len(positions):
            return
        (_, width, highest), (a, _, c) = self.grid.extent, self._factors
        reach = math.degrees(3 * length_km / c / sphere.EARTH_RADIUS_KM)
        if self.twists and _highest(positions) > (cap := math.degrees(math.acos(_LEAST_COSINE))):
            warn(
                f"bearing={self.bearing:g} holds only up to latitude {cap:.0f}°, and reports lie "
                "nearer the pole; there only a bearing of 0 or 90 has a meaning"
            )
        if self._kept(felt := min(highest, _highest(positions) + reach)) > 0.98:
            return
        limit = math.degrees(math.asin(c * self._cone[1] / a))
        narrow = 180 * c / (a * math.sin(math.radians(highest)))
        message = (
            f"on a grid {min(width, 360):.0f}° wide, aspect={self.aspect:g} with bearing="
            f"{self.bearing:g} holds only up to latitude {limit:.0f}°: at {felt:.0f}° the "
            f"north-south length is {self._kept(felt):.0%} of that asked; take an aspect nearer 1, "
            f"or a grid at most {narrow:.0f}° wide"
        )
        if not self.serves(positions):
            raise InputError(message)
        warn(message)

    def _kept(self, lat: float) -> float:
        """The share of the north-south length that there is room for."""
        a, _, c = self._factors
        return min(1.0, c * self._cone[1] / max(a * math.sin(math.radians(lat)), 1e-300))

    @cached_property
    def _cone(self) -> tuple[float, float]:
        """The middle longitude, and how much tighter the circles are wound.

        Near a pole a surface has no room for north-south elongation. Winding a regional grid
        tighter makes room; a grid that closes the circle gets what room there is.
        """
        assert isinstance(self.grid, SphericalGrid)
        (middle, width, highest), (a, _, c) = self.grid.extent, self._factors
        needed = a * math.sin(math.radians(highest)) / c
        return middle, float(max(1.0, min(needed, 180 / max(width, 1e-9))))

    @cached_property
    def _profiles(self) -> tuple[Floats, Floats]:
        a, b, c = self._factors
        rise = np.sqrt(np.maximum(c**2 - (a / self._cone[1] * _SINES) ** 2, 0))
        height = sphere.EARTH_RADIUS_KM * _integral(rise)
        return height - height[len(rise) // 2], np.degrees(b / a * _integral(_SECANTS))


def _highest(positions: Floats) -> float:
    return float(np.abs(sphere.coordinates(positions)[0]).max(initial=0))


def _cubic(lat: Floats, profile: Floats) -> Floats:
    """Straight pieces would have kinks, which the tree product cannot interpolate."""
    place = (lat + 90) * (len(profile) - 1) / 180
    k = np.clip(np.asarray(place).astype(np.int64), 1, len(profile) - 3)
    t, (a, b, c, d) = place - k, (profile[k + step] for step in (-1, 0, 1, 2))
    return b + t * (c - b + (t - 1) * ((a - 2 * b + c) / 2 + (t + 1) * (d - a + 3 * (b - c)) / 6))


def _integral(values: Floats) -> Floats:
    """From the south pole, over latitude in radians. scipy's takes 0.4 s to import."""
    return np.append(0, np.cumsum(values[1:] + values[:-1])) * np.pi / (2 * len(values) - 2)
