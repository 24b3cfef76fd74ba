"""Positions from a second file, joined to the background by dimensions' names or sizes."""

import os
import re
from collections.abc import Hashable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

import xarray as xr

from varoi.background.coordinates import horizontal_coordinates, role_of, text_attribute
from varoi.background.meshes import with_centres
from varoi.background.ocean_masks import fitted_mask, is_model_mask, matched_dimensions
from varoi.background.projection import is_mapping
from varoi.errors import InputError, listed, warn
from varoi.formats.files import readable
from varoi.formats.netcdf import is_netcdf, open_netcdf
from varoi.formats.store import is_zarr, open_zarr
from varoi.notes import note

Pair = tuple[xr.DataArray, xr.DataArray]  # lat and lon, or y and x
Renaming = dict[Hashable, Hashable]


def with_grid(dataset: xr.Dataset, names: Sequence[str], source: object) -> xr.Dataset:
    """The background with the positions, grid mapping and ocean masks of `grid=`."""
    array = dataset[names[0]]
    with _opened(source) as grid:
        grid = _cut_like(grid, array)
        for mesh in [n for n, v in grid.variables.items() if "node_coordinates" in v.attrs]:
            if not any(_renaming(pair, array) for pair in _pairs(grid)):
                for location in ("face", "edge"):
                    grid = with_centres(grid, str(mesh), location)
        mappings = [name for name, variable in grid.variables.items() if is_mapping(variable)]
        if len(mappings) == 1 and not _pairs(grid):
            return _with_mapping(dataset, names, grid[mappings[0]])
        pair, renaming = _best_pair(grid, array)
        own = horizontal_coordinates(array, dataset)
        stale = [c.name for role, c in own.items() if role in ("lat", "lon")]
        axes = [a for a in pair if a.ndim == 1 and pair[0].dims != pair[1].dims]
        dataset = dataset.drop_vars([n for n in stale if n not in dataset.dims or axes]).copy()
        taken = []
        for each in pair:
            dims = [renaming[dim] for dim in each.dims]
            name = dims[0] if each.dims == (each.name,) and role_of(each.rename("?")) else each.name
            name = f"true_{name}" if name in dataset.dims and dims != [name] else name
            attributes = {key: value for key, value in each.attrs.items() if key != "bounds"}
            variable = xr.Variable(dims, each.values, attributes, each.encoding)
            dataset = dataset.assign_coords({name: variable})
            taken.append(str(name))
        for name in names:
            dataset[name].attrs.pop("coordinates", None)
            dataset[name].encoding["coordinates"] = " ".join(taken)
        note("grid", f"the positions are {' and '.join(str(e.name) for e in pair)} of grid=")
        for theirs, ours in renaming.items():
            if theirs != ours:
                note("grid", f"{theirs} of grid= is taken as {ours}, which has its size")
        for key in grid.variables:
            if key not in dataset.variables and is_model_mask(grid[key]):
                mask = grid[key].variable
                mask = xr.Variable([renaming.get(d, d) for d in mask.dims], mask.data, mask.attrs)
                if (fitted := fitted_mask(mask, array, list(renaming.values()))) is not None:
                    dataset[key] = fitted
        return _with_mapping(dataset, names, grid[mappings[0]]) if len(mappings) == 1 else dataset


@contextmanager
def _opened(source: object) -> Iterator[xr.Dataset]:
    if isinstance(source, xr.DataArray):
        yield source.to_dataset(name=source.name or "field")
    elif isinstance(source, xr.Dataset):
        yield source
    elif not isinstance(source, str | os.PathLike):
        raise InputError(f"grid= must be a path or an xarray Dataset, not {type(source).__name__}")
    elif is_zarr(Path(source).expanduser()):
        yield open_zarr(Path(source).expanduser())
    elif is_netcdf(path := readable(source, "grid")):
        with open_netcdf(path) as dataset:
            yield dataset
    else:
        raise InputError(f"the grid {path} is not a netCDF file; open it, and pass the Dataset")


def _cut_like(grid: xr.Dataset, array: xr.DataArray) -> xr.Dataset:
    """The background may be a part of the grid, or in another order, if labels show it."""
    for dim in set(grid.indexes) & set(array.indexes):
        if grid[dim].dtype.kind in "fiu" and not grid.indexes[dim].equals(array.indexes[dim]):
            with suppress(KeyError, ValueError, TypeError):
                grid = grid.sel({dim: array[dim].values}, method="nearest", tolerance=1e-4)
    return grid.squeeze([dim for dim, size in grid.sizes.items() if size == 1], drop=True)


def _pairs(grid: xr.Dataset) -> list[Pair]:
    placing = [grid[name] for name, v in grid.variables.items() if v.dtype.kind in "fiu" and v.ndim]
    pairs = []
    for north, east in (("lat", "lon"), ("y", "x")):
        easts = [each for each in placing if role_of(each) == east]
        for first in (each for each in placing if role_of(each) == north):
            alike = [each for each in easts if each.dims == first.dims]
            alike = alike or [each for each in easts if each.ndim == first.ndim == 1]
            named = [each for each in alike if _stem(each) == _stem(first)]
            pairs += [(first, second) for second in named or alike]
    return pairs


def _stem(position: xr.DataArray) -> str:
    return re.sub("lat(itude)?|lon(gitude|g)?|[xy]", "", str(position.name).lower(), count=1)


def _renaming(pair: Pair, array: xr.DataArray) -> Renaming | None:
    return matched_dimensions(dict(pair[0].sizes) | dict(pair[1].sizes), array)


def _best_pair(grid: xr.Dataset, array: xr.DataArray) -> tuple[Pair, Renaming]:
    named = text_attribute(array, "coordinates").split()
    fits = [(pair, renaming) for pair in _pairs(grid) if (renaming := _renaming(pair, array))]
    if not fits:
        held = listed(f"{first.name} {first.shape}" for first, _ in _pairs(grid))
        raise InputError(
            f"grid= holds no lat and lon, or x and y, that fit {array.name} {array.shape}; "
            f"it has {held}. Give the grid of this model run, cut as the background is"
        )

    def rank(fit: tuple[Pair, Renaming]) -> tuple[int, ...]:
        (first, _), renaming = fit
        renamed = sum(theirs != ours for theirs, ours in renaming.items())
        is_named = first.name in named and first.name not in array.dims
        return -len(renaming), not is_named, role_of(first) != "lat", -first.ndim, renamed

    best, *others = sorted(fits, key=rank)
    rivals = [fit[0][0] for fit in others if rank(fit) == rank(best)]
    if rivals := [each for each in rivals if not each.variable.equals(best[0][0].variable)]:
        warn(
            f"{best[0][0].name} of grid= is used, but {rivals[0].name} fits {array.name} too; to "
            "choose, pass a Dataset with one lat and one lon"
        )
    return best


def _with_mapping(dataset: xr.Dataset, names: Sequence[str], mapping: xr.DataArray) -> xr.Dataset:
    note("grid", f"the grid mapping is {mapping.name} of grid=")
    dataset = dataset.copy().assign_coords({mapping.name: ((), 0, mapping.attrs)})
    for name in names:
        dataset[name].encoding.pop("grid_mapping", None)
        dataset[name].attrs["grid_mapping"] = str(mapping.name)
    return dataset
