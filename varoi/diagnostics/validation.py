"""Cross-validation, and the scores of its predictions."""

from __future__ import annotations

from typing import TypeAlias, Unpack

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.linalg import lapack
from scipy.special import ndtr

from varoi.arrays import Flags, Floats, Indices
from varoi.background.opening import BackgroundLike
from varoi.building import build
from varoi.covariance.models import CovarianceLike
from varoi.equations import Equations
from varoi.errors import InputError, collecting_warnings, count, warn
from varoi.fitting.fit import fit_innovations
from varoi.labelling import label
from varoi.methods import Analysis, Method, Solving, solve
from varoi.observations.errors import ErrorLike, error_covariance
from varoi.observations.innovations import Innovations, place
from varoi.observations.opening import ObservationsLike
from varoi.observations.reports import Status
from varoi.options import Options, checked, explains
from varoi.reading import read
from varoi.runtime import progress
from varoi.uncertainty.analysis_error import EXACT_REPORTS, error_variances_at

Folds: TypeAlias = int | str | ArrayLike | None
_LEAVE_ONE_OUT = (None, "loo", "leave-one-out")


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
        As for `analyze`, of one slice. With no `covariance`, one is fitted for each fold on the
        others only.
    folds : int, str or array, optional
        A count (rows are dealt at random, with a fixed seed), the name of a column such as
        "station", or a label for each row. By default each report is left out alone, which takes
        one solve; with no `covariance`, there are ten folds.

    Returns
    -------
    DataFrame
        The observation table with `fold`, the prediction `held_out`, and `held_out_error`, the
        standard deviation expected of `value − held_out`. `scores` sums it up.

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
    innovations = place(*read(background, observations, covariance, checked(options)))
    solving = Solving(method, rtol)
    alone = isinstance(folds, str | None) and folds in _LEAVE_ONE_OUT
    if covariance is None and alone:
        if folds is not None:
            raise InputError("leave-one-out needs a covariance; fit one first, or give folds=10")
        folds, alone = 10, False
    labels = (
        pd.Series(np.arange(len(innovations.reports))) if alone else _labels(folds, innovations)
    )

    def equations_of(some: Innovations) -> Equations:
        if covariance is not None:
            return build(some, covariance, observation_error, grid_matters=False)
        fitted = fit_innovations(some, None, observation_error)
        return build(some, fitted.covariance, fitted.observation_error, grid_matters=False)

    with collecting_warnings() as remarks:
        whole = equations_of(innovations)
        table = label(solve(whole, solving)).observations
        predicted = np.full((3, len(table)), np.nan)  # the middle, and one σ to either side
        if alone:
            residuals, variances = whole.leave_one_out()
            middle = whole.innovations.observed[whole.used] - residuals
            _record(whole.innovations, whole.used, middle, variances, predicted)
        usable = innovations.status == Status.USED
        at_once = not alone and covariance is not None and isinstance(solving.method, str)
        shortcut = _AllFolds.of(whole) if at_once else None
        for done, fold in enumerate(found := [] if alone else labels[usable].dropna().unique()):
            progress.report("cross-validating", done / len(found))
            withheld = (labels == fold).to_numpy(bool, na_value=False)
            if shortcut and shortcut.predict(withheld, predicted):
                continue
            if covariance is None:
                equations = equations_of(innovations.without(withheld))
            else:
                equations = whole.with_innovations(whole.innovations.without(withheld))
            _predict(solve(equations, solving), np.flatnonzero(withheld & usable), predicted)
    for remark in dict.fromkeys(remarks):
        warn(remark)
    return table.assign(
        fold=labels, held_out=predicted[0], held_out_error=(predicted[2] - predicted[1]) / 2
    )


class _AllFolds:
    """Every fold from one factor of S.

    With P = S⁻¹ less what the trend takes, a fold F misses by P_FF⁻¹ (P d)_F, and P_FF⁻¹ is the
    covariance of that.
    """

    def __init__(self, whole: Equations) -> None:
        lower = lapack.dpotri(whole.system.cholesky, lower=True)[0]
        self._whole, self._P = whole, lower + np.tril(lower, -1).T
        self._scale = self._P.diagonal() ** -0.5
        if found := whole.coefficients("direct"):
            self._P -= found.weights @ found.weights.T
        self._weights = self._P @ whole.d

    @classmethod
    def of(cls, whole: Equations) -> _AllFolds | None:
        """Unless leaving reports out changes more than the rows of the equations."""
        system, innovations = whole.system, whole.innovations
        plain = innovations.observer.linear and not (whole.checks or innovations.options["bias"])
        small = 0 < len(whole.used) <= EXACT_REPORTS and system.B.has_entries
        if plain and small and system.R.is_diagonal and not system.R.perfect.any():
            return cls(whole)
        return None

    def predict(self, withheld: Flags, predicted: Floats) -> bool:
        """False if the other folds say too little of the trend."""
        rows, innovations = np.flatnonzero(withheld[self._whole.used]), self._whole.innovations
        scale, reports = self._scale[rows], self._whole.used[rows]
        sizes, modes = np.linalg.eigh(scale[:, None] * self._P[np.ix_(rows, rows)] * scale)
        if sizes.min(initial=1) < 1e-7:
            return False
        root = scale[:, None] * modes / np.sqrt(sizes)
        middle = innovations.observed[reports] - root @ (root.T @ self._weights[rows])
        _record(innovations, reports, middle, (root**2).sum(axis=1), predicted)
        return True


def _labels(folds: Folds, innovations: Innovations) -> pd.Series:
    rows, total = innovations.reports.rows, len(innovations.reports.table.frame)
    if isinstance(folds, str):
        labels = innovations.reports.column(folds, "folds=").astype(object)
    elif folds is None or np.ndim(folds) == 0:
        dealt = np.random.default_rng(0).permutation(total) % count("folds", folds)
        labels = pd.Series(dealt[rows])
    elif len(folds := np.asarray(folds)) in (total, len(rows)):
        labels = pd.Series(folds[rows if len(folds) == total else slice(None)])
    else:
        raise InputError(f"folds needs a label for each of the {total:,} rows, not {len(folds):,}")
    if labels[innovations.status == Status.USED].nunique(dropna=False) < 2:
        raise InputError("cross-validation needs two folds or more among the usable reports")
    return labels


def _predict(analysis: Analysis, rows: Indices, predicted: Floats) -> None:
    equations, innovations = analysis.equations, analysis.equations.innovations
    H = innovations.observer.jacobian(analysis.state, rows)
    system = equations.about(analysis.solution.increment)
    R = error_covariance(
        equations.errors.observation_error, innovations.reports, rows, innovations.state.grid
    )
    variances = error_variances_at(system, equations.kinds, H) + R.diagonal()
    if (regression := equations.regression) is not None and (found := equations.coefficients()):
        gaps = (
            H @ found.shortfall(regression.on_state).T
            + regression.on_reports[:, rows].T @ found.root
        )
        variances += (gaps**2).sum(axis=1)
    middle = (innovations.observer.predict(analysis.state) + analysis.bias)[rows]
    _record(innovations, rows, middle, variances, predicted)


def _record(
    innovations: Innovations, rows: Indices, middle: Floats, variances: Floats, predicted: Floats
) -> None:
    for k, sign in enumerate((0, -1, 1)):
        values = np.full(predicted.shape[1], np.nan)
        values[rows] = middle + sign * np.sqrt(variances)
        predicted[k, rows] = innovations.physical_reports(values)[rows]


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
        `coverage` of the 95% intervals. The last two take the errors as normal.

    Examples
    --------
    >>> import pandas as pd, varoi
    >>> table = pd.DataFrame({"value": [1, 5], "held_out": [2, 2], "held_out_error": 1.0})
    >>> varoi.scores(table).round(2)
         count  bias  rmse  mae  crps  coverage
    all      2  -1.0  2.24  2.0  1.52       0.5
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
