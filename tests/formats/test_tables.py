"""Tables as people save them. Each must give the clean file's result, or say what is ambiguous."""

import gzip

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from samples import analyze, atmosphere, model, network, region, reports

import varoi

CLEAN = """station,lat,lon,time,t
01001,45.25,5.5,2020-01-13 12:00,281.5
NA,41.5,2.25,2020-01-13 13:30,279.25
Tromsø,48,8,2020-01-13 12:00,
"""
BACKGROUND = region(value=280, units="K").assign_coords(time=np.datetime64("2020-01-13T12"))
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


def read(tmp_path, content, **options):
    (path := tmp_path / "reports").write_bytes(
        content.encode() if isinstance(content, str) else content
    )
    return analyze(BACKGROUND, path, window="2h", **options).observations


def check(table):
    assert list(table["station"]) == ["01001", "NA", "Tromsø"]
    np.testing.assert_allclose(
        table[["lat", "lon", "value"]], [[45.25, 5.5, 281.5], [41.5, 2.25, 279.25], [48, 8, np.nan]]
    )
    assert list(table["time"].dt.strftime("%m-%d %H:%M")) == [
        "01-13 12:00",
        "01-13 13:30",
        "01-13 12:00",
    ]


def dated(noon, later):
    return CLEAN.replace("2020-01-13 12:00", noon).replace("2020-01-13 13:30", later)


SAME = {
    "clean": CLEAN,
    **{
        name: CLEAN.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
    },
    "gzip": gzip.compress(CLEAN.encode()),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "decimal commas": EUROPEAN,
    "sep line": "sep=;\n" + EUROPEAN,
    "titles": "Reports by lat, lon\nMade 2020\n\n" + CLEAN,
    "comments": "# made by a logger\n#" + CLEAN + "# the end\n",
    "units row": CLEAN.replace("t\n", "t\n,degrees_north,degrees_east,UTC,degC\n")
    .replace("281.5", "8.35")
    .replace("279.25", "6.1"),
    "units in the header": CLEAN.replace("t\n", "T (°F)\n")
    .replace("281.5", "47.03")
    .replace("279.25", "42.98"),
    "empty rows": CLEAN.replace("\nNA", "\n\n,,,,\nNA") + ",,,,\n\n",
    "spaces": CLEAN.replace(",", " , "),
    "trailing commas": CLEAN.replace("\n", ",\n"),
    "quotes": "\n".join('"' + line.replace(",", '","') + '"' for line in CLEAN.splitlines()),
    "names": CLEAN.replace("station,lat,lon,time,t", "Station ID,LATITUDE,Long,Date_Time,T"),
    "hemispheres": CLEAN.replace("45.25,5.5", "45.25N,E 5.5").replace(
        "41.5,2.25", "41°30'N,2°15′00″E"
    ),
    "words for missing": CLEAN.replace("12:00,\n", "12:00,n/a\n"),
    "iso with a zone": dated("2020-01-13T13:00:00+01:00", "2020-01-13T13:30Z"),
    "compact dates": dated("2020011312", "202001131330"),
    "day first": dated("13/01/2020 12:00", "13/01/2020 13:30"),
    "month first": dated("1/13/20 12:00 PM", "1/13/20 1:30 PM"),
    "dotted": dated("13.1.2020 12:00", "13.1.2020 13:30"),
    "month names": dated("13 Jan 2020 12:00 UTC", "January 13 2020 13:30"),
    "date and time": dated("2020-01-13,1200", "2020-01-13,13:30").replace(",time", ",date,time"),
    "time in parts": dated("2020,1,13,12,0", "2020,1,13,13,30").replace(
        "time", "year,month,day,hour,minute"
    ),
    "aligned columns": dated("2020011312", "202001131330")
    .replace("12,\n", "12,NaN\n")
    .replace(",", "   "),
}


@pytest.mark.parametrize("name", SAME)
def test_same_as_the_clean_file(tmp_path, name):
    check(read(tmp_path, SAME[name]))


def test_a_legacy_code_page_is_named(tmp_path):
    with pytest.warns(varoi.InputWarning, match="encoding="):
        check(read(tmp_path, CLEAN.encode("cp1252")))
    check(read(tmp_path, CLEAN.encode("cp850"), encoding="cp850"))


@pytest.mark.parametrize(
    ("content", "message", "options"),
    [
        (
            CLEAN.replace("12:00,\n", "12:00,-999\n"),
            r"line 4 .*missing_values=\[-999\]",
            {"missing_values": [-999]},
        ),
        (
            CLEAN.replace("12:00,\n", "12:00,9999.9\n"),
            "missing_values=",
            {"missing_values": 9999.9},
        ),
        (
            dated("43843.5", "43843.5625"),
            "bare number",
            {"units": {"time": "days since 1899-12-30"}},
        ),
        (CLEAN.replace("lat,lon", "a,b"), "columns=", {"columns": {"lat": "a", "lon": "b"}}),
        (
            CLEAN.replace("281.5", "8.35").replace("279.25", "6.1"),
            "°C against K",
            {"units": {"t": "C"}},
        ),
    ],
)
def test_the_option_that_the_message_names_settles_it(tmp_path, content, message, options):
    with pytest.raises(varoi.InputError, match=message):
        read(tmp_path, content)
    check(read(tmp_path, content, **options))


def test_day_or_month_and_thousands_are_not_guessed(tmp_path):
    content = dated("13/01/2020 12:00", "01/02/2020 13:30").replace("13/01", "02/01")
    with pytest.raises(varoi.InputError, match=r"line 2 .*day_first="):
        read(tmp_path, content)
    with pytest.warns(varoi.InputWarning, match="outside the window"):
        assert read(tmp_path, content, day_first=True)["time"].dt.month.tolist() == [1, 2, 1]
    with pytest.raises(varoi.InputError, match="decimal="):
        analyze(region(), reports(45, 5, "1,013"))
    assert analyze(region(), reports(45, 5, "1,013"), decimal=",").observations["value"][0] == 1.013


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN[:-20], "line 4 .* truncated"),
        (CLEAN.replace("281.5", "281,5"), "line 2 .* 6 cells"),
        (CLEAN.replace("279.25", "279,25"), "line 3 .* 6 cells"),
        (CLEAN.replace("NA,41.5", "NA"), "line 3 .* 4 cells"),
        (CLEAN.replace("NA", '"NA'), "quote is not closed"),
        (CLEAN.replace("279.25", "279..25"), "line 3 .*not a number"),
        (CLEAN.replace("41.5", "-41.5N"), "both a sign and a hemisphere"),
        (CLEAN.replace("41.5", "41.5E"), "not a number"),
        (CLEAN.replace("station", "t"), "could both be"),
        (CLEAN.replace("t\n", "t (m/s)\n"), "measure different things"),
        (CLEAN.replace("t\n", "t (warmth)\n"), "'warmth' is unknown"),
        (dated("12:00", "13:30"), "lacks its year"),
        (gzip.compress(CLEAN.encode())[:-9], "truncated"),
        (b"\x00\x01\x02binary\x00\xff", "not a table"),
        (b"PK\x03\x04 not a workbook", "xlsx"),
        (b"PAR1 cut", "truncated"),
    ],
)
@pytest.mark.filterwarnings("ignore::varoi.InputWarning")
def test_damage_is_refused(tmp_path, content, message):
    with pytest.raises(varoi.InputError, match=message):
        read(tmp_path, content)


def frame():
    times = pd.to_datetime(["2020-01-13 12:00", "2020-01-13 13:30", "2020-01-13 12:00"])
    values = {
        "lat": [45.25, 41.5, 48],
        "lon": [5.5, 2.25, 8],
        "time": times,
        "t": [281.5, 279.25, np.nan],
    }
    return pd.DataFrame({"station": ["01001", "NA", "Tromsø"]} | values)


def test_parquet_excel_and_point_netcdf(tmp_path):
    frame().to_parquet(tmp_path / "a")
    frame().to_xarray().to_netcdf(tmp_path / "b")
    with pd.ExcelWriter(tmp_path / "c.xlsx") as book:
        pd.DataFrame({"notes": ["none"]}).to_excel(book, sheet_name="notes")
        frame().to_excel(book, sheet_name="noon", startrow=2, index=False)
    for name in ("a", "b", "c.xlsx"):
        check(read(tmp_path, (tmp_path / name).read_bytes()))
    with pd.ExcelWriter(tmp_path / "c.xlsx", mode="a") as book:
        frame()[:1].to_excel(book, sheet_name="evening")
    with pytest.raises(varoi.InputError, match="sheet="):
        read(tmp_path, (tmp_path / "c.xlsx").read_bytes())
    check(read(tmp_path, (tmp_path / "c.xlsx").read_bytes(), sheet="noon"))


@pytest.mark.parametrize("layout", ["rectangular", "contiguous", "indexed"])
def test_profile_files(tmp_path, layout):
    north, east = {"units": "degrees_north"}, {"standard_name": "longitude"}
    file = xr.Dataset({"phi": ("profile", [45.0, 42], north), "lam": ("profile", [5.0, 3], east)})
    file["float"] = ("profile", np.array([b"007", b"008"]), {"cf_role": "profile_id"})
    level, heat = (
        {"units": "Pa", "axis": "Z"},
        {"standard_name": "air_temperature", "units": "degC"},
    )
    if layout == "rectangular":
        file["zz"], file["heat"] = (
            ("zz", [85e3, 5e4], level),
            (("profile", "zz"), [[1, 2], [3, np.nan]], heat),
        )
    else:
        file["zz"], file["heat"] = ("obs", [85e3, 5e4, 85e3], level), ("obs", [1.0, 2, 3], heat)
        links = {
            "contiguous": ("profile", [2, 1], {"sample_dimension": "obs"}),
            "indexed": ("obs", [0, 0, 1], {"instance_dimension": "profile"}),
        }
        file["link"] = links[layout]
    file.to_netcdf(tmp_path / "a.nc")
    background = atmosphere(region(value=273.15), "t", [850, 500])
    background["t"].attrs["standard_name"] = "air_temperature"
    table = analyze(background, tmp_path / "a.nc").observations.query("status == 'used'")
    np.testing.assert_allclose(
        table[["lat", "pressure", "innovation"]], [[45, 85e3, 1], [45, 5e4, 2], [42, 85e3, 3]]
    )
    assert list(table["station"]) == ["007", "007", "008"]


@pytest.mark.parametrize(
    ("ours", "level", "theirs", "scale", "offset"),
    [
        ("K", 280, "°C", 1, -273.15),
        ("DEG C", 10, "degF", 1.8, 32),
        ("Pa", 1e5, "hPa", 0.01, 0),
        ("m**2 s**-2", 5e4, "gpm", 1 / 9.80665, 0),
        ("m", 5e3, "m2 s-2", 9.80665, 0),
        ("m s-1", 9, "kt", 3600 / 1852, 0),
        ("kg kg-1", 0.005, "g/kg", 1000, 0),
        ("kg m-2", 4, "mm", 1, 0),
        ("1", 0.5, "%", 100, 0),
    ],
)
@given(seed=st.integers(0, 3))
def test_units_change_nothing_and_errors_are_differences(ours, level, theirs, scale, offset, seed):
    field, sigma, points = region(value=level, units=ours), level / 200, network(region(), 9, seed)
    points = points.assign(value=level + sigma * points["value"], error=sigma)
    converted = points.assign(value=points["value"] * scale + offset, error=sigma * scale)
    first, second = (
        analyze(field, p, model(sigma=sigma)).increment
        for p in (points, converted.assign(units=theirs))
    )
    np.testing.assert_allclose(first["t"], second["t"], atol=1e-9 * sigma)
    if ours in ("K", "Pa", "m", "m**2 s**-2", "kg kg-1"):
        with pytest.raises(varoi.InputError, match=r" against .*State the reports' unit"):
            analyze(field, converted, model(sigma=sigma))


def test_speed_and_direction_average_as_vectors():
    points = pd.DataFrame(
        {"lat": 45, "lon": 5, "Wind Speed (m/s)": [10, 10, 0], "wdir": [350, 10, np.nan]}
    )
    wind = analyze(atmosphere(region(), "uv"), points[:2]).analysis.sel(lat=45, lon=5)
    assert (wind["u"], wind["v"]) == pytest.approx((0, -20 * np.cos(np.radians(10)) / 3), abs=1e-12)
    assert (analyze(atmosphere(region(), "uv"), points).observations["status"] == "used").all()
    with pytest.raises(varoi.InputError, match=r"missing_values=\[999\]"):
        analyze(atmosphere(region(), "uv"), points.fillna(999))


def test_station_height(tmp_path):
    background = xr.merge([region(value=288, units="K"), region(name="ground", units="m")])
    point = reports(45.3, 5, 281.5, elevation=1000)
    coarse = xr.DataArray(
        np.full((2, 2), 4903.325),
        {"latitude": [0, 80], "longitude": [-40, 40]},
        name="z",
        attrs={"units": "m2 s-2"},
    )
    coarse.to_netcdf(tmp_path / "z.nc")
    for orography, more, innovation in (
        ("ground", {}, 0),
        (background["ground"], {"lapse_rate": 5}, -1.5),
        (np.zeros((11, 11)), {"lapse_rate": 0}, -6.5),
        (tmp_path / "z.nc", {}, -3.25),
    ):
        table = analyze(background, point, {"t": model()}, orography=orography, **more).observations
        assert table["innovation"][0] == pytest.approx(innovation, abs=1e-9)
    with pytest.raises(varoi.InputError, match="'elevation' column"):
        analyze(background, point.drop(columns="elevation"), orography="ground")


@pytest.mark.parametrize("suffix", [".csv", ".nc"])
def test_the_written_table_keeps_names_as_text_and_reads_back(tmp_path, suffix):
    names = ["01001", "=1+1", "'@x"]
    first = analyze(BACKGROUND, frame().assign(station=["01001", "=1+1", "''@x"]))
    first.write_observations(path := tmp_path / f"table{suffix}")
    if suffix == ".csv":
        assert '"\'=1+1"' in path.read_text() and '"01001"' in path.read_text()
    second = analyze(BACKGROUND, path, observation_error=None)
    assert (
        list(first.observations["station"]) == names
        and list(second.observations["station"])[:2] == names[:2]
    )
    xr.testing.assert_allclose(second.analysis, first.analysis)


@pytest.mark.parametrize(
    "name",
    [
        "clean",
        "utf-8-sig",
        "crlf",
        "decimal commas",
        "titles",
        "quotes",
        "spaces",
        "hemispheres",
        "words for missing",
        "time in parts",
    ],
)
def test_long_files_take_the_quick_way_to_the_same_result(tmp_path, name):
    content = SAME[name] if isinstance(SAME[name], bytes) else SAME[name].encode()
    head, mark, body = content.rstrip().rpartition(b'"01001' if name == "quotes" else b"01001")
    content = head + b"\n".join([mark + body] * 200)
    table = read(tmp_path, content)
    check(table[:3])
    check(table[-3:])
    assert len(read(tmp_path, content + b"\n\n")) == len(table) == 600
    with pytest.raises(varoi.InputError, match=r"line 60\d .* cells"):
        read(tmp_path, content + b"\nx")


def test_a_word_can_stand_for_a_missing_value(tmp_path):
    content = CLEAN.replace("12:00,\n", "12:00, M\n")
    with pytest.raises(varoi.InputError, match=r"line 4.*'M' is not a number.*missing_values"):
        read(tmp_path, content)
    table = read(tmp_path, content, missing_values=["M", "279.25"])
    assert list(table["status"]) == ["used", "missing value", "missing value"]


def test_fahrenheit_against_celsius_is_refused_and_other_wide_gaps_warn():
    background, points = region(value=20, units="degC"), network(region(), 30)
    with pytest.raises(varoi.InputError, match="°F against °C"):
        analyze(background, points.assign(value=68 + points["value"]))
    with pytest.warns(varoi.InputWarning, match="check their unit"):
        analyze(background, points.assign(value=90 + points["value"]))


@pytest.mark.parametrize(("name", "mend"), [("in.zip", "unpack it"), ("in.json", "DataFrame")])
def test_formats_that_are_not_read_say_what_to_do(tmp_path, name, mend):
    (reports(45, 5).to_csv if name == "in.zip" else reports(45, 5).to_json)(tmp_path / name)
    with pytest.raises(varoi.InputError, match=mend):
        analyze(region(), tmp_path / name)
