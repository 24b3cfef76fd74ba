"""Columns that could be taken for something else, and the files in which they meet."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from samples import analyze, atmosphere, region, reports

import varoi

HERE = {"lat": 45.0, "lon": 5.0}
OCEANSITES = {"conventions": "OceanSITES reference table 2"}


def table_of(background, observations, **options):
    return analyze(background, observations, **options).observations


def written(tmp_path, text):
    (path := tmp_path / "reports.csv").write_text(text, "utf-8")
    return path


def cast(pressure, values, flags):
    return xr.Dataset(
        {
            "PRES": ("n", pressure, {"units": "decibar"}),
            "t": ("n", values),
            "t_QC": ("n", flags, OCEANSITES),
        },
        HERE,
    )


def test_a_scanlines_time_beats_the_days_reference():
    day = pd.Timestamp("2024-03-01")
    scans = day + pd.to_timedelta([11, 12], "h")
    swath = xr.Dataset(
        {"t": (("time", "scanline"), [[1.0, 2]]), "delta_time": (("time", "scanline"), [scans])},
        {"time": ("time", [day], {"standard_name": "time", "axis": "T"}), **HERE},
    )
    assert list(table_of(region(), swath)["time"]) == list(scans)


def test_the_top_of_a_cast_is_its_first_sound_sample():
    profile = cast([1, 5, np.nan, 50, 90], [9, 1, 2, 3, np.nan], [4, 1, 1, 1, 1])
    with pytest.warns(varoi.InputWarning, match="so 2 rows"):
        status = list(table_of(region(), profile)["status"])
    assert status[:4] == ["flagged bad", "used", *["not at the surface"] * 2]


def test_empty_levels_under_a_drifter_are_no_cause_to_warn():
    assert table_of(region(), cast([0.0, 15], [1, np.nan], [1, 9]))["status"][0] == "used"


def test_a_depth_selects_by_sea_pressure():
    # At 45°, 1,000 dbar lies at 989.5 m (UNESCO 1983).
    profile = cast([990.0, 1000, 1010], [1.0, 2, 3], [1, 1, 1])
    status = table_of(region(), profile, where={"depth": {"min": 985, "max": 995}})["status"]
    assert list(status) == ["not selected", "used", "not selected"]


def test_a_flagged_pressure_matters_only_as_a_level():
    station = xr.Dataset(
        {
            "t": ("n", [1.0]),
            "pres": ("n", [900.0], {"units": "hPa"}),
            "pres_QC": ("n", [4], OCEANSITES),
        },
        HERE,
    )
    assert table_of(region(), station)["status"][0] == "used"
    aloft = atmosphere(region(), "t", pressure=[1000, 500]).t.drop_attrs(deep=False)
    with pytest.warns(varoi.InputWarning, match="1 flagged bad"):
        table_of(aloft, station)


def test_mapped_values_may_differ_in_shape():
    file = xr.Dataset({"A": ("n", [1.0, 2]), "B": ("m", [3.0, 4, 5]), "ok": ("n", [1, 0])}, HERE)
    background, columns = xr.Dataset({"a": region(), "b": region()}), {"a": "A", "b": "B"}
    assert list(varoi.describe(background, file, columns=columns).reports["used"]) == [2, 3]
    with pytest.raises(varoi.InputError, match="'ok', which has another shape than B"):
        varoi.describe(background, file, columns=columns, where={"ok": 1})


def test_where_names_the_file_that_lacks_its_column(tmp_path):
    both = [reports(45, 5, ok=1), written(tmp_path, "lat,lon,value\n45,5,1\n")]
    with pytest.raises(varoi.InputError, match=r"no column 'ok' of reports\.csv"):
        varoi.describe(region(), both, where={"ok": 1})


@pytest.mark.parametrize("attrs", [{"units": "km"}, {"long_name": "1 Hz altitude of satellite"}])
def test_an_orbit_is_no_elevation(attrs):
    track = xr.Dataset(
        {"t": ("n", [1.0, 2]), "alt": ("n", [1341.0, 1342], attrs)},
        {"lat": ("n", [45, 46]), "lon": 5},
    )
    assert varoi.describe(region(), track).unused == ["alt"]


@pytest.mark.parametrize(("medium", "u"), [("wind", -10), ("sea_water_velocity", 0.5)])
def test_speed_and_direction_are_those_of_the_backgrounds_medium(medium, u):
    marked = {
        "wind_speed": 10,
        "wind_from_direction": 90,
        "sea_water_speed": 0.5,
        "direction_of_sea_water_velocity": 90,
    }
    mooring = {f"p{k}": ("n", [v], {"standard_name": n}) for k, (n, v) in enumerate(marked.items())}
    pair = {axis: region(standard_name=f"{axis}ward_{medium}") for axis in ("east", "north")}
    values = table_of(xr.Dataset(pair), xr.Dataset(mooring, HERE))["value"]
    np.testing.assert_allclose(values, [u, 0], atol=1e-12)


def test_a_header_may_be_the_standard_name():
    points = pd.DataFrame([HERE | {"sea_surface_skin_temperature": 2.0}])
    assert table_of(region(standard_name="sea_surface_temperature"), points)["value"][0] == 2


def test_decimal_degrees_beat_a_packed_position(tmp_path):
    text = "Latitude (Decimal Degrees),Latitude,lon,t\n45.5,453000000,5,1\n"
    assert table_of(region(), written(tmp_path, text))["lat"][0] == 45.5


def test_a_column_may_have_its_units_beside_it():
    points = reports([45, 46], 5, [10, 30], value_units=["INCHES", "cm"], elev=1000, elev_unit="ft")
    reading = varoi.describe(region(units="m", value=0.3), points)
    assert list(reading.reports.loc["t", ["least", "most"]]) == pytest.approx([0.254, 0.3])
    assert not reading.unused


@pytest.mark.parametrize("title", ["All times are PST", "Timezone: Europe/Berlin", "In local time"])
def test_a_zone_in_a_title_warns(tmp_path, title):
    path = written(tmp_path, f"# {title}\nlat,lon,time,t\n45,5,2020-01-01 12:00,1\n")
    background = region().assign_coords(time=pd.Timestamp("2020-01-01 12:00"))
    with pytest.warns(varoi.InputWarning, match="above the header"):
        varoi.describe(background, path)
    facts = varoi.describe(background, path, units={"time": "UTC+1"}).facts
    assert facts["reports"] == "lat 45; lon 5; time (UTC) 2020-01-01 11:00:00"


def test_a_quoted_decimal_comma_is_read_among_points(tmp_path):
    path = written(tmp_path, 'lat,lon,t\n45.5,5.5,"5,3"\n46.5,5.5,"-0,25"\n')
    assert list(table_of(region(), path)["value"]) == [5.3, -0.25]


def test_packed_cells_are_refused_in_a_frame_too():
    with pytest.raises(varoi.InputError, match="flag"):
        varoi.describe(region(), reports([45, 46], 5, ["+0291,1", "+9999,9"]))


@pytest.mark.parametrize(
    "head",
    ["# Note: time, latitude, longitude\n# Range: 1 2\nlat lon t", "# data_fields: lat lon t"],
)
def test_the_header_over_blank_parted_cells_is_found_among_comments(tmp_path, head):
    assert list(table_of(region(), written(tmp_path, f"{head}\n45 5 2\n46 5 3\n"))["value"]) == [
        2,
        3,
    ]


@pytest.mark.parametrize("unit", ["meters above Mean Sea Level", "m a.s.l.", "m MSL", "masl"])
def test_a_height_may_name_its_datum(unit):
    assert table_of(region(), reports(45, 5, **{f"elev ({unit})": 30}))["elevation"][0] == 30


def test_a_negative_code_is_seen_among_scattered_positive_values():
    points = reports(np.linspace(41, 49, 9), 5, [*np.linspace(1200, 2000, 8), -999.99])
    with pytest.raises(varoi.InputError, match="code for a missing value"):
        table_of(region(value=1700), points)


@pytest.mark.parametrize(
    "level", [{"pres": np.linspace(1000, 700, 40)}, {"alt": np.arange(40) * 50}]
)
def test_a_short_flight_is_not_all_at_the_surface(level):
    seconds = pd.date_range("2020-01-01", periods=40, freq="10s")
    sonde = reports(np.linspace(45, 45.1, 40), 5, time=seconds, **level)
    with pytest.warns(varoi.InputWarning, match="39 rows"):
        assert table_of(region(), sonde)["status"][0] == "used"


def test_stations_keep_their_own_decimal_mark_and_their_accents(tmp_path):
    stations = written(
        tmp_path, "station;lat;lon;elev\nZu\u0308rich;45,5;5;1.550\nB;46;5;1.410,5\n"
    )
    values = pd.DataFrame({"station": ["Zürich", "B"], "t": 1.0})
    assert list(table_of(region(), values, stations=stations)["elevation"]) == [1550, 1410.5]
