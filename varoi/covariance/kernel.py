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
from varoi.covariance.anisotropy import Distortion
from varoi.covariance.correlations import Correlation
from varoi.covariance.tabulated import clip_to_table, look_up, squared_distances, tabulate
from varoi.grids.base import Grid
from varoi.runtime.compiled import borrowing

VALUE, EAST, NORTH = range(3)
STRETCHED = 1  # the first bit of `Kernel.features`; elevation and land have the next two
LOCAL = 4  # the first of a point's three columns for those


@dataclass(frozen=True, eq=False)
class Ground:
    """What a scalar kernel knows of each node: its own length, and values to differ in."""

    stretch: Floats | None = None  # its length as a share of the longest
    elevation: tuple[Correlation, Floats] | None = None  # in km
    land: tuple[Correlation, Floats] | None = None


@dataclass(frozen=True)
class Kernel:
    """A correlation on a grid, with or without the slopes."""

    grid: Grid
    correlation: Correlation
    slopes: bool = False
    distortion: Distortion | None = None
    ground: Ground | None = None

    @property
    def features(self) -> int:
        known = vars(self.ground or Ground()).values()
        return sum(1 << bit for bit, each in enumerate(known) if each is not None)

    def local(self, nodes: Indices | slice) -> Floats:
        """(node, 3): the squared stretch, then elevation and land in units of their reach."""
        ground, columns = self.ground or Ground(), np.zeros((len(self.grid.positions[nodes]), 3))
        if ground.stretch is not None:
            columns[:, 0] = ground.stretch[nodes] ** 2
        for k, pair in enumerate((ground.elevation, ground.land), 1):
            if pair is not None:
                columns[:, k] = pair[1][nodes] / (pair[0].km * pair[0].reach)
        return columns

    @property
    def components(self) -> int:
        return 3 if self.slopes else 1

    @property
    def length_km(self) -> float:
        return self.correlation.km

    @cached_property
    def reach(self) -> float:
        """In lengths."""
        return self.correlation.reach

    @cached_property
    def table(self) -> Floats:
        """With a ground, the derivatives' places hold the elevation's and the land's tables."""
        if self.ground is None:
            return tabulate(self.correlation)
        pairs = (self.correlation,), self.ground.elevation, self.ground.land
        return np.stack([tabulate((pair or pairs[0])[0])[0] for pair in pairs])

    def looked_up(self, squares: Floats) -> Floats:
        """The correlation at squared distances, in lengths."""
        flat, values = np.ravel(squares / self.reach**2), np.empty(squares.size)
        clip_to_table(flat, len(flat))
        look_up(self.table[0], flat, len(flat), values)
        return values.reshape(squares.shape)

    def positions(self, nodes: Indices | slice) -> Floats:
        """(node, 3), in lengths."""
        return self.in_lengths(self.grid.positions[nodes])

    def in_lengths(self, positions: Floats) -> Floats:
        return (self.distortion(positions) if self.distortion else positions) / self.length_km

    def points(self, nodes: Indices | slice) -> Floats:
        """A row for each node, as `component_rows` takes them: position, then east and north."""
        if self.ground:
            local = self.local(nodes)
            return np.hstack([self.positions(nodes), np.zeros((len(local), 1)), local])
        if not self.slopes:
            return self.positions(nodes)
        return np.hstack([self.positions(nodes), self.grid.frames[nodes].reshape(-1, 6)])


@borrowing
def value_row(
    table: Floats,
    reach: float,
    features: int | np.int64,
    point: Floats,
    others: Floats,
    count: int,
    values: Floats,
    work: Floats,
) -> None:
    """The correlation of ψ at `point` with ψ at others. Without features, work[0] keeps q."""
    squares, factors = work[0], work[1]
    for k in range(3):  # one loop for distance, elevation and land, as each look-up compiles anew
        if k and not features & (1 << k):
            continue
        if k:
            for j in range(count):
                gap = point[LOCAL + k] - others[LOCAL + k, j]
                squares[j] = gap * gap
        elif features & STRETCHED:
            # Paciorek and Schervish (2006): positive definite however the length varies
            for j in range(count):
                mean = 0.5 * (point[LOCAL] + others[LOCAL, j])
                dx, dy = point[0] - others[0, j], point[1] - others[1, j]
                dz = point[2] - others[2, j]
                squares[j] = (dx * dx + dy * dy + dz * dz) / (mean * reach * reach)
                overlap = np.sqrt(point[LOCAL] * others[LOCAL, j]) / mean
                factors[j] = overlap * np.sqrt(overlap)
        else:
            squared_distances(point, others, count, reach, squares)
        if scaled := k or features & STRETCHED:
            clip_to_table(squares, count)
        look_up(table[k], squares, count, factors if k else values)
        if scaled:
            for j in range(count):
                values[j] *= factors[j]


@borrowing
def component_rows(
    table: Floats,
    reach: float,
    features: int | np.int64,
    point: Floats,
    others: Floats,
    count: int,
    rows: Floats,
    work: Floats,
) -> None:
    """rows[a, b, j]: the covariance of component a at `point` with b at `others[:, j]`.

    `work` is scratch space of shape (3, count).
    """
    value_row(table, reach, features, point, others, count, rows[0, 0], work)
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


def sample(table: Floats, reach: float, points: Floats, others: Floats, rows: Floats) -> None:
    """rows[k]: `component_rows` of `points[k]` with all of `others`."""
    kernel = _sample_values if rows.shape[1] == 1 else _sample_all
    kernel(table, reach, points, others, rows, np.empty((3, others.shape[1])))


@borrowing
def _sample_values(
    table: Floats, reach: float, points: Floats, others: Floats, rows: Floats, work: Floats
) -> None:
    """Apart from `_sample_all`, so that a scalar analysis need not compile the slopes."""
    squares = work[0]
    for k in range(len(points)):
        squared_distances(points[k], others, len(squares), reach, squares)
        look_up(table[0], squares, len(squares), rows[k, 0, 0])


@borrowing
def _sample_all(
    table: Floats, reach: float, points: Floats, others: Floats, rows: Floats, work: Floats
) -> None:
    for k in range(len(points)):
        component_rows(table, reach, np.int64(0), points[k], others, others.shape[1], rows[k], work)
