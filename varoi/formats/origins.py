"""The files behind objects in memory, and whom to blame when reading them fails."""

import io
import os
import pickle
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from types import FunctionType, ModuleType

import numpy as np
import pandas as pd
import xarray as xr

from varoi.errors import InputError, listed
from varoi.formats.files import is_zarr

_BARREN = (np.ndarray, pd.DataFrame, pd.Index, bytes, type, FunctionType, ModuleType)
_READERS = ("zarr.", "numcodecs.", "xarray.backends.")


class _Search(pickle.Pickler):
    """Whatever reads lazily must pickle its file's name, so a dry run of pickling meets them all.

    That holds for any of xarray's engines, inside a Dask graph or not.
    """

    def __init__(self) -> None:
        super().__init__(io.BytesIO(), pickle.HIGHEST_PROTOCOL)
        self.names: set[str] = set()
        self._attributes: dict[int, object] = {}  # they may mention a file that is not read

    def persistent_id(self, value: object) -> int | None:
        if isinstance(value, xr.Dataset | xr.Variable):
            self._attributes[id(value.attrs)] = value.attrs
            if isinstance(source := value.encoding.get("source"), str):
                self.names.add(source)
        elif isinstance(value, Path) or (isinstance(value, str) and os.path.isabs(value)):
            self.names.add(str(value))
        return 0 if isinstance(value, _BARREN) or id(value) in self._attributes else None


def files_behind(*sources: object) -> list[Path]:
    """The files and Zarr stores of every array in `sources`, however deep it lies."""
    search = _Search()
    for source in sources:
        with suppress(Exception):  # a user's own object may refuse in any way
            search.dump(source)
    found = (name for name in search.names if os.path.isfile(name) or is_zarr(Path(name)))
    return sorted({Path(name).resolve() for name in found})


def damaged(paths: list[Path], error: Exception) -> InputError:
    return InputError(
        f"cannot read {listed(paths, 3)} ({error}): it is truncated or damaged; "
        "fetch or write it again"
    )


@contextmanager
def naming_damage(source: object) -> Iterator[None]:
    """Where a reader fails on the lazy arrays of `source`, say which files those are."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        frames = traceback.walk_tb(error.__traceback__)
        modules = (frame.f_globals.get("__name__", "") for frame, _ in frames)
        if any(name.startswith(_READERS) for name in modules) and (paths := files_behind(source)):
            raise damaged(paths, error) from None
        raise
