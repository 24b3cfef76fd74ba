"""Names for the array types, and the few helpers on them that several layers share."""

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
Matrix: TypeAlias = Floats | sparse.sparray | sparse.spmatrix | LinearOperator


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
