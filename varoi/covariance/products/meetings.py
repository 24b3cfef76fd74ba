"""Which points of two trees of boxes meet directly, and the kernel's sums between them.

Two boxes meet as soon as each is a leaf or is far enough from the other for its points to stand in
for it.
"""

from typing import NamedTuple

import numpy as np

from varoi.arrays import Floats, Indices
from varoi.covariance.kernel import Kernel
from varoi.covariance.products.boxes import Boxes
from varoi.covariance.products.chebyshev import add, add_product, add_transposed
from varoi.covariance.products.spans import evaluate, fit_spans
from varoi.covariance.tabulated import look_up, squared_distances
from varoi.runtime.compiled import compiled
from varoi.runtime.memory import available_bytes
from varoi.runtime.threads import in_chunks, thread_count

_ROWS, _BATCH = 128, 256  # a block of the kernel; BLAS is slower on larger ones
_SINGLE = 1e-6  # the least tolerance that single precision serves
_KEPT_SHARE = 1 / 8  # of the free memory


class _Groups(NamedTuple):
    """The points `targets[g]` meet those in `sources[edges[g]:edges[g + 1]]`; all are ranges."""

    targets: Indices
    edges: Indices
    sources: Indices
    offsets: Indices  # how many entries of the kernel come before each group's
    spans: Floats  # the kernel over each group's distances


class Meetings:
    """If `keeping`, the first product keeps the kernel's entries, or as many as fit."""

    def __init__(
        self, kernel: Kernel, targets: Boxes, sources: Boxes, tolerance: float, keeping: bool
    ) -> None:
        self._kernel, self.targets, self.sources = kernel, targets, sources
        self._groups = _walk(kernel, targets, sources, tolerance)
        self.entries = int(self._groups.offsets[-1])
        kind = np.dtype(np.float32 if keeping and tolerance >= _SINGLE else np.float64)
        room = _KEPT_SHARE * available_bytes() / kind.itemsize if keeping else 0
        self._kept, self._known = np.empty(int(min(self.entries, room)), kind), False

    def __call__(self, charges: Floats) -> Floats:
        """From (point, column) values of the sources to those of the targets."""
        kernel, kind, symmetric = self._kernel, self._kept.dtype, self.targets is self.sources
        size = 1.0
        if kind != charges.dtype:  # whatever the units, they must fit its range
            size = max(charges.max(), -charges.min()) or 1.0
            charges = np.divide(charges, size, out=np.empty(charges.shape, kind))
        # Symmetric meetings add to both sides, so each thread needs sums of its own.
        parts = thread_count() * (1 if symmetric else 8)
        shape = len(self.targets.points), charges.shape[1]
        sums = [np.zeros(shape, kind) for _ in range(parts if symmetric else 1)]
        given = kernel.table[0], kernel.reach, self.targets.points, self.sources.points
        # Two first products at once do no harm: they write the same entries.
        plan = self._groups, self._kept, self._known, symmetric
        in_chunks(
            lambda part, _: _meet(*given, *plan, charges, part, parts, sums[part % len(sums)]),
            parts,
            most=1,
        )
        self._known, total = True, sums.pop()
        while sums:
            total += sums.pop()
        return total if kind == np.float64 else np.multiply(total, size, dtype=np.float64)


def _walk(kernel: Kernel, targets: Boxes, sources: Boxes, tolerance: float) -> _Groups:
    """Walk down both trees together. Of one tree with itself, each pair is met once."""
    u = np.linspace(0, kernel.reach, 1000)
    reach = u[np.argmax(kernel.correlation.at(u)[0] < tolerance / 3)]
    trees, pairs, found, distances = (targets, sources), np.zeros((2, 1), np.int64), [], []
    while pairs.shape[1]:
        a, b = pairs
        above = targets.low.take(a, 0) - sources.high.take(b, 0)
        below = sources.low.take(b, 0) - targets.high.take(a, 0)
        gaps = np.sqrt(np.maximum(above, below).clip(0) ** 2 @ np.ones(3))
        farthest = np.sqrt(np.minimum(above, below) ** 2 @ np.ones(3))
        pairs, farthest, gaps = (each[..., gaps < reach] for each in (pairs, farthest, gaps))
        ranges, ready, widths = [], [], []
        for tree, boxes in zip(trees, pairs, strict=True):
            points = tree.chebyshev.take(boxes, 0)
            stands_in = (points[:, 1] > points[:, 0]) & (gaps > tree.gaps[boxes])
            ranges.append(np.where(stands_in[:, None], points, tree.own.take(boxes, 0)))
            ready.append(stands_in | (tree.children[boxes] < 0))
            widths.append(np.where(ready[-1], -1, tree.widths[boxes]))
        done = ready[0] & ready[1]
        found.append(np.hstack(ranges)[done])
        distances.append([gaps[done], farthest[done]])
        itself = (pairs[0] == pairs[1]) & ~done & (targets is sources)
        by_target = (widths[0] >= widths[1]) & ~done & ~itself
        by_source = ~(done | itself | by_target)
        a, b = pairs
        left, own, right = (
            targets.children[a[by_target]],
            targets.children[a[itself]],
            sources.children[b[by_source]],
        )
        pairs = np.hstack(
            [
                *([left + k, b[by_target]] for k in (0, 1)),
                *([a[by_source], right + k] for k in (0, 1)),
                *([own + i, own + j] for i, j in ((0, 0), (0, 1), (1, 1))),
            ]
        )
    met = np.vstack(found)
    order = np.argsort(met[:, 0] * len(sources.points) + met[:, 2])
    met, (near, far) = met.take(order, 0), np.hstack(distances).take(order, 1)
    edges = np.append(np.flatnonzero(np.diff(met[:, 0], prepend=-1)), len(met))
    entries = np.append(0, np.cumsum((met[:, 1] - met[:, 0]) * (met[:, 3] - met[:, 2])))
    near, far = np.minimum.reduceat(near, edges[:-1]), np.maximum.reduceat(far, edges[:-1])
    spans = fit_spans(kernel, near, far, tolerance / 20)
    return _Groups(met[edges[:-1], :2].copy(), edges, met[:, 2:].copy(), entries[edges], spans)


@compiled
def _meet(
    table: Floats,
    reach: float,
    targets: Floats,
    sources: Floats,
    groups: _Groups,
    kept: Floats,
    known: bool,
    symmetric: bool,
    charges: Floats,
    part: int,
    parts: int,
    sums: Floats,
) -> None:
    """Every `parts`-th group."""
    columns, kind = charges.shape[1], charges.dtype
    scratch, others, squares = (
        np.empty(_ROWS * _BATCH, kind),
        np.empty((3, _BATCH)),
        np.empty(_BATCH),
    )
    runs = np.empty((_BATCH, 3), np.int64)  # of sources in a batch: where from, where to, how many
    for group in range(part, len(groups.targets), parts):
        start, stop = groups.targets[group, 0], groups.targets[group, 1]
        link, last = groups.edges[group], groups.edges[group + 1]
        source, offset = groups.sources[link, 0], groups.offsets[group]
        span, fits = groups.spans[group], groups.offsets[group + 1] <= len(kept)
        while link < last:
            count = used = 0
            while count < _BATCH and link < last:
                length = min(groups.sources[link, 1] - source, _BATCH - count)
                runs[used, 0], runs[used, 1], runs[used, 2] = source, count, length
                for j in range(0 if fits and known else length):
                    for axis in range(3):
                        others[axis, count + j] = sources[source + j, axis]
                count, source, used = count + length, source + length, used + 1
                if source == groups.sources[link, 1]:
                    link += 1
                    source = groups.sources[link, 0] if link < last else 0
            batch, returned = np.zeros((count, columns), kind), np.zeros((count, columns), kind)
            for run in range(used):
                origin, place, length = runs[run, 0], runs[run, 1], runs[run, 2]
                add(charges[origin : origin + length], batch[place : place + length])
            for first in range(start, stop, _ROWS):
                rows = min(_ROWS, stop - first)
                block = (kept[offset:] if fits else scratch)[: rows * count].reshape(rows, count)
                offset += rows * count
                for i in range(0 if fits and known else rows):
                    if span[-1]:
                        evaluate(span, targets[first + i], others, count, block[i])
                    else:
                        squared_distances(targets[first + i], others, count, reach, squares)
                        look_up(table, squares, count, block[i])
                add_product(block, batch, sums[first : first + rows])
                if symmetric:
                    add_transposed(block, charges[first : first + rows], returned)
            for run in range(used * symmetric):
                origin, place, length = runs[run, 0], runs[run, 1], runs[run, 2]
                if not start <= origin < stop:  # a leaf meets itself once
                    add(returned[place : place + length], sums[origin : origin + length])
