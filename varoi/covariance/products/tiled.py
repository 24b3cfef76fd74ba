"""The product on any grid: the kernel evaluated on the fly between neighbouring tiles of nodes."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from varoi.arrays import Floats, Indices
from varoi.covariance.kernel import Kernel, component_rows
from varoi.covariance.products.base import Cost, share_within
from varoi.grids.tiles import Tiles, tile
from varoi.runtime.compiled import borrowing, compiled
from varoi.runtime.threads import in_chunks

_BATCH = 512  # sources at a time, so that the kernel's rows stay in the first-level cache


class Cloud(NamedTuple):
    """Points in tiles, in the tiles' order, and the index by which each is known."""

    tiles: Tiles
    points: Floats
    indices: Indices

    @classmethod
    def of(cls, points: Floats) -> "Cloud":
        tiles = tile(points[:, :3], 64)
        return cls(tiles, points[tiles.order], tiles.order)


class TiledProduct:
    """Reads fields at `sources` alone, and fills them at `targets` alone."""

    def __init__(self, kernel: Kernel, targets: Indices, sources: Indices) -> None:
        self._kernel, self._targets, self._sources = kernel, targets, sources

    def cost(self, layers: int) -> Cost:
        kernel, targets, sources = self._kernel, self._targets, self._sources
        some = [kernel.positions(n[:: 1 + len(n) // 20_011]) for n in (targets, sources)]
        pairs = 1.4 * len(targets) * len(sources) * share_within(some[0], some[1], kernel.reach)
        per_pair = 1.5e-9 * kernel.components + 0.2e-9 * layers * kernel.components**2
        return Cost(
            build=3e-7 * (len(targets) + len(sources)),
            apply=pairs * per_pair + 3e-8 * len(targets) + 2e-9 * layers * kernel.grid.size + 1e-4,
            bytes=0.0,
        )

    @cached_property
    def _clouds(self) -> tuple[Cloud, Cloud]:
        targets = Cloud.of(self._kernel.points(self._targets))
        sources = Cloud.of(self._kernel.points(self._sources))
        return targets._replace(indices=self._targets[targets.indices]), sources

    def apply(self, fields: Mapping[int, Floats], outputs: Sequence[int]) -> dict[int, Floats]:
        kernel, (targets, sources) = self._kernel, self._clouds
        values = np.stack([field[:, self._sources].T for field in fields.values()], axis=1)
        given = targets, sources, values, list(fields), outputs
        sums = weighted_sums(kernel.table, kernel.reach, *given, kernel.grid.size, kernel.features)
        return dict(zip(outputs, sums, strict=True))


def weighted_sums(
    table: Floats,
    reach: float,
    targets: Cloud,
    sources: Cloud,
    values: Floats,
    inputs: Sequence[int],
    outputs: Sequence[int],
    size: int,
    features: int = 0,
) -> Floats:
    """(output, layer, target): the kernel times `values`, which are (source, input, layer)."""
    values = np.ascontiguousarray(values[sources.indices])
    results = np.zeros((len(outputs), values.shape[2], size))
    components = np.array(inputs), np.array(outputs)
    in_chunks(
        lambda start, stop: _spread(
            table, reach, features, start, stop, targets, sources, values, *components, results
        ),
        len(targets.tiles.radii),
        least=4,
        most=256,
    )
    return results


@borrowing
def points_near(
    centre: Floats, distance: float, tiles: Tiles, points: Floats, found: Indices
) -> int:
    """Put into `found` the `points` (in the tiles' order) within `distance`; return their count."""
    x, y, z, count, centres = centre[0], centre[1], centre[2], 0, tiles.centres
    for t in range(len(tiles.radii)):
        dx, dy, dz = x - centres[t, 0], y - centres[t, 1], z - centres[t, 2]
        limit = distance + tiles.radii[t]
        if dx * dx + dy * dy + dz * dz <= limit * limit:
            for k in range(tiles.edges[t], tiles.edges[t + 1]):
                dx, dy, dz = x - points[k, 0], y - points[k, 1], z - points[k, 2]
                found[count] = k
                count += dx * dx + dy * dy + dz * dz <= distance * distance
    return count


@compiled
def _spread(
    table: Floats,
    reach: float,
    features: int,
    start: int,
    stop: int,
    target_cloud: Cloud,
    source_cloud: Cloud,
    values: Floats,
    inputs: Indices,
    outputs: Indices,
    results: Floats,
) -> None:
    target_tiles, target_points, targets = target_cloud
    source_tiles, source_points, _ = source_cloud
    width, layers = source_points.shape[1], values.shape[2]
    components = 3 if max(inputs.max(), outputs.max()) > 0 else 1
    near = np.empty(len(source_points) + 1, np.int64)
    others, batch = np.empty((width, _BATCH)), np.empty((len(inputs), layers, _BATCH))
    rows, work = np.empty((components, components, _BATCH)), np.empty((3, _BATCH))
    for t in range(start, stop):
        distance = reach + target_tiles.radii[t]
        found = points_near(target_tiles.centres[t], distance, source_tiles, source_points, near)
        for first in range(0, found, _BATCH):
            count = min(_BATCH, found - first)
            for j in range(count):
                for column in range(width):
                    others[column, j] = source_points[near[first + j], column]
                for b in range(len(inputs)):
                    for layer in range(layers):
                        batch[b, layer, j] = values[near[first + j], b, layer]
            for k in range(target_tiles.edges[t], target_tiles.edges[t + 1]):
                component_rows(table, reach, features, target_points[k], others, count, rows, work)
                for a in range(len(outputs)):
                    for layer in range(layers):
                        total = 0.0
                        for b in range(len(inputs)):
                            output, source = outputs[a], inputs[b]
                            for j in range(count):
                                total += rows[output, source, j] * batch[b, layer, j]
                        results[a, layer, targets[k]] += total
