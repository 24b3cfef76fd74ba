"""Every method by name, and the running of those that are not exact."""

from typing import Any

import numpy as np

from varoi.arrays import Floats
from varoi.classical.local import LocalOI, analyse_locally
from varoi.classical.successive import Barnes, Cressman, correct_successively
from varoi.equations import Equations
from varoi.errors import InputError, listed
from varoi.solvers.convergence import Convergence, Solution
from varoi.solvers.methods import method_name

Classical = LocalOI | Cressman | Barnes
CLASSICAL: dict[str, type] = {"local": LocalOI, "cressman": Cressman, "barnes": Barnes}


def resolve(method: Any) -> str | Classical:
    """The full name of an exact method, or the settings of a classical one."""
    if isinstance(method, Classical):
        return method
    name = method_name(method, tuple(CLASSICAL))
    return CLASSICAL[name]() if name in CLASSICAL else name


def label(method: str | Classical) -> str:
    """A method's name, with the settings that are not its defaults."""
    if isinstance(method, str):
        return method
    name, defaults = next(
        (n, vars(kind())) for n, kind in CLASSICAL.items() if type(method) is kind
    )
    changed = [f"{key}={value}" for key, value in vars(method).items() if value != defaults[key]]
    return f"{name}({', '.join(changed)})" if changed else name


def run_classical(
    method: Classical, equations: Equations, rtol: float
) -> tuple[Solution, Floats | None]:
    """The solution and, if the method knows it, the variance of its error."""
    solution, variance = _run(method, equations, equations.departures("2a", rtol))
    return equations.detrended(lambda _: solution, "2a", rtol), variance


def _run(method: Classical, equations: Equations, d: Floats) -> tuple[Solution, Floats | None]:
    system, inputs, used = equations.system, equations.inputs, equations.used
    state, variance = inputs.state, None
    if len(d) == 0:
        increment, misfits = np.zeros(state.size), [d][:0]
    elif isinstance(method, LocalOI):
        increment, variance = analyse_locally(method, system, d, state, inputs.analysed)
        misfits = [d - system.H @ increment]
    else:
        frame = inputs.reports.frame.iloc[used]
        observed = frame.groupby("variable", observed=True).indices
        if indirect := [name for name in observed if name in inputs.options["operators"]]:
            raise InputError(
                f"successive correction takes only reports of the grid's own variables, not of "
                f"{listed(indirect)}; use another method"
            )
        places = state.grid.place(*(frame[name].to_numpy() for name in state.grid.coordinates))
        increment, misfits = correct_successively(method, system, d, state, places, observed)

    # These methods minimise no cost, and J_b would need B⁻¹.
    J_o = np.array([misfit @ system.R.solve(misfit) / 2 for misfit in (d, *misfits)])
    sizes = np.array([np.linalg.norm(misfit) for misfit in (d, *misfits)])
    J_b = np.append(0.0, np.full(len(misfits), np.nan))
    convergence = Convergence(label(method), True, sizes / (sizes[0] or 1.0), J_b, J_o)
    return Solution(increment, convergence, np.full(state.size, np.nan), np.nan * d), variance
