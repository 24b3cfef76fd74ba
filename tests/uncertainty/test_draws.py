import numpy as np
import pytest
import reference
from samples import cartesian, model, network
from scipy import sparse

import varoi
from varoi.solvers.square_root import sparse_root
from varoi.uncertainty import draws


@pytest.mark.parametrize(
    ("family", "formula", "length", "error", "room"),
    [
        (varoi.SOAR, reference.soar, 15, 0.003, 1e12),
        (varoi.Gaussian, reference.gaussian, 3, 0.001, 1e12),
        (varoi.Exponential, reference.exponential, 15, 0.0, 1e12),
        (varoi.SOAR, reference.soar, 1, 2.0, 0),
    ],
)
def test_a_large_B_keeps_the_fine_scales_among_good_reports(
    family, formula, length, error, room, monkeypatch
):
    monkeypatch.setattr(draws, "_DENSE_SIZE", 0)
    monkeypatch.setattr(draws, "available_bytes", lambda: room)
    field = cartesian(y=np.arange(20), x=np.arange(20))
    points = network(field, 150).assign(value=0.0)
    problem = varoi.Problem(field, points, model(length, 2, family), observation_error=error)
    B = 4 * formula(reference.distances(field), length)
    P_a = reference.analysis_covariance(B, problem.H.toarray(), problem.R.toarray())
    found = problem.draw(12, seed=0)["t"].values.reshape(12, -1)
    values, modes = np.linalg.eigh(P_a)
    whitened = found @ modes[:, -100:] / np.sqrt(values[-100:])
    assert whitened.std() == pytest.approx(1, abs=0.07)
    assert (found / np.sqrt(P_a.diagonal())).std() == pytest.approx(1, abs=0.1)


def test_the_root_of_a_nearly_singular_R_with_perfect_reports():
    random = np.random.default_rng(0)
    groups, sigma = random.integers(5, size=40), random.choice([0, 1e-3, 2.0], 40)
    R = np.outer(sigma, sigma) * (0.999 * (groups[:, None] == groups) + 0.001 * np.eye(40))
    root = np.stack(list(map(sparse_root(sparse.csr_array(R)), np.eye(40))), axis=1)
    np.testing.assert_allclose(root @ root.T, R, rtol=1e-9, atol=1e-18)
