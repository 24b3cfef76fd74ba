"""Names for the array types, and the few helpers on them that several layers share."""

import math
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

Floats: TypeAlias = NDArray[Any]  # float64; numpy's stubs lose that in arithmetic
Values: TypeAlias = Floats | float
Indices: TypeAlias = NDArray[np.int64]
Flags: TypeAlias = NDArray[np.bool_]
Sparse: TypeAlias = sparse.csr_array
Entries: TypeAlias = Floats | sparse.sparray | sparse.spmatrix
Matrix: TypeAlias = Entries | LinearOperator


def entry_rows(matrix: Sparse) -> Indices:
    """The row of each stored entry."""
    return np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))


def selection(indices: Indices, size: int) -> Sparse:
    """The matrix that picks `indices` from a vector of `size`."""
    count = len(indices)
    return sparse.csr_array((np.ones(count), indices, np.arange(count + 1)), shape=(count, size))


def touched_columns(matrix: Sparse) -> Indices:
    """The columns that hold an entry, in order."""
    touched = np.zeros(matrix.shape[1], bool)
    touched[matrix.indices] = True
    return np.flatnonzero(touched)


def aligned_zeros(shape: tuple[int, ...]) -> Floats:
    """Zeros that start on a cache line, which a vector load then never straddles."""
    size = math.prod(shape)
    spare = np.zeros(size + 8)
    start = -spare.ctypes.data % 64 // 8
    return spare[start : start + size].reshape(shape)
