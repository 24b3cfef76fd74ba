"""The correction for a station's height fits the quantity."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import varoi

B = varoi.Covariance(1.0, varoi.GaspariCohn(length_km=100))


def field(value, **attrs):
    return xr.DataArray(np.full((2, 2), value), {"lat": [40, 42], "lon": [0, 2]}, attrs=attrs)


def on_a_hill(fields, **options):
    """The background at a station 1,000 m over the model's ground, which is at 400 m."""
    values = {name: float(array[0, 0]) for name, array in fields.items()}
    reports = pd.DataFrame({"lat": [41], "lon": 1, "elevation": 1400} | values)
    options |= {"observation_error": 1e4, "orography": field(400.0, units="m")}
    return varoi.analyze(xr.Dataset(fields), reports, B, **options).observations.background


@pytest.mark.parametrize(
    ("name", "attrs", "fall"),
    [
        ("t2m", {}, 6.5),
        ("tas", {"long_name": "Bias-corrected near-surface air temperature"}, 6.5),
        ("td", {"standard_name": "air_temperature"}, 6.5),
        ("d2m", {}, 0),
        ("a", {"GRIB_shortName": "2d"}, 0),
        ("a", {"long_name": "2 metre dewpoint temperature"}, 0),
        ("a", {"standard_name": "air_potential_temperature"}, 0),
        ("TH2", {}, 0),
        ("a", {"standard_name": "air_temperature", "long_name": "Temperature anomaly"}, 0),
        ("a", {"standard_name": "sea_surface_temperature"}, 0),
        ("a", {"standard_name": "toa_brightness_temperature"}, 0),
    ],
)
def test_the_default_rate_is_for_the_air(name, attrs, fall):
    assert on_a_hill({name: field(280.0, units="K", **attrs)})[0] == pytest.approx(280 - fall)


def test_the_users_rate_applies():
    dew, air = {"d2m": field(280.0, units="K")}, {"t2m": field(280.0, units="K")}
    assert on_a_hill(dew, lapse_rate={"d2m": 2})[0] == pytest.approx(278)
    assert on_a_hill(dew, lapse_rate=2)[0] == pytest.approx(278)
    assert sorted(on_a_hill(dew | air, lapse_rate=5)) == pytest.approx([275, 280])


def test_station_pressure_in_the_standard_atmosphere():
    # The tables give 966.11 hPa at 400 m and 855.99 at 1,400 m.
    assert on_a_hill({"sp": field(966.11, units="hPa")})[0] == pytest.approx(855.99, abs=0.05)


def test_station_pressure_in_cold_air():
    found = on_a_hill({"sp": field(950.0, units="hPa"), "t2m": field(-30.0, units="degC")})
    hypsometric = 950 * np.exp(-9.80665 * 1000 / (287.05 * (243.15 - 3.25)))
    assert found.max() == pytest.approx(hypsometric, abs=0.02)


@pytest.mark.parametrize(
    ("name", "attrs", "rate"),
    [
        ("sp", {}, 0),
        ("sp", {}, {"sp": 0}),
        ("msl", {}, None),
        ("ps", {"standard_name": "air_pressure_at_mean_sea_level"}, None),
    ],
)
def test_pressures_that_are_left_alone(name, attrs, rate):
    assert on_a_hill({name: field(990.0, units="hPa", **attrs)}, lapse_rate=rate)[0] == 990
