"""The horizontal covariance of a unit random field ψ and of its slopes.

The three components are ψ, L ∂ψ/∂east and L ∂ψ/∂north. Slopes are taken in three
dimensions, along each node's own east and north, so nothing is special at a pole. With δ the
separation in lengths, F the correlation, and primes for derivatives with respect to δ²/2:

    cov(ψ, ψ) = F      cov(a·∇ψ, ψ) = F′ a·δ      cov(a·∇ψ, b·∇ψ) = −F″ (a·δ)(b·δ) − F′ a·b
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from varoi.arrays import Floats, Indices
from varoi.covariance.correlations import Correlation
from varoi.covariance.tabulated import look_up, squared_distances, tabulate
from varoi.grids.base import Grid
from varoi.runtime.compiled import compiled

VALUE, EAST, NORTH = range(3)


@dataclass(frozen=True)
class Kernel:
    """A correlation on a grid, with or without the slopes."""

    grid: Grid
    correlation: Correlation
    slopes: bool = False

    @property
    def components(self) -> int:
        return 3 if self.slopes else 1

    @property
    def length_km(self) -> float:
        return self.correlation._km

    @cached_property
    def reach(self) -> float:
        """In lengths."""
        return self.correlation._reach

    @cached_property
    def table(self) -> Floats:
        return tabulate(self.correlation)

    def positions(self, nodes: Indices | slice) -> Floats:
        """(node, 3), in lengths."""
        return self.grid.positions[nodes] / self.length_km

    def points(self, nodes: Indices | slice) -> Floats:
        """A row for each node, as `component_rows` takes them: position, then east and north."""
        if not self.slopes:
            return self.positions(nodes)
        return np.hstack([self.positions(nodes), self.grid.frames[nodes].reshape(-1, 6)])


@compiled
def component_rows(
    table: Floats,
    reach: float,
    point: Floats,
    others: Floats,
    count: int,
    rows: Floats,
    work: Floats,
) -> None:
    """rows[a, b, j]: the covariance of component a at `point` with b at `others[:, j]`.

    `work` is scratch space of shape (3, count).
    """
    squared_distances(point, others, count, reach, work[0])
    look_up(table[0], work[0], count, rows[0, 0])
    if len(rows) == 1:
        return
    first, second = work[1], work[2]
    look_up(table[1], work[0], count, first)
    look_up(table[2], work[0], count, second)
    for a in range(1, 3):
        ax, ay, az = point[3 * a], point[3 * a + 1], point[3 * a + 2]
        for b in range(1, 3):
            for j in range(count):
                dx, dy = point[0] - others[0, j], point[1] - others[1, j]
                dz = point[2] - others[2, j]
                bx, by, bz = others[3 * b, j], others[3 * b + 1, j], others[3 * b + 2, j]
                along_a, along_b = ax * dx + ay * dy + az * dz, bx * dx + by * dy + bz * dz
                rows[a, 0, j] = first[j] * along_a
                rows[0, b, j] = -first[j] * along_b
                aligned = ax * bx + ay * by + az * bz
                rows[a, b, j] = -second[j] * along_a * along_b - first[j] * aligned


@compiled
def sample(table: Floats, reach: float, points: Floats, others: Floats, rows: Floats) -> None:
    """rows[k]: `component_rows` of `points[k]` with all of `others`."""
    work = np.empty((3, others.shape[1]))
    for k in range(len(points)):
        component_rows(table, reach, points[k], others, others.shape[1], rows[k], work)
