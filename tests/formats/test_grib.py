"""GRIB messages that are encoded here, and real files, against eccodes itself."""

import eccodes
import numpy as np
import pyproj
import pytest
import xarray as xr
from samples import analyze, model, reports

import varoi
from varoi.formats import grib

RAIN = {
    "productDefinitionTemplateNumber": 8,
    "parameterCategory": 1,
    "parameterNumber": 52,
    "typeOfStatisticalProcessing": 1,
}


def message(values, sample="regular_ll_sfc_grib2", **keys):
    handle = eccodes.codes_grib_new_from_samples(sample)
    for key, value in keys.items():
        (eccodes.codes_set_array if np.ndim(value) else eccodes.codes_set)(handle, key, value)
    eccodes.codes_set_values(handle, np.ravel(values).astype(float))
    return eccodes.codes_get_message(handle)


def box(lat=(44, 43, 42, 41, 40), lon=(0, 1, 2, 3)):
    return {
        "Ni": len(lon),
        "Nj": len(lat),
        "latitudeOfFirstGridPointInDegrees": float(lat[0]),
        "latitudeOfLastGridPointInDegrees": float(lat[-1]),
        "longitudeOfFirstGridPointInDegrees": float(lon[0]),
        "longitudeOfLastGridPointInDegrees": float(lon[-1]),
        "iDirectionIncrementInDegrees": 1.0,
        "jDirectionIncrementInDegrees": 1.0,
    }


def flat(value, sample="regular_ll_sfc_grib2", **keys):
    return message(np.full(20, value), sample, **box(), **keys)


@pytest.fixture
def read(tmp_path):
    def each_variable(*messages):
        (path := tmp_path / "a.grib").write_bytes(b"".join(messages))
        variables = grib.inventory(path)
        return {name: grib.read_grib(path, variables, [name]) for name in variables}

    return each_variable


def as_scanned(field, mode):
    stored = (field.T if mode & 32 else field).copy()
    if mode & 16:
        stored[1::2] = stored[1::2, ::-1].copy()
    return stored


@pytest.mark.parametrize("mode", range(0, 256, 16))
def test_every_scanning_mode_of_a_lat_lon_grid(read, mode):
    lat, lon = (
        np.arange(40, 45)[:: 1 if mode & 64 else -1],
        np.arange(4)[:: -1 if mode & 128 else 1],
    )
    stored = as_scanned(10 * lat[:, None] + lon, mode)
    t = read(message(stored, **box(lat, lon), scanningMode=mode))["t"]["t"]
    np.testing.assert_allclose(t, 10 * t.latitude + t.longitude)


@pytest.mark.parametrize("mode", range(0, 256, 16))
@pytest.mark.parametrize("template", [20, 30])
def test_every_scanning_mode_of_a_projection(read, template, mode):
    text = {20: "stere +lat_0=90 +lat_ts=60", 30: "lcc +lat_0=60 +lat_1=60 +lat_2=60"}[template]
    projection = pyproj.Proj(f"+proj={text} +lon_0=10 +R=6371229")
    x, y = projection(5, 55)
    steps = (
        np.arange(4) * (-5e4 if mode & 128 else 5e4),
        np.arange(5) * (5e4 if mode & 64 else -5e4),
    )
    lon, lat = projection(*np.meshgrid(x + steps[0], y + steps[1]), inverse=True)
    keys = {"gridDefinitionTemplateNumber": template, "shapeOfTheEarth": 6, "Nx": 4, "Ny": 5}
    keys |= {"latitudeOfFirstGridPoint": 55_000_000, "longitudeOfFirstGridPoint": 5_000_000}
    keys |= {"LaD": 60_000_000, "Dx": 50_000_000, "Dy": 50_000_000, "scanningMode": mode}
    cone = {"LoV": 10_000_000, "Latin1": 60_000_000, "Latin2": 60_000_000}
    keys |= cone if template == 30 else {"orientationOfTheGrid": 10_000_000}
    t = read(message(as_scanned(10 * lat + lon, mode), **keys))["t"]["t"]
    np.testing.assert_allclose(t, 10 * t.latitude + t.longitude, atol=0.01)
    assert t.attrs["grid_mapping"] == "crs"


@pytest.mark.parametrize("order", [1, -1])
def test_names_do_not_depend_on_the_order(read, order):
    messages = [
        flat(2, **RAIN, stepRange="6-12"),
        flat(9, **RAIN, stepRange="0-12"),
        flat(3, parameterCategory=190, parameterNumber=201),
        flat(4, parameterCategory=190, parameterNumber=202),
        flat(5, productDefinitionTemplateNumber=6, percentileValue=10),
        flat(6, productDefinitionTemplateNumber=6, percentileValue=90),
    ]
    found = read(*messages[::order])
    assert {name: float(dataset[name].mean()) for name, dataset in found.items()} == {
        "tp_6h": 2,
        "tp_12h": 9,
        "unknown_0_190_201": 3,
        "unknown_0_190_202": 4,
        "t_percentile10": 5,
        "t_percentile90": 6,
    }
    assert np.diff(found["tp_6h"]["valid_time_bounds"]) == np.timedelta64(6, "h")


def test_steps_of_one_accumulation_keep_their_name(read):
    found = read(*(flat(end, **RAIN, stepRange=f"0-{end}") for end in (6, 12, 12)))
    assert found["tp"]["tp"].values[:, 0, 0].tolist() == [6, 12]


def test_messages_that_nothing_tells_apart_warn(read):
    with pytest.warns(varoi.InputWarning, match="different messages"):
        read(flat(1), flat(2))


def test_soil_layers_of_the_first_edition_are_in_metres(read):
    keys = {"indicatorOfTypeOfLevel": 112}
    layers = [
        flat(1, "regular_ll_sfc_grib1", **keys, topLevel=top, bottomLevel=bottom)
        for top, bottom in ((7, 28), (0, 7))
    ]
    (found,) = read(*layers).values()
    np.testing.assert_allclose(found["depthBelowLandLayer"], [0.035, 0.175])
    np.testing.assert_allclose(found["depthBelowLandLayer_bounds"], [[0, 0.07], [0.07, 0.28]])


def test_hybrid_levels_get_their_terms(read):
    keys = {
        "typeOfFirstFixedSurface": 105,
        "PVPresent": 1,
        "pv": [0.0, 4e3, 2e3, 0, 0, 0.2, 0.7, 1],
    }
    levels = [flat(250, **keys, level=level) for level in (3, 2)]
    found = read(*levels, flat(np.log(9e4), paramId=152, **keys, level=1))["t"]
    ap, b, ps = (found[name] for name in found["hybrid"].attrs["formula_terms"].split()[1::2])
    np.testing.assert_allclose((ap + b * ps)[:, 0, 0], [43500, 77500], rtol=1e-5)


def test_spectral_fields_are_not_called_damaged(read):
    handle = eccodes.codes_grib_new_from_samples("sh_ml_grib2")
    with pytest.raises(varoi.InputError, match="spectral"):
        read(eccodes.codes_get_message(handle))


@pytest.mark.parametrize(
    ("file", "name", "count"),
    [
        ("mercator.grib", "aptmp", 1),
        ("tp_on_different_grid_resolutions.grib", "tp_72x37", 1),
        ("tp_on_different_grid_resolutions.grib", "tp_90x46", 2),
        ("ukv_chan9.grib2", None, 1),
        ("MET9_IR108_cosmode_0909210000.grb2", None, 1),
    ],
)
def test_real_files(data, tmp_path, file, name, count):
    with (path := data / "layouts" / file).open("rb") as opened:
        handle = [eccodes.codes_grib_new_from_file(opened) for _ in range(count)][-1]
    name, columns = name or eccodes.codes_get(handle, "cfVarName"), eccodes.codes_get(handle, "Nx")
    lat, lon, values = (
        eccodes.codes_get_array(handle, key).reshape(-1, columns)
        for key in ("latitudes", "longitudes", "values")
    )
    if eccodes.codes_get(handle, "alternativeRowScanning"):
        values[1::2] = values[1::2, ::-1].copy()
    nodes = np.flatnonzero(values != eccodes.codes_get(handle, "missingValue"))
    nodes = nodes[len(nodes) // 3 : -len(nodes) // 3 : len(nodes) // 61]
    points = reports(lat.flat[nodes], lon.flat[nodes], values.flat[nodes], variable=name)
    result = analyze(path, points, model(5, family=varoi.GaspariCohn))
    assert (result.observations["status"] == "used").sum() > 15
    assert result.observations["innovation"].abs().max() <= 1e-4 * np.ptp(values.flat[nodes])
    result.to_netcdf(tmp_path / "a.nc")
    assert xr.load_dataset(tmp_path / "a.nc", decode_timedelta=False)[name].shape == values.shape


@pytest.mark.parametrize(
    ("file", "name"), [("fh.0012_tl.press_gr.awp211.grb2", "t2m"), ("mercator.grib", "aptmp")]
)
def test_gdal_finds_the_nodes(data, tmp_path, file, name):
    rasterio = pytest.importorskip("rasterio")
    result = analyze(data / "layouts" / file, reports(18.2, -66.5, 299.0, variable=name), model(5))
    result.to_netcdf(tmp_path / "a.nc")
    field = result.analysis[name][::7, ::7]
    with rasterio.open(f"netcdf:{tmp_path / 'a.nc'}:{name}") as raster:
        x, y = pyproj.Proj(raster.crs.to_wkt())(field.longitude.values, field.latitude.values)
        found = [value[0] for value in raster.sample(zip(x.flat, y.flat, strict=True))]
    np.testing.assert_array_equal(found, field.values.ravel())


def written(tmp_path, *messages):
    (path := tmp_path / "in.grib").write_bytes(b"".join(messages))
    return path


def test_a_mercator_grid_is_flat_in_a_result_and_has_rows_in_a_file(tmp_path):
    projection = pyproj.Proj("+proj=merc +lat_ts=20 +R=6371229")
    x, y = projection(5, 20)
    lon, lat = projection(
        *np.meshgrid(x + 5e4 * np.arange(4), y + 5e4 * np.arange(5)), inverse=True
    )
    keys = {"gridDefinitionTemplateNumber": 10, "shapeOfTheEarth": 6, "Ni": 4, "Nj": 5}
    keys |= {"LaD": 20_000_000, "Di": 50_000_000, "Dj": 50_000_000, "scanningMode": 64}
    for end, k in (("First", 0), ("Last", -1)):
        keys[f"latitudeOf{end}GridPointInDegrees"] = lat.flat[k]
        keys[f"longitudeOf{end}GridPointInDegrees"] = lon.flat[k]
    path = written(tmp_path, message(np.zeros(20), **keys, orientationOfTheGrid=0))
    B = varoi.Covariance(np.arange(20.0), varoi.Gaussian(length_km=1))
    result = analyze(path, reports(lat.flat[6], lon.flat[6], 37.0), B, error=True)
    assert result.analysis["t"].dims == result.error["latitude"].dims == ("values",)
    np.testing.assert_allclose(result.analysis["t"], 36 * (np.arange(20) == 6), atol=0.01)
    result.to_netcdf(tmp_path / "a.nc")
    found = xr.load_dataset(tmp_path / "a.nc", decode_timedelta=False)
    assert found["t"].dims == ("y", "x") and found["crs"].grid_mapping_name == "mercator"
    np.testing.assert_array_equal(found["t"].values.ravel(), result.analysis["t"])
    analyze(path, reports(21, 6), varoi.Covariance(result.error["t"], B.horizontal))


@pytest.mark.parametrize("label", [7, 0.175])
def test_a_soil_layer_is_chosen_by_its_coded_top_or_its_middle(tmp_path, label):
    keys = {"indicatorOfTypeOfLevel": 112}
    layers = (
        flat(top, "regular_ll_sfc_grib1", **keys, topLevel=top, bottomLevel=bottom)
        for top, bottom in ((7, 28), (0, 7))
    )
    path, select = written(tmp_path, *layers), {"depthBelowLandLayer": label}
    assert analyze(path, reports(42, 1), select=select).observations["background"].item() == 7


def test_hybrid_levels_are_analysed_and_serve_again(tmp_path):
    keys = {"typeOfFirstFixedSurface": 105, "PVPresent": 1}
    keys["pv"] = [0.0, 4e3, 2e3, 0, 0, 0.2, 0.7, 1]
    levels = [flat(value, **keys, level=level) for level, value in ((2, 240), (3, 280))]
    path = written(tmp_path, *levels, flat(np.log(9e4), paramId=152, **keys, level=1))
    point = reports(42, 1, 262.0, pressure=np.sqrt(435 * 775), variable="t")
    first = analyze(path, point, output=tmp_path / "a.nc").observations
    second = analyze(tmp_path / "a.nc", point).observations
    assert first["background"].item() == pytest.approx(260, abs=0.01)
    assert second["background"].item() == pytest.approx(first["analysis"].item())


def test_a_list_of_files_is_joined_by_time(tmp_path):
    for hour in (6, 0):
        (tmp_path / f"{hour}.grib").write_bytes(flat(hour, dataDate=20200101, dataTime=100 * hour))
    points = reports([42, 42], 1, time=["2020-01-01T00", "2020-01-01T06"])
    found = analyze([tmp_path / "6.grib", tmp_path / "0.grib"], points).observations
    assert found["background"].tolist() == [0, 6]
