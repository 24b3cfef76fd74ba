"""Parametric levels, levels placed by another variable, and layers."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import varoi

FLAT, FULL = ("lat", "lon"), ("lev", "lat", "lon")
AXES = {"lat": [40.0, 41, 42], "lon": [0.0, 1, 2]}
HILL = np.arange(9.0).reshape(3, 3) / 8  # a half at the centre
B = varoi.Covariance(1.0, varoi.GaspariCohn(length_km=100))
HYBRID = "atmosphere_hybrid_sigma_pressure_coordinate"
S, CURVE = np.array([-0.9, -0.5, -0.1]), np.array([-0.8, -0.3, -0.02])
SEA = {"eta": (FLAT, HILL, {"units": "m"}), "depth": (FLAT, 0.1 + 0.2 * HILL, {"units": "km"})}
PS = {"ps": (FLAT, 1000 - 400 * HILL, {"units": "hPa"})}
WEIGHTS = ("lev", [0.1, 0.5, 0.9])


def model(standard_name, terms, labels=(200.0, 500.0, 900.0), **attrs):
    """Its value is the number of the level."""
    formula = " ".join(f"{term}: v_{term}" for term in terms)
    attrs = {"standard_name": standard_name, "formula_terms": formula} | attrs
    values = np.arange(3.0)[:, None, None] + np.zeros((3, 3))
    variables = {f"v_{term}": value for term, value in terms.items()}
    return xr.Dataset({"q": (FULL, values)} | variables, AXES | {"lev": ("lev", [*labels], attrs)})


def hybrid():
    terms = {"a": ("lev", [0.1, 0.0, 0.0]), "b": WEIGHTS, "p0": ((), 1e5)} | PS
    return model(HYBRID, terms, units="hPa")


def seen(background, column, levels, name="q", lat=41.0, lon=1.0, **options):
    reports = pd.DataFrame({"lat": lat, "lon": lon, column: levels, name: 1.0})
    return analysed(background, reports, **options)


def analysed(background, reports, **options):
    return varoi.analyze(background, reports, B, observation_error=1.0, **options).observations


SONG = 0.6 * np.sinh(-2.5) / np.sinh(5) + 0.4 * -0.5
G1 = 20 * -0.5 + 180 * -0.3
STRETCHED = {"s": ("lev", S), "C": ("lev", CURVE), "depth_c": ((), 20.0)} | SEA
MIDDLE_LEVELS = [
    ("atmosphere_ln_pressure_coordinate", {"p0": ((), 1e5), "lev": WEIGHTS}, 1e5 / np.e**0.5),
    ("atmosphere_sigma_coordinate", {"sigma": WEIGHTS, "ptop": ((), 5e3)} | PS, 42_500),
    ("atmosphere_sigma_coordinate", {"sigma": WEIGHTS} | PS, 40_000),
    (HYBRID, {"a": ("lev", [0.1, 0.05, 0]), "b": WEIGHTS, "p0": ((), 1e5)} | PS, 45_000),
    (HYBRID, {"ap": ("lev", [90, 30, 0], {"units": "hPa"}), "b": WEIGHTS} | PS, 43_000),
    (
        "atmosphere_hybrid_height_coordinate",
        {"a": ("lev", [9e3, 2e3, 20]), "b": WEIGHTS, "orog": (FLAT, HILL, {"units": "km"})},
        2250,
    ),
    ("ocean_sigma_coordinate", {"sigma": ("lev", S)} | SEA, 99.75),
    (
        "ocean_s_coordinate",
        {"s": ("lev", S), "a": ((), 5.0), "b": ((), 0.4), "depth_c": ((), 20.0)} | SEA,
        -(0.25 - 10 + 180 * SONG),
    ),
    ("ocean_s_coordinate_g1", STRETCHED, -(G1 + 0.5 * (1 + G1 / 200))),
    ("ocean_s_coordinate_g2", STRETCHED, -(0.5 + 200.5 * -70 / 220)),
]


@pytest.mark.parametrize(("standard_name", "terms", "place"), MIDDLE_LEVELS)
def test_each_formula_places_its_middle_level(standard_name, terms, place):
    column = "height (m)" if "height" in standard_name else "pressure (Pa)"
    column = "depth (m)" if "ocean" in standard_name else column
    found = seen(model(standard_name, terms), column, [place])
    assert found.background[0] == pytest.approx(1.0)


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.floats(300, 530), st.floats(40, 42), st.floats(0, 2))
def test_a_field_linear_in_ln_p_is_met_anywhere(pressure, lat, lon):
    background = hybrid()
    true = 1e3 * background.v_a + background.v_b * background.v_ps
    background["q"] = np.log(true).transpose(*FULL).drop_attrs(deep=False)
    found = seen(background, "pressure (hPa)", [pressure], lat=lat, lon=lon)
    assert found.background[0] == pytest.approx(np.log(pressure), abs=0.01)


def test_terms_follow_the_slice():
    times = pd.to_datetime(["2020-01-01", "2020-01-02"])
    background = hybrid()
    background["q"] = background.q.expand_dims(time=times)
    background["v_ps"] = xr.DataArray([800e2, 400e2 / 0.9], {"time": times}) + 0 * background.v_ps
    background.v_ps.attrs["units"] = "Pa"
    reports = pd.DataFrame({"lat": 41, "lon": 1, "time": times, "pressure (hPa)": 400, "q": 1})
    assert analysed(background, reports).background.to_numpy() == pytest.approx([1, 2])


def test_missing_terms_are_named():
    with pytest.raises(varoi.InputError, match=r"need 'v_ps' \(the term ps\), which") as refusal:
        seen(hybrid().drop_vars("v_ps"), "pressure (hPa)", [500])
    assert "unit" not in str(refusal.value)


def test_nominal_pressures_are_not_true_ones():
    background = hybrid()[["q"]]
    background.lev.attrs = {"units": "hPa", "long_name": "hybrid level at midpoints"}
    with pytest.raises(varoi.InputError, match="nominal"):
        seen(background, "pressure (hPa)", [500])


@pytest.mark.parametrize("label", [900, [900]])
def test_one_model_level_is_a_surface(label):
    reports = pd.DataFrame({"lat": [41], "lon": 1, "q": 2.0})
    assert analysed(hybrid(), reports, select={"lev": label}).background[0] == 2


def test_cdo_keeps_the_coefficients_of_all_levels():
    terms = {"ap": ("nhym", [1e3, 2e3, 3e3, 0]), "b": ("nhym", [0, 0.1, 0.5, 0.9])} | PS
    background = model("hybrid_sigma_pressure", terms, labels=(2, 3, 4), units="level")
    assert seen(background, "pressure (hPa)", [430]).background[0] == pytest.approx(1)


def test_a_formula_that_only_the_bounds_state():
    background = hybrid()
    terms = "a: v_a_bnds b: v_b_bnds p0: v_p0 ps: v_ps"
    background["edges"] = ("lev", "two"), np.zeros((3, 2)), {"formula_terms": terms}
    background.lev.attrs = {"units": "hPa", "bounds": "edges"}
    assert seen(background, "pressure (hPa)", [400]).background[0] == pytest.approx(1)


def test_terms_that_only_their_names_give_away():
    background = hybrid().rename(v_a="a", v_b="b", v_p0="p0", v_ps="ps")
    del background.lev.attrs["formula_terms"]
    assert seen(background, "pressure (hPa)", [400]).background[0] == pytest.approx(1)


def test_land_has_no_say_in_a_column():
    background = model("ocean_sigma_coordinate", {"sigma": ("lev", S)} | SEA)
    background["q"] = background.q.where(background.lon < 2)
    background["v_depth"] = background.v_depth.where(background.lon < 2, 0)
    found = seen(background, "depth (m)", [99.75, 50, 1, 300], lon=[1.5, 2, 1, 1])
    assert found.background[0] == pytest.approx(1)
    for status, word in zip(found.status[1:], ("masked", "above", "below"), strict=True):
        assert word in status


def test_heights_at_the_interfaces():
    background = hybrid()[["q"]].drop_vars("lev").rename(lev="nVertLevels")
    edges = np.array([0, 100, 300, 900.0]) + 1000 * HILL[..., None]
    background["zgrid"] = (*FLAT, "nVertLevelsP1"), edges, {"units": "m MSL"}
    assert seen(background, "height (m)", [700, 900]).background.tolist() == [1, 1.5]


def test_a_level_that_is_masked_everywhere():
    background = hybrid()[["q"]].drop_vars("lev")
    depth = np.array([5, 15, np.nan])[:, None, None] + 0 * HILL
    background["d"] = FULL, depth, {"standard_name": "depth", "units": "m"}
    found = seen(background, "depth (m)", [10, 20])
    assert found.background[0] == 0.5
    assert "below" in found.status[1]


def test_true_levels_ignore_a_height_beside_them():
    background = hybrid()[["q"]]
    background.lev.attrs = {"units": "hPa"}
    background["zg"] = background.q.assign_attrs(standard_name="geopotential_height", units="m")
    assert seen(background, "pressure (hPa)", [500]).background[0] == 1


def soil(labels, **attrs):
    background = hybrid()[["q"]]
    background["lev"] = "lev", labels, {"units": "cm", "positive": "down", "bounds": "edges"}
    background.q.attrs = attrs
    return background.assign(edges=(("lev", "two"), [[0, 10], [10, 40], [40, 100]]))


@pytest.mark.parametrize("labels", [[0, 10, 40], [10, 40, 100], [5, 25, 70]])
def test_layers_stand_for_their_layer(labels):
    found = seen(soil(labels), "depth (m)", [0.01, 0.05, 0.15, 0.25, 0.7, 1.0, 1.1])
    assert found.background[:-1].to_numpy() == pytest.approx([0, 0, 0.5, 1, 2, 2])
    assert "below" in found.status[6]


def test_points_with_bounds_stay_points():
    found = seen(soil([0, 10, 40], cell_methods="lev: point"), "depth (m)", [0.05, 0.5])
    assert found.background[0] == pytest.approx(0.5)
    assert "below" in found.status[1]


def test_parametric_layers_reach_their_bounds():
    background = model("atmosphere_sigma_coordinate", {"sigma": WEIGHTS} | PS, bounds="edges")
    edges = [[0, 0.3], [0.3, 0.7], [0.7, 1]]
    background["edges"] = ("lev", "two"), edges, {"formula_terms": "sigma: edges ps: v_ps"}
    found = seen(background, "pressure (hPa)", [790, 810])
    assert found.background[0] == 2
    assert "below" in found.status[1]


def at_a_node(path, name, column, level, lat, lon, value, **options):
    reports = pd.DataFrame({"lat": [float(lat)], "lon": float(lon), column: level, name: value})
    return analysed(path, reports, **options).background[0]


def test_ncar_attributes_over_tibet(data):
    whole = xr.load_dataset(data / "layouts/vinth2p.nc", decode_times=False)
    first = whole.isel(time=0, drop=True)
    node = first.sel(lat=33, lon=88, method="nearest")
    pressures = 1e5 * node.hyam.values + node.hybm.values * node.PS.values
    true = np.interp(np.log(4e4), np.log(pressures), node["T"].values)
    found = at_a_node(first, "T", "pressure (hPa)", 400, node.lat, node.lon, true)
    assert found == pytest.approx(true, abs=1e-3)


def test_icon_pressure_beside_the_field(data):
    whole = xr.load_dataset(data / "layouts/icon_atm_3d.nc", decode_times=False)
    node = whole.isel(time=0, ncells=5)
    true = np.interp(np.log(5e4), np.log(node.pfull.values), node.ta.values)
    lat, lon = np.degrees([float(node.clat), float(node.clon)])
    found = at_a_node(data / "layouts/icon_atm_3d.nc", "ta", "pressure (hPa)", 500, lat, lon, true)
    assert found == pytest.approx(true, abs=1e-3)


def test_croco_current_between_the_depths_of_two_cells(data):
    last = xr.load_dataset(data / "layouts/croco_his.nc", decode_times=False).isel(time=1)
    pair = last.isel(eta_rho=10, xi_rho=[10, 11], xi_u=10)
    h, zeta = pair.h.values.mean(), pair.zeta.values.mean()
    z = zeta + (zeta + h) * (200 * last.s_rho.values + h * last.Cs_rho.values) / (200 + h)
    true, depth = pair.u.values[:2].mean(), -z[:2].mean()
    last = last.drop_vars(["v", "time", "scrum_time"])
    found = at_a_node(last, "u", "depth (m)", depth, pair.lat_u, pair.lon_u, true)
    assert found == pytest.approx(true, rel=1e-3)
