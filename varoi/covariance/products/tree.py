"""The product on any grid for kernels that reach far: boxes meet through their Chebyshev points.

Sums pass up the sources' tree and down the targets' by interpolation. In between, two boxes meet
as soon as each is a leaf or is far enough from the other for its points to stand in for it. The
kernel must be smooth away from zero. Between a set of nodes and itself the product is symmetric.
"""

import math
import threading
from collections.abc import Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from varoi.arrays import Floats, Indices
from varoi.covariance.correlations import Localized
from varoi.covariance.kernel import VALUE, Kernel
from varoi.covariance.products.base import Cost
from varoi.covariance.products.boxes import Boxes
from varoi.covariance.products.chebyshev import add_product, add_transposed
from varoi.covariance.products.ground_modes import GroundModes
from varoi.covariance.tabulated import look_up, squared_distances
from varoi.runtime.compiled import compiled
from varoi.runtime.threads import in_chunks, thread_count

TIGHTEST = 1e-13  # below this the table's own rounding would set the orders
_BATCH, _MOST_COLUMNS = 256, 64
_LEAF = 64  # nodes; of a grid that meets far fewer sources, and of those:
_WIDE_LEAF, _NARROW_LEAF = 400, 16


class Meetings(NamedTuple):
    """The points `targets[g]` meet those in `sources[edges[g]:edges[g + 1]]`; all are ranges."""

    targets: Indices
    edges: Indices
    sources: Indices


def has_a_tail(kernel: Kernel) -> bool:
    """A correlation that ends is not smooth where it does. Slopes are not interpolated."""
    return not (
        kernel.slopes or kernel.correlation.compact or isinstance(kernel.correlation, Localized)
    )


class TreeProduct:
    """Each entry of the kernel is right to about `tolerance`."""

    @classmethod
    def of(
        cls, kernel: Kernel, targets: Indices, sources: Indices, tolerance: float
    ) -> "TreeProduct | None":
        """None if it cannot serve the kernel."""
        if not has_a_tail(kernel):
            return None
        tolerance = max(tolerance, TIGHTEST)
        modes = GroundModes.of(kernel.ground, tolerance)
        return cls(kernel, modes, targets, sources, tolerance) if modes else None

    def __init__(
        self,
        kernel: Kernel,
        modes: GroundModes,
        targets: Indices,
        sources: Indices,
        tolerance: float,
    ) -> None:
        self._kernel, self._modes, self.tolerance = kernel, modes, tolerance
        self._targets, self._sources, self._symmetric = targets, sources, targets is sources
        self._building = threading.Lock()
        self._built: tuple[Boxes, Boxes, Meetings] | None = None

    def cost(self, layers: int) -> Cost:
        points, columns = (1 - math.log10(self.tolerance)) ** 2, layers * self._modes.count
        targets, sources = len(self._targets), len(self._sources)
        entries = (
            points
            * (5 * max(targets, sources) + 25 * min(targets, sources))
            / (1 + self._symmetric)
        )
        return Cost(
            build=1e-6 * (targets + sources) + 0.1,
            apply=entries * (1.5e-9 + 6e-11 * columns)
            + 2e-9 * layers * self._kernel.grid.size
            + 2e-3,
            bytes=16.0 * (targets + sources) * min(columns, _MOST_COLUMNS),
        )

    def loosened(self, tolerance: float) -> "TreeProduct":
        return TreeProduct.of(self._kernel, self._targets, self._sources, tolerance) or self

    def build(self) -> tuple[Boxes, Boxes, Meetings]:
        with self._building:  # not cached_property, whose lock is shared by all instances
            self._built = self._built or self._trees()
        return self._built

    def _trees(self) -> tuple[Boxes, Boxes, Meetings]:
        kernel = self._kernel
        sample = kernel.positions(self._targets[:: 1 + len(self._targets) // 2003])
        turn = np.linalg.svd(np.cov(sample.T, ddof=0))[0]  # to face the domain
        boxes = partial(Boxes, kernel, turn=turn, tolerance=self.tolerance)
        if self._symmetric:
            targets = sources = boxes(self._targets, leaf=_LEAF)
        else:
            lopsided = len(self._targets) > 2 * len(self._sources)
            targets = boxes(self._targets, leaf=_WIDE_LEAF if lopsided else _LEAF)
            sources = boxes(self._sources, leaf=_NARROW_LEAF if lopsided else _LEAF)
        u = np.linspace(0, kernel.reach, 1000)
        reach = u[np.argmax(kernel.correlation.at(u)[0] < self.tolerance / 3)]
        return targets, sources, _meetings(targets, sources, reach)

    def apply(self, fields: Mapping[int, Floats], outputs: Sequence[int]) -> dict[int, Floats]:
        result, step = np.zeros(fields[VALUE].shape), max(_MOST_COLUMNS // self._modes.count, 1)
        for first in range(0, len(result), step):
            self._some_layers(fields[VALUE][first : first + step], result[first : first + step])
        return {VALUE: result}

    def _some_layers(self, field: Floats, result: Floats) -> None:
        (targets, sources, _), shape = self.build(), (len(field), self._modes.count)
        charges = np.zeros((len(sources.points), math.prod(shape)))

        def load(some: slice, modes: Floats) -> None:
            loaded = field[:, sources.nodes[some]].T[:, :, None] * modes[:, None]
            charges[some] = loaded.reshape(len(loaded), -1)

        def unload(some: slice, modes: Floats) -> None:
            found = sums[some].reshape(-1, *shape)
            result[:, targets.nodes[some]] = np.einsum("...lm,...m->l...", found, modes)

        self._modes.each(sources.nodes, load)
        sources.pass_on(charges, upward=True)
        targets.pass_on(sums := self._met(charges), upward=False)
        self._modes.each(targets.nodes, unload)

    def _met(self, charges: Floats) -> Floats:
        targets, sources, meetings = self.build()
        # Symmetric meetings add to both sides, so each thread needs sums of its own.
        parts = thread_count() * (1 if self._symmetric else 8)
        shape = len(targets.points), charges.shape[1]
        sums = (
            [np.zeros(shape) for _ in range(parts)]
            if self._symmetric
            else [np.zeros(shape)] * parts
        )
        given = self._kernel.table[0], self._kernel.reach, targets.points, sources.points, meetings
        in_chunks(
            lambda part, _: _meet(*given, self._symmetric, charges, part, parts, sums[part]),
            parts,
            most=1,
        )
        return sum(sums[1:], sums[0]) if self._symmetric else sums[0]


def _meetings(targets: Boxes, sources: Boxes, reach: float) -> Meetings:
    """Walk down both trees together. Of one tree with itself, each pair is met once."""
    trees, pairs, found = (targets, sources), np.zeros((2, 1), np.int64), []
    while pairs.shape[1]:
        a, b = pairs
        apart = np.maximum(targets.low[a] - sources.high[b], sources.low[b] - targets.high[a])
        gaps = np.linalg.norm(np.maximum(apart, 0), axis=1)
        pairs, gaps = pairs[:, gaps < reach], gaps[gaps < reach]
        ranges, ready, widths = [], [], []
        for tree, boxes in zip(trees, pairs, strict=True):
            points = tree.chebyshev[boxes]
            stands_in = (points[:, 1] > points[:, 0]) & (gaps > tree.gaps[boxes])
            ranges.append(np.where(stands_in[:, None], points, tree.own[boxes]))
            ready.append(stands_in | (tree.children[boxes] < 0))
            widths.append(np.where(ready[-1], -1, (tree.high - tree.low).max(axis=1)[boxes]))
        done = ready[0] & ready[1]
        found.append(np.hstack(ranges)[done])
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
    met = met[np.lexsort((met[:, 2], met[:, 0]))]
    edges = np.append(np.flatnonzero(np.diff(met[:, 0], prepend=-1)), len(met))
    return Meetings(met[edges[:-1], :2].copy(), edges, met[:, 2:].copy())


@compiled
def _meet(
    table: Floats,
    reach: float,
    targets: Floats,
    sources: Floats,
    meetings: Meetings,
    symmetric: bool,
    charges: Floats,
    part: int,
    parts: int,
    sums: Floats,
) -> None:
    """Every `parts`-th group."""
    columns, widest = charges.shape[1], 0
    for group in range(len(meetings.targets)):
        widest = max(widest, meetings.targets[group, 1] - meetings.targets[group, 0])
    scratch, others, squares = np.empty(widest * _BATCH), np.empty((3, _BATCH)), np.empty(_BATCH)
    which, batch = np.empty(_BATCH, np.int64), np.empty((_BATCH, columns))
    for group in range(part, len(meetings.targets), parts):
        start, stop = meetings.targets[group, 0], meetings.targets[group, 1]
        link, last = meetings.edges[group], meetings.edges[group + 1]
        source = meetings.sources[link, 0]
        while link < last:
            count = 0
            while count < _BATCH and link < last:
                which[count], count, source = source, count + 1, source + 1
                if source == meetings.sources[link, 1]:
                    link += 1
                    source = meetings.sources[link, 0] if link < last else 0
            for j in range(count):
                for axis in range(3):
                    others[axis, j] = sources[which[j], axis]
            block = scratch[: (stop - start) * count].reshape(-1, count)
            for i in range(stop - start):
                squared_distances(targets[start + i], others, count, reach, squares)
                look_up(table, squares, count, block[i])
            for j in range(count):
                for c in range(columns):
                    batch[j, c] = charges[which[j], c]
            add_product(block, batch[:count], sums[start:stop])
            if symmetric:
                for j in range(count):
                    for c in range(columns):
                        batch[j, c] = 0.0
                add_transposed(block, charges[start:stop], batch[:count])
                for j in range(count):
                    if not start <= which[j] < stop:  # a leaf meets itself once
                        for c in range(columns):
                            sums[which[j], c] += batch[j, c]
