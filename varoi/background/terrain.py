"""A field that describes the ground, brought onto the nodes of the analysis."""

from typing import Any

import numpy as np
import xarray as xr

from varoi.arrays import Floats
from varoi.background.gridded import Gridded
from varoi.background.opening import open_background
from varoi.errors import InputError, listed
from varoi.grids import sphere
from varoi.units import conversion


def on_nodes(source: Any, what: str, unit: str, gridded: Gridded) -> Floats:
    """`source` is an array on the background's grid, or a file or DataArray on any grid."""
    field = next(iter(gridded.state.fields.values()))
    if isinstance(source, np.ndarray | list | float | int):
        return np.broadcast_to(gridded.align(source, field, what)[0], gridded.state.grid.size)
    with open_background(source) as background:
        if len(background.variables) != 1:
            raise InputError(
                f"the {what} must be one variable, not {listed(background.variables)}; "
                "pass that one as a DataArray"
            )
        dataset = background.dataset(background.variables)
        array: xr.DataArray = dataset[background.variables[0]]
        scale = conversion(array.attrs.get("units") or unit, unit, f"the {what}").scale
        if gridded.shares_grid(array):
            return scale * np.broadcast_to(
                gridded.align(array, field, what)[0], gridded.state.grid.size
            )
        other = Gridded(dataset, background.variables).state

    grid = gridded.state.grid
    if "lat" not in grid.coordinates or "lat" not in other.grid.coordinates:
        raise InputError(f"the {what} must lie on the background's grid, or both have lat and lon")
    cells = other.grid.locate(*sphere.coordinates(grid.positions))
    values = other.background[cells.nodes]
    weights = cells.weights * (np.isfinite(values) & cells.inside[:, None])
    totals = weights.sum(axis=1)
    return (
        scale * (weights * np.nan_to_num(values)).sum(axis=1) / np.where(totals > 0, totals, np.nan)
    )
