import numpy as np
import pytest
import reference
from samples import (
    EXACT_METHODS,
    GRIDS,
    LAMBERT,
    analyze,
    atmosphere,
    flat,
    latlon,
    model,
    network,
    projected,
    region,
    reports,
)

import varoi
from varoi.uncertainty import analysis_error


def dense_case(grid="regional", count=60):
    field, length = GRIDS[grid]
    sigma = np.random.default_rng(0).uniform(1, 2, field.shape)
    points = network(field, count)
    B = np.outer(sigma, sigma) * reference.gaspari_cohn(reference.distances(field), length)
    H = reference.interpolation([field[d] for d in field.dims], [points[d] for d in field.dims])
    problem = varoi.Problem(
        field, points, model(length, sigma, varoi.GaspariCohn), observation_error=0.5
    )
    return problem, B, H, 0.25 * np.eye(count)


@pytest.mark.parametrize("method", [*EXACT_METHODS, "local"])
def test_one_report(method):
    error = analyze(region(), reports(45, 5), model(30, 2.0), 2.0, error=True, method=method).error[
        "t"
    ]
    assert error.sel(lat=45, lon=5) == pytest.approx(2**0.5) and error[0, 0] == pytest.approx(2)


@pytest.mark.parametrize("grid", ["poles", "regional", "uneven", "plane", "line"])
def test_small_problems_are_exact(grid):
    problem, *matrices = dense_case(grid)
    expected = reference.analysis_covariance(*matrices)
    result = problem.solve(error=True)
    assert result.error["t"].attrs["comment"] == "exact"
    np.testing.assert_allclose(flat(result.error, "t") ** 2, expected.diagonal(), atol=1e-10)
    np.testing.assert_allclose(flat(result.background_error, "t") ** 2, matrices[0].diagonal())
    for form in ("2a", "2b"):
        np.testing.assert_allclose(problem.analysis_covariance(form), expected, atol=1e-10)


@pytest.mark.parametrize("method", ["2a", "local"])
def test_without_reports_it_is_the_background_error_and_masks_stay(method):
    field = region()
    field[0] = np.nan
    with pytest.warns(varoi.InputWarning):
        error = analyze(field, reports([], []), model(sigma=3), error=True, method=method).error[
            "t"
        ]
    np.testing.assert_allclose(error, field + 3)


def test_the_error_of_grid_relative_winds_is_in_their_frame():
    field = projected(LAMBERT, np.arange(15e5, 21e5, 1e5), np.arange(0, 5e5, 1e5))
    background = atmosphere(field, "uv")
    background["u"].attrs["standard_name"], background["v"].attrs["standard_name"] = (
        "x_wind",
        "y_wind",
    )
    report = reports(float(field.lat[2, 2]), float(field.lon[2, 2]), variable="u")
    result = analyze(background, report, {"u": model(), "v": model()}, error=True)
    for name in "uv":  # with one report of unit innovation, the variance removed is S δx²
        np.testing.assert_allclose(result.error[name] ** 2, 1 - 2 * result.increment[name] ** 2)


def clustered(field, count):
    points, random = network(field, count), np.random.default_rng(1)
    for name in ("lat", "lon"):
        centres = random.uniform(*np.percentile(field[name], [20, 80]), 3)
        points.loc[: count // 2 - 1, name] = random.choice(centres, count // 2) + random.normal(
            0, 1, count // 2
        )
    return points


@pytest.mark.parametrize(
    "covariance",
    [
        model(250),
        model(250, family=varoi.GaspariCohn),
        model(400, family=varoi.Exponential),
        model(120, 0.5) + model(800, 0.85, varoi.SOAR),
    ],
)
def test_tiles_are_close_to_exact(covariance, monkeypatch):
    field = latlon(np.arange(30, 60, 0.5), np.arange(0, 40, 0.5))
    points = clustered(field, 2500).assign(error=np.linspace(0.3, 0.8, 2500))
    exact = analyze(field, points, covariance, error=True, rtol=0.1).error["t"]
    monkeypatch.setattr(analysis_error, "EXACT_REPORTS", 0)
    tiled = analyze(field, points, covariance, error=True, rtol=0.1).error["t"]
    assert tiled.attrs["comment"] == "approximate, by tiles"
    assert 0 < np.percentile(abs(tiled - exact), 99) < 0.02


def test_coupled_errors_exact_and_by_tiles(monkeypatch):
    field, pressure, random = (
        latlon(np.arange(35, 56, 2), np.arange(0, 25, 2)),
        [850, 500, 300],
        np.random.default_rng(0),
    )
    points = network(field, 1200).assign(
        variable=random.choice(list("ztuv"), 1200), pressure=random.uniform(300, 850, 1200)
    )
    covariance = varoi.Geostrophic(20, varoi.Gaussian(length_km=500), varoi.LogPressure(k=5))
    errors = {"z": 10, "t": 1, "u": 2, "v": 2}
    problem = varoi.Problem(
        atmosphere(field, pressure=pressure), points, covariance, observation_error=errors
    )
    lat, lon = (c.ravel() for c in np.meshgrid(field.lat, field.lon, indexing="ij"))
    B = reference.geostrophic(lat, lon, pressure, 20, 500, 5)
    expected = np.sqrt(
        reference.analysis_covariance(B, problem.H.toarray(), problem.R.toarray()).diagonal()
    )
    np.testing.assert_allclose(flat(problem.solve(error=True).error), expected, atol=1e-8)
    point = problem.weights("u", lat=45, lon=10, pressure=500)
    assert point.error == pytest.approx(expected.reshape(4, 3, 11, 13)[2, 1, 5, 5])
    monkeypatch.setattr(analysis_error, "EXACT_REPORTS", 0)
    gaps = (flat(problem.solve(error=True).error) - expected) / np.sqrt(B.diagonal())
    assert np.percentile(abs(gaps), 99) < 0.02


def test_weights_plain_and_normalised():
    problem, B, H, R = dense_case()
    point, node = problem.weights(lat=43, lon=7), 3 * 11 + 7
    weights, sigmas = reference.gain(B, H, R)[node], np.sqrt((H @ B @ H.T).diagonal())
    np.testing.assert_allclose(point.reports["weight"], weights, atol=1e-9)
    np.testing.assert_allclose(
        point.reports["normalized_weight"], weights * sigmas / B[node, node] ** 0.5, atol=1e-9
    )
    left = reference.analysis_covariance(B, H, R)[node, node] / B[node, node]
    assert point.normalized_error**2 == pytest.approx(left)
    assert 1 - point.reports["normalized_weight"] @ point.reports["correlation"] == pytest.approx(
        left
    )
    for place, message in (({"lat": 0, "lon": 0}, "outside the grid"), ({"x": 1}, "lat=, lon=")):
        with pytest.raises(varoi.InputError, match=message):
            problem.weights(**place)


def test_over_twins_errors_are_as_predicted_and_2J_over_p_is_one():
    problem, B, H, _ = dense_case()
    random, predicted = np.random.default_rng(0), flat(problem.solve(error=True).error, "t")
    errors, costs = [], []
    for truth in random.multivariate_normal(np.zeros(121), B, 300):
        result = problem.with_values(H @ truth + random.normal(0, 0.5, 60)).solve()
        errors.append(flat(result.analysis, "t") - truth)
        costs.append(2 * result.convergence.J[-1] / 60)
    ratios = np.sqrt(np.mean(np.square(errors), axis=0)) / predicted
    assert abs(ratios - 1).max() < 0.15 and ratios.mean() == pytest.approx(1, abs=0.02)
    assert np.mean(costs) == pytest.approx(1, abs=0.03)


def test_draws_have_the_analysis_mean_and_covariance():
    problem, B, H, R = dense_case("uneven", 12)
    draws = problem.draw(1500, seed=0)["t"]
    assert draws.dims == ("draw", "lat", "lon")
    draws, P = draws.values.reshape(1500, -1), reference.analysis_covariance(B, H, R)
    sigma = np.sqrt(P.diagonal())
    assert abs((draws.mean(axis=0) - reference.gain(B, H, R) @ problem.d) / sigma).max() < 0.1
    assert abs((np.cov(draws.T) - P) / np.outer(sigma, sigma)).max() < 0.12


def test_weights_gain_and_covariance_with_a_trend_and_a_bias():
    field = GRIDS["plane"][0]
    points = network(field, 30).assign(kind=["a", "a", "b"] * 10)
    problem = varoi.Problem(
        field, points, model(15), observation_error=0.5, trend="linear", bias="kind"
    )
    B, H = reference.gaussian(reference.distances(field), 15), problem.H.toarray()
    x, y = (c.ravel() for c in np.meshgrid(field.x, field.y))
    F = np.column_stack([1 + 0 * x, x, y, 0 * x])
    X = H @ F + np.outer(points["kind"] == "b", [0, 0, 0, 1])
    kriging = np.block([[H @ B @ H.T + 0.25 * np.eye(30), X], [X.T, np.zeros((4, 4))]])
    solved = np.linalg.solve(kriging, sides := np.vstack([H @ B, F.T]))
    W, P_a = solved[:30].T, B - sides.T @ solved
    for form in ("2a", "2b"):
        np.testing.assert_allclose(problem.gain(form), W, atol=1e-8)
        np.testing.assert_allclose(problem.analysis_covariance(form), P_a, atol=1e-8)
    point = problem.weights(x=x[17], y=y[17])
    np.testing.assert_allclose(point.reports["weight"], W[17], atol=1e-8)
    assert point.error**2 == pytest.approx(P_a[17, 17])


def test_grid_relative_winds_with_a_trend():
    field = projected(LAMBERT, np.arange(15e5, 21e5, 1e5), np.arange(0, 5e5, 1e5))
    background = atmosphere(field, "uv")
    for name, axis in ("ux", "vy"):
        background[name].attrs["standard_name"] = f"{axis}_wind"
    lat, lon = field.lat.values[2, 1:4], field.lon.values[2, 1:4]
    points = reports(lat, lon, variable="u")
    covariance = {"u": model(), "v": model(sigma=1e-6)}
    result = analyze(background, points, covariance, trend="constant", error=True)
    # All the error is eastward, as is the increment, so both are shared out alike.
    np.testing.assert_allclose(
        result.error["v"] / result.error["u"],
        abs(result.increment["v"] / result.increment["u"]),
        rtol=1e-5,
    )
