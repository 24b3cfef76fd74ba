"""What every product of B and every H must do."""

import numpy as np
import pytest
import reference
from samples import GRIDS, latlon, model, network
from scipy import sparse

import varoi

PRODUCTS = [
    (grid, product)
    for grid in GRIDS
    for product in ("assembled", "fft", "tiled", "tree")
    if not (product == "fft" and "uneven" in grid)
]


def summed_problem(grid, family=varoi.GaspariCohn, formula=reference.gaspari_cohn):
    field, length = GRIDS[grid]
    sigma = np.random.default_rng(1).uniform(0.5, 2, field.shape)
    covariance = model(length, sigma, family) + 0.5 * model(2 * length, 3.0)
    r, s = reference.distances(field), sigma.ravel()
    expected = np.outer(s, s) * formula(r, length)
    expected += 4.5 * reference.gaussian(r, 2 * length)
    return varoi.Problem(field, network(field, 70), covariance, observation_error=1), expected


@pytest.mark.parametrize(("grid", "product"), PRODUCTS)
def test_product_is_the_dense_matrix(grid, product):
    long_tail = (varoi.Exponential, reference.exponential) if product == "tree" else ()
    problem, expected = summed_problem(grid, *long_tail)
    B, H = problem.B.using(product), problem.H
    reference.check_covariance(B, expected)
    w = np.random.default_rng(2).normal(size=H.shape[0])
    np.testing.assert_allclose(B.between(H, H)(w), H @ expected @ H.T @ w, atol=1e-11)
    np.testing.assert_allclose(B.between(None, H)(w), expected @ H.T @ w, atol=1e-11)


@pytest.mark.parametrize("grid", GRIDS)
def test_B_as_matrices(grid):
    problem, expected = summed_problem(grid)
    assert sparse.issparse(problem.B.tocsr())
    np.testing.assert_allclose(problem.B.tocsr().toarray(), expected, atol=1e-12)
    np.testing.assert_allclose(problem.B.toarray(), expected, atol=1e-12)
    np.testing.assert_allclose(problem.B.diagonal(), expected.diagonal(), atol=1e-12)


@pytest.mark.parametrize("family", [varoi.Gaussian, varoi.GaspariCohn, varoi.Exponential])
def test_products_agree_on_a_grid_of_many_tiles(family):
    field = latlon(np.linspace(90, -90, 61), np.arange(0, 360, 3))
    B = varoi.Problem(field, network(field, 1), model(250, family=family), observation_error=1).B
    x = np.random.default_rng(3).normal(size=field.size)
    lat, lon = (c.ravel() for c in np.meshgrid(field.lat, field.lon, indexing="ij"))
    r = reference.chord(lat[::97, None], lon[::97, None], lat, lon)
    formula = {"Gaussian": "gaussian", "GaspariCohn": "gaspari_cohn", "Exponential": "exponential"}
    expected = getattr(reference, formula[family.__name__])(r, 250) @ x
    for product in ("assembled", "fft", "tiled"):
        np.testing.assert_allclose((B.using(product) @ x)[::97], expected, atol=1e-11)


def test_compact_support_is_sparse():
    field, length = GRIDS["line"]
    covariance = model(length, family=varoi.GaspariCohn)
    B = varoi.Problem(field, network(field, 1), covariance, observation_error=1).B
    assert B.tocsr().nnz == (reference.distances(field) < 3.651 * length).sum()


def test_fft_on_an_uneven_grid_is_refused():
    with pytest.raises(varoi.InputError, match="evenly spaced"):
        summed_problem("uneven")[0].B.using("fft") @ np.ones(30)


@pytest.mark.parametrize("grid", GRIDS)
def test_H_has_its_adjoint_and_keeps_a_constant(grid):
    H = summed_problem(grid)[0].H
    random = np.random.default_rng(4)
    x, y = random.normal(size=H.shape[1]), random.normal(size=H.shape[0])
    assert y @ (H @ x) == pytest.approx((H.T @ y) @ x, rel=1e-12)
    np.testing.assert_allclose(H.sum(axis=1), 1, rtol=1e-14)
    assert np.diff(H.indptr).max() <= 4 and H.data.min() > 0


@pytest.mark.parametrize("grid", ["poles", "gaussian", "regional", "uneven", "plane", "line"])
def test_H_is_scipys_bilinear_interpolation(grid):
    field = GRIDS[grid][0]
    points = network(field, 70)
    expected = reference.interpolation(
        [field[d] for d in field.dims], [points[d] for d in field.dims]
    )
    np.testing.assert_allclose(summed_problem(grid)[0].H.toarray(), expected, atol=1e-13)
