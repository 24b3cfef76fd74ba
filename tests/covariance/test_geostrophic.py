import numpy as np
import pandas as pd
import pytest
import reference
from reference import GAS, OMEGA, G
from samples import (
    EXACT_METHODS,
    analyze,
    atmosphere,
    cartesian,
    flat,
    latlon,
    model,
    network,
    reports,
)

import varoi

L, F, SIGMA, K = 500.0, 1e-4, 20.0, 5.0
WIND = G * SIGMA / (F * 1000 * L)
AXIS = np.arange(-1500, 1501, 250)


def coupled(family=varoi.Gaussian, length=L, sigma=SIGMA, **more):
    return varoi.Geostrophic(sigma, family(length_km=length), varoi.LogPressure(k=K), **more)


def response(name, method="2a", **more):
    """The increments from one perfect unit report at the origin of an f-plane."""
    background = atmosphere(cartesian(y=AXIS, x=AXIS), pressure=[700, 500, 300])
    report = pd.DataFrame({"x": [0], "y": [0], "pressure": [500], name: [1.0]})
    covariance = coupled(**{"coriolis": F} | more)
    return analyze(background, report, covariance, 1e-5 * (method == "2b"), method=method).increment


@pytest.mark.parametrize("method", ["2a", "2b", "direct"])
def test_the_table_of_correlations(method):
    b, a = np.meshgrid(AXIS / L, AXIS / L, indexing="ij")
    mu, sizes = np.exp(-(a**2 + b**2) / 2), {"z": SIGMA, "u": WIND, "v": WIND}
    table = {"zz": 1, "zu": b, "zv": -a, "uz": -b, "vz": a, "uu": 1 - b**2, "vv": 1 - a**2}
    table |= {"uv": a * b, "vu": a * b}
    increments = {name: response(name, method).sel(pressure=500) for name in sizes}
    for (i, j), factor in table.items():
        np.testing.assert_allclose(increments[i][j] * sizes[i] / sizes[j], factor * mu, atol=1e-9)


def test_a_high_is_warm_below_cold_above_and_turns_with_the_hemisphere():
    t = response("z")["t"].sel(x=0, y=0)
    s = np.log(t["pressure"].values / 500)
    np.testing.assert_allclose(t, G / GAS * 2 * K * s / (1 + K * s**2) ** 2, atol=1e-12)
    assert t[0] > 0 > t[2]
    for f in (F, -F):
        assert response("z", coriolis=f)["u"].sel(x=0, y=500, pressure=500) * f > 0


@pytest.mark.parametrize(
    "family", [varoi.Gaussian, varoi.GaspariCohn, varoi.Wendland, varoi.SOAR, varoi.Matern]
)
@pytest.mark.parametrize("method", ["2a", "2b", "direct"])
@pytest.mark.parametrize("lat", [-90, -30, 60])
def test_wind_and_temperature_variances_out_of_the_solvers(family, method, lat):
    background = atmosphere(latlon([-90, -30, 60], [0, 10]), pressure=[500, 300])
    wind = G * SIGMA / (2 * OMEGA * abs(np.sin(np.radians(lat))) * 1000 * L)
    for name, sigma in (("u", wind), ("v", wind), ("t", SIGMA * G / GAS * np.sqrt(2 * K))):
        report = reports(lat, 0, variable=name, pressure=500)
        result = analyze(background, report, coupled(family), sigma, method=method)
        assert result.observations["analysis"][0] == pytest.approx(0.5, abs=1e-10)


@pytest.mark.parametrize(
    "horizontal",
    [
        *(
            family(length_km=L)
            for family in (varoi.GaspariCohn, varoi.Wendland, varoi.SOAR, varoi.Matern)
        ),
        varoi.Gaussian(length_km=L).localized(support_km=2500),
    ],
)
def test_every_familys_winds_are_the_finite_differences_of_its_heights(horizontal):
    centres, h = np.array([0.0, 130, 700, 1300]), 0.5
    x = (centres[:, None] + [-h, 0, h]).ravel()
    covariance = varoi.Geostrophic(1, horizontal, temperature=None, u=None, coriolis=G / 1000)
    report = pd.DataFrame({"x": [0], "z": [0]})
    B = varoi.Problem(
        atmosphere(cartesian(x=x), "zv"), report, covariance, observation_error=1
    ).B.toarray()
    slope = np.kron(np.eye(4), [-1, 0, 1]) / (2 * h)
    heights, at_centres = horizontal(abs(x[:, None] - x)), 12 + np.arange(1, 12, 3)
    np.testing.assert_allclose(B[at_centres, :12] * L, slope @ heights * L, atol=1e-3)
    apart = ~np.eye(4, dtype=bool)
    winds = B[np.ix_(at_centres, at_centres)]
    np.testing.assert_allclose(
        winds[apart] * L**2, (slope @ heights @ slope.T)[apart] * L**2, atol=1e-5
    )


def global_case(lat=(-90, -60, -20, 0, 10, 45, 90), lon=range(0, 360, 45)):
    field, pressure, sigma = latlon(lat, lon), np.array([850.0, 500, 300]), np.array([10.0, 15, 25])
    nodes = (c.ravel().astype(float) for c in np.meshgrid(lat, lon, indexing="ij"))
    B = reference.geostrophic(*nodes, pressure, sigma, 2500, K)
    return atmosphere(field, pressure=pressure), coupled(length=2500, sigma=sigma), B


@pytest.mark.parametrize("product", ["assembled", "fft", "tiled"])
@pytest.mark.parametrize(
    "grid",
    [{}, {"lat": (90, 50, 15, 0, -15, -50, -90), "lon": range(0, 360, 72)}, {"lon": (40, 20, 0)}],
)
def test_coupled_B_on_the_globe(product, grid):
    background, covariance, expected = global_case(**grid)
    report = reports(0, 0, variable="z", pressure=500)
    B = varoi.Problem(background, report, covariance, observation_error=1).B
    reference.check_covariance(B.using(product), expected)


@pytest.mark.parametrize("product", ["assembled", "fft", "tiled"])
def test_coupled_B_with_both_shares_on_an_f_plane(product):
    background = atmosphere(cartesian(y=[600, 300, 0], x=[0, 250, 500, 750]), pressure=[500, 300])
    report = pd.DataFrame({"x": [0], "y": [0], "pressure": [500], "z": [0]})
    plain, shared = (
        varoi.Problem(background, report, coupled(coriolis=F, **shares), observation_error=1).B
        for shares in ({}, {"divergent_share": 0.2, "unbalanced_share": 0.36})
    )
    B = plain.toarray().reshape(4, 24, 4, 24)
    kept = np.sqrt([1, 0.64, 0.8, 0.8])
    expected = B * kept[:, None, None, None] * kept[:, None]
    expected[1, :, 1] = B[1, :, 1]
    quarter_turn = np.array([[0, 1], [-1, 0]])  # a divergent wind is a rotational one, turned
    expected[2:, :, 2:] += 0.2 * np.einsum(
        "ab,bicj,dc->aidj", quarter_turn, B[2:, :, 2:], quarter_turn
    )
    reference.check_covariance(shared.using(product), expected.reshape(96, 96))


def test_at_the_equator_winds_analyse_winds_and_leave_height_alone():
    background = atmosphere(latlon(np.arange(-10, 11, 2), np.arange(0, 21, 2)), pressure=[500, 300])
    increment = analyze(background, reports(0, 10, variable="u", pressure=500), coupled()).increment
    assert abs(increment["z"]).max() == abs(increment["t"]).max() == 0
    variance = (G * SIGMA / (2 * OMEGA * 0.25 * 1000 * L)) ** 2
    u = increment["u"].sel(pressure=500, lat=0)
    assert u.sel(lon=10) == pytest.approx(variance / (variance + 1)) and u.sel(lon=12) > 0.8


@pytest.mark.parametrize("method", EXACT_METHODS)
def test_a_coupled_problem_with_correlated_errors_and_a_passenger(method):
    background, covariance, B = global_case()
    background["q"] = background["t"].assign_attrs(units="g/kg")
    sites = network(background, 12).drop(columns="value").rename_axis("station").reset_index()
    sites.loc[0, ["lat", "lon"]] = 88, 350
    points = sites.merge(pd.DataFrame({"pressure": [850, 700, 400]}), how="cross")
    errors = {"z": 8.0, "t": 0.7, "u": 0.4, "v": 0.4, "q": 1.0}
    noise = np.random.default_rng(0).normal(size=(36, 5))
    points[list(errors)] = noise * list(errors.values())

    axes = [np.log(background["pressure"]), background["lat"], background["lon"]]
    one = reference.interpolation(axes, [np.log(points.pressure), points.lat, points.lon], True)
    s = np.log(points.pressure.to_numpy())
    same = points.station.to_numpy()[:, None] == points.station.to_numpy()
    C = 0.4 * np.eye(36) + 0.6 * same / (1 + 2 * (s[:, None] - s) ** 2)
    humidity = np.kron(np.eye(3), reference.gaussian(reference.distances(background["q"]), 1000))
    B = np.block([[B, np.zeros((672, 168))], [np.zeros((168, 672)), humidity]])
    R = np.kron(np.diag(list(errors.values())) ** 2, C)
    expected = (
        reference.gain(B, np.kron(np.eye(5), one), R) @ points[list(errors)].to_numpy().T.ravel()
    )

    linked = {"correlation": 0.6, "within": "station", "vertical": varoi.LogPressure(k=2)}
    errors = {n: varoi.ObservationError(0.6 * e, 0.8 * e, **linked) for n, e in errors.items()}
    result = analyze(background, points, {"z": covariance, "q": model(1000)}, errors, method=method)
    np.testing.assert_allclose(flat(result.increment, "ztuvq"), expected, atol=1e-8, rtol=0)


def test_geopotential_and_knots_give_the_same_analysis():
    background = atmosphere(latlon([40, 45, 50], [0, 5, 10]), pressure=[500, 300])
    points = reports(
        [44, 46], 4, [30, 2], variable=["z", "u"], units=["gpm", "m/s"], error=[5, 1], pressure=400
    )
    plain = analyze(background, points, coupled()).increment
    background["z"].attrs["units"], background["u"].attrs["units"] = "m**2 s**-2", "knots"
    other = analyze(background, points, coupled(sigma=SIGMA * G)).increment
    for name, factor in (("z", G), ("u", 3600 / 1852), ("v", 1), ("t", 1)):
        np.testing.assert_allclose(other[name], factor * plain[name], atol=1e-9)


def test_the_block_preconditioner_bounds_the_iterations_on_mixed_reports():
    field = latlon(np.arange(30, 61), np.arange(41))
    background = atmosphere(field, pressure=[1000, 850, 700, 500, 400, 300, 200])
    random = np.random.default_rng(0)
    points = network(field, 6000).assign(
        variable=random.choice(list("ztuv"), 6000), pressure=random.uniform(200, 1000, 6000)
    )
    errors = {"z": 10, "t": 1, "u": 2, "v": 2}
    problem = varoi.Problem(background, points, coupled(), observation_error=errors)
    assert problem.solve().convergence.iterations <= 30
    assert varoi.solve(problem.B, problem.H, problem.R, problem.d).convergence.iterations > 60


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: coupled(varoi.Exponential), "too rough"),
        (lambda: varoi.Geostrophic(1, varoi.Matern(length_km=1, smoothness=1)), "too rough"),
        (
            lambda: varoi.Geostrophic(1, varoi.SOAR(length_km=1), varoi.Exponential(length_m=9)),
            "too rough",
        ),
        (lambda: coupled(divergent_share=2), "between 0 and 1"),
        (lambda: coupled(coriolis=45), "s⁻¹"),
        (lambda: coupled(u="z"), "distinct names"),
        (lambda: response("z", coriolis=None), "coriolis=1e-4"),
        (lambda: response("z", height="gh"), "'gh', which the background lacks"),
    ],
)
def test_bad_coupled_models(make, message):
    with pytest.raises(varoi.InputError, match=message):
        make()
