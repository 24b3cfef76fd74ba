"""Backgrounds of every kind of grid, made here or read from the real files."""

import numpy as np
import pandas as pd
import pyproj
import pytest
import reference
import xarray as xr
from compliance_checker.suite import CheckSuite
from samples import LAMBERT, analyze, atmosphere, model, projected, region, reports

import varoi

ROTATION = {
    "grid_mapping_name": "rotated_latitude_longitude",
    "grid_north_pole_latitude": 39.25,
    "grid_north_pole_longitude": -162.0,
}


def smooth(lat, lon):
    return np.cos(np.radians(lat)) * np.sin(np.radians(lon + 20)) + np.sin(np.radians(lat))


def scattered(lat, lon, dims):
    return xr.DataArray(smooth(lat, lon), {"lat": (dims, lat), "lon": (dims, lon)}, dims, "t")


def interpolated(field, lat, lon):
    return (
        analyze(field, reports(lat, lon, 0.0), model(1), rtol=0.5)
        .observations["background"]
        .to_numpy()
    )


def everywhere(count=400):
    random = np.random.default_rng(0)
    return np.degrees(np.arcsin(random.uniform(-1, 1, count))), random.uniform(0, 360, count)


def rotated(mapping, rlat, rlon):
    crs = pyproj.CRS.from_cf(mapping)
    lon, lat = pyproj.Transformer.from_crs(crs, crs.source_crs, always_xy=True).transform(
        *np.meshgrid(rlon, rlat)
    )
    coords = {"rlat": rlat, "rlon": rlon, "pole": ((), 0, mapping)}
    return (
        xr.DataArray(smooth(lat, lon), coords, ("rlat", "rlon"), "t", {"grid_mapping": "pole"}),
        lat,
        lon,
    )


@pytest.mark.parametrize("spin", [0.0, 30.0])
@pytest.mark.parametrize("product", ["fft", "tiled"])
def test_a_rotated_pole_against_pyproj(spin, product):
    field, lat, lon = rotated(
        ROTATION | {"north_pole_grid_longitude": spin},
        np.arange(-10.0, 11, 5),
        np.arange(-12.0, 13, 6),
    )
    np.testing.assert_allclose(
        interpolated(field, lat.ravel(), lon.ravel()), field.values.ravel(), atol=1e-9
    )
    background = atmosphere(field, pressure=[500, 300])
    background["u"].attrs["standard_name"], background["v"].attrs["standard_name"] = (
        "x_wind",
        "y_wind",
    )
    covariance = varoi.Geostrophic(10, varoi.Gaussian(length_km=800), varoi.LogPressure(k=5))
    B = varoi.Problem(
        background,
        reports(lat[1, 1], lon[1, 1], variable="z", pressure=500),
        covariance,
        observation_error=1,
    ).B
    expected = reference.geostrophic(lat.ravel(), lon.ravel(), [500, 300], 10, 800, 5)
    reference.check_covariance(B.using(product), expected, 1e-10)


def test_2d_coordinates_alone_give_the_projections_analysis():
    field = projected(LAMBERT, np.arange(1e6, 2e6, 5e4), np.arange(4e5, -4e5, -5e4))
    mapped = atmosphere(field, "uv")
    mapped["u"].attrs["standard_name"], mapped["v"].attrs["standard_name"] = "x_wind", "y_wind"
    random = np.random.default_rng(0)
    lon, lat = pyproj.Proj(LAMBERT["proj"])(
        random.uniform(9e5, 1.94e6, 80), random.uniform(-4e5, 3.9e5, 80), inverse=True
    )
    points = pd.DataFrame({"lat": lat, "lon": lon, "u": random.normal(size=80), "v": 1.0})
    first, second = (analyze(b, points) for b in (mapped, mapped.drop_vars(["crs", "x", "y"])))
    assert list(first.observations["status"]) == list(second.observations["status"])
    np.testing.assert_allclose(first.analysis.to_array(), second.analysis.to_array(), atol=3e-4)

    mapped["crs"].attrs["longitude_of_central_meridian"] = -90
    with pytest.warns(varoi.InputWarning, match="own lat and lon are used"):
        np.testing.assert_allclose(
            analyze(mapped, points).analysis.to_array(), second.analysis.to_array()
        )


def folded_globe():
    """Ellipses about two poles on a line through the North Pole: the top row meets itself."""
    eta, xi = np.meshgrid(
        (np.arange(60)[::-1] + 0.5) * 0.04, (np.arange(120) + 0.5) * np.pi / 60, indexing="ij"
    )
    plane = 0.3 * np.cosh(eta + 1j * xi)
    return 90 - 2 * np.degrees(np.arctan(abs(plane))), np.degrees(np.angle(plane))


@pytest.mark.parametrize("turned", [False, True])
def test_seam_and_fold_are_closed(turned):
    field = scattered(*folded_globe(), ("j", "i"))
    lat, lon = everywhere()
    lat, lon = np.append(abs(lat), [90, 80, 75, 20]), np.append(lon, [0, 0, 180, 0])
    np.testing.assert_allclose(
        interpolated(field.T if turned else field, lat, lon), smooth(lat, lon), atol=2e-3
    )


def test_nodes_without_a_position_may_only_be_masked():
    field = scattered(*np.meshgrid(np.arange(40.0, 51), np.arange(11.0)), ("i", "j"))
    field["lat"][0, 0] = np.nan
    with pytest.raises(varoi.InputError, match="without a lat and lon"):
        analyze(field, reports(45, 5))
    field[0, 0] = np.nan
    assert analyze(field, reports(45, 5, 2.0), error=True).error["t"][5, 5] == pytest.approx(
        0.5**0.5
    )


def test_a_reduced_grid_interpolates_along_its_rows():
    rows = np.degrees(np.arcsin(np.polynomial.legendre.leggauss(48)[0]))[::-1]
    counts = np.maximum(12, 96 * np.cos(np.radians(rows))).astype(int)
    lat, lon = np.repeat(rows, counts), np.concatenate([np.arange(n) * 360 / n for n in counts])
    points, expected = everywhere(), []
    for y, x in zip(*points, strict=True):
        along = [
            np.interp(x, lon[lat == row], smooth(row, lon[lat == row]), period=360) for row in rows
        ]
        expected.append(np.interp(-y, -rows, along))
    np.testing.assert_allclose(
        interpolated(scattered(lat, lon, "values"), *points), expected, atol=1e-12
    )


def test_point_sets_global_regional_and_tiny():
    k = np.arange(4000)
    lat, lon = np.degrees(np.arcsin((2 * k + 1) / 4000 - 1)), k * 137.50776405 % 360
    points = everywhere()
    np.testing.assert_allclose(
        interpolated(scattered(lat, lon, "cell"), *points), smooth(*points), atol=3e-3
    )
    ring = (lat > 20) & (lat < 60)
    found = interpolated(scattered(lat[ring], lon[ring], "cell"), [40, 89, 0], 100)
    np.testing.assert_allclose(found, [smooth(40, 100), np.nan, np.nan], atol=3e-3)
    pair = scattered(np.array([1.0, 2]), np.array([3.0, 4]), "site")
    np.testing.assert_allclose(interpolated(pair, [2, 1.5], [4, 3]), [smooth(2, 4), np.nan])


def cf_errors(path):
    suite = CheckSuite()
    suite.load_all_available_checkers()
    results = suite.run_all(suite.load_dataset(str(path)), ["cf:1.9"])["cf:1.9"][0]
    failed = [
        r
        for r in results
        if r.weight == 3 and (r.value is False or len(set(np.ravel(r.value))) > 1)
    ]
    return [message for result in failed for message in result.msgs]


@pytest.mark.filterwarnings("ignore:::compliance_checker")
@pytest.mark.parametrize("kind", ["bare", "levels", "lambert"])
def test_the_file_passes_the_cf_checker(kind, tmp_path):
    background = {
        "bare": region(units="K"),
        "levels": atmosphere(region(), "t", [850, 500]).expand_dims(
            time=pd.to_datetime(["2020-01-01"])
        ),
        "lambert": projected(LAMBERT, np.arange(-5e5, 6e5, 1e5), np.arange(-5e5, 6e5, 1e5)),
    }[kind]
    point = reports(45, -100 if kind == "lambert" else 5, pressure=700)
    analyze(background, point, error=True).to_netcdf(tmp_path / "a.nc")
    assert cf_errors(tmp_path / "a.nc") == []


# file, variable, options
LAYOUTS = [
    ("layouts/2t.nc", "t2m", {}),
    ("layouts/lcc_km.nc", "prcp", {}),
    ("layouts/tas_rotated_grid_EUR11.nc", "tas", {}),
    ("layouts/toa_brightness_stereographic.nc", "data", {}),
    ("layouts/nemo_1m_20150101-20150201_grid-T.nc", "tos", {}),
    ("layouts/wrf_d01_allvars_cropped.nc", "T2", {"time": "2005-09-21 03:00"}),
    ("layouts/fh.0012_tl.press_gr.awp211.grb2", "t2m", {}),
    ("layouts/fh.0012_tl.press_gr.awp211.grb2", "t", {"select": {"isobaricInhPa": 500}}),
    ("layouts/ghtuv.grib", "t", {"select": {"isobaricInhPa": 700}}),
    (
        "layouts/era5-levels-members.grib",
        "t",
        {"time": "2017-01-02", "select": {"isobaricInhPa": 850, "number": 3}},
    ),
    ("surface_2018/t2m_grib.grib", "t2m", {}),
    ("etopo20.cdf", "ROSE", {}),
]


def opened(path, name, options):
    """The field and its positions, read without varoi."""
    if "gr" in path.suffix:
        keys = {"cfVarName": name} | ({"typeOfLevel": "isobaricInhPa"} if name == "t" else {})
        dataset = xr.open_dataset(
            path, engine="cfgrib", indexpath="", filter_by_keys=keys, decode_timedelta=True
        )
    else:
        dataset = xr.open_dataset(path)
    field = dataset[name].sel(options.get("select", {}))
    if "time" in options:
        field = (
            field.isel(Time=1)
            if "Time" in field.dims
            else field.sel(time=pd.Timestamp(options["time"]))
        )
    if "lcc" in path.name:
        text = "+proj=lcc +lat_1=25 +lat_2=60 +lat_0=42.5 +lon_0=-100 +ellps=WGS84 +units=km"
        lon, lat = pyproj.Proj(text)(*np.meshgrid(field.x, field.y), inverse=True)
    elif "rotated" in path.name:
        _, lat, lon = rotated(ROTATION, field.rlat.values, field.rlon.values)
    else:
        marked = [
            next(c for c in dataset.variables if dataset[c].attrs.get("units", "").endswith(w))
            for w in ("_north", "_east")
        ]
        lat, lon = (c.values for c in xr.broadcast(*(dataset[c] for c in marked)))
    return field.load(), lat.ravel(), lon.ravel()


@pytest.mark.filterwarnings("ignore:::compliance_checker")
@pytest.mark.parametrize(("file", "name", "options"), LAYOUTS)
def test_real_layouts(data, tmp_path, file, name, options):
    field, lat, lon = opened(data / file, name, options)
    values = field.values.ravel().astype(float)
    valid = np.flatnonzero(np.isfinite(values))
    node = valid[len(valid) * 7 // 13]
    result = analyze(
        data / file, reports(lat[node], lon[node], values[node] + 1), {name: model(100)}, **options
    )
    expected = (
        0.5 * reference.gaussian(reference.chord(lat, lon, lat[node], lon[node]), 100) + 0 * values
    )
    np.testing.assert_allclose(result.increment[name].values.ravel(), expected, atol=2e-3)
    np.testing.assert_allclose(
        (result.analysis - result.increment)[name].values.ravel(), values, atol=1e-9
    )

    result.to_netcdf(tmp_path / "a.nc")
    result.plot(path=tmp_path / "a.png")
    written = xr.load_dataset(tmp_path / "a.nc", decode_timedelta=False)[name]
    if "time" in options:  # it stays a dimension
        assert written.shape[0] == 1
        written = written[0]
    assert written.dims == field.dims and written.attrs["units"] == field.attrs["units"]
    # The inputs' own faults; and in GRIB, `time` is when the forecast began.
    inherited = ("METERS", "time_counter does not have units", "forecast_reference_time")
    assert [
        e for e in cf_errors(tmp_path / "a.nc") if not any(word in e for word in inherited)
    ] == []


def test_every_sea_point_of_nemo_is_placed_across_seam_and_fold(data):
    path = data / "layouts/nemo_1m_20150101-20150201_grid-T.nc"
    lat, lon = [-50, -50, 90, 85, 80, 75], [73.0, 72.9, 0, -107, -107, 73]
    assert (
        list(analyze(path, reports(lat, lon, 0.0), model(100, 5)).observations["status"])
        == ["used"] * 6
    )


def test_wrf_in_three_dimensions(data):
    path = data / "layouts/wrf_d01_allvars_cropped.nc"
    now, at = (
        xr.load_dataset(path, decode_times=False).isel(Time=2).drop_vars("Times").astype(float),
        (8, 4, 5),
    )
    pressure = float((now["P"] + now["PB"])[at])
    exner = (pressure / 1e5) ** (2 / 7)
    u, v = float(now["U"][8, 4, 5:7].mean()), float(now["V"][8, 4:6, 5].mean())
    cos, sin = float(now["COSALPHA"][4, 5]), float(now["SINALPHA"][4, 5])
    point = {
        "lat": [float(now["XLAT"][4, 5])],
        "lon": float(now["XLONG"][4, 5]),
        "time": "2005-09-21 06:00",
    }
    point |= {
        "t": (float(now["T"][at]) + 300) * exner + 1,
        "u": u * cos - v * sin + 2,
        "v": u * sin + v * cos,
    }
    height = float((now["PH"] + now["PHB"])[8:10, 4, 5].mean()) / 9.80665
    for level in ({"pressure (Pa)": pressure}, {"height": height}):
        result = analyze(path, pd.DataFrame(point | level), model(300), time=point["time"])
        np.testing.assert_allclose(result.observations["innovation"], [1, 2, 0], atol=1e-3)
        assert result.increment["T"][at] == pytest.approx(0.5 / exner, rel=1e-4)
        assert result.analysis["T"][at] - now["T"][at] == pytest.approx(0.5 / exner, rel=1e-4)
        assert result.analysis["U"].dims == now["U"].dims
        written = (
            result.analysis["U"][8, 4, 5:7].mean() * cos
            - result.analysis["V"][8, 4:6, 5].mean() * sin
        )
        assert result.observations["analysis"][1] == pytest.approx(float(written), abs=1e-3)
        assert result.increment["U"][8, 4, 5] == pytest.approx(1, abs=0.01)


def test_grib_winds_along_a_lambert_grid(data):
    path = data / "layouts/fh.0012_tl.press_gr.awp211.grb2"
    (u, lat, lon), (v, _, _) = (opened(path, name, {}) for name in ("u10", "v10"))
    node = 30 * 93 + 10
    gamma = np.radians(lon[node] - 265) * np.sin(np.radians(25))
    u, v = u.values.ravel()[node], v.values.ravel()[node]
    east, north = u * np.cos(gamma) + v * np.sin(gamma), v * np.cos(gamma) - u * np.sin(gamma)
    wind = {"wspd": np.hypot(east, north), "wdir": np.degrees(np.arctan2(-east, -north)) % 360}
    table = analyze(path, pd.DataFrame({"lat": [lat[node]], "lon": lon[node]} | wind)).observations
    assert list(table["variable"]) == ["u10", "v10"]
    np.testing.assert_allclose(table["innovation"], 0, atol=1e-3)


@pytest.mark.parametrize("file", ["layouts/ghtuv.grib", "surface_2018/obs_3day.bufr"])
def test_truncated_messages(data, tmp_path, file):
    (cut := tmp_path / "cut").write_bytes((data / file).read_bytes()[:-37])
    with pytest.raises(varoi.InputError, match="truncated"):
        analyze(*((cut, reports(45, 5, variable="t")) if "grib" in file else (region(), cut)))
