"""The product on grids with evenly spaced longitudes.

There K is circulant in longitude, and banded in latitude because the kernel ends: an FFT of
each row, a banded product for each wavenumber, an inverse FFT. Nothing is approximated, at the
poles either. A regional grid is padded so that nothing wraps round.

The east slope is odd in longitude, so a factor i on its spectrum makes every coefficient real.
The odd part of a slanted kernel takes the same way, as if it were the east slope's.
Pairs of rows that are transposes, or mirror images in the equator, share their coefficients.
"""

import threading
from collections.abc import Mapping, Sequence

import numpy as np
from scipy.fft import next_fast_len
from scipy.spatial.distance import cdist

from varoi.arrays import Floats, Indices, aligned_zeros
from varoi.covariance.kernel import EAST, NORTH, VALUE, Kernel, sample
from varoi.covariance.products.base import Cost
from varoi.grids import sphere
from varoi.grids.axis import Lattice
from varoi.grids.latlon import LatLonGrid
from varoi.runtime.compiled import borrowing
from varoi.runtime.threads import in_chunks, thread_count

_ROUNDING = 1e-15  # of a row's largest coefficient: the FFT's own noise
_CHUNK_VALUES = 40_000  # transformed at a time, to stay in the cache


class ZonalProduct:
    @staticmethod
    def serves(kernel: Kernel) -> bool:
        grid = kernel.grid
        return isinstance(grid, LatLonGrid) and bool(grid.columns.lattice) and not kernel.ground

    def __init__(self, kernel: Kernel) -> None:
        grid = kernel.grid
        assert isinstance(grid, LatLonGrid) and grid.columns.lattice is not None
        self._kernel, self._shape = kernel, grid.shape
        self._lat, self._lattice = grid.rows.values, grid.columns.lattice
        self._length = _transform_length(kernel, self._lat, self._lattice)
        # Rows are ranked from south to north; rank r meets ranks low[r] up to high[r].
        self._order = np.argsort(self._lat)
        ranked = self._lat[self._order]
        self._slanted = bool(kernel.distortion and kernel.distortion.twists)
        self._components = 2 if self._slanted else kernel.components
        self._mirrored = np.abs(ranked + ranked[::-1]).max() < 1e-13 and not kernel.distortion
        if self._mirrored:
            ranked = (ranked - ranked[::-1]) / 2
        # In whole numbers, so that rounding cannot make the band lopsided.
        ticks, reach = np.round(ranked * 1e9), np.ceil(_reach_degrees(kernel, ranked) * 1e9) + 1
        self._low = np.searchsorted(ticks, ticks - reach, "left")
        self._high = np.searchsorted(ticks, ticks + reach, "right")
        self._coefficients: Floats | None = None
        self._building = threading.Lock()

    def cost(self, layers: int) -> Cost:
        blocks = self._components**2 * float((self._high - self._low).sum())
        stored = blocks * self._length / (8 if self._mirrored else 4)
        transforms = self._components * self._shape[0] * self._length
        return Cost(
            build=12e-9 * stored if self._coefficients is None else 0.0,
            apply=layers * (8e-9 * transforms + 0.15e-9 * blocks * self._length) + 2e-4,
            bytes=16 * stored if self._coefficients is None else 0.0,
        )

    def apply(self, fields: Mapping[int, Floats], outputs: Sequence[int]) -> dict[int, Floats]:
        with self._building:
            if self._coefficients is None:
                self._build()
        fields = {VALUE: fields[VALUE], EAST: fields[VALUE]} if self._slanted else fields
        layers = len(next(iter(fields.values())))
        results = np.empty((len(outputs), layers, *self._shape))

        def some(start: int, stop: int) -> None:
            for layer in range(start, stop):
                grids = {c: field[layer].reshape(self._shape) for c, field in fields.items()}
                self._one_layer(grids, np.array(outputs), results[:, layer], shared=layers == 1)

        in_chunks(some, layers)
        return {c: results[k].reshape(layers, -1) for k, c in enumerate(outputs)}

    def _one_layer(
        self, grids: dict[int, Floats], outputs: Indices, results: Floats, shared: bool
    ) -> None:
        """If `shared`, all threads work on it."""
        rows, inputs = self._shape[0], np.array(list(grids))
        chunk = max(1, _CHUNK_VALUES // self._length)
        spectra = aligned_zeros((rows, len(inputs), 2, self._waves))
        occupied = np.empty((rows, len(inputs)), bool)

        def forward(start: int, stop: int) -> None:
            for k, (component, values) in enumerate(grids.items()):
                occupied[start:stop, k] = busy = values[start:stop].any(axis=1)
                if busy.any():
                    waves = np.fft.rfft(self._onto_circle(values[start:stop]))[:, : self._waves]
                    waves = waves * -1j if component == EAST else waves
                    spectra[start:stop, k, 0], spectra[start:stop, k, 1] = waves.real, waves.imag

        def multiply(start: int, stop: int) -> tuple[Floats, np.ndarray]:
            sums = aligned_zeros((rows, len(outputs), 2, self._waves))
            assert self._coefficients is not None
            bands = self._coefficients, self._runs, self._low, self._high, self._order
            given = spectra, occupied, inputs, outputs
            reached = np.zeros(rows, bool)
            _banded_product(*bands, bool(self._mirrored), *given, start, parts, sums, reached)
            return sums, reached

        def backward(start: int, stop: int) -> None:
            waves = np.zeros((stop - start, self._length // 2 + 1), complex)
            for k, component in enumerate(outputs):
                mine = [sums[start:stop, k] for sums, hit in shares if hit[start:stop].any()]
                if not mine:
                    results[k, start:stop] = 0
                    continue
                real, imag = sum(mine[1:], mine[0]).swapaxes(0, 1)
                kept = waves[:, : self._waves]
                kept.real, kept.imag = (-imag, real) if component == EAST else (real, imag)
                self._off_circle(waves, results[k, start:stop])

        parts = min(thread_count(), 4) if shared and spectra.size > _CHUNK_VALUES else 1
        in_chunks(forward, rows, least=chunk, most=chunk)
        shares = in_chunks(multiply, parts, most=1)
        in_chunks(backward, rows, least=chunk, most=chunk)

    def _onto_circle(self, rows: Floats) -> Floats:
        if self._in_order:
            return rows
        circle = np.zeros((len(rows), self._length))
        slots = self._lattice.slots
        circle[:, slots[self._distinct]] = rows[:, self._distinct]
        for column in self._repeated:
            circle[:, slots[column]] += rows[:, column]
        return circle

    def _off_circle(self, waves: np.ndarray, rows: Floats) -> None:
        if self._in_order:
            np.fft.irfft(waves, self._length, out=rows)
        else:
            rows[:] = np.fft.irfft(waves, self._length)[:, self._lattice.slots]

    def _build(self) -> None:
        slots = self._lattice.slots
        self._in_order = np.array_equal(slots, np.arange(self._length))
        self._distinct = np.unique(slots, return_index=True)[1]
        self._repeated = np.setdiff1d(np.arange(len(slots)), self._distinct)

        rows, components = self._shape[0], self._components
        built = (rows + 1) // 2 if self._mirrored else rows
        chunks = in_chunks(lambda a, b: [self._spectra(rank) for rank in range(a, b)], built)
        spectra = [spectrum for chunk in chunks for spectrum in chunk]
        # runs[rank, other − low[rank], a, b] is (start, count, sign) in the coefficients.
        runs = np.zeros((rows, (self._high - self._low).max(), components, components, 3), np.int64)
        flips = np.where(np.arange(components) == NORTH, -1, 1)
        total = 0
        for rank, (values, counts) in enumerate(spectra):
            starts = total + np.cumsum(counts).reshape(counts.shape) - counts
            total += len(values)
            run = np.stack([starts, counts, np.ones_like(counts)], axis=-1)
            these, others = np.full(len(counts), rank), rank + np.arange(len(counts))
            for _ in range(1 + bool(self._mirrored)):
                runs[others, these - self._low[others]] = run
                runs[these, others - self._low[these]] = run.swapaxes(1, 2)
                these, others = rows - 1 - these, rows - 1 - others
                run[..., 2] *= flips[:, None] * flips
        self._runs, self._waves = runs, int(runs[..., 1].max())
        self._coefficients = np.concatenate([v for v, _ in spectra], out=aligned_zeros((total,)))

    def _spectra(self, rank: int) -> tuple[Floats, Indices]:
        """The row of this rank as a source for itself and the rows north of it."""
        kernel, length, rows = self._kernel, self._length, self._shape[0]
        stop = min(self._high[rank], rows - rank) if self._mirrored else self._high[rank]
        offsets = (np.arange(length) + length // 2) % length - length // 2
        ring = self._points(self._lat[self._order[[rank]]], -offsets * self._lattice.step)
        targets = self._points(self._lat[self._order[rank:stop]], np.zeros(1))
        samples = np.empty((len(targets), kernel.components, kernel.components, length))
        sample(kernel.table, kernel.reach, targets, np.ascontiguousarray(ring.T), samples)
        waves = np.fft.rfft(samples)
        if self._slanted:
            waves = waves * np.array([[1, 1], [1, 0]])[..., None]
        if self._components > 1:
            phase = np.where(np.arange(self._components) == EAST, 1j, 1)
            waves *= (phase.conj()[:, None] * phase)[..., None]
        sizes = np.abs(waves.real)
        kept = sizes > _ROUNDING * sizes.max()
        counts = np.where(kept.any(axis=-1), kept.shape[-1] - kept[..., ::-1].argmax(axis=-1), 0)
        counts = np.minimum(-(-counts // 8) * 8, kept.shape[-1])  # whole vectors, with no tail
        return waves.real[np.arange(kept.shape[-1]) < counts[..., None]], counts

    def _points(self, lat: Floats, lon: Floats) -> Floats:
        lat, lon = np.broadcast_arrays(lat, lon)
        place = self._kernel.distortion.at if self._kernel.distortion else sphere.positions
        positions = place(lat, lon) / self._kernel.length_km
        if not self._kernel.slopes:
            return positions
        return np.hstack([positions, sphere.frames(lat, lon).reshape(-1, 6)])


def _reach_degrees(kernel: Kernel, lat: Floats) -> float:
    if kernel.distortion:  # two rows come nearest where they lie in one meridian's plane
        x, y, z = kernel.distortion.at(lat, 0 * lat).T
        rows = np.column_stack([np.hypot(x, y), z])
        near = cdist(rows, rows) <= kernel.reach * kernel.length_km
        return float(np.abs(lat[:, None] - lat)[near].max())
    half_chord = kernel.reach * kernel.length_km / (2 * sphere.EARTH_RADIUS_KM)
    return float(2 * np.degrees(np.arcsin(min(half_chord, 1.0))))


def _transform_length(kernel: Kernel, lat: Floats, lattice: Lattice) -> int:
    if lattice.period:
        return lattice.period
    if kernel.distortion:
        return next_fast_len(2 * lattice.length - 1, real=True)
    # Two points are nearest, for their difference in longitude, on the smallest circle.
    ring_km = sphere.positions(np.abs(lat).max(), np.arange(lattice.length) * lattice.step)
    near = np.linalg.norm(ring_km - ring_km[0], axis=1) <= kernel.reach * kernel.length_km
    return next_fast_len(lattice.length + int(np.flatnonzero(near)[-1]), real=True)


@borrowing
def _banded_product(
    coefficients: Floats,
    runs: Indices,
    low: Indices,
    high: Indices,
    order: Indices,
    mirrored: bool,
    spectra: Floats,
    occupied: np.ndarray,
    inputs: Indices,
    outputs: Indices,
    part: int,
    parts: int,
    sums: Floats,
    reached: np.ndarray,
) -> None:
    """Add one part's share of the product to `sums`, and mark the rows that it reaches.

    It walks the coefficients in their stored order, and uses each for all the pairs of rows that
    share it while it is in the cache.
    """
    rows, last = len(order), len(order) - 1
    for rank in range(part, (rows + 1) // 2 if mirrored else rows, parts):
        for other in range(rank, min(high[rank], rows - rank) if mirrored else high[rank]):
            for image in range(4 if mirrored and rank + other != last else 2):
                target, source = (other, rank) if image % 2 else (rank, other)
                if image % 2 and rank == other:
                    continue
                if image > 1:
                    target, source = last - target, last - source
                band, to, row = source - low[target], order[target], order[source]
                for b in range(len(inputs)):
                    if not occupied[row, b]:
                        continue
                    reached[to] = True
                    for a in range(len(outputs)):
                        start = np.uint64(runs[target, band, outputs[a], inputs[b], 0])
                        sign = float(runs[target, band, outputs[a], inputs[b], 2])
                        for m in range(runs[target, band, outputs[a], inputs[b], 1]):
                            coefficient = sign * coefficients[start + np.uint64(m)]
                            sums[to, a, 0, m] += coefficient * spectra[row, b, 0, m]
                            sums[to, a, 1, m] += coefficient * spectra[row, b, 1, m]
