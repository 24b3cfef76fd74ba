"""A field on any grid as a picture, so that drawing costs the same however many nodes it has."""

import numpy as np
from scipy.spatial import KDTree

from varoi.arrays import Floats
from varoi.grids.base import Grid, Stencil
from varoi.grids.curvilinear import CurvilinearGrid
from varoi.grids.faces import FacedGrid
from varoi.grids.points import PointSet

_MOST_SEARCHED = 30_000  # nodes; beyond this cells are too small to see, and slow to search
_MOST_DOTS = 3000


class Pixels:
    """Interpolated as H does it. The `places` are in the grid's coordinates, or NaN."""

    def __init__(self, grid: Grid, *places: Floats) -> None:
        self.grid, on_earth = grid, np.isfinite(places[0])
        points = [each[on_earth] for each in places]
        searched = isinstance(grid, CurvilinearGrid | FacedGrid | PointSet)
        fine = searched and grid.size > _MOST_SEARCHED
        nodes, weights, inside = _nearest(grid, points) if fine else grid.locate(*points)
        self.inside = on_earth.copy()
        self.inside[on_earth] = inside
        self._nodes, self._weights = nodes[inside].T.copy(), weights[inside].T.copy()

    def of(self, values: Floats) -> Floats:
        """NaN outside the grid, and where masked nodes have most of the weight."""
        corners = values[self._nodes]
        known = np.isfinite(corners)
        total = (self._weights * known).sum(axis=0)
        sums = (self._weights * np.where(known, corners, 0)).sum(axis=0)
        picture = np.full(self.inside.shape, np.nan)
        picture[self.inside] = sums / np.where(total >= 0.5, total, np.nan)
        return picture


def _nearest(grid: Grid, places: list[Floats]) -> Stencil:
    numbers = np.arange(grid.size) if grid.placed is None else np.flatnonzero(grid.placed)
    nodes = grid.positions[numbers]
    tree = KDTree(nodes, balanced_tree=False, compact_nodes=False)
    widest = tree.query(nodes[:: 1 + len(nodes) // 5000], [7])[0].max()
    gaps, nearest = tree.query(grid.place(*places), distance_upper_bound=widest)
    inside, nearest = np.isfinite(gaps), nearest % len(nodes)
    # A mesh may be much finer in one part than in another.
    doubted = np.flatnonzero(inside & (gaps > 0.2 * widest))
    some, which = np.unique(nearest[doubted], return_inverse=True)
    inside[doubted] = gaps[doubted] <= tree.query(nodes[some], [7])[0][which, 0]
    return Stencil(numbers[nearest][:, None], np.ones((len(gaps), 1)), inside)


def has_area(grid: Grid) -> bool:
    """Not so a single row, or a few scattered places, between which there is no field to show."""
    if not isinstance(grid, PointSet):
        return len(grid.shape) == 1 or min(grid.shape[-2:]) > 1
    if not 4 <= grid.size <= _MOST_DOTS:
        return grid.size > _MOST_DOTS
    first, third = KDTree(grid.positions).query(grid.positions, [2, 4])[0].T
    return bool(np.mean(first > 0.65 * third) > 0.6)  # a mesh's neighbours are equally far
