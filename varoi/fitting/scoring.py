"""Maximum likelihood by Fisher scoring, damped and within bounds."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from varoi.arrays import Flags, Floats
from varoi.covariance.models import CovarianceLike
from varoi.fitting.likelihood import Whitened
from varoi.fitting.parameters import Parameters
from varoi.observations.errors import ErrorLike

_NORMAL_95 = 1.96
_STEP, _MOST_ITERATIONS, _LONGEST_MOVE = 1e-5, 60, 1.5

Objective = Callable[[CovarianceLike, ErrorLike | None], Whitened]


class Estimate(NamedTuple):
    covariance: CovarianceLike
    observation_error: ErrorLike | None
    cost: float  # −ln L, without its constant
    log_density: float
    parameters: Parameters
    x: Floats
    uncertainty: Floats  # the covariance of x
    margins: Floats  # how far each 95% interval reaches below x, and above
    settled: bool

    @property
    def spread(self) -> Floats:
        return np.sqrt(np.abs(self.uncertainty.diagonal()))

    @property
    def fixed(self) -> Flags:
        """Which parameters the data fix: those within their bounds, and known to a factor e."""
        low, high = self.parameters.bounds
        return (self.spread < 1) & (self.x > low + 1e-6) & (self.x < high - 1e-6)


def maximise(
    likelihood: Objective,
    parameters: Parameters,
    tolerance: float,
    to_beat: float = np.inf,
    held: Flags | None = None,
    start: Floats | None = None,
) -> Estimate:
    """Until a step adds less than `tolerance` to ln L, or the cost `to_beat` is out of reach.

    The `held` parameters stay at their start, and are taken as known.
    """
    low, high = parameters.bounds
    x = np.zeros(len(low)) if start is None else np.clip(start, low, high)
    damping, settled = 1e-3, False
    held = np.zeros(len(x), bool) if held is None else held
    here = likelihood(*parameters.at(x))
    for _ in range(_MOST_ITERATIONS):
        moved = [
            here if stays else likelihood(*parameters.at(x + _STEP * unit))
            for stays, unit in zip(held, np.eye(len(x)), strict=True)
        ]
        by_logs = np.array([each.logs - here.logs for each in moved]) / _STEP
        by_errors = np.array([each.errors - here.errors for each in moved]) / _STEP
        by_means = by_errors + here.errors * by_logs
        gradient = np.array([each.cost - here.cost for each in moved]) / _STEP
        information = 2 * (here.free * by_logs) @ by_logs.T + by_means @ by_means.T
        free = ~(held | ((x <= low) & (gradient > 0)) | ((x >= high) & (gradient < 0)))
        gained = hoped = 0.0
        while damping < 1e6 and free.any():
            damped = information + np.diag(damping * information.diagonal() + damping + 1e-6)
            step = np.zeros(len(x))
            step[free] = -np.linalg.solve(damped[np.ix_(free, free)], gradient[free])
            hoped = max(hoped, -gradient @ step / 2)
            if here.cost - 2 * hoped > to_beat:
                break
            trial = np.clip(x + np.clip(step, -_LONGEST_MOVE, _LONGEST_MOVE), low, high)
            there = likelihood(*parameters.at(trial))
            if there.cost < here.cost:
                gained, x, here, damping = here.cost - there.cost, trial, there, damping / 5
                break
            damping = 10 * max(damping, 1e-3)
        # Gains shrink, so all that remain seldom add up to what the last step promised.
        if (settled := gained < tolerance) or here.cost - max(gained, hoped) > to_beat:
            break
    uncertainty = np.linalg.inv(information + np.diag(np.where(held, 1e6, 1e-6)))
    margins = np.tile(_NORMAL_95 * np.sqrt(np.abs(uncertainty.diagonal())), (2, 1))
    return Estimate(
        *parameters.at(x), here.cost, here.log_density, parameters, x, uncertainty, margins, settled
    )


def with_wider_margins(likelihood: Objective, estimate: Estimate) -> Estimate:
    """Follow each parameter's ridge until the likelihood has fallen as the 95% interval says.

    With few lengths across the network, the likelihood falls far more slowly towards a large σ
    and a long length than its curvature at the peak promises.
    """
    margins, parameters, fixed = estimate.margins.copy(), estimate.parameters, estimate.fixed
    for k in np.flatnonzero(fixed & (estimate.spread > 0.1)):
        ridge = fixed * estimate.uncertainty[k] / estimate.uncertainty[k, k]
        for side, sign in enumerate((-1, 1)):
            for _ in range(4):
                x = np.clip(estimate.x + sign * margins[side, k] * ridge, *parameters.bounds)
                fall = likelihood(*parameters.at(x)).cost - estimate.cost
                short = _NORMAL_95 / np.sqrt(max(2 * fall, 1.0))
                margins[side, k] *= max(short, 1.0)
                if short < 1.05:
                    break
    return estimate._replace(margins=margins)
