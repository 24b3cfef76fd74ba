import numpy as np
import pytest
import reference
from samples import analyze, cartesian, flat, model, network, region, reports
from scipy import linalg, optimize, special

import varoi


def test_each_check_leaves_its_mark():
    lat = [45, 45.1, 45.2, 45.1, 45, 45, 44.9, 40]
    lon = [5, 5.1, 5, 4.9, 5, 5.2, 5, 0]
    points = reports(lat, lon, [1, 1.1, 0.9, 1, 1, -2, 20, 3])
    table = analyze(region(), points, model(100), 0.3, qc=True).observations
    assert list(table["status"]) == [
        *["used"] * 4,
        "duplicate",
        "failed buddy check",
        "failed background check",
        "used",
    ]
    assert list(table["buddy_check"]) == [*["passed"] * 4, "", "failed", "", "untested"]
    assert table["background_score"][7] == pytest.approx(3 / 1.09**0.5)
    assert table["buddy_score"][5] < -4 and table["residual"].notna().all()
    clean = analyze(region(), points.drop([4, 5, 6]), model(100), 0.3).observations
    np.testing.assert_allclose(table["analysis"].drop([4, 5, 6]), clean["analysis"])
    assert (analyze(region(), points, model(100), 0.3).observations["status"] == "used").all()


def test_neighbours_that_agree_keep_a_true_extreme():
    points = reports([45, 45.1, 45.2, 45.1, 44.9], [5, 5.1, 5, 4.9, 5], 5.0)
    assert (
        analyze(region(), points, model(100), 0.3, qc=True).observations["status"] == "used"
    ).all()


def test_the_huber_norm_reaches_scipys_minimum():
    line = cartesian(x=np.arange(0, 200, 10))
    points = network(line, 30)
    points.loc[[3, 17], "value"] = 9, -12
    H, root = (
        reference.interpolation([line.x], [points.x]),
        linalg.cholesky(reference.soar(reference.distances(line), 30), lower=True),
    )

    def cost(v):
        z = (H @ root @ v - points["value"].to_numpy()) / 0.5
        return v @ v / 2 + special.huber(1.5, z).sum(), v + root.T @ H.T @ np.clip(
            z, -1.5, 1.5
        ) / 0.5

    expected = root @ optimize.minimize(cost, np.zeros(20), jac=True, tol=1e-12).x
    rules = varoi.QualityControl(background=None, buddy=None, huber=1.5)
    result = analyze(line, points, model(30, family=varoi.SOAR), 0.5, qc=rules)
    np.testing.assert_allclose(flat(result.analysis, "t"), expected, atol=1e-4)
    assert result.observations["huber_weight"][[3, 17]].max() < 0.1
