"""Rows of H: bilinear in the grid's own coordinates, and linear in ln p or in height."""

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


def locate_level(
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
    layers = Stencil(np.zeros((count, 2), np.int64), np.zeros((count, 2)), np.zeros(count, bool))
    reason = np.full(count, Status.MISSING_LEVEL)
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


def at_levels(levels: Indices) -> Stencil:
    return Stencil(levels[:, None], np.ones((len(levels), 1)), np.ones(len(levels), bool))


def interpolation(
    state: State, field: Field, cells: Stencil, layers: Stencil, status: np.ndarray
) -> Sparse:
    """A row for each point, empty if set aside. Masked corners leave their weight to the rest."""
    nodes = cells.nodes[:, None, :]
    columns = field.span.start + layers.nodes[:, :, None] * state.grid.size + nodes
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
