"""Grids whose rows are latitudes and whose columns are longitudes."""

import numpy as np

from varoi.arrays import Floats, Indices
from varoi.grids import sphere
from varoi.grids.axis import Axis, LongitudeAxis
from varoi.grids.base import SphericalGrid, Stencil, bilinear, cells_along


class LatLonGrid(SphericalGrid):
    """Global or regional; latitudes may be uneven, as Gaussian ones are."""

    def __init__(self, latitudes: Floats, longitudes: Floats) -> None:
        self.rows = Axis("latitude", sphere.checked_latitudes(latitudes))
        self.columns = LongitudeAxis("longitude", longitudes)
        self.shape = (len(latitudes), len(longitudes))
        self.latitudes = self.rows.values[:, None]
        self.longitudes = (self.columns.lattice or self.columns).values[None, :]

    @property
    def cells(self) -> Indices:
        return cells_along(self.shape, self.rows.order, self.columns.order)

    def locate(self, *coordinates: Floats) -> Stencil:
        lat, lon = coordinates
        rows = self.rows.locate(
            off_the_caps(lat, self.rows.values) if self.columns.periodic else lat
        )
        return bilinear(rows, self.columns.locate(lon), self.shape[1])


def off_the_caps(lat: Floats, rows: Floats) -> Floats:
    """Where a global grid stops within a row of a pole, its last row serves the cap."""
    if len(rows := np.sort(rows)) < 2:
        return lat
    south = rows[0] if rows[0] + 90 < 0.99 * (rows[1] - rows[0]) else -90
    north = rows[-1] if 90 - rows[-1] < 0.99 * (rows[-1] - rows[-2]) else 90
    return np.clip(lat, south, north)
