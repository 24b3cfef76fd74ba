"""Checks that varoi can run on itself, or on a user's problem, as a table."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from varoi.arrays import selection, touched_columns
from varoi.covariance.system import KernelSystem
from varoi.diagnostics.checks import check_adjoint, check_tangent
from varoi.diagnostics.worked_examples import Check, worked_examples
from varoi.errors import InputError, expect
from varoi.problem import Problem, equations_of
from varoi.solvers.methods import solve_system
from varoi.solvers.noise import Noise

_PIECE_REPORTS, _PIECE_VALUES = 200, 2500


def verify(problem: Problem | None = None) -> pd.DataFrame:
    """Cross-check varoi's equations and the textbooks' worked examples, or a problem of yours.

    Parameters
    ----------
    problem : Problem, optional
        Test its H's adjoint and derivatives, B's symmetry, and the exact methods on a small piece.

    Returns
    -------
    DataFrame
        A row for each check: `expected`, `computed`, `tolerance` and `passed`.

    Examples
    --------
    >>> import varoi
    >>> varoi.verify()["passed"].all().item()
    True
    """
    expect("problem", problem, Problem | None, "a varoi.Problem")
    checks = worked_examples() if problem is None else _problem_checks(problem)
    table = pd.DataFrame(checks).set_index("check")
    return table.assign(passed=(table["computed"] - table["expected"]).abs() <= table["tolerance"])


def _problem_checks(problem: Problem) -> Iterator[Check]:
    B, H = problem.B, problem.H
    if H.shape[0] == 0:
        raise InputError("no report can be used, so there is nothing to verify")
    yield Check("H against its adjoint", 0, check_adjoint(H, tolerance=np.inf), 1e-12)
    yield Check("H against finite differences", 0, check_tangent(problem, tolerance=np.inf), 1e-5)
    sigma = np.sqrt(B.diagonal())
    x, y = np.random.default_rng(0).normal(size=(2, len(sigma))) / np.where(sigma > 0, sigma, 1)
    Bx, By = B @ x, B @ y
    size = np.sqrt(abs(x @ Bx * (y @ By))) or 1.0
    yield Check("B is symmetric", 0, (y @ Bx - x @ By) / size, 1e-12)

    piece = _piece(problem)
    H, R, d = H[piece], problem.R[piece][:, piece], problem.d[piece]
    touched = touched_columns(H)
    block, rows = B.block(*[selection(touched, len(sigma))] * 2), H[:, touched].toarray()
    scale = np.where(sigma > 0, sigma, 1)
    lowest = np.linalg.eigvalsh(block / scale[touched] / scale[touched, None])[0]
    yield Check(f"B is semidefinite on {len(touched)} values", 0, min(lowest, 0), 1e-10)
    dense = block @ rows.T @ np.linalg.solve(rows @ block @ rows.T + R.toarray(), d)
    system, size = KernelSystem(B, H, Noise(R)), np.abs(dense / scale[touched]).max() or 1.0
    direct = solve_system(system, d, "direct", 1e-10, None).increment
    gap = np.abs((direct[touched] - dense) / scale[touched]).max() / size
    yield Check(f"direct OI against dense algebra, {len(d)} reports", 0, gap, 1e-8)
    for form in ["2a"] if system.R.perfect.any() else ["2a", "2b"]:
        # With a limit, no other method stands in.
        found = solve_system(system, d, form, 1e-11, 10_000).increment
        yield Check(
            f"form {form} against direct OI", 0, np.abs((found - direct) / scale).max() / size, 1e-8
        )


def _piece(problem: Problem) -> np.ndarray:
    """The reports around the middle one, as many as keep the dense algebra small."""
    equations = equations_of(problem)
    places = equations.innovations.state.grid.place_rows(equations.table)
    wanted = np.arange(1, min(_PIECE_REPORTS, len(places)) + 1)
    near = KDTree(places).query(np.median(places, axis=0), wanted)[1]
    values = np.cumsum(np.diff(problem.H.indptr)[near])
    return np.sort(near[: max(1, np.searchsorted(values, _PIECE_VALUES))])
