"""Choose a model for one variable: start simple, and keep each addition that the data support."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import TypedDict, cast

from varoi.covariance.correlations import SOAR, Correlation, Exponential, Gaussian
from varoi.covariance.models import Covariance, Model, Sum
from varoi.fitting.parameters import Scales
from varoi.fitting.scoring import Estimate
from varoi.observations.errors import ErrorLike

# The families, and roughly how wide each is for the same length.
_WIDTHS: dict[type, float] = {Exponential: 0.4, SOAR: 1.0, Gaussian: 1.0}
_MOST_TERMS = 3
# In ln L, of each parameter: twice Akaike's, and twice that if the data leave it loose.
PRICE = 2.0

Optimise = Callable[[Model, ErrorLike | None, float], Estimate]  # the float is a score to beat


class Ground(TypedDict, total=False):
    """The settings to try for elevation and land."""

    elevation: Correlation | None
    land_contrast: float


def choose(
    optimise: Optimise,
    first: Covariance,
    error: ErrorLike | None,
    scales: Scales,
    ground: Ground,
    flat: bool,
) -> Estimate:
    best = optimise(replace(first, **ground), error, math.inf)

    def terms(estimate: Estimate) -> list[Covariance]:
        return [cast(Covariance, model) for _, model in cast(Model, estimate.covariance).weighted]

    def score(estimate: Estimate) -> float:
        return estimate.cost + PRICE * (len(estimate.x) + int((~estimate.fixed).sum()))

    def attempt(models: list[Covariance]) -> bool:
        nonlocal best
        trial = optimise(
            Sum(tuple((1.0, model) for model in models)),
            restart(best.observation_error, error),
            score(best),
        )
        better = score(trial) < score(best)
        best = trial if better else best
        return better

    def vary(k: int, changes: dict) -> bool:
        return attempt([replace(m, **changes) if i == k else m for i, m in enumerate(terms(best))])

    def try_families(k: int) -> None:
        start = terms(best)[k].horizontal
        for family in _WIDTHS:
            if family is not type(start):
                length = start.km * _WIDTHS[type(start)] / _WIDTHS[family]
                vary(k, {"horizontal": family(length_km=min(length, scales.longest_km))})

    try_families(0)
    if flat:
        vary(0, {"aspect": 1.05})
    shape = {name: getattr(terms(best)[0], name) for name in ("aspect", "bearing")}
    while len(terms(best)) < _MOST_TERMS:
        had = terms(best)
        lengths = [term.horizontal.km for term in had]
        starts = [
            min(8 * max(lengths), scales.longest_km / 2),
            max(min(lengths) / 8, scales.shortest_km),
        ]
        kept = [replace(term, sigma=_scaled(term.sigma, 0.85)) for term in had]
        weaker = replace(first, sigma=_scaled(first.sigma, 0.6), **ground, **shape)
        added = [replace(weaker, horizontal=SOAR(length_km=start)) for start in starts]
        if not any(attempt([*kept, extra]) for extra in added):
            break
    if len(terms(best)) > 1:
        for k in range(len(terms(best))):
            try_families(k)
        # A better family may have left the weakest term with nothing to do.
        weakest = min(terms(best), key=lambda term: _largest(term.sigma))
        attempt([term for term in terms(best) if term is not weakest])
    count = len(terms(best))
    for k in range(count):
        for name in ground:
            vary(k, {name: None if name == "elevation" else 0.0})
        if terms(best)[k].aspect != 1 and count > 1:
            vary(k, {"aspect": 1.0, "bearing": 90.0})
    return best


def restart(found: ErrorLike | None, first: ErrorLike | None) -> ErrorLike | None:
    """An observation error to start from. One that has sunk to nothing could never rise again."""
    return max(found, cast(float, first) / 20) if isinstance(found, float) else first


def _scaled(sigma: object, factor: float) -> float | dict[float, float]:
    if isinstance(sigma, dict):
        return {level: factor * value for level, value in sigma.items()}
    return factor * cast(float, sigma)


def _largest(sigma: object) -> float:
    return max(sigma.values()) if isinstance(sigma, dict) else cast(float, sigma)
