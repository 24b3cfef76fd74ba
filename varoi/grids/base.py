"""What every horizontal grid offers."""

import math
from abc import ABC, abstractmethod
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from varoi.arrays import Flags, Floats, Indices
from varoi.grids import sphere
from varoi.runtime.threads import in_chunks


class Stencil(NamedTuple):
    """For each point, the nodes around it, their weights, and whether the grid holds it."""

    nodes: Indices
    weights: Floats
    inside: Flags


class Grid(ABC):
    """Horizontal nodes, numbered in C order over `shape`."""

    shape: tuple[int, ...]
    coordinates: tuple[str, ...]  # the columns that place a report
    is_turned = False  # whether its x axis can point away from east
    placed: Flags | None = None  # which nodes have a position, if some may not

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    @abstractmethod
    def positions(self) -> Floats:
        """(node, 3), in km. Distance is the straight line between two positions."""

    @property
    @abstractmethod
    def frames(self) -> Floats:
        """(node, 2, 3): the unit vectors east and north."""

    @property
    def x_direction(self) -> Floats:
        """(node, 3): a vector along the grid's x axis."""
        return self.frames[:, 0]

    @property
    def cells(self) -> Indices | None:
        """Each cell's nodes: (0, 0), (0, 1), (1, 0), (1, 1), or a line's two. None for a cloud."""
        return None

    @cached_property
    def turning(self) -> Floats:
        """The cosine and sine of the angle from east to the x axis, at each node."""
        along = np.einsum("nij,nj->in", self.frames, self.x_direction)
        return along / np.hypot(*along)

    @abstractmethod
    def locate(self, *coordinates: Floats) -> Stencil:
        """Interpolation to points, given in the order of `coordinates`."""

    @abstractmethod
    def place(self, *coordinates: Floats) -> Floats:
        """Points in the space of `positions`."""

    def place_rows(self, table: pd.DataFrame) -> Floats:
        """The same for a table that has a column for each of `coordinates`."""
        return self.place(*(table[name].to_numpy() for name in self.coordinates))

    @cached_property
    def spacing_km(self) -> float:
        """The typical length of a cell's longer side."""
        if len(self.shape) == 1 and self.size > 2:  # its nodes may come in any order
            some = self.positions[:: 1 + self.size // 500]
            return float(np.median(KDTree(self.positions, balanced_tree=False).query(some, [3])[0]))
        nodes = self.positions.reshape(*self.shape, 3)
        sides = [0.0]
        for axis, length in enumerate(self.shape):
            if length > 1:
                step = nodes.take(length // 2, axis) - nodes.take(length // 2 - 1, axis)
                lengths = np.linalg.norm(step, axis=-1)
                if self.placed is not None:
                    pairs = self.placed.reshape(self.shape).take(
                        [length // 2 - 1, length // 2], axis
                    )
                    lengths = lengths[known] if (known := pairs.all(axis)).any() else lengths
                sides.append(float(np.median(lengths)))
        return max(sides)


class SphericalGrid(Grid):
    """A grid whose nodes have latitudes and longitudes."""

    coordinates = ("lat", "lon")
    latitudes: Floats  # degrees; with `longitudes` it broadcasts to `shape`
    longitudes: Floats

    @cached_property
    def positions(self) -> Floats:
        lat, lon = self.latitudes, self.longitudes
        if lat.shape != lon.shape:  # axes, which take little trigonometry
            return sphere.positions(lat, lon).reshape(-1, 3)
        lat, lon, positions = lat.ravel(), lon.ravel(), np.empty((lat.size, 3))

        def some(start: int, stop: int) -> None:
            positions[start:stop] = sphere.positions(lat[start:stop], lon[start:stop])

        in_chunks(some, lat.size, least=30_000, most=60_000)
        return positions

    @cached_property
    def frames(self) -> Floats:
        return sphere.frames(self.latitudes, self.longitudes).reshape(-1, 2, 3)

    @cached_property
    def extent(self) -> tuple[float, float, float]:
        """In degrees, from a sample: the middle longitude, the width, and the highest latitude."""
        lat, lon, middle = sphere.unwrapped(self.positions[:: 1 + self.size // 20_011])
        return middle, 2 * np.abs(lon - middle).max(), np.abs(lat).max()

    def place(self, *coordinates: Floats) -> Floats:
        return sphere.positions(*coordinates)


def quadrilaterals(nodes: Indices) -> Indices:
    """The cells between a 2-D arrangement of nodes, or along it if it is a line."""
    if min(nodes.shape) == 1 or nodes.ndim == 1:
        return np.stack([nodes.ravel()[:-1], nodes.ravel()[1:]], axis=1)
    corners = nodes[:-1, :-1], nodes[:-1, 1:], nodes[1:, :-1], nodes[1:, 1:]
    return np.stack(corners, -1).reshape(-1, 4)


def cells_along(shape: tuple[int, ...], *orders: Indices) -> Indices:
    """The cells of a rectangular grid, whose axes rise in these orders."""
    return quadrilaterals(np.arange(math.prod(shape)).reshape(shape)[np.ix_(*orders)])


def bilinear(rows: Stencil, columns: Stencil, row_length: int) -> Stencil:
    """The product of two one-dimensional stencils."""
    count, corners = len(rows.nodes), rows.nodes.shape[1] * columns.nodes.shape[1]
    nodes = rows.nodes[:, :, None] * row_length + columns.nodes[:, None, :]
    weights = rows.weights[:, :, None] * columns.weights[:, None, :]
    return Stencil(
        nodes.reshape(count, corners), weights.reshape(count, corners), rows.inside & columns.inside
    )
