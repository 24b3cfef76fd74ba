"""Split points into compact groups: the leaves of a balanced k-d tree."""

from typing import NamedTuple

import numpy as np

from varoi.arrays import Floats, Indices
from varoi.runtime.compiled import borrowing, inlined


class Tiles(NamedTuple):
    """Tile t holds the points `order[edges[t]:edges[t + 1]]`, within a ball."""

    order: Indices
    edges: Indices
    centres: Floats
    radii: Floats

    def members(self, tile: int) -> Indices:
        return self.order[self.edges[tile] : self.edges[tile + 1]]


def tile(points: Floats, size: int) -> Tiles:
    """Tiles of nearly equal count, with at most `size` points each."""
    count = -(-len(points) // size)
    edges = np.arange(count + 1) * len(points) // max(count, 1)
    columns = np.array(points.T, order="C")
    order = np.arange(len(points))
    if count == 0:
        return Tiles(order, edges, points, np.empty(0))
    _split(columns, order, edges, np.empty((64, 2), np.int64))
    low, high = (limit.reduceat(columns, edges[:-1], axis=1) for limit in (np.minimum, np.maximum))
    centres = np.ascontiguousarray((low + high).T / 2)
    return Tiles(order, edges, centres, np.linalg.norm(high - low, axis=0) / 2)


@borrowing
def _split(columns: Floats, order: Indices, edges: Indices, pending: Indices) -> None:
    """`pending` is scratch: a stack of the ranges of tiles still to be halved."""
    pending[0, 0], pending[0, 1], depth = 0, len(edges) - 1, 1
    while depth:
        depth -= 1
        first, last = pending[depth, 0], pending[depth, 1]
        if last - first < 2:
            continue
        start, stop, middle = edges[first], edges[last], (first + last) // 2
        stride = 1 + (stop - start) // 128  # a sample is enough to find the widest axis
        widest, width = 0, -1.0
        for axis in range(len(columns)):
            low = high = columns[axis, start]
            for k in range(start, stop, stride):
                value = columns[axis, k]
                low, high = value if value < low else low, value if value > high else high
            if high - low > width:
                widest, width = axis, high - low
        _select(columns, order, widest, start, stop - 1, edges[middle])
        pending[depth, 1], pending[depth + 1, 0], pending[depth + 1, 1] = middle, middle, last
        depth += 2


@inlined
def _select(columns: Floats, order: Indices, axis: int, low: int, high: int, rank: int) -> None:
    """Hoare's selection: afterwards nothing before `rank` exceeds anything from it on."""
    key = columns[axis]
    while low < high:
        pivot, left, right = key[rank], low, high
        while left <= right:
            while key[left] < pivot:
                left += 1
            while key[right] > pivot:
                right -= 1
            if left <= right:
                order[left], order[right] = order[right], order[left]
                for k in range(len(columns)):
                    columns[k, left], columns[k, right] = columns[k, right], columns[k, left]
                left, right = left + 1, right - 1
        if right < rank:
            low = left
        if rank < left:
            high = right
