"""Conditioned on every earlier report, the preconditioner is the inverse itself."""

import numpy as np
import pytest
from scipy import sparse

from varoi.solvers import inverse_cholesky
from varoi.solvers.neighbours import conditioning_blocks


@pytest.mark.parametrize("few", [0, 10_000])
@pytest.mark.parametrize("shared", [0, 0.1])
def test_it_inverts_a_small_system(monkeypatch, few, shared):
    monkeypatch.setattr(inverse_cholesky, "_FEW_MEMBERS", few)
    random = np.random.default_rng(0)
    x, sigma, d = random.uniform(0.5, 5, (3, 50))
    signal = np.outer(sigma, sigma) * np.exp(-np.abs(x[:, None] - x))
    R = np.diag(random.uniform(0.2, 1, 50)) + shared

    def covariances(members, sizes, out):
        for rows, size, block in zip(members, sizes, out, strict=False):
            block[:size, :size] = np.tril(signal[np.ix_(rows[:size], rows[:size])])

    blocks = conditioning_blocks(x[:, None], np.zeros(50, int), 8, 80)
    found = inverse_cholesky.InverseCholesky(covariances, sparse.csr_array(R), blocks)
    np.testing.assert_allclose(found(d), np.linalg.solve(signal + R, d), atol=1e-4)
    np.testing.assert_allclose(found.scale, (signal + R).diagonal() ** -0.5)
