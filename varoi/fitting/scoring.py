"""Maximum likelihood by Fisher scoring, damped and within bounds."""

from typing import NamedTuple

import numpy as np

from varoi.arrays import Flags, Floats
from varoi.covariance.models import CovarianceLike
from varoi.fitting.likelihood import Likelihood
from varoi.fitting.parameters import Parameters
from varoi.observations.errors import ErrorLike

_STEP, _MOST_ITERATIONS, _LONGEST_MOVE = 1e-5, 60, 1.5


class Estimate(NamedTuple):
    covariance: CovarianceLike
    observation_error: ErrorLike | None
    cost: float  # −ln L, without its constant
    log_density: float
    parameters: Parameters
    x: Floats
    spread: Floats  # the standard error of x
    settled: bool

    @property
    def fixed(self) -> Flags:
        """Which parameters the data fix: those within their bounds, and known to a factor e."""
        low, high = self.parameters.bounds
        return (self.spread < 1) & (self.x > low + 1e-6) & (self.x < high - 1e-6)


def maximise(
    likelihood: Likelihood, parameters: Parameters, tolerance: float, to_beat: float = np.inf
) -> Estimate:
    """Until a step adds less than `tolerance` to ln L, or the cost `to_beat` is out of reach."""
    low, high = parameters.bounds
    x, damping, settled = np.zeros(len(low)), 1e-3, False
    here = likelihood(*parameters.at(x))
    for _ in range(_MOST_ITERATIONS):
        moved = [likelihood(*parameters.at(x + _STEP * unit)) for unit in np.eye(len(x))]
        by_logs = np.array([each.logs - here.logs for each in moved]) / _STEP
        by_errors = np.array([each.errors - here.errors for each in moved]) / _STEP
        by_means = by_errors + here.errors * by_logs
        gradient = np.array([each.cost - here.cost for each in moved]) / _STEP
        information = 2 * (here.free * by_logs) @ by_logs.T + by_means @ by_means.T
        free = ~(((x <= low) & (gradient > 0)) | ((x >= high) & (gradient < 0)))
        gained = hoped = 0.0
        while damping < 1e6 and free.any():
            damped = information + np.diag(damping * information.diagonal() + damping + 1e-6)
            step = np.zeros(len(x))
            step[free] = -np.linalg.solve(damped[np.ix_(free, free)], gradient[free])
            hoped = max(hoped, -gradient @ step / 2)
            trial = np.clip(x + np.clip(step, -_LONGEST_MOVE, _LONGEST_MOVE), low, high)
            there = likelihood(*parameters.at(trial))
            if there.cost < here.cost:
                gained, x, here, damping = here.cost - there.cost, trial, there, damping / 5
                break
            damping = 10 * max(damping, 1e-3)
        # Gains shrink, so all that remain seldom add up to what the last step promised.
        if (settled := gained < tolerance) or here.cost - max(gained, hoped) > to_beat:
            break
    spread = np.sqrt(np.abs(np.linalg.inv(information + 1e-6 * np.eye(len(x))).diagonal()))
    covariance, errors = parameters.at(x)
    return Estimate(covariance, errors, here.cost, here.log_density, parameters, x, spread, settled)
