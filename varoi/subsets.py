"""What the reports that are `kept`, among those of some equations, say of the others."""

import numpy as np

from varoi.arrays import Flags, Floats
from varoi.equations import Equations
from varoi.solvers.leave_one_out import LeftOut, Precision


def trend_from(equations: Equations, kept: Flags) -> Floats:
    """The trend and the biases at every report, as those `kept` give them."""
    if precision := _downdating(equations, kept):
        d = precision.imputed(equations.d, np.flatnonzero(~kept))
        return d - equations.departures("direct", d=d)
    some = _only(equations, kept)
    if (found := some.coefficients()) is None or (terms := some.regression) is None:
        return np.zeros(len(kept))
    beta = found.estimate(some.d)
    return equations.system.H @ (beta @ terms.on_state) + (beta @ terms.on_reports)[equations.used]


def misses_from(equations: Equations, kept: Flags) -> Floats:
    """Each report that is not `kept`, less the analysis of those that are."""
    if precision := _downdating(equations, kept):
        misses = np.full(len(kept), np.nan)
        misses[~kept] = precision.without(np.flatnonzero(~kept), equations.d)[0]
        return misses
    solution = (some := _only(equations, kept)).minimise("2a", 1e-6)
    return equations.misfit(solution.increment) - some.bias(solution)[equations.used]


def left_out(equations: Equations, kept: Flags) -> LeftOut:
    """Each of those `kept`, from the rest. A nonlinear H is linearised at their analysis."""
    if precision := _downdating(equations, kept):
        return precision.left_out(equations.d, equations.signal_variances, np.flatnonzero(~kept))
    some = _only(equations, kept)
    d = some.d
    if not equations.innovations.observer.linear:
        increment = some.minimise("2a", 1e-4).increment
        some = some.with_system(some.about(increment))
        d = some.misfit(increment) + some.system.H @ increment
    return some.precision.left_out(d, some.signal_variances, np.empty(0, np.intp))


def _only(equations: Equations, kept: Flags) -> Equations:
    if kept.all():
        return equations
    return Equations.of(equations.innovations, equations.errors, equations.used[kept])


def _downdating(equations: Equations, kept: Flags) -> Precision | None:
    """If taking the other reports out of the inverse is quicker than a new one."""
    return equations.dense_precision if (~kept).sum() <= 100 + len(kept) / 4 else None
