"""Reading a Zarr store, so that damage is named whenever it comes to light."""

from importlib.util import find_spec
from pathlib import Path

import numpy as np
import xarray as xr
from xarray.backends import BackendArray, BackendEntrypoint
from xarray.core import indexing

from varoi.errors import optional_module
from varoi.formats.origins import damaged
from varoi.runtime.locks import filtering


def open_zarr(path: Path, chunked: bool = True) -> xr.Dataset:
    """Lazy; with the store's own chunks as Dask's if `chunked`."""
    optional_module("zarr", "dask", f"reading {path}")
    chunks: dict | None = {} if chunked and find_spec("dask") else None
    try:
        return xr.open_dataset(path.resolve(), engine=_Engine, chunks=chunks, cache=False)
    except MemoryError:
        raise
    except Exception as error:  # each codec and parser has its own kind
        raise damaged([path], error) from None


class _Engine(BackendEntrypoint):
    def open_dataset(self, filename_or_obj: object, **_: object) -> xr.Dataset:
        path = Path(str(filename_or_obj))
        how: dict = {"consolidated": False, "chunks": None, "decode_timedelta": False}
        with filtering(ignore=xr.SerializationWarning), filtering(ignore=UserWarning):
            try:
                dataset = xr.open_zarr(path, **how)
            except (ValueError, OverflowError):  # such as "months since", which is no fixed time
                dataset = xr.open_zarr(path, **how, decode_times=False)
        for name, variable in dict(dataset.variables).items():
            if name not in dataset.indexes:
                lazy = indexing.LazilyIndexedArray(_Array(path, variable.copy(deep=False)))
                variable.data = lazy
        return dataset


class _Array(BackendArray):
    def __init__(self, path: Path, variable: xr.Variable) -> None:
        self._path, self._variable = path, variable
        self.shape, self.dtype = variable.shape, variable.dtype

    def __getitem__(self, key: indexing.ExplicitIndexer) -> np.ndarray:
        return indexing.explicit_indexing_adapter(
            key, self.shape, indexing.IndexingSupport.OUTER, self._read
        )

    def _read(self, key: tuple) -> np.ndarray:
        try:
            return self._variable[key].values
        except MemoryError:
            raise
        except Exception as error:
            raise damaged([self._path], error) from None
