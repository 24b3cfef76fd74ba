"""Which column of a table is which, and which variables it observes."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from varoi.arrays import Floats, Indices
from varoi.errors import InputError, choices, listed, name_list
from varoi.formats.spelling import matches, plain, split_unit
from varoi.formats.table import Table
from varoi.notes import use
from varoi.observations.names import POSITIONS, ROLES, looks_like, role_named
from varoi.observations.plausibility import MISSING_CODES
from varoi.observations.roles import (
    by_meaning,
    find_role,
    is_of_a_satellite,
    mapped_columns,
    motions,
    naming_variables,
)
from varoi.observations.stations import OF_STATIONS
from varoi.observations.wind import has_components, vector_pair
from varoi.options import Options

_MEASURED = (None, "speed", "direction")
_TRACKS = ("pass", "track", "orbit")  # their numbers are labels, not values


@dataclass
class Columns:
    """A table, what its columns are, and how to read them."""

    table: Table
    options: Options
    roles: dict[str, Hashable]  # our name → header
    values: dict[str, Hashable]  # variable → header; empty in a long table with a `variable` column
    variables: pd.Categorical | None = None  # that column, in the background's spelling
    vector: tuple[str, str] | None = None  # the components that speed and direction give
    known: Sequence[str] | None = None  # if set, `variables` may hold no other

    @property
    def observed(self) -> list[str]:
        return list(self.values if self.variables is None else self.variables.categories)

    @property
    def value_headers(self) -> list[Hashable]:
        return list(dict.fromkeys(self.values.values())) or [self.roles["value"]]

    def take(self, rows: Indices) -> "Columns":
        variables = (
            None if self.variables is None else self.variables[rows].remove_unused_categories()
        )
        return replace(self, table=self.table.take(rows), variables=variables)

    def check_variables(self) -> None:
        if self.variables is None or self.known is None:
            return
        if unknown := [name for name in self.variables.categories if name not in self.known]:
            raise InputError(
                f"{self.table.where(int((self.variables == unknown[0]).argmax()))} observes the "
                f"unknown variable {unknown[0]!r}; {choices(unknown[0], self.known)}. To leave "
                "such reports aside, give where=, or the covariance as a dict by variable"
            )

    def given_unit(self, name: str, header: Hashable) -> str | None:
        """From `units=`, by our name or by the header."""
        return self.options["units"].get(name) or self.options["units"].get(str(header))

    def unit(self, name: str, header: Hashable) -> str | None:
        """The one unit of a column: by `units=`, by its header or by a column beside it."""
        unit = self.given_unit(name, header) or self.table.unit(header)
        if unit or (beside := self._units_beside(header)) is None:
            return unit
        units = self.table.text(beside).remove_unused_categories().categories
        if len(units) > 1 and header not in self.value_headers:
            raise InputError(f"{header} is in several units ({listed(units)}); convert it to one")
        use(beside, f"units of {header}")
        return units[0] if len(units) == 1 else None

    def unit_column(self, header: Hashable) -> Hashable | None:
        """The column that has the unit of each of these values."""
        beside = self._units_beside(header)
        return self.roles.get("units") if beside is None else beside

    def _units_beside(self, header: Hashable) -> Hashable | None:
        names = [plain(split_unit(header)[0]) + end for end in ("unit", "units", "uom")]
        return next((h for h in self.table.frame.columns if plain(h) in names), None)

    def header_of(self, name: str) -> Hashable | None:
        """By its own spelling, or by our name for it."""
        header = self.table.find(name)
        return (self.roles | self.values).get(name) if header is None else header

    def numbers(self, header: Hashable, hemispheres: str = "", place: bool = False) -> Floats:
        """A `place`, such as a latitude or a level, is refused if it looks like a code."""
        missing = self.options["missing_values"]
        values = self.table.numbers(header, hemispheres, missing, self.options["word_values"])
        if place and missing is None:
            far = (values > 360) | (values < -360) if hemispheres else values < -998
            if far.any() and (suspect := far & np.isin(values, MISSING_CODES)).any():
                code = values[suspect.argmax()]
                raise InputError(
                    f"{self.table.where(int(suspect.argmax()))} has {header} = {code:g}, which "
                    f"looks like a code for a missing value; give missing_values=[{code:g}], or "
                    "missing_values=[] if it is real"
                )
        return values


def find_columns(
    table: Table,
    known: Sequence[str],
    chosen: Sequence[str] | None,
    options: Options,
    standard_names: Mapping[str, str],
) -> Columns:
    """`known` variables could be observed; the covariance has `chosen` some, or None for any."""
    mapped = mapped_columns(table, known, options["columns"])
    values = {ours: header for ours, header in mapped.items() if ours in known}
    roles = {ours: header for ours, header in mapped.items() if ours not in known}
    candidates = known if chosen is None else chosen
    unmapped = [name for name in candidates if name not in options["columns"]]
    told = any(name in known for name in options["columns"])  # the user named the values
    guessing = chosen is not None or not told

    def free() -> list[Hashable]:
        taken = {*values.values(), *roles.values()}
        return [header for header in table.frame.columns if header not in taken]

    def by_name(names: Sequence[str]) -> dict[str, Hashable]:
        found = {name: table.find(name, free()) for name in names}
        # With both t and T in the background, a column serves the one that it spells exactly.
        return {n: h for n, h in found.items() if h is not None and (h == n or h not in known)}

    def meant(loosely: bool) -> dict[str, Hashable]:
        left = [name for name in unmapped if name not in values and guessing]
        return by_meaning(table, left, free(), standard_names, loosely)

    # A column such as `elevation` describes the station, unless it is asked for or stands alone.
    asked = options["operators"] if chosen is None else chosen
    values |= by_name([n for n in unmapped if n in asked or role_named(n) in _MEASURED])
    values |= meant(loosely=False)
    roles |= {r: header for r, header in table.roles.items() if r not in roles and header in free()}
    if "value" not in roles and not find_role(table, "value", free()):
        values = values or by_name([n for n in unmapped if role_named(n) not in POSITIONS])
        values |= meant(loosely=True) if chosen is not None or not values else {}
    unclaimed = free()
    for role in ROLES:
        if role not in roles and (header := find_role(table, role, free())) is not None:
            roles[role] = header
    if "height" in roles and "height" not in mapped and is_of_a_satellite(table, roles["height"]):
        del roles["height"]
    values = dict(sorted(values.items(), key=lambda v: list(table.frame.columns).index(v[1])))

    if "value" not in roles and (guessing or "speed" in mapped):
        meanings = {name: standard_names.get(name, "") for name in candidates}
        for motion in motions(table, unclaimed, roles, mapped):
            pair = vector_pair(table, roles | motion, meanings)
            if pair and not set(pair) & set(values):
                values |= dict.fromkeys(pair, motion["speed"])
                return Columns(table, options, roles | motion, values, vector=pair)
    if "value" not in roles or told:
        if not values:
            raise InputError(
                f"no column of the observations ({listed(table.frame.columns)}) is named 'value' "
                f"or after a variable ({listed(candidates)}); map one with "
                f"columns={{{candidates[0]!r}: ...}}"
                + ", or map 'speed' and 'direction'"
                * has_components(candidates, standard_names)
            )
        roles.pop("value", None)
        return Columns(table, options, roles, values)
    if "variable" not in roles and (header := naming_variables(table, free(), known)) is not None:
        roles["variable"], chosen = header, known  # only a guess, so its other cells are no error
    if "variable" in roles:
        variables = _variables(table, roles["variable"], known)
        return Columns(
            table, options, roles, {}, variables, known=known if chosen is None else None
        )
    if values or len(candidates) > 1:
        raise InputError(
            f"the column {roles['value']!r} could be any of {listed(candidates)}; add a 'variable' "
            f"column, or say which with columns={{{candidates[0]!r}: {roles['value']!r}}}"
        )
    return Columns(table, options, roles, {candidates[0]: roles["value"]})


def _variables(table: Table, header: Hashable, known: Sequence[str]) -> pd.Categorical:
    given = table.text(header).remove_unused_categories()
    found = [matches(name, known) for name in given.categories]
    spelled = [
        f[0] if len(f) == 1 else name for f, name in zip(found, given.categories, strict=True)
    ]
    return pd.Categorical([*spelled, None]).take(given.codes)


def variables_named(table: Table, required: Sequence[str], options: Options) -> list[str]:
    """The variables, where no background names them."""
    mapped = [
        name for name in options["columns"] if name not in ROLES and not name.endswith("_error")
    ]
    if required or mapped:
        return list(dict.fromkeys([*required, *mapped]))
    headers = list(table.frame.columns)
    header = options["columns"].get("variable") or find_role(table, "variable", headers)
    if header in headers:
        return list(table.text(header).categories)
    if "value" in options["columns"] or find_role(table, "value", headers):
        return []
    claimed = [*options["columns"].values(), *options["where"], *table.roles.values()]
    claimed += map(table.find, [*name_list("shared_errors", options["shared_errors"]), *_TRACKS])
    return [
        split_unit(header)[0]
        for header, kind in table.frame.dtypes.items()
        if pd.api.types.is_numeric_dtype(kind)
        and not (role_named(header) or header in claimed or table.attribute(header, OF_STATIONS))
        and looks_like(header) not in ("time", "flag")
    ]
