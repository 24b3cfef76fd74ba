"""Form 2a: S w = d by preconditioned conjugate gradients, then δx = B Hᵀ w.

It stops when ‖d − S w‖ ≤ rtol ‖d‖, each row divided by its expected size. That is checked on
the finished increment, not on the recurrence, which can drift. Where a rough product is
quicker, the iteration uses that, and restarts from the true residual after each stretch.
"""

import numpy as np

from varoi.arrays import Floats
from varoi.runtime import progress
from varoi.solvers.convergence import History, Solution
from varoi.solvers.system import ROUGH_FALL, Apply, System

NAME = "observation-space"


def costs(system: System, d: Floats, weights: Floats, residual: Floats) -> tuple[float, float]:
    """J_b and J_o of δx = B Hᵀ w, with no product of B: its misfit d − H δx is r + R w."""
    misfit = residual + system.R @ weights
    return float(weights @ (d - misfit)) / 2, float(misfit @ system.R.solve(misfit)) / 2


def solve_in_observation_space(
    system: System, d: Floats, rtol: float, max_iterations: int | None
) -> Solution:
    history = History(NAME, rtol, max_iterations or 2000)
    first = np.linalg.norm(system.scale * d)
    weights, residual = np.zeros_like(d), d.copy()

    def record(amend: bool = False) -> float:
        size = float(np.linalg.norm(system.scale * residual) / first)
        history.record(size, *costs(system, d, weights, residual), amend=amend)
        return size

    def descend(project: Apply, size: float, goal: float) -> float:
        """The size reached: more than the goal only if S is seen not to be positive definite."""
        direction, previous = np.zeros_like(d), 1.0
        while size > goal:
            history.allow_another()
            steered = system.precondition(residual)
            energy = float(residual @ steered)
            direction = steered + energy / previous * direction
            image = project(direction) + system.R @ direction
            curvature, previous = direction @ image, energy
            if curvature <= 0:
                break
            weights[:] += energy / curvature * direction
            residual[:] -= energy / curvature * image
            size = record()
        return size

    size = record()
    while system.rough_projection and size > rtol:
        goal = max(ROUGH_FALL * size, rtol)
        if (size := descend(system.rough_projection, size, goal)) <= rtol:
            break
        residual[:] = d - system.project(weights) - system.R @ weights
        if (size := record(amend=True)) > 10 * goal:
            break  # too rough for this problem
    while True:
        if descend(system.project, size, rtol) > rtol:
            history.fail(
                "H B Hᵀ + R is not positive definite; if reports are perfect and close "
                "together, give them a small error"
            )
        progress.report("spreading to the grid")
        increment = system.spread(weights)
        residual[:] = d - system.H @ increment - system.R @ weights
        if (size := record(amend=True)) <= rtol:
            return Solution(increment, history.finish(), system.H.T @ weights, weights)
        history.allow_restart()
