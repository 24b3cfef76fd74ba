"""The analysis as a CF netCDF file."""

from collections.abc import Hashable, Mapping
from importlib.metadata import version

import numpy as np
import pandas as pd
import xarray as xr

from varoi.background.coordinates import role_of
from varoi.background.levels import level_kind, level_variables
from varoi.background.references import names_in, references
from varoi.errors import InputError
from varoi.formats.dates import is_time
from varoi.formats.netcdf import CF_POSITIONS

FORMAT_VERSION = 1
_BY_ROLE = CF_POSITIONS | {
    "pressure": {"standard_name": "air_pressure"},
    "height": {"standard_name": "height", "positive": "up"},
    "depth": {"standard_name": "depth", "positive": "down"},
}


def file_dataset(parts: Mapping[str, xr.Dataset | None], records: Mapping[str, str]) -> xr.Dataset:
    """The analysis, the other `parts` under suffixed names, and what CF asks for."""
    analysis = parts["analysis"]
    assert analysis is not None
    dataset = analysis.copy()
    for suffix, part in parts.items():
        for name, array in (part or {}).items() if suffix != "analysis" else ():
            if (full := f"{name}_{suffix}") in dataset.variables:
                raise InputError(f"the file needs the name {full!r}; rename that variable")
            dataset[full] = array.variable

    external = set(str(dataset.attrs.pop("external_variables", "")).split()) - set(
        dataset.variables
    )
    if external:
        dataset.attrs["external_variables"] = " ".join(sorted(external))
    named = _mend_references(dataset, external)
    for name in level_variables(dataset, list(map(str, analysis))):
        if not any(name in a.coords and level_kind(a[name]) for a in analysis.values()):
            named.setdefault(name, "formula_terms")
    # Bounds, projections, terms and meshes are no coordinates to CF.
    spanned = {dim for array in analysis.values() for dim in array.dims}
    dataset = dataset.reset_coords(
        [
            name
            for name, array in dataset.coords.items()
            if name in named
            and name not in dataset.dims
            and not (role_of(array) and array.dims and set(array.dims) <= spanned)
        ]
    )
    for name, variable in list(dataset.variables.items()):
        if named.get(name) not in ("bounds", "climatology", "grid_mapping"):
            variable.attrs = _missing_attributes(dataset, name) | variable.attrs
    helpers = [
        name for name in dataset.data_vars if name in named and name not in analysis.data_vars
    ]
    dataset = dataset.assign({name: _as_stored(dataset.variables[name]) for name in helpers})

    earlier = str(dataset.attrs.get("history", "")).strip()
    stamp = pd.Timestamp.now("UTC").strftime("%Y-%m-%dT%H:%M:%SZ")
    dataset.attrs = dataset.attrs | {
        "Conventions": "CF-1.9 UGRID-1.0" if "mesh" in named.values() else "CF-1.9",
        "title": dataset.attrs.get("title") or f"Analysis of {', '.join(map(str, analysis))}",
        "history": f"{stamp}: analysed by varoi {version('varoi')}\n{earlier}".strip(),
        "varoi_format_version": np.int32(FORMAT_VERSION),
        **records,
    }
    return dataset


def _mend_references(dataset: xr.Dataset, external: set[str]) -> dict[Hashable, str]:
    """Remove the attributes that name what is not there. Returns which attribute names what."""
    named: dict[Hashable, str] = {}
    for name, variable in dataset.variables.items():
        for key, text in references(variable).items():
            variable.encoding.pop(key, None)
            others = {other for other in names_in(key, text) if other != name}
            if others <= {*dataset.variables, *(external if key == "cell_measures" else ())}:
                variable.attrs[key] = text
                named |= dict.fromkeys(others, key)
            else:
                variable.attrs.pop(key, None)
    return named


def _as_stored(variable: xr.Variable) -> xr.Variable:
    """xarray makes floats of integers that have a fill value, such as a mesh's connectivity."""
    stored, fill = (
        np.dtype(variable.encoding.get("dtype", float)),
        variable.encoding.get("_FillValue"),
    )
    packed = {"scale_factor", "add_offset", "_Unsigned"} & set(variable.encoding)
    if variable.dtype.kind != "f" or stored.kind not in "iu" or fill is None or packed:
        return variable
    values = np.where(np.isnan(variable.values), fill, variable.values).astype(stored)
    return xr.Variable(variable.dims, values, variable.attrs | {"_FillValue": stored.type(fill)})


def _missing_attributes(dataset: xr.Dataset, name: object) -> dict[str, str]:
    array = dataset[name]
    known: dict[str, str] = {}
    if name in dataset.coords:
        role = role_of(array) or (level_kind(array) if name in dataset.dims else None)
        known = {"standard_name": "time"} if is_time(array) else _BY_ROLE.get(role or "", {})
        if role in ("x", "y") and name in dataset.dims:
            known = {"axis": str(role).upper(), "long_name": str(name)}
            mappings = [
                v.attrs["grid_mapping_name"]
                for v in dataset.variables.values()
                if "grid_mapping_name" in v.attrs
            ]
            if mappings and "latitude" not in mappings[0]:
                known["standard_name"] = f"projection_{role}_coordinate"
    if not known and not {"standard_name", "long_name"} & set(array.attrs):
        known = {"long_name": str(array.attrs.get("description") or name)}
    return known
