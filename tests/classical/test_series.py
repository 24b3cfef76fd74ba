import numpy as np
import pandas as pd
import pytest
import reference
import xarray as xr
from scipy import linalg

import varoi

LON = np.linspace(0, 10, 12)
TRUE = reference.soar(reference.chord(0, LON[:, None], 0, LON), 200)
POSITIONS = pd.DataFrame({"lat": 0.0, "lon": LON})
STATIONS, GRID = [0, 1, 3, 4, 6, 7, 9, 10, 11], [2, 5, 8]


def record(days, seed=0):
    return pd.DataFrame(np.random.default_rng(seed).multivariate_normal(LON, TRUE, days))


@pytest.mark.parametrize("error", [0, 0.4])
def test_the_formula_with_and_without_a_missing_station(error, monkeypatch):
    past, today = record(200), record(2, seed=1)[STATIONS]
    today.loc[1, [3, 9]] = np.nan
    oi = varoi.SeriesOI(past[STATIONS], past[GRID], observation_error=error)
    monkeypatch.setattr(linalg.lapack, "dpotrf", None)  # no second factorisation
    found, C = oi.analyze(today), past.cov(ddof=0)
    for day, reports in today.iterrows():
        there = reports.dropna().index
        weights = np.linalg.solve(
            C.loc[there, there] + error**2 * np.eye(len(there)), C.loc[there, GRID]
        )
        expected = past[GRID].mean() + (reports - past.mean())[there].to_numpy() @ weights
        np.testing.assert_allclose(found.loc[day], expected)
        np.testing.assert_allclose(oi.analyze(reports.dropna()[::-1]), expected)


def test_a_long_record_with_gaps_recovers_the_true_weights():
    past = record(40_000).mask(np.random.default_rng(2).random((40_000, 12)) < 0.1)
    oi = varoi.SeriesOI(past[STATIONS], past[GRID], observation_error=0.5)
    H = np.eye(12)[STATIONS]
    np.testing.assert_allclose(
        oi.weights, reference.gain(TRUE, H, 0.25 * np.eye(9))[GRID], atol=0.02
    )
    expected = reference.analysis_covariance(TRUE, H, 0.25 * np.eye(9)).diagonal()[GRID] ** 0.5
    np.testing.assert_allclose(oi.error, expected, atol=0.02)


def test_gaps_that_spoil_C_are_repaired_with_a_warning():
    past = record(60).mask(np.random.default_rng(2).random((60, 12)) < 0.4)
    with pytest.warns(varoi.InputWarning, match="negative eigenvalues"):
        oi = varoi.SeriesOI(past[STATIONS], past[GRID])
    assert np.linalg.eigvalsh(oi.C).min() > 0


def test_a_short_record_is_singular_unless_localised():
    past, today = record(6), record(300, seed=1)
    with pytest.raises(varoi.InputError, match="C is singular: 6 times"):
        varoi.SeriesOI(past[STATIONS], past[GRID])
    oi = varoi.SeriesOI(past[STATIONS], past[GRID], support_km=500, positions=POSITIONS)
    assert (oi.analyze(today[STATIONS]) - today[GRID]).std().max() < 0.7


def test_labelled_grids_come_back_labelled():
    past = xr.DataArray(record(50).values, {"lon": LON}, ("time", "lon")).expand_dims(lat=[0.0])
    stations = past.isel(lat=0, lon=xr.DataArray(STATIONS, dims="station"))
    oi = varoi.SeriesOI(stations, past, support_km=5000)
    found = oi.analyze(stations.isel(time=3))
    assert found.dims == ("lat", "lon") and oi.analyze(stations).dims == ("time", "lat", "lon")
    np.testing.assert_allclose(found[0, STATIONS], stations[3])  # perfect reports are met


@pytest.mark.parametrize("changed", [None, "mean", "variance", "correlation"])
def test_drift(changed):
    past = record(1200) - LON
    late = past[600:]
    past[600:] = {
        "mean": late + 0.5,
        "variance": late * 1.4,
        "correlation": late * (-1) ** np.arange(12),
    }.get(changed, late)
    report = varoi.SeriesOI(past[STATIONS], past[GRID]).drift()
    assert list(report.index[report["drifts"]]) == [changed] * bool(changed)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda r: varoi.SeriesOI(r, r[1:]), "same times"),
        (lambda r: varoi.SeriesOI(r.assign(new=np.nan), r), "drop new"),
        (lambda r: varoi.SeriesOI(r.assign(new=-9999), r), "turn gaps into NaN"),
        (lambda r: varoi.SeriesOI(r, r, support_km=9), "positions="),
        (lambda r: varoi.SeriesOI(r, r).analyze({"x": 1}), "x have no history"),
        (lambda r: varoi.SeriesOI(r, r).analyze([1, 2]), "each of 12"),
    ],
)
def test_bad_series(make, message):
    with pytest.raises(varoi.InputError, match=message):
        make(record(40))
