"""The exact methods by name, and `solve` on bare matrices."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from varoi.arrays import Floats, Matrix
from varoi.errors import ConvergenceError, InputError, choices, count, listed, positive
from varoi.runtime.threads import serial_blas
from varoi.solvers import direct, model_space, observation_space
from varoi.solvers.convergence import History, Solution
from varoi.solvers.noise import Noise, is_symmetric
from varoi.solvers.system import System

_SOLVERS = {
    observation_space.NAME: observation_space.solve_in_observation_space,
    model_space.NAME: model_space.solve_in_model_space,
    direct.NAME: direct.solve_directly,
}
_ALIASES = {"2a": observation_space.NAME, "2b": model_space.NAME}
_FACTORED_REPORTS = 8000  # a dense factor of S then takes 0.6 GB and some seconds
_PATIENCE = {observation_space.NAME: 300, model_space.NAME: 1000}
_LEAST_RTOL = 1e-15  # no method gets below this


def method_name(method: object, others: tuple[str, ...] = ()) -> str:
    """The full name of an exact method, or one of `others`."""
    known = [*_SOLVERS, *_ALIASES, *others]
    if not isinstance(method, str) or method not in known:
        raise InputError(f"there is no method {method!r}; {choices(method, known)}")
    return _ALIASES.get(method, method)


def check_stopping(rtol: float, max_iterations: int | None) -> None:
    if positive("rtol", rtol) >= 1:
        raise InputError(f"rtol must be below 1, such as 1e-6, not {rtol:g}")
    if max_iterations is not None:
        count("max_iterations", max_iterations)


def solve_system(
    system: System, d: Floats, method: str, rtol: float, max_iterations: int | None
) -> Solution:
    name = method_name(method)
    check_stopping(rtol, max_iterations)
    if not d.any():
        history = History(name, rtol, 0)
        history.record(0.0, 0.0, 0.0)
        size = system.H.shape[1]
        return Solution(np.zeros(size), history.finish(), np.zeros(size), np.zeros_like(d))
    if name == direct.NAME or max_iterations is not None or rtol < _LEAST_RTOL:
        try:
            return _run(system, d, name, rtol, max_iterations)
        except ConvergenceError as failure:
            raise _with_advice(failure, name, len(d), []) from None
    return _by_any_method(system, d, name, rtol)


def _by_any_method(system: System, d: Floats, name: str, rtol: float) -> Solution:
    """The exact methods have one answer, so where an iteration fails another may stand in."""
    small, failures = len(d) <= _FACTORED_REPORTS, []
    order = [system.stand_ins.get((name, rtol), name), name]
    order += [direct.NAME, *_SOLVERS] if small else [observation_space.NAME]
    tried = list(dict.fromkeys(order))
    # At first only about as many iterations as cost what the factor does; at last, all.
    trials = [(m, max(_PATIENCE.get(m, 1), len(d) // 4) if small else None) for m in tried]
    for method, limit in dict.fromkeys([*trials, (name, None)]):
        try:
            solution = _run(system, d, method, rtol, limit)
        except (ConvergenceError, InputError) as failure:
            if method == name:
                if isinstance(failure, InputError):
                    raise
                failures.append(failure)
        else:
            system.stand_ins[name, rtol] = method
            return solution
    raise _with_advice(failures[-1], name, len(d), tried)


def _run(system: System, d: Floats, name: str, rtol: float, limit: int | None) -> Solution:
    system.prepare(min(rtol, 1e-9) if name == direct.NAME else rtol)
    if name == direct.NAME:
        system.cholesky  # noqa: B018  (LAPACK may use every core for this)
    with serial_blas():
        return _SOLVERS[name](system, d, rtol, limit)


def _with_advice(
    failure: ConvergenceError, name: str, reports: int, tried: list[str]
) -> ConvergenceError:
    advice = ""
    if others := [repr(method) for method in tried if method != name]:
        advice += f". No better: {listed(others)}"
    if direct.NAME not in (name, *tried):
        size = f", with {1e-8 * reports**2:,.1f} GB" if reports > _FACTORED_REPORTS else ""
        advice += f". The method 'direct' needs no iteration{size}"
    return ConvergenceError(f"{failure}{advice}", failure.convergence)


def solve(
    B: Matrix | ArrayLike,
    H: Matrix | ArrayLike,
    R: Matrix | ArrayLike,
    d: ArrayLike,
    *,
    method: str = "observation-space",
    rtol: float = 1e-6,
    max_iterations: int | None = None,
) -> Solution:
    """Minimise J = ½ δxᵀB⁻¹δx + ½ (H δx − d)ᵀR⁻¹(H δx − d), on bare matrices.

    The minimum is δx = B Hᵀ (H B Hᵀ + R)⁻¹ d. B is never inverted, and may be singular.

    Parameters
    ----------
    B, H, R : array, sparse matrix or LinearOperator
        R may also be one variance, or a vector of them.
    d : array
        The innovations: the reports less H times the background.
    method : str
        "observation-space" ("2a"), "model-space" ("2b") or "direct". "model-space" needs R⁻¹, so
        it takes no perfect reports; "direct" forms H B Hᵀ + R as a dense matrix.
    rtol : float
        The relative residual at which the iteration stops.
    max_iterations : int, optional
        The most that it may take. With none, another exact method stands in if this one fails.

    Returns
    -------
    Solution
        With `increment`, `convergence`, `control` and `weights`: δx = B v = B Hᵀ w.

    Raises
    ------
    InputError
        If the shapes do not match, or B or R is seen to be no covariance.
    ConvergenceError
        If the solve stops short.

    Examples
    --------
    >>> import varoi
    >>> varoi.solve(B=[[1, 0.5], [0.5, 1]], H=[[1, 0]], R=[[1]], d=[2]).increment.round(6)
    array([1. , 0.5])
    """
    B, H, d = _operand("B", B), _operand("H", H), _operand("d", d)
    if d.ndim != 1 or not isinstance(d, np.ndarray):
        raise InputError(f"d must be a vector, but its shape is {d.shape}")
    if H.ndim != 2 or H.shape[0] != len(d):
        raise InputError(f"H must have a row for each of the {len(d)} values of d, not {H.shape}")
    if B.shape != (H.shape[1],) * 2:
        raise InputError(f"B must be {H.shape[1]} × {H.shape[1]} to match H, not {B.shape}")
    _check_covariance("B", B)
    return solve_system(System(B, H, _noise(R, len(d))), d, method, rtol, max_iterations)


def _noise(R: Matrix | ArrayLike, size: int) -> Noise:
    """A user's R, checked."""
    R = _operand("R", R)
    if R.shape in ((), (size,)):
        R = sparse.diags_array(np.full(size, R), format="csr")
    if R.shape != (size, size):
        raise InputError(f"R must be {size} × {size}, a row for each report, not {R.shape}")
    _check_covariance("R", R)
    return Noise(R if isinstance(R, LinearOperator) else sparse.csr_array(R))


def _operand(name: str, value: Matrix | ArrayLike) -> Matrix:
    if isinstance(value, LinearOperator):
        return value
    try:
        if sparse.issparse(value):
            value = sparse.csr_array(value, dtype=np.float64)
        else:
            value = np.asarray(np.ma.filled(np.ma.asarray(value, dtype=np.float64), np.nan))
    except (TypeError, ValueError):
        raise InputError(f"{name} must hold numbers, not {type(value).__name__}") from None
    if not np.isfinite(value.data if sparse.issparse(value) else value).all():
        raise InputError(f"{name} holds NaN or infinity; remove or mend those entries")
    return value


def _check_covariance(name: str, matrix: Matrix) -> None:
    if isinstance(matrix, LinearOperator) or matrix.shape[0] == 0:
        return
    if (variances := matrix.diagonal()).min() < 0:
        raise InputError(f"{name} has a negative variance in row {variances.argmin()}")
    if not is_symmetric(matrix):
        raise InputError(f"{name} is not symmetric, so it is no covariance")
