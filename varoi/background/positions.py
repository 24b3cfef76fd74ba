"""Where a background's nodes are, and which are analysed, when other variables or files say so."""

import re
from collections.abc import Hashable, Sequence

import xarray as xr

from varoi.background.coordinates import horizontal_coordinates, role_by_name, text_attribute
from varoi.background.grid import absent_positions, whereabouts
from varoi.background.joining import with_grid
from varoi.background.meshes import mesh_variables, with_mesh_positions
from varoi.background.ocean_masks import model_masks
from varoi.background.projection import grid_mapping, with_crs
from varoi.errors import warn
from varoi.notes import note
from varoi.options import Options


def position_variables(dataset: xr.Dataset, names: Sequence[str]) -> set[Hashable]:
    """The other variables that place or mask these."""
    kept: set[Hashable] = set()
    for name in names:
        kept |= mesh_variables(dataset, dataset[name])
        kept |= {mask.name for mask in model_masks(dataset, dataset[name])}
    return kept


def positioned(dataset: xr.Dataset, names: Sequence[str], options: Options) -> xr.Dataset:
    """With what `grid=` and `crs=` give, and what a mesh implies."""
    if options["grid"] is not None:
        dataset = with_grid(dataset, names, options["grid"])
    dataset = with_mesh_positions(with_crs(dataset, names, options["crs"]), names)
    _account_for_positions(dataset[names[0]], dataset, is_given=options["grid"] is not None)
    return dataset


def _account_for_positions(array: xr.DataArray, dataset: xr.Dataset, is_given: bool) -> None:
    found, absent = horizontal_coordinates(array, dataset), absent_positions(array, dataset)
    lat, lon = found.get("lat"), found.get("lon")
    if lat is not None and lon is not None and lat.dims == lon.dims:
        axes = horizontal_coordinates(array, xr.Dataset(coords=_axes(array)))
        if "lat" in axes and lat.ndim > 1:
            note("grid", f"the positions are {lat.name} and {lon.name}, not the nominal axes")
        return
    axis = found.get("lat", found.get("y"))
    if is_given or axis is None or (lat is None and grid_mapping(array, dataset)):
        return
    if lat is None:  # x and y with no unit may be mere indices
        doubted = bool(absent) and not text_attribute(axis, "units")
    else:
        # After a `rename` in xarray, a variable still names its old lat and lon.
        plain = all(re.fullmatch("lat|lon|latitude|longitude", name, re.I) for name in absent)
        doubted = bool(absent) and not (plain and role_by_name(axis.name))
        doubted |= bool(re.search("nominal|fake", text_attribute(axis, "long_name"), re.I))
    clue = whereabouts(array, dataset)
    if doubted:
        mend = clue or "if another file holds the true ones, give it as grid="
        warn(f"the positions of {array.name} are taken from axes that may be nominal: {mend}")
    elif clue and not absent:
        note("grid", f"the axes are taken as the true positions; if they are not: {clue}")


def _axes(array: xr.DataArray) -> dict[Hashable, xr.Variable]:
    return {dim: array[dim].variable for dim in array.dims if dim in array.coords}
