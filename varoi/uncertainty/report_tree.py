"""Reports in a binary tree, so that a crowd of them can stand in as one.

A branch stands for the mean of its members: the most central one, moved to their centre. It has the
mean's noise, and of each term of B as much as survives in the mean: all of a long scale, little of
a short one. For a tile of the grid the branches that matter most are opened first.
"""

import heapq
from typing import NamedTuple

import numpy as np
from scipy import sparse

from varoi.arrays import Floats, Indices, Sparse
from varoi.covariance.entries import Kernels, fill_triangles, variances
from varoi.covariance.kernel import LOCAL
from varoi.covariance.sites import GRADIENT, WEIGHT, Sites
from varoi.covariance.system import KernelSystem
from varoi.grids.tiles import tile
from varoi.runtime.compiled import compiled
from varoi.solvers.block_factors import NoiseEntries

PROFILE_DISTANCES = 2.0 ** (np.arange(-80, 121) / 8)  # in lengths; where `profile` is sampled
_IGNORED = 1e-4  # reports with less influence than this on a tile are left out


class Branches(NamedTuple):
    """Branch b holds the reports `order[spans[b, 0]:spans[b, 1]]`."""

    spans: Indices
    children: Indices  # the first of two, or −1
    centres: Floats
    radii: Floats  # holding all members
    spreads: Floats  # their RMS distance from the centre
    delegates: Indices
    precisions: Floats


class ReportTree:
    """Its branches are rows of `sites` and of `noise`. Only reports of one kind share a root."""

    def __init__(self, system: KernelSystem, kinds: Indices) -> None:
        kernels, (points, families) = system.B.kernels, system.places
        # Reports count by their error against the signal, which a nonlinear H makes unequal.
        merged = system.sites(coarsest=1.0)
        signals = np.maximum(variances(kernels, merged), 1e-300)
        precisions = 1 / np.clip(system.R.matrix.diagonal() / signals, 1e-10, 1e100)
        sites = system.sites(coarsest=min(0.03, 0.1 / np.median(precisions)))

        keys = families * (int(kinds.max()) + 1) + kinds
        groups = [np.flatnonzero(keys == key) for key in np.unique(keys)]
        order = np.concatenate([group[tile(points[group], 1).order] for group in groups])
        edges = np.cumsum([0, *map(len, groups)])
        self._shape = shape = Branches(*_grow(points, precisions, order, edges))
        self._root_families = families[order[edges[:-1]]]

        self.sites, self._losses = _averaged(kernels, sites, shape, sites is merged)
        self._losses /= signals[shape.delegates]
        if system.R.is_diagonal:
            noise = sparse.diags_array(signals[shape.delegates] / shape.precisions, format="csr")
        else:
            means = _means(shape, order, precisions / np.sqrt(signals), signals)
            noise = sparse.csr_array(means @ system.R.matrix @ means.T)
        self.noise = NoiseEntries.of(noise)

    def choose(self, family: int, profile: Floats, box: Floats, most: int) -> tuple[Indices, float]:
        """Branches for the points in `box`, and the share of them that lie inside it.

        If they are fewer than `most`, none that matters is merged.
        """
        roots = np.flatnonzero(self._root_families == family)
        return _choose(self._shape, self._losses, roots, profile, box, most)

    def crowds(self, branches: Indices, box: Floats, count: int) -> Floats:
        """The centres of the `count` branches in `box` whose means hide most from their noise."""
        centres, radii = self._shape.centres[branches], self._shape.radii[branches, None]
        near = branches[((centres + radii >= box[0]) & (centres - radii <= box[1])).all(axis=1)]
        hidden = self._losses[near] * self._shape.precisions[near]
        return self._shape.centres[near[np.argsort(-hidden, kind="stable")[:count]]]


def _averaged(
    kernels: Kernels, sites: Sites, shape: Branches, merged: bool
) -> tuple[Sites, Floats]:
    """The branches' sites, and the variance that each branch's mean hides."""
    counts = np.diff(sites.starts, axis=1)[:, shape.delegates]
    ends = counts.cumsum().reshape(counts.shape)
    shifts = sites.starts[:, shape.delegates] - (ends - counts)
    taken = np.arange(counts.sum()) + np.repeat(shifts, counts.ravel())
    starts = np.column_stack([ends[:, 0] - counts[:, 0], ends])
    own = Sites(starts, sites.points[taken], sites.layers[taken], sites.loadings[taken])

    parents = np.flatnonzero(shape.children >= 0)
    pairs, losses = shape.children[parents, None] + np.arange(2), np.zeros(own.rows)
    for term, row in enumerate(starts):
        alone = own._replace(starts=starts * (np.arange(len(starts)) == term)[:, None])
        blocks = np.zeros((len(pairs), 2, 2))
        fill_triangles(kernels, alone, pairs, np.full(len(pairs), 2), blocks)
        likeness = np.zeros(own.rows)
        scales = np.sqrt(np.abs(blocks[:, 0, 0] * blocks[:, 1, 1]))
        likeness[parents] = np.abs(blocks[:, 1, 0]) / np.maximum(scales, 1e-300)
        kept = _surviving(shape.children, shape.precisions, np.minimum(likeness, 1))
        losses[parents] += (1 - kept[parents]) * (blocks[:, 0, 0] + blocks[:, 1, 1]) / 2
        points, owners = own.points[row[0] : row[-1]], np.repeat(np.arange(own.rows), counts[term])
        slopes = kernels.extras is not None and kernels.extras[term, 0]
        points[:, WEIGHT : GRADIENT + 3 * slopes] *= np.sqrt(kept)[owners, None]
        sizes = np.abs(points[:, WEIGHT : GRADIENT + 3 * slopes]).sum(axis=1)
        totals = np.bincount(owners, sizes, own.rows)
        movable = merged | (counts[term] == 1)  # a cell's corners must stay on the nodes
        for column in (0, 1, 2) if slopes else (0, 1, 2, LOCAL + 1):  # the last is any elevation
            places = np.bincount(owners, sizes * points[:, column], own.rows) / (totals + 1e-300)
            centres = _centred(shape.children, shape.precisions * (totals > 0), places)
            points[:, column] += ((centres - places) * movable)[owners]
    return own, np.maximum(losses, 0)


def _means(shape: Branches, order: Indices, weights: Floats, signals: Floats) -> Sparse:
    """(branch, report): each branch's mean, in the units of its delegate."""
    sizes = shape.spans[:, 1] - shape.spans[:, 0]
    starts = np.append(0, sizes.cumsum())
    members = order[np.arange(starts[-1]) + np.repeat(shape.spans[:, 0] - starts[:-1], sizes)]
    scales = np.repeat(np.sqrt(signals[shape.delegates]) / shape.precisions, sizes)
    return sparse.csr_array((weights[members] * scales, members, starts), (len(sizes), len(order)))


@compiled
def _surviving(children: Indices, precisions: Floats, likeness: Floats) -> Floats:
    """The share of a variance left in each mean, from the correlation of the branch's halves."""
    kept = np.ones(len(likeness))
    for branch in range(len(kept) - 1, -1, -1):
        first = children[branch]
        if first >= 0:
            a = precisions[first] / precisions[branch] * np.sqrt(kept[first])
            b = precisions[first + 1] / precisions[branch] * np.sqrt(kept[first + 1])
            kept[branch] = a * a + b * b + 2 * a * b * likeness[branch]
    return kept


@compiled
def _centred(children: Indices, weights: Floats, places: Floats) -> Floats:
    """The mean of each branch's leaves."""
    centres = places.copy()
    for branch in range(len(centres) - 1, -1, -1):
        first = children[branch]
        if first >= 0 and weights[first] + weights[first + 1] > 0:
            share = weights[first] / (weights[first] + weights[first + 1])
            centres[branch] = share * centres[first] + (1 - share) * centres[first + 1]
    return centres


@compiled
def _grow(
    points: Floats, precisions: Floats, order: Indices, edges: Indices
) -> tuple[Indices, Indices, Floats, Floats, Floats, Indices, Floats]:
    count = len(edges) - 1
    size = 2 * len(order) - count
    spans, children = np.empty((size, 2), np.int64), np.empty(size, np.int64)
    centres, radii, spreads = np.zeros((size, points.shape[1])), np.zeros(size), np.zeros(size)
    delegates, totals = np.empty(size, np.int64), np.zeros(size)
    for root in range(count):
        spans[root, 0], spans[root, 1] = edges[root], edges[root + 1]
    for branch in range(size):
        start, stop, nearest = spans[branch, 0], spans[branch, 1], np.inf
        for report in order[start:stop]:
            totals[branch] += precisions[report]
            for axis in range(points.shape[1]):
                centres[branch, axis] += precisions[report] * points[report, axis]
        for axis in range(points.shape[1]):
            centres[branch, axis] /= totals[branch]
        for report in order[start:stop]:
            gap = 0.0
            for axis in range(points.shape[1]):
                gap += (points[report, axis] - centres[branch, axis]) ** 2
            radii[branch] = max(radii[branch], np.sqrt(gap))
            spreads[branch] += gap / (stop - start)
            if gap < nearest:
                nearest, delegates[branch] = gap, report
        spreads[branch], children[branch] = np.sqrt(spreads[branch]), -1
        if stop - start > 1:
            children[branch] = count
            spans[count, 0], spans[count, 1] = start, (start + stop) // 2
            spans[count + 1, 0], spans[count + 1, 1] = (start + stop) // 2, stop
            count += 2
    return spans, children, centres, radii, spreads, delegates, totals


@compiled
def _choose(
    shape: Branches, losses: Floats, roots: Indices, profile: Floats, box: Floats, most: int
) -> tuple[Indices, float]:
    blur = min(PROFILE_DISTANCES[np.argmax(profile < 0.97)], 0.5)  # nothing finer screens
    pending, waiting = [(0.0, 0, 0.0)][:0], [root for root in roots]  # noqa: C416
    while True:
        for branch in waiting:
            away = 0.0
            for axis in range(box.shape[1]):
                at = shape.centres[branch, axis]
                away += max(box[0, axis] - at, at - box[1, axis], 0.0) ** 2
            gap, spread = max(np.sqrt(away) - shape.radii[branch], 0.0), shape.spreads[branch]
            influence = _at(profile, gap)
            if influence >= _IGNORED:
                screened = ((spread + blur) / (spread + blur + gap)) ** 2
                harm = np.sqrt(losses[branch] + 1e-12) * influence * screened
                heapq.heappush(
                    pending, (-harm if shape.children[branch] >= 0 else 0.0, branch, away)
                )
        if len(pending) == 0 or len(pending) >= most or pending[0][0] == 0:
            break
        first = shape.children[heapq.heappop(pending)[1]]
        waiting = [first, first + 1]
    inside = 0
    for entry in pending:
        inside += entry[2] == 0
    return np.array([entry[1] for entry in pending]), inside / max(len(pending), 1)


@compiled
def _at(profile: Floats, distance: float) -> float:
    place = 80 + 8 * np.log2(max(distance, 1e-300))
    return 1.0 if place < 0 else profile[min(int(place + 0.5), len(profile) - 1)]
