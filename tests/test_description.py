"""The account of a reading, and the warnings about what went unused."""

import numpy as np
import pandas as pd
import pytest
from samples import analyze, atmosphere, latlon, region, reports

import varoi
from varoi.cli.main import run

TIMES = pd.date_range("2020-01-01", periods=2, freq="6h")
BACKGROUND = (atmosphere(region(), "t", pressure=[850, 500]) + 270).expand_dims(time=TIMES)
BACKGROUND["t"].attrs["units"] = "K"
POINTS = pd.DataFrame(
    {
        "Latitude": [45, 46, 70, 47],
        "Longitude": 5,
        "pres (hPa)": 700,
        "valid": TIMES[[0, 1, 1, 1]],
        "t (degC)": [-2.15, -6.15, 0, np.nan],
        "<remark>": "fine",
    }
)


def test_the_account_has_the_grid_the_columns_and_the_counts():
    reading = varoi.describe(BACKGROUND, POINTS)
    assert reading.facts["grid"] == "latitude-longitude, 11 × 11 nodes, lat 40 to 50, lon 0 to 10"
    assert reading.facts["levels"] == "2 of pressure, 50000 to 85000 Pa"
    assert reading.facts["times"].startswith("2, from 2020-01-01T00:00:00 to 2020-01-01T06:00:00")
    assert list(reading.columns["role"]) == ["lat", "lon", "pressure", "time", "values of t"]
    assert "273.15" in reading.columns["note"]["t (degC)"] and reading.unused == ["<remark>"]
    row = reading.reports.loc["t"]
    assert list(row[["used", "outside the grid", "missing value"]]) == [2, 1, 1]
    assert (row["mean"], row["rms"]) == pytest.approx((-1, np.sqrt(5)))
    assert "O−B mean -1, RMS 2.24" in repr(reading) and "&lt;remark&gt;" in reading._repr_html_()


@pytest.mark.parametrize("output", [None, "a.zarr"])
def test_a_result_has_the_same_account(tmp_path, output):
    result = analyze(BACKGROUND, POINTS, output=output and tmp_path / output)
    assert repr(result.reading) == repr(varoi.describe(BACKGROUND, POINTS))


def test_what_analyze_would_refuse_is_shown_with_a_warning(tmp_path, capsys):
    region(value=280, units="K").to_netcdf(tmp_path / "in.nc")
    reports(np.linspace(41, 49, 12), 5, 7.0).to_csv(tmp_path / "in.csv", index=False)
    assert run(["describe", str(tmp_path / "in.nc"), str(tmp_path / "in.csv")]) == 0
    shown = capsys.readouterr().out
    assert "°C against K" in shown and "12 used" in shown and "mean -273" in shown


@pytest.mark.parametrize(
    ("columns", "mend"),
    [
        (
            {"Parameter Name": ["Temperature", "Dew point"]},
            {"where": {"Parameter Name": "Temperature"}},
        ),
        ({"QualityFlag": ["ok", "suspect"]}, {"where": {"QualityFlag": "ok"}}),
        ({"UnitOfMeasure": "K"}, {"units": {"t": "K"}}),
        (
            {"Sensor depth below surface": [1, 200]},
            {"where": {"Sensor depth below surface": {"max": 5}}},
        ),
    ],
)
def test_an_unused_column_that_could_change_the_meaning_warns(columns, mend):
    points, background = reports([45, 45], 5, **columns), region(units="K")
    with pytest.warns(varoi.InputWarning, match=next(iter(columns))):
        assert varoi.describe(background, points).warnings
    assert not varoi.describe(background, points, **mend).warnings


def test_unused_columns_that_change_nothing_are_quiet():
    others = {"rh": 50, "rh_flag": [0, 1], "rh unit": "%", "snow depth": [0, 3], "qc": 1}
    reading = varoi.describe(region(), reports([45, 46], 5, **others))
    assert reading.unused == list(others)[:-1] and "not applied" in reading.columns["note"]["qc"]


def test_a_column_whose_cells_name_variables_is_found_under_any_header():
    table = analyze(
        region(), reports([45, 45], 5, [2, 9], what=["T", "rh"]).replace("T", "t")
    ).observations
    assert list(table["status"]) == ["used", "variable not analysed"]


@pytest.mark.parametrize("curvilinear", [False, True])
@pytest.mark.parametrize(
    ("lon", "shown"),
    [
        ([350, 355, 0, 5], "-10 to 5"),
        ([170, 175, -180, -175], "170 to 185"),
        (range(0, 360, 30), "0 to 330"),
    ],
)
def test_a_region_is_shown_from_west_to_east(lon, shown, curvilinear):
    field = latlon([40, 45], lon)
    if curvilinear:
        lon, lat = np.meshgrid(lon, [40, 45])
        places = {"lon": (("y", "x"), lon), "lat": (("y", "x"), lat + np.arange(lon.shape[1]) % 2)}
        field = field.rename(lat="y", lon="x").drop_vars(["y", "x"]).assign_coords(places)
    reading = varoi.describe(field, reports(42, field["lon"].values.flat[0]))
    assert reading.facts["grid"].endswith(f"lon {shown}")
