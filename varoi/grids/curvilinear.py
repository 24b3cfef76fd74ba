"""Grids known only by the latitude and longitude of each node, ocean grids among them."""

from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from varoi.arrays import Flags, Floats, Indices
from varoi.errors import InputError
from varoi.grids import sphere
from varoi.grids.base import SphericalGrid, Stencil, quadrilaterals

_EDGE = 1e-3  # of a cell: coordinates are often single precision


class CurvilinearGrid(SphericalGrid):
    """H is bilinear in the indices. A seam between the first and last columns is closed, and so
    is a tripolar grid's fold along an outer row. Nodes without coordinates are left out.
    """

    is_turned = True
    placed: Flags

    def __init__(self, latitudes: Floats, longitudes: Floats) -> None:
        if min(latitudes.shape) < 2:
            raise InputError("a grid with 2-D lat and lon needs two rows and two columns or more")
        self.shape = latitudes.shape
        self.placed = (np.isfinite(latitudes) & np.isfinite(longitudes)).ravel()
        self.latitudes = sphere.checked_latitudes(np.nan_to_num(latitudes))
        self.longitudes = np.nan_to_num(longitudes)

    def _gaps(self, first: Indices, second: Indices) -> float:
        gaps = np.linalg.norm(self.positions[first] - self.positions[second], axis=-1)
        known = self.placed[first] & self.placed[second]
        return float(np.median(gaps[known])) if known.any() else np.nan

    @cached_property
    def cells(self) -> Indices:
        nodes = np.arange(self.size).reshape(self.shape)
        sheets = []
        for sheet in (nodes, nodes.T):
            count = sheet.shape[1]
            if count < 4 or not self._gaps(sheet[:, 0], sheet[:, -1]) < 2.5 * self._gaps(
                sheet[:, 0], sheet[:, 1]
            ):
                continue
            sheets.append(sheet[:, [-1, 0]])
            for edge, inner in ((sheet[-1], sheet[-2]), (sheet[0], sheet[1])):
                folds = [np.roll(edge[::-1], shift) for shift in (0, 1, -1)]
                across = min(folds, key=lambda fold: self._gaps(edge, fold))
                if self._gaps(edge, across) < 1.5 * self._gaps(edge, inner):
                    sheets.append(np.stack([edge, across])[:, [*range(count), 0]])
        cells = np.vstack([quadrilaterals(sheet) for sheet in (nodes, *sheets)])
        cells = cells[self.placed[cells].all(axis=1)]
        # Ocean models give unused land nodes a dummy position, which makes cells span the globe.
        widths = np.ptp(self.positions[cells], axis=1).max(axis=1)
        return cells[(widths > 0) & (widths <= 20 * np.median(widths[widths > 0]))]

    @cached_property
    def _tree(self) -> tuple[KDTree, float]:
        corners = self.positions[self.cells]
        centres = corners.mean(axis=1)
        radius = np.linalg.norm(corners - centres[:, None], axis=2).max()
        return KDTree(centres, balanced_tree=False), 1.1 * float(radius)

    def locate(self, *coordinates: Floats) -> Stencil:
        points, count = sphere.positions(*coordinates), len(coordinates[0])
        frames, (tree, radius) = sphere.frames(*coordinates), self._tree
        found = Stencil(np.zeros((count, 4), np.int64), np.zeros((count, 4)), np.zeros(count, bool))
        pending, excess = np.arange(count), np.full(count, np.inf)
        for ranks in (range(1, 2), range(2, 10), range(10, 65)):  # the nearest cell mostly holds it
            near = tree.query(points[pending], list(ranks), distance_upper_bound=radius)[1]
            for candidates in near.T:
                live = (candidates < tree.n) & (excess[pending] > 1e-12)
                which, cells = pending[live], self.cells[candidates[live]]
                across, along = _inverse_bilinear(
                    self.positions[cells], points[which], frames[which]
                )
                beyond = np.maximum(np.abs(across - 0.5), np.abs(along - 0.5)) - 0.5
                better = beyond < np.minimum(excess[which], _EDGE)
                which, (s, t) = which[better], (_snapped(c[better]) for c in (across, along))
                found.nodes[which], found.inside[which] = cells[better], True
                excess[which] = beyond[better]
                found.weights[which] = np.stack(
                    [(1 - s) * (1 - t), s * (1 - t), (1 - s) * t, s * t], 1
                )
            pending = pending[(excess[pending] > 1e-12) & (near[:, -1] < tree.n)]
        return found

    @cached_property
    def x_direction(self) -> Floats:
        nodes = self.positions.reshape(*self.shape, 3)
        along = np.gradient(nodes, axis=1, edge_order=2 if self.shape[1] > 2 else 1).reshape(-1, 3)
        return np.where(along.any(axis=1, keepdims=True), along, self.frames[:, 0])


def _snapped(share: Floats) -> Floats:
    return np.clip(np.where(np.abs(share - share.round()) < 1e-9, share.round(), share), 0, 1)


def _inverse_bilinear(corners: Floats, points: Floats, frames: Floats) -> tuple[Floats, Floats]:
    """Each point's place in its cell, by Newton's method on the plane that touches it there."""
    with np.errstate(all="ignore"):  # a degenerate cell gives NaN, and holds nothing
        flat = (
            np.einsum("pic,pkc->kip", frames, corners)
            / np.einsum("pc,pkc->kp", points, corners)[:, None]
        )
        origin, first, second = flat[0], flat[1] - flat[0], flat[2] - flat[0]
        twist = flat[3] - flat[2] - first
        s, t = np.full((2, len(points)), 0.5)
        for _ in range(8):
            miss = origin + s * first + t * second + s * t * twist
            by_s, by_t = first + t * twist, second + s * twist
            determinant = by_s[0] * by_t[1] - by_s[1] * by_t[0]
            s = s - (miss[0] * by_t[1] - miss[1] * by_t[0]) / determinant
            t = t - (by_s[0] * miss[1] - by_s[1] * miss[0]) / determinant
        miss = np.abs(origin + s * first + t * second + s * t * twist).sum(axis=0)
        return np.where(miss < 1e-6 * np.abs(flat).sum(axis=(0, 1)), s, np.nan), t
