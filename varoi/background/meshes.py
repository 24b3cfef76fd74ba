"""Latitudes and longitudes for the meshes that do not state them plainly: UGRID, MPAS, ICON."""

import re
from collections.abc import Sequence

import numpy as np
import xarray as xr

from varoi.background.coordinates import horizontal_coordinates, role_of, text_attribute
from varoi.background.grid import degrees_of
from varoi.background.missing import masked_values
from varoi.background.projection import crs_of, fitted_to_axes, grid_mapping
from varoi.errors import InputError
from varoi.formats.netcdf import CF_POSITIONS
from varoi.grids import sphere
from varoi.grids.projected import unprojected
from varoi.notes import note

_IN_RADIANS = re.compile("lat(Cell|Edge|Vertex)|clat")


def mesh_variables(dataset: xr.Dataset, array: xr.DataArray) -> set[str]:
    """Those that place a variable on its UGRID mesh."""
    if (mesh := text_attribute(array, "mesh")) not in dataset.variables:
        return set()
    where = text_attribute(array, "location")
    keys = ("node_coordinates", f"{where}_coordinates", f"{where}_node_connectivity")
    named = {name for key in keys for name in text_attribute(dataset[mesh], key).split()}
    return {mesh, *named} & set(map(str, dataset.variables))


def with_mesh_positions(dataset: xr.Dataset, names: Sequence[str]) -> xr.Dataset:
    name = names[0]
    found = horizontal_coordinates(dataset[name], dataset)
    if (mesh := text_attribute(dataset[name], "mesh")) in dataset.variables and "lat" not in found:
        dataset = with_centres(dataset, mesh, text_attribute(dataset[name], "location"))
        found = horizontal_coordinates(dataset[name], dataset)
    if {"lat", "lon"} <= set(found):
        return _with_radians(dataset, found["lat"], found["lon"])
    if not {"x", "y"} <= set(found) or found["x"].dims != found["y"].dims:
        return dataset
    # Each node has an x and a y of its own.
    y, x = found["y"], found["x"]
    mapping = grid_mapping(dataset[name], dataset)
    if not mapping or not (crs := crs_of(mapping)).is_projected:
        return dataset
    crs, metres = fitted_to_axes(mapping, crs, y, x)
    note("grid", f"lat and lon are computed from {x.name} and {y.name}")
    lat, lon = unprojected(crs, masked_values(y) * metres[0], masked_values(x) * metres[1])
    return dataset.assign_coords(
        lat=(x.dims, lat, CF_POSITIONS["lat"]), lon=(x.dims, lon, CF_POSITIONS["lon"])
    )


def with_centres(dataset: xr.Dataset, mesh: str, location: str) -> xr.Dataset:
    """The middle of each "face" or "edge", from its nodes, if the file stores none."""
    topology = dataset[mesh]

    def held(key: str) -> list[xr.DataArray]:
        return [dataset[n] for n in text_attribute(topology, key).split() if n in dataset.variables]

    nodes = {role_of(each): each for each in held("node_coordinates")}
    tables = held(f"{location}_node_connectivity")
    roles = ("lat", "lon") if "lat" in nodes else ("y", "x")
    if held(f"{location}_coordinates") or not tables or not set(roles) <= set(nodes):
        return dataset
    table, dim = tables[0], text_attribute(topology, f"{location}_dimension")
    table = table.transpose(dim, ...) if dim in table.dims else table
    corners = masked_values(table) - int(table.attrs.get("start_index", 0))
    real = corners >= 0  # a face with fewer corners than others is padded
    first, second = (degrees_of(nodes[role]) for role in roles)
    if (corners[real] >= len(first)).any():
        raise InputError(
            f"{table.name} counts past the mesh's {len(first):,} nodes; correct its start_index"
        )
    points = sphere.positions(first, second) if "lat" in nodes else np.stack([first, second], 1)
    total = (points[np.where(real, corners, 0).astype(np.int64)] * real[..., None]).sum(axis=1)
    centres = sphere.coordinates(total) if "lat" in nodes else total.T / real.sum(axis=1)
    note("grid", f"the middle of each {location} of {mesh} is computed from its nodes")
    for role, values in zip(roles, centres, strict=True):
        marks = {"standard_name": f"projection_{role}_coordinate"}
        attributes = CF_POSITIONS[role] if "lat" in nodes else nodes[role].attrs | marks
        centre = xr.Variable(table.dims[0], values, attributes)
        dataset = dataset.assign_coords({f"{mesh}_{location}_{role}": centre})
    return dataset


def _with_radians(dataset: xr.Dataset, lat: xr.DataArray, lon: xr.DataArray) -> xr.Dataset:
    """MPAS and ICON use radians, and their older files do not say so."""
    if not _IN_RADIANS.fullmatch(str(lat.name)):
        return dataset
    if str(dataset.attrs.get("on_a_sphere", "")).strip() == "NO":
        raise InputError("this MPAS mesh lies on a plane; only meshes on the sphere are analysed")
    if text_attribute(lat, "units") or np.nanmax(np.abs(masked_values(lat))) > np.pi / 2 + 1e-6:
        return dataset
    note("grid", f"{lat.name} and {lon.name} state no unit, and are taken as radians")
    dataset = dataset.copy()
    for each in (lat, lon):
        dataset[each.name].attrs["units"] = "radian"
    return dataset
