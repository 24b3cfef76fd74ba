"""Many slices in one fit, one score and one diagnosis, against dense algebra on each."""

import numpy as np
import pandas as pd
import pytest
import reference
import xarray as xr
from scipy import optimize, stats

import varoi
from varoi.formats.store import Store

X = np.arange(0.0, 400, 10)
TIMES = pd.date_range("2024-01-01", periods=8).to_numpy("M8[s]")
DAYS = xr.DataArray(
    np.zeros((len(TIMES), len(X))), {"time": TIMES, "x": ("x", X, {"units": "km"})}, name="t"
)
MODEL = varoi.Covariance(2.0, varoi.SOAR(length_km=30))


def dense_B(sigma=2.0, length=30.0):
    return sigma**2 * reference.soar(np.abs(X[:, None] - X), length)


def stations(amplitudes=1.0, seed=0):
    """One on every node, on every day."""
    random, shape = np.random.default_rng(seed), DAYS.shape
    signal = random.multivariate_normal(0 * X, dense_B(), len(TIMES)) * np.c_[amplitudes]
    table = DAYS.copy(data=signal + random.normal(0, 0.5, shape)).to_dataframe().reset_index()
    return table.assign(station=table["x"].astype(int))


def by_day(table):
    return table["t"].to_numpy().reshape(DAYS.shape)


def test_a_pooled_fit_is_the_maximum_of_the_summed_likelihoods():
    table = stations()

    def cost(logs):
        sigma, length, noise = np.exp(logs)
        S = dense_B(sigma, length) + noise**2 * np.eye(len(X))
        return -stats.multivariate_normal(cov=S).logpdf(by_day(table)).sum()

    best = optimize.minimize(cost, np.log([2, 30, 0.5]))
    found = varoi.fit(DAYS, table, varoi.Covariance(1, varoi.SOAR(length_km=80)))
    np.testing.assert_allclose(found.parameters["value"], np.exp(best.x), rtol=0.02)
    assert found.log_likelihood == pytest.approx(-best.fun, abs=0.02)
    assert "of 320 reports in 8 of the 8 slices" in repr(found)


def unaided(table, **options):
    with pytest.warns(varoi.InputWarning, match="serves all 8 slices") as said:
        result = varoi.analyze(DAYS, table, **options)
    assert len(said) == 1
    return result


def test_days_that_are_alike_share_one_model():
    result = unaided(stations())
    sigma = result.background_error["t"].values
    assert np.ptp(sigma) == 0 and sigma[0, 0] == pytest.approx(2, rel=0.2)


def test_days_that_differ_each_get_an_amplitude():
    amplitudes = np.array([0.4, 1, 3, 1, 0.4, 5, 1, 3])
    sigma = unaided(stations(amplitudes)).background_error["t"].values[:, 0]
    np.testing.assert_allclose(np.log(sigma), np.log(2 * amplitudes), atol=0.5)


def test_a_day_with_few_reports_or_none_takes_the_model_of_the_others():
    table = stations()
    table = table[(table["time"] > TIMES[1]) | (table.index < 2)]
    with pytest.warns(varoi.InputWarning, match="serves all|02T00:00:00: no report"):
        result = varoi.analyze(DAYS, table)
    assert abs(result.increment["t"][0]).max() > 0.1 and not result.increment["t"][1].any()


def test_a_streamed_series_resumes_with_the_fit_that_it_began_with(tmp_path, monkeypatch):
    table, put, numbers = stations([0.4, 1, 3, 1, 0.4, 5, 1, 3]), Store.put, []

    def interrupted(store, number, *rest):
        numbers.append(number)
        if len(numbers) == 4:
            raise KeyboardInterrupt
        put(store, number, *rest)

    expected = unaided(table).analysis["t"]
    monkeypatch.setattr(Store, "put", interrupted)
    with pytest.raises(KeyboardInterrupt), pytest.warns(varoi.InputWarning):
        varoi.analyze(DAYS, table, output=tmp_path / "out.zarr")
    monkeypatch.setattr("varoi.fitting.series_fit.SeriesFit.of", None)
    found = unaided(table, output=tmp_path / "out.zarr").analysis["t"]
    np.testing.assert_allclose(found, expected, atol=1e-4)
    assert numbers.count(0) == 1


def test_a_station_is_withheld_from_every_day():
    table = stations().sample(frac=1, random_state=0)
    found = varoi.cross_validate(DAYS, table, MODEL, observation_error=0.5, folds="station")
    P = np.linalg.inv(dense_B() + 0.25 * np.eye(len(X)))
    values = by_day(table.sort_index())
    expected = (values - values @ P / P.diagonal()).ravel()[table.index]
    np.testing.assert_allclose(found.sort_values("row")["held_out"], expected, atol=1e-6)


def test_folds_of_days_that_are_analysed_apart_warn():
    with pytest.warns(varoi.InputWarning, match="background alone"):
        found = varoi.cross_validate(DAYS, stations(), MODEL, observation_error=0.5, folds="time")
    assert found["fold"].nunique() == 8 and not found["held_out"].any()


def test_the_pooled_fit_of_a_fold_does_not_see_it():
    table = stations()
    folds = table["station"] % 20 == 0
    spoilt = table.assign(t=table["t"].mask(folds, 3 * table["t"]))
    first, second = (varoi.cross_validate(DAYS, each, folds=folds) for each in (table, spoilt))
    np.testing.assert_allclose(first["held_out"][folds], second["held_out"][folds], atol=1e-9)
    assert varoi.scores(first)["rmse"].item() < 0.8


def test_a_diagnosis_is_over_all_days():
    table = stations()
    found = varoi.diagnose(DAYS, table, MODEL, observation_error=0.5)
    P, d = np.linalg.inv(dense_B() + 0.25 * np.eye(len(X))), by_day(table)
    assert found.summary.loc["t", "chi2"] == pytest.approx(np.mean(d * (d @ P)))
    assert found.summary.loc["t", "dfs"] == pytest.approx(8 * np.trace(dense_B() @ P))


def test_a_comparison_is_over_all_days():
    table, truth = stations(), DAYS.copy(data=by_day(stations(seed=1)))
    seen, withheld = table[table.index % 4 > 0], table[table.index % 4 == 0]
    found = varoi.compare(
        DAYS, seen, MODEL, observation_error=0.5, methods="2a", truth=truth, withheld=withheld
    )
    H = np.eye(len(X))[np.arange(len(X)) % 4 > 0]
    expected = by_day(table) @ H.T @ reference.gain(dense_B(), H, 0.25 * np.eye(len(H))).T
    row, misses = found.table.iloc[1], (expected - by_day(table))[:, ::4]
    assert row["truth_rmse"] == pytest.approx(np.sqrt(np.mean((expected - truth.values) ** 2)))
    assert row["withheld_rmse"] == pytest.approx(np.sqrt(np.mean(misses**2)), rel=1e-5)
    np.testing.assert_allclose(found.exact.analysis["t"], expected, atol=1e-6)
