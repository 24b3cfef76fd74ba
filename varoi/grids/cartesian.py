"""Flat grids of one or two dimensions."""

from functools import cached_property

import numpy as np

from varoi.arrays import Floats, Indices
from varoi.grids.axis import Axis
from varoi.grids.base import Grid, Stencil, bilinear, cells_along


class CartesianGrid(Grid):
    """Axes named "y" and "x", or one of them, each in its own unit of `unit_km` km."""

    def __init__(self, axes: dict[str, Floats], unit_km: dict[str, float]) -> None:
        self.coordinates = tuple(axes)
        self.axes = [Axis(name, values) for name, values in axes.items()]
        self.unit_km = [unit_km[name] for name in axes]
        self.shape = tuple(len(values) for values in axes.values())

    @cached_property
    def positions(self) -> Floats:
        values = [(axis.lattice or axis).values for axis in self.axes]
        return self.place(*np.meshgrid(*values, indexing="ij")).reshape(-1, 3)

    @cached_property
    def frames(self) -> Floats:
        return np.broadcast_to(np.eye(3)[:2], (self.size, 2, 3))

    def place(self, *coordinates: Floats) -> Floats:
        points = np.zeros((*coordinates[0].shape, 3))
        for name, values, unit in zip(self.coordinates, coordinates, self.unit_km, strict=True):
            points[..., "xy".index(name)] = values * unit
        return points

    @property
    def cells(self) -> Indices:
        return cells_along(self.shape, *(axis.order for axis in self.axes))

    def locate(self, *coordinates: Floats) -> Stencil:
        along = [axis.locate(points) for axis, points in zip(self.axes, coordinates, strict=True)]
        return along[0] if len(along) == 1 else bilinear(along[0], along[1], self.shape[1])
