import numpy as np
import pandas as pd
import pytest
import reference
import xarray as xr
from samples import model, network, region, reports
from scipy import stats
from twins import FIELD, soar, twin

import varoi
from varoi.cli.main import run


def test_known_parameters_lie_within_their_stated_intervals():
    truth, misses = np.array([2, 20, 0.5]), []
    for seed in range(12):
        table = varoi.fit(
            FIELD, twin(600, seed, soar, 0.5)[0], model(60, 1.0, varoi.SOAR)
        ).parameters
        misses.append(
            np.log(table["value"] / truth) / np.log(table["high"] / table["value"]) * 1.96
        )
    assert (np.abs(misses) < 1.96).mean() > 0.85 and 0.6 < np.std(misses) < 1.4


@pytest.mark.filterwarnings("ignore:the reports cannot fix")
def test_the_likelihood_is_the_normal_density_and_at_its_peak():
    points, _ = twin(90, 0, soar, 1.5)
    r = np.hypot(*(points[c].values[:, None] - points[c].values for c in "xy"))

    def exact(sigma, length, error):
        return stats.multivariate_normal(
            cov=sigma**2 * reference.soar(r, length) + error**2 * np.eye(90)
        ).logpdf(points["t"])

    fitted = varoi.fit(FIELD, points, model(60, 1.0, varoi.SOAR))
    best = fitted.parameters["value"].to_numpy()
    assert fitted.log_likelihood == pytest.approx(exact(*best), abs=0.02)
    assert all(
        exact(*(best * (1 + 0.2 * step))) < exact(*best)
        for step in np.vstack([np.eye(3), -np.eye(3)])
    )


@pytest.mark.filterwarnings("ignore:the reports cannot fix")
@pytest.mark.parametrize("most_bytes", [0, 1e9])
def test_a_sum_has_the_normal_density_whether_blocks_are_kept_or_not(monkeypatch, most_bytes):
    monkeypatch.setattr("varoi.fitting.kept_blocks._MOST_BYTES", most_bytes)
    points, _ = twin(70, 0, soar, 1.0)
    dx, dy, dz = (points[c].values[:, None] - points[c].values for c in ("x", "y", "elevation"))
    hilly = varoi.Covariance(1, varoi.SOAR(length_km=15), elevation=varoi.SOAR(length_m=500))
    fitted = varoi.fit(FIELD, points, 2 * hilly + model(60, 1.0, varoi.SOAR))
    a, near, height, b, far, error = fitted.parameters["value"]
    S = 2 * a**2 * reference.soar(np.hypot(dx, dy), near) * reference.soar(abs(dz), height)
    S += b**2 * reference.soar(np.hypot(dx, dy), far) + error**2 * np.eye(70)
    density = stats.multivariate_normal(cov=S).logpdf(points["t"])
    assert fitted.log_likelihood == pytest.approx(density, abs=0.02)
    assert density > stats.multivariate_normal(cov=twin(70, 0, soar, 1.0)[1]).logpdf(points["t"])


def test_the_choice_finds_anisotropy_and_elevation_and_nothing_else():
    def slanted(dx, dy, dz):
        across = np.hypot((dx + dy) / 2, (dx - dy))
        return reference.soar(across, 20) * reference.gaussian(abs(dz), 400)

    chosen = varoi.fit(FIELD, twin(900, 1, slanted, 0.3)[0]).covariance
    assert isinstance(chosen.horizontal, varoi.SOAR)
    assert isinstance(chosen.elevation, varoi.Gaussian)
    assert (chosen.aspect, chosen.bearing, chosen.elevation.length_m) == pytest.approx(
        (2, 45, 400), rel=0.3
    )
    plain = varoi.fit(FIELD, twin(900, 1, soar, 0.5)[0]).covariance
    assert plain.aspect == 1 and plain.elevation is None


def test_two_scales_are_found():
    def both(dx, dy, dz):
        return reference.gaussian(np.hypot(dx, dy), 6) + 4 * reference.gaussian(
            np.hypot(dx, dy), 50
        )

    table = varoi.fit(FIELD, twin(1500, 0, both, 0.3)[0].drop(columns="elevation")).parameters
    assert sorted(table.filter(like="length_km", axis=0)["value"]) == pytest.approx(
        [6, 50], rel=0.25
    )


def test_errors_by_class_are_fitted_and_a_column_is_held():
    points = twin(900, 2, soar, 0.3)[0].assign(type=["good", "poor"] * 450)
    points["t"] += (points["type"] == "poor") * np.random.default_rng(0).normal(0, 1.2, 900)
    start = model(60, 1.0, varoi.SOAR)
    found = varoi.fit(
        FIELD, points, start, observation_error={"good": 1, "poor": 1}
    ).observation_error
    assert (found["good"], found["poor"]) == pytest.approx((0.3, 1.24), rel=0.2)
    assert list(varoi.fit(FIELD, points.assign(error=0.8), start).parameters.index) == [
        "sigma",
        "length_km",
    ]


def test_what_the_data_cannot_fix_is_named():
    with pytest.warns(varoi.InputWarning, match="cannot fix .*length_km"):
        varoi.fit(region(), network(region(), 200), model())
    with pytest.raises(varoi.InputError, match="10 usable reports"):
        varoi.fit(region(), reports(45, 5))


def test_analyze_without_a_covariance_says_that_it_fitted():
    with pytest.warns(varoi.InputWarning, match="one was fitted"):
        result = varoi.analyze(FIELD, twin(400, 0, soar, 0.5)[0].drop(columns="elevation"))
    assert "fitted to the reports" in repr(result)
    assert result.convergence.J[-1] == pytest.approx(200, rel=0.05)


def test_the_fit_goes_into_a_case_file(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    FIELD.to_netcdf("in.nc")
    twin(300, 0, soar, 0.5)[0].to_csv("in.csv", index=False)
    words = "fit in.nc in.csv --sigma 1 --length-km 50 --correlation soar --qc --trend linear"
    assert run(f"{words} -o case.toml --folds loo --figure d.png".split()) == 0
    assert "coverage" in capsys.readouterr().out
    assert run(["analyze", "case.toml"]) == 0
    options = {"qc": True, "trend": "linear"}
    fitted = varoi.fit("in.nc", "in.csv", model(50, 1.0, varoi.SOAR), **options)
    expected = varoi.analyze(
        FIELD, "in.csv", fitted.covariance, observation_error=fitted.observation_error, **options
    )
    np.testing.assert_allclose(
        xr.load_dataset("analysis.nc")["t"], expected.analysis["t"], atol=1e-8
    )


@pytest.mark.parametrize("trend", [None, "constant"])
@pytest.mark.parametrize("folds", [None, "station", np.arange(60) % 3, 4])
def test_cross_validation_against_dense_refits(folds, trend):
    points, S = twin(60, 0, soar, 0.5)
    points["station"] = np.arange(60) // 6
    table = varoi.cross_validate(
        FIELD,
        points,
        model(20, 2.0, varoi.SOAR),
        observation_error=0.5,
        folds=folds,
        rtol=1e-10,
        trend=trend,
    )
    S = S + (1e7 if trend else 0)
    for fold in table["fold"].unique():
        test = (table["fold"] == fold).to_numpy()
        weights = np.linalg.solve(S[np.ix_(~test, ~test)], S[np.ix_(~test, test)])
        np.testing.assert_allclose(
            table["held_out"][test], points["t"].values[~test] @ weights, atol=1e-5
        )
        left = (S[np.ix_(test, test)] - S[np.ix_(test, ~test)] @ weights).diagonal()
        np.testing.assert_allclose(table["held_out_error"][test] ** 2, left, atol=1e-5)
    assert table["fold"].nunique() == {type(None): 60, str: 10, np.ndarray: 3, int: 4}[type(folds)]


def test_leave_one_out_from_surroundings_is_close_to_exact(monkeypatch):
    points = twin(2500, 0, soar, 0.5)[0]
    arguments = (FIELD, points, model(20, 2.0, varoi.SOAR))
    exact = varoi.cross_validate(*arguments, observation_error=0.5)
    monkeypatch.setattr("varoi.solvers.leave_one_out.EXACT_REPORTS", 0)
    local = varoi.cross_validate(*arguments, observation_error=0.5)
    assert 0 < (local["held_out"] - exact["held_out"]).abs().max() < 0.02
    assert varoi.scores(local).loc["t", "coverage"] == pytest.approx(0.95, abs=0.015)


@pytest.mark.filterwarnings("ignore:the reports cannot fix")
def test_a_fold_never_sees_its_own_values():
    points = twin(150, 0, soar, 0.5)[0].drop(columns="elevation")
    folds, held_out = np.arange(150) % 2, []
    for shift in (0, 1):
        shifted = points.assign(t=points["t"] + shift * folds)
        held_out.append(varoi.cross_validate(FIELD, shifted, folds=folds)["held_out"])
    np.testing.assert_allclose(held_out[0][folds == 1], held_out[1][folds == 1], atol=1e-9)
    assert abs(held_out[0] - held_out[1])[folds == 0].mean() > 0.3


def test_scores():
    table = pd.DataFrame(
        {"value": [0.0, 0, np.nan], "held_out": [1.0, -3, 0], "held_out_error": [2.0, 1, 1]}
    )
    x = np.linspace(-20, 20, 400_001)
    crps = [
        np.trapezoid((stats.norm.cdf(x, m, s) - (x >= 0)) ** 2, x) for m, s in ((1, 2), (-3, 1))
    ]
    expected = {
        "count": 2,
        "bias": -1,
        "rmse": 5**0.5,
        "mae": 2,
        "crps": np.mean(crps),
        "coverage": 0.5,
    }
    assert varoi.scores(table).iloc[0].to_dict() == pytest.approx(expected, abs=1e-4)


def test_diagnostics_on_a_twin():
    points, S = twin(2000, 3, soar, 0.5)
    right = varoi.diagnose(FIELD, points, model(20, 2.0, varoi.SOAR), observation_error=0.5)
    influence = 1 - 0.25 * np.linalg.inv(S).diagonal()
    np.testing.assert_allclose(right.reports["influence"], influence, atol=1e-8)
    summary = right.summary.loc["t"]
    assert summary["dfs"] == pytest.approx(influence.sum())
    assert tuple(summary[["chi2", "sigma_o_ratio", "sigma_b_ratio"]]) == pytest.approx(
        (1, 1, 1), abs=0.15
    )
    curve = right.by_distance.loc["t"].iloc[1:]
    np.testing.assert_allclose(
        curve["assumed"], 4 * reference.soar(curve["distance_km"], 20), atol=0.03
    )
    np.testing.assert_allclose(curve["observed"], curve["assumed"], atol=1)
    wrong = varoi.diagnose(
        FIELD, points, model(20, 2.0, varoi.SOAR), observation_error=0.25
    ).summary.loc["t"]
    assert wrong["sigma_o_ratio"] > 1.5 and wrong["chi2"] > 2
