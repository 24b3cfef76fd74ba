"""Cross-validation takes short cuts; each must give what analysing the other folds gives."""

import numpy as np
import pandas as pd
import pytest
from samples import cartesian, model

import varoi

FIELD = cartesian(y=np.arange(0, 200, 5), x=np.arange(0, 200, 5)) + 1
B = model(30, 2.0, varoi.Exponential)


def gauges(count=48):
    random = np.random.default_rng(0)
    x, y = random.uniform(0, 195, (2, count))
    columns = {"x": x, "y": y, "t": random.gamma(2, size=count) + x / 100}
    return pd.DataFrame(columns | {"fold": np.arange(count) % 3, "make": ["a", "b"] * (count // 2)})


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"trend": "linear"},
        {"method": "2b"},
        {"method": "direct", "trend": "constant"},
        {"method": "local"},
        {"qc": varoi.QualityControl(huber=0.3)},
    ],
    ids=str,
)
@pytest.mark.parametrize("most", [0, 4000], ids=["fold by fold", "at once"])
def test_held_out_values_are_those_of_whole_analyses(options, most, monkeypatch):
    monkeypatch.setattr("varoi.solvers.leave_one_out.EXACT_REPORTS", most)
    points, options = gauges(), options | {"observation_error": 0.5, "rtol": 1e-10}
    table = varoi.cross_validate(FIELD, points, B, folds="fold", **options)
    for _, mine in points.groupby("fold"):
        analysis = varoi.analyze(FIELD, points.drop(mine.index), B, **options).analysis["t"]
        expected = analysis.interp(x=mine["x"].to_xarray(), y=mine["y"].to_xarray())
        np.testing.assert_allclose(table["held_out"][mine.index], expected, atol=1e-7)
    whole = varoi.analyze(FIELD, points, B, **options).observations
    np.testing.assert_allclose(table["analysis"], whole["analysis"], atol=1e-7)


def test_a_fold_that_alone_fixes_the_trend_is_refused():
    points = gauges().assign(y=lambda table: table["y"].where(table["fold"] == 0, 50.0))
    with pytest.raises(varoi.InputError, match="cannot tell"):
        varoi.cross_validate(FIELD, points, B, observation_error=0.5, folds="fold", trend="linear")


def test_nothing_is_spread_beyond_the_reports(monkeypatch):
    from varoi.covariance import operator

    targets, term_product = [], operator.term_product

    def watched(term, left, *arguments, **options):
        targets.append(FIELD.size if left is None else left.shape[0])
        return term_product(term, left, *arguments, **options)

    monkeypatch.setattr(operator, "term_product", watched)
    varoi.cross_validate(FIELD, gauges(), B, observation_error=0.5, folds=3, bias="make")
    assert 0 < max(targets) <= 4 * 48
