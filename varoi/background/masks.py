"""Which cells are analysed: those that `mask=` and an ocean model's own mask both allow."""

import os
from collections.abc import Sequence

import numpy as np
import xarray as xr

from varoi.background import wrf
from varoi.background.coordinates import Dimensions, horizontal_coordinates
from varoi.background.grid import find_grid, horizontal_dimensions
from varoi.background.gridded import mask_keys
from varoi.background.meshes import with_mesh_positions
from varoi.background.missing import masked_values
from varoi.background.ocean_masks import (
    fitted_mask,
    is_model_mask,
    matched_dimensions,
    model_masks,
    wet_cells,
)
from varoi.background.opening import open_background
from varoi.errors import InputError, listed, warn
from varoi.formats.dates import is_time
from varoi.grids import sphere
from varoi.grids.cartesian import CartesianGrid
from varoi.notes import note
from varoi.options import GridField


def with_masks(dataset: xr.Dataset, names: Sequence[str], given: GridField | None) -> xr.Dataset:
    """Each variable's masks join the Dataset, so that they are cut and sliced along with it."""
    if given is False:
        note("mask", "none is used, as mask=False says")
        return dataset
    for name in names:
        array = _on_mass_points(dataset, name) if wrf.is_wrf(dataset) else dataset[name]
        users, models = mask_keys(name)
        for mask in model_masks(dataset, array):
            wet = wet_cells(mask, array, horizontal_dimensions(array, dataset))
            if wet is not None:
                note(
                    "mask",
                    f"{name} is analysed only in the sea of {mask.name}; mask=False undoes it",
                )
                dataset = dataset.assign({models: wet.astype(np.int8)})
                if set(mask.dims) <= set(array.dims) and not any(
                    is_time(mask[d]) for d in mask.dims
                ):
                    dataset = dataset.set_coords([mask.name])  # the output may be a background next
                break
        if given is not None and given is not True:
            dataset = dataset.assign({users: _given_mask(given, array, dataset)})
            what = given if isinstance(given, str | os.PathLike) else "mask="
            note("mask", f"cells where {what} is zero or missing keep the background's value")
    return dataset


def _on_mass_points(dataset: xr.Dataset, name: str) -> xr.DataArray:
    """Something shaped as WRF's variable is while it is analysed."""
    sizes = {
        str(dim).removesuffix("_stag"): size - str(dim).endswith("_stag")
        for dim, size in dataset[name].sizes.items()
    }
    return xr.DataArray(np.broadcast_to(0.0, list(sizes.values())), dims=list(sizes), name=name)


def _given_mask(given: GridField, array: xr.DataArray, dataset: xr.Dataset) -> xr.Variable:
    horizontal = horizontal_dimensions(array, dataset)
    if isinstance(given, str) and given in dataset.variables:
        if set(dataset[given].dims) <= set(array.dims):
            return dataset[given].variable  # it may vary with time, so it stays on disk
        return _fitted(dataset[given], array, horizontal)
    if not isinstance(given, str | os.PathLike | xr.DataArray | xr.Dataset):
        return _named(given, array, horizontal)
    if isinstance(given, xr.DataArray):
        # `dataset.lat > 40` is called lat.
        given = given.to_dataset(name=given.name if is_model_mask(given) else "given mask")
    if isinstance(given, xr.Dataset):  # a comparison may keep a valid range that it no longer has
        flags = {n: v for n, v in given.data_vars.items() if v.dtype.kind == "b"}
        given = given.assign({n: (v.dims, v.values.astype(np.int8)) for n, v in flags.items()})
    with open_background(given) as opened:
        names = opened.variables
        theirs = opened.read(names)
        if len(names) > 1:
            likely = [m.name for m in model_masks(theirs, array) if m.name in names][:1]
            likely = likely or [n for n in names if "mask" in n.lower() or is_model_mask(theirs[n])]
            if len(likely) != 1:
                raise InputError(
                    f"the mask must be one variable, not {listed(names)}; pass it as a DataArray"
                )
            note("mask", f"of the variables in mask=, {likely[0]} is the mask")
        mask = theirs[names[0] if len(names) == 1 else likely[0]]
        theirs = with_mesh_positions(theirs, [str(mask.name)])
        if _lies_elsewhere(mask := _in_our_order(mask, array), theirs, array, dataset):
            mask = _nearest(theirs[mask.name], theirs, array, dataset)
            mask = _in_our_order(mask, array)
        if len(names) > 1 and (wet := wet_cells(mask, array, horizontal)) is not None:
            return wet.astype(np.int8) if is_model_mask(mask) else _fitted(mask, array, horizontal)
        return _fitted(mask, array, horizontal)


def _named(given: object, array: xr.DataArray, horizontal: Dimensions) -> xr.Variable:
    try:
        values = np.ma.filled(np.ma.asarray(given, dtype=np.float64), np.nan)
    except (TypeError, ValueError):
        raise InputError(
            "mask= must be a variable's name, a path, or an array of numbers"
        ) from None
    long = [dim for dim in array.dims if array.sizes[dim] > 1 or dim in horizontal]
    flat = [dim for dim in long if dim in horizontal]
    for dims in (flat, long[-values.ndim :], array.dims):
        if set(flat) <= set(dims) and values.shape == tuple(array.sizes[dim] for dim in dims):
            return xr.Variable(dims, values)
    raise InputError(
        f"the mask has the shape {values.shape}, which does not fit {array.name} {array.shape}; "
        "put it on the background's grid, or pass a DataArray with its own lat and lon"
    )


def _agree(ours: xr.DataArray, theirs: xr.DataArray) -> bool:
    if ours.shape != theirs.shape or not {ours.dtype.kind, theirs.dtype.kind} <= set("fiu"):
        return np.array_equal(ours.values, theirs.values)
    return np.allclose(ours.values, theirs.values, rtol=1e-6, atol=1e-5, equal_nan=True)


def _in_our_order(mask: xr.DataArray, array: xr.DataArray) -> xr.DataArray:
    for dim in set(mask.indexes) & set(array.indexes):
        if not _agree(array[dim], mask[dim]) and mask.indexes[dim].is_unique:
            order = mask.indexes[dim].get_indexer(array.indexes[dim])
            mask = mask.isel({dim: order}) if (order >= 0).all() else mask
    return mask


def _lies_elsewhere(
    mask: xr.DataArray, theirs: xr.Dataset, array: xr.DataArray, dataset: xr.Dataset
) -> bool:
    """A mask with no positions of its own can only be on the background's grid."""
    own, other = horizontal_coordinates(array, dataset), horizontal_coordinates(mask, theirs)
    roles = [role for role in own if role in other]
    if {"lat", "lon"} <= set(roles):
        roles = ["lat", "lon"]
    for role in roles:
        position = mask[name] if (name := other[role].name) in mask.indexes else other[role]
        if position.dims != own[role].dims or not _agree(own[role], position):
            return True
    return not roles and len(other) > 1


def _nearest(
    mask: xr.DataArray, theirs: xr.Dataset, array: xr.DataArray, dataset: xr.Dataset
) -> xr.DataArray:
    """Each of our nodes takes the value of the mask's node that weighs most there."""
    ours, grid = find_grid(array, dataset), find_grid(mask, theirs)
    if ours.coordinates != grid.coordinates:
        raise InputError("the mask must lie on the background's grid, or both have lat and lon")
    if isinstance(ours, CartesianGrid) and isinstance(grid, CartesianGrid):
        axes = zip(ours.axes, ours.unit_km, grid.unit_km, strict=True)
        places = np.meshgrid(*(a.values * own / other for a, own, other in axes), indexing="ij")
        cells = grid.locate(*(place.ravel() for place in places))
    else:
        cells = grid.locate(*sphere.coordinates(ours.positions))
    nodes = np.take_along_axis(cells.nodes, cells.weights.argmax(axis=1)[:, None], 1)[:, 0]
    note("mask", "it lies on another grid, and each cell takes the nearest value")
    if beyond := np.count_nonzero(~cells.inside):
        warn(f"{beyond:,} of the background's nodes lie outside the mask, and are not analysed")
    flat = horizontal_dimensions(mask, theirs)
    others = [dim for dim in mask.dims if dim not in flat]
    values = masked_values(mask.transpose(*others, *flat))
    leading = values.shape[: len(others)]
    values = values.reshape(*leading, -1)[..., nodes * cells.inside] * cells.inside
    return xr.DataArray(
        values.reshape(*leading, *ours.shape),
        {dim: mask[dim].variable for dim in others if dim in mask.indexes},
        [*others, *horizontal_dimensions(array, dataset)],
        mask.name,
    )


def _fitted(mask: xr.DataArray, array: xr.DataArray, horizontal: Dimensions) -> xr.Variable:
    mask = mask.squeeze([d for d, size in mask.sizes.items() if size == 1], drop=True)
    values = xr.Variable(mask.dims, masked_values(mask))
    for dim in set(mask.indexes) & set(array.indexes):
        if not _agree(array[dim], mask[dim]):
            raise InputError(f"the mask and the background differ in {dim}; give both the same")
    if renaming := matched_dimensions(mask.sizes, array):
        return xr.Variable([renaming[dim] for dim in mask.dims], values.values)
    is_surface = all(
        d in horizontal or array.sizes[d] == 1 or is_time(array[d]) for d in array.dims
    )
    top = fitted_mask(values, array, horizontal) if is_surface and is_model_mask(mask) else None
    if top is not None:
        return top
    raise InputError(
        f"the mask {dict(mask.sizes)} does not fit {array.name} {dict(array.sizes)}; put it on "
        "the background's grid and levels, or give it its own lat and lon"
    )
