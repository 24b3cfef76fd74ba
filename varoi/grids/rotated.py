"""Latitude-longitude grids about a displaced pole."""

from functools import cached_property

import numpy as np

from varoi.arrays import Floats, Indices
from varoi.grids import sphere
from varoi.grids.base import SphericalGrid, Stencil
from varoi.grids.latlon import LatLonGrid


class RotatedGrid(SphericalGrid):
    """`own` is the grid in rotated degrees. The pole is given as CF gives it."""

    is_turned = True

    def __init__(self, own: LatLonGrid, pole_lat: float, pole_lon: float, spin: float) -> None:
        self.own, self.shape, self._spin = own, own.shape, spin
        lat, lon = np.array(pole_lat), np.array(pole_lon)
        east, north = sphere.frames(lat, lon)
        # The rotated x, y and z axes: its zero meridian runs through the true north pole.
        self._axes = np.stack([north, -east, sphere.positions(lat, lon) / sphere.EARTH_RADIUS_KM])
        self.latitudes, self.longitudes = self.unproject(own.latitudes, own.longitudes)

    def project(self, lat: Floats, lon: Floats) -> tuple[Floats, Floats]:
        lat, lon = sphere.coordinates(sphere.positions(lat, lon) @ self._axes.T)
        return lat, lon + self._spin

    def unproject(self, lat: Floats, lon: Floats) -> tuple[Floats, Floats]:
        return sphere.coordinates(sphere.positions(lat, lon - self._spin) @ self._axes)

    @property
    def cells(self) -> Indices:
        return self.own.cells

    def locate(self, *coordinates: Floats) -> Stencil:
        return self.own.locate(*self.project(*coordinates))

    @cached_property
    def x_direction(self) -> Floats:
        east = sphere.frames(self.own.latitudes, self.own.longitudes - self._spin)[..., 0, :]
        return east.reshape(-1, 3) @ self._axes
