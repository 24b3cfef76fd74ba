import numpy as np
import pandas as pd
import pytest
import reference
from samples import EXACT_METHODS, analyze, cartesian, flat, globe, model, network
from scipy import ndimage, sparse

import varoi
from varoi.covariance.selected_inverse import inverse_diagonal


def coast(side):
    field = cartesian(y=np.arange(side), x=np.arange(side))
    height = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=field.shape), side / 20)
    return field.where(height < np.percentile(height, 75))


def dense_B(field, sigma, length):
    """From the five-point Laplacian, with half cells along the domain's edges."""
    side = len(field)
    widths, step = np.r_[0.5, np.ones(side - 2), 0.5], np.diff(np.eye(side), axis=0)
    sea, K = field.notnull().values.ravel(), 0
    for D, w in (
        (np.kron(np.eye(side), step), np.repeat(widths, side - 1)),
        (np.kron(step, np.eye(side)), np.tile(widths, side - 1)),
    ):
        K = K + (D.T * (w * (abs(D) @ sea == 2))) @ D
    M = np.diag(np.outer(widths, widths).ravel())
    inverse = np.linalg.inv(M + length**2 * K)
    C = inverse @ M @ inverse
    scale = sea * sigma / np.sqrt(C.diagonal())
    return scale[:, None] * C * scale


@pytest.mark.parametrize("method", EXACT_METHODS)
def test_every_method_agrees_with_dense_beside_coasts(method):
    field = coast(48)
    problem = varoi.Problem(field, network(field, 80), varoi.Diffusion(2, 4), observation_error=0.5)
    B, H, R = dense_B(field, 2, 4), problem.H.toarray(), problem.R.toarray()
    result = problem.solve(method, rtol=1e-11, error=True)
    np.testing.assert_allclose(
        np.nan_to_num(flat(result.increment, "t")), reference.gain(B, H, R) @ problem.d, atol=2e-8
    )
    variance = reference.analysis_covariance(B, H, R).diagonal()
    np.testing.assert_allclose(np.nan_to_num(flat(result.error, "t")) ** 2, variance, atol=1e-7)
    assert result.convergence.J[-1] == pytest.approx(
        problem.d @ np.linalg.solve(H @ B @ H.T + R, problem.d) / 2
    )


def test_the_contract_and_sigma_at_every_sea_cell():
    field = coast(20)
    B = varoi.Problem(field, network(field, 9), varoi.Diffusion(2, 3), observation_error=1).B
    reference.check_covariance(B, dense_B(field, 2, 3), 1e-8)


def test_open_water_has_whittles_correlation():
    field = cartesian(y=np.arange(161), x=np.arange(161))
    t = analyze(
        field, pd.DataFrame({"x": [80], "y": [80], "t": [2]}), varoi.Diffusion(1, 10)
    ).analysis["t"]
    np.testing.assert_allclose(t[80, 80:120], reference.whittle(np.arange(40), 10), atol=0.01)


def test_nothing_crosses_a_wall():
    field = cartesian(y=np.arange(30), x=np.arange(31))
    field[:, 15] = np.nan
    for method in EXACT_METHODS:
        t = analyze(
            field,
            pd.DataFrame({"x": [14], "y": [9], "t": [1]}),
            varoi.Diffusion(1, 8),
            method=method,
        ).analysis["t"]
        assert t[9, 14] == pytest.approx(0.5) and abs(t[:, 16:]).max() < 1e-12


def test_the_globe_closes_at_seam_and_poles_and_sums_work():
    field, report = globe(5), pd.DataFrame({"lat": [80], "lon": [0], "t": [1]})
    for covariance in (varoi.Diffusion(1, 1500), 0.5 * varoi.Diffusion(1, 1500) + 0.5 * model(900)):
        result = analyze(field, report, covariance, method="2b", error=True, rtol=1e-9)
        t = result.analysis["t"]
        np.testing.assert_allclose(t.sel(lon=10), t.sel(lon=350), atol=1e-7)
        assert np.ptp(t.sel(lat=90).values) < 1e-12 and t.sel(lat=80, lon=180) > 0.1
        np.testing.assert_allclose(result.error["t"] ** 2, 1 - 2 * t**2, atol=1e-6)


def test_multigrid_bounds_the_iterations():
    field = coast(256)
    result = analyze(
        field, network(field, 1000), varoi.Diffusion(1, 12), 0.5, method="2b", rtol=1e-6
    )
    assert result.convergence.iterations <= 15


def test_the_selected_inverse_on_a_graph_in_pieces():
    points = np.random.default_rng(0).uniform(size=(900, 2))
    links = sparse.csr_array(np.linalg.norm(points[:, None] - points, axis=2) < 0.035) * 1.0
    matrix = sparse.diags_array(links.sum(axis=1) + 0.1) - links
    np.testing.assert_allclose(
        inverse_diagonal(matrix, points), np.linalg.inv(matrix.toarray()).diagonal()
    )
