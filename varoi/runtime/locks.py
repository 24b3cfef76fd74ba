"""One thread at a time in the libraries that are not thread-safe: netCDF, ecCodes, `warnings`."""

import os
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache


@cache
def _lock(process: int) -> threading.RLock:
    """Keyed by process, since a forked child may inherit a lock that is held."""
    return threading.RLock()


def library_lock() -> threading.RLock:
    return _lock(os.getpid())


@contextmanager
def filtering(
    ignore: type[Warning] | None = None, error: type[Warning] | None = None
) -> Iterator[None]:
    with library_lock(), warnings.catch_warnings():
        if ignore:
            warnings.simplefilter("ignore", ignore)
        if error:
            warnings.simplefilter("error", error)
        yield
