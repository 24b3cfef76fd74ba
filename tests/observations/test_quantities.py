"""What is measured decides what its unit means, and the last guard doubts the result."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, seed, settings
from hypothesis import strategies as st

import varoi
from tests.samples import analyze, model, network, region, reports
from varoi.quantities import Quantity, change
from varoi.units import conversion

CO2 = {"standard_name": "mass_fraction_of_carbon_dioxide_in_air"}
MELTED = {"long_name": "Snow depth", "standard_name": "lwe_thickness_of_surface_snow_amount"}


def read(header, value, name, units, attrs, level, **options):
    table = pd.DataFrame({"lat": [45], "lon": [5], header: [value]})
    field = region(value=level, name=name, units=units, **attrs)
    return analyze(field, table, columns={name: header}, **options).observations["value"][0]


@pytest.mark.parametrize(
    ("header", "value", "name", "units", "attrs", "expected"),
    [
        ("S (PSU)", 35.2, "so", "1", {}, 35.2),
        ("S (1)", 35.2, "s", "0.001", {"standard_name": "sea_water_salinity"}, 35.2),
        ("salinity (ppt)", 35.2, "s", "PSS-78", {}, 35.2),
        ("salinity (g/kg)", 35.2, "s", "1", {}, 35.2),
        ("salinity (psu)", 35.2, "s", "kg/kg", {}, 0.0352),
        ("t (degF)", 1.8, "tempanomaly", "K", {}, 1),
        ("t (K)", 1, "t", "degC", {"units_metadata": "temperature: difference"}, 1),
        ("t (degC)", 1, "t", "K", {"long_name": "Bias-corrected temperature"}, 274.15),
        ("t (degC)", 1, "t", "K", {"long_name": "Temperature from anomalies"}, 274.15),
        ("t (tenths of degrees C)", 275, "t", "K", {}, 300.65),
        ("c (ppm)", 400, "c", "kg kg**-1", CO2, 400e-6 * 44.01 / 28.965),
        ("c (ppm)", 400, "c", "1", CO2, 400e-6 * 44.01 / 28.965),
        ("c (ug/kg)", 48, "o3", "ppbv", {}, 28.965),
        ("c (ppt)", 10, "sf6", "mol mol-1", {}, 1e-11),
        ("c (nanomol mol-1)", 1900, "ch4", "1e-9", {}, 1900),
        ("c (Parts per million)", 0.04, "o3", "ppb", {}, 40),
        ("lead (ppm)", 30, "lead", "mg/kg", {}, 30),
        ("mixing ratio (g/kg)", 20, "huss", "1", {}, 20 / 1020),
        ("c (µg/m³)", 9, "pm", "kg m**-3", {}, 9e-9),
        ("c (ug/m3 LC)", 9, "pm", "UG/M3", {}, 9),
        ("r (mm/3h)", 10.8, "pr", "kg m-2 s-1", {}, 1e-3),
        ("r (Inches)", 1, "tp", "kg m^-2", {}, 25.4),
        ("SWE (mm)", 50, "sd", "m of water equivalent", MELTED, 0.05),
        ("n (oktas)", 6, "tcc", "(0 - 1)", {}, 0.75),
        ("h (10^-3 m)", 20, "h", "cm", {}, 2),
    ],
)
def test_a_unit_is_read_as_its_field_uses_it(header, value, name, units, attrs, expected):
    found = read(header, value, name, units, attrs, expected)
    assert found == pytest.approx(expected, rel=1e-4, abs=0)


@pytest.mark.parametrize(
    ("header", "name", "units", "attrs", "reason"),
    [
        ("c (ppb)", "tracer", "kg/kg", {}, "the gas is not known"),
        ("c (ug/m3)", "no2", "ppb", {}, "density of the air"),
        ("r (mm)", "pr", "kg m-2 s-1", {}, "an amount and the other a rate"),
        ("snow_depth (cm)", "sd", "m", MELTED, "snow's density"),
        ("SWE (mm)", "sde", "m", {}, "snow's density"),
    ],
)
def test_what_needs_more_than_a_factor_is_refused(header, name, units, attrs, reason):
    with pytest.raises(varoi.InputError, match=reason):
        read(header, 1, name, units, attrs, 1)


@pytest.mark.parametrize("unit", ["m/s (knots)", "(", "10**10**10", "m" * 10**5, "0 m", "m/0"])
def test_nonsense_is_refused(unit):
    with pytest.raises(varoi.InputError, match="is unknown"):
        conversion(unit, "m/s", "it")


PIECES = [
    "m",
    "s",
    "kg",
    "degC",
    "dB",
    "ppt",
    "%",
    "10",
    "0",
    "1e99",
    "-1",
    "9",
    "**",
    "^",
    "/",
    "(",
    ")",
    ".",
    "per",
    "tenths",
    "µ",
    "²",
    "mol",
    "nan",
]
UNITS = st.text(max_size=8) | st.lists(st.sampled_from([*PIECES, " "]), max_size=6).map("".join)


@seed(1)
@settings(max_examples=300, deadline=None)
@given(UNITS, UNITS | st.sampled_from(["K", "1", "kg m-2"]))
def test_any_text_converts_there_and_back_or_is_refused(one, other):
    sides = Quantity("a", one), Quantity("b", other)
    try:
        there = change(*sides, "it")
    except varoi.InputError:
        return
    assert there.scale * change(*sides[::-1], "it").scale == pytest.approx(1)


def test_units_override_a_column_of_units():
    table = reports(45, 5, 125, units="bogus", error=10)
    found = analyze(region(value=12, units="mm"), table, units={"t": "0.1 mm"})
    assert found.observations["value"][0] == 12.5


@pytest.mark.parametrize(("header", "error"), [("t_error (mm)", 10), ("t_error (%)", 50)])
def test_an_error_may_have_its_own_unit(header, error):
    table = pd.DataFrame({"lat": [45], "lon": [5], "t (m)": [0.02], header: [error]})
    found = analyze(region(value=0.0, units="cm"), table, observation_error=None)
    assert float(found.analysis["t"].sel(lat=45, lon=5)) == pytest.approx(1)


def test_directions_are_numbers_only_away_from_north():
    marks = {"units": "degree", "standard_name": "sea_surface_wave_from_direction"}
    analyze(region(value=200, **marks), reports(45, 5, 202))
    with pytest.raises(varoi.InputError, match="components"):
        analyze(region(value=355, **marks), reports(45, 5, 2))


def test_a_wrong_label_is_refused_but_a_stated_unit_only_warns():
    field, points = region(value=290, units="K"), network(region(), 9).assign(value=17)
    with pytest.raises(varoi.InputError, match="°C against K"):
        analyze(field, points.assign(units="K"))
    with pytest.warns(varoi.InputWarning, match="°C against K"):
        analyze(field, points, units={"t": "K"})


@pytest.mark.parametrize("level", [23, 27])
def test_tenths_are_not_blamed_on_kelvins(level):
    with pytest.raises(varoi.InputError, match="tenths") as refusal:
        analyze(region(value=level, units="degC"), reports(45, 5, 275))
    assert "K against" not in str(refusal.value)


@pytest.mark.parametrize("transform", [None, "sqrt"])
@pytest.mark.parametrize("factor", [1e-3, 1, 3, 1e3])
def test_a_slip_shows_in_a_field_that_is_mostly_zero(factor, transform):
    shower = region(units="mm")
    shower += np.maximum(9 - (shower.lat - 45) ** 2 - (shower.lon - 5) ** 2, 0)
    points = network(shower, 100)
    at = {axis: xr.DataArray(points[axis].to_numpy()) for axis in ("lat", "lon")}
    points["value"] = factor * shower.interp(at).to_numpy() * np.exp(points["value"] / 2)
    if 1 <= factor <= 3:
        analyze(shower, points, model(sigma=2), transform=transform)
    else:
        with pytest.raises(varoi.InputError, match="State the reports' unit"):
            analyze(shower, points, model(sigma=2), transform=transform)
