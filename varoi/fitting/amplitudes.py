"""A factor on the pooled errors for each slice, where the slices differ by more than chance.

The factors' logarithms are taken as normal, with the mean and spread that make the pooled slices
likeliest. Each slice then gets its posterior: its own if it has many reports, else the pool's.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import softmax

from varoi.arrays import Floats, Indices
from varoi.covariance.models import Covariance, CovarianceLike, Model, Sum
from varoi.fitting.fitter import fitted_equations
from varoi.fitting.likelihood import Likelihood
from varoi.fitting.pool import split
from varoi.observations.errors import ErrorLike
from varoi.observations.innovations import Innovations

_KNOTS = np.arange(-4.0, 4.5)  # logarithms of the factor, at which the likelihood is computed
_LOGS = np.linspace(-4, 4, 401)
_MEANS, _SPREADS = np.arange(-3, 1.01, 0.04), np.geomspace(0.04, 2.5, 19)
_EVIDENCE = 5.0  # in ln L; slices that are alike pass it about once in a thousand series
_ROWS = 1000  # of each scale


class Amplitudes(NamedTuple):
    """How the factor is distributed among the slices."""

    mean: float  # of its logarithm
    spread: float
    of_noise_too: bool  # as for rain, where a gauge's error grows with the shower

    def of(self, errors: "Errors", name: str, used: Indices) -> float:
        """The root of the mean square that these reports leave."""
        costs = _costs(errors, name, used, self.of_noise_too)
        weights = softmax(-costs - ((_LOGS - self.mean) / self.spread) ** 2 / 2)
        return float(np.sqrt(weights @ np.exp(2 * _LOGS)))


class Errors(NamedTuple):
    """Transformed innovations, with their B and σ_o."""

    innovations: Innovations
    covariance: CovarianceLike
    observation_error: ErrorLike | None

    def model_of(self, name: str) -> Model:
        return self.covariance[name] if isinstance(self.covariance, Mapping) else self.covariance

    def scaled(self, name: str, factor: float, noise_too: bool) -> "Errors":
        model, noise = _scaled(self.model_of(name), factor), self.observation_error
        models = {**self.covariance, name: model} if isinstance(self.covariance, Mapping) else model
        if noise_too and isinstance(noise, Mapping):
            alone = len(self.innovations.analysed) == 1
            noise = {
                key: cast(float, each) * (factor if alone or name in np.atleast_1d(key) else 1)
                for key, each in noise.items()
            }
        elif noise_too:
            noise = factor * cast(float, noise)
        return Errors(self.innovations, models, noise)


def amplitudes_of(pooled: Errors, name: str, used: Indices) -> Amplitudes | None:
    """None if one factor suits all the slices."""
    noise, stated = pooled.observation_error, np.isfinite(pooled.innovations.reports.errors[used])
    each = noise.values() if isinstance(noise, Mapping) else [noise]
    noise_is_fitted = not stated.any() and all(isinstance(one, float) for one in each)
    parts = [
        (Errors(part.innovations, pooled.covariance, part.errors(noise)), rows)
        for part, _, rows in split(pooled.innovations, used)
    ]
    if len(parts) < 2:
        return None
    means, spreads = (grid.reshape(-1, 1) for grid in np.meshgrid(_MEANS, _SPREADS))
    priors = softmax(-(((_LOGS - means) / spreads) ** 2) / 2, axis=1)
    found, alike = {}, -np.inf
    for noise_too in (False, True)[: 1 + noise_is_fitted]:
        logs = -np.array([_costs(errors, name, rows, noise_too) for errors, rows in parts])
        peaks = logs.max(axis=1, keepdims=True)
        evidence = (np.log(np.exp(logs - peaks) @ priors.T + 1e-300) + peaks).sum(axis=0)
        best, alike = evidence.argmax(), max(alike, logs.sum(axis=0).max())
        found[Amplitudes(means[best].item(), spreads[best].item(), noise_too)] = evidence[best]
    likeliest = max(found, key=found.__getitem__)
    return likeliest if found[likeliest] > alike + _EVIDENCE else None


def _costs(errors: Errors, name: str, used: Indices, noise_too: bool) -> Floats:
    """−ln L at each of the `_LOGS`. Its two parts are nearly straight in logarithms."""
    one, model = replace(errors.innovations, analysed=[name]), errors.model_of(name)
    equations = fitted_equations(one, used, model, errors.observation_error)
    likelihood = Likelihood(equations, _ROWS, rough=True, keep=not noise_too)
    if noise_too:
        at = likelihood(model, errors.observation_error)
        misfit = at.errors @ at.errors / 2
        return at.cost + at.free.sum() * _LOGS + misfit * np.expm1(-2 * _LOGS)
    knots = [likelihood(float(np.exp(2 * x)) * model, errors.observation_error) for x in _KNOTS]
    misfits = np.array([at.errors @ at.errors / 2 for at in knots])
    volumes = CubicSpline(_KNOTS, [at.cost for at in knots] - misfits)
    return volumes(_LOGS) + np.exp(CubicSpline(_KNOTS, np.log(misfits + 1e-30))(_LOGS))


def _scaled(model: Model, factor: float) -> Model:
    """Of a model that varoi chose, whose σ are numbers."""

    def one(term: Covariance) -> Covariance:
        if isinstance(term.sigma, Mapping):
            return replace(term, sigma={level: factor * s for level, s in term.sigma.items()})
        return replace(term, sigma=factor * cast(float, term.sigma))

    if isinstance(model, Covariance):
        return one(model)
    return Sum(tuple((weight, one(cast(Covariance, term))) for weight, term in model.weighted))
