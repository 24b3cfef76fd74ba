"""Several methods on one problem, side by side."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from varoi.arrays import Floats
from varoi.errors import InputError, optional_module, share
from varoi.formats.files import PathLike
from varoi.methods import label, resolve
from varoi.observations.reports import Status
from varoi.problem import Problem
from varoi.result import Result

_DIRECT_REPORTS = 5000  # beyond this, direct OI runs only if asked for


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """`table` has a row for each method and variable; `results` has each method's `Result`."""

    table: pd.DataFrame
    results: dict[str, Result]
    exact: Result

    def __repr__(self) -> str:
        return self.table.to_string(
            float_format=lambda x: f"{x:.6g}" if abs(x) > 99 else f"{x:.3g}", na_rep=""
        )

    def plot(
        self,
        variable: str | None = None,
        *,
        level: float | None = None,
        path: PathLike | None = None,
    ) -> Any:
        """The exact increment, each method's difference from it, and the convergence curves."""
        optional_module("matplotlib", "plot", "plotting")
        from varoi.plotting.comparison import draw_comparison

        return self.exact._figure(
            lambda figure, name: draw_comparison(figure, self.exact, self.results, name, level),
            *(variable, path),
        )


def compare(
    background: Any,
    observations: Any,
    covariance: Any = None,
    *,
    observation_error: Any = None,
    methods: Sequence[Any] | None = None,
    truth: Any = None,
    withheld: Any = None,
    rtol: float = 1e-6,
    max_iterations: int | None = None,
    **options: Any,
) -> Comparison:
    """Run `methods` (by default all that suit) on the arguments of `analyze`.

    The table gives each one's largest and RMS difference from the exact answer (form 2a, solved
    tighter), its J, iterations and seconds, set-up included. A classical method's J is a lower
    bound. With `truth`, a field like the background, it gives the RMS error against that. With
    `withheld`, a second table of reports or a share of the first to hold back at random, it
    gives the RMS error at those.
    """
    chosen = [resolve(m) for m in ([methods] if isinstance(methods, str) else methods or ())]
    problem = Problem(
        background, observations, covariance, observation_error=observation_error, **options
    )
    problem, scorer = _withhold(problem, withheld)
    inputs, exact = problem._inputs, problem.solve(rtol=max(1e-3 * rtol, 1e-12))
    true = None if truth is None else inputs.like_background(truth, "truth")
    results, increments = {}, {"background": 0 * exact._increment}
    facts: dict[str, dict[str, float]] = {"background": {"J": exact.convergence.J[0]}}
    for method in chosen or _suitable(problem):
        fresh, start = problem._afresh(), time.perf_counter()
        result = fresh.solve(method, rtol=rtol, max_iterations=max_iterations)
        seconds, name, J = time.perf_counter() - start, label(method), result.convergence.J[-1]
        J = J if np.isfinite(J) else _least_cost(problem, exact, result)
        facts[name] = {"J": J, "iterations": result.convergence.iterations, "seconds": seconds}
        results[name], increments[name] = result, result._increment

    rows, best = [], inputs.on_the_grid(inputs.physical(inputs.state.background + exact._increment))
    for method, increment in increments.items():
        whole = inputs.physical(inputs.state.background + increment)
        analysis, misses = inputs.on_the_grid(whole), scorer(whole) if scorer else {}
        for name in dict.fromkeys([*inputs.analysed, *misses]):
            row: dict[str, Any] = {"method": method, "variable": name}
            if name in inputs.analysed:
                span = inputs.gridded.state.fields[name].span
                gap = (analysis - best)[span]
                row |= {"max_difference": np.nanmax(np.abs(gap)), "rms_difference": _rms(gap)}
                row |= {} if true is None else {"truth_rmse": _rms((analysis - true)[span])}
            rows.append(
                row
                | ({"withheld_rmse": misses.get(name, np.nan)} if scorer else {})
                | facts[method]
            )
    return Comparison(pd.DataFrame(rows).set_index("method"), results, exact)


def _withhold(
    problem: Problem, withheld: Any
) -> tuple[Problem, Callable[[Floats], dict[str, float]] | None]:
    """The problem to solve, and what scores a state by variable."""
    if withheld is None:
        return problem, None
    inputs, is_share = problem._inputs, isinstance(withheld, float | int)
    if is_share:
        drawn = np.random.default_rng(0).random(len(inputs.sources.table.frame))
        scorer, values, scored = (
            inputs,
            problem._values,
            drawn[inputs.reports.rows] < share("withheld", withheld),
        )
        problem = problem.with_values(np.where(scored, np.nan, values))
    else:
        scorer = inputs.with_observations(withheld)
        values, scored = scorer.reports.values, np.ones(len(scorer.reports), bool)
    if not (scored := scored & (scorer.status == Status.USED)).any():
        raise InputError("none of the withheld reports can be used; withhold more, or check them")

    def score(state: Floats) -> dict[str, float]:
        misses = values - scorer.observer.predict(state if is_share else inputs.on_the_grid(state))
        names = scorer.reports.frame["variable"][scored].unique()
        return {name: _rms(misses[scored & scorer.reports.of_variable(name)]) for name in names}

    return problem, score


def _suitable(problem: Problem) -> list[Any]:
    names = ["observation-space"]
    names += ["model-space"] * (not problem._equations.system.R.perfect.any())
    names += ["direct"] * (problem.H.shape[0] <= _DIRECT_REPORTS)
    names += ["local"] * problem.B.has_entries
    names += ["cressman", "barnes"] * (not problem._inputs.options["operators"])
    return [resolve(name) for name in names]


def _least_cost(problem: Problem, exact: Result, result: Result, steps: int = 50) -> float:
    """J with e = δx − δx_exact, where eᵀB⁻¹e comes from conjugate gradients and so from below.

    With a smooth B the true value is often vast: a seam is far rougher than B allows.
    """
    gap, variances = result._increment - exact._increment, problem.B.diagonal()
    weights = np.divide(1, variances, out=np.zeros_like(gap), where=variances > 0)
    residual, direction, previous, energy = gap.copy(), 0 * gap, 1.0, 0.0
    for _ in range(steps):
        size = float(residual @ (weights * residual))
        direction = weights * residual + size / previous * direction
        image, previous = problem.B @ direction, size
        if (curvature := float(direction @ image)) <= 1e-12 * float(direction**2 @ variances):
            break
        energy += size**2 / curvature
        residual -= size / curvature * image
    misfit = (
        problem._equations.misfit(result._increment)
        - (np.zeros(len(problem._values)) + result._bias)[problem._used]
    )
    J_b = exact.convergence.J_b[-1] + exact._control @ gap + energy / 2
    return float(J_b + misfit @ problem._equations.system.R.solve(misfit) / 2)


def _rms(values: Floats) -> float:
    values = values[np.isfinite(values)]
    return float(np.sqrt(np.mean(values**2))) if len(values) else np.nan
