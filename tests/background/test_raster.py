"""GeoTIFF in and out, checked with rasterio."""

import numpy as np
import pandas as pd
import pyproj
import pytest
import xarray as xr

import varoi

rasterio = pytest.importorskip("rasterio")
B = varoi.Covariance(1, varoi.GaspariCohn(length_km=5))
RAW = np.arange(20, dtype="i2").reshape(1, 4, 5)


def tiff(path, crs="EPSG:32632", transform=(1000, 0, 500_000, 0, -1000, 5_600_000), name="t"):
    profile = {"crs": crs, "transform": rasterio.Affine(*transform), "nodata": 0}
    with rasterio.open(path, "w", "GTiff", 5, 4, 1, dtype="int16", **profile) as file:
        file.write(RAW)
        file.scales, file.offsets = [0.5], [270]
        if name:
            file.descriptions, file.units = [name], ["K"]
    return path


def analysed(background, lon, lat, **options):
    reports = pd.DataFrame({"lat": [lat], "lon": lon, "elevation": 273.5, "t": 275.0})
    return varoi.analyze(background, reports, B, observation_error=1, **options)


@pytest.mark.parametrize(
    ("crs", "transform"),
    [
        ("EPSG:32632", (1000, 0, 500_000, 0, -1000, 5_600_000)),
        ("EPSG:4326", (0.01, 0, -5, 0, -0.01, 50)),
        ("EPSG:3857", (1000, 0, 500_000, 0, -1000, 5_600_000)),
    ],
)
def test_a_pixel_stays_in_its_place(crs, transform, tmp_path):
    x, y = rasterio.transform.xy(rasterio.Affine(*transform), 1, 2)
    lon, lat = pyproj.Transformer.from_crs(crs, 4326, always_xy=True).transform(x, y)
    ground = tiff(tmp_path / "z.tif", crs, transform, name=None)
    result = analysed(tiff(tmp_path / "t.tif", crs, transform), lon, lat, error=True)
    assert result.observations["background"][0] == pytest.approx(273.5)
    assert (
        analysed(tmp_path / "t.tif", lon, lat, orography=ground).observations["status"][0] == "used"
    )
    result.to_geotiff(tmp_path / "a.tif")
    with rasterio.open(tmp_path / "a.tif") as file:
        assert file.crs == rasterio.CRS.from_user_input(crs)
        assert file.descriptions == ("t", "t_increment", "t_error")
        assert (file.units[0], file.tags()["varoi_format_version"]) == ("K", "1")
        np.testing.assert_allclose(file.transform[:6], transform)
        np.testing.assert_allclose(next(file.sample([(x, y)])), [274.25, 0.75, 0.5**0.5], 1e-5)
        assert np.isnan(file.read(1)[0, 0])


def test_times_and_levels_come_back(tmp_path):
    axes = {
        "time": pd.date_range("2021-01-01", periods=2),
        "depth": ("depth", [0.0, 10], {"units": "m"}),
    }
    axes |= {"lat": [-30.0, 0, 30], "lon": [0.0, 90, 180, 270]}
    field = xr.Dataset({"t": (tuple(axes), np.arange(48.0).reshape(2, 2, 3, 4))}, axes)
    reports = pd.DataFrame(
        {"lat": 30, "lon": -90, "depth": 10, "time": axes["time"], "t": [23.0, 47]}
    )
    varoi.analyze(field, reports, B, observation_error=1).to_geotiff(tmp_path / "a.tif")
    with rasterio.open(tmp_path / "a.tif") as file:
        assert file.descriptions[1] == "t time=2021-01-01T00:00:00 depth=10.0"
        np.testing.assert_allclose(next(file.sample([(-90, 30)]))[:4], [11, 23, 35, 47])
    again = varoi.analyze(tmp_path / "a.tif", reports, B, observation_error=1)
    np.testing.assert_allclose(again.observations["background"], [23, 47])


def test_what_is_no_plain_raster_is_refused(tmp_path):
    with pytest.raises(varoi.InputError, match="rotated"):
        analysed(tiff(tmp_path / "t.tif", transform=(900, 50, 5e5, 50, -900, 5e6)), 9, 45)
    uneven = xr.DataArray(275.0, [("lat", [50, 51, 53]), ("lon", [4, 5])], name="t")
    with pytest.raises(varoi.InputError, match="lat is not evenly spaced"):
        analysed(uneven, 4, 50).to_geotiff(tmp_path / "a.tif")
    assert [path.name for path in tmp_path.iterdir()] == ["t.tif"]
