"""The groups of a netCDF file as one Dataset."""

import posixpath
from collections import Counter
from collections.abc import Collection, Hashable, Mapping
from pathlib import Path

import xarray as xr

_REFERENCES = ("coordinates", "ancillary_variables", "bounds", "quality_flag")
_VALUES = "ObsValue"  # IODA repeats each variable's name for its error, its flag and so on


def group_paths(path: Path) -> dict[str, list[str]]:
    """Each group, from the root (""), with the dimensions that it defines."""
    import netCDF4

    with netCDF4.Dataset(path) as root:
        groups = [root]
        for group in groups:
            groups.extend(group.groups.values())
        return {group.path.strip("/"): list(group.dimensions) for group in groups}


def merged_groups(parts: Mapping[str, xr.Dataset], defined: Mapping[str, list[str]]) -> xr.Dataset:
    """A name that occurs once is kept. The others get their group's path, as in data_01/time."""
    names = _short_names({group: list(part.variables) for group, part in parts.items()})
    dimensions = _short_names(defined)
    variables = {}
    for group, part in parts.items():
        for name, original in part.variables.items():
            variable = original.to_base_variable().copy(deep=False)
            variable.dims = tuple(_resolve(str(dim), group, dimensions) for dim in original.dims)
            for key in _REFERENCES:
                if text := variable.encoding.pop(key, None) or variable.attrs.get(key):
                    words = str(text).split()
                    variable.attrs[key] = " ".join(_resolve(word, group, names) for word in words)
            variables[names[posixpath.join(group, str(name))]] = variable
    return xr.Dataset(variables, attrs=parts[""].attrs)


def _short_names(by_group: Mapping[str, Collection[Hashable]]) -> dict[str, str]:
    uses = Counter(name for names in by_group.values() for name in names)
    return {
        (full := posixpath.join(group, str(name))): (
            str(name)
            if uses[name] == 1 or (group == _VALUES and name not in by_group[""])
            else full
        )
        for group, names in by_group.items()
        for name in names
    }


def _resolve(name: str, group: str, short: Mapping[str, str]) -> str:
    """As CF does: in this group, then in each one above."""
    while True:
        full = posixpath.normpath(posixpath.join(group, name)).lstrip("/")
        if full in short or not group:
            return short.get(full, name)
        group = posixpath.dirname(group)
