"""Reports in a binary tree, so that a crowd of them can stand in as one.

A branch is represented by its most central report, with the precision of all its members. For
a tile of the grid the branches that matter most are opened first: wide, near and correlated ones.
"""

import heapq
from typing import NamedTuple

import numpy as np

from varoi.arrays import Floats, Indices
from varoi.grids.tiles import tile
from varoi.runtime.compiled import compiled

PROFILE_DISTANCES = 2.0 ** (np.arange(-80, 121) / 8)  # in lengths; where `profile` is sampled
_IGNORED = 0.01  # reports that correlate less than this with a tile are left out


class ReportTree(NamedTuple):
    roots: Indices
    children: Indices  # the first of two, or −1
    centres: Floats
    radii: Floats  # holding all members
    spreads: Floats  # their RMS distance from the centre
    delegates: Indices
    precisions: Floats


def build_tree(points: Floats, kinds: Indices, reports: Indices, precisions: Floats) -> ReportTree:
    """Over `reports`, with a root for each kind, since only like reports can be merged."""
    groups = [reports[kinds[reports] == kind] for kind in np.unique(kinds[reports])]
    order = np.concatenate([group[tile(points[group], 1).order] for group in groups])
    edges = np.cumsum([0, *map(len, groups)])
    return ReportTree(np.arange(len(groups)), *_grow(points, precisions, order, edges))


@compiled
def _grow(
    points: Floats, precisions: Floats, order: Indices, edges: Indices
) -> tuple[Indices, Floats, Floats, Floats, Indices, Floats]:
    size, count = 2 * len(order), len(edges) - 1
    spans, children = np.empty((size, 2), np.int64), np.empty(size, np.int64)
    centres, radii, spreads = np.zeros((size, points.shape[1])), np.zeros(size), np.zeros(size)
    delegates, totals = np.empty(size, np.int64), np.zeros(size)
    for root in range(count):
        spans[root, 0], spans[root, 1] = edges[root], edges[root + 1]
    branch = 0
    while branch < count:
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
        branch += 1
    return children, centres, radii, spreads, delegates, totals


@compiled
def choose_branches(
    tree: ReportTree, profile: Floats, box: Floats, most: int, tolerance: float
) -> tuple[Indices, float]:
    """At most `most` branches for the points in `box`, and the worst harm left from merging."""
    pending, waiting = [(0.0, 0)][:0], [root for root in tree.roots]  # noqa: C416
    while True:
        for branch in waiting:
            gap = 0.0
            for axis in range(box.shape[1]):
                at = tree.centres[branch, axis]
                gap += max(box[0, axis] - at, at - box[1, axis], 0.0) ** 2
            gap, spread = max(np.sqrt(gap) - tree.radii[branch], 0.0), tree.spreads[branch]
            influence = _at(profile, gap)
            if influence >= _IGNORED:
                screened = (spread / (spread + gap + 1e-300)) ** 2
                harm = (1 - _at(profile, spread)) * influence * screened
                heapq.heappush(pending, (-harm if tree.children[branch] >= 0 else 0.0, branch))
        if len(pending) == 0 or len(pending) >= most or -pending[0][0] <= tolerance:
            break
        first = tree.children[heapq.heappop(pending)[1]]
        waiting = [first, first + 1]
    return np.array([entry[1] for entry in pending]), -pending[0][0] if pending else 0.0


@compiled
def _at(profile: Floats, distance: float) -> float:
    place = 80 + 8 * np.log2(max(distance, 1e-300))
    return 1.0 if place < 0 else profile[min(int(place + 0.5), len(profile) - 1)]
