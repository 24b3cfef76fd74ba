"""Form 2a: S w = d by preconditioned conjugate gradients, then δx = B Hᵀ w.

The residual is r = d − S w, each row divided by its expected size, and √(rᵀS⁻¹r) bounds the error.
Both are checked on the finished increment, not on the recurrence, which can drift. Where a rough
product is quicker, the iteration uses that, and restarts from the true residual after each stretch.
"""

import math

import numpy as np

from varoi.arrays import Floats
from varoi.runtime import progress
from varoi.solvers.convergence import History, Solution
from varoi.solvers.stopping import Spectrum, Stopping
from varoi.solvers.system import ROUGH_FALL, Apply, System

NAME = "observation-space"
_SLACK = 10.0  # the bound is seldom near: most of a residual is noise, which moves no increment


def costs(
    system: System, d: Floats, weights: Floats, residual: Floats, solved: bool = False
) -> tuple[float, float]:
    """J_b and J_o of δx = B Hᵀ w, with no product of B: its misfit d − H δx is r + R w.

    Once `solved`, rᵀR⁻¹r is left out: a very precise report would make much of a harmless r.
    """
    fitted = system.R @ weights
    J_b = float(weights @ (d - residual - fitted)) / 2
    if solved:
        return J_b, float((weights * ~system.R.perfect) @ (fitted / 2 + residual))
    return J_b, float((residual + fitted) @ system.R.solve(residual + fitted)) / 2


def solve_in_observation_space(
    system: System, d: Floats, rtol: float, max_iterations: int | None
) -> Solution:
    history, spectrum = History(NAME, rtol, max_iterations or 2000), Spectrum()
    stopping, first = Stopping(history, len(d), _SLACK), np.linalg.norm(system.scale * d)
    weights, residual = np.zeros_like(d), d.copy()
    invertible = system.R.variances is not None and not system.R.perfect.any()

    def record(amend: bool = False) -> float:
        size = float(np.linalg.norm(system.scale * residual) / first)
        history.record(size, *costs(system, d, weights, residual, size <= rtol), amend=amend)
        return size

    def error() -> float:
        """S exceeds R, which proves enough unless some reports are precise."""
        bound = math.sqrt(abs(residual @ system.R.solve(residual))) if invertible else math.inf
        if bound <= stopping.allowed():
            return bound
        return min(bound, spectrum.error(float(residual @ system.precondition(residual))))

    def descend(project: Apply, goal: float | None = None) -> bool:
        """To a residual of `goal`, or to the end. False if S is not positive definite."""
        direction, previous, size = np.zeros_like(d), math.inf, history.last[0]
        while history.has_room:
            if size <= (goal or rtol) and (goal or stopping.is_met(error())):
                break
            steered = system.precondition(residual)
            energy = float(residual @ steered)
            direction = steered + energy / previous * direction
            image = project(direction) + system.R @ direction
            if (curvature := direction @ image) <= 0:
                return False
            spectrum.add(energy / curvature, energy / previous)
            weights[:] += energy / curvature * direction
            residual[:] -= energy / curvature * image
            size, previous = record(), energy
        return True

    size = record()
    while system.rough_projection and size > rtol and history.has_room:
        descend(system.rough_projection, goal := max(ROUGH_FALL * size, rtol))
        if history.last[0] <= rtol:
            break
        residual[:] = d - system.project(weights) - system.R @ weights
        if (size := record(amend=True)) > 10 * goal:
            break  # too rough for this problem
    while True:
        if not descend(system.project):
            history.fail(
                "H B Hᵀ + R is not positive definite; if reports are perfect and close "
                "together, give them a small error"
            )
        progress.report("spreading to the grid")
        increment = system.spread(weights)
        residual[:] = d - system.H @ increment - system.R @ weights
        record(amend=True)
        if stopping.accepts(error()):
            return Solution(increment, history.finish(), system.H.T @ weights, weights)
