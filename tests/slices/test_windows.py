"""A long record, streamed in windows, against the dense solution of the whole."""

import numpy as np
import pandas as pd
import pytest
import reference
import xarray as xr

import varoi
from varoi.formats.store import Store

DAYS, X = np.arange(64.0), np.array([0.0, 40, 80, 900])  # the last is far from every report
TIMES = np.datetime64("2024-01-01", "s") + (86_400 * DAYS).astype("m8[s]")
CLIMATE = xr.DataArray(np.zeros(4), {"x": ("x", X, {"units": "km"})}, name="t")
SEAMS = 0.01  # of σ_b, as the manual states


def problem(correlation, count=150):
    """Reports drawn from the model, with gaps of several days; and B and H."""
    random = np.random.default_rng(3)
    days = random.choice(np.flatnonzero(random.random(63) < 0.6), count) + random.random(count)
    seconds = (86_400 * days).astype(int)
    table = pd.DataFrame(
        {"x": random.uniform(0, 80, count), "time": TIMES[0] + seconds.astype("m8[s]")}
    )
    B = np.kron(
        correlation(np.abs(DAYS[:, None] - DAYS)), reference.soar(np.abs(X[:, None] - X), 50)
    )
    H = reference.interpolation([DAYS, X], [seconds / 86_400, table["x"]])
    values = random.multivariate_normal(np.zeros(count), H @ B @ H.T + 0.04 * np.eye(count))
    return table.assign(t=values), B, H


def run(table, time, **options):
    model = varoi.Covariance(1, varoi.SOAR(length_km=50), time=time)
    return varoi.analyze(CLIMATE, table, model, observation_error=0.2, times=TIMES, **options)


@pytest.mark.parametrize(
    ("time", "correlation"),
    [
        (varoi.Exponential(length_days=1), lambda lag: reference.exponential(lag, 1)),
        (varoi.Gaussian(length_days=0.7), lambda lag: reference.gaussian(lag, 0.7)),
    ],
)
def test_the_seams_are_below_the_stated_tolerance(time, correlation, tmp_path):
    table, B, H = problem(correlation)
    result = run(table, time, output=tmp_path / "out.nc", error=True)
    assert len(result.convergence.inner) > 1
    R = 0.04 * np.eye(len(table))
    expected = reference.gain(B, H, R) @ table["t"]
    np.testing.assert_allclose(np.ravel(result.analysis["t"]), expected, atol=SEAMS)
    sigma = np.sqrt(reference.analysis_covariance(B, H, R).diagonal())
    np.testing.assert_allclose(np.ravel(result.error["t"]), sigma, atol=SEAMS)
    assert list(result.observations["row"]) == list(range(len(table)))
    np.testing.assert_allclose(result.observations["analysis"], H @ expected, atol=SEAMS)


def test_windows_share_a_trend_and_biases_and_resume_with_them(tmp_path, monkeypatch):
    table, B, H = problem(lambda lag: reference.exponential(lag, 1))
    late = (table["time"] > TIMES[40]) & (table.index % 4 > 0)  # most of the last window
    table = table.assign(type=np.where(late, "drifter", "buoy"), t=table["t"] + 5 + late)
    options = {"trend": "constant", "bias": "type", "output": tmp_path / "out.zarr", "error": True}
    put, numbers = Store.put, []

    def interrupted(store, number, *rest):
        numbers.append(number)
        if len(numbers) == 30:
            raise KeyboardInterrupt
        put(store, number, *rest)

    monkeypatch.setattr(Store, "put", interrupted)
    with pytest.raises(KeyboardInterrupt):
        run(table, varoi.Exponential(length_days=1), **options)
    result = run(table, varoi.Exponential(length_days=1), **options)
    assert numbers.count(0) == 1

    P = np.linalg.inv(H @ B @ H.T + 0.04 * np.eye(len(table)))
    columns, K = np.column_stack([np.ones(len(table)), late]), B @ H.T
    spread = np.linalg.inv(columns.T @ P @ columns)
    beta = spread @ columns.T @ P @ table["t"]
    expected = beta[0] + K @ P @ (table["t"] - columns @ beta)
    gaps = np.array([1, 0]) - K @ P @ columns
    variances = 1 - ((K @ P) * K).sum(axis=1) + ((gaps @ spread) * gaps).sum(axis=1)
    np.testing.assert_allclose(result.coefficients["value"], beta, atol=1e-3)
    np.testing.assert_allclose(np.ravel(result.analysis["t"]), expected, atol=SEAMS)
    np.testing.assert_allclose(np.ravel(result.error["t"]), np.sqrt(variances), atol=1e-3)
