"""The vertical axis of a field."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from operator import itemgetter

import numpy as np

from varoi.arrays import Flags, Floats, Indices
from varoi.errors import InputError, number
from varoi.grids.axis import Axis
from varoi.grids.base import Stencil

Extent = tuple[float, float] | None
_FILL = 1e20  # no pressure or height is so large


class Levels:
    """Levels of "pressure", "height" or "depth", in the file's order.

    `values` are in the file's unit, which is `unit` Pa or m. Layers have an `extent`, their
    outermost bounds, up to which the outermost values hold.
    """

    def __init__(self, kind: str, values: Floats, unit: float, extent: Extent = None) -> None:
        if kind == "pressure" and (values <= 0).any():
            raise InputError(
                f"the background has a pressure level of {values.min():g}; "
                "pressures must be positive, so drop that level"
            )
        Axis(kind, values)  # refuses gaps and repeats in the user's own numbers
        self.kind, self.values, self.unit = kind, values, unit
        self.coordinate = self._linear(values * unit)
        self._axis, self._extent = Axis(kind, self.coordinate), extent

    def __len__(self) -> int:
        return len(self.values)

    @property
    def kinds(self) -> list[str]:
        """What can place a report among these levels."""
        return [self.kind]

    @property
    def rises(self) -> bool:
        """Whether the values grow upwards, as heights do, and depths that are written negative."""
        return self.kind == "height" or bool(self.values.min() < 0 and self.values.max() <= 0)

    def same_as(self, other: "Levels | None") -> bool:
        return (
            other is not None
            and (self.kind, len(self)) == (other.kind, len(other))
            and np.allclose(self.coordinate, other.coordinate, rtol=1e-7)
        )

    def locate(self, points: Floats) -> Stencil:
        """Interpolation to pressures in Pa, or to heights or depths in m."""
        linear = self._linear(points)
        if self._extent is not None:
            low, high = self._extent
            slack = 1e-6 * (high - low)
            held = (points / self.unit >= low - slack) & (points / self.unit <= high + slack)
            nearest = np.clip(linear, self.coordinate.min(), self.coordinate.max())
            linear = np.where(held, nearest, linear)
        return self._axis.locate(linear)

    def locate_in(self, kind: str, cells: Stencil, points: Floats) -> tuple[Stencil, np.ndarray]:
        """`locate`, and for points that the levels do not hold, whether they are over the top."""
        beyond_largest = self._linear(points) > self.coordinate.max()
        return self.locate(points), beyond_largest == self.rises

    def profile(self, values: Mapping[float, float], what: str) -> Floats:
        """Values at some levels, interpolated as H does, and constant beyond the outermost."""
        given = np.array(sorted((number(f"a level of {what}", k), v) for k, v in values.items()))
        if given[0, 0] > self.values.max() or given[-1, 0] < self.values.min():
            raise InputError(
                f"{what} is given at levels {given[0, 0]:g} to {given[-1, 0]:g}, but the "
                f"background's run from {self.values.min():g} to {self.values.max():g}; "
                "use the background's unit"
            )
        return np.interp(self.coordinate, self._linear(given[:, 0] * self.unit), given[:, 1])

    def _linear(self, values: Floats) -> Floats:
        """The coordinate in which H is linear and vertical distance is measured."""
        return np.log(np.maximum(values, 1e-300)) if self.kind == "pressure" else values


class SeaPressureLevels(Levels):
    """Levels of sea pressure. To B they are depths, a metre to the dbar; H is linear in them.

    `values` are in the file's unit, which is `unit` dbar.
    """

    def __init__(self, values: Floats, unit: float, extent: Extent = None) -> None:
        super().__init__("depth", values, unit, extent)

    @property
    def kinds(self) -> list[str]:
        return ["sea pressure", "depth"]


@dataclass(frozen=True, eq=False)
class VerticalColumns:
    """A pressure or height in Pa or m, worked out only for the levels or nodes that are asked for.

    Each term is (level or 1, node or 1), and is multiplied by its scale.
    """

    formula: Callable[[Mapping[str, Floats]], Floats]
    terms: dict[str, np.ndarray]
    scales: dict[str, float]

    @classmethod
    def stored(cls, values: np.ndarray, scale: float) -> "VerticalColumns":
        return cls(itemgetter("values"), {"values": values}, {"values": scale})

    def __len__(self) -> int:
        return max(len(term) for term in self.terms.values())

    def at(self, nodes: Indices, levels: slice = slice(None)) -> Floats:
        """As (level, node), with NaN where it is unknown."""
        terms = {}
        for name, term in self.terms.items():
            term = term[levels] if len(term) > 1 else term
            term = term[:, nodes] if term.shape[1] > 1 else term
            terms[name] = self.scales[name] * term.astype(np.float64)
        with np.errstate(all="ignore"):  # land may have no depth to divide by
            values = self.formula(terms)
        values = np.where(np.abs(values) < _FILL, values, np.nan)
        return np.broadcast_to(values, (len(values), len(nodes)))

    def means(self, nodes: Indices) -> Floats:
        """A mean for each level; NaN for one that is nowhere known."""
        rows = (self.at(nodes, slice(k, k + 1)) for k in range(len(self)))
        known = (row[np.isfinite(row)] for row in rows)
        return np.array([row.mean() if row.size else np.nan for row in known])


class TerrainLevels(Levels):
    """Levels whose pressure or height differs from node to node; `values` are their means.

    `surfaces` and the layers' `bounds` are by kind, and the first kind serves B. Only the nodes
    where the field is `held` count, as in H.
    """

    def __init__(
        self,
        surfaces: dict[str, VerticalColumns],
        unit: float,
        held: Flags,
        bounds: dict[str, list[VerticalColumns]],
    ) -> None:
        kind = next(iter(surfaces))
        means = surfaces[kind].means(np.flatnonzero(held | ~held.any()))
        if np.isfinite(means).sum() < 2:
            raise InputError(f"the {kind} of the background's levels is missing at every node")
        super().__init__(kind, _continued(means) / unit, unit)
        self._surfaces, self._held, self._bounds = surfaces, held, bounds

    @property
    def kinds(self) -> list[str]:
        return list(self._surfaces)

    def locate_in(self, kind: str, cells: Stencil, points: Floats) -> tuple[Stencil, np.ndarray]:
        """Interpolation in each point's own column, and whether it is over the top."""
        order, rows = np.argsort(self.values), np.arange(len(points))
        columns = self._columns(self._surfaces[kind], cells)[:, order]
        low, high = np.fmin.reduce(columns, axis=1), np.fmax.reduce(columns, axis=1)
        above = (points > high) == (self.rises if kind == self.kind else kind == "height")
        if sides := [self._columns(side, cells) for side in self._bounds.get(kind, [])]:
            edges = np.hstack(sides)
            held = (points >= np.fmin.reduce(edges, 1)) & (points <= np.fmax.reduce(edges, 1))
            points = np.where(held, np.clip(points, low, high), points)
        if kind == "pressure":
            columns, points = (np.log(np.maximum(values, 1e-300)) for values in (columns, points))
        with np.errstate(all="ignore"):
            shares = (points[:, None] - columns[:, :-1]) / np.diff(columns, axis=1)
        between = (shares > -1e-6) & (shares < 1 + 1e-6)
        lower, inside = between.argmax(axis=1), between.any(axis=1)
        share = np.where(inside, np.clip(shares[rows, lower], 0, 1), 0.0)
        # A point on land has no column. It is let through, to be set aside as masked.
        inside |= ~(self._held[cells.nodes] & (cells.weights > 0)).any(axis=1)
        nodes = order[np.stack([lower, lower + 1], axis=1)]
        return Stencil(nodes, np.stack([1 - share, share], axis=1), inside), above

    def _columns(self, surface: VerticalColumns, cells: Stencil) -> Floats:
        """As (point, level). Masked corners leave their weight to the rest."""
        sums = np.zeros((len(self), len(cells.nodes)))
        totals = np.zeros_like(sums)
        for nodes, weights in zip(cells.nodes.T, cells.weights.T, strict=True):
            values = surface.at(nodes)
            shares = np.isfinite(values) * (weights * self._held[nodes])
            sums += shares * np.nan_to_num(values)
            totals += shares
        return (sums / np.where(totals > 1e-9, totals, np.nan)).T


def _continued(means: Floats) -> Floats:
    """A level that is masked everywhere, as under the sea floor, still needs a place in B."""
    index, known = np.arange(len(means)), np.flatnonzero(np.isfinite(means))
    filled = np.interp(index, known, means[known])
    beyond = index - np.clip(index, known[0], known[-1])
    slope = np.sign(means[known[-1]] - means[known[0]])
    return filled + 1e-3 * slope * beyond * np.where(filled == 0, 1.0, np.abs(filled))


def sea_depth(dbar: Floats, lat: Floats | float) -> Floats:
    """Metres below the surface, by UNESCO's formula of 1983 for the standard ocean.

    >>> round(float(sea_depth(np.array(10_000.0), 30.0)), 3)
    9712.653
    """
    sine = np.sin(np.radians(lat)) ** 2
    gravity = 9.780318 * (1 + (5.2788e-3 + 2.36e-5 * sine) * sine) + 1.092e-6 * dbar
    return (((-1.82e-15 * dbar + 2.279e-10) * dbar - 2.2512e-5) * dbar + 9.72659) * dbar / gravity


def sea_pressure(depth: Floats, lat: Floats | float) -> Floats:
    """The inverse of `sea_depth`. Each round gains more than a digit."""
    dbar = depth
    for _ in range(7):
        dbar = dbar + depth - sea_depth(dbar, lat)
    return dbar
