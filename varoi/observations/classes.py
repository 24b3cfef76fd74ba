"""A class or variable that an option names must exist, or the option would do nothing.

That is judged on all the reports together: one slice, fold or step of a cycle may lack it.
"""

from collections.abc import Iterable, Mapping
from typing import TypeAlias

import numpy as np
import pandas as pd

from varoi.errors import InputError, choices, listed, warn
from varoi.observations.errors import ErrorLike, error_entries
from varoi.observations.names import LEVELS
from varoi.observations.reports import Reports
from varoi.observations.trend import same_class
from varoi.options import Options, listed_terms

Classes: TypeAlias = dict[str, set]  # what each column holds; None stands for a blank
_EXISTING = ""  # no column: the variables, with reports or not
_HELD = " "  # nor this: our names for what the tables hold


def classes_of(reports: Reports, options: Options, variables: Iterable[str] = ()) -> Classes:
    """`variables` are those that exist even with no reports."""
    if not len(reports):
        return {}
    frame, table = reports.frame, reports.table
    found: Classes = {"variable": _labels(frame["variable"]), "type": {None}}
    found[_EXISTING] = {*frame["variable"].cat.categories, *variables, *options["operators"]}
    found[_HELD] = {*reports.roles, *table.frame.columns, *found[_EXISTING]}
    found[_HELD] |= set(LEVELS) if set(reports.vertical) - {"elevation"} else set()
    if "type" in frame:
        found["type"] = _labels(frame["type"])
    for name in listed_terms(bias := options["bias"]):
        column = reports.column(name, "bias=")
        if isinstance(bias, Mapping):
            found[name] = _labels(column)
    for name, wanted in options["where"].items():
        if name not in found and _words(wanted) and (header := table.find(name)) is not None:
            found[name] = _labels(table.frame[header])
    return found


def together(first: Classes, second: Classes) -> Classes:
    return {name: first.get(name, set()) | second.get(name, set()) for name in first | second}


def check_classes(found: Classes, options: Options, observation_error: ErrorLike | None) -> None:
    if not found:
        return
    if isinstance(bias := options["bias"], Mapping):
        for column, wanted in bias.items():
            for label in np.atleast_1d(wanted).tolist():
                if not any(same_class(label, other) for other in found[column]):
                    raise InputError(
                        f"bias names the {column} {label!r}, which no report has; "
                        f"{choices(label, _sorted(found[column]))}"
                    )
    # A standing selection, or a radar that is down, leaves the analysis right: these only warn.
    lists = {("operators", "variable"): list(options["operators"])}
    lists |= {("where", name): _words(words) for name, words in options["where"].items()}
    for (option, column), words in lists.items():
        if column in found and (absent := sorted(set(words) - set(_sorted(found[column])))):
            warn(
                f"{option} names the {column} {listed(absent)}, which no report has; "
                f"{choices(absent[0], _sorted(found[column]))}"
            )
    if absent := sorted({*LEVELS, "speed", "direction"} & set(options["units"]) - found[_HELD]):
        warn(f"units names {listed(absent)}, for which the reports have no column")
    if isinstance(observation_error, Mapping):
        _check_errors(found, observation_error)


def _check_errors(found: Classes, observation_error: Mapping) -> None:
    named = {str(key) for keys, _ in error_entries(observation_error) for key in keys}
    if not (absent := sorted(named - found[_EXISTING] - found["type"])):
        return
    if found["type"] <= named:  # then no report can have been meant
        warn(f"observation_error names {listed(absent)}, which no report has")
        return
    untyped = found["type"] == {None}
    hint = ". Classes come from the column 'type'; name yours with columns={'type': ...}"
    raise InputError(
        f"observation_error names {absent[0]!r}, which is no variable and no report's type; it "
        f"covers {listed(sorted(named))}; "
        f"{choices(absent[0], _sorted(found[_EXISTING] | found['type']))}{hint * untyped}"
    )


def _labels(column: pd.Series) -> set:
    return {None if pd.isna(label) else label for label in column.unique().tolist()}


def _sorted(labels: set) -> list[str]:
    words = (each.decode() if isinstance(each, bytes) else str(each) for each in labels - {None})
    return sorted(word.strip() for word in words)


def _words(wanted: object) -> list[str]:
    """The classes in an entry of `where`. Numbers and times are values, which need not occur."""
    several = wanted if isinstance(wanted, list | tuple | set) else [wanted]
    return [word.strip() for word in several if isinstance(word, str) and word[:1].isalpha()]
