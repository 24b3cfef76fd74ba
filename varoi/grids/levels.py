"""The vertical axis of a field."""

from collections.abc import Mapping

import numpy as np

from varoi.arrays import Floats
from varoi.errors import InputError, number
from varoi.grids.axis import Axis
from varoi.grids.base import Stencil


class Levels:
    """Levels of "pressure", "height" or "depth", in the file's order.

    `values` are in the file's unit, which is `unit` Pa or m.
    """

    def __init__(self, kind: str, values: Floats, unit: float) -> None:
        if kind == "pressure" and (values <= 0).any():
            raise InputError(
                f"the background has a pressure level of {values.min():g}; "
                "pressures must be positive, so drop that level"
            )
        Axis(kind, values)  # refuses gaps and repeats in the user's own numbers
        self.kind, self.values, self.unit = kind, values, unit
        self.coordinate = self._linear(values * unit)
        self._axis = Axis(kind, self.coordinate)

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
        return self._axis.locate(self._linear(points))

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

    def __init__(self, values: Floats, unit: float) -> None:
        super().__init__("depth", values, unit)

    @property
    def kinds(self) -> list[str]:
        return ["sea pressure", "depth"]


class TerrainLevels(Levels):
    """Levels whose pressure or height differs from node to node; `values` are their means.

    `surfaces` has, by kind, a (level, node) array in Pa or m. The first kind serves B.
    """

    def __init__(self, surfaces: dict[str, Floats], unit: float) -> None:
        kind = next(iter(surfaces))
        super().__init__(kind, np.nanmean(surfaces[kind], axis=1) / unit, unit)
        self.surfaces = surfaces

    @property
    def kinds(self) -> list[str]:
        return list(self.surfaces)

    def locate_in(self, kind: str, cells: Stencil, points: Floats) -> tuple[Stencil, np.ndarray]:
        """Interpolation in each point's own column, and whether it is over the top."""
        columns = np.einsum("lpk,pk->pl", self.surfaces[kind][:, cells.nodes], cells.weights)
        if kind == "pressure":
            columns, points = (np.log(np.maximum(values, 1e-300)) for values in (columns, points))
        order = np.argsort(np.nanmean(self.surfaces[kind], axis=1))
        columns, rows = columns[:, order], np.arange(len(points))
        upper = np.clip((columns <= points[:, None]).sum(axis=1), 1, len(order) - 1)
        with np.errstate(all="ignore"):
            share = (points - columns[rows, upper - 1]) / (
                columns[rows, upper] - columns[rows, upper - 1]
            )
        inside = (share > -1e-6) & (share < 1 + 1e-6)
        above = (share > 0) == (kind == "height")
        share = np.where(inside, np.clip(share, 0, 1), 0.0)
        nodes = order[np.stack([upper - 1, upper], axis=1)]
        return Stencil(nodes, np.stack([1 - share, share], axis=1), inside), above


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
