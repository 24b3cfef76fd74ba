"""One problem of a comparison: how each method differs from the exact answer and the truth."""

from __future__ import annotations

import time
from typing import NamedTuple

import numpy as np
import xarray as xr

from varoi.arrays import Flags, Floats
from varoi.background.slicing import times_of
from varoi.building import build
from varoi.covariance.models import CovarianceLike
from varoi.covariance.operator import BackgroundCovariance
from varoi.covariance.system import KernelSystem
from varoi.division import Division
from varoi.equations import Equations
from varoi.fitting.series_fit import SeriesFit
from varoi.labelling import LabelledSlice, label
from varoi.methods import Analysis, Solving, solve
from varoi.observations.gathering import followed_by
from varoi.observations.innovations import place
from varoi.observations.reports import Status
from varoi.series import Placed
from varoi.solvers.noise import Noise
from varoi.withholding import beside, predicted


class _Gaps(NamedTuple):
    squares: float = 0.0
    number: int = 0
    largest: float = 0.0

    @classmethod
    def of(cls, values: Floats) -> _Gaps:
        sizes = np.abs(values[np.isfinite(values)])
        return cls(float(sizes @ sizes), len(sizes), float(sizes.max(initial=0)))


class Outcome(NamedTuple):
    """Of one method in one problem."""

    gaps: dict[str, dict[str, _Gaps]]  # by variable and column
    facts: dict[str, float]


class Trial:
    """One problem, its exact answer, and what to score against."""

    def __init__(
        self,
        model: CovarianceLike | SeriesFit | None,
        held: Flags | Division | None,
        truth: xr.Dataset | None,
        rtol: float,
        problem: Placed,
    ) -> None:
        plain = problem.innovations
        seen = problem.without(held).innovations if isinstance(held, np.ndarray) else plain
        self.equations = build(seen, model, problem.observation_error)
        self.scorer = None if held is None else _Scorer(problem, self.equations, held)
        self.exact = solve(self.equations, Solving(rtol=max(1e-3 * rtol, 1e-12)))
        self._truths, background = [], plain.background
        if truth is not None:
            times = [background.slices[k] for k in np.argsort(times_of(background.slices))]
            alone = [background] if background.record is None else map(background.only, times)
            self._truths = [(one.gridded.state, one.as_state(truth, "truth")) for one in alone]

    def of_background(self) -> Outcome:
        misses = self.scorer.of_background() if self.scorer else {}
        gaps = self._gaps(self.equations.innovations.state.background, misses)
        return Outcome(gaps, {"J": self.exact.solution.convergence.J[0]})

    def run(self, solving: Solving) -> tuple[LabelledSlice, Outcome]:
        system = self.equations.system
        B = BackgroundCovariance(system.B.terms, system.B.shape[0])  # with nothing set up yet
        fresh = self.equations.with_system(KernelSystem(B, system.H, Noise(system.R.matrix)))
        start = time.perf_counter()
        labelled = label(found := solve(fresh, solving))
        seconds, history = time.perf_counter() - start, found.solution.convergence
        J = history.J[-1] if np.isfinite(history.J[-1]) else _least_cost(self.exact, found)
        gaps = self._gaps(found.state, self.scorer.of(found, solving) if self.scorer else {})
        facts = {"J": J, "iterations": history.iterations, "seconds": seconds}
        return labelled, Outcome(gaps, facts)

    def _gaps(self, state: Floats, misses: dict[str, _Gaps]) -> dict[str, dict[str, _Gaps]]:
        gaps = {}
        for name in self.equations.innovations.analysed:
            analysis = self._shown(state, name)
            gaps[name] = {
                "rms_difference": _Gaps.of(analysis - self._shown(self.exact.state, name))
            }
            if self._truths:
                true = np.stack([vector[own.fields[name].span] for own, vector in self._truths])
                gaps[name]["truth_rmse"] = _Gaps.of(analysis - true)
        for name in dict.fromkeys([*gaps, *misses]) if self.scorer else ():
            gaps.setdefault(name, {})["withheld_rmse"] = misses.get(name, _Gaps())
        return gaps

    def _shown(self, state: Floats, name: str) -> Floats:
        """A variable at each time that a result shows."""
        innovations = self.equations.innovations
        field = innovations.gridded.state.fields[name]
        values = innovations.on_the_grid(innovations.physical(state))[field.span]
        return values.reshape(field.time_count, -1)[field.shown]


class _Scorer:
    """The misses at one problem's withheld reports, by variable."""

    def __init__(self, problem: Placed, equations: Equations, held: Flags | Division) -> None:
        plain, self._equations = problem.innovations, equations
        if isinstance(held, Division):
            more = held.task(problem.numbers).share.reports
            scored = np.arange(len(plain.reports) + len(more)) >= len(plain.reports)
            plain = place(plain.background, followed_by(plain.reports, more), plain.request)
            self._equations = beside(equations, plain.without(scored))
        else:
            scored = held[problem.rows]
        self._scored = scored & (plain.status == Status.USED)
        self._plain, self._solved = plain, self._equations is equations
        self.count = int(self._scored.sum())

    def of_background(self) -> dict[str, _Gaps]:
        return self._misses(self._plain.expected)

    def of(self, analysis: Analysis, solving: Solving) -> dict[str, _Gaps]:
        analysis = analysis if self._solved else solve(self._equations, solving)
        return self._misses(self._equations.innovations.physical_reports(predicted(analysis)))

    def _misses(self, predictions: Floats) -> dict[str, _Gaps]:
        reports, scored = self._plain.reports, self._scored
        misses, names = reports.values - predictions, reports.frame["variable"][scored].unique()
        return {name: _Gaps.of(misses[scored & reports.of_variable(name)]) for name in names}


def _least_cost(exact: Analysis, found: Analysis, steps: int = 50) -> float:
    """J with e = δx − δx_exact, where eᵀB⁻¹e comes from conjugate gradients and so from below.

    With a smooth B the true value is often vast: a seam is far rougher than B allows.
    """
    equations, increment, B = exact.equations, found.solution.increment, exact.equations.system.B
    gap, variances = increment - exact.solution.increment, B.diagonal()
    weights = np.divide(1, variances, out=np.zeros_like(gap), where=variances > 0)
    residual, direction, previous, energy = gap.copy(), 0 * gap, 1.0, 0.0
    for _ in range(steps):
        size = float(residual @ (weights * residual))
        direction = weights * residual + size / previous * direction
        image, previous = B @ direction, size
        if (curvature := float(direction @ image)) <= 1e-12 * float(direction**2 @ variances):
            break
        energy += size**2 / curvature
        residual -= size / curvature * image
    misfit = equations.misfit(increment) - found.bias[equations.used]
    J_b = exact.solution.convergence.J_b[-1] + exact.solution.control @ gap + energy / 2
    return float(J_b + misfit @ equations.system.R.solve(misfit) / 2)
