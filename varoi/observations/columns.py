"""Which column of a table is which, and which variables it observes."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from varoi.arrays import Floats, Indices
from varoi.errors import InputError, choices, listed
from varoi.formats.spelling import matches, plain, split_unit
from varoi.formats.table import Table
from varoi.observations.names import OBSERVES, POSITIONS, ROLES, looks_like, role_named
from varoi.observations.plausibility import MISSING_CODES
from varoi.observations.stations import OF_STATIONS
from varoi.observations.wind import vector_pair
from varoi.options import Options

_TEXT = ("string", "bytes", "categorical")
_MEASURED = (None, "speed", "direction")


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
        return self.given_unit(name, header) or self.table.unit(header)

    def numbers(self, header: Hashable, hemispheres: str = "", place: bool = False) -> Floats:
        """A `place`, such as a latitude or a level, is refused if it looks like a code."""
        missing = self.options["missing_values"]
        values = self.table.numbers(header, hemispheres, missing, self.options["word_values"])
        if place and missing is None:
            far = np.abs(values) > 360 if hemispheres else values < -998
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
    mapped = _mapped(table, known, options)
    free = [header for header in table.frame.columns if header not in mapped.values()]
    values = {ours: header for ours, header in mapped.items() if ours in known}
    roles = {ours: header for ours, header in mapped.items() if ours not in known}

    def by_name(names: Sequence[str]) -> dict[str, Hashable]:
        found = {name: table.find(name, free) for name in names if name not in values}
        # With both t and T in the background, a column serves the one that it spells exactly.
        return {n: h for n, h in found.items() if h is not None and (h == n or h not in known)}

    candidates = known if chosen is None else chosen
    # A column such as `elevation` describes the station, unless it is asked for or stands alone.
    asked = options["operators"] if chosen is None else chosen
    values |= by_name([n for n in candidates if n in asked or role_named(n) in _MEASURED])
    free = [header for header in free if header not in values.values()]
    unasked = chosen is None and any(name in known for name in mapped)  # the user named the values
    if not unasked:
        values |= _by_meaning(
            table, [n for n in candidates if n not in values], free, standard_names
        )
    free = [header for header in free if header not in values.values()]
    roles |= {r: header for r, header in table.roles.items() if r not in roles and header in free}
    if not values and "value" not in roles and not _find_role(table, "value", free):
        values = by_name([name for name in candidates if role_named(name) not in POSITIONS])
        free = [header for header in free if header not in values.values()]
    for role in ROLES:
        free = [header for header in free if header not in roles.values()]
        if role not in roles and (header := _find_role(table, role, free)) is not None:
            roles[role] = header
    vector, order = None, list(table.frame.columns)
    values = dict(sorted(values.items(), key=lambda pair: order.index(pair[1])))
    if (
        {"speed", "direction"} <= set(roles)
        and "value" not in roles
        and (not unasked or "speed" in mapped)
    ):
        pair = vector_pair(
            table, roles, {name: standard_names.get(name, "") for name in candidates}
        )
        if pair and not set(pair) & set(values):
            vector, values = pair, values | dict.fromkeys(pair, roles["speed"])

    if "value" not in roles or any(name in known for name in mapped):
        if not values:
            raise InputError(
                f"no column of the observations ({listed(table.frame.columns)}) is named 'value' "
                f"or after a variable ({listed(candidates)}); map one with "
                f"columns={{{candidates[0]!r}: ...}}"
            )
        roles.pop("value", None)
        return Columns(table, options, roles, values, vector=vector)
    if (
        "variable" not in roles
        and (
            header := _spelling_variables(
                table, [h for h in free if h not in roles.values()], known
            )
        )
        is not None
    ):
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


def _mapped(table: Table, known: Sequence[str], options: Options) -> dict[str, Hashable]:
    mapped = {}
    for ours, theirs in options["columns"].items():
        if ours not in (allowed := [*known, *ROLES, *(f"{name}_error" for name in known)]):
            raise InputError(
                f"columns maps {ours!r}, which is neither a variable of the background nor a "
                f"column that varoi reads; {choices(ours, allowed[: len(known) + len(ROLES)])}"
            )
        mapped[ours] = table.find(theirs)
        if mapped[ours] is None and ours == "station" and "station" in table.roles:
            mapped[ours] = table.roles[ours]  # the name was that in the stations' own table
        if mapped[ours] is None:
            raise InputError(
                f"the observations have no column {theirs!r}; "
                f"{choices(theirs, table.frame.columns)}"
            )
    return mapped


def _by_meaning(
    table: Table, names: list[str], free: list[Hashable], standard_names: Mapping[str, str]
) -> dict[str, Hashable]:
    """Columns spelled otherwise, but whose standard name or BUFR name fits one variable."""
    meanings = {
        h: (*OBSERVES.get(plain(h), "").split(), table.attribute(h, "standard_name"))
        for h in free
        if h not in table.roles.values()
    }
    found: dict[str, list[Hashable]] = {}
    for header, words in meanings.items():
        fitting = [name for name in names if name in words]
        fitting = fitting or [name for name in names if (standard_names.get(name) or "?") in words]
        if len(fitting) == 1:
            found.setdefault(fitting[0], []).append(header)
    return {name: headers[0] for name, headers in found.items() if len(headers) == 1}


def _find_role(table: Table, role: str, free: list[Hashable]) -> Hashable | None:
    found = (table.find(name, free) for name in ROLES[role])
    plainly = next((header for header in found if header is not None), None)
    if plainly is not None:
        return plainly
    qualified = [header for header in free if role_named(header) == role]
    return qualified[0] if len(qualified) == 1 else None


def _spelling_variables(
    table: Table, free: list[Hashable], known: Sequence[str]
) -> Hashable | None:
    """A column of text, under whatever header, whose cells name the background's variables."""
    for header in free:
        if (column := table.frame[header]).ndim == 1 and infer_dtype(column) in _TEXT:
            cells = table.text(header).categories
            if len(cells) <= 200 and any(
                matches(cell, known) for cell in cells if len(cell) > 1 or cell in known
            ):
                return header
    return None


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
    header = options["columns"].get("variable") or _find_role(table, "variable", headers)
    if header in headers:
        return list(table.text(header).categories)
    if "value" in options["columns"] or _find_role(table, "value", headers):
        return []
    claimed = [*options["columns"].values(), *options["where"], *table.roles.values()]
    return [
        split_unit(header)[0]
        for header, kind in table.frame.dtypes.items()
        if pd.api.types.is_numeric_dtype(kind)
        and not (role_named(header) or header in claimed or table.attribute(header, OF_STATIONS))
        and looks_like(header) not in ("time", "flag")
    ]
