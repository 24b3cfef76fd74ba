"""True positions: meshes, faces, a second file, and projections in their own units."""

import numpy as np
import pandas as pd
import pyproj
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from samples import analyze, model, reports

import varoi

NORTH, EAST = {"units": "degrees_north"}, {"units": "degrees_east"}
pytestmark = pytest.mark.filterwarnings("ignore:Duplicate dimension names")


def vectors(lat, lon):
    lat, lon = np.radians(lat), np.radians(lon)
    return np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], -1)


def angles(points):
    x, y, z = np.moveaxis(points, -1, 0)
    return np.degrees(np.arctan2(z, np.hypot(x, y))), np.degrees(np.arctan2(y, x))


def seen(background, lat, lon, **options):
    """The background at these places."""
    result = analyze(background, reports(lat, lon, 0.0), model(1), **options)
    return result.observations["background"].to_numpy()


def tripolar():
    x, y = np.arange(0.0, 12), np.arange(60.0, 70)
    lon, lat = np.meshgrid(x, y)
    lat, lon, dims = lat - 0.1 * lon, lon + 0.4 * (lat - 60), ("yh", "xh")
    values = np.arange(lat.size).reshape(lat.shape) / 100
    return xr.Dataset(
        {"t": (dims, values), "geolat": (dims, lat, NORTH), "geolon": (dims, lon, EAST)},
        {"xh": ("xh", x, EAST), "yh": ("yh", y, NORTH | {"long_name": "nominal latitude"})},
    )


def at_node(field, dataset, **options):
    node = dataset.isel(yh=7, xh=5)
    assert seen(field, float(node.geolat), float(node.geolon), **options) == pytest.approx(0.89)


def test_true_positions_beat_nominal_axes_and_the_variables_own_beat_others():
    ocean = tripolar()
    at_node(ocean, ocean)
    other = xr.Dataset({"ULAT": ocean.geolat + 1, "ULONG": ocean.geolon + 1})
    other.ULAT.attrs, other.ULONG.attrs = NORTH, EAST
    both = other.merge(ocean).set_coords(["ULAT", "ULONG"])
    both.t.attrs["coordinates"] = "geolon geolat"
    at_node(both, ocean)


def test_a_field_of_latitudes_is_not_the_grid():
    field = xr.DataArray(
        np.eye(3), [("lat", [1.0, 2, 3], NORTH), ("lon", [4.0, 5, 6], EAST)], name="t"
    )
    origins = {"or_latitude": (field.dims, np.eye(3), NORTH)}
    assert seen(field.to_dataset().assign(origins), 2.0, 5.0) == 1


def test_positions_that_are_named_but_absent_come_from_a_second_file(tmp_path):
    ocean = tripolar()
    bare = ocean[["t"]].assign_attrs(associated_files="areacello: ocean_static.nc")
    with pytest.warns(varoi.InputWarning, match="ocean_static.nc.*grid="):
        seen(bare, 65.0, 5.0)
    ocean[["geolat", "geolon"]].to_netcdf(tmp_path / "static.nc")
    at_node(bare, ocean, grid=tmp_path / "static.nc")
    at_node(bare.isel(yh=slice(None, 2, -1)), ocean, grid=tmp_path / "static.nc")
    renamed = ocean[["geolat", "geolon"]].drop_vars(["xh", "yh"]).rename(xh="i", yh="j")
    at_node(bare, ocean, grid=renamed.transpose())
    with pytest.raises(varoi.InputError, match="holds no lat and lon"):
        seen(bare, 65.0, 5.0, grid=renamed.isel(i=slice(5)))


@pytest.mark.parametrize("names", ["latCell lonCell", "latEdge lonEdge", "clat clon"])
@pytest.mark.parametrize("units", [{}, {"units": "rad"}])
def test_meshes_in_radians(names, units):
    lat, lon = angles(np.random.default_rng(0).normal(size=(3, 60)).T)
    pair = zip(names.split(), (lat, lon), strict=True)
    mesh = xr.Dataset({name: ("n", np.radians(values), units) for name, values in pair})
    field = xr.Dataset({"t": ("cell", lat / 90)}, attrs={"grid_file_uri": "R2B4.nc"})
    assert seen(mesh.assign(t=("n", lat / 90)), lat, lon) == pytest.approx(lat / 90)
    assert seen(field, lat, lon, grid=mesh) == pytest.approx(lat / 90)
    with pytest.raises(varoi.InputError, match=r"R2B4\.nc.*grid="):
        seen(field, lat, lon)


def test_icons_grid_file_calls_true_positions_grid_latitude():
    lat, lon = angles(np.random.default_rng(0).normal(size=(60, 3)))
    grid = xr.Dataset()
    for name, word, values in (("clat", "latitude", lat), ("clon", "longitude", lon)):
        grid[name] = (
            "cell",
            np.radians(values),
            {"units": "radian", "standard_name": f"grid_{word}"},
        )
    field = xr.Dataset({"t": ("ncells", lat / 90)})
    assert seen(field, lat, lon, grid=grid) == pytest.approx(lat / 90)


@pytest.mark.parametrize("stored", [True, False])
def test_a_ugrid_mesh_with_and_without_its_centres(data, stored):
    with xr.open_dataset(data / "layouts/data_C4.nc") as mesh:
        mesh = mesh.load()
    corners = vectors(mesh.node_lat.values, mesh.node_lon.values)[mesh.face_nodes.values - 1]
    place = (mesh.latitude.values, mesh.longitude.values) if stored else angles(corners.sum(1))
    table = pd.DataFrame({"lat": place[0], "lon": place[1], "sample_data": mesh.sample_data.values})
    mesh = mesh if stored else mesh.drop_vars(["latitude", "longitude"])
    assert analyze(mesh, table).observations.innovation.abs().max() < 1e-9


def test_the_faces_of_a_real_cubed_sphere_are_one_grid(data, tmp_path):
    path = data / "layouts/test-c12.native.nc4"
    with xr.open_dataset(path) as cube:
        lat, lon, ground = cube.lats.values, cube.lons.values, cube.PHIS.values[0]
    node = (0, 6, 11)
    table = pd.DataFrame({"lat": [lat[node]], "lon": lon[node], "PHIS": float(ground[node]) + 2})
    result = analyze(path, table, model(1500))
    chords = 6371 * np.linalg.norm(vectors(lat, lon) - vectors(lat[node], lon[node]), axis=-1)
    increment = result.increment["PHIS"].squeeze()
    assert increment.dims == ("nf", "Ydim", "Xdim")
    assert increment.values == pytest.approx(np.exp(-0.5 * (chords / 1500) ** 2), abs=1e-4)
    result.plot(path=tmp_path / "cube.png")


@settings(max_examples=5, deadline=None, derandomize=True)
@given(st.integers(0, 1000), st.permutations(["tile", "y", "x"]))
def test_stacked_tiles_hold_every_point_of_the_sphere(seed, order):
    a, b = np.meshgrid(*[np.tan((np.arange(16) - 7.5) * np.pi / 32)] * 2)
    one = np.ones_like(a)
    faces = [(one, a, b), (-a, one, b), (-one, -a, b), (a, -one, b), (-b, a, one), (b, a, -one)]
    (lat, lon), dims = angles(np.moveaxis(faces, 1, -1)), ("tile", "y", "x")
    field = xr.DataArray(
        vectors(lat, lon).sum(-1), {"lat": (dims, lat), "lon": (dims, lon)}, dims, "t"
    )
    points = angles(np.vstack([np.random.default_rng(seed).normal(size=(200, 3)), np.ones(3)]))
    truth = vectors(*points).sum(-1)
    assert seen(field.transpose(*order), *points) == pytest.approx(truth, abs=0.01)


def raster(mapping, x, y, units):
    """Each node's value is a hundredth of its column plus a tenth of its row."""
    marks = {"units": units} if units else {}
    coords = {"y": ("y", y, marks), "x": ("x", x, marks), "crs": ((), 0, mapping)}
    values = np.arange(len(x)) / 100 + np.arange(len(y))[:, None] / 10
    return xr.DataArray(values, coords, ("y", "x"), "t", {"grid_mapping": "crs"})


@pytest.mark.filterwarnings("ignore:angle from rectified")
@pytest.mark.parametrize(
    ("code", "lat", "lon", "units", "per_unit"),
    [
        (2263, 40.7, -73.9, None, 1),
        (2263, 40.7, -73.9, "0.30480060960121924 metre", 1),
        (2263, 40.7, -73.9, "US survey foot", 1),
        (2263, 40.7, -73.9, "ft", 1),
        (2263, 40.7, -73.9, "m", 1200 / 3937),
        (27572, 46.0, 3.0, "m", 1),
        (31281, 47.2, 10.5, "km", 1e-3),
        (4807, 46.0, 3.0, None, 1),
    ],
)
def test_any_unit_and_prime_meridian(code, lat, lon, units, per_unit):
    crs = pyproj.CRS(code)
    x, y = pyproj.Transformer.from_crs(4326, crs, always_xy=True).transform(lon, lat)
    steps = np.arange(-3, 4) * (3e4 if crs.is_projected else 0.3)
    field = raster(crs.to_cf(), (x + steps) * per_unit, (y + steps) * per_unit, units)
    assert seen(field, lat, lon) == pytest.approx(0.33, abs=1e-3)  # the datums differ a little
    if crs.is_projected:
        table = pd.DataFrame({"x": [x * per_unit], "y": y * per_unit, "t": 0.0})
        assert analyze(field, table).observations.background[0] == pytest.approx(0.33, abs=1e-5)


@pytest.mark.parametrize("false_easting", [500, 500_000])
def test_a_false_origin_in_the_axes_unit_or_in_metres(false_easting):
    mapping = pyproj.CRS(32632).to_cf() | {"false_easting": false_easting}
    del mapping["crs_wkt"]
    x, y = pyproj.Proj(32632)(10.0, 50.0)
    field = raster(mapping, x / 1000 + np.arange(-3, 4), y / 1000 + np.arange(-3, 4), "km")
    assert seen(field, 50.0, 10.0) == pytest.approx(0.33)


@pytest.mark.parametrize(("units", "per_radian"), [("rad", 1), ("m", 35786023), (None, 1)])
def test_a_full_disk_in_scan_angles(units, per_radian, tmp_path):
    height, scan = 35786023.0, np.linspace(-0.15, 0.15, 11)
    mapping = {
        "grid_mapping_name": "geostationary",
        "perspective_point_height": height,
        "longitude_of_projection_origin": -75.0,
        "sweep_angle_axis": "x",
    }
    field = raster(mapping, scan * per_radian, scan * per_radian, units)
    view = pyproj.Proj(proj="geos", h=height, lon_0=-75, sweep="x", ellps="WGS84")
    lon, lat = view(0.045 * height, -0.06 * height, inverse=True)
    result = analyze(field, reports(lat, lon), model(2000))
    assert result.observations["background"][0] == pytest.approx(0.365)
    assert result.increment["t"][0, 1] == 0
    assert result.analysis["t"][0, 1] == field[0, 1]
    result.plot(path=tmp_path / "disk.png")


@pytest.mark.parametrize(
    "name",
    [
        "{}_sea_water_velocity",
        "sea_water_{}_velocity",
        "surface_downward_{}_stress",
        "sea_ice_{}_velocity",
        "ocean_heat_{}_transport",
    ],
)
def test_every_vector_along_the_grid_is_turned(name):
    i, j = np.meshgrid(*[np.arange(-3.0, 4)] * 2)
    dims, lat, lon = ("j", "i"), 0.1 * (0.8 * i + 0.6 * j), 0.1 * (0.6 * i - 0.8 * j)
    pair = {"a": (1 + 0 * i, "x"), "b": (0 * i, "y")}
    flow = xr.Dataset(
        {n: (dims, v, {"standard_name": name.format(axis)}) for n, (v, axis) in pair.items()},
        {"lat": (dims, lat), "lon": (dims, lon)},
    )
    table = pd.DataFrame({"lat": [0.0], "lon": 0.0, "a": 0.6, "b": 0.8})
    assert analyze(flow, table).observations.innovation.abs().max() < 1e-4


def test_staggered_currents_are_called_so(data):
    table = pd.DataFrame({"lat": [-33.0], "lon": 12.0, "u": 0.1, "v": 0.1})
    with xr.open_dataset(data / "layouts/croco_his.nc") as ocean:
        surface = ocean.isel(time=1, s_rho=-1, drop=True).load()
    with pytest.raises(varoi.InputError, match="staggered"):
        analyze(surface, table)
