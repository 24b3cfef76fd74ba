"""The diagonal of a sparse matrix's inverse, exactly, by nested dissection.

Going up the tree eliminates each part onto the unknowns around it; going down, Takahashi's
recurrence gives the inverse on each part from the inverse on those. In two dimensions the cost
is of the order n^1.5.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from varoi.arrays import Floats, Indices, Sparse
from varoi.errors import InputError
from varoi.runtime.compiled import compiled
from varoi.runtime.threads import serial_blas

_LEAF = 120


class _Front(NamedTuple):
    own: Indices
    inverse: Floats  # of the own block; for a leaf, its diagonal alone
    coupling: Floats  # that inverse times the block with the unknowns around
    children: list[tuple["_Front", Indices]]  # each with the places of its surroundings here


def inverse_diagonal(matrix: Sparse, points: np.ndarray) -> Floats:
    """`matrix` is symmetric and positive definite, and links unknowns whose `points` are near."""
    matrix, diagonal = sparse.csr_array(matrix), np.empty(matrix.shape[0])
    graph = matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64)
    marks = np.zeros(len(diagonal), np.int64)  # scratch: zero between uses
    done = np.zeros(len(diagonal), bool)

    def eliminate(unknowns: Indices) -> tuple[_Front, Indices, Floats]:
        own, parts = unknowns, []
        if len(unknowns) > _LEAF:
            places = points[unknowns]
            key = places[:, np.ptp(places[:: 1 + len(places) // 500], axis=0).argmax()]
            low = key < np.median(key)
            low = low if low.any() else np.arange(len(key)) < len(key) // 2
            touching = _touching(*graph, unknowns[low], unknowns[~low], marks)
            own = unknowns[low][touching]
            parts = [
                eliminate(side) for side in (unknowns[low][~touching], unknowns[~low]) if len(side)
            ]
        done[own] = True
        around = np.concatenate([_neighbours(*graph, own), *(outer for _, outer, _ in parts)])
        around = np.unique(around[~done[around]])
        members, size = np.concatenate([own, around]), len(own)
        marks[members] = np.arange(len(members))
        front = _own_entries(*graph, matrix.data, members, size, marks)
        children = [(child, marks[outer]) for child, outer, _ in parts]
        marks[members] = 0
        for (_, where), (_, _, update) in zip(children, parts, strict=True):
            front[np.ix_(where, where)] += update
        inverse = _inverse(front[:size, :size])
        coupling = inverse @ front[:size, size:]
        update = front[size:, size:] - front[:size, size:].T @ coupling
        return (
            _Front(own, inverse if parts else inverse.diagonal().copy(), coupling, children),
            around,
            update,
        )

    def descend(front: _Front, outer: Floats) -> None:
        crossed = -front.coupling @ outer
        if not front.children:
            diagonal[front.own] = front.inverse - np.einsum("ij,ij->i", crossed, front.coupling)
            return
        inner = front.inverse - crossed @ front.coupling.T
        diagonal[front.own] = inner.diagonal()
        whole = np.vstack([np.hstack([inner, crossed]), np.hstack([crossed.T, outer])])
        for child, where in front.children:
            descend(child, whole[np.ix_(where, where)])

    with serial_blas():
        descend(eliminate(np.arange(len(diagonal)))[0], np.empty((0, 0)))
    return diagonal


def _inverse(block: Floats) -> Floats:
    if len(block) == 0:
        return block
    factor, failed = lapack.dpotrf(block, lower=True)
    if failed:
        raise InputError("Diffusion's matrix is singular to rounding; take a shorter length")
    root = lapack.dtrtri(factor, lower=True, overwrite_c=True)[0]
    return root.T @ root


@compiled
def _touching(
    starts: Indices, columns: Indices, these: Indices, those: Indices, marks: Indices
) -> np.ndarray:
    for unknown in those:
        marks[unknown] = 1
    touching = np.zeros(len(these), np.bool_)
    for i, unknown in enumerate(these):
        for k in range(starts[unknown], starts[unknown + 1]):
            touching[i] |= marks[columns[k]] == 1
    for unknown in those:
        marks[unknown] = 0
    return touching


@compiled
def _neighbours(starts: Indices, columns: Indices, unknowns: Indices) -> Indices:
    return np.array([columns[k] for i in unknowns for k in range(starts[i], starts[i + 1])])


@compiled
def _own_entries(
    starts: Indices, columns: Indices, values: Floats, members: Indices, size: int, places: Indices
) -> Floats:
    """The front with the matrix's entries in the rows and columns of its first `size` members."""
    front = np.zeros((len(members), len(members)))
    for i in range(size):
        for k in range(starts[members[i]], starts[members[i] + 1]):
            j = places[columns[k]]
            if members[j] == columns[k]:
                front[i, j] = front[j, i] = values[k]
    return front
