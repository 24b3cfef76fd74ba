"""Blocks of H B Hᵀ, kept for each summand of a model.

A derivative moves one summand at a time, and a change of σ or σ_o needs no kernel at all.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from varoi.arrays import Floats, Indices
from varoi.covariance.models import Covariance, CovarianceLike, Model
from varoi.runtime.compiled import compiled
from varoi.runtime.threads import in_chunks
from varoi.solvers.block_factors import Covariances
from varoi.solvers.neighbours import Blocks

_MOST_BYTES = 400e6

Afresh = Callable[[CovarianceLike], Covariances]


class KeptBlocks:
    """The blocks of the last few summands that were asked for."""

    def __init__(self, blocks: Blocks) -> None:
        self._blocks, self._kept = blocks, dict[tuple, Floats]()
        self._shape = (*blocks.members.shape, blocks.members.shape[1])
        # A block is known by its last report, which is the last of no other.
        self._numbers = np.zeros(blocks.members.max() + 1, np.int64)
        self._numbers[_lasts(blocks.members, blocks.sizes)] = np.arange(len(blocks.sizes))

    def of(self, covariance: CovarianceLike, afresh: Afresh) -> Covariances | None:
        """The same as `afresh(covariance)`; None if the model is not plain, or too large."""
        summands = covariance.weighted if isinstance(covariance, Model) else ()
        plain = [(w, m) for w, m in summands if isinstance(m, Covariance) and _is_plain(m)]
        room = len(plain) + 2  # so that a summand outlasts its own moves
        if not 0 < len(plain) == len(summands) or 8 * np.prod(self._shape) * room > _MOST_BYTES:
            return None
        split = [_split(weight, model) for weight, model in plain]
        wanted = [_key(unit) for _, unit in split]
        shares = [(scale, self._filled(unit, afresh, wanted, room)) for scale, unit in split]
        return partial(self._add_up, shares)

    def _filled(self, model: Covariance, afresh: Afresh, wanted: list[tuple], room: int) -> Floats:
        if (filled := self._kept.pop(_key(model), None)) is None:
            if len(self._kept) < room:
                filled = np.empty(self._shape)
            else:
                filled = self._kept.pop(next(key for key in self._kept if key not in wanted))
            fill, (members, sizes, *_), out = afresh(model), self._blocks, filled
            in_chunks(lambda a, b: fill(members[a:b], sizes[a:b], out[a:b]), len(sizes), least=16)
        self._kept[_key(model)] = filled
        return filled

    def _add_up(
        self, shares: list[tuple[float, Floats]], members: Indices, sizes: Indices, out: Floats
    ) -> None:
        numbers = self._numbers[_lasts(members, sizes)]
        out.fill(0.0)
        for scale, filled in shares:
            _add(scale, filled, numbers, sizes, out)


def _lasts(members: Indices, sizes: Indices) -> Indices:
    return members[np.arange(len(sizes)), sizes - 1]


def _is_plain(model: Covariance) -> bool:
    return isinstance(model.sigma, int | float | dict) and model.length_factor is None


def _split(weight: float, model: Covariance) -> tuple[float, Covariance]:
    """A factor on the variance, and the model that it multiplies."""
    if isinstance(model.sigma, int | float):
        return float(weight * model.sigma**2), replace(model, sigma=1.0)
    return float(weight), model


def _key(model: Covariance) -> tuple:
    return tuple(tuple(v.items()) if isinstance(v, dict) else v for v in vars(model).values())


@compiled
def _add(scale: float, filled: Floats, numbers: Indices, sizes: Indices, out: Floats) -> None:
    for b in range(len(sizes)):
        block = filled[numbers[b]]
        for i in range(sizes[b]):
            for j in range(i + 1):
                out[b, i, j] += scale * block[i, j]
