"""A binary tree of boxes over some nodes, each with Chebyshev points that stand in for them.

A box's points lie in its own tangent plane (gnomonic), put back on the sphere. It has as many along
each side as interpolate the kernel of anything beyond its `gaps` to the tolerance; or none, if
that would take more than it has nodes, or if its patch is not smooth.
"""

from functools import partial

import numpy as np

from varoi.arrays import Flags, Floats, Indices
from varoi.covariance.kernel import Kernel
from varoi.covariance.products.chebyshev import (
    MOST_ORDER,
    Charts,
    chart_limits,
    interpolate,
    lay_points,
)
from varoi.grids import sphere
from varoi.grids.base import SphericalGrid
from varoi.grids.tiles import tile
from varoi.runtime.threads import in_chunks, in_threads, thread_count

_SEPARATION = 1.25  # the gap beyond which a box's points serve, in its longer half-sides
_SAMPLES = MOST_ORDER + 4  # along a side, to find its order
_LEAST_COSINE = 0.85  # of the angle from a box's centre to its nodes
_MOST_GROWTH = 5.0  # the log of how much extrapolating may magnify a box's last coefficient
_LEAST_BRANCH = 2000  # nodes that are worth a thread
_CORNERS = np.array([[-1.0, -1, 1, 1], [-1, 1, -1, 1], [1, 1, 1, 1]])


class Boxes:
    """`points` holds the `nodes`, leaf by leaf, and then the boxes' own; all in turned lengths."""

    def __init__(
        self, kernel: Kernel, nodes: Indices, turn: Floats, leaf: int, tolerance: float
    ) -> None:
        self._kernel, self._turn = kernel, turn / kernel.length_km
        self._round = isinstance(kernel.grid, SphericalGrid)
        tiles = tile(self._placed(self._places_of(nodes)), leaf)
        self.nodes = nodes[tiles.order]
        places = self._places_of(self.nodes)
        leaves, self.children, levels = _halved(len(tiles.radii))
        self.own = tiles.edges[leaves]  # (box, 2): the range of its nodes

        sums = np.cumsum(np.add.reduceat(places, tiles.edges[:-1]), axis=0)
        sums = np.vstack([np.zeros(3), sums])[leaves]
        centres = self._onto_surface(sums[:, 1] - sums[:, 0] + 1e-9)
        matrices, smooth = self._charts(centres, places)
        inverses = np.linalg.inv(matrices)
        orders, self.gaps = self._orders(inverses, tolerance)
        orders[~smooth | (orders.prod(axis=1) >= np.diff(self.own)[:, 0])] = 0
        counts = orders.prod(axis=1)
        ends = len(nodes) + np.cumsum(counts)
        self.chebyshev = np.column_stack([ends - counts, ends])  # (box, 2): the range of its points
        self._chart_set = Charts(matrices, orders, ends - counts)

        self._places = np.empty((ends[-1], 3))
        self._places[: len(nodes)] = places
        radius = sphere.EARTH_RADIUS_KM * self._round
        in_chunks(partial(lay_points, self._chart_set, inverses, radius, self._places), len(ends))
        self.points = self._placed(self._places)
        self.low, self.high = _bounds(self.points[: len(nodes)], self.own, self.children)
        if counts.any():  # a patch may be larger than its nodes' bounds
            firsts, some = self._chart_set.starts[counts > 0], counts > 0
            self.low[some] = np.minimum(self.low[some], np.minimum.reduceat(self.points, firsts))
            self.high[some] = np.maximum(self.high[some], np.maximum.reduceat(self.points, firsts))
        self.widths = (self.high - self.low).max(axis=1)
        self._link(inverses)
        self._branches = _branches(self.own, levels)

    def _places_of(self, nodes: Indices) -> Floats:
        places = self._kernel.grid.positions.take(nodes, 0)
        if not self._round:
            places[:, 2] += 1  # a plane lies at z = 1, so that one chart serves both
        return places

    def _onto_surface(self, vectors: Floats) -> Floats:
        if not self._round:
            return vectors / vectors[..., 2:]
        sizes = np.sqrt(np.einsum("...c,...c->...", vectors, vectors))[..., None]
        return vectors * (sphere.EARTH_RADIUS_KM / sizes)

    def _placed(self, places: Floats) -> Floats:
        flat, distortion = places.reshape(-1, 3), self._kernel.distortion
        return ((distortion(flat) if distortion else flat) @ self._turn).reshape(places.shape)

    def _charts(self, centres: Floats, places: Floats) -> tuple[Floats, Flags]:
        """Each box's sides follow the planes that cut it out, so that it fits tightly."""
        if self._round:
            frames = sphere.frames(*sphere.coordinates(centres))
            up = centres / sphere.EARTH_RADIUS_KM**2
        else:
            frames, up = np.tile(np.eye(3)[:2], (len(centres), 1, 1)), centres * (0, 0, 1)
        ahead, behind = (self._placed(centres[:, None] + step * frames) for step in (0.5, -0.5))
        slopes = ahead - behind
        normal = np.abs(np.cross(slopes[:, 0], slopes[:, 1])).argmax(axis=1)
        kept = np.array([[1, 2], [0, 2], [0, 1]])[normal]
        sides = np.take_along_axis(slopes, kept[:, None], 2).swapaxes(1, 2) @ frames
        matrices = np.concatenate([sides, up[:, None]], axis=1)
        smooth = np.abs(np.linalg.det(matrices)) > 0
        matrices[~smooth] = np.eye(3)
        limits = np.empty((len(centres), 5))
        in_chunks(partial(chart_limits, matrices, places, self.own, limits), len(centres), most=512)
        smooth &= limits[:, 4] > _LEAST_COSINE
        limits[~smooth] = -1, -1, 1, 1, 1
        middle, half = (limits[:, :2] + limits[:, 2:4]) / 2, (limits[:, 2:4] - limits[:, :2]) / 2
        half = np.maximum(half, 1e-6 * half.max(axis=1, keepdims=True) + 1e-9)
        matrices[:, :2] = (matrices[:, :2] - middle[..., None] * matrices[:, 2:]) / half[..., None]
        if self._round and self._kernel.distortion:  # which has a point at each pole
            smooth &= np.abs(matrices[:, :2, 2]).max(axis=1) > 1.5 * np.abs(matrices[:, 2, 2])
        return matrices, smooth

    def _orders(self, inverses: Floats, tolerance: float) -> tuple[Indices, Floats]:
        """From the Chebyshev coefficients, along each side, of the kernel of the nearest things."""
        angles = np.pi * (np.arange(_SAMPLES) + 0.5) / _SAMPLES
        along, series = np.cos(angles), np.cos(np.outer(angles, range(_SAMPLES))) * 2 / _SAMPLES
        local = np.stack(np.broadcast_arrays(along, np.array([[-1.0], [1]])), axis=-1)
        local = np.stack([local, local[..., ::-1]])  # (axis, side, sample, 2)
        vectors = np.append(local, np.ones((2, 2, _SAMPLES, 1)), -1).reshape(-1, 3)

        def some(start: int, stop: int) -> tuple[Indices, Floats]:
            lines = self._placed(self._onto_surface(vectors @ inverses[start:stop].swapaxes(1, 2)))
            lines = lines.reshape(-1, 2, 2, _SAMPLES, 3)
            lines -= lines[..., _SAMPLES // 2, None, :].copy()
            lengths = np.linalg.norm(lines[..., 0, :] - lines[..., -1, :], axis=-1)
            gaps = _SEPARATION * lengths.max(axis=(1, 2)) / 2
            across = np.einsum("...c,...c->...", lines, lines)
            lengthwise = np.sqrt(across) * np.sign(np.arange(_SAMPLES) - _SAMPLES // 2)
            lengthwise -= lengthwise[..., :1].copy()
            near = gaps[:, None, None, None]
            squares = np.stack(
                [
                    each
                    for g in (near, np.maximum(near, 1))
                    for each in (across + g**2, (lengthwise + g) ** 2)
                ]
            )
            values = self._kernel.looked_up(squares)
            steepest = np.minimum(3 * values[0].max(axis=(1, 2, 3), keepdims=True), 1)
            values = np.concatenate([values, np.moveaxis(lines, -1, 0) * steepest])
            sizes = np.abs(values.reshape(-1, _SAMPLES) @ series).reshape(values.shape)
            sizes = sizes.max(axis=0).max(axis=2)
            needed = np.append(np.ones((len(sizes), 2, 1), bool), sizes[..., 1:] > tolerance, -1)
            orders = _SAMPLES - needed[..., ::-1].argmax(axis=-1)
            return orders * (orders <= MOST_ORDER).all(axis=1, keepdims=True), gaps

        orders, gaps = map(
            np.concatenate, zip(*in_chunks(some, len(inverses), most=256), strict=True)
        )
        return orders, gaps

    def _link(self, inverses: Floats) -> None:
        """Each box with points takes in the nearest points below it that it holds, or nodes."""
        takers = givers = np.flatnonzero(self._chart_set.orders[:, 0])
        links = [np.empty((0, 3), np.int64)]
        while len(takers):
            leaf = self.children[givers] < 0
            links.append(np.column_stack([takers, self.own[givers]])[leaf])
            takers = np.repeat(takers[~leaf], 2)
            givers = (self.children[givers[~leaf], None] + (0, 1)).ravel()
            held = self._holds(takers, inverses[givers]) & (self._chart_set.orders[givers, 0] > 0)
            links.append(np.column_stack([takers, self.chebyshev[givers]])[held])
            takers, givers = takers[~held], givers[~held]
        found = np.vstack(links)
        found = found[np.argsort(found[:, 0], kind="stable")]
        self._ranges = found[:, 1:].copy()
        self._edges = np.searchsorted(found[:, 0], np.arange(len(self.own) + 1))

    def _holds(self, boxes: Indices, inverses: Floats) -> Flags:
        """A patch at another angle sticks out, to where a box's polynomials magnify errors."""
        corners = self._chart_set.matrices[boxes] @ inverses @ _CORNERS
        farthest = (np.abs(corners[:, :2]) / np.maximum(corners[:, 2:], 1e-9)).max(axis=2)
        growth = (self._chart_set.orders[boxes] - 1) * np.arccosh(np.maximum(farthest, 1))
        return growth.sum(axis=1) < _MOST_GROWTH

    def pass_on(self, values: Floats, *, upward: bool) -> None:
        """Add (point, column) values up the tree, or down it, in place."""
        given = self._chart_set, self._edges, self._ranges, self._places, values, upward
        trunk, *branches = (boxes[::-1].copy() if upward else boxes for boxes in self._branches)
        if not upward:
            interpolate(*given, trunk)
        in_threads(partial(interpolate, *given), branches)
        if upward:
            interpolate(*given, trunk)


def _halved(count: int) -> tuple[Indices, Indices, Indices]:
    """The tree that `tile` cuts: each box's leaves, its first child or −1; each level's start."""
    levels = [np.array([[0, count]])]
    while len(wide := levels[-1][np.diff(levels[-1])[:, 0] > 1]):
        middle = wide.sum(axis=1) // 2
        levels.append(np.column_stack([wide[:, 0], middle, middle, wide[:, 1]]).reshape(-1, 2))
    leaves = np.vstack(levels)
    split = np.diff(leaves)[:, 0] > 1
    return leaves, np.where(split, 2 * np.cumsum(split) - 1, -1), np.cumsum([0, *map(len, levels)])


def _branches(own: Indices, levels: Indices) -> list[Indices]:
    """The top few levels' boxes, then those of each subtree below them; parents come first."""
    depth = min((4 * thread_count() - 1).bit_length(), int(own[0, 1] // _LEAST_BRANCH).bit_length())
    first, last = levels[min(depth, len(levels) - 2) :][:2]
    below = np.arange(first, len(own))
    starts = own[below, 0]
    return [np.arange(first), *(below[(starts >= a) & (starts < b)] for a, b in own[first:last])]


def _bounds(points: Floats, own: Indices, children: Indices) -> tuple[Floats, Floats]:
    starts = np.sort(own[children < 0, 0])
    edges = np.searchsorted(np.append(starts, len(points)), own).ravel()
    low, high = (
        limit.reduceat(np.vstack([limit.reduceat(points, starts), np.zeros(3)]), edges)[::2]
        for limit in (np.minimum, np.maximum)
    )
    return low, high
