"""The decorator for compiled kernels."""

from collections.abc import Callable
from typing import Any

import numba

# Sums may be reordered, so that loops vectorise; NaN and infinity keep their meaning.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "fastmath": {"reassoc", "contract", "nsz"},
    "error_model": "numpy",
    "no_cfunc_wrapper": True,  # never used, and slow to compile
}


def compiled(function: Callable[..., Any]) -> Any:
    """Compile on first use, without the GIL, cached on disk where a folder is writable."""
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:
        return numba.njit(**_OPTIONS)(function)
