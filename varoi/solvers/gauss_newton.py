"""Outer loops for a nonlinear H: linearise, solve, and step as far as lowers the true J.

They stop when the linearised problem promises to lower J by less than rtol × J. There J counts
for no more than the number of reports, since precise ones that disagree can make it any size.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from varoi.arrays import Floats
from varoi.solvers import observation_space
from varoi.solvers.convergence import History, Solution
from varoi.solvers.methods import method_name, solve_system
from varoi.solvers.system import System

_MOST_LOOPS = 200
_SHORTEST_STEP = 1e-10
_GOOD_ENOUGH = 1e-4  # of J for each report, where the loops can go no further


class _Point(NamedTuple):
    increment: Floats
    control: Floats
    misfit: Floats
    J_b: float
    J_o: float

    @property
    def J(self) -> float:
        return self.J_b + self.J_o if math.isfinite(self.J_o) else math.inf


def minimise(
    first: System,
    linearise: Callable[[Floats], System],
    misfit: Callable[[Floats], Floats],
    method: str,
    rtol: float,
    max_iterations: int | None,
) -> Solution:
    """`first` is the system about the background; the two functions take an increment."""
    first.R.require_invertible("a nonlinear operator", in_any_method=True)
    weigh = first.R.solve

    def at(increment: Floats, control: Floats) -> _Point:
        with np.errstate(all="ignore"):  # a trial step may leave the operator's domain
            gap = misfit(increment)
            return _Point(increment, control, gap, control @ increment / 2, gap @ weigh(gap) / 2)

    history = History(f"Gauss-Newton, {method_name(method)}", rtol, max_iterations or _MOST_LOOPS)
    point, system, inner = at(*np.zeros((2, first.H.shape[1]))), first, []
    history.record(1.0, point.J_b, point.J_o)
    start, reports, inner_rtol = point, len(point.misfit), _inner_rtol(first, method, rtol)
    while True:
        d = point.misfit + system.H @ point.increment
        target = solve_system(system, d, method, inner_rtol, max_iterations)
        inner.append(target.convergence)
        step, turn = target.increment - point.increment, target.control - point.control
        seen = system.H @ step
        promised = abs(float(turn @ step + seen @ weigh(seen))) / 2
        done = promised <= rtol * min(point.J, reports)
        passable = promised <= min(rtol * point.J, _GOOD_ENOUGH * reports)
        previous, point = point, _line_search(at, point, step, turn, promised)
        if point is previous and not (done := done or passable):
            history.fail("no step lowers the cost; test the operator with varoi.check_tangent")
        # Along the last two steps together: this damps the zigzag of a large-residual problem.
        if previous is not start and not done:
            point = _extend(at, point, start)
        start = previous
        history.record(promised / (previous.J or 1.0), point.J_b, point.J_o)
        if done or (passable and not history.has_room):
            convergence = replace(history.finish(), inner=tuple(inner))
            return Solution(point.increment, convergence, point.control, target.weights)
        history.allow_another()
        system = linearise(point.increment)


def _inner_rtol(system: System, method: str, rtol: float) -> float:
    """Form 2a leaves residuals of rtol σ_b, which J weighs against σ_o."""
    if method_name(method) != observation_space.NAME or system.R.variances is None:
        return rtol
    least_share = float(np.min(system.scale * np.sqrt(system.R.variances)))
    return min(rtol, max(0.1 * math.sqrt(rtol) * least_share, 1e-13))


def _line_search(
    at: Callable[[Floats, Floats], _Point],
    point: _Point,
    step: Floats,
    turn: Floats,
    promised: float,
) -> _Point:
    """The best of the step halved again and again, or `point` itself if none lowers J."""
    best, length = point, 1.0
    while length > _SHORTEST_STEP:
        trial = at(point.increment + length * step, point.control + length * turn)
        if trial.J < best.J:
            best = trial
            if 0.9 * promised < point.J - trial.J:
                break
        elif best is not point:
            break
        length /= 2
    return best


def _extend(at: Callable[[Floats, Floats], _Point], point: _Point, origin: _Point) -> _Point:
    step, turn = point.increment - origin.increment, point.control - origin.control
    best = point
    for length in 2.0 ** np.arange(-3, 6):
        trial = at(point.increment + length * step, point.control + length * turn)
        if trial.J >= best.J:
            break
        best = trial
    return best
