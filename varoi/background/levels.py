"""A variable's vertical dimension, and its levels."""

import re
from collections.abc import Hashable, Sequence

import numpy as np
import xarray as xr

from varoi.background.columns import beside, level_by_node
from varoi.background.coordinates import Dimensions, text_attribute
from varoi.background.layers import layer_bounds, parametric_bounds
from varoi.background.parametric import find_parametric, is_nominal
from varoi.errors import InputError, listed
from varoi.grids.levels import Levels, SeaPressureLevels, TerrainLevels, VerticalColumns
from varoi.notes import note
from varoi.units import canonical, conversion, find_conversion

_LEVEL_NAMES = r"z|p|lev(el)?s?|plevs?|pres(sure)?(_level)?|isobaric\w*|height\w*|alt\w*|depth\w*"
_MODEL_LEVEL_NAMES = r"n?z\w?|k|\w*(lev(el)?|layer)s?(p1|_?\d)?|hybrid\d?|sig(ma|lay)|s_(rho|w)"
_LEVEL_STANDARD_NAMES = ("air_pressure", "height", "altitude", "depth", "model_level_number")


def level_variables(dataset: xr.Dataset, names: Sequence[str]) -> set[Hashable]:
    """The other variables that the levels of these are made from."""
    kept: set[Hashable] = set()
    for array in (dataset[name] for name in names if name in dataset.variables):
        for dim in array.dims:
            if parametric := find_parametric(array, dim, dataset):
                kept |= {parametric.coordinate, *parametric.sources.values(), "Vtransform"}
                if bounds := parametric.at_bounds(dim, dataset):
                    kept |= set(bounds.sources.values())
            kept |= set(_beside(array, dim, dataset).values())
    return (kept & set(dataset.variables)) - set(names)


def vertical_dimension(
    array: xr.DataArray, dataset: xr.Dataset, horizontal: Dimensions
) -> Hashable | None:
    """The dimension that `find_levels` gives, found without loading any field."""
    for dim in (d for d in array.dims if d not in horizontal and array.sizes[d] > 1):
        if (
            _is_vertical(array[dim])
            or find_parametric(array, dim, dataset)
            or _stored(array, dim, dataset, horizontal)
        ):
            return dim
    return None


def find_levels(
    array: xr.DataArray, dataset: xr.Dataset, horizontal: Dimensions
) -> tuple[Hashable | None, Levels | None]:
    """The vertical dimension and its levels. A lone pressure or depth counts as one level."""
    if (dim := vertical_dimension(array, dataset, horizontal)) is not None:
        levels = _terrain_levels(array, dim, dataset, horizontal)
        if levels := levels or _levels(array[dim], array, dataset):
            return dim, levels
        raise InputError(_unplaced(array, dim, dataset))
    for coordinate in array.coords.values():
        if coordinate.size == 1 and _labels_model_levels(coordinate, dataset):
            note("levels", f"one model level of {coordinate.name}, taken as a surface")
        elif coordinate.size == 1 and _is_vertical(coordinate):
            levels = _levels(coordinate, array, dataset)
            if levels and levels.kind != "height":  # 2 m is no level that reports must match
                return None, levels
    return None, None


def _labels_model_levels(coordinate: xr.DataArray, dataset: xr.Dataset) -> bool:
    """Some files say so only on the bounds."""
    return is_nominal(coordinate) or is_nominal(
        dataset.get(text_attribute(coordinate, "bounds"), coordinate)
    )


def _unplaced(array: xr.DataArray, dim: Hashable, dataset: xr.Dataset) -> str:
    coordinate = array[dim]
    mend = (
        f"a variable on the dimensions of {array.name} with the standard_name air_pressure, "
        f"altitude or depth; or choose one level with select={{{dim!r}: ...}}"
    )
    if parametric := find_parametric(array, dim, dataset):
        return (
            f"the model levels {dim!r} ({parametric.name}) need "
            f"{listed(parametric.lacking(array, dim, dataset))}, which the background lacks. Give "
            f"a file or Dataset that holds all the formula_terms, or {mend}"
        )
    if _labels_model_levels(coordinate, dataset):
        title = text_attribute(coordinate, "standard_name") or coordinate.attrs.get("long_name")
        return (
            f"the model levels {dim!r} ({title}) have nominal values, and no formula_terms that "
            f"varoi can follow. Add {mend}"
        )
    # Whole numbers in a row count levels; others may be true levels that lost their unit.
    numbered = (np.abs(np.diff(coordinate.values)) == 1).all() or re.search(
        "model.level|hybrid|number|index|sigma", str(coordinate.attrs), re.IGNORECASE
    )
    return (
        f"the levels {dim!r} have the units {text_attribute(coordinate, 'units')!r}, which is "
        "neither a pressure nor a length. "
        + ("" if numbered else "If they are true pressures, heights or depths, state their unit. ")
        + f"Model levels need CF's formula_terms, or {mend}"
    )


def _is_vertical(coordinate: xr.DataArray) -> bool:
    return coordinate.dtype.kind in "fiu" and bool(
        text_attribute(coordinate, "axis").upper() == "Z"
        or text_attribute(coordinate, "positive")
        or text_attribute(coordinate, "standard_name") in _LEVEL_STANDARD_NAMES
        or canonical(text_attribute(coordinate, "units")) in ("hPa", "Pa")
        or _in_the_sea(coordinate)
        or is_nominal(coordinate)
        or re.fullmatch(_LEVEL_NAMES, str(coordinate.name), re.IGNORECASE)
    )


def is_sea_pressure(units: str | None, standard_name: str) -> bool:
    """Only oceanographers use the decibar."""
    in_dbar = re.fullmatch(r"d(eci)?bars?", units or "", re.IGNORECASE)
    return bool(in_dbar) or standard_name.startswith("sea_water_pressure")


def _in_the_sea(coordinate: xr.DataArray) -> bool:
    return is_sea_pressure(*(text_attribute(coordinate, key) for key in ("units", "standard_name")))


def level_kind(coordinate: xr.DataArray) -> str | None:
    """Which of "pressure", "height" and "depth" a coordinate holds, if any."""
    units = text_attribute(coordinate, "units")
    if not units or not _is_vertical(coordinate) or is_nominal(coordinate):
        return None
    if canonical(units) not in ("m", "km") and find_conversion(units, "Pa"):
        return "pressure"
    words = f"{coordinate.name} {text_attribute(coordinate, 'standard_name')}".lower()
    direction = text_attribute(coordinate, "positive").lower() or ("down" * ("depth" in words))
    return ("depth" if direction == "down" else "height") if find_conversion(units, "m") else None


def _to_si(coordinate: xr.DataArray, kind: str) -> float:
    return conversion(
        text_attribute(coordinate, "units"), "Pa" if kind == "pressure" else "m", kind
    ).scale


def _levels(coordinate: xr.DataArray, array: xr.DataArray, dataset: xr.Dataset) -> Levels | None:
    if not (kind := level_kind(coordinate)) or _labels_model_levels(coordinate, dataset):
        return None
    values, unit = np.array(coordinate.values, dtype=np.float64).ravel(), _to_si(coordinate, kind)
    extent = None
    if (bounds := layer_bounds(coordinate, array, dataset)) is not None:
        extent = float(bounds.min()), float(bounds.max())
        fact = f"{coordinate.name} stands for layers, from {extent[0]:g} to {extent[1]:g}"
        if np.isclose(values[:, None], bounds).any(axis=1).all():
            values = bounds.mean(axis=1)
            fact += "; each is labelled by a bound, and placed at its middle"
        note("levels", fact)
    if kind == "pressure" and _in_the_sea(coordinate):
        return SeaPressureLevels(values, unit / 1e4, extent)
    return Levels(kind, values, unit, extent)


def _beside(array: xr.DataArray, dim: Hashable, dataset: xr.Dataset) -> dict[str, Hashable]:
    """Only model levels need another variable to place them."""
    named = re.fullmatch(_MODEL_LEVEL_NAMES, str(dim), re.IGNORECASE)
    if not (named or _is_vertical(array[dim])) or level_kind(array[dim]):
        return {}
    return beside(array, dim, dataset)


def _stored(
    array: xr.DataArray, dim: Hashable, dataset: xr.Dataset, horizontal: Dimensions
) -> dict[str, xr.DataArray]:
    """By kind, what gives a pressure or a height at every node of every level."""
    found = {}
    # A coordinate may also vary along a time or a member, which is no level.
    if (
        _is_vertical(array[dim])
        or re.fullmatch(_MODEL_LEVEL_NAMES, str(dim), re.IGNORECASE)
        or not (dim in array.coords or "time" in str(dim).lower())
    ):
        for coordinate in array.coords.values():
            if {dim, *horizontal} <= set(coordinate.dims) and (kind := level_kind(coordinate)):
                found[kind] = coordinate
    for kind, name in _beside(array, dim, dataset).items():
        if dataset[name].ndim > len(horizontal):
            found.setdefault(kind, dataset[name])
    return found


def _terrain_levels(
    array: xr.DataArray, dim: Hashable, dataset: xr.Dataset, horizontal: Dimensions
) -> Levels | None:
    """The user's own coordinate comes first, then a formula, then a variable beside the field."""
    stored = _stored(array, dim, dataset, horizontal)
    surfaces: dict[str, VerticalColumns] = {}
    bounds: dict[str, list[VerticalColumns]] = {}
    parametric, unit = find_parametric(array, dim, dataset), None
    own = [kind for kind, source in stored.items() if source.name in array.coords]
    if parametric and not own and not parametric.lacking(array, dim, dataset):
        kind = parametric.formula.kind
        surfaces[kind] = parametric.columns(array, dim, dataset, horizontal)
        bounds[kind] = parametric_bounds(parametric, array, dim, dataset, horizontal)
        label = text_attribute(array[dim], "units")
        unit = 100.0 if kind == "pressure" and canonical(label) != "Pa" else 1.0
        terms = listed(parametric.sources.values())
        note("levels", f"{dim} is an {parametric.name}: the {kind} comes from {terms}")
    for kind, source in stored.items():
        if kind not in surfaces and {kind, *surfaces} != {"height", "depth"}:
            scale = _to_si(source, kind)
            surfaces[kind] = VerticalColumns.stored(
                level_by_node(source, array, dim, horizontal), scale
            )
            unit = unit or scale
            note("levels", f"the {kind} along {dim} is {source.name}, node by node")
    if unit is None:
        return None
    held = array.variable.notnull().any([d for d in array.dims if d not in horizontal])
    return TerrainLevels(surfaces, unit, held.transpose(*horizontal).values.ravel(), bounds)
