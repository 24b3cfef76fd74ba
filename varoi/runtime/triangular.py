"""LAPACK on lower triangles, in place and without the GIL, which scipy's own wrappers keep.

Rows must be contiguous. LAPACK reads them as columns, and so sees an upper triangle.
"""

import ctypes
from functools import cache

import numpy as np
from numba.extending import get_cython_function_address

from varoi.arrays import Floats


def factor(matrix: Floats) -> None:
    """Turn the lower triangle into its Cholesky factor."""
    _call("lapack", "dpotrf", b"U", len(matrix), matrix, failed := np.zeros(1, np.intc))
    if failed[0]:
        raise np.linalg.LinAlgError("the matrix is not positive definite")


def invert(lower: Floats) -> None:
    _call("lapack", "dtrtri", b"U", b"N", len(lower), lower, np.zeros(1, np.intc))


def multiply(lower: Floats, rows: Floats) -> None:
    """Replace each row by `lower` times that row."""
    _call("blas", "dtrmm", b"L", b"U", b"T", b"N", len(lower), len(rows), np.ones(1), lower, rows)


def _call(library: str, name: str, *arguments: bytes | int | np.ndarray) -> None:
    """Fortran takes all by reference, and after each matrix the step between its columns."""
    passed: list[object] = []
    for each in arguments:
        if isinstance(each, np.ndarray):
            passed.append(each.ctypes.data)
            if each.ndim == 2:
                assert each.dtype == np.float64 and (each.shape[1] < 2 or each.strides[1] == 8)
                passed.append(ctypes.byref(ctypes.c_int(max(each.strides[0] // 8, each.shape[1]))))
        else:
            passed.append(each if isinstance(each, bytes) else ctypes.byref(ctypes.c_int(each)))
    signature = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * len(passed))
    signature(_address(library, name))(*passed)


@cache
def _address(library: str, name: str) -> int:
    return get_cython_function_address(f"scipy.linalg.cython_{library}", name)
