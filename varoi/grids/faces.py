"""Several curvilinear faces that make one grid: a cubed sphere, or an ocean model's tiles."""

from functools import cached_property

import numpy as np

from varoi.arrays import Flags, Floats
from varoi.grids.base import SphericalGrid, Stencil
from varoi.grids.curvilinear import CurvilinearGrid
from varoi.grids.points import PointSet


class FacedGrid(SphericalGrid):
    """Its shape is (face, row, column). H is bilinear within a face, and linear between faces."""

    is_turned = True
    placed: Flags

    def __init__(self, latitudes: Floats, longitudes: Floats) -> None:
        self.shape = latitudes.shape
        self._faces = list(map(CurvilinearGrid, latitudes, longitudes))
        self.placed = np.concatenate([face.placed for face in self._faces])
        self.latitudes = np.stack([face.latitudes for face in self._faces])
        self.longitudes = np.stack([face.longitudes for face in self._faces])

    @cached_property
    def spacing_km(self) -> float:
        return max(face.spacing_km for face in self._faces)

    @cached_property
    def x_direction(self) -> Floats:
        return np.concatenate([face.x_direction for face in self._faces])

    def locate(self, *coordinates: Floats) -> Stencil:
        lat, lon = coordinates
        count = len(lat)
        found = Stencil(np.zeros((count, 4), np.int64), np.zeros((count, 4)), np.zeros(count, bool))
        rim = self.placed.reshape(self.shape).copy()
        rim[:, 1:-1, 1:-1] = False
        parts: list[tuple[SphericalGrid, np.ndarray]] = [
            (face, number * face.size + np.arange(face.size))
            for number, face in enumerate(self._faces)
            if face.spacing_km > 0  # a tile that is all land may have no positions
        ]
        parts.append((PointSet(self.latitudes[rim], self.longitudes[rim]), np.flatnonzero(rim)))
        for part, numbers in parts:
            if not len(pending := np.flatnonzero(~found.inside)):
                break
            nodes, weights, inside = part.locate(lat[pending], lon[pending])
            held, corners = pending[inside], nodes.shape[1]
            found.nodes[held] = numbers[nodes[inside]][:, np.arange(4) % corners]
            found.weights[held, :corners], found.inside[held] = weights[inside], True
        return found
