"""GeoTIFF. Bands become variables, and GDAL's own tags say which level and time each one is."""

import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from varoi.errors import InputError, optional_module
from varoi.formats.files import PathLike, leading_bytes, replacing
from varoi.formats.netcdf import CF_POSITIONS
from varoi.formats.origins import damaged
from varoi.notes import note
from varoi.runtime.locks import filtering
from varoi.runtime.memory import require_memory

if TYPE_CHECKING:
    from pyproj import CRS
    from rasterio.io import DatasetReader

_NAME, _LABEL = "NETCDF_VARNAME", "NETCDF_DIM_"
_KEPT = ("standard_name", "long_name", "units", "positive", "calendar", "axis")


def is_raster(path: Path) -> bool:
    return leading_bytes(path, 4) in (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")


class _Bands(BackendArray):
    """Read when they are asked for, unpacked, with NaN for nodata and for GDAL's masks."""

    def __init__(self, path: Path, numbers: np.ndarray, shape: tuple[int, int]) -> None:
        self.path, self.numbers = path, numbers
        self.shape, self.dtype = (*numbers.shape, *shape), np.dtype(np.float64)

    def __getitem__(self, key: indexing.ExplicitIndexer) -> np.ndarray:
        basic = indexing.IndexingSupport.BASIC
        return indexing.explicit_indexing_adapter(key, self.shape, basic, self._read)

    def _read(self, key: tuple) -> np.ndarray:
        import rasterio

        numbers = np.asarray(self.numbers[key[:-2]])
        size = 24.0 * numbers.size * self.shape[-2] * self.shape[-1]
        require_memory(size, f"reading {self.path}", "crop or coarsen it with gdal_translate")
        values = np.empty((*numbers.shape, *self.shape[-2:]))
        try:
            with rasterio.open(self.path) as file:
                for place, k in np.ndenumerate(numbers):
                    stored = file.read(int(k) + 1, masked=True).astype(np.float64).filled(np.nan)
                    values[place] = stored * file.scales[k] + file.offsets[k]
        except rasterio.errors.RasterioError as error:
            raise damaged([self.path], error) from None
        return values[(..., *key[-2:])]


def open_raster(path: Path, unnamed: str) -> xr.Dataset:
    """A lazy Dataset. A lone band with no description is called `unnamed`."""
    rasterio = optional_module("rasterio", "raster", f"reading {path}")
    try:
        with filtering(ignore=rasterio.errors.NotGeoreferencedWarning), rasterio.open(path) as file:
            dataset = xr.Dataset(coords=_positions(file, path))
            dims = ("lat", "lon") if "lat" in dataset.coords else ("y", "x")
            mapped = {"grid_mapping": "crs"} if "crs" in dataset.coords else {}
            for name, members in _variables(file, unnamed).items():
                labels, numbers = _arranged(file, members)
                first = members[0]
                attributes = {k: v for k, v in file.tags(first + 1).items() if k in _KEPT} | mapped
                attributes |= {"units": file.units[first]} if file.units[first] else {}
                lazy = indexing.LazilyIndexedArray(_Bands(path.resolve(), numbers, file.shape))
                field = xr.Variable((*labels, *dims), lazy, attributes, {"source": str(path)})
                dataset = dataset.assign_coords(labels).assign({name: field})
    except rasterio.errors.RasterioError as error:
        raise damaged([path], error) from None
    return dataset


def _positions(file: "DatasetReader", path: Path) -> dict[str, xr.Variable]:
    from pyproj import CRS

    transform = file.transform
    if transform.is_identity or transform.b or transform.d:
        cause = "has no georeferencing" if transform.is_identity else "is rotated or sheared"
        raise InputError(f"{path} {cause}; put it on a north-up grid, with gdalwarp for one")
    if any("complex" in kind for kind in file.dtypes):
        raise InputError(f"{path} holds complex numbers; make a raster of their amplitude")
    x = transform.c + transform.a * (np.arange(file.width) + 0.5)
    y = transform.f + transform.e * (np.arange(file.height) + 0.5)
    if not file.crs:
        note("files", f"{path.name} states no coordinate system")
        return {"y": xr.Variable("y", y), "x": xr.Variable("x", x)}
    crs = CRS.from_wkt(file.crs.to_wkt()).to_2d()
    note("files", f"GeoTIFF in {crs.name}; each value stands at its pixel's centre")
    size = crs.axis_info[0].unit_conversion_factor
    mapping = {"crs": xr.Variable((), 0, crs.to_cf())} if not crs.is_engineering else {}
    if crs.is_geographic and not crs.is_derived:
        degrees = round(float(np.degrees(size)), 12)
        return mapping | {
            "lat": xr.Variable("lat", y * degrees, CF_POSITIONS["lat"]),
            "lon": xr.Variable("lon", x * degrees, CF_POSITIONS["lon"]),
        }
    unit = "degrees" if crs.is_geographic else "m" if size == 1 else f"{size!r} m"
    return mapping | {n: xr.Variable(n, axis, {"units": unit}) for n, axis in (("y", y), ("x", x))}


def _labels(file: "DatasetReader", band: int) -> dict[str, str]:
    tags = file.tags(band + 1)
    return {key.removeprefix(_LABEL): tags[key] for key in tags if key.startswith(_LABEL)}


def _variables(file: "DatasetReader", unnamed: str) -> dict[str, list[int]]:
    """The bands of each. Those that cannot be told apart go by their numbers."""
    named: dict[str, list[int]] = {}
    for band, description in enumerate(file.descriptions):
        if file.colorinterp[band].name != "alpha":
            name = file.tags(band + 1).get(_NAME) or description or ""
            named.setdefault(name.strip().replace("/", "_"), []).append(band)
    if list(named) == [""] and len(named[""]) == 1:
        return {unnamed: named[""]}
    found = {}
    for name, members in named.items():
        labels = [_labels(file, band) for band in members]
        cells = np.prod([len({each.get(dim) for each in labels}) for dim in labels[0]])
        if name and cells == len({str(each) for each in labels}) == len(members):
            found[name] = members
        else:
            found |= {f"{name or 'band'}_{band + 1}": [band] for band in members}
    return found


def _arranged(file: "DatasetReader", bands: list[int]) -> tuple[dict[str, xr.Variable], np.ndarray]:
    """The coordinates beyond the grid, and the band at each of their places."""
    labels, tags = [_labels(file, band) for band in bands], file.tags()
    order = re.findall(r"[^{},]+", tags.get(f"{_LABEL}EXTRA", ""))
    dims = [dim for dim in dict.fromkeys([*order, *labels[0]]) if dim in labels[0]]
    axes = {dim: list(dict.fromkeys(each[dim] for each in labels)) for dim in dims}
    numbers = np.zeros([len(axis) for axis in axes.values()], int)
    for band, each in zip(bands, labels, strict=True):
        numbers[tuple(axis.index(each[dim]) for dim, axis in axes.items())] = band
    coordinates = {}
    for dim, axis in axes.items():
        values = np.array(axis)
        with suppress(ValueError):
            values = values.astype(float)
        attributes = {key: tags[f"{dim}#{key}"] for key in _KEPT if f"{dim}#{key}" in tags}
        coordinates[dim] = xr.Variable(dim, values, attributes)
    return coordinates, numbers


class Footprint(NamedTuple):
    """Where a raster lies: its outer north-west corner, and a pixel's size."""

    crs: "CRS | None"
    west: float
    north: float
    width: float
    height: float


def write_raster(
    fields: Mapping[str, xr.DataArray],
    frame: Footprint,
    tags: Mapping[str, str],
    path: PathLike,
    inputs: Iterable[Path],
) -> None:
    """Whole or not at all. Each field ends in rows from the north and columns from the west."""
    rasterio = optional_module("rasterio", "raster", f"writing {path}")
    bands = [(n, f, place) for n, f in fields.items() for place in np.ndindex(f.shape[:-2])]
    if len(bands) > 65_535:
        raise InputError(f"a GeoTIFF cannot hold {len(bands):,} bands; write netCDF or Zarr")
    axes = {str(dim): field[dim] for field in fields.values() for dim in field.dims[:-2]}
    stated = {
        f"{d}#{k}": v for d, axis in axes.items() for k, v in axis.attrs.items() if k in _KEPT
    }
    stated |= {f"{_LABEL}EXTRA": f"{{{','.join(axes)}}}"} if axes else {}
    rows, columns = bands[0][1].shape[-2:]
    profile = {
        "crs": frame.crs and frame.crs.to_wkt(),
        "transform": rasterio.Affine(frame.width, 0, frame.west, 0, -frame.height, frame.north),
        "dtype": "float64",
        "nodata": np.nan,
        "compress": "deflate",
        "interleave": "band",
        "bigtiff": "if_safer",
    }
    # GDAL would put what GeoTIFF cannot hold in a second file, under the scratch name.
    with replacing(path, inputs) as scratch, rasterio.Env(GDAL_PAM_ENABLED=False):
        with rasterio.open(scratch, "w", "GTiff", columns, rows, len(bands), **profile) as file:
            file.update_tags(**tags, **stated)
            for number, (name, field, place) in enumerate(bands, 1):
                at = zip(map(str, field.dims), place, strict=False)
                labels = {dim: _spelled(axes[dim].values[k]) for dim, k in at}
                words = [str(name), *(f"{dim}={label}" for dim, label in labels.items())]
                own = {key: value for key, value in field.attrs.items() if key in _KEPT}
                own |= {_NAME: name} | {_LABEL + dim: label for dim, label in labels.items()}
                file.write(field[place].values, number)
                file.set_band_description(number, " ".join(words))
                file.set_band_unit(number, str(field.attrs.get("units", "")))
                file.update_tags(number, **own)
        with rasterio.open(scratch) as file:
            file.read(len(bands))  # GDAL does not always report a full disk
            if frame.crs and not file.crs:
                raise InputError(f"a GeoTIFF cannot state {frame.crs.name!r}; write netCDF")


def _spelled(label: object) -> str:
    return str(label.astype("M8[s]") if isinstance(label, np.datetime64) else label)
