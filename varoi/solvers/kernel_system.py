"""The system when B comes from kernels and H is sparse: every job has a fast way."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from varoi.arrays import Floats, Indices, selection, touched_columns
from varoi.covariance.operator import BackgroundCovariance
from varoi.covariance.sites import Sites, sites_of
from varoi.covariance.terms import Term
from varoi.runtime import progress
from varoi.solvers.inverse_cholesky import InverseCholesky
from varoi.solvers.neighbours import conditioning_blocks
from varoi.solvers.system import Apply, ModelSpace, System

# Rows in a block, and the neighbours that they share. Mixed reports need far more.
SCALAR_BLOCKS, MIXED_BLOCKS = (32, 96), (64, 256)


class KernelSystem(System):
    B: BackgroundCovariance

    def spread(self, weights: Floats) -> Floats:
        return self._spread(weights)

    def project(self, weights: Floats) -> Floats:
        return self._project(weights)

    def precondition(self, residual: Floats) -> Floats:
        return self._factor(residual)

    @cached_property
    def scale(self) -> Floats:
        return self._factor.scale

    def dense_spread(self) -> Floats:
        return self.B._dense(self.B._identity(), self.H)

    def dense_projection(self) -> Floats:
        return self.B._dense(self.H, self.H)

    @cached_property
    def model_space(self) -> ModelSpace:
        """Every gradient is zero off the nodes that H touches, so the iteration stays on them."""
        touched = selection(touched_columns(self.H), self.H.shape[1])
        spread = self.B._between(None, touched, uses=1)
        return ModelSpace(
            self.B._between(touched, touched, uses=300),
            sparse.csr_array(self.H @ touched.T),
            lambda control: (spread(control), touched.T @ control),
        )

    @cached_property
    def _spread(self) -> Apply:
        return self.B._between(None, self.H, uses=1)

    @cached_property
    def _project(self) -> Apply:
        progress.report("building B")
        return self.B._between(self.H, self.H)

    @cached_property
    def _factor(self) -> InverseCholesky:
        progress.report("preconditioning")
        terms = self.B._terms
        sites = merged = sites_of(terms, self.H, merged=True)
        if self.R.perfect.any() or any(map(_unresolved, terms)):
            sites = sites_of(terms, self.H)
        mixed = any(len(term.vertical) > 1 or term.kernel.slopes for term in terms)
        shape = MIXED_BLOCKS if mixed else SCALAR_BLOCKS
        blocks = conditioning_blocks(*search_points(terms, merged), *shape)
        return InverseCholesky(self.B._kernels, sites, self.R.matrix, blocks)


def _unresolved(term: Term) -> bool:
    """Is the kernel so short that it differs much at a report from its value through H?"""
    return term.kernel.length_km < 1.5 * term.kernel.grid.spacing_km


def search_points(terms: Sequence[Term], sites: Sites) -> tuple[Floats, Indices]:
    """Reports in a space where near means well correlated, and the family of each.

    The axes are position and depth, in lengths. Variables that B couples are one family.
    """
    family: dict[str, int] = {}
    for index, term in enumerate(terms):
        names = [part.field.name for part in term.parts]
        joined = {family[name] for name in names if name in family}
        family.update({name: index for name in family if family[name] in joined})
        family.update(dict.fromkeys(names, index))
    families = [family[term.parts[0].field.name] for term in terms]

    points, labels = np.zeros((sites.rows, 4)), np.full(sites.rows, len(terms))
    for index in reversed(range(len(terms))):
        term, starts = terms[index], sites.starts[index]
        kin = (t for t, other in zip(terms, families, strict=True) if other == families[index])
        stretch = term.kernel.length_km / min(t.kernel.length_km for t in kin)
        rows = np.flatnonzero(np.diff(starts))
        middle = (starts[rows] + starts[rows + 1]) // 2
        points[rows, :3] = stretch * sites.points[middle, :3]
        points[rows, 3] = term.depths[sites.layers[middle]]
        labels[rows] = families[index]
    varying = np.ptp(points, axis=0) > 0
    return np.ascontiguousarray(points[:, varying] if varying.any() else points[:, :1]), labels
