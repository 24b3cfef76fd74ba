"""Models and options as the plain tables of a case file, and back."""

import dataclasses
import datetime
import os
import re
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import cast

import numpy as np
import tomli_w
import xarray as xr

from varoi.background.opening import open_background
from varoi.background.slicing import selected
from varoi.background.transforms import BoxCox
from varoi.covariance import correlations
from varoi.covariance.assignment import assign
from varoi.covariance.diffusion import Diffusion
from varoi.covariance.ensemble import Ensemble
from varoi.covariance.geostrophic import Geostrophic
from varoi.covariance.models import Covariance, CovarianceLike, Model
from varoi.covariance.vertical import LogPressure
from varoi.errors import InputError, choices
from varoi.formats.environment import Spellings, path_from, spelt, with_variables
from varoi.methods import CLASSICAL
from varoi.observations.correlated import ObservationError
from varoi.observations.errors import class_name
from varoi.observations.operators import reflectivity, satellite, wind
from varoi.observations.quality import QualityControl
from varoi.options import FOR_FITTING
from varoi.request import Request

Entries = dict[str, object]  # a TOML table
Kinds = dict[str, type]
CASE_VERSION = 1
GROUND = ("orography", "land_fraction", "grid", "mask")  # each a variable, a file or a field
Spell = Callable[[Path], str]
_ORIGIN = "varoi_origin"
FAMILIES: Kinds = {
    "gaspari-cohn": correlations.GaspariCohn,
    "gaussian": correlations.Gaussian,
    "wendland": correlations.Wendland,
    "spherical": correlations.Spherical,
    "soar": correlations.SOAR,
    "exponential": correlations.Exponential,
    "matern": correlations.Matern,
    "log-pressure": LogPressure,
}
MODELS: Kinds = {
    "covariance": Covariance,
    "geostrophic": Geostrophic,
    "diffusion": Diffusion,
    "ensemble": Ensemble,
}
OPERATORS: Kinds = {
    "reflectivity": reflectivity.Reflectivity,
    "tong-xue-reflectivity": reflectivity.TongXueReflectivity,
    "radial-velocity": wind.RadialVelocity,
    "wind-speed": wind.WindSpeed,
    "refractivity": satellite.Refractivity,
    "layer-weighted": satellite.LayerWeighted,
}
_OTHERS: Kinds = {"qc": QualityControl, "box-cox": BoxCox}
_ERRORS: Kinds = {"error": ObservationError}
_KINDS = {
    "family": FAMILIES,
    "model": MODELS,
    "name": CLASSICAL,
    "kind": OPERATORS | _ERRORS | _OTHERS,
}
_TAGS = {made: (tag, kind) for tag, kinds in _KINDS.items() for kind, made in kinds.items()}


class Reader:
    """Builds objects from tables. Paths start from `folder`; `files` collects those read."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.files: list[Path] = []

    def covariance(self, tables: object) -> CovarianceLike:
        """Tables add up. Those that name a `variable` make a dict by variable."""
        tables = [tables] if isinstance(tables, Mapping) else tables
        if not isinstance(tables, list) or not all(isinstance(t, Mapping) for t in tables):
            raise InputError("covariance must be a table, or an array of tables")
        served: dict[str | None, Model] = {}
        for table in map(dict, tables):
            variable, factor = table.pop("variable", None), table.pop("factor", None)
            model = cast(Model, self._build(table, "model", MODELS, "covariance"))
            model = model if factor is None else factor * model
            served[variable] = served[variable] + model if variable in served else model
        if list(served) == [None]:
            return served[None]
        if (coupled := served.pop(None, None)) is not None:
            if coupled.takes_any_variable:
                raise InputError("some covariance tables name a variable; give all of them one")
            first = coupled.own_variables[0]
            served[first] = served[first] + coupled if first in served else coupled
        return served

    def observation_error(self, value: object) -> object:
        if isinstance(value, Mapping) and "instrument" in value:
            return self._build(value, "kind", _ERRORS, "error")
        if isinstance(value, Mapping):
            entries = value.items()
            return {tuple(key.split(" & ")): self.observation_error(e) for key, e in entries}
        return value

    def ground(self, value: object) -> object:
        """A variable of the background, a file, or a variable in a file."""
        if not isinstance(value, str):
            return value if value is False else self._value(value)
        if (path := path_from(self.folder, value)).is_file() or (path.suffix and path.is_dir()):
            self.files.append(path)
            return path
        return with_variables(value)

    def qc(self, value: object) -> object:
        return self._build(value, "kind", _OTHERS, "qc") if isinstance(value, Mapping) else value

    def transform(self, value: object) -> object:
        if isinstance(value, Mapping) and {"power", "shift"} & set(value):
            return self._build(value, "kind", _OTHERS, "box-cox")
        return _each(self.transform, value)

    def trend(self, value: object) -> object:
        return _each(self._value, value)

    def method(self, value: object) -> object:
        return self._build(value, "name", CLASSICAL) if isinstance(value, Mapping) else value

    def operators(self, tables: object) -> Entries:
        if not isinstance(tables, Mapping) or not all(
            isinstance(t, Mapping) for t in tables.values()
        ):
            raise InputError("operators must hold a table for each observed quantity")
        return {name: self._build(table, "kind", OPERATORS) for name, table in tables.items()}

    def _build(self, table: Mapping, tag: str, kinds: Kinds, default: str | None = None) -> object:
        """The object of the kind that the table's `tag` names."""
        arguments = dict(table)
        kind = arguments.pop(tag, default)
        if not isinstance(kind, str) or kind not in kinds:
            raise InputError(f"there is no {tag} {kind!r}; {choices(kind, kinds)}")
        known = {field.name: field for field in dataclasses.fields(kinds[kind])}
        for name in arguments:
            if name not in known:
                raise InputError(f"{kind} has no key {name!r}; {choices(name, known)}")
        for name, field in known.items():
            if name not in arguments and field.default is field.default_factory:
                raise InputError(f"{kind} needs the key {name!r}")
        return kinds[kind](**{name: self._value(value) for name, value in arguments.items()})

    def _value(self, value: object) -> object:
        if not isinstance(value, Mapping):
            return None if value is False else value
        if "file" in value:
            return self._field(value)
        try:
            return {float(level): entry for level, entry in value.items()}
        except ValueError:
            table = dict(value)
        supports = np.atleast_1d(table.pop("support_km", [])).tolist()
        built = self._build(table, "family", FAMILIES, "gaspari-cohn")
        correlation = cast(correlations.Correlation, built)
        for support in supports:
            correlation = correlation.localized(support_km=support)
        return correlation

    def _field(self, table: Mapping) -> xr.DataArray | xr.Dataset:
        if set(table) - {"select"} != {"file", "variable"}:
            raise InputError(
                f"a field takes the keys file, variable and select, not {', '.join(table)}"
            )
        self.files.append(path := path_from(self.folder, str(table["file"])))
        with open_background(path) as opened:
            names = np.atleast_1d(table["variable"]).tolist()
            if lacking := [name for name in names if name not in opened.variables]:
                raise InputError(
                    f"{path} has no {lacking[0]!r}; {choices(lacking[0], opened.variables)}"
                )
            dataset = selected(opened.dataset(names), table.get("select", {}))
            field = dataset[table["variable"]].load()
        field.encoding[_ORIGIN] = {**table, "file": str(path.resolve())}  # arithmetic drops it
        return field


def _each(read: Callable[[object], object], value: object) -> object:
    return {k: read(v) for k, v in value.items()} if isinstance(value, Mapping) else value


def _covariance_tables(covariance: CovarianceLike, spell: Spell) -> list[Entries]:
    """What `Reader.covariance` reads."""
    tables = []
    for model, names in assign(covariance, []):
        for factor, summand in model.weighted:
            table = cast(Entries, plain(summand, spell)) | (
                {} if factor == 1 else {"factor": factor}
            )
            served = names if summand.takes_any_variable else []
            tables += [{"variable": name} | table for name in served] or [table]
    return tables


def plain(value: object, spell: Spell = str) -> object:
    """A value in TOML's types. What a file cannot hold is described in angle brackets."""
    if origin := getattr(value, "encoding", {}).get(_ORIGIN):
        return origin | {"file": spell(Path(origin["file"]))}
    if isinstance(value, Path):
        return spell(value)
    if isinstance(value, correlations.Localized):
        inner = cast(dict, plain(value.inner, spell))
        earlier = np.atleast_1d(inner.get("support_km", [])).tolist()
        return inner | {"support_km": [*earlier, value.support_km] if earlier else value.support_km}
    if dataclasses.is_dataclass(value) and type(value) in _TAGS:
        given: Entries = dict([_TAGS[type(value)]])
        for field in dataclasses.fields(value):
            entry = getattr(value, field.name)
            # TOML has no null, so `false` stands for a None that is not the default.
            unset = entry is None and isinstance(field.default, str | int | float)
            given[field.name] = False if unset else entry
        return plain(given, spell)
    if isinstance(value, Mapping):
        return {
            class_name(key): plain(entry, spell)
            for key, entry in value.items()
            if entry is not None
        }
    if isinstance(value, list | tuple):
        return [plain(entry, spell) for entry in value]
    if (
        isinstance(value, np.ndarray | np.number)
        and value.dtype.kind in "fiu"
        and value.ndim <= 1
        and value.size <= 1000
    ):
        return plain(value.tolist())
    if isinstance(value, str | bool | int | float):
        return value
    if isinstance(value, np.datetime64 | np.timedelta64 | datetime.timedelta) or hasattr(
        value, "isoformat"
    ):
        return str(value)
    shape = " × ".join(map(str, getattr(value, "shape", ())))
    return f"<{type(value).__name__} {shape}".strip() + ">"


def requested(request: Request) -> dict[str, object]:
    """Its settings, with each file as a full path however it was given."""
    settings = request.settings
    for key in GROUND:
        if not isinstance(value := settings.get(key), str | os.PathLike):
            continue
        if (path := Path(value).expanduser().resolve()) in request.files:
            settings[key] = path
    return settings


def case_text(
    settings: Mapping[str, object],
    complete: bool = False,
    spellings: Spellings | None = None,
    folder: Path | None = None,
) -> str:
    """The arguments of an analysis as a case file. If it must be `complete`, arrays are refused.

    Paths keep their `spellings`, and start from the `folder` that the file will be in.
    """
    spell = partial(spelt, known=spellings or {}, start=folder)
    tables = {
        key: plain(value, spell)
        for key, value in settings.items()
        if key not in ("covariance", "cluster")  # a scheduler can run code in its client
        and value is not None
        and not (isinstance(value, dict) and not value)
    }
    if (covariance := settings.get("covariance")) is not None:
        tables = {key: table for key, table in tables.items() if key not in FOR_FITTING}
        tables["covariance"] = _covariance_tables(cast(CovarianceLike, covariance), spell)
    text = tomli_w.dumps({"version": CASE_VERSION} | tables)
    if complete and (held := re.search(r'^(\S+) = "<.*>"$', text, re.MULTILINE)):
        raise InputError(
            f"a case file cannot hold the {held[1]} that was given in memory; save it to netCDF "
            'and name it in a case file as { file = "...", variable = "..." }'
        )
    return text
