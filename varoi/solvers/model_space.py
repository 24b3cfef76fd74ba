"""Form 2b: minimise J over δx by conjugate gradients, with B as the preconditioner.

As Derber and Rosati (1989) showed, B⁻¹ is never needed: beside each direction p = B p̂ we carry
p̂, and so beside δx its control vector v = B⁻¹δx. J falls at every step. Many reports get a
low-rank second level as well.

The residual is the gradient's size ‖∇J‖_B, which also bounds the error.
"""

import math
from dataclasses import replace

import numpy as np

from varoi.arrays import Floats
from varoi.runtime import progress
from varoi.solvers.convergence import History, Solution
from varoi.solvers.stopping import Stopping
from varoi.solvers.system import System

NAME = "model-space"
_BASIS_BYTES = 64e6  # beyond this, reorthogonalising costs more than the iterations it saves


class _Basis:
    """Past gradients, to hold new ones orthogonal to them (in B) against rounding."""

    def __init__(self, size: int) -> None:
        capacity = min(size, int(_BASIS_BYTES / (16 * size)))
        self._plain, self._smoothed = np.empty((2, capacity, size))
        self._count = 0

    def add(self, gradient: Floats, smoothed: Floats, energy: float) -> None:
        if self._count < len(self._plain):
            self._plain[self._count] = gradient / math.sqrt(energy)
            self._smoothed[self._count] = smoothed / math.sqrt(energy)
        self._count += 1

    def orthogonal(self, gradient: Floats) -> Floats:
        if self._count >= len(self._plain):
            return gradient
        return gradient - (self._smoothed[: self._count] @ gradient) @ self._plain[: self._count]


def solve_in_model_space(
    system: System, d: Floats, rtol: float, max_iterations: int | None
) -> Solution:
    system.R.require_invertible("the model-space form")
    if system.multigrid is not None:
        solution = system.multigrid.solve(d, rtol, max_iterations)
        return replace(solution, control=system.H.T @ solution.weights)
    history = History(NAME, rtol, max_iterations or 10_000)
    stopping = Stopping(history, len(d), slack=1.0)
    B, H, lift, correction = system.model_space
    adjoint, weigh = H.T, system.R.solve
    increment, control, misfit = np.zeros(H.shape[1]), np.zeros(H.shape[1]), d.copy()
    descent = adjoint @ weigh(misfit)  # −∇J
    smoothed = B(descent)
    first = math.sqrt(abs(descent @ smoothed))
    gain = first**2 / max(descent @ descent, 1e-300)  # the size of B, for judging rounding

    def record(amend: bool = False) -> float:
        size = math.sqrt(abs(descent @ smoothed))
        J_b, J_o = float(control @ increment) / 2, float(misfit @ weigh(misfit)) / 2
        history.record(size / (first or 1.0), J_b, J_o, amend=amend)
        return size

    def hidden() -> bool:
        """Is the gradient nearly all in B's null space, so that rounding swamps the rest?"""
        return abs(descent @ smoothed) < 1e-14 * gain * (descent @ descent)

    done = stopping.is_met(record())
    while not done:
        basis, previous = _Basis(len(control)), 1.0
        direction, dual = np.zeros_like(control), np.zeros_like(control)
        while not done and history.has_room:
            steered, steering = smoothed, descent
            if correction is not None:
                shift = correction(smoothed)
                steered, steering = smoothed - B(shift), descent - shift
            if (energy := descent @ steered) <= 0:
                history.fail("B is not positive semidefinite")
            basis.add(descent, steered, energy)
            direction = steered + energy / previous * direction
            dual = steering + energy / previous * dual
            seen = H @ direction
            image = dual + adjoint @ weigh(seen)
            step, previous = energy / (direction @ image), energy
            increment += step * direction
            control += step * dual
            misfit -= step * seen
            descent = basis.orthogonal(descent - step * image)
            smoothed = B(descent)
            done = stopping.is_met(record()) or hidden()
        if hidden():
            control += descent  # moves v within the null space, and δx by next to nothing
        increment = B(control)
        misfit = d - H @ increment
        descent = adjoint @ weigh(misfit) - control
        smoothed = B(descent)
        done = stopping.accepts(record(amend=True))
    progress.report("spreading to the grid")
    increment, control = lift(control)
    return Solution(increment, history.finish(), control, weigh(misfit))
