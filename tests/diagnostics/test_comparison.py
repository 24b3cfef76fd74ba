"""What `compare` withholds is scored as cross-validation would, and seen by nothing."""

import numpy as np
import pytest
from samples import cartesian, model, network

import varoi

FIELD = cartesian(y=np.arange(0, 200, 15), x=np.arange(0, 200, 15)) + 3
HILLS = varoi.Covariance(1, varoi.SOAR(length_km=40), elevation=varoi.Gaussian(length_m=300))
KINDS = {
    "bias": {"covariance": model(40), "bias": {"make": ["b"]}, "qc": True},
    "elevation": {"covariance": HILLS, "orography": 0 * FIELD.values, "lapse_rate": 0},
    "transform": {"covariance": model(40), "transform": "sqrt"},
}


def stations():
    points = network(FIELD, 30).assign(make=["a", "b"] * 15, elevation=np.arange(30) % 3 * 400.0)
    return points.assign(value=points["value"] / 2 + 3 + 2 * (points["make"] == "b"))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("as_table", [False, True], ids=["share", "table"])
def test_withheld_reports_score_as_in_a_fold(kind, as_table):
    points, given = stations(), KINDS[kind] | {"observation_error": 0.5}
    shown, withheld = (points[:21], points[21:]) if as_table else (points, 0.3)
    found = varoi.compare(FIELD, shown, withheld=withheld, methods=["2a", "local"], **given)
    status = found.exact.observations["status"]
    out = np.arange(30) >= 21 if as_table else (status == "missing value").to_numpy()
    assert len(status) == len(shown) and out.sum() == 9
    scores = found.table["withheld_rmse"]
    assert scores["background"] == pytest.approx(np.sqrt(((points["value"] - 3)[out] ** 2).mean()))
    for method in ("observation-space", "local"):
        table = varoi.cross_validate(FIELD, points, folds=out, method=method, **given)
        assert scores[method] == pytest.approx(varoi.scores(table[out])["rmse"].item(), rel=1e-4)


@pytest.mark.filterwarnings("ignore::varoi.InputWarning")
def test_the_fit_does_not_see_the_withheld_share():
    points = stations().drop(columns="elevation")
    first = varoi.compare(FIELD, points, withheld=0.3, methods="2a").exact
    points.loc[first.observations["status"] != "used", "value"] += 2
    second = varoi.compare(FIELD, points, withheld=0.3, methods="2a").exact
    np.testing.assert_allclose(second.analysis["t"], first.analysis["t"], atol=1e-9)
