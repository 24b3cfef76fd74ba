"""The likelihood of some reports, with the start and the limits of its parameters."""

import math
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from varoi.arrays import Indices
from varoi.covariance.models import CovarianceLike
from varoi.equations import Equations, ErrorModel
from varoi.errors import InputError, collecting_warnings
from varoi.fitting.choice import PRICE
from varoi.fitting.likelihood import Likelihood
from varoi.fitting.parameters import Parameters, Scales
from varoi.fitting.scoring import Estimate, maximise
from varoi.observations.domain import domain_for
from varoi.observations.errors import ErrorLike
from varoi.observations.innovations import Innovations
from varoi.runtime import progress

FEWEST_REPORTS = 10


class Found(NamedTuple):
    covariance: CovarianceLike
    observation_error: ErrorLike | None
    estimates: dict[str, Estimate]  # by the prefix of their parameters' names


def typical_size(innovations: Innovations, used: Indices) -> float:
    if len(used) < FEWEST_REPORTS:
        raise InputError(
            f"a fit needs {FEWEST_REPORTS} usable reports or more of each variable, and one has "
            f"{len(used)}; give a covariance and an observation_error instead"
        )
    d = (innovations.observed - innovations.expected)[used]
    size = float(np.std(d) if innovations.options["trend"] else np.sqrt(np.mean(d**2)))
    if size == 0:
        raise InputError("the reports equal the background, so there is no error to fit")
    return 0.8 * size


def scales_of(innovations: Innovations, used: Indices, on_nodes: bool) -> Scales:
    grid, fields = innovations.state.grid, innovations.state.fields
    places = np.unique(grid.place_rows(innovations.reports.frame.iloc[used]), axis=0)
    if len(places) < 3:
        raise InputError("a fit needs reports from three places or more; give a covariance instead")
    apart = float(np.median(KDTree(places).query(places[:: 1 + len(places) // 2000], [2])[0]))
    extent = float(np.linalg.norm(np.ptp(places, axis=0)))
    shortest = max(0.3 * apart, 0.0 if on_nodes else 0.5 * grid.spacing_km)
    has_levels = any(fields[name].level_count > 1 for name in innovations.analysed)
    return Scales(min(shortest, extent), 2 * extent, has_levels)


class Fitter:
    def __init__(
        self,
        innovations: Innovations,
        used: Indices,
        covariance: CovarianceLike,
        errors: ErrorLike | None,
        rows: float = math.inf,
        rough: bool = False,
    ) -> None:
        domain = domain_for(innovations, covariance, grid_matters=False)
        innovations = domain.innovations
        typical_size(innovations, used)
        stated = np.isfinite(innovations.reports.errors[used])
        self._fit_errors = not (stated.all() or getattr(errors, "ndim", 0) == 2)
        if errors is None and self._fit_errors:
            kinds = innovations.reports.frame["variable"].iloc[used].unique()
            errors = {
                str(k): 0.6
                * typical_size(innovations, used[innovations.reports.of_variable(k)[used]])
                for k in kinds
            }
            errors = errors if len(errors) > 1 else errors[str(kinds[0])]
        model = ErrorModel(covariance, errors, domain, domain.covariance(covariance))
        equations = Equations.of(innovations, model, used)
        with collecting_warnings():
            equations.check_reading(guessed_errors=True)
        self.errors, self._equations = errors, equations
        self.likelihood = Likelihood(equations, rows, rough)
        self.scales = scales_of(innovations, used, innovations.reports.nodes is not None)

    def optimise(
        self,
        covariance: CovarianceLike,
        errors: ErrorLike | None,
        score: float,
        tolerance: float = 0.5,
    ) -> Estimate:
        progress.report("fitting")
        parameters = Parameters(covariance, errors, self.scales, self._fit_errors)
        return maximise(
            self.likelihood, parameters, tolerance, score - PRICE * len(parameters.list)
        )

    def finish(self, covariance: CovarianceLike, errors: ErrorLike | None) -> Estimate:
        """Closely, and with the density of all the reports."""
        estimate = self.optimise(covariance, errors, math.inf, 0.01)
        if self.likelihood.is_whole:
            return estimate
        whole = Likelihood(self._equations, keep=False)
        return estimate._replace(
            log_density=whole(estimate.covariance, estimate.observation_error).log_density
        )
