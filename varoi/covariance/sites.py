"""Where the rows of H look.

A row of H sees each term's random field at a few sites: a position and a layer, with a weight on
the value and one on the gradient. Exact sites are the nodes that the row touches. Merged
sites are one for each layer, at the report itself: sixteen times cheaper, and nearly the same.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from varoi.arrays import Floats, Indices, Sparse, entry_rows
from varoi.covariance.kernel import LOCAL, VALUE
from varoi.covariance.terms import Part, Term

WEIGHT, GRADIENT, WIDTH = 3, 4, 7  # columns of `Sites.points`, after the position
MOMENT = WIDTH  # one more, if the state has several times: the site's, in steps from the first


class Sites(NamedTuple):
    """Row i has sites `starts[t, i]:starts[t, i + 1]` in term t."""

    starts: Indices
    points: Floats
    layers: Indices
    loadings: Floats  # (site, member): in an ensemble's term these take the weight's place

    @property
    def rows(self) -> int:
        return self.starts.shape[1] - 1


def sites_of(terms: Sequence[Term], matrix: Sparse, *, merged: bool = False) -> Sites:
    """The sites of each row of `matrix`, whose columns are the state."""
    return joined([term_sites(term, matrix, merged) for term in terms])


def term_sites(term: Term, matrix: Sparse, merged: bool) -> Sites:
    found = [_part_sites(term, part, matrix, merged) for part in term.parts]
    rows, points, layers, loadings = found[0]
    if len(found) > 1:
        rows, points, layers, loadings = map(np.concatenate, zip(*found, strict=True))
        order = np.argsort(rows, kind="stable")
        points, layers, loadings = points[order], layers[order], loadings[order]
    counts = np.bincount(rows, minlength=matrix.shape[0])
    return Sites(np.concatenate([[0], np.cumsum(counts)])[None], points, layers, loadings)


def joined(each: Sequence[Sites]) -> Sites:
    """The sites of single terms as those of their sum."""
    if len(each) == 1:
        return each[0]
    offsets = np.cumsum([0, *(len(sites.layers) for sites in each[:-1])])
    starts, points, layers = map(np.concatenate, zip(*(sites[:3] for sites in each), strict=True))
    loadings = np.zeros((len(layers), max(sites.loadings.shape[1] for sites in each)))
    for offset, (*_, own) in zip(offsets, each, strict=True):
        loadings[offset : offset + len(own), : own.shape[1]] = own
    return Sites(starts + offsets[:, None], points, layers, loadings)


def _part_sites(
    term: Term, part: Part, matrix: Sparse, merged: bool
) -> tuple[Indices, Floats, Indices, Floats]:
    seen, kernel = part.seen_by(matrix), term.kernel
    moments = None
    if term.temporal is not None:
        seen, moments = _between_times(seen, part)
    rows = entry_rows(seen)
    levels, nodes = np.divmod(seen.indices.astype(np.int64), kernel.grid.size)
    opens = np.ones(len(rows), bool)
    if merged:
        opens[1:] = (rows[1:] != rows[:-1]) | (levels[1:] != levels[:-1])
    first = np.flatnonzero(opens)

    def combined(weights: Floats, values: Floats) -> Floats:
        edges = np.append(first, len(rows))
        return type(seen)((weights, np.arange(len(rows)), edges), (len(first), len(rows))) @ values

    points = np.zeros((len(first), WIDTH + (term.temporal is not None)))
    ones, sizes = np.ones(len(rows)), np.abs(seen.data)

    def centre(values: Floats) -> Floats:
        if len(first) == len(rows):
            return values
        return combined(sizes, values) / combined(sizes, ones)[:, None]

    points[:, :3] = centre(kernel.positions(nodes))
    if kernel.ground:  # a scalar kernel has no use for the gradient's columns
        points[:, LOCAL:WIDTH] = centre(kernel.local(nodes))
    loadings = np.empty((len(first), 0))
    if part.members is not None:
        points[:, WEIGHT], loadings = 1.0, combined(seen.data, part.members[:, levels, nodes].T)
    elif part.component == VALUE:
        points[:, WEIGHT] = combined(seen.data, ones)
    else:
        directions = kernel.grid.frames[nodes, part.component - 1]
        points[:, GRADIENT : GRADIENT + 3] = combined(seen.data, directions)
    if moments is not None:
        points[:, MOMENT:] = centre(moments[:, None]).clip(0, part.field.time_count - 1)
    layers = levels[first] % part.field.level_count + part.first_layer
    return rows[first], points, layers, np.ascontiguousarray(loadings)


def _between_times(seen: Sparse, part: Part) -> tuple[Sparse, Floats]:
    """With each entry's moment. Two at one place and adjacent times become one between them.

    T is then interpolated, which gives the same sum with a quarter of the kernel's evaluations.
    """
    count = part.field.time_count
    times, places = np.divmod(seen.indices.astype(np.int64), seen.shape[1] // count)
    rows, weights, moments = entry_rows(seen), seen.data.copy(), times.astype(float)
    if part.members is not None or not (np.diff(times)[rows[1:] == rows[:-1]]).any():
        return seen, moments
    keys = (rows * (seen.shape[1] // count) + places) * (count + 1) + times
    order = np.argsort(keys, kind="stable")
    paired = (np.diff(keys[order]) == 1) & (weights[order[1:]] * weights[order[:-1]] > 0)
    paired[1:] &= ~paired[:-1]
    earlier, later = order[:-1][paired], order[1:][paired]
    weights[earlier] += weights[later]
    moments[earlier] += weights[later] / weights[earlier]
    kept = np.ones(len(rows), bool)
    kept[later] = False
    starts = np.append(0, np.cumsum(kept))[seen.indptr]
    return type(seen)((weights[kept], seen.indices[kept], starts), seen.shape), moments[kept]
