"""Which earlier reports each block of reports is conditioned on.

Reports are shuffled and taken in generations that treble in size, so early ones carry the large
scales. Each generation is cut into compact blocks, and a block's rows share its nearest
earlier neighbours, so one small factorisation serves them all.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from varoi.arrays import Floats, Indices
from varoi.grids.tiles import tile
from varoi.runtime.compiled import borrowing
from varoi.runtime.threads import in_chunks

_GROWTH = 3
_PROBES = 6  # rows of a block that look for neighbours; with two, iterations double
_ROWS_A_PROBE = 16  # at most
_SEARCH = 0.6  # candidates for each probe, as a share of the block's size


class Blocks(NamedTuple):
    """Block b is the reports `members[b, :sizes[b]]`: neighbours first, its `own[b]` rows last."""

    members: Indices
    sizes: Indices
    own: Indices
    generation_sizes: Indices  # how many reports had come by the end of its generation


def conditioning_blocks(points: Floats, families: Indices, rows: int, neighbours: int) -> Blocks:
    """Blocks of at most `rows` reports of one family, with at most `neighbours` earlier ones."""
    return _by_family(_family_blocks, points, families, rows, neighbours)


def surrounding_blocks(points: Floats, families: Indices, rows: int, neighbours: int) -> Blocks:
    """The same, but with the nearest neighbours whether earlier or not."""
    return _by_family(_family_surroundings, points, families, rows, neighbours)


def _family_surroundings(points: Floats, rows: int, neighbours: int) -> Blocks:
    tiles = tile(points, rows)
    members = np.zeros((len(tiles.radii), rows + neighbours), np.int64)
    sizes, generations = np.zeros(len(members), np.int64), np.full(len(members), len(points))
    blocks = Blocks(members, sizes, np.diff(tiles.edges), generations)
    _connect(points[tiles.order], tiles.edges, 0, len(members), neighbours, blocks, later_too=True)
    return blocks._replace(members=tiles.order[members])


def _by_family(
    build: Callable[[Floats, int, int], Blocks],
    points: Floats,
    families: Indices,
    rows: int,
    neighbours: int,
) -> Blocks:
    parts = []
    points = points[:, (np.ptp(points, axis=0) > 0) | (np.arange(points.shape[1]) == 0)]
    for family in np.flatnonzero(np.bincount(families)):
        reports = np.flatnonzero(families == family)
        blocks = build(points[reports], rows, neighbours)
        parts.append(blocks._replace(members=reports[blocks.members]))
    return Blocks._make(map(np.concatenate, zip(*parts, strict=True)))


def _family_blocks(points: Floats, rows: int, neighbours: int) -> Blocks:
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
    firsts = np.searchsorted(bounds, [0, *ends])
    blocks = Blocks(
        members, np.zeros(len(members), np.int64), np.diff(bounds), np.repeat(ends, np.diff(firsts))
    )
    for end, first, last in zip(ends, firsts, firsts[1:], strict=False):
        _connect(points[:end], bounds, first, last, neighbours, blocks)
    return blocks._replace(members=order[members])


def _connect(
    points: Floats,
    bounds: Indices,
    first: int,
    last: int,
    neighbours: int,
    blocks: Blocks,
    later_too: bool = False,
) -> None:
    tree = KDTree(points, leafsize=32, balanced_tree=False, compact_nodes=False)
    wanted = min(len(points), int(_SEARCH * blocks.members.shape[1]))
    count = max(_PROBES, (blocks.members.shape[1] - neighbours) // _ROWS_A_PROBE)

    def search(start: int, stop: int) -> None:
        edges = bounds[first + start : first + stop + 1]
        probes = _probes(points, edges, count)
        candidates = tree.query(probes, wanted)[1].reshape(stop - start, count, wanted)
        taken_by = np.zeros(len(points), np.int32)
        _take_in_turn(edges, candidates, neighbours, blocks, first + start, taken_by, later_too)

    in_chunks(search, last - first, least=32, most=2048 * _PROBES // count)


def _probes(points: Floats, edges: Indices, count: int) -> Floats:
    """For each block, `count` of its rows that lie far apart."""
    width = np.diff(edges).max()
    rows = points[np.minimum(edges[:-1, None] + np.arange(width), edges[1:, None] - 1)]
    blocks, probes = np.arange(len(rows)), []
    gaps = ((rows - rows.mean(axis=1, keepdims=True)) ** 2).sum(axis=2)
    for k in range(count):
        probes.append(rows[blocks, gaps.argmax(axis=1)])
        away = ((rows - probes[-1][:, None]) ** 2).sum(axis=2)
        gaps = np.minimum(gaps, away) if k else away
    return np.stack(probes, axis=1)


@borrowing
def _take_in_turn(
    edges: Indices,
    candidates: Indices,
    neighbours: int,
    blocks: Blocks,
    first: int,
    taken_by: np.ndarray,
    later_too: bool,
) -> None:
    """Each probe's nearest earlier report, then each one's next, so a block's thin end has some."""
    for block in range(len(candidates)):
        start, stop, count = edges[block], edges[block + 1], 0
        members = blocks.members[first + block]
        for rank in range(candidates.shape[2]):
            for probe in range(candidates.shape[1]):
                candidate = candidates[block, probe, rank]
                allowed = candidate < start or (later_too and candidate >= stop)
                if count < neighbours and allowed and taken_by[candidate] != block + 1:
                    taken_by[candidate], members[count] = block + 1, candidate
                    count += 1
        for k in range(stop - start):
            members[count + k] = start + k
        blocks.sizes[first + block] = count + stop - start
