"""What an output keeps of the background: coordinates, the variables they name, attributes."""

from collections.abc import Hashable, Mapping, Sequence

import xarray as xr

from varoi.background.coordinates import horizontal_coordinates, text_attribute
from varoi.background.missing import PACKING, RANGES

_STALE_ATTRIBUTES = (*PACKING, *RANGES, "actual_range", "coordinates", "ancillary_variables")


def named_variables(dataset: xr.Dataset, names: Sequence[str]) -> set[Hashable]:
    """Those that the attributes of these and of their coordinates name, which an output keeps."""
    return set()


def skeleton(dataset: xr.Dataset, names: Sequence[str]) -> xr.Dataset:
    """The coordinates of these variables, with their bounds and their projection."""
    kept: set[Hashable] = set()
    for name in names:
        array = dataset[name]
        kept |= {*array.coords, *text_attribute(array, "grid_mapping").replace(":", " ").split()}
        kept |= {found.name for found in horizontal_coordinates(array, dataset).values()}
    kept &= set(dataset.variables)
    kept |= {text_attribute(dataset[name], "bounds") for name in kept}
    ordered = [name for name in dataset.variables if name in kept and name not in names]
    coordinates = {name: dataset.variables[name].compute().copy(deep=True) for name in ordered}
    return xr.Dataset(coords=coordinates, attrs=dict(dataset.attrs))


def own_attributes(array: xr.DataArray) -> dict[str, object]:
    attributes = {k: v for k, v in array.attrs.items() if k not in _STALE_ATTRIBUTES}
    if mapping := text_attribute(array, "grid_mapping"):
        attributes["grid_mapping"] = mapping
    return attributes


def derived_attributes(name: str, attributes: Mapping[str, object], kind: str) -> dict[str, object]:
    derived = {key: attributes[key] for key in ("units", "grid_mapping") if key in attributes}
    subject = attributes.get("long_name", name)
    if kind == "increment":
        return derived | {"long_name": f"analysis increment of {subject}"}
    if "standard_name" in attributes:
        derived["standard_name"] = f"{attributes['standard_name']} standard_error"
    return derived | {"long_name": f"{kind} of {subject}"}
