"""Predict reports from analyses that did not see them: every score and choice by validation.

A fold's prediction is that of the analysis of the other reports, made from the start: the fit, the
transform, the checks and the Huber weights are theirs alone. Where withholding changes nothing but
the rows of linear equations, all folds come from one inverse of S.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.special import ndtr

from varoi.arrays import Flags, Floats, Indices
from varoi.background.transforms import BoxCox
from varoi.covariance.system import KernelSystem
from varoi.equations import Equations, ErrorModel
from varoi.methods import Analysis, Solving, solve
from varoi.observations.errors import error_covariance
from varoi.observations.folds import groups_of, spaced_folds
from varoi.observations.innovations import Innovations
from varoi.observations.quality import first_copies, rules_of
from varoi.observations.reports import Status
from varoi.observations.trend import regression_of
from varoi.runtime import progress
from varoi.screening import Screening, with_innovations
from varoi.solvers import leave_one_out
from varoi.uncertainty.analysis_error import error_variances_at

Z_95 = 1.959964
# Leave-one-out with no closed form: the most reports to analyse one by one, and the folds beyond.
ONE_BY_ONE, SPACED_FOLDS = 400, 40
_DENSE_REPORTS = 500  # up to which S is formed even if each of its rows costs a product


class Normal(NamedTuple):
    """Predictions of some reports, in the transformed terms of the `innovations`."""

    innovations: Innovations
    rows: Indices
    middle: Floats
    variances: Floats

    def quantile(self, z: float | Floats) -> Floats:
        values = np.full((*np.shape(z), len(self.innovations.reports)), np.nan)
        values[..., self.rows] = self.middle + np.multiply.outer(z, np.sqrt(self.variances))
        return self.innovations.physical_reports(values)[..., self.rows]


class Predictions:
    """Each withheld report's distribution, in the background's units; NaN for the others."""

    def __init__(self, values: Floats, parts: list[Normal]) -> None:
        self._values, self._parts = values, parts

    def quantile(self, z: float | Floats = 0.0) -> Floats:
        """`z` standard deviations above the median, before any transform was undone."""
        found = np.full((*np.shape(z), len(self._values)), np.nan)
        for part in self._parts:
            found[..., part.rows] = part.quantile(z)
        return found

    @property
    def are_normal(self) -> bool:
        return all(
            np.array_equal(part.quantile(z), part.middle + z * np.sqrt(part.variances), True)
            for part in self._parts
            for z in (-6, 6)
        )

    def crps(self) -> Floats:
        """Twice the quantile loss, summed over all quantiles: it suits any transform or bound."""
        step, total = 0.1, np.zeros(len(self._values))
        batches = min(1 + len(total) // 2000, 121)
        for z in np.array_split(np.linspace(-6, 6, 121), batches):
            gap = self.quantile(z) - self._values
            total += np.exp(-(z**2) / 2) @ (gap * ((gap > 0) - ndtr(z)[:, None]))
        return total * 2 * step / np.sqrt(2 * np.pi)


def predict_withheld(
    plain: Innovations,
    whole: Equations,
    folds: Indices,
    build: Callable[[Innovations], Equations],
    solving: Solving,
) -> Predictions:
    """Withhold each fold in turn. `folds` numbers each report's, with −1 for never.

    `plain` is as it was placed, before any transform, and `whole` is `build(plain)`. A fold goes
    through `build` only if that chooses something by the values, such as the model.
    """
    folds = np.where(plain.status == Status.USED, folds, -1)
    chooses = whole.errors.fitted or _shift_is_chosen(plain, whole.innovations)
    middle, variances = np.full((2, len(folds)), np.nan)
    if whole.innovations.observer.linear and isinstance(solving.method, str) and not chooses:
        for rows, misses, spread, known in _closed_forms(whole, folds):
            middle[rows[known]] = (whole.innovations.observed[rows] - misses)[known]
            variances[rows] = spread
    parts = []
    for rows, withheld in _turns(whole, np.where(np.isnan(middle), folds, -1), ONE_BY_ONE):
        if chooses:
            parts.append(prediction(build(plain.without(withheld)), rows, solving))
        else:
            equations = with_innovations(whole, whole.innovations.without(withheld))
            middle[rows], variances[rows] = prediction(equations, rows, solving)[2:]
    rows = np.flatnonzero(~np.isnan(middle))
    variances += _blind_noise(plain, whole.innovations)
    parts.append(Normal(whole.innovations, rows, middle[rows], variances[rows]))
    return Predictions(plain.reports.values, parts)


def prediction(equations: Equations, rows: Indices, solving: Solving) -> Normal:
    """Of some reports that the equations do without."""
    analysis = solve(equations, solving)
    found = predicted(analysis)[rows], _variances(analysis, rows)
    return Normal(equations.innovations, rows, *found)


def originals(innovations: Innovations) -> Indices:
    """Reports that the checks take for copies share a number, and are withheld together."""
    rules, count = rules_of(innovations.options["qc"]), len(innovations.reports)
    return first_copies(innovations) if rules and rules.duplicates else np.arange(count)


def predicted(analysis: Analysis) -> Floats:
    """What each report would read, with its bias, before any transform is undone."""
    return analysis.equations.innovations.observer.predict(analysis.state) + analysis.bias


def beside(equations: Equations, more: Innovations) -> Equations:
    """The same equations, able to predict reports that follow their own in `more`."""
    errors, own = equations.errors, equations.errors.domain.plain
    placed = replace(own, reports=more.reports).on(own.state, more.observer)
    errors = ErrorModel.of(placed, errors.covariance, errors.observation_error, grid_matters=False)
    innovations, used = errors.domain.innovations, equations.used
    H = innovations.observer.jacobian(innovations.state.background, used)
    system = KernelSystem(errors.B, H, equations.system.R)
    return Equations(innovations, errors, used, system, regression_of(errors.domain, used))


def _shift_is_chosen(plain: Innovations, transformed: Innovations) -> bool:
    """A logarithm that needs a shift, and was given none, takes it from the values."""
    return any(
        asked == BoxCox() and transformed.transforms[name] != BoxCox(shift=0.0)
        for name, asked in plain.asked_transforms.items()
    )


def _blind_noise(plain: Innovations, transformed: Innovations) -> Floats | float:
    """What a withheld report's variance gains, as its own value cannot transform its error."""
    if not transformed.transforms or plain.reports.error_has_unit is None:
        return 0.0
    blind = plain.with_options(transformed.settings).without(np.ones(len(plain.reports), bool))
    return np.nan_to_num(blind.transformed().reports.errors ** 2 - transformed.reports.errors**2)


def _closed_forms(
    whole: Equations, folds: Indices
) -> Iterator[tuple[Indices, Floats, Floats, Flags]]:
    """Some reports, what the other folds miss them by, its variance, and where that holds."""
    innovations, rules = whole.innovations, rules_of(whole.innovations.options["qc"])
    if not (groups := groups_of(folds)) or (rules and rules.huber):
        return
    every = Equations.of(innovations, whole.errors, innovations.usable) if rules else whole
    used, alone, entries = every.used, all(len(g) == 1 for g in groups), every.system.B.has_entries
    if not (entries or alone or len(used) <= _DENSE_REPORTS):
        return
    precision = every.dense_precision
    if alone and not rules:
        if precision or (entries and len(used) > leave_one_out.EXACT_REPORTS):
            misses, variances, fixed = every.precision.singly(every.d)
            yield used, misses, variances, fixed & (folds[used] >= 0)
    elif precision:
        screening = rules and Screening(rules, every)
        for rows, withheld in _turns(whole, folds, 2 * ONE_BY_ONE):
            gone = withheld[used]
            if screening:
                gone = screening.checks(gone).status[used] != Status.USED
            found = precision.without(np.flatnonzero(gone), every.d)
            mine = np.searchsorted(used[gone], rows)
            yield rows, found[0][mine], found[1][mine], found[2][mine]


def _turns(whole: Equations, folds: Indices, most: int) -> Iterator[tuple[Indices, Flags]]:
    """Each fold's reports, and those to withhold: with them, what the checks take for copies.

    Beyond the `most`, reports that were to go singly go with others that lie far away.
    """
    innovations, groups = whole.innovations, groups_of(folds)
    if len(groups) > most and all(len(rows) == 1 for rows in groups):
        groups = groups_of(spaced_folds(innovations, np.flatnonzero(folds >= 0), SPACED_FOLDS))
    firsts = originals(innovations)
    for done, rows in enumerate(groups):
        progress.report("cross-validating", done / len(groups))
        yield rows, np.isin(firsts, firsts[rows])


def _variances(analysis: Analysis, rows: Indices) -> Floats:
    """Of some withheld reports less their predictions. A classical method gets exact OI's."""
    equations, innovations = analysis.equations, analysis.equations.innovations
    system, used = equations.about(analysis.solution.increment), equations.used
    H, B = innovations.observer.jacobian(analysis.state, rows), system.B
    errors, grid = equations.errors.observation_error, innovations.state.grid
    R = error_covariance(errors, innovations.reports, np.append(rows, used), grid)[: len(rows)]
    shared, variances = R[:, len(rows) :], R.diagonal()  # `shared` with the used reports
    solved, regression = analysis.solution.coefficients, equations.regression
    found = solved[1] if solved else equations.coefficients()
    gaps = np.empty((len(rows), 0))  # what the coefficients add
    if regression is not None and found:
        gaps = H @ found.shortfall(regression.on_state).T
        gaps += regression.on_reports[:, rows].T @ found.root
        variances -= 2 * (gaps * (shared @ found.weights)).sum(axis=1)
    variances += (gaps**2).sum(axis=1)
    small = max(_DENSE_REPORTS, leave_one_out.EXACT_REPORTS * (B.has_entries and shared.nnz > 0))
    if not (0 < len(used) <= small and len(rows) <= small):
        return variances + error_variances_at(system, equations.kinds, H)
    seen, shared = (
        linalg.solve_triangular(system.cholesky, block.T, lower=True, check_finite=False)
        for block in (B.block(H, system.H), shared.toarray())
    )
    signal = B.variances(H) if B.has_entries else B.block(H, H).diagonal()
    return np.maximum(variances + signal - (seen * (seen + 2 * shared)).sum(axis=0), 0)
