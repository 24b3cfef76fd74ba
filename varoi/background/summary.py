"""What a background holds, in words, for the account of the reading."""

from collections.abc import Sequence

import numpy as np

from varoi.background.gridded import Gridded
from varoi.background.slicing import Slice
from varoi.grids.base import Grid, SphericalGrid
from varoi.grids.cartesian import CartesianGrid
from varoi.notes import note

_KINDS = {
    "LatLonGrid": "latitude-longitude",
    "CartesianGrid": "Cartesian",
    "ProjectedGrid": "projected",
    "RotatedGrid": "rotated pole",
    "CurvilinearGrid": "curvilinear",
    "FacedGrid": "curvilinear faces, joined",
    "ReducedGrid": "points in rows around the globe",
}


def note_background(gridded: Gridded, slices: Sequence[Slice]) -> None:
    state, grid = gridded.state, gridded.state.grid
    kind = _KINDS.get(type(grid).__name__, "a set of points")
    note("grid", f"{kind}, {' × '.join(map(str, grid.shape))} nodes, {_extent(grid)}")
    if grid.placed is not None and (count := np.count_nonzero(~grid.placed)):
        note("grid", f"{count:,} nodes have no place on the Earth, and are not analysed")
    for name, field in state.fields.items():
        masked = np.isnan(field.of(state.background)).mean()
        note(
            "variables",
            name + f" [{field.units or 'no unit'}]" + f", {masked:.0%} masked" * bool(masked),
        )
        if levels := field.levels:
            unit = "Pa" if levels.kind == "pressure" else "m"
            span = _span(levels.values * levels.unit)
            note("levels", f"{len(levels)} of {' or '.join(levels.kinds)}, {span} {unit}")
    for pair in gridded.winds.pairs:
        note("vectors", f"{' and '.join(pair)} lie along the grid, and are turned to true north")
    times = sorted({piece.time for piece in slices if piece.time is not None})
    span = f"{len(times):,}, from {times[0]} to {times[-1]}" if len(times) > 1 else ""
    note("times", span or (str(times[0]) if times else "none in the background"))
    if slices[0].opens is not None:
        note("times", f"reports count from {slices[0].opens} to {slices[-1].closes}")
    if len(slices) > 1:
        note("slices", f"{len(slices):,}, along {' and '.join(map(str, slices[0].index))}")


def _span(values: np.ndarray) -> str:
    return f"{np.nanmin(values):.6g} to {np.nanmax(values):.6g}"


def _extent(grid: Grid) -> str:
    if isinstance(grid, CartesianGrid):
        axes = zip(grid.coordinates, grid.axes, grid.unit_km, strict=True)
        return ", ".join(f"{name} {_span(axis.values * unit)} km" for name, axis, unit in axes)
    assert isinstance(grid, SphericalGrid)
    placed = ... if grid.placed is None else grid.placed.reshape(grid.shape)
    lat, lon = grid.latitudes[placed], grid.longitudes[placed]
    return f"lat {_span(lat.round(3))}, lon {_span(_west_and_east(lon).round(3))}"


def _west_and_east(lon: np.ndarray) -> np.ndarray:
    """A region may lie across the meridian at which its longitudes start again."""
    west, east = np.nanmin(lon), np.nanmax(lon)
    if east - west > 180:
        middle = (west + east) / 2
        start, end = (
            lon.min(where=lon > middle, initial=east),
            lon.max(where=lon <= middle, initial=west),
        )
        if start - end > west + 360 - east + 30:  # no mere gap between the columns of a globe
            west, east = start, end + 360
    return np.array([west, east]) - 360 * (east > 360 and west > 180)
