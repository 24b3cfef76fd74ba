import numpy as np
import pytest
import reference
from samples import EXACT_METHODS, analyze, model, network, region, reports
from scipy import sparse

import varoi


def R_of(points, error):
    return varoi.Problem(region(), points, model(), observation_error=error).R.toarray()


def test_errors_correlate_over_distance_within_their_class_only():
    points = network(region(), 40).assign(type=["satellite", "ship"] * 20)
    nearby = varoi.ObservationError(
        3, 4, correlation=0.7, horizontal=varoi.GaspariCohn(length_km=80)
    )
    lat, lon = points["lat"].to_numpy(), points["lon"].to_numpy()
    C = reference.gaspari_cohn(reference.chord(lat[:, None], lon[:, None], lat, lon), 80)
    satellite = (points["type"] == "satellite").to_numpy()
    expected = 25 * 0.7 * C * np.outer(satellite, satellite)
    np.fill_diagonal(expected, np.where(satellite, 25, 1))
    np.testing.assert_allclose(R_of(points, {"satellite": nearby, "ship": 1}), expected, atol=1e-12)


def test_groups_take_any_columns_and_blanks_stand_alone():
    points = reports([45] * 5, 5, station=["a", "a", "a", None, None], flight=[1, 1, 2, 1, 1])
    points["error"] = [2, np.nan, np.nan, np.nan, np.nan]
    expected = np.diag([4.0, 1, 1, 1, 1])
    expected[0, 1] = expected[1, 0] = 1
    error = varoi.ObservationError(1, correlation=0.5, within=["station", "flight"])
    np.testing.assert_allclose(R_of(points, error), expected)


@pytest.mark.parametrize("method", EXACT_METHODS)
def test_a_users_matrix_loses_the_rows_that_are_set_aside(method):
    R = sparse.csr_matrix([[1, 0.2, 0.5], [0.2, 9, 0], [0.5, 0, 1]])
    result = analyze(region(), reports([45, 0, 45], 5), observation_error=R, method=method)
    assert result.analysis["t"].max() == pytest.approx(2 / 3.5)


@pytest.mark.parametrize(
    ("error", "message"),
    [
        (lambda: varoi.ObservationError(1, within="station"), "both a strength"),
        (lambda: varoi.ObservationError(1, correlation=1, within="station"), "singular"),
        (lambda: varoi.ObservationError(1, correlation=0.5, within="flight"), "column 'flight'"),
        (
            lambda: varoi.ObservationError(1, correlation=0.5, horizontal=50),
            "must be a correlation",
        ),
        (
            lambda: varoi.ObservationError(1, correlation=0.5, vertical=varoi.LogPressure(k=1)),
            "levels",
        ),
        (lambda: np.eye(3), "each of the 2 input values"),
        (lambda: np.array([[1, 0.5], [0, 1]]), "symmetric"),
        (lambda: np.array([[1, 2], [2, 1]]), "not positive definite"),
    ],
)
def test_bad_errors(error, message):
    with pytest.raises(varoi.InputError, match=message):
        analyze(region(), reports([45, 46], 5), observation_error=error())
