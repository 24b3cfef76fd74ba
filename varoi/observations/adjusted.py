"""Argo and Copernicus keep calibrated values beside the raw ones, to be used in their place."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from varoi.background.missing import PACKING, RANGES, masked_values
from varoi.observations.marked import Arrays


class Adjustment(NamedTuple):
    name: Hashable  # now adjusted, where the file says so
    adjusted: Hashable
    raw: Hashable  # what `name` held
    flags: list[Hashable]  # of those two
    fact: str


def with_adjusted(arrays: Arrays) -> tuple[Arrays, list[Adjustment]]:
    """X and X_QC take X_ADJUSTED's cells in each adjusted profile, and live on as X_RAW."""
    upper = {str(name).upper(): array for name, array in arrays.items()}
    merged, adjustments = dict(arrays), []
    for key, raw in upper.items():
        adjusted = upper.get(f"{key}_ADJUSTED")
        if adjusted is None or adjusted.dims != raw.dims or raw.dtype.kind not in "fiu":
            continue
        flags, new_flags = (_along(upper.get(f"{key}{end}_QC"), raw) for end in ("", "_ADJUSTED"))
        modes = _modes(key, upper, raw)
        if new_flags is None and modes is None:  # the name alone is no convention
            continue
        values = masked_values(adjusted)
        taken = np.isfinite(values)
        if new_flags is not None:  # what could not be adjusted is left empty, and flagged
            taken |= np.isin(new_flags, ("3", "4"))
        if raw.ndim > 1:
            taken = np.broadcast_to(taken.any(axis=-1, keepdims=True), raw.shape)
        if modes is not None:
            taken = taken & (modes != "R")
        kept = f"{raw.name}_RAW"
        merged[kept] = raw.rename(kept)
        merged[kept].attrs = {k: v for k, v in raw.attrs.items() if k != "ancillary_variables"}
        merged[raw.name] = _like(raw, np.where(taken, values, masked_values(raw)), raw)
        if flags is not None:
            merged[f"{kept}_QC"] = upper[f"{key}_QC"]
        if new_flags is not None:
            model = upper[f"{key}_ADJUSTED_QC" if flags is None else f"{key}_QC"]
            cells = np.where(taken, new_flags, "" if flags is None else flags).astype(object)
            cells[cells == ""] = np.nan
            cells = cells.astype(float) if model.dtype.kind in "fiu" else cells
            name = f"{raw.name}_QC" if flags is None else model.name
            merged[name] = _like(raw, cells, model)
        profiles = taken[..., :1] if raw.ndim > 1 else taken
        fact = (
            f"taken in {profiles.sum():,} of {profiles.size:,} "
            f"{'profiles' if raw.ndim > 1 else 'samples'}"
        )
        both = [n for n in merged if str(n).upper() in (f"{key}_RAW_QC", f"{key}_ADJUSTED_QC")]
        adjustments.append(Adjustment(raw.name, adjusted.name, kept, both, fact))
    return merged, adjustments


def _like(shaped: xr.DataArray, cells: np.ndarray, array: xr.DataArray) -> xr.DataArray:
    """`array`'s name and attributes, on cells that are already unpacked and masked."""
    attrs = {k: v for k, v in array.attrs.items() if k not in PACKING + RANGES}
    if coordinates := array.encoding.get("coordinates"):
        attrs["coordinates"] = coordinates
    return xr.DataArray(cells, dims=shaped.dims, name=array.name, attrs=attrs)


def _words(cells: np.ndarray) -> np.ndarray:
    codes, distinct = pd.factorize(cells.ravel().astype(object))
    words = [
        c.decode(errors="replace")
        if isinstance(c, bytes)
        else f"{c:g}"
        if isinstance(c, float)
        else str(c)
        for c in distinct
    ]
    return np.array([word.strip(" \0") for word in words] + [""])[codes].reshape(cells.shape)


def _along(array: xr.DataArray | None, like: xr.DataArray) -> np.ndarray | None:
    """Its cells as words, in the shape of `like`."""
    if array is None or not set(array.dims) <= set(like.dims):
        return None
    return xr.Variable(array.dims, _words(array.values)).set_dims(dict(like.sizes)).values


def _modes(key: str, upper: dict[str, xr.DataArray], like: xr.DataArray) -> np.ndarray | None:
    """R for real time, A for adjusted and D for delayed: of this parameter, or of all."""
    names, modes = upper.get("STATION_PARAMETERS"), upper.get("PARAMETER_DATA_MODE")
    if names is not None and modes is not None and names.dims == modes.dims and names.size:
        is_ours = _words(names.values) == key
        ours = np.take_along_axis(_words(modes.values), is_ours.argmax(-1)[..., None], -1)[..., 0]
        return _along(xr.DataArray(np.where(is_ours.any(-1), ours, ""), dims=names.dims[:-1]), like)
    return _along(upper.get(f"{key}_DATA_MODE", upper.get("DATA_MODE")), like)
