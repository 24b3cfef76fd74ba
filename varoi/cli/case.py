"""A case: the arguments of an analysis, from a TOML file."""

import os
import tomllib
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from varoi.errors import InputError, choices
from varoi.formats.files import readable
from varoi.options import Options
from varoi.settings import CASE_VERSION, Reader

PATHS = ("background", "observations", "output", "figure", "table")
SOLVING = ("method", "error", "rtol", "max_iterations")
_KEYS = (
    *PATHS,
    "covariance",
    "observation_error",
    *SOLVING,
    "cluster",
    *Options.__annotations__,
)


@dataclass
class Case:
    settings: dict[str, Any] = field(default_factory=dict)
    files: list[Path] = field(default_factory=list)  # read for the settings; not to be replaced

    def problem_arguments(self) -> dict[str, Any]:
        """What `Problem` takes."""
        for name in ("background", "observations"):
            if name not in self.settings:
                raise InputError(f"the case names no {name}; give a BACKGROUND and OBSERVATIONS")
        left_out = {*PATHS[2:], *SOLVING, "cluster"}
        return {"covariance": None} | {k: v for k, v in self.settings.items() if k not in left_out}

    def solving_arguments(self) -> dict[str, Any]:
        return {name: self.settings[name] for name in SOLVING if name in self.settings}

    @property
    def inputs(self) -> list[Path]:
        return [*self.files, *(self.settings[name] for name in PATHS[:2] if name in self.settings)]


def read_case(path: Path) -> Case:
    path = readable(path, "case")
    try:
        tables = tomllib.loads(path.read_bytes().decode(_encoding(path)))
    except (UnicodeError, tomllib.TOMLDecodeError) as error:
        raise InputError(
            f"{path} is not a TOML case file in UTF-8 ({error}); mend it, or give a BACKGROUND "
            "and OBSERVATIONS"
        ) from None
    try:
        return _case(tables, path)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _encoding(path: Path) -> str:
    return "utf-16" if path.read_bytes()[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"


def _case(tables: dict[str, Any], path: Path) -> Case:
    version = tables.pop("version", None)
    if version is None:
        raise InputError(f"it has no format version; begin it with: version = {CASE_VERSION}")
    if version != CASE_VERSION or isinstance(version, bool):
        raise InputError(
            f"its format version is {version!r}, and this varoi reads {CASE_VERSION}; "
            "upgrade varoi, or correct the version"
        )
    reader = Reader(path.parent)
    for key, value in tables.items():
        if key not in _KEYS:
            raise InputError(f"there is no key {key!r}; {choices(key, _KEYS)}")
        if key in PATHS:
            if not isinstance(value, str):
                raise InputError(f"{key} must be a path in quotes, not {value!r}")
            tables[key] = path.parent / Path(os.path.expandvars(value)).expanduser()
    for key in (
        "covariance",
        "observation_error",
        "operators",
        "method",
        "qc",
        "transform",
        "trend",
    ):
        if key in tables:
            tables[key] = getattr(reader, key)(tables[key])
    for key in ("orography", "land_fraction"):
        if key in tables:
            tables[key] = reader.ground(tables[key])
    return Case(tables, [path, *reader.files])
