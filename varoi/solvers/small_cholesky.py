"""Cholesky factors of small blocks, inside compiled loops.

LAPACK is no faster at these sizes, starts threads of its own, and stops at a zero pivot.
"""

import numpy as np

from varoi.arrays import Floats
from varoi.runtime.compiled import borrowing, inlined


@inlined
def factor_in_place(matrix: Floats, size: int, least_pivot: float) -> None:
    """Turn the lower triangle of matrix[:size, :size] into its factor L.

    The array needs three spare rows, as rows are taken four at a time. A pivot is held to
    `least_pivot` of its variance, so a row that repeats earlier ones does no harm.
    """
    for i in range(0, size, 4):
        a, b, c, d = matrix[i], matrix[i + 1], matrix[i + 2], matrix[i + 3]
        for j in range(i):
            sum_a, sum_b, sum_c, sum_d = a[j], b[j], c[j], d[j]
            for k in range(j):
                known = matrix[j, k]
                sum_a -= a[k] * known
                sum_b -= b[k] * known
                sum_c -= c[k] * known
                sum_d -= d[k] * known
            inverse = 1.0 / matrix[j, j]
            a[j], b[j] = sum_a * inverse, sum_b * inverse
            c[j], d[j] = sum_c * inverse, sum_d * inverse
        for row in range(i, min(i + 4, size)):
            for j in range(i, row + 1):
                total = matrix[row, j]
                for k in range(j):
                    total -= matrix[row, k] * matrix[j, k]
                if j < row:
                    matrix[row, j] = total / matrix[j, j]
                else:
                    matrix[row, j] = np.sqrt(max(total, least_pivot * matrix[row, j], 1e-300))
        for row in range(size, i + 4):  # keep the spare rows from growing without bound
            for k in range(i):
                matrix[row, k] = 0.0


@inlined
def last_inverse_rows(factor: Floats, size: int, count: int, rows: Floats) -> None:
    """rows[:count, :size]: the last `count` rows of L⁻¹."""
    for i in range(count):
        for k in range(size):
            rows[i, k] = 0.0
        rows[i, size - count + i] = 1.0
    for top in range(size, 0, -4):  # four columns at a time, since the stores set the pace
        low = max(top - 4, 0)
        for i in range(max(0, low - size + count), count):
            for j in range(top - 1, low - 1, -1):
                rows[i, j] *= 1.0 / factor[j, j]
                for k in range(low, j):
                    rows[i, k] -= rows[i, j] * factor[j, k]
            if low:
                a, b, c, d = rows[i, low], rows[i, low + 1], rows[i, low + 2], rows[i, low + 3]
                for k in range(low):
                    lower = a * factor[low, k] + b * factor[low + 1, k]
                    rows[i, k] -= lower + c * factor[low + 2, k] + d * factor[low + 3, k]


@borrowing
def forward_substitute(factor: Floats, size: int, vector: Floats) -> None:
    """vector ← L⁻¹ vector."""
    for i in range(size):
        total = vector[i]
        for k in range(i):
            total -= factor[i, k] * vector[k]
        vector[i] = total / factor[i, i]
