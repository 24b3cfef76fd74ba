"""What stands in for a map where the grid is a line."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from varoi.arrays import Floats
from varoi.grids.base import Grid
from varoi.grids.cartesian import CartesianGrid
from varoi.plotting.colours import Scale
from varoi.plotting.maps import MapView, axis_name


class LineView:
    shape = 0.55

    def __init__(self, grid: CartesianGrid) -> None:
        self._name, self._axis, self._km = grid.coordinates[0], grid.axes[0], grid.unit_km[0]

    def visible(self, values: Floats) -> Floats:
        return values[self._axis.order]

    def dress(self, axes: Axes) -> None:
        axes.set_xlabel(axis_name(self._name, self._km), fontsize=8)
        if np.ptp(self._axis.values):
            axes.set_xlim(self._axis.values.min(), self._axis.values.max())

    def ground(self, axes: Axes) -> None:
        axes.axhline(0, color="0.8", zorder=0)

    def field(self, axes: Axes, shown: Floats, scale: Scale) -> None:
        axes.plot(self.visible(self._axis.values), shown, "C0")
        axes.update_datalim([(self._axis.values[0], end) for end in scale.levels[[0, -1]]])

    def points(self, axes: Axes, reports: pd.DataFrame, values: Floats, scale: Scale) -> None:
        axes.plot(reports[self._name], values, "C0o", ms=4 if len(values) < 300 else 1.5)
        axes.update_datalim([(self._axis.values[0], end) for end in scale.levels[[0, -1]]])

    def marks(self, axes: Axes, reports: pd.DataFrame, rejected: bool = False) -> None:
        """Along the foot of the panel."""
        axes.plot(
            *(reports[self._name], np.full(len(reports), 0.03), "kX" if rejected else "k|"),
            transform=axes.get_xaxis_transform(),
            label="rejected" if rejected else None,
        )


View = MapView | LineView


def view_of(
    grid: Grid, reports: pd.DataFrame, alone: bool = False, axes: Axes | None = None
) -> View:
    """For a panel among others, or for one that is `alone` and so larger."""
    if isinstance(grid, CartesianGrid) and len(grid.axes) == 1:
        return LineView(grid)
    return MapView(grid, reports, 420_000 if alone else 150_000, axes)
