"""Rows of H: bilinear in the grid's own coordinates, linear in ln p or in height, and in time."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import sparse

from varoi.arrays import Floats, Indices, Sparse
from varoi.errors import InputError
from varoi.grids.base import Grid, Stencil
from varoi.grids.state import Field, State
from varoi.observations.reports import Reports, Status, set_aside


def locate(grid: Grid, reports: Reports, which: Indices, status: np.ndarray) -> Stencil:
    """The cells of some reports. `status`, one for each of them, learns of those with none."""
    coordinates = [reports.frame[name].to_numpy()[which] for name in grid.coordinates]
    known = np.isfinite(np.sum(coordinates, axis=0))
    set_aside(status, ~known, Status.MISSING_POSITION)
    if reports.nodes is not None:
        nodes = reports.nodes[which]
        set_aside(status, nodes < 0, Status.OUTSIDE_THE_GRID)
        return Stencil(np.maximum(nodes, 0)[:, None], np.ones((len(nodes), 1)), nodes >= 0)
    cells = grid.locate(*(np.where(known, values, 0.0) for values in coordinates))
    set_aside(status, ~cells.inside, Status.OUTSIDE_THE_GRID)
    return cells


def rows_of(
    state: State, field: Field, reports: Reports, which: Indices, cells: Stencil, status: np.ndarray
) -> Sparse:
    """A row for each of some reports, at its own level and time."""

    def at(moments: Indices, status: np.ndarray) -> Sparse:
        layers = _layers(field, moments, reports, which, cells, status)
        return interpolation(state, field, moments, cells, layers, status)

    return between_times(field, None if reports.times is None else reports.times[which], status, at)


def between_times(
    field: Field,
    times: np.ndarray | None,
    status: np.ndarray,
    at: Callable[[Indices, np.ndarray], Sparse],
) -> Sparse:
    """Blend the rows `at` the two times around each. If the farther has none, the nearer serves."""
    if field.times is None or times is None:
        return at(np.zeros(len(status), np.int64), status)
    seconds = field.times.astype(np.int64)
    place = np.interp(times.astype("M8[s]").astype(np.int64), seconds, np.arange(len(seconds)))
    nearer = np.ceil(place - 0.5).astype(np.int64)
    rows = at(nearer, status)
    if not (share := np.abs(place - nearer)).any():
        return rows
    farther = at(nearer + np.sign(place - nearer).astype(np.int64), status.copy())
    share *= (np.diff(farther.indptr) > 0) & (np.diff(rows.indptr) > 0)
    rows = sparse.csr_array(
        sparse.diags_array(1 - share) @ rows + sparse.diags_array(share) @ farther
    )
    rows.sort_indices()
    return rows


def _layers(
    field: Field,
    moments: Indices,
    reports: Reports,
    which: Indices,
    cells: Stencil,
    status: np.ndarray,
) -> Stencil:
    if not field.moving_levels:
        return _locate_level(field, reports, which, cells, status)
    layers = _nowhere(len(which))
    for moment in np.unique(moments):
        mine, then = moments == moment, replace(field, levels=field.moving_levels[moment])
        own, some = status[mine], Stencil._make(np.asarray(part)[mine] for part in cells)
        for ours, theirs in zip(
            layers, _locate_level(then, reports, which[mine], some, own), strict=True
        ):
            np.asarray(ours)[mine] = theirs
        status[mine] = own
    return layers


def _nowhere(count: int) -> Stencil:
    return Stencil(np.zeros((count, 2), np.int64), np.zeros((count, 2)), np.zeros(count, bool))


def _locate_level(
    field: Field, reports: Reports, which: Indices, cells: Stencil, status: np.ndarray
) -> Stencil:
    levels, count = field.levels, len(which)
    kinds = [kind for kind in (levels.kinds if levels else ()) if kind in reports.vertical]
    if levels is None or (not kinds and len(levels) == 1):
        return at_levels(np.zeros(count, np.int64))
    if not kinds:
        raise InputError(
            f"{field.name} has {len(levels)} {levels.kind} levels, but the observations have no "
            f"{levels.kind!r} column; add one, map it with columns=, or choose a level with select="
            + (
                ". A sea pressure serves, with units={'pressure': 'dbar'}"
                * (levels.kind == "depth")
            )
        )
    layers, reason = _nowhere(count), np.full(count, Status.MISSING_LEVEL)
    for kind in reversed(kinds):  # the first kind that a report has is the one that counts
        known = np.isfinite(points := reports.vertical[kind][which])
        found, above = levels.locate_in(kind, cells, points)
        for ours, theirs in zip(layers, found, strict=True):
            np.asarray(ours)[known] = np.asarray(theirs)[known]
        reason[known] = np.where(above, Status.ABOVE_THE_LEVELS, Status.BELOW_THE_LEVELS)[known]
    set_aside(status, ~layers.inside, reason)
    return layers


def at_reports(grid: Grid, reports: Reports, values: Floats) -> Floats:
    """A field, given by node, at every report; NaN off the grid."""
    cells = locate(
        grid, reports, np.arange(len(reports)), status := np.zeros(len(reports), np.int8)
    )
    weights = cells.weights * np.isfinite(values[cells.nodes]) * (status == Status.USED)[:, None]
    totals = weights.sum(axis=1)
    return (weights * np.nan_to_num(values[cells.nodes])).sum(axis=1) / np.where(
        totals > 0, totals, np.nan
    )


def surface_at_reports(state: State, field: Field, reports: Reports) -> Floats:
    """The background of a field with one level, at every report's place and time; or NaN."""
    which, status = np.arange(len(reports)), np.zeros(len(reports), np.int8)
    cells, layers = locate(state.grid, reports, which, status), at_levels(0 * which)

    def at(moments: Indices, status: np.ndarray) -> Sparse:
        return interpolation(state, field, moments, cells, layers, status)

    values = between_times(field, reports.times, status, at) @ state.background
    return np.where(status == Status.USED, values, np.nan)


def at_levels(levels: Indices) -> Stencil:
    return Stencil(levels[:, None], np.ones((len(levels), 1)), np.ones(len(levels), bool))


def interpolation(
    state: State,
    field: Field,
    moments: Indices,
    cells: Stencil,
    layers: Stencil,
    status: np.ndarray,
) -> Sparse:
    """A row for each point, empty if set aside. Masked corners leave their weight to the rest."""
    planes = layers.nodes + field.level_count * moments[:, None]
    columns = field.span.start + planes[:, :, None] * state.grid.size + cells.nodes[:, None, :]
    weights = np.where(np.isnan(state.background[columns]), 0.0, cells.weights[:, None, :])
    valid = weights.sum(axis=2)
    set_aside(status, ((valid < 1e-9) & (layers.weights > 0)).any(axis=1), Status.MASKED_BACKGROUND)
    shares = layers.weights / np.maximum(valid, 1e-9) * (status == Status.USED)[:, None]
    weights *= shares[:, :, None]
    kept = weights != 0
    starts = np.concatenate([[0], np.cumsum(kept.sum(axis=(1, 2)))])
    matrix = sparse.csr_array((weights[kept], columns[kept], starts), (len(status), state.size))
    matrix.sum_duplicates()
    return matrix
