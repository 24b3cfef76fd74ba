"""Grids that are rectangular in a map projection."""

import math
import re
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from varoi.arrays import Floats, Indices
from varoi.errors import InputError
from varoi.grids import sphere
from varoi.grids.axis import Axis
from varoi.grids.base import SphericalGrid, Stencil, bilinear, cells_along
from varoi.runtime.threads import in_chunks

if TYPE_CHECKING:
    from pyproj import CRS

_SHOWS_SPACE = re.compile("Geostationary|Orthographic|Perspective|Mollweide|Robinson|Equal Earth")


def angles_of(crs: "CRS") -> tuple[float, float]:
    """In degrees: the unit of a system's own latitudes and longitudes, and its prime meridian."""
    meridian, own = crs.prime_meridian, crs.geodetic_crs or crs
    east = meridian.longitude * float(meridian.unit_conversion_factor) if meridian else 0.0
    return round(math.degrees(own.axis_info[0].unit_conversion_factor), 12), math.degrees(east)


def unprojected(crs: "CRS", y: Floats, x: Floats) -> tuple[Floats, Floats]:
    """The latitudes and longitudes of points given in metres."""
    from pyproj import Transformer

    unit_m, (degrees, meridian) = crs.axis_info[0].unit_conversion_factor, angles_of(crs)
    inverse = Transformer.from_crs(crs, crs.geodetic_crs, always_xy=True)
    lon, lat = inverse.transform(x / unit_m, y / unit_m)
    return lat * degrees, lon * degrees + meridian


class ProjectedGrid(SphericalGrid):
    """`x` and `y` are in metres, whatever the unit of the pyproj `crs`. H is bilinear in them."""

    is_turned = True

    def __init__(self, crs: "CRS", y: Floats, x: Floats) -> None:
        from pyproj import Transformer

        self._transformer = Transformer.from_crs(crs.geodetic_crs, crs, always_xy=True)
        self._unit_m = crs.axis_info[0].unit_conversion_factor
        self._degrees, self._meridian = angles_of(crs)
        self.axes = [Axis("y", y), Axis("x", x)]
        self.shape = (len(y), len(x))
        self.latitudes, self.longitudes = self.unproject(*np.meshgrid(y, x, indexing="ij"))
        if (placed := np.isfinite(self.latitudes + self.longitudes)).all():
            return
        method = crs.coordinate_operation.method_name if crs.coordinate_operation else ""
        if not placed.any() or not _SHOWS_SPACE.search(method):
            raise InputError(
                "some of the background's nodes lie off the Earth in its projection; check the "
                "units of x and y, or cut the grid down"
            )
        self.placed = placed.ravel()
        self.latitudes[~placed] = self.latitudes[placed][0]  # any place: they are masked
        self.longitudes[~placed] = self.longitudes[placed][0]

    def project(self, lat: Floats, lon: Floats) -> tuple[Floats, Floats]:
        """y and x. Points that the projection cannot show come back infinite."""
        east = (lon - self._meridian + 180) % 360 - 180
        y, x = self._transform(east / self._degrees, lat / self._degrees, "FORWARD")
        return y * self._unit_m, x * self._unit_m

    def unproject(self, y: Floats, x: Floats) -> tuple[Floats, Floats]:
        if self._unit_m != 1:
            y, x = y / self._unit_m, x / self._unit_m
        lat, lon = self._transform(x, y, "INVERSE")
        if (self._degrees, self._meridian) == (1, 0):
            return lat, lon
        return lat * self._degrees, lon * self._degrees + self._meridian

    def _transform(self, east: Floats, north: Floats, direction: str) -> tuple[Floats, Floats]:
        # pyproj takes an array of one element for a scalar, so lend it a second.
        xx, yy = (
            np.append(values, values.ravel()[:1]).astype(float, copy=False)
            for values in (east, north)
        )

        def some(start: int, stop: int) -> None:
            own = xx[start:stop], yy[start:stop]
            self._transformer.transform(*own, direction=direction, inplace=True)

        in_chunks(some, len(xx), least=100_000)
        return yy[: east.size].reshape(east.shape), xx[: east.size].reshape(east.shape)

    @property
    def cells(self) -> Indices:
        return cells_along(self.shape, *(axis.order for axis in self.axes))

    def locate(self, *coordinates: Floats) -> Stencil:
        y, x = self.project(*coordinates)
        return bilinear(self.axes[0].locate(y), self.axes[1].locate(x), self.shape[1])

    @cached_property
    def x_direction(self) -> Floats:
        y, x = np.meshgrid(*(axis.values for axis in self.axes), indexing="ij")
        step = 1e-3 * max(np.ptp(x) / self.shape[1], np.ptp(y) / self.shape[0]) or 1.0
        ahead, behind = (sphere.positions(*self.unproject(y, x + s)) for s in (step, -step))
        along = (ahead - behind).reshape(-1, 3)
        return (
            along if self.placed is None else np.where(np.isfinite(along), along, self.frames[:, 0])
        )
