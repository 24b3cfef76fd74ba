"""u and v from reports of speed and direction."""

import re
from collections.abc import Hashable, Mapping

import numpy as np
from scipy.special import cosdg, sindg

from varoi.arrays import Floats
from varoi.errors import InputError
from varoi.formats.table import Table
from varoi.options import Options

_EASTWARD = re.compile(
    r"(10|100)?u(10m?|100m?|a|as|wnd|grd|_wind|_grid)?|eastward_wind|x_wind", re.IGNORECASE
)
_NORTHWARD = {"east": "north", "x": "y", "u": "v", "U": "V"}


def vector_pair(
    table: Table, roles: Mapping[str, Hashable], names: Mapping[str, str]
) -> tuple[str, str] | None:
    """The background's u and v that the speed and direction observe.

    `names` has the background's variables, each with its standard name.
    """
    pairs, aloft = [], bool({"pressure", "height", "level"} & set(roles))
    for name in filter(_EASTWARD.fullmatch, names):
        partner = re.sub("east|x|u|U", lambda found: _NORTHWARD[found[0]], name, count=1)
        if partner in names:
            pairs.append((name, partner))
    return min(pairs, key=lambda pair: (("10" in pair[0]) == aloft, len(pair[0])), default=None)


def components(
    table: Table, speed: Hashable, direction: Hashable, options: Options
) -> tuple[Floats, Floats]:
    """Direction is where the wind comes from, in degrees clockwise from true north."""
    speeds, angles = (
        table.numbers(header, missing=options["missing_values"]) for header in (speed, direction)
    )
    if (options["units"].get("direction") or table.unit(direction) or "").lower().startswith("rad"):
        angles = np.degrees(angles)
    for header, values, limit in ((speed, speeds, 900), (direction, angles, 360)):
        if (wrong := (values < 0) | (values > limit)).any():
            value = values[wrong.argmax()]
            raise InputError(
                f"{table.where(int(wrong.argmax()))} has {header} = {value:g}, which no wind has; "
                f"if it is a code, give missing_values=[{value:g}]"
            )
    angles = np.where(speeds == 0, 0.0, angles)  # a calm has no direction
    return -speeds * sindg(angles), -speeds * cosdg(angles)
