"""Agencies' own text files, untouched, against what pandas reads when told their layout."""

import numpy as np
import pandas as pd
import xarray as xr
from samples import analyze, atmosphere, globe


def test_a_drifters_date_parts(data):
    path = data / "point_files" / "ndbc_drift.txt"
    raw = pd.read_csv(path, sep=r"\s+", skiprows=[1], dtype=str)
    read = analyze(globe(value=292, units="K"), path, columns={"t": "WTMP"}).observations
    stamps = pd.to_datetime(raw["#YY"] + raw["MM"] + raw["DD"] + raw["hhmm"], format="%Y%m%d%H%M")
    assert list(read["time"]) == list(stamps)
    expected = raw[["LAT", "LON", "WTMP"]].astype(float) + np.array([0, 0, 273.15])
    np.testing.assert_allclose(read[["lat", "lon", "value"]], expected)


def test_a_soundings_units_after_underscores(data):
    path = data / "point_files" / "wyoming_sounding.csv"
    raw = pd.read_csv(path, skipinitialspace=True)
    background = atmosphere(globe(), "tuv", pressure=[1000, 500, 10])
    background["t"] += xr.DataArray([295, 260, 150], dims="pressure")
    columns = {"t": "temperature", "speed": "wind speed"}
    read = analyze(background, path, columns=columns, observation_error=10).observations
    t, u = (read[read["variable"] == name] for name in "tu")
    np.testing.assert_allclose(t["value"], raw["temperature_C"] + 273.15)
    np.testing.assert_allclose(t["pressure"], raw["pressure_hPa"])
    eastward = -raw["wind speed_m/s"] * np.sin(np.radians(raw["wind direction_degree"]))
    np.testing.assert_allclose(u["value"], eastward, atol=1e-12)


def test_air_quality_with_a_column_of_units(data):
    path, header = data / "point_files" / "epa_pm25_cut.csv", "Daily Mean PM2.5 Concentration"
    raw = pd.read_csv(path)
    options = {"columns": {"t": header}, "where": {"AQS Parameter Code": 88101}, "day_first": False}
    read = analyze(globe(value=0.05, units="mg m-3"), path, **options).observations
    assert list(read["status"] == "used") == list(raw["AQS Parameter Code"] == 88101)
    assert set(read["time"]) == {pd.Timestamp("2023-06-07")}
    expected = raw[["Site Latitude", "Site Longitude", header]] * [1, 1, 1e-3]
    np.testing.assert_allclose(read[["lat", "lon", "value"]], expected)


def test_profiles_from_ocean_data_view(data):
    path, header = data / "point_files" / "odv_aggregated.txt", "Water body salinity [per mille]"
    raw = pd.read_csv(path, sep="\t", skiprows=9)
    depths = xr.DataArray([0.0, 5000], dims="depth", attrs={"units": "m"})
    background = globe(value=38, name="so", units="1e-3").expand_dims(depth=2)
    background = background.assign_coords(depth=depths)
    read = analyze(background, path, columns={"so": header}, observation_error=5).observations
    places = raw[["Latitude [degrees_north]", "Longitude [degrees_east]"]].ffill()
    np.testing.assert_allclose(read[["lat", "lon"]], places)
    np.testing.assert_allclose(read[["depth", "value"]], raw[["Depth [m]", header]])
    flags = raw.iloc[:, [raw.columns.get_loc(h) + 1 for h in ("Depth [m]", header)]]
    sound = raw[header].notna() & ~flags.isin([3, 4, 9]).any(axis=1)
    assert list(read["status"] == "used") == list(sound)
