"""Independent problems, such as the days of a series, as one set of reports to fit."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, cast

import numpy as np

from varoi.arrays import Flags, Indices
from varoi.covariance.models import CovarianceLike
from varoi.equations import Equations
from varoi.fitting.likelihood import Likelihood, Whitened
from varoi.observations.errors import ErrorLike
from varoi.observations.innovations import Innovations
from varoi.observations.reports import Reports

_FEWEST_ROWS = 400  # of each scale in each problem, where the rows are limited


class Part(NamedTuple):
    innovations: Innovations
    start: int  # of its reports among the pool's
    matrix: ErrorLike | None = None  # its own share of an R that was given whole

    def errors(self, pooled: ErrorLike | None) -> ErrorLike | None:
        return pooled if self.matrix is None else self.matrix


@dataclass(frozen=True, eq=False)
class Pool(Innovations):
    """The reports and innovations are those of all its parts in turn; the state is the first's.

    So it can be summed up like one problem, but all algebra is on the parts.
    """

    given: tuple[Part, ...] = ()

    @classmethod
    def of(cls, parts: Sequence[Part], reports: Reports) -> "Pool":
        each, first = [part.innovations for part in parts], parts[0].innovations
        values = np.concatenate([one.reports.values for one in each])
        errors = np.concatenate([one.reports.errors for one in each])
        return cls(
            first.background,
            first.request,
            first.analysed,
            first.state,
            replace(reports, values=values, errors=errors),
            first.observer,
            np.concatenate([one.expected for one in each]),
            first.transforms,
            first.chosen,
            first.unfitted,
            tuple(parts),
        )

    @cached_property
    def parts(self) -> list[Part]:
        """With all that was asked of the pool since."""
        return [
            part._replace(
                innovations=replace(
                    part.innovations,
                    analysed=self.analysed,
                    chosen=self.chosen,
                    unfitted=self.unfitted,
                )
            )
            for part in self.given
        ]

    @cached_property
    def status(self) -> np.ndarray:
        return np.concatenate([part.innovations.status for part in self.parts])

    def transformed(self) -> "Pool":
        """One model needs one shift for a logarithm, and the largest is safe for all."""
        if not self.asked_transforms:
            return self
        own = [part.innovations.transformed().settings["transform"] for part in self.parts]
        shared = {
            name: max((cast(dict, one)[name] for one in own), key=lambda t: getattr(t, "shift", 0))
            for name in self.asked_transforms
        }
        parts = [
            part._replace(innovations=part.innovations.transformed())
            for part in cast(Pool, self.with_options({"transform": shared})).parts
        ]
        return replace(Pool.of(parts, self.reports), chosen=self.chosen)


def split(innovations: Innovations, used: Indices) -> Iterator[tuple[Part, Flags, Indices]]:
    """Each part that has some of the `used` reports: which they are, and its numbers for them."""
    for part in innovations.parts if isinstance(innovations, Pool) else [Part(innovations, 0)]:
        mine = (used >= part.start) & (used < part.start + len(part.innovations.reports))
        if mine.any():
            yield part, mine, used[mine] - part.start


class PooledLikelihood:
    """The product of the parts' likelihoods, each with its own trend. See `Likelihood`."""

    def __init__(
        self,
        parts: Sequence[tuple[Part, Equations]],
        most_rows: float = np.inf,
        rough: bool = False,
        keep: bool = True,
    ) -> None:
        rows = max(most_rows / len(parts), min(most_rows, _FEWEST_ROWS))
        self._each = [(part, Likelihood(own, rows, rough, keep)) for part, own in parts]
        self.is_whole = all(likelihood.is_whole for _, likelihood in self._each)

    def __call__(self, covariance: CovarianceLike, observation_error: ErrorLike | None) -> Whitened:
        each = [own(covariance, part.errors(observation_error)) for part, own in self._each]
        *arrays, costs, densities = zip(*each, strict=True)
        errors, logs, free = map(np.concatenate, arrays)
        return Whitened(errors, logs, free, sum(costs), sum(densities))
