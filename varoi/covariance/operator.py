"""B as a linear operator on the state."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import LinearOperator

from varoi.arrays import Floats, Indices, Sparse, selection
from varoi.covariance.entries import Kernels, dense_block, stack_kernels, variances
from varoi.covariance.products.assembled import AssembledProduct
from varoi.covariance.products.choice import PRODUCTS, SumOfTerms, fourier_product, term_product
from varoi.covariance.sites import sites_of
from varoi.covariance.terms import Term
from varoi.errors import InputError, choices
from varoi.runtime.memory import require_memory
from varoi.runtime.threads import serial_blas

_TYPICAL_USES = 40  # products in a solve, over which a product's set-up is spread


class BackgroundCovariance(LinearOperator):
    """B: use it with `@`, or ask for `tocsr()`, `toarray()` or `diagonal()`."""

    def __init__(
        self,
        terms: Sequence[Term],
        size: int,
        product: str | None = None,
        shared: dict | None = None,
        wanted: Sparse | None = None,
    ) -> None:
        super().__init__(np.float64, (size, size))
        self.terms, self._product, self._wanted = list(terms), product, wanted
        self._fourier = {} if shared is None else shared  # by kernel; later slices reuse them
        for term in terms:
            if term.kernel not in self._fourier:
                self._fourier[term.kernel] = fourier_product(term)

    def __reduce__(self) -> tuple:
        """Without its products, which are rebuilt when needed."""
        return BackgroundCovariance, (self.terms, self.shape[0], self._product)

    def using(self, product: str) -> "BackgroundCovariance":
        """The same B, held to one product: "assembled", "fft", "tiled" or "tree"."""
        if product not in PRODUCTS:
            raise InputError(f"there is no product {product!r}; {choices(product, PRODUCTS)}")
        return BackgroundCovariance(self.terms, self.shape[0], product)

    def tocsr(self) -> Sparse:
        """B as a sparse matrix. Its size is estimated first, and refused if too big."""
        if not self.has_entries:
            raise InputError("Diffusion's B is dense; use it as an operator, or toarray()")
        products = [AssembledProduct(term, self.identity()) for term in self.terms]
        stored = sum(product.cost().bytes for product in products)
        require_memory(
            7 * stored,  # both triangles, and scipy's copies on the way
            f"B assembled, with about {stored / 6:.1e} entries,",
            "use B as an operator (B @ x), or take a shorter support or a coarser grid",
        )
        return sparse.csr_array(sum(product.tocsr() for product in products))

    def toarray(self) -> Floats:
        """B as a dense matrix, if it fits."""
        size = self.shape[0]
        require_memory(
            8.0 * size**2,
            f"B as a dense {size:,} × {size:,} matrix",
            "use B as an operator (B @ x)",
        )
        return self.block(self.identity(), self.identity())

    def diagonal(self) -> Floats:
        """The background error variances."""
        diagonal = np.zeros(self.shape[0])
        for term in self.terms:
            for part in term.parts:  # a node's components are uncorrelated
                size = term.kernel.table[min(part.component, 1), 0, 0]
                by_layer = np.tile(term.vertical.diagonal()[part.layers], term.time_count)
                part.field.of(diagonal)[:] += abs(size) * by_layer[:, None] * part.amplitude**2
        return diagonal

    def rescaled(self, ratios: Mapping[str, Floats]) -> "BackgroundCovariance":
        """With each variable's σ multiplied by its (layer, node) ratio."""
        terms = []
        for term in self.terms:
            parts = (replace(p, amplitude=p.amplitude * ratios[p.field.name]) for p in term.parts)
            terms.append(replace(term, parts=tuple(parts)))
        return BackgroundCovariance(terms, self.shape[0], self._product, self._fourier)

    def spreading_to(self, elements: Indices) -> "BackgroundCovariance":
        """The same B for one who looks at these `elements` only: B Hᵀ w is zero elsewhere."""
        size = self.shape[0]
        wanted = selection(elements, size)
        return BackgroundCovariance(self.terms, size, self._product, self._fourier, wanted)

    @property
    def has_entries(self) -> bool:
        """Can an entry be had from the kernels, without a product?"""
        return all(term.smoother is None for term in self.terms)

    def identity(self) -> Sparse:
        return selection(np.arange(self.shape[0]), self.shape[0])

    @cached_property
    def pseudo_inverse(self) -> Floats:
        size = self.shape[0]
        require_memory(
            40.0 * size**2, "J at an increment, which needs B⁻¹,", "pass control= instead"
        )
        B = self.toarray()
        scale = np.divide(1, np.sqrt(B.diagonal()), out=np.zeros(size), where=B.diagonal() > 0)
        return scale[:, None] * linalg.pinvh(scale[:, None] * B * scale) * scale

    @cached_property
    def kernels(self) -> Kernels:
        return stack_kernels(self.terms)

    def block(self, left: Sparse, right: Sparse) -> Floats:
        """left · B · rightᵀ."""
        if not self.has_entries:
            if left.shape[0] > right.shape[0]:
                return self.block(right, left).T
            apply, block = self.between(right, left), np.empty((left.shape[0], right.shape[0]))
            for row in range(len(block)):
                block[row] = apply(np.eye(1, len(block), row)[0])
            return block
        return dense_block(self.kernels, sites_of(self.terms, left), sites_of(self.terms, right))

    def variances(self, matrix: Sparse) -> Floats:
        """The diagonal of matrix · B · matrixᵀ; for Diffusion, as in open water."""
        pieces = [
            variances(self.kernels, sites_of(self.terms, matrix[start : start + 500_000]))
            for start in range(0, matrix.shape[0], 500_000)
        ]
        return np.concatenate([np.empty(0), *pieces])

    def between(
        self,
        left: Sparse | None,
        right: Sparse | None,
        uses: int = _TYPICAL_USES,
        tolerance: float = 0.0,
    ) -> Callable[[Floats], Floats]:
        """x → left · B · rightᵀ · x, where None is the identity.

        Each correlation is right to about `tolerance`, or to rounding.
        """
        if left is None and right is not None and (wanted := self._wanted) is not None:
            narrow = self.between(wanted, right, uses, tolerance)
            return lambda vector: wanted.T @ narrow(vector)
        return self.sum_between(left, right, uses, tolerance)

    def sum_between(
        self,
        left: Sparse | None,
        right: Sparse | None,
        uses: int = _TYPICAL_USES,
        tolerance: float = 0.0,
    ) -> SumOfTerms:
        size = self.shape[0]
        build = partial(term_product, uses=uses, forced=self._product, tolerance=tolerance)
        adders = [build(t, left, right, size, fourier=self._fourier[t.kernel]) for t in self.terms]
        return SumOfTerms(adders, size if left is None else left.shape[0])

    @cached_property
    def _whole(self) -> Callable[[Floats], Floats]:
        return self.between(None, None)

    def _matvec(self, vector: Floats) -> Floats:
        with serial_blas():
            return self._whole(np.ascontiguousarray(vector, dtype=np.float64).ravel())

    def _adjoint(self) -> "BackgroundCovariance":
        return self

    _transpose = _adjoint
