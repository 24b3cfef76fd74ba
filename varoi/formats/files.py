"""Checks on paths, and writes that happen whole or not at all."""

import bz2
import glob
import gzip
import lzma
import os
import secrets
import shutil
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from varoi.errors import InputError, expect
from varoi.runtime.limits import ulimit

PathLike = str | os.PathLike[str]
_UNPACKERS: dict[bytes, Callable] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}


def expanded(source: PathLike | Sequence[PathLike], what: str) -> list[Path]:
    """The files that a path, a pattern or a list of those names, each once."""
    if not isinstance(source, str | os.PathLike):
        if not isinstance(source, list | tuple) or not source:
            raise InputError(f"the {what} must be a path or a list of paths, not {source!r:.80}")
        paths = [path for part in source for path in expanded(part, what)]
        return list({path.resolve(): path for path in paths}.values())
    path = Path(source).expanduser()
    if os.path.lexists(path) or not any(mark in str(path) for mark in "*?["):
        return [path]
    # A folder that exists is meant as it is spelt, brackets and all.
    root = next((folder for folder in path.parents if os.path.isdir(folder)), Path())
    found = glob.glob(str(path.relative_to(root)), root_dir=root, recursive=True)
    if not found:
        raise InputError(f"no {what} file matches {path}; check the pattern and its folder")
    return [root / name for name in sorted(found)]


def readable(path: PathLike, what: str) -> Path:
    """`path`, once it is known to be a file with something in it."""
    path = Path(path).expanduser()
    try:
        if not leading_bytes(path):
            raise InputError(f"the {what} file {path} is empty")
    except OSError as error:
        raise InputError(f"cannot read the {what} file {path}: {error.strerror}") from None
    return path


def leading_bytes(path: Path, count: int = 8) -> bytes:
    with path.open("rb") as file:
        return file.read(count)


def open_unpacked(path: Path) -> IO[bytes]:
    start = leading_bytes(path)
    unpack = next((u for magic, u in _UNPACKERS.items() if start.startswith(magic)), open)
    return unpack(path, "rb")


def unpacked_start(path: Path) -> bytes:
    """Enough of a file to tell its format; nothing if it is damaged, as its reader will say."""
    try:
        with open_unpacked(path) as file:
            return file.read(2048)
    except (EOFError, OSError, zlib.error, lzma.LZMAError):
        return b""


def is_zarr(path: Path) -> bool:
    return os.path.isfile(path / "zarr.json") or os.path.isfile(path / ".zgroup")


def output_path(path: PathLike) -> Path:
    expect("the output", path, str | os.PathLike, "a path")
    return Path(path)


def spare_inputs(path: PathLike, inputs: Iterable[Path]) -> None:
    """Refuse to replace an input, a part of one, or a folder that holds one."""
    if not (target := output_path(path).expanduser().resolve()).exists():
        return
    for source in (each.expanduser().resolve() for each in inputs):
        if source.exists() and target.samefile(source):
            relation = "is"
        elif source.is_relative_to(target):
            relation = f"would be replaced, and {source} in it is"
        elif target.is_relative_to(source):
            relation = f"is part of {source}, which is"
        else:
            continue
        raise InputError(f"{path} {relation} an input of this analysis; choose another output name")


def require_disk(target: Path, needed_bytes: float, largest_file: float) -> None:
    """Before the work. An older file of that name stays until the new one is whole."""
    if needed_bytes > (free := shutil.disk_usage(target.parent).free):
        raise InputError(
            f"writing {target} needs about {needed_bytes / 1e6:,.1f} MB of disk space and "
            f"{free / 1e6:,.1f} MB is free; make room, or write it to another disk"
        )
    if largest_file > (most := ulimit("FSIZE")):
        raise InputError(
            f"{target} will take about {largest_file / 1e6:,.1f} MB and `ulimit -f` allows "
            f"{most / 1e6:,.1f} MB; raise that limit, or write a .zarr store"
        )


def writable(path: PathLike, inputs: Iterable[Path] = ()) -> Path:
    """`path` with links followed, once it is known to be safe to replace."""
    target = output_path(path).expanduser().resolve()
    if not target.parent.is_dir():
        raise InputError(f"cannot write {path}: there is no folder {target.parent}; create it")
    if target.exists():
        if not target.is_file():
            raise InputError(f"cannot write {path}: it is not a plain file; name a file")
        spare_inputs(path, inputs)
    if not os.access(target.parent, os.W_OK):
        raise InputError(f"cannot write {path}: its folder is read-only; choose another")
    return target


@contextmanager
def replacing(path: PathLike, inputs: Iterable[Path] = ()) -> Iterator[Path]:
    """Yield a scratch path beside `path`, and move it into place if the block succeeds."""
    target = writable(path, inputs)
    scratch = target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.part")
    try:
        yield scratch
        with scratch.open("r+b") as file:
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, scratch)
        scratch.replace(target)
    except (OSError, RuntimeError) as error:  # netCDF reports a full disk as a RuntimeError
        free = shutil.disk_usage(target.parent).free / 1e6
        raise OSError(
            f"could not write {path}, so it is left as it was ({free:,.0f} MB is free): {error}"
        ) from error
    finally:
        scratch.unlink(missing_ok=True)
