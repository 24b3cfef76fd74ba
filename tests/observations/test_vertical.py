"""Depths, sea pressures and z against each other; profiles against a field with no levels."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from samples import analyze, region, reports

import varoi

ROUND = varoi.GaspariCohn(length_km=100)
FLAT = xr.DataArray(np.zeros((5, 5)), {"lat": np.arange(28.0, 33), "lon": np.arange(5.0)}, name="t")
DEPTH, DBAR = 990.808, 1000.0  # UNESCO's table, at 30°


def analysed(background, cells, *vertical, **options):
    reports = pd.DataFrame({"lat": 30.0, "lon": 2.0, "t": 0.5} | cells)
    covariance = varoi.Covariance(1.0, ROUND, *vertical)
    return varoi.analyze(
        background, reports, covariance, observation_error=1, **options
    ).observations


@pytest.mark.parametrize(
    ("name", "sign", "marks", "expected"),
    [
        ("depth", 1, {"units": "m"}, DEPTH),
        ("depth", -1, {"units": "m"}, DEPTH),
        ("z", -1, {"units": "m", "positive": "up"}, DEPTH),
        ("pres", 1, {"units": "dbar"}, DBAR),
    ],
)
@pytest.mark.parametrize(
    ("cells", "options"),
    [
        ({"depth": [DEPTH]}, {}),
        ({"depth (km)": [-DEPTH / 1000]}, {}),
        ({"height (m)": [-DEPTH]}, {}),
        ({"PRES (dbar)": [DBAR]}, {}),
        ({"PRES": [DBAR]}, {"units": {"pressure": "dbar"}}),
        ({"PRES (decibar)": [DBAR]}, {"columns": {"depth": "PRES"}}),
    ],
)
def test_any_vertical_meets_any_other(name, sign, marks, expected, cells, options):
    levels = np.array([0.0, 500, 2000])
    profile = xr.DataArray(levels / 1000, {name: (name, sign * levels, marks)}, name)
    table = analysed((profile + FLAT).rename("t"), cells, varoi.SOAR(length_m=50), **options)
    assert 1000 * table["background"][0] == pytest.approx(expected, abs=0.002)


@pytest.mark.parametrize(
    ("cells", "kept"),
    [
        ({"depth": [2, 8, 500]}, [0]),
        ({"depth": [900, 3, 50, 700], "lon": [1, 1, 2, 2]}, [1]),
        ({"depth": [2, 8, 500], "t": [np.nan, 0.5, 0.5]}, [1]),
        ({"pres (dbar)": [4, 40, 400], "lon": [1, 2, 3]}, [0]),
        ({"pres": [4, 40, 1000]}, [0]),
        ({"pressure": [500, 850, 990]}, [2]),
        ({"pressure": [990, 700, 400, 200, 100], "lon": [1, 1.1, 1.2, 1.3, 1.4]}, [0]),
        ({"height": [300, 1500, 5000]}, [0]),
    ],
)
def test_only_the_surface_of_a_profile_is_used(cells, kept):
    with pytest.warns(varoi.InputWarning, match="where="):
        table = analysed(FLAT, cells)
    assert np.flatnonzero(table["status"] == "used").tolist() == kept
    assert "not at the surface" in set(table["status"])
    assert {"depth", "pressure", "height"} & set(table)


@pytest.mark.parametrize(
    "cells",
    [
        {"pressure": [1013, 850, 620]},
        {"height": [2, 10, 1500]},
        {"depth": [0.2, 1, 7]},
        {"depth": [98, 100, 103]},
        {"pressure": [500, 500, 500]},
    ],
)
def test_other_tables_are_no_profiles(cells):
    assert set(analysed(FLAT, cells | {"lon": [1, 2, 3]})["status"]) == {"used"}


def test_levels_in_dbar_still_take_a_length_in_log_pressure():
    levels = {"pres": ("pres", [10.0, 100], {"units": "dbar"})}
    background = (xr.DataArray([0.0, 0], levels, "pres") + region()).rename("t")
    B = varoi.Covariance(1, varoi.Gaussian(length_km=100), varoi.Gaussian(length_lnp=2))
    increment = analyze(background, reports(45, 5, pressure=10), B).increment["t"]
    expected = 0.5 * np.exp(-(np.log([1, 10]) ** 2) / 8)
    np.testing.assert_allclose(increment.sel(lat=45, lon=5), expected)
