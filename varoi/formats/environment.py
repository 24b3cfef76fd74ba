"""Paths that hold environment variables: expanded to be used, and stored as they were written."""

import os
import re
from collections.abc import Mapping
from contextvars import ContextVar
from pathlib import Path, PurePath
from typing import NamedTuple

from varoi.errors import InputError


class WrittenPath(NamedTuple):
    folder: Path | None  # that a relative one starts from
    text: str


Spellings = Mapping[Path, WrittenPath]  # by the path that each led to
_spellings: ContextVar[Spellings] = ContextVar("spellings")


def spellings() -> Spellings:
    """Those of the case file that was last read."""
    return _spellings.get({})


def forget_spellings() -> None:
    _spellings.set({})


def with_variables(text: str) -> str:
    for braced, bare in re.findall(r"\$(?:\{([^}]*)\}|([A-Za-z_]\w*))", text):
        if (name := braced or bare) not in os.environ:
            raise InputError(
                f"the environment variable {name} in {text!r} is not set; set it, or write its "
                "value there"
            )
    return os.path.expandvars(text)


def path_from(folder: Path, text: str) -> Path:
    """The path that a case file in `folder` means."""
    if not text.startswith("~") and os.path.lexists(folder / text):  # a name may hold a $
        return folder / text
    own = Path(os.path.expanduser(with_variables(text)))
    if own != Path(text):
        written = WrittenPath(None if own.is_absolute() else folder.resolve(), text)
        _spellings.set({**spellings(), (folder / own).resolve(): written})
    return folder / own


def spelt(path: Path, known: Spellings, start: Path | None = None) -> str:
    """As a case file in the folder `start` names it, or one that may be anywhere."""
    folder, text = known.get(path, (path, ""))
    if folder is None:
        return text
    # What shares only the root with the case file will not move with it.
    if start is not None and folder.parts[:2] == start.parts[:2]:
        return PurePath(os.path.relpath(folder, start), text).as_posix()
    return str(folder / text)
