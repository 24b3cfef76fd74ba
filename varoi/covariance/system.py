"""The system when B comes from kernels and H is sparse: every job has a fast way."""

from functools import cached_property, partial
from itertools import pairwise

import numpy as np
from scipy import sparse

from varoi.arrays import Floats, Indices, Sparse, selection, touched_columns
from varoi.covariance.entries import fill_triangles
from varoi.covariance.families import Families
from varoi.covariance.operator import BackgroundCovariance
from varoi.covariance.products.choice import SumOfTerms
from varoi.covariance.products.tree import has_a_tail
from varoi.covariance.sites import Sites, sites_of
from varoi.runtime import progress, remote
from varoi.runtime.memory import available_bytes
from varoi.solvers.block_factors import Covariances
from varoi.solvers.inverse_cholesky import InverseCholesky
from varoi.solvers.low_rank import low_rank_correction
from varoi.solvers.multigrid import Multigrid, SparseForm
from varoi.solvers.neighbours import Blocks, conditioning_blocks
from varoi.solvers.noise import Noise
from varoi.solvers.system import ROUGH_FALL, Apply, ModelSpace, System

# Rows in a block, and the neighbours that they share. Mixed reports need far more.
SCALAR_BLOCKS, MIXED_BLOCKS = (32, 96), (64, 256)
# Over many times these halve the iterations, which repays them if a product takes so many seconds
# for each report.
_WIDE_BLOCKS, _DEAR_PRODUCT = (256, 768), 5e-6
_MARGIN = 0.01  # of rtol, for each correlation in a product that is not exact
_LOW_RANK_REPORTS = 5000  # with fewer, B alone is quick enough


class _Products:
    """Each is built on first use."""

    def __init__(self, B: BackgroundCovariance, H: Sparse, tolerance: float) -> None:
        self.B, self.H, self.tolerance = B, H, tolerance

    @cached_property
    def spread(self) -> Apply:
        return self.B.between(None, self.H, uses=1, tolerance=self.tolerance)

    @cached_property
    def project(self) -> SumOfTerms:
        progress.report("building B")
        return self.B.sum_between(self.H, self.H, tolerance=self.tolerance)


class _Signal:
    """What is built from B and H alone, each on first use."""

    def __init__(self, B: BackgroundCovariance, H: Sparse) -> None:
        self.B, self.H = B, H
        self.products: _Products | None = None

    @cached_property
    def merged(self) -> Sites:
        return sites_of(self.B.terms, self.H, merged=True)

    @cached_property
    def families(self) -> Families:
        families = Families(self.B.terms)
        families.join(self.merged)
        return families

    @cached_property
    def places(self) -> tuple[Floats, Indices]:
        return self.families.place(self.merged)

    @cached_property
    def blocks(self) -> Blocks:
        timed = self.B.terms[0].temporal is not None
        points, labels = self.families.place(self.merged, by_spacing=True) if timed else self.places
        if timed and self._has_dear_products():
            return conditioning_blocks(points, labels, *_WIDE_BLOCKS)
        mixed = timed or any(self.families.is_mixed(family) for family in np.unique(labels))
        return conditioning_blocks(points, labels, *(MIXED_BLOCKS if mixed else SCALAR_BLOCKS))

    def _has_dear_products(self) -> bool:
        count = self.H.shape[0]
        if self.products is None or 4 * sum(_WIDE_BLOCKS) * count > available_bytes() / 4:
            return False
        return self.products.project.seconds_in_trees > _DEAR_PRODUCT * count


class KernelSystem(System):
    B: BackgroundCovariance
    H: Sparse

    def __init__(
        self, B: BackgroundCovariance, H: Sparse, R: Noise, signal: _Signal | None = None
    ) -> None:
        super().__init__(B, H, R)
        self._signal = signal or _Signal(B, H)

    def prepare(self, rtol: float) -> None:
        """Precise reports have large weights, which magnify any error in the products."""
        tolerance = _MARGIN * rtol * self._least_noise
        if self._signal.products is None or tolerance < self._signal.products.tolerance / 3:
            self._signal.products = _Products(self.B, self.H, tolerance)

    @cached_property
    def _least_noise(self) -> float:
        """The least 2σ_o/σ_b in a sample of the reports, and at most one."""
        if not any(map(has_a_tail, (term.kernel for term in self.B.terms))):
            return 0.0
        noise = self.R.matrix.diagonal()
        rows = np.append(np.arange(0, len(noise), 1 + len(noise) // 200), noise.argmin())
        ratios = (
            4 * noise[rows] / np.maximum(self.B.variances(self.H[rows]), 4 * noise[rows] + 1e-300)
        )
        return float(np.sqrt(ratios.min()))

    @property
    def _products(self) -> _Products:
        self._signal.products = self._signal.products or _Products(self.B, self.H, 0.0)
        return self._signal.products

    def spread(self, weights: Floats) -> Floats:
        if not (workers := remote.worker_count()) or not self.B.has_entries:
            return self._spread(weights)
        edges = np.linspace(0, self.B.shape[0], workers + 1).astype(int)
        work = partial(_spread_part, self.B, self.H, self._products.tolerance, weights)
        parts = dict(remote.each(work, pairwise(edges)))
        return np.concatenate([parts[k] for k in range(workers)])

    def __reduce__(self) -> tuple:
        """For a worker: the matrices without what has been built from them."""
        return KernelSystem, (self.B, self.H, Noise(self.R.matrix))

    def project(self, weights: Floats) -> Floats:
        return self._products.project(weights)

    @cached_property
    def rough_projection(self) -> Apply | None:
        return self._products.project.loosened(_MARGIN * ROUGH_FALL * self._least_noise**2)

    def precondition(self, residual: Floats) -> Floats:
        return self._factor(residual)

    @cached_property
    def scale(self) -> Floats:
        return self._factor.scale

    def with_noise(self, R: Noise) -> "KernelSystem":
        """The same B and H with another R, sharing all that does not depend on it."""
        return KernelSystem(self.B, self.H, R, self._signal)

    @property
    def families(self) -> Families:
        return self._signal.families

    @property
    def places(self) -> tuple[Floats, Indices]:
        return self._signal.places

    @cached_property
    def multigrid(self) -> Multigrid | None:
        """If B⁻¹ and R⁻¹ are both sparse."""
        terms, size = self.B.terms, self.B.shape[0]
        names = [term.parts[0].field.name for term in terms]
        smoothers = [term.smoother for term in terms if term.smoother]
        if not len(smoothers) == len(set(names)) == len(terms):
            return None
        if not self.R.is_diagonal or self.R.perfect.any():
            return None
        if any(term.time_factors[1] is not None for term in terms):
            return None
        lifts, indices, layers = [], [], 0
        for term, smoother in zip(terms, smoothers, strict=True):
            (part,) = term.parts
            span, shape = part.field.span, (part.field.layer_count, term.kernel.grid.size)
            sigma = np.sqrt(term.vertical[0, 0]) * np.broadcast_to(part.amplitude, shape).ravel()
            onto = selection(np.arange(span.start, span.stop), size).T @ sparse.diags_array(sigma)
            lifts.append(onto @ smoother.spread @ sparse.diags_array(smoother.scale))
            indices.append(smoother.indices + np.array([layers, 0, 0]))
            layers += shape[0]
        form = SparseForm(
            sparse.block_diag([smoother.precision for smoother in smoothers], "csr"),
            sparse.hstack(lifts, "csr"),
            np.vstack(indices),
            sparse.block_diag([smoother.links for smoother in smoothers], "csr"),
        )
        return Multigrid(form, self.H, self.R.matrix.diagonal())

    def dense_spread(self) -> Floats:
        return self.B.block(self.B.identity(), self.H)

    def dense_projection(self) -> Floats:
        return self.B.block(self.H, self.H)

    @cached_property
    def model_space(self) -> ModelSpace:
        """Every gradient is zero off the nodes that H touches, so the iteration stays on them."""
        touched = selection(touched_columns(self.H), self.H.shape[1])
        spread = self.B.between(None, touched, uses=1)
        H, correction = sparse.csr_array(self.H @ touched.T), None
        if self.R.is_diagonal and H.shape[0] >= _LOW_RANK_REPORTS and self.B.has_entries:
            correction = self._low_rank(touched, H)
        return ModelSpace(
            self.B.between(touched, touched, uses=300),
            H,
            lambda control: (spread(control), touched.T @ control),
            correction,
        )

    def _low_rank(self, touched: Sparse, H: Sparse) -> Apply | None:
        progress.report("preconditioning")
        B, kernels = self.B, [term.kernel for term in self.B.terms]
        if any(kernel.distortion for kernel in kernels):
            return None  # its reach along an axis is not known, so the band is not either
        layers, nodes = np.divmod(touched.indices, kernels[0].grid.size)
        return low_rank_correction(
            lambda rows, columns: B.block(touched[rows], touched[columns]),
            (abs(H).T @ self.R.solve(abs(H).sum(axis=1))) * (touched @ B.diagonal()),
            self.families.place(sites_of(B.terms, touched, merged=True))[0][:, :3],
            layers,
            kernels[0].grid.positions[nodes],
            max(kernel.reach * kernel.length_km for kernel in kernels),
        )

    def _spread(self, weights: Floats) -> Floats:
        return self._products.spread(weights)

    def sites(self, coarsest: float) -> Sites:
        """The reports' sites: merged, unless a correlation falls by `coarsest` across a cell."""
        kernels = (term.kernel for term in self.B.terms)
        falls = max(1 - kernel.correlation(kernel.grid.spacing_km) for kernel in kernels)
        if self.R.perfect.any() or falls > coarsest:
            return sites_of(self.B.terms, self.H)
        return self._signal.merged

    def covariances(self, coarsest: float) -> Covariances:
        return partial(fill_triangles, self.B.kernels, self.sites(coarsest))

    @cached_property
    def _factor(self) -> InverseCholesky:
        progress.report("preconditioning")
        return InverseCholesky(self.covariances(coarsest=0.2), self.R.matrix, self._signal.blocks)


def _spread_part(
    B: BackgroundCovariance, H: Sparse, tolerance: float, weights: Floats, span: tuple[int, int]
) -> Floats:
    rows = selection(np.arange(*span), H.shape[1])
    return B.between(rows, H, uses=1, tolerance=tolerance)(weights)
