"""Cross-validation takes short cuts; each must give what analysing the other folds gives."""

import numpy as np
import pandas as pd
import pytest
import reference
from samples import cartesian, model
from scipy import stats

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
        {"qc": varoi.QualityControl(background=2, buddy=1.5), "trend": "linear"},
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


class Square(varoi.Operator):
    variables, units = {"t": None}, None

    def __call__(self, fields, reports):
        return fields["t"] ** 2

    def derivatives(self, fields, reports):
        return {"t": 2 * fields["t"]}


COARSE = FIELD[::3, ::3]
KINDS = {
    "barnes": {"method": "barnes"},
    "local": {"method": varoi.LocalOI(count=3)},
    "checks": {"qc": varoi.QualityControl(background=3, buddy=2), "trend": "constant"},
    "huber": {"qc": varoi.QualityControl(huber=0.5)},
    "shift": {"transform": "log"},
    "square": {"operators": {"s": Square()}},
    "diffusion": {"covariance": varoi.Diffusion(2, length_km=40)},
    "correlated": {"observation_error": varoi.ObservationError(1, correlation=0.6, within="make")},
}


@pytest.mark.parametrize("kind", KINDS)
def test_leave_one_out_is_the_analysis_of_the_others_and_blind_to_its_own_value(kind):
    points, options = gauges(10), {"covariance": B, "observation_error": 0.5} | KINDS[kind]
    name = "s" if kind == "square" else "t"
    points = points.assign(t=[12, 0, *points["t"][2:]]).rename(columns={"t": name})
    table = varoi.cross_validate(COARSE, points, **options)
    missing = points.assign(**{name: [np.nan, *points[name][1:]]})
    expected = varoi.analyze(COARSE, missing, **options).analysis["t"]
    if kind == "shift":  # interpolated as a logarithm, with 1% of the others' mean
        shift = 0.01 * points["t"][2:].mean()
        expected = np.log(expected + shift)
    at = expected.interp(x=points["x"][0], y=points["y"][0]).item()
    at = np.exp(at) - shift if kind == "shift" else at ** (2 if kind == "square" else 1)
    assert table["held_out"][0] == pytest.approx(at, abs=1e-4)
    assert table["held_out"].notna().all()
    points.loc[0, name], columns = 2.0, ["held_out", "held_out_error"]
    alone = varoi.cross_validate(COARSE, points, folds=[0] + [None] * 9, **options)
    np.testing.assert_allclose(alone[columns].iloc[0], table[columns].iloc[0], rtol=1e-4)


@pytest.mark.parametrize("folds", [np.arange(12), np.arange(12) % 3], ids=["singly", "three"])
@pytest.mark.parametrize("most", [0, 4000], ids=["large", "small"])
def test_with_a_bias_and_correlated_errors_it_is_universal_kriging(folds, most, monkeypatch):
    monkeypatch.setattr("varoi.solvers.leave_one_out.EXACT_REPORTS", most)
    points = gauges(12)
    H = reference.interpolation([COARSE.y, COARSE.x], [points.y, points.x])
    K = 4 * H @ reference.exponential(reference.distances(COARSE), 30) @ H.T
    R = 0.5 ** np.abs(np.arange(12) - np.arange(12)[:, None])
    X, d = np.column_stack([np.ones(12), points["make"] == "b"]), points["t"].to_numpy() - 1
    options = {"observation_error": R, "trend": "constant", "bias": "make", "folds": folds}
    table = varoi.cross_validate(COARSE, points, B, **options)
    for i in range(12):
        rest = folds != folds[i]
        bordered = np.block([[(K + R)[np.ix_(rest, rest)], X[rest]], [X[rest].T, np.zeros((2, 2))]])
        miss = np.eye(12)[i]
        miss[rest] = -np.linalg.solve(bordered, np.append(K[rest, i], X[i]))[:-2]
        assert table["value"][i] - table["held_out"][i] == pytest.approx(miss @ d, abs=1e-4)
        assert table["held_out_error"][i] ** 2 == pytest.approx(miss @ (K + R) @ miss, rel=1e-4)


def test_many_reports_go_with_far_ones_and_score_nearly_as_alone(monkeypatch):
    given = {"observation_error": 0.5, "qc": varoi.QualityControl(background=50, buddy=50)}
    monkeypatch.setattr("varoi.withholding.ONE_BY_ONE", 0)
    spaced = varoi.cross_validate(COARSE, gauges(300), B, **given)["held_out"]
    exact = varoi.cross_validate(COARSE, gauges(300), B, observation_error=0.5)["held_out"]
    assert 0 < (spaced - exact).abs().max() < 0.02


def test_a_copy_does_not_stand_in_for_a_withheld_report():
    points, given = gauges(12), {"observation_error": 0.5, "qc": True}
    once = varoi.cross_validate(COARSE, points, B, **given)["held_out"]
    twice = varoi.cross_validate(COARSE, pd.concat([points, points]), B, **given)["held_out"]
    np.testing.assert_allclose(twice, np.tile(once, 2))


def test_dealing_ignores_order_and_unusable_rows_and_keeps_repeats_together():
    points, given = gauges(20), {"observation_error": 0.5, "folds": 4}
    plain = varoi.cross_validate(COARSE, points, B, **given)
    assert plain["fold"].value_counts().tolist() == [5] * 4
    more = pd.concat([points[:3].assign(x=900), points[::-1], points[:2]])
    folds = varoi.cross_validate(COARSE, more, B, **given)["fold"][3:]
    assert list(folds) == [*plain["fold"][::-1], *plain["fold"][:2]]


def test_scores_under_a_logarithm_are_those_of_a_lognormal():
    points, given = gauges(40), {"observation_error": 0.4, "covariance": model(30, 0.7)}
    logs = varoi.cross_validate(COARSE - 1, points.assign(t=np.log(points["t"])), **given)
    mu, sigma, y = logs["held_out"], logs["held_out_error"], points["t"]
    z, cdf = (np.log(y) - mu) / sigma, stats.norm.cdf
    crps = y * (2 * cdf(z) - 1) - 2 * np.exp(mu + sigma**2 / 2) * (
        cdf(z - sigma) + cdf(sigma / 2**0.5) - 1
    )
    table = varoi.cross_validate(COARSE, points, transform="log", **given)
    np.testing.assert_allclose(table["crps"], crps, rtol=5e-3)
    found = varoi.scores(table).loc["t"]
    assert found["crps"] == pytest.approx(crps.mean(), rel=1e-3) and "crps" not in logs
    assert found["coverage"] == (z.abs() < 1.96).mean() < 1


def test_an_error_in_the_fields_unit_is_not_transformed_by_the_withheld_value():
    points, given = gauges(10).assign(error=0.5), {"transform": "log", "units": {"error": "K"}}
    field, found = COARSE.assign_attrs(units="K"), []
    for value in (1.0, 3.0):
        points.loc[0, "t"] = value
        found.append(varoi.cross_validate(field, points, model(30, 0.5), **given).iloc[0])
    assert found[0]["error"] > 2 * found[1]["error"]
    assert found[0]["held_out_error"] == pytest.approx(found[1]["held_out_error"])


def test_rejected_reports_without_a_prediction_are_announced():
    table = pd.DataFrame({"value": 1.0, "held_out": [1, np.nan], "held_out_error": 1.0})
    with pytest.warns(varoi.InputWarning, match="1 reports that failed"):
        varoi.scores(table.assign(status=["used", "failed buddy check"]))
