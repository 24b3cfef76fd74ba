"""The table of reports: its forms, its statuses and its faults."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from samples import EXACT_METHODS, analyze, cartesian, latlon, model, network, region, reports

import varoi


def centre(result, name="t"):
    return float(result.analysis[name].sel(lat=45, lon=5))


@pytest.fixture
def two():
    return xr.merge([region(name="t"), region(name="q"), region(name="idle")])


def test_long_wide_and_dataset_agree(two):
    wide = pd.DataFrame(
        {"Latitude": [45, 0], "Longitude": [5, 5], "q": [4, 1], "temp": [1, np.nan]}
    )
    long = reports([45, 45], 5, [4, 1], variable=["q", "T"])
    covariance = {"t": model(), "q": model(sigma=2.0)}
    results = [
        analyze(two, wide, covariance, {"t": 1, "q": 2}, columns={"t": "temp"}),
        analyze(two, long, covariance, {"t": 1, "q": 2}),
        analyze(two, long.to_xarray(), covariance, {"t": 1, "q": 2}),
    ]
    for result in results:
        assert set(result.analysis) == {"t", "q"}
        assert (centre(result), centre(result, "q")) == pytest.approx((0.5, 2))
    table = results[0].observations
    assert list(zip(table["row"], table["variable"], table["status"], strict=True)) == [
        (0, "q", "used"),
        (0, "t", "used"),
        (1, "q", "outside the grid"),
        (1, "t", "missing value"),
    ]


def test_a_dict_chooses_the_variables(two):
    points = reports([45] * 3, 5, variable=["t", "q", "other"])
    result = analyze(two, points, {"t": model(), "idle": model()})
    assert list(result.observations["status"]) == ["used", *["variable not analysed"] * 2]
    assert (result.increment["idle"] == 0).all()
    assert set(analyze(two, points[:2]).analysis) == {"t", "q"}


def test_errors_by_column_then_type_then_variable():
    points = reports([45] * 4, 5, type=["ship", "ship", "buoy", "land"], error=[3] + [np.nan] * 3)
    errors = {("buoy", "t"): 4, "buoy": 9, "ship": 2, "t": 1}
    R = varoi.Problem(region(), points, model(), observation_error=errors).R
    np.testing.assert_array_equal(R.toarray(), np.diag([9, 4, 16, 1]))


def test_every_report_has_a_status():
    points = reports([45, 45, 45, np.nan, 45, 45, 45], [5, 5, 5, 5, 50, 5, 5])
    points["value"] = [1, "", np.nan, 1, 1, -999, np.inf]
    result = analyze(region(), points, missing_values=[-999])
    assert centre(result) == pytest.approx(0.5)
    assert list(result.observations["status"]) == [
        *("used", "missing value", "missing value", "missing position"),
        *("outside the grid", "missing value", "missing value"),
    ]
    assert "1 used of 7" in repr(result) and "1 outside the grid" in repr(result)


@pytest.mark.parametrize("method", EXACT_METHODS)
def test_two_reports_at_one_place(method):
    assert centre(analyze(region(), reports([45, 45], 5, [1, 3]), method=method)) == pytest.approx(
        4 / 3
    )


def test_perfect_reports_at_one_place_are_named():
    with pytest.raises(varoi.InputError, match="row 0 and row 2 are perfect"):
        analyze(region(), reports([45, 41, 45], [5, 5, 365], [1, 2, 3]), observation_error=0)


@pytest.mark.parametrize("method", EXACT_METHODS)
@pytest.mark.parametrize(
    ("points", "hint"), [(reports(5, 45), "swapped"), (reports([], []), "empty")]
)
def test_no_usable_report_gives_the_background_and_a_warning(points, hint, method):
    with pytest.warns(varoi.InputWarning, match=hint):
        result = analyze(region(value=7), points, method=method)
    assert (result.analysis["t"] == 7).all() and result.convergence.converged


def test_residuals_are_those_of_the_written_analysis(tmp_path):
    points = network(region(), 50)
    result = analyze(region(value=0.3), points, rtol=1e-3)
    result.to_netcdf(tmp_path / "a.nc")
    written = xr.load_dataset(tmp_path / "a.nc")["t"]
    at_reports = written.interp(lat=("p", points["lat"]), lon=("p", points["lon"])).values
    np.testing.assert_allclose(
        result.observations["residual"], points["value"] - at_reports, atol=1e-13
    )
    np.testing.assert_allclose(result.observations["innovation"], points["value"] - 0.3, atol=1e-13)


@pytest.mark.parametrize(("side", "count"), [(50, 100_000), (1000, 100)])
def test_lopsided_sizes_need_little_memory(side, count):
    field = cartesian(y=np.arange(side), x=np.arange(side))
    points, covariance = network(field, count), model(5, family=varoi.GaspariCohn)
    analyze(field, points, covariance, rtol=1e-2)  # compiling is not the analysis's memory
    tracemalloc.start()
    result = analyze(field, points, covariance, rtol=1e-6)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.convergence.converged and peak < 200 * field.size + 1200 * count + 1e7


def test_threads_and_row_order_change_nothing(monkeypatch):
    field = latlon(np.arange(-90, 91, 2), np.arange(0, 360, 2))
    points = network(field, 5000)
    monkeypatch.setenv("VAROI_THREADS", "1")
    serial = analyze(field, points, model(400), rtol=1e-9).analysis
    monkeypatch.setenv("VAROI_THREADS", "3")
    xr.testing.assert_allclose(
        analyze(field, points[::-1], model(400), rtol=1e-9).analysis, serial, atol=1e-7
    )


@pytest.mark.parametrize(
    ("points", "more", "message"),
    [
        (reports([45, 95], 5), {}, "row 1 has a latitude of 95"),
        (reports(45, 5, variable="tt"), {}, "unknown variable 'tt'; did you mean 't'"),
        (reports(45, 5), {"covariance": {"rain": model()}}, "'rain', which the background lacks"),
        (reports(45, 5), {"covariance": "gaussian"}, "must be a model"),
        (reports(45, 5), {"columns": {"t": "temp"}}, "no column 'temp'"),
        (reports(45, 5), {"columns": {"t2": "value"}}, "neither a variable"),
        (reports(45, 5), {"colums": {}}, "did you mean 'columns'"),
        (reports(45, 5), {"observation_error": -1}, "must be zero or positive"),
        (reports(45, 5), {"observation_error": None}, "no observation_error"),
        (reports(45, 5), {"observation_error": {"q": 1}}, "it covers q"),
        (reports(45, 5, error=-2), {}, "row 0 has an error of -2"),
        (reports(45, 5, "warm"), {}, "'warm' is not a number"),
        (reports([45, 45], 5, [1, -999]), {}, r"missing_values=\[-999\]"),
        (reports(45, -999), {}, r"missing_values=\[-999\]"),
        (reports(45, 5, t=2), {}, "could be any of"),
        (reports(45, 5).drop(columns="lon"), {}, "have no lon"),
        (reports(45, 5).drop(columns="value"), {}, "is named 'value'"),
        ([(45, 5, 1)], {}, "must be a path, a pandas"),
    ],
)
def test_bad_reports(points, more, message):
    with pytest.raises(varoi.InputError, match=message):
        analyze(region(), points, **more)


def test_what_cannot_fit_is_refused_with_an_estimate():
    field = latlon(np.linspace(-90, 90, 721), np.arange(1440) / 4)
    problem = varoi.Problem(field, network(field, 400_000), model(1000), observation_error=1)
    for ask in (problem.B.toarray, problem.B.tocsr, problem.gain, lambda: problem.solve("direct")):
        with pytest.raises(varoi.InputError, match=r"needs about [\d,.]+ GB"):
            ask()
