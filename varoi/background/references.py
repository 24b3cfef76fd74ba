"""The attributes by which one variable names others, in CF, UGRID and SGRID."""

import re
from collections.abc import Hashable, Iterable

import xarray as xr

_NAMING = re.compile(
    r"bounds|climatology|formula_terms|cell_measures|grid_mapping|ancillary_variables|mesh"
    r"|location_index_set|geometry|(part_)?node_count|interior_ring|nodes|quantization"
    r"|(node|edge\d?|face|volume)_coordinates|\w+_connectivity|volume_shape_type"
)


def references(variable: xr.Variable) -> dict[str, str]:
    """Those attributes, wherever xarray's decoding has left them."""
    both = {**variable.encoding, **variable.attrs}
    return {
        key: text
        for key, text in both.items()
        if isinstance(text, str)
        and (_NAMING.fullmatch(str(key)) or (key == "grid" and "location" in both))
    }


def names_in(key: str, text: str) -> list[str]:
    """A word before a colon is a role, except in a grid mapping, where it is a variable too."""
    return re.sub(":" if key == "grid_mapping" else r"\S+\s*:", " ", text).split()


def closure(dataset: xr.Dataset, fields: Iterable[Hashable]) -> set[Hashable]:
    """These, their coordinates, and all that the attributes of those name in turn."""
    fields = set(fields)
    found: set[Hashable] = set()
    waiting = [*fields, *(name for field in fields for name in dataset[field].coords)]
    while waiting:
        if (name := waiting.pop()) in dataset.variables and name not in found:
            found.add(name)
            waiting += dataset.variables[name].dims
            for key, text in references(dataset.variables[name]).items():
                # A field's flags and errors speak of the background, not of the analysis.
                if key != "ancillary_variables" or name not in fields:
                    waiting += names_in(key, text)
    return found
