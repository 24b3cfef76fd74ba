"""Cross-validation, and the scores of its predictions."""

from __future__ import annotations

import re
from functools import partial
from typing import TypeAlias, Unpack

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import ndtr

from varoi.arrays import Indices
from varoi.background.opening import BackgroundLike
from varoi.background.slicing import Slice, nearest_slices, times_of
from varoi.building import build
from varoi.covariance.models import CovarianceLike
from varoi.equations import Equations
from varoi.errors import InputError, collecting_warnings, count, expect, warn
from varoi.fitting.series_fit import SeriesFit, model_for
from varoi.fitting.unaided import ANNOUNCEMENT
from varoi.labelling import label
from varoi.methods import Method, Solving, solve
from varoi.observations.errors import ErrorLike
from varoi.observations.folds import dealt_folds
from varoi.observations.innovations import Innovations
from varoi.observations.opening import ObservationsLike
from varoi.options import Options, explains
from varoi.reading import read
from varoi.request import checked
from varoi.runtime import progress
from varoi.series import Placed, Series
from varoi.withholding import Z_95, Normal, Predictions, originals, predict_withheld, prediction

Folds: TypeAlias = int | str | ArrayLike | None
_LEAVE_ONE_OUT = (None, "loo", "leave-one-out")
_STAGE = "cross-validating"


@explains(Options)
def cross_validate(
    background: BackgroundLike,
    observations: ObservationsLike,
    covariance: CovarianceLike | None = None,
    *,
    observation_error: ErrorLike | None = None,
    folds: Folds = None,
    method: Method = "observation-space",
    rtol: float = 1e-6,
    **options: Unpack[Options],
) -> pd.DataFrame:
    """Predict each report from an analysis that did not see it.

    Parameters
    ----------
    background, observations, covariance, observation_error, method, rtol
        As for `analyze`. What varoi chooses, such as a covariance, a transform's
        shift or what `qc` rejects, it chooses for each fold from the other folds only.
    folds : int, str or array, optional
        A count, the name of a column such as "station", or a label for each row. A count deals
        the usable reports at random, whatever their order, and keeps those of one place, level
        and time together. By default each report is left out alone; with no `covariance`, there
        are ten folds. A fold is withheld from all slices at once, and "time" is the background's
        time that is nearest to each report.

    Returns
    -------
    DataFrame
        The observation table with `fold`, the prediction `held_out`, and `held_out_error`, the
        standard deviation expected of `value − held_out`. Reports that `qc` rejects are predicted
        too. Under a transform or bounds the errors are not normal, so it also has the 95% interval
        from `held_out_low` to `held_out_high`, and each report's `crps`. `scores` sums it up.
        A report that serves several slices, such as members, has a row for each.

    Examples
    --------
    >>> import pandas as pd, xarray as xr, varoi
    >>> background = xr.DataArray(0.0, [("lat", [50, 51]), ("lon", [4, 5])], name="t")
    >>> reports = pd.DataFrame({"lat": 50, "lon": [4, 4], "t": [1.0, 3.0]})
    >>> B = varoi.Covariance(1, varoi.Gaussian(length_km=100))
    >>> table = varoi.cross_validate(background, reports, B, observation_error=1)
    >>> table[["value", "held_out", "held_out_error"]].round(2)
       value  held_out  held_out_error
    0    1.0       1.5            1.22
    1    3.0       0.5            1.22
    """
    given = read(background, observations, covariance, checked(options))
    series, solving = Series(*given, observation_error), Solving(method, rtol)
    alone = isinstance(folds, str | None) and folds in _LEAVE_ONE_OUT
    if covariance is None and alone:
        if folds is not None:
            raise InputError("leave-one-out needs a covariance; fit one first, or give folds=10")
        folds, alone = 10, False
    labels = pd.Series(np.arange(len(series.reports))) if alone else _labels(folds, series)
    numbers = pd.factorize(labels)[0]

    def validated(problem: Placed) -> tuple[pd.DataFrame, Predictions]:
        plain, rows = problem.innovations, problem.rows
        equations_of = partial(_equations, model, problem)
        table = label(solve(whole := equations_of(plain), solving)).observations
        table = table.assign(fold=labels.iloc[rows].set_axis(table.index))
        own = np.full(len(rows), -1) if isinstance(model, SeriesFit) else numbers[rows]
        return table, predict_withheld(plain, whole, own, equations_of, solving)

    with collecting_warnings() as remarks:
        model = model_for(series, covariance)
        tables, found = map(list, zip(*series.each(validated, _STAGE), strict=True))
        if isinstance(model, SeriesFit):
            found = _fitted_in_each_fold(series, numbers, solving)
        series.remarks.warn()
    _warn_once_of_each_kind(remarks)
    are_normal = all(each.are_normal for each in found)
    for table, each in zip(tables, found, strict=True):
        table["held_out"] = each.quantile()
        table["held_out_error"] = (each.quantile(1) - each.quantile(-1)) / 2
        if not are_normal:
            table["held_out_low"], table["held_out_high"] = map(each.quantile, (-Z_95, Z_95))
            table["crps"] = each.crps()
    return series.joined(tables)


def _warn_once_of_each_kind(remarks: list[str]) -> None:
    """Folds repeat a remark, each with its own figures."""
    kinds: dict[str, list[str]] = {}
    for remark in dict.fromkeys(remarks):
        if not remark.startswith(ANNOUNCEMENT):  # each fold has its own
            kinds.setdefault(re.sub(r"\b\d+\.\d+\b", "", remark), []).append(remark)
    for first, *more in kinds.values():
        warn(f"{first} (and {len(more)} more, with other figures)" if more else first)


def _equations(
    model: CovarianceLike | SeriesFit | None, problem: Placed, plain: Innovations
) -> Equations:
    return build(plain, model, problem.observation_error, grid_matters=False)


def _fitted_in_each_fold(series: Series, folds: Indices, solving: Solving) -> list[Predictions]:
    """A fold is withheld from every slice, and so from the fit that they share."""
    problems = series.problems
    firsts, parts = [originals(p.innovations) for p in problems], [list[Normal]() for _ in problems]
    for done, fold in enumerate(numbers := np.setdiff1d(folds[series.usable], [-1])):
        progress.report(_STAGE, done / len(numbers))
        withheld = folds == fold
        asked = [(used := p.innovations.usable)[withheld[p.rows[used]]] for p in problems]
        for problem, rows, first in zip(problems, asked, firsts, strict=True):
            withheld[problem.rows[np.isin(first, first[rows])]] = True
        model = model_for(series, None, withheld)
        for problem, rows, own in zip(problems, asked, parts, strict=True):
            if len(rows):
                with series.about(problem.numbers):
                    equations = _equations(model, problem, problem.without(withheld).innovations)
                    own.append(prediction(equations, rows, solving))
    pairs = zip(problems, parts, strict=True)
    return [Predictions(problem.innovations.reports.values, own) for problem, own in pairs]


def _labels(folds: Folds, series: Series) -> pd.Series:
    reports = series.reports
    rows, total = reports.rows, len(reports.table.frame)
    if isinstance(folds, str):
        labels = reports.column(folds, "folds=").astype(object)
        if folds == "time" and (nearest := _nearest_times(series)) is not None:
            labels = pd.Series(nearest)
    elif folds is None or np.ndim(folds) == 0:
        labels = pd.Series(dealt_folds(series, count("folds", folds)))
    elif len(folds := np.asarray(folds)) in (total, len(rows)):
        labels = pd.Series(folds[rows if len(folds) == total else slice(None)])
    else:
        raise InputError(f"folds needs a label for each of the {total:,} rows, not {len(folds):,}")
    if labels.iloc[series.usable].nunique(dropna=False) < 2:
        raise InputError("cross-validation needs two folds or more among the usable reports")
    usable = (problem.rows[problem.innovations.usable] for problem in series.problems)
    if all(labels.iloc[rows].nunique(dropna=False) < 2 for rows in usable):
        warn(
            "each fold takes whole slices, which are analysed apart, so it is predicted by the "
            "background alone; give the covariance a time=, or choose other folds"
        )
    return labels


def _nearest_times(series: Series) -> np.ndarray | None:
    """Of the background's own, if it has several."""
    background, times = series.background, series.reports.times
    own = np.unique(times_of(background.slices))
    if len(own) == 1 and background.record is not None:
        own = background.record.times
    if times is None or len(own) == 1:
        return None
    nearest = own[nearest_slices([Slice(time=time) for time in own], times)]
    if background.record is None:  # a slice may stand for a period, or a season of every year
        for problem in series.problems:
            nearest[problem.rows[problem.innovations.usable]] = series.pieces(problem.numbers)[
                0
            ].time
    return np.where(np.isnat(times), times, nearest)


def scores(table: pd.DataFrame) -> pd.DataFrame:
    """Score a cross-validation.

    Parameters
    ----------
    table : DataFrame
        As `cross_validate` returns it.

    Returns
    -------
    DataFrame
        By variable: the `count`, `bias` (prediction minus report), `rmse`, `mae`, `crps`, and the
        `coverage` of the 95% intervals. The last two take the errors as normal, unless the table
        has `crps`, `held_out_low` and `held_out_high`. Reports that `qc` rejected count like any
        other; to leave them out, pass `table[table["status"] == "used"]`.

    Examples
    --------
    >>> import pandas as pd, varoi
    >>> table = pd.DataFrame({"value": [1, 5], "held_out": [2, 2], "held_out_error": 1.0})
    >>> varoi.scores(table).round(2)
         count  bias  rmse  mae  crps  coverage
    all      2  -1.0  2.24  2.0  1.52       0.5
    """
    expect("table", table, pd.DataFrame, "what cross_validate returns")
    if lacking := [name for name in ("value", "held_out", "held_out_error") if name not in table]:
        raise InputError(
            f"the table has no {lacking[0]!r}; scores takes what cross_validate returns"
        )
    if "status" in table:
        rejected = table["status"].astype(str).str.startswith("failed")
        if lost := (rejected & table["held_out"].isna()).sum():
            warn(f"{lost:,} reports that failed a check have no held_out, and are not scored")
    table = table.dropna(subset=["value", "held_out"])
    miss, sigma = table["held_out"] - table["value"], table["held_out_error"].clip(lower=1e-300)
    z = (miss / sigma).clip(-1e9, 1e9)
    crps = miss * (2 * ndtr(z) - 1) + sigma * (
        np.sqrt(2 / np.pi) * np.exp(-(z**2) / 2) - np.pi**-0.5
    )
    covered = z.abs() <= Z_95
    if {"crps", "held_out_low", "held_out_high"} <= set(table):
        normal, low, high = table["crps"].isna(), table["held_out_low"], table["held_out_high"]
        slack = 1e-9 * (sigma + miss.abs().mean())  # a report at a bound lies within
        covered = covered.where(normal, table["value"].between(low - slack, high + slack))
        crps = crps.where(normal, table["crps"])
    columns = {"bias": miss, "rmse": miss**2, "mae": miss.abs(), "crps": crps, "coverage": covered}
    groups = pd.DataFrame(columns).groupby(
        table.get("variable", pd.Series("all", table.index)), sort=False
    )
    means = groups.mean()
    return pd.concat(
        [groups.size().rename("count"), means.assign(rmse=np.sqrt(means["rmse"]))], axis=1
    )
