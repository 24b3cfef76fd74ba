"""What a map shows is where it belongs, at its true shape, and says what it is."""

import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from matplotlib import pyplot
from matplotlib.figure import Figure
from matplotlib.quiver import Quiver
from PIL import Image
from pyproj import Geod, Proj
from samples import LAMBERT, analyze, atmosphere, cartesian, globe, latlon, model, projected, region
from samples import reports as at

import varoi
from varoi.plotting import colours, outlines, pixels
from varoi.plotting.figures import wrapped
from varoi.quantities import Quantity

ROTATED = {
    "grid_mapping_name": "rotated_latitude_longitude",
    "grid_north_pole_latitude": 40.0,
    "grid_north_pole_longitude": -170.0,
}


def panel(result, *variable, **more):
    """On axes of our own, which spares the tests the rendering."""
    result.plot(*variable, ax=(axes := Figure().subplots()), **more)
    return axes


def picture(axes):
    """The field's pixels, and their x and y in units that are equally long on paper."""
    image = axes.images[-1]
    values, (left, right, bottom, top) = image.get_array().filled(np.nan), image.get_extent()
    y, x = ((np.arange(n) + 0.5) / n for n in values.shape)
    x, y = np.meshgrid(left + x * (right - left), bottom + y * (top - bottom))
    return values, x, y * axes.get_aspect()


def mesh(lat, lon):
    lat, lon = (each.ravel() for each in np.meshgrid(lat, lon))
    return xr.DataArray(0 * lat, {"lat": ("c", lat), "lon": ("c", lon)}, "c", "t")


def rotated():
    axis = np.arange(-8, 8.1, 0.25)
    names = {"rlat": "grid_latitude", "rlon": "grid_longitude"}
    axes = {k: (k, axis, {"standard_name": name, "units": "degrees"}) for k, name in names.items()}
    field = xr.DataArray(np.zeros((65, 65)), axes, list(names), "t", {"grid_mapping": "pole"})
    return field.assign_coords(pole=((), 0, ROTATED))


def lambert():
    return projected(LAMBERT, np.arange(1e6, 2.6e6, 4e4), np.arange(-1.2e6, 1.2e6, 4e4))


PLACES = {
    "far north": (lambda: latlon(np.arange(60, 82, 0.4), np.arange(0, 70, 1)), 71, 35),
    "Greenwich": (lambda: latlon(np.arange(47, 55, 0.2), np.r_[352:360:0.25, 0:8:0.25]), 51, 0),
    "date line": (lambda: latlon(np.arange(-9, 9, 0.3), np.r_[170:180:0.3, -180:-170:0.3]), 0, 180),
    "pole": (lambda: latlon(np.arange(-90, -70, 0.5), np.arange(0, 360, 3)), -89, 40),
    "westward": (lambda: latlon(np.arange(70, 90, 0.5), np.arange(357, -1, -3)), 78, 270),
    "rotated": (rotated, 51, 12),
    "Lambert": (lambert, 42, -78),
    "mesh": (lambda: mesh(np.arange(46, 56, 0.3), np.arange(0, 16, 0.5)), 51, 8),
}


@pytest.mark.parametrize("name", PLACES)
def test_a_round_increment_is_round_and_lies_under_its_report(name):
    background, lat, lon = PLACES[name]
    axes = panel(analyze(background(), at(lat, lon, 2.0), model(150)), panel="increment")
    values, x, y = picture(axes)
    assert np.nanmax(values) == pytest.approx(1, abs=0.03)
    x, y = x[values > 0.5], y[values > 0.5]
    short, long = np.sqrt(np.linalg.eigvalsh(np.cov(x, y)))
    assert long / short < 1.04
    (mark_x, mark_y), aspect = axes.lines[0].get_xydata()[0], axes.get_aspect()
    assert np.hypot(x.mean() - mark_x, y.mean() - mark_y * aspect) < 0.05 * long


def test_a_plane_in_two_units_has_its_true_shape():
    plane = cartesian(y=np.arange(0, 1201, 20), x=np.arange(0, 6e5 + 1, 2e4))
    plane["x"].attrs["units"] = "m"
    result = analyze(plane, pd.DataFrame({"y": [900.0], "x": 3e5, "t": 2.0}), model(60))
    values, x, y = picture(panel(result))
    assert np.isfinite(values).all() and np.ptp(y) / np.ptp(x) == pytest.approx(2, rel=0.01)
    assert y[values > 0.5].mean() == pytest.approx(9e5, rel=1e-3)


def test_coasts_lie_where_they_belong_and_never_cross_the_map():
    iberia = panel(analyze(latlon(np.arange(35, 41), np.arange(-10, 1)), at(38, -5)))
    coast = iberia.lines[-1].get_xydata()
    for cape in ((-8.99, 37.02), (-5.61, 36.01), (-2.19, 36.72)):  # St Vincent, Tarifa, Gata
        assert np.nanmin(np.hypot(*(coast - cape).T)) < 0.06
    assert "38°N" in [label.get_text() for label in iberia.get_yticklabels()]
    for lon in (0, 180):  # the world is cut open away from the reports
        world = panel(analyze(globe(), at(0, lon), model(1500)))
        assert world.lines[0].get_xydata()[0] == pytest.approx([0, 0], abs=1)
        for line in world.lines[1:-1]:
            assert np.nanmax(np.abs(np.diff(line.get_xdata()))) < 0.1 * np.ptp(world.get_xlim())


def test_a_map_without_coastlines_says_so(monkeypatch):
    monkeypatch.setitem(sys.modules, "mpl_toolkits.basemap_data", None)
    monkeypatch.setattr(outlines, "_read", outlines._read.__wrapped__)
    with pytest.warns(varoi.InputWarning, match="no coastlines"):
        assert panel(analyze(region(), at(45, 5))).images


def test_a_fine_mesh_is_filled_but_for_its_hole(monkeypatch):
    monkeypatch.setattr(pixels, "_MOST_SEARCHED", 100)
    nodes = mesh(np.arange(-5, 5.1, 0.25), np.arange(-5, 5.1, 0.25))
    nodes = (nodes + nodes["lon"])[np.hypot(nodes["lat"], nodes["lon"]) > 2].rename("t")
    values, x, y = picture(panel(analyze(nodes, at(4, 4, 4.0))))
    radius = np.hypot(x, y)
    assert np.isnan(values[radius < 1.4]).all()
    assert np.abs(values - x)[radius > 2.2].max() < 0.13


def test_scattered_places_stay_dots():
    lat, lon = np.random.default_rng(0).uniform(40, 50, (2, 60))
    places = xr.DataArray(lat, {"lat": ("s", lat), "lon": ("s", lon)}, "s", "t")
    axes = panel(analyze(places, at(lat[0], lon[0], lat[0])))
    assert not axes.images
    np.testing.assert_allclose(np.sort(axes.collections[0].get_array()), np.sort(lat))


def test_masked_cells_are_blank_though_they_keep_their_values():
    field = region(value=5.0)
    result = analyze(field, at(45, 2, 6.0), mask=(field["lon"] < 6) & (field["lat"] > 0))
    values, x, _ = picture(panel(result))
    assert np.isnan(values[x > 5.6]).all() and np.isfinite(values[x < 5.4]).all()


@pytest.mark.parametrize("along_the_grid", [False, True])
def test_arrows_point_where_the_wind_blows(along_the_grid):
    field = lambert()
    wind = xr.Dataset({"u": field.copy(), "v": field.copy(data=field + 10.0)})
    names = ("x_wind", "y_wind") if along_the_grid else ("eastward_wind", "northward_wind")
    for name, standard in zip("uv", names, strict=True):
        wind[name].attrs |= {"standard_name": standard, "units": "m s-1"}
    table = pd.DataFrame({"lat": [42], "lon": -78, "u": 0.0, "v": 10.0})
    axes = panel(analyze(wind, table), panel="background")
    arrows = next(each for each in axes.collections if isinstance(each, Quiver))
    proj, (x, y) = Proj(LAMBERT["proj"]), 1e3 * arrows.get_offsets().T
    north = Geod(ellps="sphere").fwd(*proj(x, y, inverse=True), 0 * x, 100 + 0 * x)[:2]
    angles = np.arctan2(*np.subtract(proj(*north), (x, y)))
    assert np.abs(angles).min() > 0.1
    np.testing.assert_allclose(
        np.arctan2(arrows.U, arrows.V), angles * (not along_the_grid), atol=2e-3
    )
    np.testing.assert_allclose(np.hypot(arrows.U, arrows.V), 10, rtol=1e-3)


def test_the_overview_names_its_subject_and_marks_what_was_rejected(tmp_path):
    air = atmosphere(region(), "t", pressure=[850, 500]).assign_coords(
        time=pd.Timestamp("2020-03-01")
    )
    air["t"].attrs["long_name"] = "cost in $ at 5% (2020 $)\n\x00"
    table = at([44, 46, 45, 47], [4, 6, 5, 7], [1, 0.5, 40, 40], pressure=[500, 500, 500, 850])
    B = varoi.Covariance(2, varoi.Gaussian(length_km=100), varoi.LogPressure(k=5))
    result = analyze(air, table, B, qc=True, error=True)
    figure = result.plot(path=tmp_path / "a.png")
    assert (
        figure.get_suptitle() == "cost in $ at 5% (2020 $), t (K) at 500 hPa, 2020-03-01 00:00 UTC"
    )
    panels = {axes.get_title(): axes for axes in figure.axes}
    seen, sigma = panels["Innovations at 2 reports"], panels["Background error"]
    crosses = next(line for line in seen.lines if line.get_label() == "rejected")
    assert len(crosses.get_xdata()) == 1 and seen.get_legend().texts[0].get_text() == "1 rejected"
    assert sigma.texts[0].get_text() == "2 K everywhere"
    assert np.mean(sigma.images[-1].to_rgba(np.array([2.0]))[0, :3]) > 0.4
    for axes in figure.axes[:6]:  # each has its bar, as high as itself and close by
        own, bar = axes.get_window_extent(), axes.child_axes[0].get_window_extent()
        assert 0 < bar.x0 - own.x1 < 20 and 0.85 < bar.height / own.height < 1.01
    with pytest.raises(varoi.InputError, match="no level 700; it has 850, 500"):
        result.plot(level=700)


@pytest.mark.parametrize(
    "choice, words",
    [
        ({"panel": "analysys"}, "no panel 'analysys'"),
        ({"panel": "error"}, "error=True"),
        ({"ax": "left"}, "matplotlib's or cartopy's"),
        ({"time": "2020-01-01"}, "has no times"),
        ({"path": "a.gif"}, "several times"),
    ],
)
def test_what_cannot_be_shown_is_refused(choice, words, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(varoi.InputError, match=words):
        analyze(region(), at(45, 5)).plot(**choice)
    assert not list(tmp_path.iterdir())


def test_cartopys_axes_keep_their_projection_and_extent():
    crs = pytest.importorskip("cartopy.crs")
    own = crs.LambertAzimuthalEqualArea(20, 60)
    axes = Figure().add_subplot(projection=own)
    axes.set_extent(extent := (-2e6, 0, -2.2e6, -5e5), own)
    analyze(region(), at(45, 5, 2.0), model(100)).plot(ax=axes)
    assert axes.get_extent() == pytest.approx(extent)
    values, x, y = picture(axes)
    there = own.transform_point(5, 45, crs.Geodetic())
    assert (x[values > 0.5].mean(), y[values > 0.5].mean()) == pytest.approx(there, abs=5e3)


@pytest.mark.parametrize(("middle", "lon"), [(0, -5), (0, 5), (180, 175), (180, -175), (-90, 355)])
def test_cartopys_plain_degrees_show_both_sides_of_a_meridian(middle, lon):
    crs = pytest.importorskip("cartopy.crs")
    axes = Figure().add_subplot(projection=crs.PlateCarree(middle))
    field = latlon(np.arange(-8, 9), round(lon / 180) * 180 + np.arange(-9, 10))
    analyze(field, at(0, lon, 2.0), model(100)).plot(ax=axes)
    values, x, _ = picture(axes)
    assert np.ptp(axes.get_xlim()) == pytest.approx(18) and np.isfinite(values).all()
    assert x[values > 0.5].mean() == pytest.approx((lon - middle + 180) % 360 - 180, abs=0.05)


def test_axes_that_cannot_hold_a_map_are_refused():
    with pytest.raises(varoi.InputError, match="cannot go on polar axes"):
        analyze(region(), at(45, 5)).plot(ax=Figure().add_subplot(projection="polar"))


def test_beyond_a_strip_is_grey_and_leaves_room_for_the_bar():
    axes = panel(analyze(latlon([-1, 0, 1], np.arange(0, 100)), at(0, 50)), panel="increment")
    assert np.ptp(axes.get_ylim()) > 10 and np.isnan(picture(axes)[0][0]).all()
    assert max(axes.get_facecolor()[:3]) < 0.9


def test_one_station_with_many_reports_does_not_narrow_the_view():
    table = at(np.tile([41, 43], 15), np.tile([1, 3], 15))
    axes = panel(analyze(latlon(np.arange(40, 50.1, 0.2), np.arange(0, 10.1, 0.2)), table))
    assert axes.get_xlim() == pytest.approx((0, 10))


def test_crowded_reports_do_not_hide_the_field():
    lat, lon = np.random.default_rng(0).uniform(0, 0.3, (2, 200))
    for spread, marked in ((1, False), (30, True)):
        axes = panel(analyze(region(), at(40.5 + spread * lat, 0.5 + spread * lon)))
        assert any(line.get_marker() == "o" for line in axes.lines) == marked


def test_isobars_reach_the_eye_of_a_small_storm():
    field = latlon(np.arange(0, 20.1, 0.1), np.arange(0, 20.1, 0.1))
    msl = 1000 + field + field["lat"] / 2
    msl -= 30 * np.exp(-((field["lat"] - 10) ** 2 + (field["lon"] - 10) ** 2) / 0.05)
    table = pd.DataFrame({"lat": [2], "lon": 2, "msl": 1001.0})
    axes = panel(analyze(msl.rename("msl").assign_attrs(units="hPa"), table))
    assert axes.images[-1].norm.vmin > 990 and axes.collections[0].levels.min() < 978


def test_a_title_breaks_before_its_date():
    assert wrapped("rain (mm), 2015-07-26 00:00 UTC", 28) == "rain (mm),\n2015-07-26 00:00 UTC"


def test_brackish_seas_leave_the_ocean_its_bands():
    salt = np.r_[np.linspace(5, 30, 20), np.linspace(33, 37, 980)]
    scale = colours.for_field(Quantity("so", "psu"), salt)
    assert len(np.unique(scale.norm(salt[20:]))) >= 10 and scale.extend in ("min", "both")


@pytest.mark.parametrize("name", ["t2m", "rh", "u10", "chlorophyll", "other"])
def test_a_black_coast_shows_on_every_colour(name):
    for scale in (colours.for_field, colours.for_change):
        bands = scale(Quantity(name, ""), np.linspace(-1, 1, 500)).colours
        grey = Image.fromarray((255 * bands[None, :, :3]).astype(np.uint8)).convert("L")
        assert np.min(grey) > 70


@pytest.mark.parametrize(("name", "palette"), [("t2m", "RdBu_r"), ("rain", "BrBG")])
def test_equal_changes_of_either_sign_are_equally_strong(name, palette):
    scale = colours.for_change(Quantity(name, "mm"), np.linspace(-1, 1, 500))
    table = pyplot.get_cmap(palette)(range(256))
    places = np.abs(scale.colours[[1, -2], None] - table).sum(axis=2).argmin(axis=1)
    assert places.sum() == pytest.approx(255, abs=1)


@given(
    st.sampled_from(["rain", "t2m", "u10", "z", "chlorophyll", "other"]),
    st.floats(-12, 9),
    st.sampled_from([0, -0.5, 300, 1e7]),
    st.sampled_from([0, 1, 6]),
)
def test_any_values_get_a_scale_that_holds_most(name, power, offset, skew):
    values = 10**power * (np.random.default_rng(0).random(500) ** skew + offset)
    quantity = Quantity(name, "")
    for scale in (colours.for_field(quantity, values), colours.for_change(quantity, values)):
        assert (np.diff(scale.levels) > 0).all() and len(scale.colours) == len(scale.levels) + 1
        assert len(scale.ticks) >= 2 and np.isin(scale.norm(values), range(-1, 30)).all()
        if scale.even:
            slack = 1e-9 * np.abs(values).max()
            assert np.mean(np.abs(values - np.clip(values, *scale.levels[[0, -1]])) <= slack) > 0.98


def test_dry_is_white_and_light_rain_is_not():
    rain = np.r_[np.zeros(5000), np.random.default_rng(0).exponential(2, 500)]
    for unit, factor in (("mm", 1), ("kg m-2 s-1", 1 / 3600)):
        scale = colours.for_field(Quantity("precipitation", unit), factor * rain)
        dry, *wet = map(tuple, scale.cmap(scale.norm(factor * np.array([0, 0.2, 1, 8]))))
        assert dry == (1, 1, 1, 1) and len({dry, *wet}) == 4


def test_with_no_background_the_scales_are_the_reports_own():
    table = at([42, 45, 48], [2, 5, 8], [280.0, 283, 287])
    figure = analyze(region(), table, trend="constant").plot()
    pyplot.close(figure)
    for axes in figure.axes[:4]:
        drawn = (axes.collections or axes.images)[-1]
        assert 275 < drawn.norm.vmin < drawn.norm.vmax < 290
