"""Which earlier reports each block of reports is conditioned on.

Reports are shuffled and taken in generations that grow fourfold, so early ones carry the large
scales. Each generation is cut into compact blocks, and a block's rows share its nearest
earlier neighbours, so one small factorisation serves them all.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from varoi.arrays import Floats, Indices
from varoi.grids.tiles import tile
from varoi.runtime.compiled import compiled
from varoi.runtime.threads import in_chunks

_GROWTH = 4  # doubling makes blocks wider than their neighbours reach, and takes more iterations


class Blocks(NamedTuple):
    """Block b is the reports `members[b, :sizes[b]]`: neighbours first, its `own[b]` rows last."""

    members: Indices
    sizes: Indices
    own: Indices


def conditioning_blocks(points: Floats, rows: int, neighbours: int) -> Blocks:
    """Blocks of at most `rows` reports, each with at most `neighbours` earlier ones."""
    order = np.random.default_rng(0).permutation(len(points))
    ends = [len(points)]
    while ends[0] > rows + neighbours:
        ends.insert(0, ends[0] // _GROWTH)
    edges = [np.zeros(1, np.int64)]
    for start, stop in zip([0, *ends], ends, strict=False):
        tiles = tile(points[order[start:stop]], rows)
        order[start:stop] = order[start:stop][tiles.order]
        edges.append(start + tiles.edges[1:])

    points, bounds = points[order], np.concatenate(edges)
    members = np.zeros((len(bounds) - 1, rows + neighbours), np.int64)
    blocks = Blocks(members, np.zeros(len(members), np.int64), np.diff(bounds))
    firsts = np.searchsorted(bounds, [0, *ends])
    for end, first, last in zip(ends, firsts, firsts[1:], strict=False):
        _connect(points[:end], bounds, first, last, neighbours, blocks)
    return blocks._replace(members=order[members])


def _connect(
    points: Floats, bounds: Indices, first: int, last: int, neighbours: int, blocks: Blocks
) -> None:
    tree = KDTree(points, leafsize=32, balanced_tree=False, compact_nodes=False)
    wanted = min(len(points), 2 * blocks.members.shape[1])

    def search(start: int, stop: int) -> None:
        edges = bounds[first + start : first + stop + 1]
        middles = np.add.reduceat(points[: edges[-1]], edges[:-1]) / np.diff(edges)[:, None]
        candidates = tree.query(middles, wanted)[1].reshape(stop - start, wanted)
        _keep_nearest(points, edges, candidates, neighbours, blocks, first + start)

    in_chunks(search, last - first, least=32, most=4096)


@compiled
def _keep_nearest(
    points: Floats, edges: Indices, candidates: Indices, neighbours: int, blocks: Blocks, first: int
) -> None:
    """Of the earlier candidates, keep those nearest to any of the block's rows."""
    gaps, kept = np.empty(neighbours + 1), np.empty(neighbours + 1, np.int64)
    for block in range(len(candidates)):
        start, stop, count = edges[block], edges[block + 1], 0
        for candidate in candidates[block]:
            if candidate >= start:
                continue
            nearest = np.inf
            for row in range(start, stop):
                gap = 0.0
                for axis in range(points.shape[1]):
                    gap += (points[row, axis] - points[candidate, axis]) ** 2
                nearest = min(nearest, gap)
            k = count
            while k > 0 and gaps[k - 1] > nearest:
                gaps[k], kept[k] = gaps[k - 1], kept[k - 1]
                k -= 1
            gaps[k], kept[k] = nearest, candidate
            count = min(count + 1, neighbours)
        for k in range(count + stop - start):
            blocks.members[first + block, k] = kept[k] if k < count else start + k - count
        blocks.sizes[first + block] = count + stop - start
