"""Lengths in time, and errors that a pass shares."""

import numpy as np
import pandas as pd
import pytest
import reference
import xarray as xr
from scipy import optimize, stats

import varoi
from varoi.cli.main import run

X, DAYS = np.arange(0.0, 300, 10), np.arange(12.0)
TIMES = pd.date_range("2024-01-01", periods=len(DAYS)).to_numpy("M8[s]")
RECORD = xr.DataArray(
    np.zeros((len(DAYS), len(X))), {"time": TIMES, "x": ("x", X, {"units": "km"})}, name="t"
)
NODES = RECORD.to_dataframe().reset_index()
START = varoi.Covariance(1, varoi.SOAR(length_km=50))


def dense_S(sigma, km, days, noise):
    T = reference.exponential(np.abs(DAYS[:, None] - DAYS), days)
    K = reference.soar(np.abs(X[:, None] - X), km)
    return sigma**2 * np.kron(T, K) + noise**2 * np.eye(RECORD.size)


def drawn(S):
    return NODES.assign(t=np.linalg.cholesky(S) @ np.random.default_rng(0).normal(size=len(S)))


def test_a_length_in_time_is_that_of_the_dense_likelihood():
    table = drawn(dense_S(2, 30, 3, 0.5))

    def cost(logs):
        root = stats.Covariance.from_cholesky(np.linalg.cholesky(dense_S(*np.exp(logs))))
        return -stats.multivariate_normal(cov=root).logpdf(table["t"])

    best = optimize.minimize(cost, np.log([2, 30, 3, 0.5]))
    found = varoi.fit(RECORD, table, START, space_time=True)
    model = found.covariance
    values = model.sigma, model.horizontal.km, model.time.hours / 24, found.observation_error
    np.testing.assert_allclose(values, np.exp(best.x), rtol=0.03)
    assert found.log_likelihood == pytest.approx(-best.fun, abs=0.02)


def test_a_chosen_model_fills_a_missing_day_from_its_neighbours(tmp_path, monkeypatch):
    table = drawn(S := dense_S(2, 30, 6, 0.5))
    gap = (table["time"] == TIMES[5]).to_numpy()
    best = S[gap][:, ~gap] @ np.linalg.solve(S[~gap][:, ~gap], table["t"][~gap])
    monkeypatch.chdir(tmp_path)
    RECORD.to_netcdf("record.nc")
    table[~gap].to_csv("reports.csv", index=False)
    assert run(["analyze", "record.nc", "reports.csv", "--space-time", "-o", "out.nc"]) == 0
    assert np.std(xr.load_dataset("out.nc")["t"].values[5] - best) < 0.3 * np.std(best)


def test_an_error_that_a_pass_shares_is_told_from_the_field():
    passes = np.arange(RECORD.size) % 3 + 3 * np.repeat(np.arange(len(DAYS)), len(X))
    table = drawn(dense_S(2, 30, 6, 0.3) + 0.8**2 * (passes[:, None] == passes))
    start = varoi.ObservationError(1.0, correlation=0.3, within="pass")
    found = varoi.fit(
        RECORD, table.assign(**{"pass": passes}), START, observation_error=start, space_time=True
    )
    error = found.observation_error
    assert error.instrument * np.sqrt(error.correlation) == pytest.approx(0.8, rel=0.25)
    assert error.instrument * np.sqrt(1 - error.correlation) == pytest.approx(0.3, rel=0.15)


def test_reports_along_tracks_warn_unless_their_column_is_named():
    field = RECORD.copy(data=drawn(dense_S(2, 30, 6, 1e-3))["t"].to_numpy().reshape(RECORD.shape))
    table = NODES[: -len(X)].assign(orbit=lambda table: table["time"].dt.day)
    table["x"] = 0.5 * table["x"] + 13 * table["orbit"]
    table["t"] = field.interp(table[["time", "x"]].to_xarray()).values
    table["t"] += np.random.default_rng(1).normal(0, 0.5, len(table))
    table["time"] += pd.to_timedelta(table["x"], "s")
    with pytest.warns(varoi.InputWarning, match="follow tracks"):
        varoi.fit(RECORD, table, START, space_time=True)
    with pytest.warns(varoi.InputWarning, match="cannot fix"):  # they share nothing
        found = varoi.fit(RECORD, table, START, space_time=True, shared_errors="orbit")
    assert found.observation_error.within == "orbit"


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        (slice(len(X)), {"space_time": True}, "several times"),
        (slice(None), {"shared_errors": "orbit"}, "orbit"),
        (slice(None), {"space_time": "yes"}, "space_time"),
    ],
)
def test_what_cannot_be_fitted_is_refused(rows, options, message):
    with pytest.raises(varoi.InputError, match=message):
        varoi.fit(RECORD, drawn(dense_S(2, 30, 3, 0.5))[rows], START, **options)


def test_an_option_of_the_fit_is_refused_where_nothing_is_fitted():
    with pytest.raises(varoi.InputError, match="nothing is fitted"):
        varoi.analyze(RECORD, NODES, START, observation_error=1, space_time=True)
