"""Cross-validation, and the scores of its predictions."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from varoi.arrays import Flags, Floats
from varoi.covariance.models import requirements
from varoi.errors import InputError, collecting_warnings, count, warn
from varoi.fitting.fit import fit_inputs
from varoi.observations.errors import error_covariance
from varoi.observations.innovations import Innovations, load_inputs
from varoi.observations.reports import Status
from varoi.options import checked
from varoi.problem import Problem
from varoi.reading import read_sources
from varoi.runtime import progress
from varoi.uncertainty.analysis_error import error_variances_at

_LEAVE_ONE_OUT = (None, "loo", "leave-one-out")


def cross_validate(
    background: Any,
    observations: Any,
    covariance: Any = None,
    *,
    observation_error: Any = None,
    folds: Any = None,
    method: Any = "observation-space",
    rtol: float = 1e-6,
    **options: Any,
) -> pd.DataFrame:
    """The observation table, with each report as an analysis without it would have it.

    `folds` is a count (rows are dealt at random, with a fixed seed), a label for each row, or the
    name of a column, such as "station". By default each report is left out alone, which takes one
    solve. With no `covariance`, one is fitted for each fold on the others only (ten by default).

    `held_out` is the prediction, and `held_out_error` the standard deviation expected of
    `value − held_out`. `varoi.scores` sums the table up.
    """
    sources = read_sources(background, observations, *requirements(covariance), checked(options))
    inputs = load_inputs(sources)
    alone = isinstance(folds, str | None) and folds in _LEAVE_ONE_OUT
    if covariance is None and alone:
        if folds is not None:
            raise InputError("leave-one-out needs a covariance; fit one first, or give folds=10")
        folds, alone = 10, False
    labels = pd.Series(np.arange(len(inputs.reports))) if alone else _labels(folds, inputs)
    with collecting_warnings() as remarks:
        whole = Problem._of(
            inputs, *_model(inputs, covariance, observation_error), grid_matters=False
        )
        table = whole.solve(method, rtol=rtol).observations
        predicted = np.full((3, len(table)), np.nan)  # the middle, and one σ to either side
        if alone:
            residuals, variances = whole._equations.leave_one_out()
            _record(
                whole,
                whole._used,
                whole._inputs.reports.values[whole._used] - residuals,
                variances,
                predicted,
            )
        usable = inputs.status == Status.USED
        for done, label in enumerate(found := [] if alone else labels[usable].dropna().unique()):
            progress.report("cross-validating", done / len(found))
            withheld = (labels == label).to_numpy(bool, na_value=False)
            values = np.where(withheld, np.nan, inputs.reports.values)
            if covariance is None:
                training = inputs.with_values(
                    values, np.where(withheld, np.nan, inputs.reports.as_given)
                )
                problem = Problem._of(
                    training, *_model(training, None, observation_error), grid_matters=False
                )
            else:
                problem = whole.with_values(values)
            _predict(problem, withheld & usable, method, rtol, predicted)
    for remark in dict.fromkeys(remarks):
        warn(remark)
    return table.assign(
        fold=labels, held_out=predicted[0], held_out_error=(predicted[2] - predicted[1]) / 2
    )


def _model(inputs: Innovations, covariance: Any, errors: Any) -> tuple[Any, Any]:
    if covariance is not None:
        return covariance, errors
    fitted = fit_inputs(inputs, None, errors)
    return fitted.covariance, fitted.observation_error


def _labels(folds: Any, inputs: Innovations) -> pd.Series:
    rows, total = inputs.reports.rows, len(inputs.sources.table.frame)
    if isinstance(folds, str):
        labels = inputs.reports.column(folds, "folds=").astype(object)
    elif np.ndim(folds) == 0:
        dealt = np.random.default_rng(0).permutation(total) % count("folds", folds)
        labels = pd.Series(dealt[rows])
    elif len(folds) in (total, len(rows)):
        labels = pd.Series(np.asarray(folds)[rows if len(folds) == total else slice(None)])
    else:
        raise InputError(f"folds needs a label for each of the {total:,} rows, not {len(folds):,}")
    if labels[inputs.status == Status.USED].nunique(dropna=False) < 2:
        raise InputError("cross-validation needs two folds or more among the usable reports")
    return labels


def _predict(
    problem: Problem, withheld: Flags, method: Any, rtol: float, predicted: Floats
) -> None:
    inputs, equations, rows = problem._inputs, problem._equations, np.flatnonzero(withheld)
    result = problem.solve(method, rtol=rtol)
    analysis = inputs.state.background + result._increment
    H, system = inputs.observer.jacobian(analysis, rows), equations.about(result._increment)
    R = error_covariance(problem._observation_error, inputs.reports, rows, inputs.state.grid)
    variances = error_variances_at(system, equations.kinds, H) + R.diagonal()
    if (regression := equations.regression) is not None and (found := equations.coefficients()):
        gaps = (
            H @ found.shortfall(regression.on_state).T
            + regression.on_reports[:, rows].T @ found.root
        )
        variances += (gaps**2).sum(axis=1)
    _record(
        problem,
        rows,
        (inputs.observer.predict(analysis) + result._bias)[rows],
        variances,
        predicted,
    )


def _record(
    problem: Problem, rows: np.ndarray, middle: Floats, variances: Floats, predicted: Floats
) -> None:
    for k, sign in enumerate((0, -1, 1)):
        values = np.full(predicted.shape[1], np.nan)
        values[rows] = middle + sign * np.sqrt(variances)
        predicted[k, rows] = problem._inputs.converted(values, forward=False)[rows]


def scores(table: pd.DataFrame) -> pd.DataFrame:
    """By variable: the count, bias, RMSE, MAE and CRPS of `held_out`, and its 95% coverage.

    The bias is prediction minus report. CRPS and coverage take the errors as normal.
    """
    if lacking := [name for name in ("value", "held_out", "held_out_error") if name not in table]:
        raise InputError(
            f"the table has no {lacking[0]!r}; scores takes what cross_validate returns"
        )
    table = table.dropna(subset=["value", "held_out"])
    miss, sigma = table["held_out"] - table["value"], table["held_out_error"].clip(lower=1e-300)
    z = (miss / sigma).clip(-1e9, 1e9)
    crps = miss * (2 * ndtr(z) - 1) + sigma * (
        np.sqrt(2 / np.pi) * np.exp(-(z**2) / 2) - np.pi**-0.5
    )
    columns = {
        "bias": miss,
        "rmse": miss**2,
        "mae": miss.abs(),
        "crps": crps,
        "coverage": z.abs() <= 1.959964,
    }
    groups = pd.DataFrame(columns).groupby(
        table.get("variable", pd.Series("all", table.index)), sort=False
    )
    means = groups.mean()
    return pd.concat(
        [groups.size().rename("count"), means.assign(rmse=np.sqrt(means["rmse"]))], axis=1
    )
