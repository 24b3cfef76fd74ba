import numpy as np
import pandas as pd
import pytest
import reference
from hypothesis import given
from hypothesis import strategies as st
from samples import EXACT_METHODS, GRIDS, analyze, cartesian, globe, model, network, region, reports
from scipy import optimize, sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import varoi


@pytest.mark.parametrize("method", EXACT_METHODS)
@pytest.mark.parametrize("grid", ["poles", "gaussian", "regional", "uneven", "plane", "line"])
@pytest.mark.parametrize(
    ("family", "formula"),
    [(varoi.GaspariCohn, reference.gaspari_cohn), (varoi.Gaussian, reference.gaussian)],
)
def test_agrees_with_dense(method, grid, family, formula):
    field, length = GRIDS[grid]
    field = field + np.random.default_rng(1).normal(size=field.shape)
    points, periodic = network(field, 150), grid in ("poles", "gaussian")
    if grid == "poles":
        points.loc[:5, ["lat", "lon"]] = [[90, 0], [90, 77], [-90, 3], [88, 200], [3, 359], [0, -4]]
    points["error"] = np.linspace(0.3, 1.5, len(points))
    B = 4 * formula(reference.distances(field), length)
    axes = [field[dim] for dim in field.dims]
    H = reference.interpolation(axes, [points[dim] for dim in field.dims], periodic)
    R, d = np.diag(points["error"] ** 2), points["value"].to_numpy() - H @ field.values.ravel()

    result = analyze(field, points, model(length, 2.0, family), method=method)
    expected = reference.gain(B, H, R) @ d
    np.testing.assert_allclose(result.increment["t"].values.ravel(), expected, atol=1e-8, rtol=0)
    history, w = result.convergence, np.linalg.solve(H @ B @ H.T + R, d)
    assert history.converged and history.residuals[-1] <= 1e-12
    assert history.J[0] == pytest.approx(0.5 * d @ np.linalg.solve(R, d))
    assert history.J[-1] == pytest.approx(0.5 * d @ w, rel=1e-9)
    assert history.J_b[-1] == pytest.approx(0.5 * w @ H @ expected, rel=1e-8)
    assert len(history.J) == len(history.J_o) == history.iterations + 1


@pytest.mark.parametrize("method", EXACT_METHODS)
def test_three_points_and_two_observations(method):
    """Kalnay's example (§5.4.2), with the 2 × 2 system solved by Cramer's rule."""
    e, f, g, first, second = 0.0, 100.0, 200.0, 30.0, 160.0
    H = np.array([[0.7, 0.3, 0], [0, 0.4, 0.6]])
    near, far = np.exp(-0.5), np.exp(-2)
    spread = np.array([[1, near, far], [near, 1, near], [far, near, 1]]) @ H.T
    (b11, b12), (_, b22) = H @ spread
    s11, s22, d = b11 + 0.25, b22 + 1.0, np.array([1.0, -2.0])
    gain = spread @ np.array([[s22, -b12], [-b12, s11]]) / (s11 * s22 - b12**2)

    points = pd.DataFrame({"x": [first, second], "value": d, "error": [0.5, 1.0]})
    problem = varoi.Problem(cartesian(x=[e, f, g]), points, model(100))
    np.testing.assert_allclose(problem.H.toarray(), H, atol=1e-15)
    np.testing.assert_allclose(
        problem.solve(method, rtol=1e-12).analysis["t"], gain @ d, atol=1e-12
    )
    np.testing.assert_allclose(problem.gain("2a"), gain, atol=1e-12)
    np.testing.assert_allclose(problem.gain("2b"), gain, atol=1e-12)


def random_system(seed, size, count):
    random = np.random.default_rng(seed)
    root, mixing = random.normal(size=(size, max(1, size - 3))), random.normal(size=(count, count))
    R = mixing @ mixing.T / count + 0.5 * np.eye(count)
    return root @ root.T / size, random.normal(size=(count, size)), R, random.normal(size=count)


@given(
    st.integers(0, 10_000),
    st.integers(1, 25),
    st.integers(1, 25),
    st.sampled_from(["2a", "2b", "direct"]),
    st.sampled_from([np.asarray, sparse.csr_matrix, sparse.coo_array, aslinearoperator]),
)
def test_bare_algebra_with_a_singular_B(seed, size, count, method, form):
    B, H, R, d = random_system(seed, size, count)
    solution = varoi.solve(form(B), form(H), form(R), d, method=method, rtol=1e-12)
    np.testing.assert_allclose(solution.increment, reference.gain(B, H, R) @ d, atol=1e-8)


def test_model_space_minimises_over_its_own_krylov_space():
    B, H, R, d = random_system(0, 30, 20)
    B += 0.1 * np.eye(30)
    hessian = np.linalg.inv(B) + H.T @ np.linalg.solve(R, H)
    pull, start = H.T @ np.linalg.solve(R, d), 0.5 * d @ np.linalg.solve(R, d)
    J = varoi.solve(B, H, R, d, method="2b", rtol=1e-10).convergence.J
    basis = [B @ pull]
    for k in range(1, 5):
        V = np.linalg.qr(np.transpose(basis))[0]
        best = V @ np.linalg.solve(V.T @ hessian @ V, V.T @ pull)
        assert J[k] == pytest.approx(start - 0.5 * pull @ best, rel=1e-9)
        basis.append(B @ hessian @ basis[-1])
    assert (np.diff(J) <= 1e-12).all()


def test_one_precise_report_does_not_end_the_model_space_solve_early():
    points = network(region(), 60).assign(error=[1e-3] + [1.0] * 59)
    loose = analyze(region(), points, method="2b", rtol=1e-6).analysis["t"]
    np.testing.assert_allclose(
        loose, analyze(region(), points, method="direct").analysis["t"], atol=1e-5
    )


@pytest.mark.parametrize("method", ["2a", "direct"])
def test_perfect_reports_are_met(method):
    field = globe(5)
    result = analyze(
        field, network(field, 200), model(400, family=varoi.SOAR), 0, method=method, rtol=1e-10
    )
    assert result.observations["residual"].abs().max() < 1e-8


def test_model_space_says_why_it_cannot_take_perfect_reports():
    with pytest.raises(varoi.InputError, match=r"needs R⁻¹.*zero error.*observation-space"):
        analyze(region(), reports(45, 5), observation_error=0, method="2b")


def test_more_perfect_reports_than_nodes():
    field = cartesian(x=[0, 100])
    with pytest.raises(varoi.InputError, match="give them a small error"):
        analyze(field, network(field, 5), observation_error=0, method="direct")
    with pytest.raises(varoi.ConvergenceError, match="error"):
        analyze(field, network(field, 5), observation_error=0)


@pytest.mark.parametrize("method", ["2a", "2b"])
def test_stopping_short_raises(method):
    with pytest.raises(varoi.ConvergenceError, match="after 1 iterations") as caught:
        analyze(region(), network(region(), 300), method=method, max_iterations=1)
    assert not caught.value.convergence.converged


@pytest.mark.parametrize("method", ["2a", "2b"])
def test_broken_operators_raise(method):
    broken = LinearOperator((3, 3), lambda x: x * np.nan, dtype=float)
    for B in (broken, aslinearoperator(-3 * np.eye(3))):
        with pytest.raises(varoi.ConvergenceError, match=r"NaN|not positive"):
            varoi.solve(B, np.eye(3), 1.0, np.ones(3), method=method)


def test_a_tolerance_below_rounding_raises():
    with pytest.raises(varoi.ConvergenceError, match="rounding"):
        analyze(region(), network(region(), 300), rtol=1e-19)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"d": [1, np.nan]}, "d holds NaN"),
        ({"d": [1, 2, 3]}, "a row for each"),
        ({"B": np.eye(3)}, "B must be 2 × 2"),
        ({"B": [[1, 0.5], [0, 1]]}, "B is not symmetric"),
        ({"R": [1, -1]}, "negative variance in row 1"),
        ({"R": [[1, 2], [2, 1]]}, "R is not positive definite"),
        ({"method": "model_space"}, "did you mean 'model-space'"),
        ({"rtol": 0}, "rtol must be positive"),
    ],
)
def test_bad_algebra(change, message):
    with pytest.raises(varoi.InputError, match=message):
        varoi.solve(**({"B": np.eye(2), "H": np.eye(2), "R": 1.0, "d": [1, 2]} | change))


def test_the_preconditioner_bounds_the_iterations_on_a_clustered_network():
    field, random = globe(1), np.random.default_rng(0)
    centres = random.uniform([-50, 0], [50, 360], (8, 2))
    lat, lon = (centres[random.integers(8, size=12_000)] + random.normal(0, 4, (12_000, 2))).T
    problem = varoi.Problem(
        field, reports(lat, lon, random.normal(size=len(lat))), model(400), observation_error=0.5
    )
    plain = varoi.solve(problem.B, problem.H, problem.R, problem.d).convergence.iterations
    first, second = (problem.solve(method) for method in ("2a", "2b"))
    assert first.convergence.iterations <= min(30, plain / 4)
    assert (
        second.convergence.iterations <= plain / 3 and (np.diff(second.convergence.J) < 1e-6).all()
    )
    np.testing.assert_allclose(second.analysis["t"], first.analysis["t"], atol=1e-4)


def test_cost_and_gradient_serve_an_optimiser():
    field = cartesian(x=np.arange(0, 100, 10))
    points = network(field, 6)
    problem = varoi.Problem(field, points, model(15, family=varoi.SOAR), observation_error=0.5)
    B = reference.soar(reference.distances(field), 15)
    H, d = reference.interpolation([field.x], [points.x]), points["value"].to_numpy()
    x = np.linspace(-1, 1, 10)
    expected = 0.5 * x @ np.linalg.solve(B, x) + 2 * np.sum((H @ x - d) ** 2)
    assert problem.cost(x) == pytest.approx(expected)
    assert problem.cost(control=np.linalg.solve(B, x)) == pytest.approx(expected)
    numeric = optimize.approx_fprime(x, lambda v: problem.cost(control=v), 1e-7)
    np.testing.assert_allclose(problem.gradient(control=x), numeric, atol=1e-4)
    found = optimize.minimize(problem.cost, x, jac=problem.gradient, tol=1e-10).x
    np.testing.assert_allclose(found, reference.gain(B, H, 0.25 * np.eye(6)) @ d, atol=1e-7)


def test_new_values_reuse_the_set_up_unless_the_gaps_change():
    points = network(region(), 40)
    problem = varoi.Problem(region(), points, model(), observation_error=1)
    for values, shared in ((np.arange(40.0), True), (np.append(np.ones(39), np.nan), False)):
        again = problem.with_values(values)
        assert (again.H is problem.H) == shared
        fresh = analyze(region(), points.assign(value=values)).analysis["t"]
        np.testing.assert_allclose(again.solve(rtol=1e-12).analysis["t"], fresh, atol=1e-10)
    np.testing.assert_array_equal(problem.d, points["value"])


def test_many_right_hand_sides_equal_one_at_a_time():
    problem = varoi.Problem(region(), network(region(), 200), model(), observation_error=1)
    values = np.random.default_rng(0).normal(size=(5, 200))
    values[3, 7] = np.nan
    for row, result in zip(values, problem.solve_many(values, rtol=1e-10), strict=True):
        expected = problem.with_values(row).solve("direct").analysis["t"]
        np.testing.assert_allclose(result.analysis["t"], expected, atol=1e-8)
