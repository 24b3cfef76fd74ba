"""Direct optimal interpolation: a dense Cholesky factor of S, and the gain in both forms."""

import numpy as np
from scipy import linalg

from varoi.arrays import Floats
from varoi.runtime.memory import require_memory
from varoi.solvers.convergence import History, Solution
from varoi.solvers.noise import dense
from varoi.solvers.observation_space import costs
from varoi.solvers.system import System

NAME = "direct"
_STABLE = 1e-3  # the most that rounding may change the increment by, as a share of it


def solve_directly(system: System, d: Floats, rtol: float, max_iterations: int | None) -> Solution:
    weights = linalg.cho_solve((system.cholesky, True), d, check_finite=False)
    increment = system.spread(weights)
    residual = d - system.H @ increment - system.R @ weights
    scale = 1 / np.sqrt(np.einsum("ij,ij->i", system.cholesky, system.cholesky))
    size = float(np.linalg.norm(scale * residual) / np.linalg.norm(scale * d))
    history = History(NAME, rtol, 1)
    history.record(1.0, *costs(system, d, np.zeros_like(d), d))
    history.record(size, *costs(system, d, weights, residual, solved=True))
    if size > max(rtol, 1e-9) or not _is_stable(system, residual, 2 * abs(history.last[1])):
        history.fail("H B Hᵀ + R is nearly singular; give larger observation errors")
    return Solution(increment, history.finish(), system.H.T @ weights, weights)


def _is_stable(system: System, residual: Floats, energy: float) -> bool:
    """Would a step of refinement leave the increment, whose δxᵀB⁻¹δx is `energy`, in place?"""
    change = linalg.cho_solve((system.cholesky, True), residual, check_finite=False)
    allowed = _STABLE**2 * max(energy, 1.0)
    return change @ residual <= allowed or change @ system.project(change) <= allowed


def gain(system: System, form: str) -> Floats:
    if system.H.shape[0] == 0:
        return np.zeros(system.H.shape[::-1])
    return (gain_in_model_space if form == "model-space" else gain_in_observation_space)(system)


def gain_in_observation_space(system: System) -> Floats:
    """W = B Hᵀ (H B Hᵀ + R)⁻¹."""
    count, size = system.H.shape
    require_memory(
        24.0 * size * count, f"the {size:,} × {count:,} gain", "ask for a smaller piece of the grid"
    )
    return linalg.cho_solve((system.cholesky, True), system.dense_spread().T).T


def gain_in_model_space(system: System) -> Floats:
    """W = (B⁻¹ + Hᵀ R⁻¹ H)⁻¹ Hᵀ R⁻¹, with both sides multiplied by B, which may be singular."""
    system.R.require_invertible("the model-space gain")
    count, size = system.H.shape
    require_memory(
        24.0 * size * (size + count),
        f"the model-space gain, with its {size:,} × {size:,} matrix,",
        "use the observation-space form",
    )
    weighted = np.stack([system.R.solve(row) for row in system.dense_spread()])  # B Hᵀ R⁻¹
    return linalg.solve(np.eye(size) + weighted @ dense(system.H), weighted)


def analysis_covariance(system: System, form: str) -> Floats:
    """P_a = (I − W H) B, or in model space (B⁻¹ + Hᵀ R⁻¹ H)⁻¹ = (I + B Hᵀ R⁻¹ H)⁻¹ B."""
    count, size = system.H.shape
    require_memory(
        40.0 * size**2, f"P_a, a {size:,} × {size:,} matrix,", "error=True gives its diagonal"
    )
    B, H = dense(system.B), dense(system.H)
    if count == 0:
        return B
    if form != "model-space":
        return B - gain_in_observation_space(system) @ (H @ B)
    system.R.require_invertible("the model-space form of P_a")
    weighted = np.stack([system.R.solve(column) for column in H.T])  # Hᵀ R⁻¹
    return linalg.solve(np.eye(size) + B @ weighted @ H, B)
