"""Any correlation as piecewise polynomials, so that one compiled loop serves every family.

The argument is q = (r/reach)². Its floating-point exponent and leading bits number the
piece, so no root or exponential is taken, and the pieces shrink towards the cusp at zero.
With 64 quintics an octave the table equals the formula to about 1e-15.
"""

from functools import lru_cache

import numpy as np

from varoi.arrays import Floats
from varoi.covariance.correlations import Correlation
from varoi.runtime.compiled import borrowing

_OCTAVES, _PIECES, _TERMS = 104, 64, 6
_SMALLEST = 2.0**-_OCTAVES
_SHIFT = np.uint64(46)  # 52 bits of mantissa, less the 6 that number the piece
_FIRST = np.uint64((1023 - _OCTAVES) * _PIECES)
_FRACTION = np.uint64(2**46 - 1)


def tabulate(correlation: Correlation) -> Floats:
    """(3, piece, coefficient): ρ and its two derivatives with respect to u²/2."""
    return _tabulate(correlation.unit_length)


@lru_cache(maxsize=32)
def _tabulate(correlation: Correlation) -> Floats:
    octave = 2.0 ** np.arange(-_OCTAVES, 0)[:, None, None]
    nodes = (1 + np.cos(np.pi * (np.arange(_TERMS) + 0.5) / _TERMS)) / 2
    squares = octave * (1 + (np.arange(_PIECES)[:, None] + nodes) / _PIECES)
    samples = np.stack(correlation.at(correlation.reach * np.sqrt(squares)))
    samples = samples.reshape(3, -1, _TERMS)
    fit = np.linalg.inv(np.vander(nodes, increasing=True)).T
    table = np.zeros((3, _OCTAVES * _PIECES + 1, _TERMS))  # the last piece is out of reach
    table[:, :-1] = (samples - samples[..., :1]) @ fit  # differences keep the rounding small
    table[:, :-1, 0] += samples[..., 0]
    table[:, 0] = 0
    table[:, 0, 0] = correlation.at(np.array(0.0))
    return table


@borrowing
def squared_distances(
    point: Floats, others: Floats, count: int, reach: float, squares: Floats
) -> None:
    """q from `point` to the first `count` columns of `others`, clipped to the table's range."""
    x, y, z, scale = point[0], point[1], point[2], 1.0 / (reach * reach)
    for j in range(count):
        dx, dy, dz = x - others[0, j], y - others[1, j], z - others[2, j]
        q = scale * (dx * dx + dy * dy + dz * dz)
        q = q if q > _SMALLEST else _SMALLEST
        squares[j] = q if q < 1.0 else 1.0


@borrowing
def clip_to_table(squares: Floats, count: int) -> None:
    for j in range(count):
        squares[j] = min(max(squares[j], _SMALLEST), 1.0)


@borrowing
def look_up(table: Floats, squares: Floats, count: int, values: Floats) -> None:
    """One tabulated function at the first `count` of `squares`."""
    for j in range(count):
        bits = np.float64(squares[j]).view(np.uint64)  # a view of the array is slower to compile
        piece = (bits >> _SHIFT) - _FIRST
        t = np.int64(bits & _FRACTION) * 2.0**-46
        high = table[piece, 3] + t * (table[piece, 4] + t * table[piece, 5])
        values[j] = table[piece, 0] + t * (table[piece, 1] + t * (table[piece, 2] + t * high))
