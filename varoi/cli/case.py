"""A case: the arguments of an analysis, from a TOML file."""

import tomllib
from dataclasses import dataclass
from pathlib import Path
from typing import TypedDict, TypeVar, cast

from varoi.covariance.models import CovarianceLike
from varoi.errors import InputError, choices
from varoi.formats.environment import forget_spellings, path_from, with_variables
from varoi.formats.files import readable
from varoi.methods import Classical
from varoi.observations.errors import ErrorLike
from varoi.observations.opening import files_of
from varoi.options import Moment, Options
from varoi.settings import CASE_VERSION, GROUND, Entries, Reader

Part = TypeVar("Part")
_INPUTS = ("background", "observations")
_PATHS = (*_INPUTS, "stations", "output", "figure", "table", "report")
_SOLVING = ("method", "error", "rtol", "max_iterations")
_MODELS = ("covariance", "observation_error")
_OTHERS = ("cluster", "plot", "folds")
_KEYS = dict.fromkeys([*_PATHS, *_MODELS, *_SOLVING, *_OTHERS, *Options.__annotations__])


class ProblemArguments(Options, total=False):
    background: Path
    observations: Path | list[Path]
    covariance: CovarianceLike | None
    observation_error: ErrorLike | None


class Stopping(TypedDict, total=False):
    rtol: float
    max_iterations: int


class Solving(Stopping, total=False):
    method: str | Classical
    error: bool


class Validating(TypedDict, total=False):
    method: str | Classical
    rtol: float


class Shown(TypedDict, total=False):
    """What a figure shows."""

    variable: str
    level: float
    time: Moment
    panel: str


class Settings(ProblemArguments, Solving, total=False):
    """Their types are checked where they are used."""

    output: Path
    figure: Path
    plot: Shown
    table: Path
    report: Path
    folds: int | str
    cluster: str


@dataclass
class Case:
    settings: Settings
    files: list[Path]  # the inputs, which no output may replace

    def problem_arguments(self) -> ProblemArguments:
        for name in _INPUTS:
            if name not in self.settings:
                raise InputError(f"the case names no {name}; give a BACKGROUND and OBSERVATIONS")
        return {"covariance": None, **self.only(ProblemArguments)}

    def only(self, kind: type[Part]) -> Part:
        return cast(Part, {k: v for k, v in self.settings.items() if k in kind.__annotations__})


def read_case(path: Path) -> Case:
    path = readable(path, "case")
    try:
        raw = path.read_bytes()
        encoding = "utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
        tables = tomllib.loads(raw.decode(encoding))
    except (UnicodeError, tomllib.TOMLDecodeError) as error:
        raise InputError(
            f"{path} is not a TOML case file in UTF-8 ({error}); mend it, or give a BACKGROUND "
            "and OBSERVATIONS"
        ) from None
    try:
        return _case(tables, path)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _path(key: str, value: object, folder: Path) -> object:
    if isinstance(value, list) and key in _INPUTS:
        return [_path(key, each, folder) for each in value]
    if not isinstance(value, str):
        raise InputError(f"{key} must be a path in quotes, not {value!r}")
    return path_from(folder, value)


def _case(tables: Entries, path: Path) -> Case:
    version = tables.pop("version", None)
    if version is None:
        raise InputError(f"it has no format version; begin it with: version = {CASE_VERSION}")
    if version != CASE_VERSION or isinstance(version, bool):
        raise InputError(
            f"its format version is {version!r}, and this varoi reads {CASE_VERSION}; "
            "upgrade varoi, or correct the version"
        )
    forget_spellings()
    reader = Reader(path.parent)
    for key, value in tables.items():
        if key not in _KEYS:
            raise InputError(f"there is no key {key!r}; {choices(key, _KEYS)}")
        if key in _PATHS:
            tables[key] = _path(key, value, path.parent)
    for key in (*_MODELS, "operators", "method", "qc", "transform", "trend"):
        if key in tables:
            tables[key] = getattr(reader, key)(tables[key])
    for key in GROUND:
        if key in tables:
            tables[key] = reader.ground(tables[key])
    if isinstance(address := tables.get("cluster"), str):
        tables["cluster"] = with_variables(address)
    inputs = files_of([tables.get(name) for name in (*_INPUTS, "stations")])
    return Case(cast(Settings, tables), [path, *reader.files, *inputs])
