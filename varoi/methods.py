"""Solve: every method by name, exact or classical."""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from varoi.arrays import Floats
from varoi.classical.local import LocalOI, analyse_locally
from varoi.classical.successive import Barnes, Cressman, correct_successively
from varoi.equations import Equations
from varoi.errors import InputError, listed, switch
from varoi.solvers.convergence import Convergence, Solution
from varoi.solvers.methods import check_stopping, method_name
from varoi.uncertainty.error_map import ErrorMap

Classical: TypeAlias = LocalOI | Cressman | Barnes
Method: TypeAlias = str | Classical
CLASSICAL: dict[str, type] = {"local": LocalOI, "cressman": Cressman, "barnes": Barnes}


@dataclass(frozen=True)
class Solving:
    """How to solve; checked before any work is done."""

    method: Method = "observation-space"
    rtol: float = 1e-6
    max_iterations: int | None = None
    error: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "method", resolve(self.method))
        check_stopping(self.rtol, self.max_iterations)
        if self.max_iterations is not None and not isinstance(self.method, str):
            raise InputError(
                "max_iterations is for the exact methods; Cressman and Barnes make a pass for "
                "each of their lengths, and local OI does not iterate"
            )
        object.__setattr__(self, "error", switch("error", self.error))
        if self.error and not isinstance(self.method, str | LocalOI):
            raise InputError("successive correction has no error estimate; drop error=True")

    @property
    def settings(self) -> dict[str, object]:
        return {"method": self.method, "rtol": self.rtol, "error": self.error or None}


@dataclass(frozen=True, eq=False)
class Analysis:
    """Solved equations, in the state's own terms."""

    equations: Equations
    solution: Solution
    error_map: ErrorMap | None
    settings: dict[str, object]  # beyond the request's, that reproduce it

    @property
    def state(self) -> Floats:
        return self.equations.innovations.state.background + self.solution.increment

    @property
    def bias(self) -> Floats:
        """Of each report."""
        return self.equations.bias(self.solution)


def solve(equations: Equations, solving: Solving) -> Analysis:
    method, rtol, variance = solving.method, solving.rtol, None
    if isinstance(method, str):
        solution = equations.minimise(method, rtol, solving.max_iterations)
    else:
        plain, variance = _run(method, equations, equations.departures("2a", rtol))
        solution = equations.detrended(lambda _: plain, "2a", rtol)
    settings: dict[str, object] = {
        "covariance": equations.errors.covariance,
        "observation_error": equations.errors.observation_error,
        **equations.innovations.settings,
    }
    if equations.innovations.unfitted:  # its model is a stand-in; fitting again gives the same
        settings |= {"covariance": None, "observation_error": None}
    error_map = ErrorMap(equations, solution, variance) if solving.error else None
    return Analysis(equations, solution, error_map, settings | solving.settings)


def resolve(method: object) -> Method:
    """The full name of an exact method, or the settings of a classical one."""
    if isinstance(method, Classical):
        return method
    name = method_name(method, tuple(CLASSICAL))
    return CLASSICAL[name]() if name in CLASSICAL else name


def method_label(method: Method) -> str:
    """A method's name, with the settings that are not its defaults."""
    if isinstance(method, str):
        return method
    name = next(name for name, kind in CLASSICAL.items() if type(method) is kind)
    defaults = vars(type(method)())
    changed = [f"{key}={value}" for key, value in vars(method).items() if value != defaults[key]]
    return f"{name}({', '.join(changed)})" if changed else name


def _run(method: Classical, equations: Equations, d: Floats) -> tuple[Solution, Floats | None]:
    """The solution and, if the method knows it, the variance of its error."""
    system, innovations = equations.system, equations.innovations
    state, seen, variance = innovations.state, equations.errors.seen, None
    if len(d) == 0:
        increment, misfits = np.zeros(state.size), list[Floats]()
    elif isinstance(method, LocalOI):
        increment, variance = analyse_locally(method, system, d, state, innovations.analysed, seen)
        misfits = [d - system.H @ increment]
    else:
        observed = equations.table.groupby("variable", observed=True).indices
        if indirect := [name for name in observed if name in innovations.options["operators"]]:
            raise InputError(
                f"successive correction takes only reports of the grid's own variables, not of "
                f"{listed(indirect)}; use another method"
            )
        places = state.grid.place_rows(equations.table)
        increment, misfits = correct_successively(method, system, d, state, places, observed, seen)

    # These methods minimise no cost, and J_b would need B⁻¹.
    J_o = np.array([misfit @ system.R.solve(misfit) / 2 for misfit in (d, *misfits)])
    sizes = np.array([np.linalg.norm(misfit) for misfit in (d, *misfits)])
    J_b = np.append(0.0, np.full(len(misfits), np.nan))
    convergence = Convergence(method_label(method), True, sizes / (sizes[0] or 1.0), J_b, J_o)
    return Solution(increment, convergence, np.full(state.size, np.nan), np.nan * d), variance
