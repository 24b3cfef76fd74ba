"""Poles, seams, masks and axis order. σ_b = σ_o = 1, so a lone report on a node gives 0.5."""

import numpy as np
import pandas as pd
import pytest
import reference
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from samples import (
    EXACT_METHODS,
    GAUSSIAN_LATITUDES,
    analyze,
    cartesian,
    globe,
    latlon,
    model,
    network,
    region,
    reports,
)

import varoi


def test_pole_and_repeated_column():
    field = latlon(np.arange(70, 91), np.arange(-180, 181, 10))
    t = analyze(field, reports(89, 180)).analysis["t"]
    np.testing.assert_allclose(t.sel(lon=-180), t.sel(lon=180), atol=1e-15)
    assert np.ptp(t.sel(lat=90).values) < 1e-15
    across = 0.5 * reference.gaussian(reference.chord(89, 0, 89, 180), 200)
    assert t.sel(lat=89, lon=0) == pytest.approx(across)


def test_a_report_in_the_seam_is_shared_half_and_half():
    field = latlon([-4, 0, 4], np.arange(2, 360, 4))
    H = varoi.Problem(field, reports(0, 0), model(), observation_error=1).H
    assert dict(zip(H.indices.tolist(), H.data, strict=True)) == {90: 0.5, 179: 0.5}


@pytest.mark.parametrize("lon", [[350, 355, 0, 5, 10], [0, 5, 10, 350, 355], [10, 5, 0, -5, -10]])
def test_a_region_across_the_seam_is_not_global(lon):
    field = latlon([-5, 0, 5], lon, (np.array(lon) + 180.0) % 360 - 180)
    table = analyze(field, reports([0, 0], [-2, 180])).observations
    assert list(table["status"]) == ["used", "outside the grid"]
    assert table["background"][0] == pytest.approx(-2)


@pytest.mark.parametrize("lon", [-90, 270, 630])
def test_longitude_spelling(lon):
    assert analyze(globe(), reports(0, lon)).analysis["t"].sel(lat=0, lon=270) == pytest.approx(0.5)


def test_single_precision_longitudes_still_close_the_globe():
    lon = (np.arange(3600) * 0.1).astype(np.float32)
    problem = varoi.Problem(
        latlon([0, 0.1], lon), reports(0, 359.95), model(20), observation_error=1
    )
    np.testing.assert_allclose(problem.H.data, 0.5, atol=1e-3)
    x = np.random.default_rng(0).normal(size=7200)
    np.testing.assert_allclose(problem.B.using("fft") @ x, problem.B.using("tiled") @ x, atol=1e-10)


def test_the_last_gaussian_row_serves_the_polar_cap():
    field = latlon(GAUSSIAN_LATITUDES, np.arange(0, 360, 15), GAUSSIAN_LATITUDES[:, None])
    table = analyze(field, reports([-90.00000000000001, 90], 0, [-80, 80])).observations
    np.testing.assert_allclose(table["background"], GAUSSIAN_LATITUDES[[-1, 0]])
    band = latlon(np.arange(-60, 61, 15), np.arange(0, 360, 15))
    assert analyze(band, reports([0, 70], 0)).observations["status"][1] == "outside the grid"


@given(st.integers(0, 23), st.booleans(), st.booleans(), st.integers(0, 99))
def test_rolling_flipping_and_shuffling_change_nothing(roll, flip_lat, flip_lon, seed):
    field = globe(value=np.random.default_rng(seed).normal(size=(13, 24)))
    points = network(field, 40, seed)
    plain = analyze(field, points, model(1500)).analysis["t"]
    steps = {
        "lat": slice(None, None, -1 if flip_lat else 1),
        "lon": slice(None, None, -1 if flip_lon else 1),
    }
    moved = field.roll(lon=roll, roll_coords=True).isel(steps)
    other = analyze(moved, points.sample(frac=1, random_state=seed), model(1500)).analysis["t"]
    xr.testing.assert_allclose(other, plain.reindex_like(moved), atol=1e-9)


def test_dimension_order_is_kept():
    field = region(value=np.arange(11.0)).expand_dims(time=[np.datetime64("2020-01-01", "ns")])
    points = network(field, 9)
    turned = analyze(field.transpose("lon", "time", "lat"), points)
    assert turned.analysis["t"].dims == turned.increment["t"].dims == ("lon", "time", "lat")
    xr.testing.assert_allclose(
        turned.analysis.transpose(*field.dims), analyze(field, points).analysis
    )


def test_distance_is_in_km_not_degrees():
    north = np.degrees(2 * np.arcsin(50 / 6371))
    east = np.degrees(2 * np.arcsin(100 / 6371))  # on a circle of half the radius
    t = (
        analyze(latlon([60, 60 + north], [0, east]), reports(60, 0), model(100))
        .analysis["t"]
        .values
    )
    np.testing.assert_allclose([t[0, 1], t[1, 0]], 0.5 * np.exp(-0.5))


@pytest.mark.parametrize("method", EXACT_METHODS)
@pytest.mark.parametrize("cells", [0.1, 1, 30, 1000])
def test_extreme_lengths(cells, method):
    field = cartesian(y=np.arange(15), x=np.arange(20))
    points = network(field, 400)
    B = reference.gaussian(reference.distances(field), cells)
    H = reference.interpolation([field.y, field.x], [points.y, points.x])
    expected = reference.gain(B, H, np.eye(400)) @ points["value"]
    result = analyze(field, points, model(cells), method=method)
    np.testing.assert_allclose(result.analysis["t"].values.ravel(), expected, atol=1e-8)


@pytest.mark.parametrize("method", EXACT_METHODS)
def test_masks_neither_grow_nor_shrink(method):
    field = region(value=np.arange(11.0) / 10)
    field[4:7, 4:7] = np.nan
    result = analyze(field, reports([45, 45, 44], [3.25, 5.5, 4], 1.3), method=method)
    assert list(result.observations["status"]) == ["used", *["masked background"] * 2]
    assert result.observations["background"][0] == pytest.approx(0.3)
    assert result.increment["t"].sel(lat=45, lon=3) == pytest.approx(0.5)
    for output in (result.analysis, result.increment):
        np.testing.assert_array_equal(output["t"].isnull(), field.isnull())


def test_cartesian_units():
    metres = cartesian(x=[0, 1e5, 2e5]).assign_coords(x=("x", [0, 1e5, 2e5], {"units": "m"}))
    expected = 0.5 * reference.gaussian(np.array([100, 0, 100]), 200)
    for points in ({"x": [1e5]}, {"x (km)": [100]}):
        result = analyze(metres, pd.DataFrame(points | {"t": [1.0]}))
        np.testing.assert_allclose(result.analysis["t"], expected)
    with pytest.warns(varoi.InputWarning, match="taken as km"):
        result = analyze(
            metres.assign_coords(x=[0, 100, 200]), pd.DataFrame({"x": [100], "t": [1]})
        )
    np.testing.assert_allclose(result.analysis["t"], expected)


def test_a_sigma_field_is_matched_by_its_coordinates():
    sigma = region(value=np.linspace(1, 2, 11)[:, None])
    for form in (sigma, sigma.values, sigma.T.isel(lat=slice(None, None, -1)), sigma.isel(lon=0)):
        result = analyze(region(), reports(50, 5), model(sigma=form))
        assert result.analysis["t"].sel(lat=50, lon=5) == pytest.approx(0.8)


@pytest.mark.parametrize(
    ("background", "sigma", "message"),
    [
        (latlon([0, 95], [0, 1]), 1, "latitude of 95"),
        (latlon([0, 0, 1], [0, 1]), 1, "holds 0 twice"),
        (latlon([0, np.nan], [0, 1]), 1, "missing values"),
        (region(value=np.inf), 1, "infinity"),
        (region().drop_vars(["lat", "lon"]), 1, "cannot find the grid"),
        (region().values, 1, "must be a path, .* or an xarray"),
        (region(), np.ones((3, 3)), "fits neither"),
        (region(), region(value=1).assign_coords(lat=np.arange(11)), "differ in lat"),
        (region(), region(value=np.nan), "missing at 121 cells"),
    ],
)
def test_bad_backgrounds(background, sigma, message):
    with pytest.raises(varoi.InputError, match=message):
        analyze(background, reports(45, 5), model(sigma=sigma))
