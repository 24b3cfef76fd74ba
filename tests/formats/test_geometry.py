"""Points in frames and in GIS files. geopandas writes them; web Mercator has a closed form."""

import zipfile

import numpy as np
import pandas as pd
import pyarrow
import pytest
from shapely import LineString, MultiPoint, Point

import varoi
from varoi.observations.opening import files_of, read_tables

geopandas = pytest.importorskip("geopandas")
LON, LAT = np.array([5.5, -70.25]), np.array([45.25, -33.0])
X, Y = 6378137 * np.radians(LON), 6378137 * np.arcsinh(np.tan(np.radians(LAT)))


def read(source, **options):
    defaults = {"columns": {}, "encoding": None, "decimal": None, "sheet": None, "crs": None}
    return read_tables(source, defaults | options, lambda table: ["t"])[0]


def stations():
    columns = {"station": ["01001", "Tromsø", "NA"], "t": [1.5, 2.5, 3.5]}
    return geopandas.GeoDataFrame(columns, geometry=[*map(Point, X, Y), None], crs=3857)


def check(table):
    np.testing.assert_allclose(table.numbers("lat"), [*LAT, np.nan])
    np.testing.assert_allclose(table.numbers("lon"), [*LON, np.nan])
    assert list(table.text("station")) == ["01001", "Tromsø", "NA"]
    assert list(table.numbers("t")) == [1.5, 2.5, 3.5]


@pytest.mark.parametrize("ending", ["geojson", "gpkg", "shp", "zip", "parquet", "feather"])
def test_a_file_is_placed_by_its_own_system(tmp_path, ending):
    path = tmp_path / f"s.{ending}"
    if ending == "zip":
        stations().to_file(tmp_path / "s.shp")
        with zipfile.ZipFile(path, "w") as archive:
            for part in files_of(tmp_path / "s.shp"):
                archive.write(part, f"inner/{part.name}")
    else:
        getattr(stations(), f"to_{ending}", stations().to_file)(path)
    check(table := read(path))
    np.testing.assert_allclose(table.numbers("x"), [*X, np.nan])
    assert table.unit("x") == "m"


def test_frames_and_text(tmp_path):
    check(read(stations()))
    for encoding in ("WKB", "geoarrow"):
        check(read(pyarrow.table(stations().to_arrow(geometry_encoding=encoding))))
    degrees = stations().to_crs(4326)
    for frame in (degrees.to_wkb(), degrees.to_wkb(hex=True), degrees.to_wkt()):
        check(read(frame))
    degrees.to_wkt().to_csv(tmp_path / "s.csv", index=False)
    check(read(tmp_path / "s.csv"))
    shapes = [f"SRID=3857;POINT({X[0]} {Y[0]})", MultiPoint([(X[1], Y[1])]), Point()]
    check(read(pd.DataFrame(degrees).assign(geometry=shapes)))


def test_points_with_no_system():
    frame = pd.DataFrame({"t": [1], "geometry": [Point(5, 45)]})
    assert list(read(frame).frame) == ["t", "lat", "lon"]
    assert list(read(frame, crs=3857).frame) == ["t", "x", "y"]
    assert "x" not in read(stations(), crs=32632).frame


def test_lines_and_layers(tmp_path):
    with pytest.raises(varoi.InputError, match=r"LineString.*representative_point"):
        read(pd.DataFrame({"t": [1], "geometry": [LineString([(0, 0), (1, 1)])]}))
    for layer in "ab":
        stations().to_file(tmp_path / "s.gpkg", layer=layer)
    with pytest.raises(varoi.InputError, match=r"layers a, b.*sheet="):
        read(tmp_path / "s.gpkg")
    check(read(tmp_path / "s.gpkg", sheet="b"))


def test_a_cut_off_shapefile(tmp_path):
    stations().to_file(path := tmp_path / "s.shp")
    path.write_bytes(path.read_bytes()[:135])
    with pytest.raises(varoi.InputError, match="truncated"):
        read(path)
