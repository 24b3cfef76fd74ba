"""Plain sets of points on the sphere: unstructured meshes, or places to predict at."""

import numpy as np
from scipy.spatial import Delaunay, KDTree, QhullError

from varoi.arrays import Floats
from varoi.grids import sphere
from varoi.grids.base import SphericalGrid, Stencil

_SAME_KM = 1e-3


class PointSet(SphericalGrid):
    """H is linear within Delaunay triangles. A hole much wider than the mesh is outside."""

    def __init__(self, latitudes: Floats, longitudes: Floats) -> None:
        self.shape, self.latitudes, self.longitudes = latitudes.shape, latitudes, longitudes

    def locate(self, *coordinates: Floats) -> Stencil:
        points, tree = sphere.positions(*coordinates), KDTree(self.positions)
        gaps, nearest = tree.query(points)
        found = Stencil(
            np.tile(nearest[:, None], 3), np.tile([1.0, 0, 0], (len(points), 1)), gaps < _SAME_KM
        )
        mesh = tree.query(self.positions[nearest], [min(7, self.size)])[0][:, 0]
        pending = ~found.inside & (gaps <= 1.5 * mesh)
        centre = self.positions.mean(axis=0) + np.array([0, 1e-9, 1e-6])
        for side in (centre, -centre):  # one map cannot show the whole sphere
            if len(which := np.flatnonzero(pending & (points @ side >= 0))):
                self._in_triangles(side, points, which, found)
        return found

    def _in_triangles(
        self, centre: Floats, points: Floats, which: np.ndarray, found: Stencil
    ) -> None:
        axes, up = sphere.frames(*sphere.coordinates(centre)), centre / np.linalg.norm(centre)

        def stereographic(vectors: Floats) -> Floats:  # keeps circles, and so Delaunay's rule
            return vectors @ axes.T / (sphere.EARTH_RADIUS_KM + vectors @ up)[:, None]

        shown = np.flatnonzero(self.positions @ up > -0.95 * sphere.EARTH_RADIUS_KM)
        try:
            triangles = Delaunay(stereographic(self.positions[shown]))
        except (QhullError, ValueError):  # the points lie on a line, or are too few
            return
        holder = triangles.find_simplex(stereographic(points[which]))
        which, corners = which[holder >= 0], shown[triangles.simplices[holder[holder >= 0]]]
        edges = self.positions[corners] - points[which, None]
        areas = np.einsum(
            "pkc,pc->pk", np.cross(np.roll(edges, 1, 1), np.roll(edges, 2, 1)), points[which]
        )
        weights = np.maximum(areas / areas.sum(axis=1, keepdims=True), 0)
        found.nodes[which], found.inside[which] = corners, True
        found.weights[which] = weights / weights.sum(axis=1, keepdims=True)
