"""What the user asked for: the options, checked and in one form, and the files."""

import os
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from numbers import Integral, Number
from pathlib import Path
from types import UnionType
from typing import cast

import numpy as np

from varoi.errors import InputError, choices, expect, name_list, number, switch
from varoi.formats.dates import several_times
from varoi.formats.environment import Spellings, spellings
from varoi.notes import Notes
from varoi.options import Dated, HasWkt, Moment, Options


@dataclass(frozen=True)
class Request:
    options: Options
    paths: dict[str, Path | list[Path]]  # of the inputs that are files
    files: list[Path]  # all that is read, which no output may replace
    notes: Notes
    flat: bool = False  # whether results show the grid as one run of values
    classes: dict[str, set] = field(default_factory=dict)  # among all the reports, by column
    spellings: Spellings = field(default_factory=spellings)  # of paths with ${VARIABLES}

    @property
    def settings(self) -> dict[str, object]:
        return {**self.paths, **self.options, **self.paths}  # the paths come first, and stay whole


_DICTS = ("columns", "word_values", "where", "units", "select", "operators")
_FIELD = (str | os.PathLike | Collection | Number, "a variable's name, a path or a field")
_KINDS: dict[str, tuple[type | UnionType, str]] = {
    "encoding": (str, "the name of a code page, such as 'cp1252'"),
    "decimal": (str, "'.' or ','"),
    "sheet": (str, "the name of a sheet"),
    "crs": (str | Integral | HasWkt | Mapping, "a coordinate system, such as 'EPSG:32632'"),
    "time": (Moment | np.ndarray | Dated, "one date, such as '2024-01-31 12:00'"),
    "orography": _FIELD,
    "land_fraction": _FIELD,
    "lapse_rate": (Number | Mapping, "a number, or a dict by variable"),
}


def checked(given: Mapping[str, object], taken: type = Options) -> Options:
    """With every key: an option that was not given is None, or an empty dict.

    An entry point that would ignore some of them names those that are `taken`.
    """
    for name, value in given.items():
        if name not in (known := taken.__annotations__):
            if name not in Options.__annotations__:
                raise InputError(f"there is no option {name!r}; {choices(name, known)}")
            if value is not None:
                raise InputError(f"{name}= would have no effect here; drop it")
        if name in _KINDS and value is not None:
            expect(name, value, *_KINDS[name])
    options = {name: given.get(name) for name in Options.__annotations__}
    for name in ("orography", "land_fraction"):
        if isinstance(rows := options[name], list | tuple):
            expect(name, rows[0] if rows else None, Number | list | tuple | np.ndarray, _FIELD[1])
    if getattr(options["time"], "size", 1) > 1 or isinstance(options["times"], Mapping):
        raise InputError("time must be one date, and times a list of dates or a range")
    if isinstance(options["transform"], np.ndarray):
        raise InputError("transform must be a name, a varoi.BoxCox or a dict, not an array")
    for name in options["columns"] if isinstance(options["columns"], Mapping) else ():
        expect("each key of columns", name, str, "one of varoi's names")
    for name in ("trend", "bias"):
        if not (isinstance(options[name], Mapping) or (name == "trend" and options[name] is False)):
            name_list(name, options[name])
    for name in _DICTS:
        if not isinstance(options[name], Mapping | None):
            raise InputError(f"{name} must be a dict, not {options[name]!r}")
        options[name] = options[name] or {}
    switch("day_first", options["day_first"])
    switch("space_time", options["space_time"])
    name_list("shared_errors", options["shared_errors"])
    if options["decimal"] not in (None, ".", ","):
        raise InputError(f"decimal must be '.' or ',', not {options['decimal']!r}")
    if (codes := options["missing_values"]) is not None:
        several = (
            codes
            if isinstance(codes, Iterable) and not isinstance(codes, str | Mapping)
            else [codes]
        )
        options["missing_values"] = [_code(code) for code in several]
    if to_wkt := getattr(options["crs"], "to_wkt", None):
        options["crs"] = to_wkt()  # which a case file can hold
    words = cast(Mapping, options["word_values"]).items()
    options["word_values"] = {str(k).strip(): number(f"the value of {k!r}", v) for k, v in words}
    if (times := options["times"]) is not None:
        if options["time"] is not None:
            raise InputError("time= chooses one time and times= several; give one of them")
        dates = several_times(times, "times")
        even = len(dates) > 2 and len(steps := np.unique(np.diff(dates))) == 1 and steps[0] > 0
        options["times"] = (
            f"{dates[0]}/{dates[-1]}/{steps[0].astype(int)}s" if even else list(dates)
        )
    if isinstance(bounds := options["bounds"], Mapping):
        options["bounds"] = {name: _ends(each) for name, each in bounds.items()}
    else:
        options["bounds"] = _ends(bounds)
    return cast(Options, options)


def _ends(given: object) -> tuple[float, float] | None:
    """With infinity for an open end, which a case file spells as false or inf."""
    if given is None:
        return None
    if not isinstance(given, list | tuple | np.ndarray) or np.array(given, object).shape != (2,):
        raise InputError(f"bounds are a pair, such as (0, 1) or (0, None), not {given!r}")
    low, high = (
        far if end is None or end is False or np.array_equal(end, far) else number("a bound", end)
        for end, far in zip(given, (-np.inf, np.inf), strict=True)
    )
    if low >= high:
        raise InputError(f"bounds go from low to high, not from {low:g} to {high:g}")
    return low, high


def _code(code: object) -> float | str:
    """A number, even if given as text, or a word such as "M"."""
    if isinstance(code, str):
        try:
            code = float(code)
        except ValueError:
            return str(code).strip()
    return number("each of missing_values", code)
