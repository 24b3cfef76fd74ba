"""Choose a model for one variable: start simple, and keep each addition that the data support."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TypedDict, cast

import numpy as np

from varoi.covariance.correlations import SOAR, Correlation, Exponential, Gaussian
from varoi.covariance.models import Covariance, CovarianceLike, Model, Sum
from varoi.fitting.fitter import Fitter
from varoi.fitting.priors import Priors
from varoi.fitting.scoring import Estimate, maximise
from varoi.fitting.shared_errors import each_class
from varoi.observations.correlated import ObservationError
from varoi.observations.errors import ErrorLike

# The families, and roughly how wide each is for the same length. Each has a fast product.
_WIDTHS: dict[type, float] = {Exponential: 0.4, SOAR: 1.0, Gaussian: 1.0}
_MOST_TERMS = 4
# In ln L, of each parameter: Akaike's and one more, and twice that if the data leave it loose.
_PRICE = 2.0


class Ground(TypedDict, total=False):
    """The settings to try for elevation and land."""

    elevation: Correlation | None
    land_contrast: float


class Search:
    """`best` is the best model so far."""

    def __init__(
        self,
        fitter_for: Callable[[CovarianceLike], Fitter],
        priors: Priors,
        first: Covariance,
        ground: Ground,
    ) -> None:
        self._fitter_for, self._first, self._ground = fitter_for, first, ground
        self._fitter = fitter = fitter_for(replace(first, **ground))
        start = fitter.parameters(replace(first, **ground), fitter.errors)
        self.best = maximise(fitter.objective(priors), start, _PRICE / 4)
        # With heavy tails, as of rain, a few reports can buy any model. So the reports count
        # for less, by as much as the tails widen the spread of a sum of squares.
        squares = fitter.likelihood(self.best.covariance, self.best.observation_error).errors ** 2
        kurtosis = float(np.mean(squares**2) / np.mean(squares) ** 2)
        self.priors = replace(priors, weight=max((kurtosis - 1) / 2, 1.0))
        self._price = _PRICE + self.priors.weight - 1  # Takeuchi's in place of Akaike's
        self._find_neighbours()

    def run(self, flat: bool) -> Estimate:
        """Only a `flat` grid, of two dimensions, can have an aspect."""
        self._try_families(0)
        self._try_sharing()
        while len(self._terms) < _MOST_TERMS - 1 and self._add_a_term():
            pass
        count = len(self._terms)
        if count > 1 and self._fitter.scales.hours:
            self._find_neighbours()
        for k in range(count if count > 1 else 0):
            self._try_families(k)
        self._try_sharing()
        for k in range(count if flat else 0):  # after the scales, or it stands in for a missing one
            self._vary(k, {"aspect": 1.05}, turning=k)
        # The fine scales have the most reports, and may have drawn every term to themselves.
        if count == _MOST_TERMS - 1 and self._add_a_term():
            self._try_families(count)
        if count > 1:  # a better shape may have left the weakest term with nothing to do
            weakest = min(self._terms, key=lambda term: _largest(term.sigma))
            self._attempt([term for term in self._terms if term is not weakest])
        for k in range(len(self._terms)):
            for name in self._ground:
                self._vary(k, {name: None if name == "elevation" else 0.0})
            self._try_times(k)
        return self.best

    def _find_neighbours(self) -> None:
        """In space and time, which reports are near depends on the model."""
        if self._fitter.scales.hours:
            self._fitter = self._fitter_for(self.best.covariance)
        self.best = self._fitted(self._terms, math.inf, turning=None)

    @property
    def _terms(self) -> list[Covariance]:
        return _terms_of(self.best)

    def _score(self, estimate: Estimate) -> float:
        return estimate.cost + self._price * (len(estimate.x) + int((estimate.spread >= 1).sum()))

    def _fitted(
        self,
        terms: list[Covariance],
        score: float,
        turning: int | None,
        errors: ErrorLike | None = None,
    ) -> Estimate:
        """Aspects are slow to fit and hardly depend on the rest, so only one term is `turning`."""
        model = Sum(tuple((1.0, term) for term in terms))
        start = self._fitter.parameters(model, errors or self.best.observation_error)
        aspects = np.flatnonzero(["aspect" in each.name for each in start.list])  # two a term
        owners = np.repeat([k for k, term in enumerate(terms) if term.aspect != 1], 2)
        held = np.isin(np.arange(len(start.list)), aspects[owners != turning])
        objective, to_beat = self._fitter.objective(self.priors), score - self._price * len(held)
        return maximise(objective, start, self._price / 4, to_beat, held)

    def _attempt(
        self, terms: list[Covariance], turning: int | None = None, errors: ErrorLike | None = None
    ) -> bool:
        trial = self._fitted(terms, self._score(self.best), turning, errors)
        usable = all(map(self._fitter.has_room_for, _terms_of(trial)))
        if better := usable and self._score(trial) < self._score(self.best):
            self.best = trial
        return better

    def _vary(self, k: int, changes: dict, turning: int | None = None) -> None:
        terms = self._terms
        terms[k] = replace(terms[k], **changes)
        self._attempt(terms, turning)

    def _correlation(self, family: type, length_km: float) -> Correlation:
        return family(length_km=min(length_km, self._fitter.scales.longest(family)))

    def _try_families(self, k: int) -> None:
        start = self._terms[k].horizontal
        for family in _WIDTHS:
            if family is not type(start):
                length = start.km * _WIDTHS[type(start)] / _WIDTHS[family]
                self._vary(k, {"horizontal": self._correlation(family, length)})

    def _try_times(self, k: int) -> None:
        if (hours := self._fitter.scales.hours) and (start := self._terms[k].time):
            for family in (SOAR, Gaussian):
                length = start.hours * _WIDTHS[type(start)] / _WIDTHS[family]
                self._vary(k, {"time": hours.correlation(family, length)})
            self._vary(k, {"time": None})

    def _try_sharing(self) -> None:
        """How a shared error fades along its group, if it does and the user has not said."""
        if not self._fitter.chooses_sharing:
            return
        start = self.best.observation_error
        for family in (*_WIDTHS, None):
            if (errors := each_class(start, partial(_fading_as, family))) != start:
                self._attempt(self._terms, errors=errors)

    def _add_a_term(self) -> bool:
        """Longer than the others, or else shorter."""
        had, first, scales = self._terms, self._first, self._fitter.scales
        lengths = [term.horizontal.km for term in had]
        starts = 8 * max(lengths), max(min(lengths) / 8, scales.shortest_km)
        kept = [replace(term, sigma=_scaled(term.sigma, 0.85)) for term in had]
        weaker = replace(first, sigma=_scaled(first.sigma, 0.6), **self._ground)
        added = (replace(weaker, horizontal=self._correlation(SOAR, start)) for start in starts)
        return any(self._attempt([*kept, extra]) for extra in added)


def _fading_as(family: type | None, error: ObservationError) -> ObservationError:
    if not (start := error.horizontal):
        return error
    if family is None:
        return replace(error, horizontal=None)
    length = start.km * (_WIDTHS[type(start)] / _WIDTHS[family])
    return replace(error, horizontal=family(length_km=length))


def _terms_of(estimate: Estimate) -> list[Covariance]:
    return [cast(Covariance, model) for _, model in cast(Model, estimate.covariance).weighted]


def _scaled(sigma: object, factor: float) -> float | dict[float, float]:
    if isinstance(sigma, dict):
        return {level: factor * value for level, value in sigma.items()}
    return factor * cast(float, sigma)


def _largest(sigma: object) -> float:
    return max(sigma.values()) if isinstance(sigma, dict) else cast(float, sigma)
