"""Lists, patterns and frames of other libraries; and tables that hold no position."""

import gzip
import pickle

import numpy as np
import pandas as pd
import pyarrow
import pytest

import varoi
from varoi.formats.spelling import split_unit
from varoi.observations.opening import files_of, read_tables

OPTIONS = {"columns": {}, "encoding": None, "decimal": None, "sheet": None, "crs": None}


def observed(table):
    if "t" not in table.frame:
        raise varoi.InputError("no column holds t")
    return ["t"]


def test_patterns_and_lists_give_each_file_once_in_order(tmp_path):
    (folder := tmp_path / "run [1]").mkdir()
    for name, value in (("b", 2), ("a", 1), ("c[1]", 3)):
        (folder / f"{name}.csv").write_text(f"lat,lon,t\n45,5,{value}\n")
    frame = pd.DataFrame({"lat": [45], "lon": [5], "t": [4]})
    source = [folder / "*.csv", str(folder / "c[1].csv"), frame, pyarrow.table(frame)]
    tables = read_tables(source, OPTIONS, observed)
    assert [table.frame["t"].item() for table in tables] == [1, 2, 3, 4, 4]
    assert [t.where(0) for t in tables[::3]] == ["line 2 of a.csv", "row 0 of table 4"]
    assert set(files_of(source)) == {table.path for table in tables[:3]}
    with pytest.raises(varoi.InputError, match="no observations file matches"):
        read_tables(folder / "*.nc", OPTIONS, observed)


def test_a_file_without_the_variable_is_skipped_aloud(tmp_path):
    for name in "tuv":
        (tmp_path / f"{name}.csv").write_text(f"lat,lon,{name}\n45,5,1\n")
    with pytest.warns(varoi.InputWarning, match=r"skipped .*u\.csv.*no column holds t"):
        assert len(read_tables(tmp_path / "*.csv", OPTIONS, observed)) == 1
    with pytest.raises(varoi.InputError, match=r"u\.csv: no column"):
        read_tables(tmp_path / "[uv].csv", OPTIONS, observed)


@pytest.mark.parametrize(
    "text",
    [
        "time,01001,01002\n2024-01-01,1,1\n2024-01-02,2.5,\n",
        ",01001,01002\n2024-01-01,1,1\n2024-01-02,2.5,\n",
        "Rain, daily\n\ntime;01001;01002\n;mm;mm\n2024-01-01;1;1\n2024-01-02;2,5;\n",
        "Rain,,\ntime,01001,01002\n2024-01-01,1,1\n2024-01-02,2.5,\n",
    ],
)
def test_a_column_for_each_station(tmp_path, text):
    (path := tmp_path / "values.csv").write_text(text)
    (table,) = read_tables(path, OPTIONS, observed, placed=False)
    assert list(table.frame) == ["time", "01001", "01002"]
    assert list(table.numbers("01001")) == [1, 2.5]


def read_text(tmp_path, content):
    (path := tmp_path / "reports").write_bytes(content)
    return read_tables(path, OPTIONS, observed)[0]


@pytest.mark.parametrize(
    ("header", "unit"),
    {
        "temperature_C": "C",
        "air_temp_deg_C": "deg_C",
        "wind speed_m/s": "m/s",
        "wind_speed_ms": "m/s",
        "relative humidity_%": "%",
        "wind direction_degree": "degree",
        "mixing ratio_g/kg": "g/kg",
        "precip_in": "in",
        't[unit="K"]': "K",
        "t (°C, hourly mean)": "°C",
        "t (degC, tenths)": "degC, tenths",
        **dict.fromkeys(["wind_u", "temp_max", "t_2m", "site_id", "TA_F", "SW_IN", "class_c"]),
    }.items(),
)
def test_the_unit_in_a_header(header, unit):
    assert split_unit(header)[1] == unit


def test_a_row_of_units_may_hold_numbers(tmp_path):
    table = read_text(tmp_path, b"latitude,longitude,s\ndegrees_north,degrees_east,1e-3\n45,5,35\n")
    assert (table.unit("s"), list(table.numbers("s"))) == ("1e-3", [35])


def test_a_quoted_comma_among_points_is_no_decimal_mark(tmp_path):
    table = read_text(tmp_path, b'lat,lon,t\n44.51,4.25,"+0291,1"\n')
    with pytest.raises(varoi.InputError, match=r"line 2.*flag"):
        table.numbers("t")


@pytest.mark.parametrize("repeats", [1, 200])
def test_odv_profiles_are_carried_down_but_not_across(tmp_path, repeats):
    header = "Cruise,Station,Type,Longitude,Latitude,Bot. Depth,Depth,QV:ODV,t,QV:ODV\n"
    rows = "A,7,C,5.5,42.5,900,10,0,15,0\n,,,,,,50,0,,1\nA,8,C,6,43,,10,0,14,8\n,,,,,,20,0,13,0\n"
    text = "//<Note>lat,lon</Note>\n" * 500 + header + rows * repeats
    table = read_text(tmp_path, text.replace(",", "\t").encode()).take(np.arange(4))
    assert list(table.text("Station")) == list("7788")
    np.testing.assert_equal(
        [table.numbers(name) for name in ("Latitude", "Bot. Depth", "t", "QV:ODV:t")],
        [[42.5, 42.5, 43, 43], [900, 900, np.nan, np.nan], [15, np.nan, 14, 13], [0, 1, 8, 0]],
    )


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (b"SQLite format 3\0\x81\x8d", "SQLite"),
        (pickle.dumps({"t": [1.5]}), "pickle"),
        (gzip.compress(b"RDX3\nX\n\0\0\0\3"), "R data"),
        (b'[{"lat": 45, "lon": 5}]', "JSON"),
        (b'<?xml version="1.0"?>\n<kml></kml>', "KML"),
        (b"<!DOCTYPE html><html>Not found</html>", "HTML"),
        (b"36 1001\nSomeone\n", "NASA Ames"),
        (b"METAR KOUN 031153Z 16009KT 10SM 22/19 A2992\n", "METAR"),
        (b"\x07\x81\x8d\0\x01", "not a table of text"),
    ],
)
def test_another_format_is_named(tmp_path, content, name):
    with pytest.raises(varoi.InputError, match=f"reports is .*{name}"):
        read_text(tmp_path, content)
    with pytest.raises(varoi.InputError, match="is a folder"):
        read_tables(tmp_path, OPTIONS, observed)
