"""Formats that varoi does not read as reports: what each is, and a way that works."""

import re
from pathlib import Path

from varoi.errors import InputError

_FRAME = "and pass the DataFrame"
_UNPACK = "unpack it, and name the table inside"
_GIS = f"load it with geopandas.read_file {_FRAME}"
_ZIP = rb"PK\x03\x04"
_TEXT = rb"(\xef\xbb\xbf)?\s*"
JSON = _TEXT + rb'(\x1e?\{\s*"|\[\s*[\[{])'
PLAIN_HDF5 = f"is plain HDF5, not netCDF; load its arrays with h5py (or pandas.read_hdf) {_FRAME}"
# How the file begins, once gzip, bzip2 or xz is undone. The first match wins.
_SIGNATURES = (
    (rb"SQLite format 3", "an SQLite database", f"query it with pandas.read_sql {_FRAME}"),
    (rb".{8}DUCK", "a DuckDB database", "query it with duckdb and pass the result"),
    (rb"\x0e\x03\x13\x01", "HDF4", f"convert it with h4tonccf, or load it with pyhdf {_FRAME}"),
    (
        rb"CDF[\x01\x02\x05]|\x89HDF|PAR1|BUFR",
        "a compressed netCDF, Parquet or BUFR file",
        "unpack it",
    ),
    (
        rb".{0,100}GRIB...[\x01\x02]",
        "GRIB, which varoi reads as a background",
        "to use its cells as reports, pass xarray.open_dataset(path, engine='cfgrib')",
    ),
    (rb"II[*+]\0|MM\0[*+]", "a TIFF image", "open it with rioxarray and pass its cells as a table"),
    (rb"\x89PNG|\xff\xd8\xff|GIF8[79]a", "a picture", "get the numbers behind it as CSV"),
    (rb"%PDF", "a PDF document", "copy its table into a CSV file"),
    (rb"RD[ABX][23]\n|X\n\0\0\0[\x02\x03]", "R data", f"load it with pyreadr {_FRAME}"),
    (rb"MATLAB \d", "a MATLAB file", f"load it with scipy.io.loadmat (h5py for v7.3) {_FRAME}"),
    (rb"\x80[\x02-\x05]", "a Python pickle", f"if you trust it, use pandas.read_pickle {_FRAME}"),
    (
        rb"\x93NUMPY|" + _ZIP + rb".{26}\w+\.npy",
        "numpy data",
        f"name the columns of numpy.load {_FRAME}",
    ),
    (rb"<stata_dta>", "a Stata file", f"load it with pandas.read_stata {_FRAME}"),
    (rb"\$FL[23]", "an SPSS file", f"load it with pandas.read_spss {_FRAME}"),
    (rb"\xd0\xcf\x11\xe0", "an old .xls workbook", "save it as .xlsx or CSV"),
    (_ZIP + rb".{26}mimetype", "an OpenDocument file", "save it as .xlsx or CSV"),
    (_ZIP + rb".{26}\w+\.kml", "KMZ", _GIS),
    (rb"fgb\x03", "FlatGeobuf", _GIS),
    (
        rb"\x03.[\x01-\x0c][\x01-\x1f].{7}\0",
        "a dBase table",
        "name the .shp beside it, or save it as CSV",
    ),
    (rb"\0\0\x27\x0a", "part of a shapefile", "name the .shp, with its other files beside it"),
    (rb".{257}ustar", "a tar archive", _UNPACK),
    (rb"7z\xbc\xaf", "a 7z archive", _UNPACK),
    (rb"Rar!\x1a", "a RAR archive", _UNPACK),
    (rb"\x28\xb5\x2f\xfd", "compressed with zstd", "unpack it with unzstd"),
    (rb"\x1f\x9d", "compressed with Unix compress", "unpack it with gunzip"),
    (JSON, "JSON, but not GeoJSON", f"flatten it with pandas.json_normalize {_FRAME}"),
    (_TEXT + rb"(?=<).*<kml", "KML", _GIS),
    (_TEXT + rb"(?=<).*<gpx", "GPX", f"load a layer of points with geopandas.read_file {_FRAME}"),
    (
        _TEXT + rb"(?=<).*<(?i:!doctype html|html|table)\b",
        "a web page (HTML)",
        f"fetch the data file itself, or load its table with pandas.read_html {_FRAME}",
    ),
    (_TEXT + rb"<[?\w!]", "XML", f"load it with pandas.read_xml {_FRAME}"),
    (rb"version https://git-lfs", "a Git LFS pointer", "fetch the data with git lfs pull"),
    (
        rb"([^\n]*\n)?\s*\d+[ ,\t]+(10[012][01]|2[013][16]0|[34]010)(,[^\n]*|\s*)\n",
        "NASA Ames (or ICARTT)",
        f"load it with nappy or icartt, apply any scale factors, {_FRAME}",
    ),
    (
        rb"(.*\s)?[A-Z][A-Z\d]{3} \d{6}Z (AUTO |COR )?(\d{3}|VRB)\d\d",
        "raw METAR",
        f"decode it with metpy.io.parse_metar_file {_FRAME}",
    ),
    (
        rb"(.*\s)?AAXX\s+\d{5}\s",
        "raw SYNOP",
        f"get it as BUFR, or decode it with pymetdecoder {_FRAME}",
    ),
)


def refuse_foreign(path: Path, start: bytes) -> None:
    """Raise if these first bytes are those of a format in the table."""
    for pattern, name, way in _SIGNATURES:
        if re.match(pattern, start, re.DOTALL):
            raise InputError(f"{path} is {name}; {way}") from None
    if re.match(_ZIP, start) and path.suffix.lower() == ".zip":
        raise InputError(f"{path} is a zip archive; {_UNPACK}") from None


def refuse_scaled(path: Path, titles: list[str]) -> None:
    """ICARTT reads as a table under titles, unless the 11th of those scales its columns."""
    is_icartt = len(titles) > 10 and re.match(r"\s*\d+[ ,\t]+1001\b", titles[0])
    factors = re.findall(r"-?\d*\.?\d+(?:\.?[eE][-+]?\d+)?", titles[10]) if is_icartt else []
    if any(float(factor) != 1 for factor in factors):
        raise InputError(
            f"{path} is ICARTT with scale factors; load it with icartt, apply them {_FRAME}"
        )


def refuse_folder(path: Path) -> None:
    if any((path / name).exists() for name in ("zarr.json", ".zgroup")):
        raise InputError(f"{path} is a Zarr store; pass xarray.open_zarr of it")
    if path.is_dir():
        raise InputError(
            f"{path} is a folder; name its files with a pattern such as '{path}/*.csv'"
        )
