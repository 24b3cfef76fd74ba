"""A field that describes the ground, brought onto the nodes of the analysis."""

from typing import cast

import numpy as np

from varoi.arrays import Floats
from varoi.background.gridded import Gridded
from varoi.background.meshes import with_mesh_positions
from varoi.background.opening import BackgroundLike, open_background
from varoi.errors import InputError, listed
from varoi.grids import sphere
from varoi.options import GridField
from varoi.units import conversion


def on_nodes(source: GridField, what: str, unit: str, gridded: Gridded) -> Floats:
    """`source` is an array on the background's grid, or a file or DataArray on any grid."""
    grid, field = gridded.state.grid, next(iter(gridded.state.fields.values()))
    if isinstance(source, np.ndarray | list | float | int):
        return np.broadcast_to(gridded.align(source, field, what)[0], grid.size)
    with open_background(cast(BackgroundLike, source)) as background:
        if len(background.variables) != 1:
            raise InputError(
                f"the {what} must be one variable, not {listed(background.variables)}; "
                "pass that one as a DataArray"
            )
        dataset = with_mesh_positions(background.read(background.variables), background.variables)
        array = dataset[background.variables[0]]
        scale = conversion(array.attrs.get("units") or unit, unit, f"the {what}").scale
        if gridded.shares_grid(array):
            return scale * np.broadcast_to(gridded.align(array, field, what)[0], grid.size)
        other = Gridded(dataset, background.variables).state

    if "lat" not in grid.coordinates or "lat" not in other.grid.coordinates:
        raise InputError(f"the {what} must lie on the background's grid, or both have lat and lon")
    cells = other.grid.locate(*sphere.coordinates(grid.positions))
    values = other.background[cells.nodes]
    weights = cells.weights * (np.isfinite(values) & cells.inside[:, None])
    totals = weights.sum(axis=1)
    sums = (weights * np.nan_to_num(values)).sum(axis=1)
    return scale * sums / np.where(totals > 0, totals, np.nan)
