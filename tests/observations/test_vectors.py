"""Speed and direction against a pair of components."""

import numpy as np
import pytest
import xarray as xr

import varoi
from tests.samples import analyze, region

WIND = {"u10": "eastward_wind", "v10": "northward_wind"}
CURRENT = {"a": "eastward_sea_water_velocity", "b": "northward_sea_water_velocity"}
ICE = {"dx": "eastward_sea_ice_velocity", "dy": "northward_sea_ice_velocity"}


def observed(names, attrs=None, about=None, direction=90.0, **options):
    """The components of 2 m/s at 90°."""
    fields = {n: region(units="m s-1", standard_name=s) for n, s in names.items()}
    columns = {"lat": 45.0, "lon": 5.0, "speed": 200.0, "direction": direction}
    points = xr.Dataset({name: ("n", [value]) for name, value in columns.items()}, attrs=about)
    points["speed"].attrs, points["direction"].attrs = {"units": "cm/s"}, attrs or {}
    table = analyze(xr.Dataset(fields), points, **options).observations
    return dict(zip(table["variable"], table["value"].round(9), strict=True))


@pytest.mark.parametrize(
    ("attrs", "about", "east"),
    [
        ({}, {}, -2),
        ({"standard_name": "wind_to_direction"}, {}, 2),
        ({"long_name": "direction the wind is blowing towards"}, {}, 2),
        ({"long_name": "Wind direction relative to true north"}, {}, -2),
        ({"units": "degrees from north", "comment": "oceanographic convention"}, {}, 2),
        ({}, {"comment": "Fine. All wind directions in oceanographic convention"}, 2),
        ({}, {"comment": "Current directions are towards. Winds at 10 m"}, -2),
        ({"standard_name": "wind_from_direction"}, {"comment": "Directions are towards"}, -2),
    ],
)
def test_the_file_says_which_way_the_wind_blows(attrs, about, east):
    assert observed(WIND, attrs, about) == {"u10": east, "v10": 0}


def test_currents_and_ice_go_towards_unless_the_user_says_otherwise():
    assert observed(CURRENT) == {"a": 2, "b": 0}
    assert observed(ICE) == {"dx": 2, "dy": 0}
    assert observed(CURRENT, units={"direction": "degree from"})["a"] == -2
    marked = {"standard_name": "wind_from_direction"}
    assert observed(WIND, marked, units={"direction": "degree towards"})["u10"] == 2


def test_the_reports_choose_among_pairs():
    marked = {"standard_name": "sea_water_velocity_to_direction"}
    assert observed(WIND | CURRENT, marked) == {"a": 2, "b": 0}
    with pytest.raises(varoi.InputError):
        observed(WIND, marked)


@pytest.mark.parametrize(
    ("direction", "unit"), [(np.pi / 2, "radians"), (9.0, "tens of degrees"), (90.0, "degT")]
)
def test_a_direction_has_a_unit(direction, unit):
    assert observed(WIND, {"units": unit}, direction=direction) == {"u10": -2, "v10": 0}


def test_points_of_the_compass_are_directions():
    assert observed(WIND, direction="E") == {"u10": -2, "v10": 0}
