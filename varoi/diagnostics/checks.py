"""The adjoint and tangent tests, for varoi's operators and for users' own."""

from typing import Any

import numpy as np

from varoi.errors import InputError
from varoi.problem import Problem


def check_adjoint(H: Any, *, tolerance: float = 1e-12) -> float:
    """The relative gap between yᵀ(H x) and (Hᵀy)ᵀx for random x and y.

    `H` is a `Problem`, a matrix or a LinearOperator. A gap above `tolerance` raises `InputError`.
    """
    H = H.H if isinstance(H, Problem) else H
    random = np.random.default_rng(0)
    x, y = random.normal(size=H.shape[1]), random.normal(size=H.shape[0])
    forward, backward = H @ x, H.T @ y
    size = max(np.linalg.norm(y * forward), np.linalg.norm(backward * x), 1e-300)
    gap = float(abs(y @ forward - backward @ x) / size)
    if not gap <= tolerance:
        raise InputError(f"Hᵀ is not the adjoint of H: they differ by {gap:.1e}; mend its rmatvec")
    return gap


def check_tangent(problem: Problem, *, tolerance: float = 1e-5) -> float:
    """The worst relative gap between H and central differences of the operators themselves.

    Each analysed variable is perturbed in turn about the background, with a range of steps of
    which the best counts. A gap above `tolerance` raises `InputError` and names the derivative.
    """
    inputs, used, worst = problem._inputs, problem._used, 0.0
    background, random = inputs.state.background, np.random.default_rng(0)
    observed = inputs.reports.frame["variable"].to_numpy()[used]
    for name in inputs.analysed:
        field, direction = inputs.state.fields[name], np.zeros(len(background))
        size = np.sqrt(np.mean(np.nan_to_num(field.of(background)) ** 2)) or 1.0
        direction[field.span] = size * random.normal(size=field.of(background).size)
        claimed, differences = problem.H @ direction, []
        for step in 10.0 ** np.arange(-3, -11, -1):
            ends = (
                problem._equations.misfit(-step * direction),
                problem._equations.misfit(step * direction),
            )
            differences.append((ends[0] - ends[1]) / (2 * step))
        gaps = np.nan_to_num(np.abs(np.array(differences) - claimed), nan=np.inf).min(axis=0)
        for kind in dict.fromkeys(observed):
            mine = observed == kind
            sizes = [float(np.linalg.norm(v[mine])) for v in (gaps, claimed, differences[2])]
            gap = sizes[0] / max(*sizes[1:], 1e-300)
            if not gap <= tolerance:
                raise InputError(
                    f"the derivative of {kind!r} with respect to {name} differs from finite "
                    f"differences by {gap:.1e}; mend the operator's derivatives"
                )
            worst = max(worst, gap)
    return worst
