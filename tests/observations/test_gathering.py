"""Reports from several files, by station, in other coordinates, and chosen with `where`."""

import tomllib

import numpy as np
import pandas as pd
import pyproj
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from samples import LAMBERT, analyze, projected, region, reports

import varoi
from varoi.cli.main import run

FLAGS = "--sigma 1 --length-km 200 --observation-error 1"
STATIONS = pd.DataFrame(
    {"id": ["01001", "NA", "7"], "Site Latitude": [42, 44, 46], "Site Longitude": [1, 2, 3]}
)


def table_of(*arguments, **options):
    return analyze(*arguments, **options).observations


@given(st.lists(st.integers(0, 5), min_size=1, max_size=12), st.sets(st.integers(0, 5), min_size=1))
def test_where_gives_the_analysis_of_the_rows_that_pandas_keeps(levels, wanted):
    count = len(levels) + 1
    points = reports(np.linspace(41, 49, count), 5, np.arange(count), grade=[*levels, min(wanted)])
    result, kept = analyze(region(), points, where={"grade": wanted}), points["grade"].isin(wanted)
    xr.testing.assert_allclose(result.analysis, analyze(region(), points[kept]).analysis)
    assert list(result.observations["status"]) == list(np.where(kept, "used", "not selected"))
    assert list(result.observations["value"]) == list(points["value"])


@pytest.mark.parametrize(
    ("where", "rows"),
    [
        ({"wind": {"max": 0.1}}, [0]),
        ({"wind": {"min": 1, "max": 2}, "QC": 1}, [1]),
        ({"qc": ["1", b"2"]}, [0, 1, 2]),
        ({"station": 1001}, [0]),
        ({"station": "NA"}, [1]),
        ({"time": {"min": "2020-01-02"}}, [1, 2]),
        ({"lat": {"max": 43}}, [0]),
        ({"daylight": True}, [1]),
    ],
)
def test_conditions(where, rows):
    points = STATIONS.assign(
        t=1.0,
        wind=np.float32([0.1, 2, np.nan]),
        qc=[b"1", b"1", b"2"],
        daylight=[False, True, False],
        date=["1 Jan 2020", "2 Jan 2020", "3 Jan 2020"],
    )
    table = table_of(region(), points, where={"qc": [1, 2]} | where)
    assert list(table.index[table["status"] == "used"]) == rows


def test_rows_that_are_not_selected_may_hold_anything():
    points = reports([45, 46], 5, ["2", "calm"], parameter=["t", "wind"], unit=["K", "Beaufort"])
    table = table_of(region(units="K"), points, where={"parameter": "t"})
    assert list(table["status"]) == ["used", "not selected"] and table["analysis"][
        0
    ] == pytest.approx(1)


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ({"grde": 1}, "did you mean 'grade'"),
        ({"grade": {"below": 1}}, "'min' and 'max'"),
        ({"grade": {"max": "1 or 2"}}, "finite number"),
        ("grade > 1", "must be a dict"),
    ],
)
def test_bad_conditions(where, message):
    with pytest.raises(varoi.InputError, match=message):
        analyze(region(), reports(45, 5, grade=1), where=where)


def test_files_that_differ_in_headers_and_units_make_one_table(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "s1.csv").write_text("lat,lon,t (degC)\n42,1,1\n43,1,2\n")
    (tmp_path / "s2.csv").write_text("Longitude;Latitude;t [K]\n2;44;276,15\n")
    background = region(value=275, units="K")
    for source in ("s*.csv", ["s1.csv", tmp_path / "s2.csv"]):
        table = table_of(background, source)
        np.testing.assert_allclose(table["value"], [274.15, 275.15, 276.15])
        assert list(table["file"]) == ["s1.csv"] * 2 + ["s2.csv"] and list(table["row"]) == [
            0,
            1,
            2,
        ]
    with pytest.raises(varoi.InputError, match="is an input"):
        analyze(background, "s*.csv").write_observations("s2.csv")
    background.to_netcdf("in.nc")
    assert run(f"analyze in.nc s1.csv s2.csv {FLAGS} -o a.nc".split()) == 0
    (tmp_path / "case.toml").write_text(xr.load_dataset("a.nc").attrs["varoi_settings"])
    assert run(["analyze", "case.toml", "-o", "b.nc"]) == 0
    xr.testing.assert_allclose(xr.load_dataset("a.nc"), xr.load_dataset("b.nc"))


@pytest.mark.parametrize(
    "text",
    [
        "station,date,t\n01001,2020-01-01,1\nNA,2020-01-01,2\n7,2020-01-01,T\n",
        "date;id;value\n2020-01-01;1001;1\n2020-01-01;NA;2\n2020-01-01;007;T\n",
        "date,01001,NA,7\n2020-01-01,1,2,T\n",
        "Year,Month,Day,01001,NA,7\n2020,1,1,1,2,T\n",
    ],
)
def test_values_that_are_long_or_by_station(tmp_path, monkeypatch, text):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "values.csv").write_text(text)
    STATIONS[::-1].assign(elevation=[30, 20, 10]).to_csv("stations.csv", index=False)
    table = table_of(region(), "values.csv", stations="stations.csv", word_values={"T": 0})
    assert table[["lat", "lon", "elevation", "value"]].values.tolist() == [
        [42, 1, 10, 1],
        [44, 2, 20, 2],
        [46, 3, 30, 0],
    ]
    assert (table["time"] == "2020-01-01").all()
    region().to_netcdf("in.nc")
    words = "analyze in.nc values.csv --stations stations.csv --word-value T=0 --where lat=..45"
    assert run(f"{words} {FLAGS}".split()) == 0
    stored = xr.load_dataset("analysis.nc").attrs
    assert "2 used of 3" in stored["varoi_summary"]
    assert tomllib.loads(stored["varoi_settings"])["stations"] == str(tmp_path / "stations.csv")


def test_stations_that_are_unknown_or_given_twice():
    values = pd.DataFrame({"station": ["7", "8"], "t": 1.0})
    with pytest.warns(varoi.InputWarning, match="lacks 8"):
        table = table_of(region(), values, stations=STATIONS)
    assert list(table["status"]) == ["used", "missing position"]
    moved = pd.concat([STATIONS, STATIONS[2:].assign(**{"Site Latitude": 47})])
    with pytest.raises(varoi.InputError, match="station 7 a second position"):
        analyze(region(), values, stations=moved)
    with pytest.raises(varoi.InputError, match="name any of the stations"):
        analyze(region(), values.assign(station=["a", "b"]), stations=STATIONS)


@pytest.mark.parametrize(
    "crs", ["EPSG:32631", 2154, pyproj.CRS(3035), "+proj=utm +zone=31 +units=ft"]
)
def test_eastings_and_northings_in_a_named_system(crs):
    x, y = pyproj.Transformer.from_crs(4326, crs, always_xy=True).transform([5, 6], [45, 46])
    table = table_of(region(), pd.DataFrame({"UTM_X": x, "UTM_Y": y, "t": 1.0}), crs=crs)
    np.testing.assert_allclose(table[["lat", "lon"]], [[45, 5], [46, 6]], atol=1e-7)


def test_x_and_y_are_in_the_backgrounds_projection_unless_told_otherwise():
    axis = 1e5 * np.arange(5)
    background = projected(LAMBERT, axis, axis, with_latlon=False) + xr.DataArray(
        axis / 1e5, dims="x"
    )
    background = background.rename("t").assign_attrs(grid_mapping="crs")
    for points in ({"easting": [1.5e5], "northing": 2e5}, {"x (km)": [150], "y (km)": 200}):
        assert table_of(background, pd.DataFrame(points).assign(t=2))["background"][
            0
        ] == pytest.approx(1.5)
    with pytest.raises(varoi.InputError, match="crs='EPSG:32632'"):
        analyze(region(), pd.DataFrame({"x": [5e5], "y": 5e6, "t": 1}))
    with pytest.raises(varoi.InputError, match="no coordinate system"):
        analyze(region(), pd.DataFrame({"x": [5e5], "y": 5e6, "t": 1}), crs="UTM thirty")


def test_a_background_that_states_no_system_takes_the_named_one():
    x, y = 4e5 + 5e4 * np.arange(5), 4.9e6 + 5e4 * np.arange(5)
    background = xr.DataArray(np.tile(x / 1e5, (5, 1)), [("y", y), ("x", x)], name="t")
    result = analyze(background, reports(45, 3, 5), crs=32631)  # on the zone's central meridian
    assert result.observations["background"][0] == pytest.approx(5)
    assert pyproj.CRS.from_cf(result.analysis["crs"].attrs).to_epsg() == 32631
    assert "crs" not in background.coords and not background["x"].attrs


def test_superob_finds_a_lone_value_column_and_leaves_out_what_is_not_selected():
    points = pd.DataFrame({"lat": 45.1, "lon": 5.1, "sst (K)": [1, 3, 50], "flag": [0, 0, 1]})
    merged = varoi.superob(points, size_km=50, observation_error=1, where={"flag": 0})
    np.testing.assert_array_equal(merged["value"], [2, np.nan])
    assert list(merged["variable"]) == ["sst"] * 2 and merged["units"][0] == "K"
    with pytest.raises(varoi.InputError, match="sst, ice; name them in variables="):
        varoi.superob(points.assign(ice=0), size_km=50, observation_error=1)
