"""Global grids whose rows hold fewer points towards the poles, such as reduced Gaussian ones."""

import numpy as np

from varoi.arrays import Floats
from varoi.grids.axis import Axis, LongitudeAxis
from varoi.grids.base import SphericalGrid, Stencil
from varoi.grids.latlon import off_the_caps


class ReducedGrid(SphericalGrid):
    """H is linear along the two rows around a point, then between them."""

    def __init__(self, latitudes: Floats, longitudes: Floats) -> None:
        self.shape, self.latitudes, self.longitudes = latitudes.shape, latitudes, longitudes
        rows, row_of, counts = np.unique(latitudes, return_inverse=True, return_counts=True)
        self._rows = Axis("latitude", rows)
        self._nodes = np.split(np.argsort(row_of, kind="stable"), np.cumsum(counts)[:-1])
        self._circles = [LongitudeAxis("longitude", longitudes[nodes]) for nodes in self._nodes]

    @classmethod
    def of(cls, latitudes: Floats, longitudes: Floats) -> "ReducedGrid | None":
        """None unless the points lie in rows that each go round the globe."""
        if not 2 <= len(np.unique(latitudes)) <= len(latitudes) / 4:
            return None
        grid = cls(latitudes, longitudes)
        return grid if all(circle.periodic for circle in grid._circles) else None

    def locate(self, *coordinates: Floats) -> Stencil:
        lat, lon = coordinates
        rows = self._rows.locate(off_the_caps(lat, self._rows.values))
        nodes, weights = np.zeros((2 * len(lat), 2), np.int64), np.zeros((2 * len(lat), 2))
        order = np.argsort(rows.nodes.ravel(), kind="stable")
        edges = np.searchsorted(rows.nodes.ravel()[order], np.arange(1, len(self._circles)))
        for circle, own, which in zip(
            self._circles, self._nodes, np.split(order, edges), strict=True
        ):
            along = circle.locate(lon[which // 2])
            nodes[which], weights[which] = own[along.nodes], along.weights
        weights *= rows.weights.reshape(-1, 1)
        return Stencil(nodes.reshape(-1, 4), weights.reshape(-1, 4), rows.inside)
