"""Compiled interpolation between a box's Chebyshev points and the points below it."""

from typing import NamedTuple

import numpy as np

from varoi.arrays import Floats, Indices
from varoi.runtime.compiled import borrowing, compiled

MOST_ORDER = 22
_ROWS = 128  # interpolated at a time
_ANGLES = np.pi * (np.arange(MOST_ORDER) + 0.5) / np.arange(MOST_ORDER + 1).clip(1)[:, None]
POINTS, _WEIGHTS = np.cos(_ANGLES), np.sin(_ANGLES) * (-1) ** np.arange(MOST_ORDER)  # (order, i)


class Charts(NamedTuple):
    """`matrices[b]` takes a place to box b's coordinates (s, t, 1), up to a factor."""

    matrices: Floats
    orders: Indices  # (box, 2); zero for a box with no points
    starts: Indices  # where its points begin


@borrowing
def chart_limits(
    matrices: Floats, places: Floats, own: Indices, limits: Floats, start: int, stop: int
) -> None:
    """The least and the most of s and t over each box's nodes, and their least cosine."""
    for box in range(start, stop):
        m, s0, t0, s1, t1, least = matrices[box], np.inf, np.inf, -np.inf, -np.inf, np.inf
        for k in range(own[box, 0], own[box, 1]):
            s, t, w = _in_chart(m, places[k, 0], places[k, 1], places[k, 2])
            s0, t0, s1, t1, least = min(s0, s), min(t0, t), max(s1, s), max(t1, t), min(least, w)
        limits[box, 0], limits[box, 1], limits[box, 2], limits[box, 3] = s0, t0, s1, t1
        limits[box, 4] = least


@borrowing
def lay_points(
    charts: Charts, inverses: Floats, radius: float, places: Floats, start: int, stop: int
) -> None:
    """Each box's points on the sphere of this radius; or, if that is zero, on the plane z = 1."""
    for box in range(start, stop):
        p, q, m = charts.orders[box, 0], charts.orders[box, 1], inverses[box]
        for i in range(p):
            for j in range(q):
                x, y, z = _times(m, POINTS[p, i], POINTS[q, j], 1.0)
                factor = radius / np.sqrt(x * x + y * y + z * z) if radius else 1 / z
                k = charts.starts[box] + i * q + j
                places[k, 0], places[k, 1], places[k, 2] = factor * x, factor * y, factor * z


@borrowing
def _times(m: Floats, x: float, y: float, z: float) -> tuple[float, float, float]:
    return (
        m[0, 0] * x + m[0, 1] * y + m[0, 2] * z,
        m[1, 0] * x + m[1, 1] * y + m[1, 2] * z,
        m[2, 0] * x + m[2, 1] * y + m[2, 2] * z,
    )


@borrowing
def _in_chart(m: Floats, x: float, y: float, z: float) -> tuple[float, float, float]:
    s, t, w = _times(m, x, y, z)
    return s / w, t / w, w


@borrowing
def _lagrange(order: int, x: Floats, count: int, out: Floats) -> None:
    """out[i, k]: the polynomial of Chebyshev point i at x[k], in barycentric form."""
    totals = out[order]
    for k in range(count):
        totals[k] = 0.0
    for i in range(order):
        node, weight = POINTS[order, i], _WEIGHTS[order, i]
        for k in range(count):
            gap = x[k] - node
            out[i, k] = weight / (gap if gap != 0.0 else 1e-100)
            totals[k] += out[i, k]
    for k in range(count):
        totals[k] = 1 / totals[k]
    for i in range(order):
        for k in range(count):
            out[i, k] *= totals[k]


@compiled
def interpolate(
    charts: Charts,
    edges: Indices,
    ranges: Indices,
    places: Floats,
    values: Floats,
    upward: bool,
    boxes: Indices,
) -> None:
    local, weights = np.empty((2, _ROWS)), np.empty((2, MOST_ORDER + 1, _ROWS))
    scratch = np.empty(MOST_ORDER * MOST_ORDER * _ROWS)
    for box in boxes:
        p, q, m = charts.orders[box, 0], charts.orders[box, 1], charts.matrices[box]
        own = values[charts.starts[box] : charts.starts[box] + p * q]
        for link in range(edges[box], edges[box + 1]):
            for begin in range(ranges[link, 0], ranges[link, 1], _ROWS):
                count = min(_ROWS, ranges[link, 1] - begin)
                for k in range(count):
                    x, y, z = places[begin + k, 0], places[begin + k, 1], places[begin + k, 2]
                    local[0, k], local[1, k], _ = _in_chart(m, x, y, z)
                _lagrange(p, local[0], count, weights[0])
                _lagrange(q, local[1], count, weights[1])
                block = scratch[: p * q * count].reshape(p * q, count)
                for i in range(p):
                    for j in range(q):
                        for k in range(count):
                            block[i * q + j, k] = weights[0, i, k] * weights[1, j, k]
                if upward:
                    add_product(block, values[begin : begin + count], own)
                else:
                    add_transposed(block, own, values[begin : begin + count])


@compiled
def add_product(block: Floats, columns: Floats, out: Floats) -> None:
    """out += block · columns. BLAS gains nothing on a single column."""
    if columns.shape[1] > 1:
        add(np.dot(block, columns), out)
        return
    column = columns.reshape(-1)
    for i in range(len(block)):
        total = out.dtype.type(0)
        for j in range(len(column)):
            total += block[i, j] * column[j]
        out[i, 0] += total


@compiled
def add_transposed(block: Floats, columns: Floats, out: Floats) -> None:
    """out += blockᵀ · columns."""
    if columns.shape[1] > 1:
        add(np.dot(block.T, columns), out)
        return
    sums = out.reshape(-1)
    for i in range(len(block)):
        factor = columns[i, 0]
        for j in range(len(sums)):
            sums[j] += block[i, j] * factor


@compiled
def add(values: Floats, out: Floats) -> None:
    flat, sums = values.reshape(-1), out.reshape(-1)
    for k in range(len(sums)):
        sums[k] += flat[k]
