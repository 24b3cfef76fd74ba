"""The likelihood of some reports, with the start and the limits of its parameters."""

import math
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from varoi.arrays import Indices
from varoi.covariance.anisotropy import Distortion
from varoi.covariance.models import Covariance, CovarianceLike
from varoi.equations import Equations, ErrorModel
from varoi.errors import NothingToFitError, collecting_warnings
from varoi.fitting.parameters import Parameters, Scales
from varoi.fitting.pool import PooledLikelihood, split
from varoi.fitting.priors import Priors
from varoi.fitting.scoring import Estimate, Objective, maximise, with_wider_margins
from varoi.fitting.shared_errors import is_shared, with_shared
from varoi.fitting.time_scales import hours_of, with_time_scales
from varoi.observations.domain import domain_for
from varoi.observations.errors import ErrorLike
from varoi.observations.innovations import Innovations
from varoi.runtime import progress

FEWEST_REPORTS = 10
_PILOT_TOLERANCE = 20.0


class Found(NamedTuple):
    covariance: CovarianceLike
    observation_error: ErrorLike | None
    estimates: dict[str, Estimate]  # by the prefix of their parameters' names


def typical_size(innovations: Innovations, used: Indices) -> float:
    if len(used) < FEWEST_REPORTS:
        raise NothingToFitError(
            f"a fit needs {FEWEST_REPORTS} usable reports or more of each variable, and one has "
            f"{len(used)}",
            "give a covariance and an observation_error instead",
        )
    d = (innovations.observed - innovations.expected)[used]
    own = [d[mine] for _, mine, _ in split(innovations, used)]  # each slice has its own trend
    left = np.concatenate([one - one.mean() for one in own]) if innovations.options["trend"] else d
    size = float(np.sqrt(np.mean(left**2)))
    if size == 0:
        checked = " that pass the checks" * bool(innovations.options["qc"])
        beyond = " but for the trend" * bool(d.any())
        raise NothingToFitError(
            f"the reports{checked} equal the background{beyond}, so there is no error to fit"
        )
    return size


def scales_of(
    innovations: Innovations, used: Indices, on_nodes: bool, choosing: bool = False
) -> Scales:
    grid, fields = innovations.state.grid, innovations.state.fields
    places = np.unique(grid.place_rows(innovations.reports.frame.iloc[used]), axis=0)
    if len(places) < 3:
        raise NothingToFitError(
            "a fit needs reports from three places or more", "give a covariance instead"
        )
    apart = float(np.median(KDTree(places).query(places[:: 1 + len(places) // 2000], [2])[0]))
    extent = float(np.linalg.norm(np.ptp(places, axis=0)))
    shortest = max(0.3 * apart, 0.0 if on_nodes else 0.5 * grid.spacing_km)
    has_levels = any(fields[name].level_count > 1 for name in innovations.analysed)
    # A longer term may fit as well, but it acts as a trend, and carries increments to regions that
    # no report has seen. A few outposts do not make a network wide.
    width = 2 * float(np.quantile(np.linalg.norm(places - places.mean(axis=0), axis=1), 0.9))
    hours = hours_of(innovations, used)  # many times do measure a term as wide as the network
    reach = width if choosing and not hours else math.inf
    limits = min(shortest, extent), 2 * extent, has_levels, reach
    return Scales(*limits, hours, bool(hours or innovations.options["shared_errors"]))


def fitted_equations(
    innovations: Innovations, used: Indices, covariance: CovarianceLike, errors: ErrorLike | None
) -> Equations:
    """Of which only the stations' values will be looked at."""
    domain = domain_for(innovations, covariance, grid_matters=False)
    model = ErrorModel(covariance, errors, domain, domain.covariance(covariance))
    return Equations.of(domain.innovations, model, used)


class Fitter:
    """Only a choice of model limits the `rows` of each scale; see `Likelihood`."""

    def __init__(
        self,
        innovations: Innovations,
        used: Indices,
        covariance: CovarianceLike,
        errors: ErrorLike | None,
        rows: float = math.inf,
        rough: bool = False,
    ) -> None:
        typical_size(innovations, used)
        stated = np.isfinite(innovations.reports.errors[used])
        self._fit_errors = not (stated.all() or getattr(errors, "ndim", 0) == 2)
        if errors is None and self._fit_errors:
            kinds = innovations.reports.frame["variable"].iloc[used].unique()
            errors = {
                str(k): 0.48
                * typical_size(innovations, used[innovations.reports.of_variable(k)[used]])
                for k in kinds
            }
            errors = errors if len(errors) > 1 else errors[str(kinds[0])]
        self.chooses_sharing = bool(innovations.options["shared_errors"]) and not is_shared(errors)
        if self.chooses_sharing:
            errors = with_shared(errors, innovations, used)
        self._parts = [
            (part, fitted_equations(part.innovations, own, covariance, part.errors(errors)))
            for part, _, own in split(innovations, used)
        ]
        with collecting_warnings():
            for _, equations in self._parts:
                equations.check_reading(guessed_errors=True)
        self.errors, self._innovations, self._used = errors, innovations, used
        self.likelihood = PooledLikelihood(self._parts, rows, rough)
        on_nodes = self._parts[0][1].innovations.reports.nodes is not None
        self.scales = scales_of(innovations, used, on_nodes, choosing=rows < math.inf)

    def has_room_for(self, term: Covariance) -> bool:
        """Whether an analysis on this grid would take the term's aspect."""
        grid, table = self._innovations.state.grid, self._innovations.reports.frame.iloc[self._used]
        shape = Distortion(grid, term.aspect, term.bearing)
        return term.aspect == 1 or shape.serves(grid.place_rows(table))

    def objective(self, priors: Priors) -> Objective:
        return lambda *model: self.likelihood(*model).with_priors(priors(*model))

    def parameters(self, covariance: CovarianceLike, errors: ErrorLike | None) -> Parameters:
        progress.report("fitting")
        return Parameters(covariance, errors, self.scales, self._fit_errors)

    def finish(
        self, covariance: CovarianceLike, errors: ErrorLike | None, priors: Priors
    ) -> Estimate:
        """Closely, and with the density of all the reports."""
        start, is_whole = self.parameters(covariance, errors), self.likelihood.is_whole
        estimate = maximise(self.objective(priors), start, 0.01 if is_whole else 0.5)
        if is_whole:
            return estimate
        whole = PooledLikelihood(self._parts, keep=False)
        return estimate._replace(
            log_density=whole(estimate.covariance, estimate.observation_error).log_density
        )


class GivenForm:
    """Fits one form to ever better choices of the reports, each time from where it last ended."""

    def __init__(
        self, innovations: Innovations, covariance: CovarianceLike, errors: ErrorLike | None
    ) -> None:
        if innovations.options["space_time"] and (
            hours := hours_of(innovations, innovations.usable)
        ):
            covariance = with_time_scales(covariance, hours)
        self._innovations, self._covariance, self._errors = innovations, covariance, errors
        self._last: tuple[Fitter, Estimate] | None = None

    def __call__(self, used: Indices) -> Found:
        fitter = Fitter(self._innovations, used, self._covariance, self._errors)
        parameters, start = fitter.parameters(self._covariance, fitter.errors), None
        if self._last and len((last := self._last[1]).x) == len(parameters.list):
            start = np.where(last.fixed, last.x, 0.0)  # one that sank to nothing could never rise
        if fitter.scales.hours:  # which reports are neighbours depends on the scales in time
            pilot = maximise(fitter.likelihood, parameters, _PILOT_TOLERANCE, start=start)
            fitter = Fitter(self._innovations, used, pilot.covariance, pilot.observation_error)
            start = pilot.x
        estimate = maximise(fitter.likelihood, parameters, 0.01, start=start)
        self._last = fitter, estimate
        return Found(estimate.covariance, estimate.observation_error, {"": estimate})

    def last_with_intervals(self) -> dict[str, Estimate]:
        assert self._last
        fitter, estimate = self._last
        return {"": with_wider_margins(fitter.likelihood, estimate)}
