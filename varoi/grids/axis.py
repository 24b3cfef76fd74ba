"""One coordinate axis, stored in any order."""

from typing import NamedTuple

import numpy as np

from varoi.arrays import Floats, Indices
from varoi.errors import InputError
from varoi.grids.base import Stencil

_SINGLE_PRECISION = 2.5e-7  # files often hold coordinates as float32


class Lattice(NamedTuple):
    """An evenly spaced axis: node k lies at `origin + slots[k] * step`."""

    origin: float
    step: float
    slots: Indices
    period: int | None = None  # slots in a full circle, if the axis closes one

    @property
    def values(self) -> Floats:
        return self.origin + self.slots * self.step

    @property
    def length(self) -> int:
        return int(self.slots.max()) + 1


class Axis:
    """Linear interpolation along distinct, finite values."""

    def __init__(self, name: str, values: Floats) -> None:
        self.values = finite(name, values)
        self.order = np.argsort(self.values, kind="stable")
        self._sorted = self.values[self.order]
        if (repeats := self._sorted[1:][np.diff(self._sorted) == 0]).size:
            raise InputError(
                f"the background's {name} holds {repeats[0]:g} twice; drop the repeated slice"
            )
        self._slack = _slack(self._sorted)
        self.lattice = _lattice(self._sorted, np.argsort(self.order))

    def locate(self, points: Floats) -> Stencil:
        ends = self._sorted[0], self._sorted[-1]
        inside = (points >= ends[0] - self._slack) & (points <= ends[1] + self._slack)
        clipped = np.where(inside, np.clip(points, *ends), ends[0])
        last = len(self._sorted) - 1
        upper = np.minimum(np.searchsorted(self._sorted, clipped, side="right"), last)
        lower = np.maximum(upper - 1, 0)
        width = self._sorted[upper] - self._sorted[lower]
        share = (clipped - self._sorted[lower]) / np.where(width > 0, width, 1.0)
        # Rounding must not give a report on a masked node a foothold on its neighbour.
        share = np.where(np.abs(share - share.round()) < 1e-11, share.round(), share)
        nodes = self.order[np.stack([lower, upper], axis=1)]
        return Stencil(nodes, np.stack([1 - share, share], axis=1), inside)


class LongitudeAxis:
    """Longitudes in any spelling and order, around the globe or over a part of it."""

    def __init__(self, name: str, values: Floats) -> None:
        self.values = finite(name, values)
        slack = _slack(np.unique(self.values))
        turned = (self.values - self.values[0] + slack) % 360 - slack
        order = np.argsort(turned, kind="stable")
        distinct = np.diff(turned[order], prepend=-np.inf) > slack  # −180 and 180 are one
        meridian = np.empty(len(order), np.int64)
        meridian[order] = np.cumsum(distinct) - 1
        columns, east = order[distinct], turned[order][distinct]

        gaps = np.diff(east, append=east[0] + 360)
        self.periodic = len(gaps) > 2 and bool(gaps.max() <= 1.01 * np.sort(gaps)[-2])
        first = 0 if self.periodic else (int(gaps.argmax()) + 1) % len(gaps)
        columns, meridian = np.roll(columns, -first), (meridian - first) % len(gaps)
        self._west = float(self.values[columns[0]])
        east = self._west + (self.values[columns] - self._west) % 360
        if self.periodic:
            columns, east = np.append(columns, columns[0]), np.append(east, self._west + 360)
        self.order, self._axis = columns, Axis(name, east)
        self._slack = 0.0 if self.periodic else slack
        self.lattice = _lattice(east, meridian)
        if self.lattice and self.periodic:
            self.lattice = self.lattice._replace(period=len(gaps))

    def locate(self, points: Floats) -> Stencil:
        start = self._west - self._slack
        turns = np.floor((points - start) / 360)
        stencil = self._axis.locate(np.maximum(points - 360 * turns, self._west))
        return stencil._replace(nodes=self.order[stencil.nodes])


def finite(name: str, values: Floats) -> Floats:
    values = np.asarray(values, dtype=np.float64)
    if values.size == 0:
        raise InputError(f"the background's {name} is empty; check how it was sliced")
    if not np.isfinite(values).all():
        raise InputError(f"the background's {name} has missing values; every node needs a place")
    return values


def _slack(ascending: Floats) -> float:
    """How far apart two values may lie and still be the same, rounded differently."""
    rounding = _SINGLE_PRECISION * float(np.abs(ascending).max())
    if len(ascending) < 2:
        return rounding
    return min(rounding, 0.02 * float(np.median(np.diff(ascending))))


def _lattice(ascending: Floats, slots: Indices) -> Lattice | None:
    origin, count = float(ascending[0]), len(ascending)
    step = float(ascending[-1] - origin) / (count - 1) if count > 1 else 1.0
    if np.abs(origin + step * np.arange(count) - ascending).max() > _slack(ascending):
        return None
    return Lattice(origin, step, slots)
