"""Weak priors for a model that varoi chooses: round, some noise, and no more variance than
the innovations have.

Where the likelihood is flat, its peak lies anywhere, and often at a limit. Each prior is a number
of standard deviations, so it joins the whitened reports as if it were one more.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import cast

import numpy as np

from varoi.arrays import Floats
from varoi.covariance.models import Covariance, CovarianceLike, Model
from varoi.observations.correlated import ObservationError, total_error
from varoi.observations.errors import ErrorLike

_NOISE = 0.4  # the likeliest σ_o, over the size of the innovations
_NOISE_SPREAD, _ASPECT_SPREAD, _EXCESS_SPREAD = 0.6, 0.5, 0.4  # of their logarithms


@dataclass(frozen=True)
class Priors:
    size: float  # of the innovations
    weight: float = 1.0  # more, where the reports say less than Gaussian ones would

    def __call__(self, covariance: CovarianceLike, errors: ErrorLike | None) -> Floats:
        terms = [cast(Covariance, term) for _, term in cast(Model, covariance).weighted]
        away = [math.log(sigma / (_NOISE * self.size)) / _NOISE_SPREAD for sigma in _each(errors)]
        for term in terms:
            stretch, angle = math.log(term.aspect) / _ASPECT_SPREAD, math.radians(2 * term.bearing)
            away += [stretch * math.cos(angle), stretch * math.sin(angle)]
        total = math.hypot(*(s for s in (term.sigma for term in terms) if isinstance(s, float)))
        away.append(math.log(max(total / self.size, 1.0)) / _EXCESS_SPREAD)
        return math.sqrt(self.weight) * np.array(away)


def _each(errors: object) -> Iterator[float]:
    """Each σ_o that is fitted."""
    if isinstance(errors, Mapping):
        for entry in errors.values():
            yield from _each(entry)
    elif isinstance(errors, ObservationError):
        yield from _each(total_error(errors))
    elif isinstance(errors, float) and errors > 0:
        yield errors
