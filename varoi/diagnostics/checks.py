"""The adjoint and tangent tests, for varoi's operators and for users' own."""

import numpy as np
from scipy.sparse.linalg import LinearOperator

from varoi.arrays import Floats, Sparse
from varoi.errors import InputError, positive
from varoi.problem import Problem, equations_of


def check_adjoint(
    H: Problem | Floats | Sparse | LinearOperator, *, tolerance: float = 1e-12
) -> float:
    """Test that Hᵀ is the adjoint of H: yᵀ(H x) = (Hᵀy)ᵀx for random x and y.

    Parameters
    ----------
    H : Problem, matrix or LinearOperator
    tolerance : float
        A larger relative gap raises `InputError`.

    Returns
    -------
    float
        The relative gap.

    Examples
    --------
    >>> import numpy as np, varoi
    >>> varoi.check_adjoint(np.array([[0.5, 0.5]])) < 1e-15
    True
    """
    H = H.H if isinstance(H, Problem) else H
    if len(getattr(H, "shape", ())) != 2:
        raise InputError(f"H must be a Problem, a matrix or a LinearOperator, not {H!r:.80}")
    _check_tolerance(tolerance)
    random = np.random.default_rng(0)
    x, y = random.normal(size=H.shape[1]), random.normal(size=H.shape[0])
    forward, backward = H @ x, H.T @ y
    size = max(np.linalg.norm(y * forward), np.linalg.norm(backward * x), 1e-300)
    gap = float(abs(y @ forward - backward @ x) / size)
    if not gap <= tolerance:
        raise InputError(f"Hᵀ is not the adjoint of H: they differ by {gap:.1e}; mend its rmatvec")
    return gap


def check_tangent(problem: Problem, *, tolerance: float = 1e-5) -> float:
    """Test H against central differences of the operators themselves.

    Each analysed variable is perturbed in turn about the background, with a range of steps of
    which the best counts. An operator with a kink at the background can fail it rightly.

    Parameters
    ----------
    problem : Problem
    tolerance : float
        A larger relative gap raises `InputError`, which names the derivative.

    Returns
    -------
    float
        The worst relative gap.

    Examples
    --------
    >>> import pandas as pd, xarray as xr, varoi
    >>> wind = xr.DataArray(5.0, [("lat", [50, 51]), ("lon", [4, 5])], attrs={"units": "m/s"})
    >>> reports = pd.DataFrame({"lat": [50.5], "lon": [4.5], "speed": [8.0]})
    >>> B = varoi.Covariance(1, varoi.Gaussian(length_km=100))
    >>> given = {"observation_error": 1, "operators": {"speed": varoi.WindSpeed()}}
    >>> problem = varoi.Problem(xr.Dataset({"u": wind, "v": wind}), reports, B, **given)
    >>> varoi.check_tangent(problem) < 1e-8
    True
    """
    _check_tolerance(tolerance)
    equations, worst = equations_of(problem), 0.0
    innovations, used = equations.innovations, equations.used
    background, random = innovations.state.background, np.random.default_rng(0)
    observed = innovations.reports.frame["variable"].to_numpy()[used]
    for name in innovations.analysed:
        field, direction = innovations.state.fields[name], np.zeros(len(background))
        size = np.sqrt(np.mean(np.nan_to_num(field.of(background)) ** 2)) or 1.0
        direction[field.span] = size * random.normal(size=field.of(background).size)
        claimed, differences = problem.H @ direction, []
        for step in 10.0 ** np.arange(-3, -11, -1):
            change = equations.misfit(-step * direction) - equations.misfit(step * direction)
            differences.append(change / (2 * step))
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


def _check_tolerance(tolerance: float) -> None:
    if not (isinstance(tolerance, float) and tolerance == np.inf):
        positive("tolerance", tolerance, or_zero=True)
