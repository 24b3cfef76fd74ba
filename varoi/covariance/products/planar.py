"""The product on evenly spaced Cartesian grids: a convolution, by FFT with padding."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np
from scipy import fft

from varoi.arrays import Floats
from varoi.covariance.kernel import Kernel, sample
from varoi.covariance.products.base import Cost
from varoi.grids.cartesian import CartesianGrid
from varoi.runtime.threads import in_chunks, thread_count


class PlanarProduct:
    @staticmethod
    def serves(kernel: Kernel) -> bool:
        grid = kernel.grid
        even = isinstance(grid, CartesianGrid) and all(axis.lattice for axis in grid.axes)
        return even and not kernel.ground

    def __init__(self, kernel: Kernel) -> None:
        assert isinstance(kernel.grid, CartesianGrid)
        self._kernel, self._grid = kernel, kernel.grid
        self._lattices = [axis.lattice for axis in self._grid.axes if axis.lattice]
        self._padded, aspect = [], kernel.distortion.aspect if kernel.distortion else 1.0
        longest_km = kernel.reach * kernel.length_km * max(aspect, 1 / aspect) ** 0.5
        for lattice, unit in zip(self._lattices, self._grid.unit_km, strict=True):
            cells = int(longest_km / (lattice.step * unit))
            padded = lattice.length + min(cells, lattice.length - 1)
            self._padded.append(fft.next_fast_len(padded, real=True))
        self._slots: tuple = np.ix_(*(lattice.slots for lattice in self._lattices))
        if all((np.diff(lattice.slots) == 1).all() for lattice in self._lattices):
            self._slots = tuple(slice(lattice.length) for lattice in self._lattices)

    def cost(self, layers: int) -> Cost:
        size, components = math.prod(self._padded), self._kernel.components
        return Cost(
            build=40e-9 * size * components**2,
            apply=25e-9 * size * components * layers + 1e-4,
            bytes=8 * size * (2 * components**2 + 16),
        )

    def apply(self, fields: Mapping[int, Floats], outputs: Sequence[int]) -> dict[int, Floats]:
        layers, spectra = len(next(iter(fields.values()))), self._spectra
        results = {component: np.empty((layers, self._grid.size)) for component in outputs}
        workers = thread_count() if layers == 1 and self._grid.size > 1e4 else 1

        def convolve(start: int, stop: int) -> None:
            padded = np.zeros(self._padded)
            for layer in range(start, stop):
                waves = {}
                for component, field in fields.items():
                    padded[self._slots] = field[layer].reshape(self._grid.shape)
                    waves[component] = fft.rfftn(padded, workers=workers)
                for output in outputs:
                    product = sum(spectra[output, b] * wave for b, wave in waves.items())
                    spread = fft.irfftn(product, self._padded, workers=workers)
                    results[output][layer] = spread[self._slots].ravel()

        in_chunks(convolve, layers)
        return results

    @cached_property
    def _spectra(self) -> np.ndarray:
        kernel = self._kernel
        offsets = [
            -lattice.step * ((np.arange(size) + size // 2) % size - size // 2)
            for lattice, size in zip(self._lattices, self._padded, strict=True)
        ]
        positions = self._grid.place(*np.meshgrid(*offsets, indexing="ij")).reshape(-1, 3)
        points = kernel.in_lengths(positions)
        if kernel.slopes:
            points = np.hstack([points, np.tile(np.eye(3)[:2].ravel(), (len(points), 1))])
        samples = np.empty((1, kernel.components, kernel.components, len(points)))
        sample(kernel.table, kernel.reach, points[:1], np.ascontiguousarray(points.T), samples)
        samples = samples.reshape(*samples.shape[1:3], *self._padded)
        return fft.rfftn(samples, axes=range(2, samples.ndim))
