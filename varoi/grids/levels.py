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

    def same_as(self, other: "Levels | None") -> bool:
        return (
            other is not None
            and (self.kind, len(self)) == (other.kind, len(other))
            and np.allclose(self.coordinate, other.coordinate, rtol=1e-7)
        )

    def locate(self, points: Floats) -> Stencil:
        """Interpolation to pressures in Pa, or to heights or depths in m."""
        return self._axis.locate(self._linear(points))

    def is_above(self, points: Floats) -> np.ndarray:
        """For points that the levels do not hold: are they over the top, not under the bottom?"""
        beyond_largest = self._linear(points) > self.coordinate.max()
        return beyond_largest if self.kind == "height" else ~beyond_largest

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
