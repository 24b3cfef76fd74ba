"""Entries of H B Hᵀ, straight from the kernel between the sites of two rows."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numba.extending import register_jitable

from varoi.arrays import Floats, Indices
from varoi.covariance.kernel import value_row
from varoi.covariance.sites import GRADIENT, MOMENT, WEIGHT, Sites
from varoi.covariance.tabulated import look_up, squared_distances
from varoi.covariance.terms import Term
from varoi.runtime.compiled import borrowing, compiled
from varoi.runtime.threads import in_chunks


class Kernels(NamedTuple):
    """The terms, stacked for compiled code."""

    tables: Floats
    reaches: Floats
    verticals: Floats
    extras: Indices | None  # (term, 3): slopes, features, members; None if all are zero
    temporals: Floats | None


def stack_kernels(terms: Sequence[Term]) -> Kernels:
    layers = max(len(term.vertical) for term in terms)
    extras = np.array([(t.kernel.slopes, t.kernel.features, t.member_count) for t in terms])
    temporals = [term.temporal for term in terms if term.temporal is not None]
    return Kernels(
        np.stack([term.kernel.table for term in terms]),
        np.array([term.kernel.reach for term in terms]),
        np.stack([np.pad(term.vertical, (0, layers - len(term.vertical))) for term in terms]),
        extras if extras.any() else None,
        np.pad(temporals, ((0, 0), (0, 1), (0, 1))) if temporals else None,
    )


def dense_block(kernels: Kernels, left: Sites, right: Sites) -> Floats:
    """The covariance of every row of `left` with every row of `right`."""
    block = np.empty((left.rows, right.rows))
    columns = np.arange(right.rows)

    def fill(start: int, stop: int) -> None:
        fill_block(kernels, left, np.arange(start, stop), right, columns, block[start:stop], False)

    in_chunks(fill, left.rows, least=64)
    return block


def variances(kernels: Kernels, sites: Sites) -> Floats:
    """The covariance of each row with itself."""
    diagonal = np.empty((sites.rows, 1, 1))

    def fill(start: int, stop: int) -> None:
        rows = np.arange(start, stop).reshape(-1, 1)
        fill_triangles(kernels, sites, rows, np.ones(len(rows), np.int64), diagonal[start:stop])

    in_chunks(fill, sites.rows, least=4096)
    return diagonal.ravel()


def fill_triangles(
    kernels: Kernels, sites: Sites, members: Indices, sizes: Indices, out: Floats
) -> None:
    """With its first two arguments bound, the `Covariances` that the solvers ask for."""
    extras, temporals = kernels.extras, kernels.temporals
    _fill_blocks(kernels, extras, temporals, sites, members, sites, members, sizes, out, True)


@register_jitable  # plain Python, unless a kernel calls it
def fill_block(
    kernels: Kernels,
    left: Sites,
    rows: Indices,
    right: Sites,
    columns: Indices,
    block: Floats,
    lower: bool | np.bool_,
) -> None:
    """block[i, j]: the covariance of left's rows[i] with right's columns[j]; j ≤ i if `lower`."""
    sizes = np.array([len(rows) + len(columns)])
    extras, temporals = kernels.extras, kernels.temporals
    _fill_blocks(
        kernels,
        extras,
        temporals,
        left,
        rows[None],
        right,
        columns[None],
        sizes,
        block[None],
        lower,
    )


@compiled
def _fill_blocks(
    kernels: Kernels,
    extras: Indices | None,
    temporals: Floats | None,
    left: Sites,
    all_rows: Indices,
    right: Sites,
    all_columns: Indices,
    sizes: Indices,
    blocks: Floats,
    lower: bool | np.bool_,
) -> None:
    """`fill_block` for each b, with at most `sizes[b]` rows and columns.

    One kernel serves every caller, since each compiled caller would compile it all again.
    `extras` and `temporals` are arguments so that, where one is None, numba drops its branches.
    """
    ends = np.empty(all_columns.shape[1], np.int64)
    if temporals is not None:
        lagged = np.empty(temporals.shape[1])
    for b in range(len(sizes)):
        rows, columns, block = all_rows[b, : sizes[b]], all_columns[b, : sizes[b]], blocks[b]
        for i in range(len(rows)):
            for j in range(i + 1 if lower else len(columns)):
                block[i, j] = 0.0
        for term in range(len(kernels.reaches)):
            starts, count, one_each = right.starts[term], 0, True
            for j in range(len(columns)):
                count += starts[columns[j] + 1] - starts[columns[j]]
                ends[j] = count
                one_each = one_each and count == j + 1
            if count == 0:
                continue
            width = right.points.shape[1]
            members = 0 if extras is None else extras[term, 2]
            others, layers = np.empty((width + 5 + members, count)), np.empty(count, np.uint64)
            work, values, total, k = others[width:], others[width + 3], others[width + 4], 0
            table, reach = kernels.tables[term], kernels.reaches[term]
            for j in range(len(columns)):
                for site in range(starts[columns[j]], starts[columns[j] + 1]):
                    for column in range(width):
                        others[column, k] = right.points[site, column]
                    if extras is not None:
                        for member in range(members):
                            others[width + 5 + member, k] = right.loadings[site, member]
                    layers[k] = right.layers[site]
                    k += 1
            if temporals is not None:
                earliest, latest = len(lagged), 0
                for k in range(count):
                    earliest = min(earliest, int(others[MOMENT, k]))
                    latest = max(latest, int(others[MOMENT, k]) + 1)

            for i in range(len(rows)):
                first, last = left.starts[term, rows[i]], left.starts[term, rows[i] + 1]
                if first == last:
                    continue
                reached = i + 1 if lower else len(columns)
                count = ends[reached - 1]
                sums = block[i] if one_each else total
                if not one_each:
                    for k in range(count):
                        total[k] = 0.0
                for site in range(first, last):
                    point = left.points[site]
                    if extras is None:
                        squared_distances(point, others, count, reach, work[0])
                        look_up(table[0], work[0], count, values)
                    else:
                        value_row(table, reach, extras[term, 1], point, others, count, values, work)
                    if extras is not None and extras[term, 0]:
                        _weigh_with_slopes(table, point, others, count, work)
                    else:
                        weight = point[WEIGHT]
                        for k in range(count):
                            values[k] *= weight * others[WEIGHT, k]
                    if extras is not None and members:
                        _weigh_by_members(left.loadings[site, :members], count, work)
                    if temporals is not None:
                        _lags_from(temporals[term], point[MOMENT], earliest, latest, lagged)
                        _weigh_by_lags(lagged, others[MOMENT], count, values)
                    vertical = kernels.verticals[term, left.layers[site]]
                    if len(vertical) == 1:
                        factor = vertical[0]
                        for k in range(count):
                            sums[k] += factor * values[k]
                    else:
                        for k in range(count):
                            sums[k] += vertical[layers[k]] * values[k]
                if not one_each:
                    k = 0
                    for j in range(reached):
                        entry = 0.0
                        while k < ends[j]:
                            entry += total[np.uint64(k)]
                            k += 1
                        block[i, j] += entry


@borrowing
def _lags_from(temporal: Floats, moment: float, earliest: int, latest: int, lagged: Floats) -> None:
    before = int(moment)
    share = moment - before
    for k in range(np.uint64(earliest), np.uint64(latest + 1)):
        lagged[k] = temporal[before, k] + share * (temporal[before + 1, k] - temporal[before, k])


@borrowing
def _weigh_by_lags(lagged: Floats, moments: Floats, count: int, values: Floats) -> None:
    for k in range(count):
        before = np.uint64(moments[k])
        low, high = lagged[before], lagged[before + np.uint64(1)]
        values[k] *= low + (moments[k] - before) * (high - low)


@borrowing
def _weigh_with_slopes(
    table: Floats, site: Floats, others: Floats, count: int, work: Floats
) -> None:
    """From `value_row`'s results to one site's covariances, by the formulas in `kernel`."""
    first, second, values, weight = work[1], work[2], work[3], site[WEIGHT]
    for order in range(1, 3):
        look_up(table[order], work[0], count, work[order])
    x, y, z = site[0], site[1], site[2]
    ax, ay, az = site[GRADIENT], site[GRADIENT + 1], site[GRADIENT + 2]
    for k in range(count):
        dx, dy, dz = x - others[0, k], y - others[1, k], z - others[2, k]
        bx, by, bz = others[GRADIENT, k], others[GRADIENT + 1, k], others[GRADIENT + 2, k]
        along_a, along_b = ax * dx + ay * dy + az * dz, bx * dx + by * dy + bz * dz
        crossed = along_a * others[WEIGHT, k] - weight * along_b - (ax * bx + ay * by + az * bz)
        values[k] = (
            values[k] * weight * others[WEIGHT, k]
            + first[k] * crossed
            - second[k] * along_a * along_b
        )


@borrowing
def _weigh_by_members(loadings: Floats, count: int, work: Floats) -> None:
    """Multiply the values by the ensemble's covariances. The others' loadings are `work[5:]`."""
    total, values = work[0], work[3]
    for k in range(count):
        total[k] = 0.0
    for member in range(len(loadings)):
        loading = loadings[member]
        for k in range(count):
            total[k] += loading * work[5 + member, k]
    for k in range(count):
        values[k] *= total[k]
