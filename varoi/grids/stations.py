"""A grid with the stations appended as nodes, so that each can have its own elevation."""

from functools import cached_property

import numpy as np

from varoi.arrays import Floats
from varoi.grids import sphere
from varoi.grids.base import Grid, SphericalGrid, Stencil


class _WithStations(Grid):
    def __init__(self, grid: Grid, stations: Floats) -> None:
        self.inner, self._stations = grid, stations
        self.shape, self.coordinates = (grid.size + len(stations),), grid.coordinates

    @cached_property
    def positions(self) -> Floats:
        return np.vstack([self.inner.positions, self._stations])

    @cached_property
    def frames(self) -> Floats:
        if isinstance(self.inner, SphericalGrid):
            return np.vstack(
                [self.inner.frames, sphere.frames(*sphere.coordinates(self._stations))]
            )
        return np.broadcast_to(self.inner.frames[0], (self.size, 2, 3))

    @cached_property
    def spacing_km(self) -> float:
        return self.inner.spacing_km

    def locate(self, *coordinates: Floats) -> Stencil:
        return self.inner.locate(*coordinates)

    def place(self, *coordinates: Floats) -> Floats:
        return self.inner.place(*coordinates)


class _SphereWithStations(_WithStations, SphericalGrid):
    pass


def with_stations(grid: Grid, stations: Floats) -> Grid:
    """`stations` are positions, as `grid.place` gives them."""
    return (_SphereWithStations if isinstance(grid, SphericalGrid) else _WithStations)(
        grid, stations
    )
