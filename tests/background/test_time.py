"""Which of a background's times a report belongs to."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import varoi

B = varoi.Covariance(1, varoi.GaspariCohn(length_km=100))


def series(times, bounds=None, key="bounds", **attributes):
    """The field is 0, 1, 2... at the times in turn."""
    values = np.arange(len(times))[:, None, None] + np.zeros((2, 2))
    axes = {"time": ("time", times, attributes), "lat": [50.0, 51], "lon": [4.0, 5]}
    dataset = xr.Dataset({"t": (("time", "lat", "lon"), values)}, axes)
    if bounds is not None:
        dataset["edges"], dataset["time"].attrs[key] = (("time", "nv"), bounds), "edges"
    return dataset


def analysed(background, dates, **options):
    reports = pd.DataFrame({"lat": 50.0, "lon": 4.0, "time": dates, "t": 1.0})
    return varoi.analyze(background, reports, B, observation_error=1, **options)


def met(background, dates, **options):
    """For each report, the numbers of the times at which it was used."""
    table = analysed(background, dates, **options).observations.query("status == 'used'")
    rows = table["row"] - analysed(series([0]), dates[:1]).observations["row"][0]
    return [table["background"][rows == k].round().tolist() for k in range(len(dates))]


@pytest.mark.parametrize(
    ("times", "units"),
    [
        ([0.5, 1.5], "months since 2021-01-01"),
        ([21.04, 21.125], "years since 2000-01-01"),
        ([20210115.5, 20210215.5], "day as %Y%m%d.%f"),
        ([14, 45], "days since 2021-01-01"),
        ([366, 1096.5], "hour since 0000-01-01 00:00:00"),
        (["2021-01-15", "2021-02-15"], ""),
    ],
)
def test_an_undecoded_axis_is_read_and_kept(times, units, tmp_path):
    background, dates = series(times, units=units), ["2021-02-10", "2021-01-20"]
    assert met(background, dates) == [[1], [0]]
    analysed(background, dates).to_netcdf(tmp_path / "a.nc")
    assert xr.load_dataset(tmp_path / "a.nc", decode_times=False)["time"].values.tolist() == times


def test_a_time_that_is_a_plain_variable():
    background = series(pd.date_range("2021-01-01", periods=2)).rename_dims(time="record")
    background = background.drop_indexes("time").reset_coords("time")
    assert met(background, ["2021-01-02", "2021-01-01"]) == [[1], [0]]


def test_an_axis_without_dates_is_never_passed_over():
    background = series([0, 1], units="cycles")
    with pytest.raises(varoi.InputError, match="cannot be read as dates"):
        analysed(background, ["2021-01-01"], time="2021-01-01")
    reports = pd.DataFrame({"lat": [50.0], "lon": 4.0, "date": "2021-01-01", "t": 1.0})
    with pytest.warns(varoi.InputWarning, match="used at every time"):
        varoi.analyze(background, reports, B, observation_error=1)


@pytest.mark.parametrize(
    ("method", "expected"), [("mean", [[0], [1], [1], []]), ("sum", [[0], [0], [1], [1]])]
)
def test_bounds_hold_a_report_and_a_total_includes_its_end(method, expected):
    background = series([6, 12], [[0, 6], [6, 12]], units="hours since 2021-01-01")
    background["t"].attrs["cell_methods"] = f"time: {method}"
    dates = [f"2021-01-01 {hour:02}:00" for hour in (1, 6, 7, 12)]
    assert met(background, dates) == met(xr.decode_cf(background), dates) == expected
    assert met(background, dates, window="1h") == [[], [0], [0], [1]]


def test_a_lone_period_warns_only_of_reports_outside_it():
    background = series([15], [[0, 31]], units="days since 2021-01-01")
    assert met(background, ["2021-01-02", "2021-01-30"]) == [[0], [0]]
    with pytest.warns(varoi.InputWarning, match="1 rows lie outside the bounds"):
        analysed(background, ["2021-01-02", "2021-02-02"])


def test_a_climatology_goes_by_month_and_day():
    background = series(
        [12.5, 15.5], [[-1, 350], [2, 353]], "climatology", units="months since 1961-01-01"
    )
    dates = ["2019-12-05", "2024-02-29", "2021-03-01", "2021-07-01"]
    assert met(background, dates) == [[0], [0], [1], []]
    assert met(background, dates, time="2030-05-01") == [[], [], [1], []]


@pytest.mark.filterwarnings("ignore:.*no report can be used")
@pytest.mark.parametrize("calendar", ["360_day", "noleap", "all_leap"])
@pytest.mark.parametrize("year", [2001, 2004])
@pytest.mark.parametrize("bounded", [False, True])
def test_a_model_calendar_uses_each_report_once(calendar, year, bounded):
    days = np.arange(6.0)
    attributes = {"units": f"days since {year}-02-27", "calendar": calendar}
    background = series(days + 0.5, np.c_[days, days + 1] if bounded else None, **attributes)
    background = xr.decode_cf(background)
    dates = pd.date_range(f"{year}-02-27 11:00", f"{year}-03-02 11:00").astype(str).tolist()
    own = [str(date)[:10] for date in background["time"].values]
    for date, numbers in zip(dates, met(background, dates), strict=True):
        assert numbers == [own.index(date[:10])] if date[:10] in own else len(numbers) == 1


def test_time_stays_a_dimension_in_the_file(tmp_path):
    background = series([0.5, 1.5], [[0, 1], [1, 2]], units="days since 2021-01-01")
    result = analysed(xr.decode_cf(background), ["2021-01-02 01:00"], time="2021-01-02")
    result.to_netcdf(tmp_path / "a.nc")
    written = xr.load_dataset(tmp_path / "a.nc")
    assert result.analysis["t"].dims == ("lat", "lon")
    assert written["t"].dims == written["t_increment"].dims == ("time", "lat", "lon")
    assert written["edges"].shape == (1, 2)
    assert written["time"].values == np.datetime64("2021-01-02T12")
