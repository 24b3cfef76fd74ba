"""Times, windows and extra dimensions."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from samples import analyze, model, region, reports

import varoi

TIMES = pd.date_range("2020-01-01", periods=3, freq="6h")
POINTS = reports(
    [45] * 5,
    5,
    [2, 4, 6, 8, 9],
    time=["2020-01-01 06:10", "2020-01-01 03:00", "2020-01-01 12:00", "2020-01-02", None],
)


def centre(result):
    return result.increment["t"].sel(lat=45, lon=5).values


def test_each_report_goes_to_its_nearest_time_and_the_layout_is_kept(tmp_path):
    background = region().expand_dims(time=TIMES).transpose("lon", "time", "lat")
    result = analyze(background, POINTS, error=True)
    np.testing.assert_allclose(centre(result), [2, 1, 3])
    assert result.analysis["t"].dims == result.error["t"].dims == background.dims
    assert list(result.observations["status"]) == ["used"] * 3 + [
        "outside the window",
        "missing time",
    ]
    assert list(result.observations["row"]) == list(range(5))
    assert result.convergence.converged and result.convergence.J[-1] == pytest.approx(
        (4 + 16 + 36) / 4
    )
    result.to_netcdf(tmp_path / "a.nc")
    xr.testing.assert_allclose(xr.load_dataset(tmp_path / "a.nc")[["t"]], result.analysis)


def test_a_choice_of_time_and_window():
    background = region().expand_dims(time=TIMES)
    assert centre(analyze(background, POINTS, time="2020-01-01T06")) == pytest.approx(1)
    assert centre(analyze(background, POINTS, time=TIMES[1], window="3h")) == pytest.approx(2)
    assert centre(analyze(region(), POINTS, time=TIMES[2], window="1min")) == pytest.approx(3)
    with pytest.warns(varoi.InputWarning, match="over 6 h"):
        analyze(background.isel(time=0), POINTS)
    with pytest.warns(varoi.InputWarning, match="at time 2020-01-01T00:00:00: no report"):
        analyze(background, POINTS, window="30min")


@pytest.mark.parametrize("calendar", ["360_day", "noleap"])
def test_model_calendars(tmp_path, calendar):
    times = xr.date_range("2020-01-01", periods=3, freq="6h", calendar=calendar, use_cftime=True)
    region().expand_dims(time=times).to_netcdf(tmp_path / "in.nc")
    result = analyze(tmp_path / "in.nc", POINTS)
    np.testing.assert_allclose(centre(result), [2, 1, 3])
    result.to_netcdf(tmp_path / "out.nc")
    assert list(xr.load_dataset(tmp_path / "out.nc")["time"].values) == list(times)
    assert centre(analyze(tmp_path / "in.nc", POINTS, time="2020-01-01 12:00")) == pytest.approx(3)


def test_members_share_reports_unless_a_column_ties_them():
    background = region().expand_dims(member=[0, 1], time=TIMES) + xr.DataArray(
        [0, 1], dims="member"
    )
    result = analyze(background.rename("t"), POINTS[:3])
    np.testing.assert_allclose(centre(result), [[2, 1, 3], [1.5, 0.5, 2.5]])
    assert list(result.observations["member"]) == [0, 1] * 3 and len(result.slices) == 6
    tied = reports([45, 45], 5, [2, 5], member=[1, 0])
    np.testing.assert_allclose(
        centre(analyze(background.isel(time=0).rename("t"), tied)), [2.5, 0.5]
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"time": "2021-01-01"}, "no time 2021-01-01; it has 2020-01-01T00"),
        ({"time": "noon"}, "not a date"),
        ({"window": 3}, "such as '3h'"),
        ({"select": {"member": 1}}, "no dimension 'member'"),
        ({}, "this takes one; choose one with time="),
    ],
)
def test_bad_choices(options, message):
    with pytest.raises(varoi.InputError, match=message):
        varoi.Problem(
            region().expand_dims(time=TIMES), POINTS, model(), observation_error=1, **options
        )


def test_a_time_that_is_only_a_number_ties_by_its_label():
    points = reports([45, 45], 5, [2, 6], time=[1, 0])
    np.testing.assert_allclose(centre(analyze(region().expand_dims(time=[0, 1]), points)), [3, 1])


def test_a_single_slice_goes_to_zarr_too(tmp_path):
    assert centre(analyze(region(), reports(45, 5), output=tmp_path / "a.zarr")) == pytest.approx(
        0.5
    )
    again = analyze(tmp_path / "a.zarr", reports(45, 5, 2.5, variable="t"))
    assert centre(again) == pytest.approx(1)
    with pytest.raises(varoi.InputError, match="is an input"):
        analyze(tmp_path / "a.zarr", reports(45, 5, variable="t"), output=tmp_path / "a.zarr")


@pytest.mark.parametrize(
    ("start", "lead", "values", "attrs"),
    [
        ("time", "step", TIMES - TIMES[0], {}),
        ("forecast_reference_time", "fp", [0, 6, 12], {"standard_name": "forecast_period"}),
    ],
)
def test_a_forecast_holds_at_its_start_plus_its_lead(tmp_path, start, lead, values, attrs):
    background = region().expand_dims({lead: values}).assign_coords({start: TIMES[0]})
    background[lead].attrs = attrs and attrs | {"units": "hours"}
    background.to_netcdf(tmp_path / "in.nc")
    for source in (background, tmp_path / "in.nc"):
        np.testing.assert_allclose(centre(analyze(source, POINTS)), [2, 1, 3])
        np.testing.assert_allclose(centre(analyze(source, POINTS, time=TIMES[2])), 3)
