"""Grids that are rectangular in a map projection."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from varoi.arrays import Floats, Indices
from varoi.errors import InputError
from varoi.grids import sphere
from varoi.grids.axis import Axis
from varoi.grids.base import SphericalGrid, Stencil, bilinear, cells_along

if TYPE_CHECKING:
    from pyproj import CRS


class ProjectedGrid(SphericalGrid):
    """`x` and `y` are in the units of the pyproj `crs`. H is bilinear in them."""

    is_turned = True

    def __init__(self, crs: "CRS", y: Floats, x: Floats) -> None:
        from pyproj import Transformer

        self._transformer = Transformer.from_crs(crs.geodetic_crs, crs, always_xy=True)
        self.axes = [Axis("y", y), Axis("x", x)]
        self.shape = (len(y), len(x))
        self.latitudes, self.longitudes = self.unproject(*np.meshgrid(y, x, indexing="ij"))
        if not np.isfinite(self.latitudes + self.longitudes).all():
            raise InputError(
                "some of the background's nodes lie off the Earth in its projection; check the "
                "units of x and y, or cut the grid down"
            )

    def project(self, lat: Floats, lon: Floats) -> tuple[Floats, Floats]:
        """y and x. Points that the projection cannot show come back infinite."""
        return self._transform((lon + 180) % 360 - 180, lat, "FORWARD")

    def unproject(self, y: Floats, x: Floats) -> tuple[Floats, Floats]:
        return self._transform(x, y, "INVERSE")

    def _transform(self, east: Floats, north: Floats, direction: str) -> tuple[Floats, Floats]:
        # pyproj takes an array of one element for a scalar, so lend it a second.
        xx, yy = (np.append(values, values.ravel()[:1]) for values in (east, north))
        first, second = self._transformer.transform(xx, yy, direction=direction)
        return second[: east.size].reshape(east.shape), first[: east.size].reshape(east.shape)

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
        return (ahead - behind).reshape(-1, 3)
