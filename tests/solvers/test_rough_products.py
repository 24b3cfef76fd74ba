"""A rough product may speed the iteration up, but never changes where it ends."""

import numpy as np
import pytest
from scipy import sparse

from varoi.solvers.methods import solve_system
from varoi.solvers.noise import Noise
from varoi.solvers.system import System


@pytest.mark.parametrize("roughness", [1e-6, 1e-4, 1e-2, 1])
def test_the_answer_is_that_of_the_exact_product(roughness):
    random, exact_products = np.random.default_rng(0), []
    x, d, error = (
        random.uniform(0, 20, 200),
        random.normal(size=200),
        random.normal(size=(200, 200)),
    )
    B = np.exp(-np.abs(x[:, None] - x))

    class Rough(System):
        def rough_projection(self, weights):
            return (B + roughness * (error + error.T)) @ weights

        def project(self, weights):
            exact_products.append(weights)
            return B @ weights

    system = Rough(B, np.eye(200), Noise(sparse.eye_array(200, format="csr") / 4))
    found = solve_system(system, d, "2a", 1e-11, None)
    expected = B @ np.linalg.solve(B + np.eye(200) / 4, d)
    np.testing.assert_allclose(found.increment, expected, rtol=0, atol=1e-9)
    assert len(exact_products) <= (4 if roughness < 1e-5 else 100)
