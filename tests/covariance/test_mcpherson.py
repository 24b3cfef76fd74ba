"""Examples A to H of McPherson (1982), NMC Office Note 265, with their misprints mended."""

import numpy as np
import pandas as pd
import pytest
from reference import G
from samples import EXACT_METHODS, atmosphere, cartesian

import varoi

SIGMA, F, KH, DELTA = 20.0, 1e-4, 0.98e-6, 400.0  # k in km⁻² and δ in km
MU, E, RHO = np.exp(-KH * DELTA**2), 0.3, 0.4
SIGMA_V = G * SIGMA * np.sqrt(2 * KH) / (1000 * F)
ERROR = SIGMA * np.sqrt(E)
CORRELATED = varoi.ObservationError(ERROR, correlation=RHO, within="variable")
pytestmark = pytest.mark.parametrize("method", EXACT_METHODS)


def weights(method, x, errors, y=0.0, variable="z", target="z"):
    """Each report's weight at the origin, from the analysis of a unit innovation."""
    points = pd.DataFrame({"x": x, "y": y, "variable": variable, "value": 0.0})
    axes = {name: np.union1d(points[name], [0, 1]) for name in "yx"}
    horizontal = varoi.Gaussian(length_km=(2 * KH) ** -0.5)
    covariance = varoi.Geostrophic(SIGMA, horizontal, temperature=None, coriolis=F)
    if isinstance(errors, list):
        points["error"], errors = errors, None
    problem = varoi.Problem(
        atmosphere(cartesian(**axes)), points, covariance, observation_error=errors
    )
    results = (problem.with_values(unit).solve(method, rtol=1e-12) for unit in np.eye(len(points)))
    return pytest.approx([float(r.increment[target].sel(x=0, y=0)) for r in results], abs=1e-10)


def test_A_one_report_at_the_point(method):
    assert weights(method, [0], ERROR) == [1 / (1 + E)]


def test_B_one_at_the_point_and_one_away(method):
    determinant = (1 + E) ** 2 - MU**2
    assert weights(method, [0, DELTA], ERROR) == [
        1 - E * (1 + E) / determinant,
        E * MU / determinant,
    ]


def test_C_one_away(method):
    assert weights(method, [DELTA], ERROR) == [MU / (1 + E)]


def test_D_two_whose_background_errors_are_uncorrelated(method):
    """Only compact support lets both see the point while they do not see each other."""
    length = DELTA / (1.2 * np.sqrt(10 / 3))
    mu = 1.2**5 / 12 - 1.2**4 / 2 + 5 * 1.2**3 / 8 + 5 * 1.2**2 / 3 - 5 * 1.2 + 4 - 2 / 3.6
    points = pd.DataFrame({"x": [-DELTA, DELTA], "t": [1, 10], "error": np.sqrt([0.3, 2.0])})
    covariance = varoi.Covariance(1, varoi.GaspariCohn(length_km=length))
    result = varoi.analyze(
        cartesian(x=[-DELTA, 0, DELTA]), points, covariance, method=method, rtol=1e-12
    )
    assert result.increment["t"][1] == pytest.approx(mu / 1.3 + 10 * mu / 3, abs=1e-10)


def test_E_two_on_opposite_sides(method):
    assert weights(method, [-DELTA, DELTA], ERROR) == [MU / (1 + E + MU**4)] * 2


def test_F_a_triangle_with_correlated_errors(method):
    found = weights(method, [-DELTA / 2, DELTA / 2], CORRELATED, y=DELTA * np.sqrt(0.75))
    assert found == [MU / (1 + E + MU + RHO * E)] * 2


def test_G_height_and_wind_analyse_height(method):
    wind = -F * 1000 * DELTA / G * MU * SIGMA_V**2 / (SIGMA_V**2 + 4)
    assert weights(method, [DELTA] * 2, [ERROR, 2.0], variable=["z", "v"]) == [MU / (1 + E), wind]


def test_G_variance_removed_at_eight_degrees(method):
    delta = 8 * 111.195
    mu, error = np.exp(-KH * delta**2), 1e-5 * (method == "model-space")
    z, v = weights(method, [delta] * 2, error, variable=["z", "v"]).expected
    by_height, by_wind = z * mu, v * -2 * KH * delta / 1000 * G / F * mu
    assert by_height + by_wind == pytest.approx(mu**2 * (1 + 2 * KH * delta**2))
    assert (round(100 * by_height, 1), round(100 * (by_height + by_wind), 1)) == (21.2, 54.1)


def test_H_heights_analyse_wind(method):
    Q = 1 + E * (1 - RHO) - MU**4
    east = 2 * KH * DELTA / 1000 * G / F * MU / Q
    found = weights(method, [DELTA, -DELTA], CORRELATED, target="v")
    assert found == [east, -east]
    covariance = 2 * KH * DELTA / 1000 * G / F * MU * SIGMA**2
    left = SIGMA_V**2 - covariance * (found.expected[0] - found.expected[1])
    assert left == pytest.approx(SIGMA_V**2 * (1 - 4 * KH * DELTA**2 * MU**2 / Q))
