"""Errors of the analysis, drawn by analysing drawn errors of the background and the reports."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from varoi.arrays import Floats, Sparse, selection
from varoi.covariance.system import MIXED_BLOCKS, SCALAR_BLOCKS, KernelSystem
from varoi.equations import Equations
from varoi.runtime.memory import available_bytes
from varoi.runtime.threads import serial_blas
from varoi.solvers.inverse_cholesky import InverseCholesky
from varoi.solvers.methods import solve_system
from varoi.solvers.neighbours import conditioning_blocks
from varoi.solvers.noise import Noise
from varoi.solvers.square_root import Root, dense_root, polynomial_root, sparse_root
from varoi.uncertainty.accuracy import exact_variances

_DENSE_SIZE = 2000
_LEAST_SHARE = 1e-7  # below it, the rounding in B's products would be magnified
_FACTOR_BYTES = 4000  # for each value, with room to spare


def analysis_errors(equations: Equations, random: np.random.Generator) -> Iterator[Floats]:
    """Endless draws from N(0, P_a)."""
    system = equations.at_the_minimum
    deviations = np.sqrt(system.B.diagonal())
    live = np.flatnonzero(deviations)
    unit = sparse.diags_array(1 / deviations[live]) @ selection(live, len(deviations))
    of_C, of_R = _correlation_root(system, sparse.csr_array(unit)), sparse_root(system.R.matrix)
    while True:
        wrong = np.zeros(len(deviations))
        with serial_blas():
            wrong[live] = deviations[live] * of_C(random.normal(size=len(live)))
        seen = system.H @ wrong + of_R(random.normal(size=len(equations.used)))
        found = equations.detrended(
            lambda d: solve_system(system, d, "2a", 1e-6, None), "2a", 1e-8, seen
        )
        yield wrong - found.increment


def _correlation_root(system: KernelSystem, unit: Sparse) -> Root:
    """Of C = unit B unitᵀ. It keeps B's finest modes, as only those are left among good reports."""
    B, size = system.B, unit.shape[0]
    if size <= _DENSE_SIZE:
        return dense_root(B.block(unit, unit))

    def C(vector: Floats) -> Floats:
        return unit @ (B @ (unit.T @ vector))

    share = _least_share(system, unit, C)
    if _FACTOR_BYTES * size > available_bytes():  # as right, but it takes far more products
        return polynomial_root(C, lambda x: x / share, lambda x: x / share**0.5, size)
    nugget = sparse.diags_array(np.full(size, share), format="csr")
    everywhere = KernelSystem(B, unit, Noise(nugget))
    points, families = everywhere.places
    mixed = any(map(everywhere.families.is_mixed, np.unique(families)))
    blocks = conditioning_blocks(points, families, *(MIXED_BLOCKS if mixed else SCALAR_BLOCKS))
    inverse = InverseCholesky(everywhere.covariances(coarsest=0.0), nugget, blocks)
    return polynomial_root(C, inverse, inverse.root, size)


def _least_share(system: KernelSystem, unit: Sparse, C: Root) -> float:
    """About the least σ_a²/σ_b²: under the best report, or amid the best crowd of them."""
    if system.H.shape[0] == 0:
        return 1.0
    seen = (system.H @ unit.power(-1).T).power(2)
    noise = np.maximum(system.R.matrix.diagonal(), _LEAST_SHARE * seen.sum(axis=1) + 1e-300)
    precisions = seen.T @ (1 / noise)
    best = np.unique([precisions.argmax(), C(precisions).argmax()])
    return max(float(np.nan_to_num(exact_variances(system, unit[best])[1]).min()), _LEAST_SHARE)
