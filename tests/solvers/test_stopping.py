"""A solve that says it converged is right, however B and R are scaled."""

import numpy as np
import pandas as pd
import pytest
import reference
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from samples import GRIDS, analyze, cartesian, model, network
from scipy.sparse.linalg import aslinearoperator

import varoi
from varoi.solvers import methods

LINE = cartesian(x=np.arange(60.0))
C = reference.soar(reference.distances(LINE), 4)
PLANE = cartesian(y=40 * np.arange(13), x=40 * np.arange(13))


def plane_H(points):
    return reference.interpolation([PLANE.y, PLANE.x], [points.y, points.x])


@settings(max_examples=40)
@given(
    st.sampled_from(["2a", "2b", "direct"]),
    st.sampled_from([np.asarray, aslinearoperator]),
    st.sampled_from([1e-8, 1e-3, 1, 1e6]),
    st.sampled_from([0, 1e-16, 1e-10, 1e-4, 0.25]),
    st.sampled_from([1, 1e6]),
)
def test_each_of_two_variables_is_solved_whatever_the_other(method, form, size, least, surprise):
    """The first has one precise report, and innovations `surprise` times what B expects."""
    least = least or (1e-16 if method == "2b" else 0)
    variances, sizes = np.r_[least, np.full(59, 0.25)], np.repeat([size, 1 / size], 30)
    d = np.random.default_rng(0).normal(size=60)
    B, H, R = np.kron(np.eye(2), C), np.eye(120)[::2], np.diag(variances * sizes**2)
    units, surprises = sizes.repeat(2), np.repeat([surprise, 1], 30)
    given = form(B * units**2), form(H), form(R) if least else R, d * sizes * surprises
    found = varoi.solve(*given, method=method).increment / units / surprises.repeat(2)
    np.testing.assert_allclose(found, reference.gain(B, H, np.diag(variances)) @ d, atol=5e-5)


@given(
    st.sampled_from(["poles", "gaussian", "regional", "uneven", "plane", "line"]),
    st.sampled_from(
        [
            (varoi.GaspariCohn, reference.gaspari_cohn),
            (varoi.Gaussian, reference.gaussian),
            (varoi.SOAR, reference.soar),
        ]
    ),
    st.sampled_from([0.5, 0.1, 0.02]),
    st.sampled_from(["2a", "2b"]),
)
def test_the_increment_is_right_to_ten_times_rtol(grid, family, error, method):
    field, length = GRIDS[grid]
    points, axes = network(field, 150), [field[dim] for dim in field.dims]
    H = reference.interpolation(axes, [points[a.name] for a in axes], grid in ("poles", "gaussian"))
    B = family[1](reference.distances(field), length)
    expected = reference.gain(B, H, error**2 * np.eye(150)) @ points["value"]
    problem = varoi.Problem(field, points, model(length, 1, family[0]), observation_error=error)
    for rtol in (1e-6, 1e-9):
        found = problem.solve(method, rtol=rtol).increment["t"].values.ravel()
        np.testing.assert_allclose(found, expected, atol=10 * rtol, rtol=0)


def test_a_lopsided_small_variable_is_seen_beside_a_large_one():
    B = np.diag([1e8, 1e-8, 1e-8])
    B[1, 2] = 5e-9
    with pytest.raises(varoi.InputError, match="B is not symmetric"):
        varoi.solve(B, np.eye(3), 1, np.ones(3))


@pytest.mark.parametrize("error", [1e-3, 1e-5, 1e-8])
@pytest.mark.parametrize("covariance", [varoi.Diffusion(1, 100), model(100)])
def test_model_space_with_a_few_precise_reports(covariance, error):
    points = network(PLANE, 60).assign(error=np.where(np.arange(60) < 3, error, 0.5))
    problem = varoi.Problem(PLANE, points, covariance)
    gain = reference.gain(problem.B.toarray(), plane_H(points), np.diag(points["error"] ** 2))
    found = problem.solve("2b").increment["t"].values.ravel()
    np.testing.assert_allclose(found, gain @ points["value"], atol=1e-5)


def test_multigrid_does_not_take_a_cycle_that_stalls_for_convergence():
    field = cartesian(y=10 * np.arange(42), x=10 * np.arange(42))
    problem = varoi.Problem(
        field, network(field, 40), varoi.Diffusion(1, 20), observation_error=2e-3
    )
    H, result = problem.H.toarray(), problem.solve("2b", max_iterations=1000)
    K = problem.B @ H.T
    expected = K @ np.linalg.solve(H @ K + 4e-6 * np.eye(40), problem.d)
    np.testing.assert_allclose(result.increment["t"].values.ravel(), expected, atol=5e-5)


def test_rounding_in_the_gradient_does_not_fail_a_tight_model_space_solve():
    points = network(PLANE, 150)
    result = analyze(PLANE, points, model(60), 0.02, method="2b", rtol=1e-11, max_iterations=2000)
    B = reference.gaussian(reference.distances(PLANE), 60)
    expected = reference.gain(B, plane_H(points), 4e-4 * np.eye(150)) @ points["value"]
    np.testing.assert_allclose(result.increment["t"].values.ravel(), expected, atol=1e-8)


def test_a_hard_problem_is_factored_or_the_error_says_so(monkeypatch):
    points = network(PLANE, 250).assign(value=lambda t: np.sin(t.x / 200) * np.cos(t.y / 170))
    B = reference.gaussian(reference.distances(PLANE), 100)
    expected = reference.gain(B, plane_H(points), 1e-8 * np.eye(250)) @ points["value"]
    problem = varoi.Problem(PLANE, points, model(100), observation_error=1e-4)
    with pytest.raises(varoi.ConvergenceError, match="'direct' needs no iteration"):
        problem.solve(max_iterations=50)
    result = problem.solve()
    assert result.convergence.method == "direct"
    np.testing.assert_allclose(result.increment["t"].values.ravel(), expected, atol=1e-6)

    monkeypatch.setattr(methods, "_FACTORED_REPORTS", 10)  # too many to factor
    few = points.assign(error=np.where(np.arange(250) < 3, 1e-8, 0.5))
    result = analyze(PLANE, few, varoi.Diffusion(1, 100), method="2b", rtol=1e-6)
    assert result.convergence.method == "observation-space"


def test_the_cost_is_that_of_the_minimum_with_a_nearly_perfect_report():
    points = network(PLANE, 150).assign(error=np.r_[1e-10, np.full(149, 0.5)])
    H, d = plane_H(points), points["value"].to_numpy()
    S = H @ reference.gaussian(reference.distances(PLANE), 60) @ H.T + np.diag(points["error"] ** 2)
    cost = analyze(PLANE, points, model(60), rtol=1e-6).convergence.J[-1]
    assert cost == pytest.approx(d @ np.linalg.solve(S, d) / 2)


@pytest.mark.parametrize("method", ["2a", "2b"])
def test_a_trend_far_larger_than_the_errors_costs_no_accuracy(method):
    points, options = network(PLANE, 150), {"trend": "linear", "method": method, "rtol": 1e-6}
    tilted = points.assign(value=points["value"] + 1e4 * (1 + points.x / 100 - points.y / 70))
    plain, steep = (
        analyze(PLANE, table, model(60), 0.5, **options).analysis["t"] for table in (points, tilted)
    )
    xr.testing.assert_allclose(steep - 1e4 * (1 + PLANE.x / 100 - PLANE.y / 70), plain, atol=1e-4)


class Cubic(varoi.Operator):
    variables, units = {"t": "K"}, "K"

    def __call__(self, fields, reports):
        return fields["t"] + 0.1 * fields["t"] ** 3

    def derivatives(self, fields, reports):
        return {"t": 1 + 0.3 * fields["t"] ** 2}


@pytest.mark.parametrize(("error", "quarrel"), [(1e-7, 0), (1e-4, 1)])
def test_outer_loops_with_precise_reports(error, quarrel):
    """Two reports of the first node differ by `quarrel`, which adds a constant to J."""
    y, errors = 2 * np.random.default_rng(0).normal(size=30), np.r_[error, np.full(29, 0.5)]
    H, x = np.eye(60)[::2], np.zeros(60)
    for _ in range(200):  # damped Gauss-Newton
        tangent = (1 + 0.3 * x**2) * H
        d = y - H @ (x + 0.1 * x**3) + tangent @ x
        x += 0.5 * (reference.gain(C, tangent, np.diag(errors**2)) @ d - x)
    points = pd.DataFrame({"x": 2.0 * np.arange(30), "s": y, "error": errors})
    if quarrel:
        twins = points.iloc[[0, 0]].assign(s=y[0] + np.array([-0.5, 0.5]), error=error * 2**0.5)
        points = pd.concat([twins, points[1:]], ignore_index=True)
    field, covariance = LINE.assign_attrs(units="K"), model(4, family=varoi.SOAR)
    result = analyze(field, points, covariance, operators={"s": Cubic()}, rtol=1e-6)
    np.testing.assert_allclose(result.analysis["t"], x, atol=2e-3)


def test_a_perfect_report_of_a_nonlinear_operator_is_sent_to_no_other_method():
    points = pd.DataFrame({"x": [2.0], "s": 1.0, "error": 0.0})
    with pytest.raises(varoi.InputError, match="zero error; give them an error"):
        analyze(LINE.assign_attrs(units="K"), points, model(4), operators={"s": Cubic()})
