"""The analysis as a CF netCDF file."""

from collections.abc import Mapping
from importlib.metadata import version

import numpy as np
import pandas as pd
import xarray as xr

from varoi.background.coordinates import role_of, text_attribute
from varoi.background.levels import level_kind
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

    # Bounds and projections are no coordinates to CF.
    named = {
        text_attribute(dataset[n], key)
        for n in dataset.variables
        for key in ("bounds", "grid_mapping")
    }
    dataset = dataset.reset_coords(
        [n for n in dataset.coords if n in named and n not in dataset.dims]
    )
    for name, variable in dataset.variables.items():
        if name not in named:
            variable.attrs = _missing_attributes(dataset, name) | variable.attrs
        for key in ("bounds", "cell_measures"):  # they may name what was left behind
            if key in variable.attrs and str(variable.attrs[key]).split()[-1] not in dataset:
                del variable.attrs[key]

    earlier = str(dataset.attrs.get("history", "")).strip()
    stamp = pd.Timestamp.now("UTC").strftime("%Y-%m-%dT%H:%M:%SZ")
    dataset.attrs = dataset.attrs | {
        "Conventions": "CF-1.9",
        "title": dataset.attrs.get("title") or f"Analysis of {', '.join(map(str, analysis))}",
        "history": f"{stamp}: analysed by varoi {version('varoi')}\n{earlier}".strip(),
        "varoi_format_version": np.int32(FORMAT_VERSION),
        **records,
    }
    return dataset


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
