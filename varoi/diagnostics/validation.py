"""Cross-validation, and the scores of its predictions."""

from __future__ import annotations

from functools import partial
from typing import TypeAlias, Unpack

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import ndtr

from varoi.background.opening import BackgroundLike
from varoi.building import build
from varoi.covariance.models import CovarianceLike
from varoi.errors import InputError, collecting_warnings, count, expect, warn
from varoi.labelling import label
from varoi.methods import Method, Solving, solve
from varoi.observations.errors import ErrorLike
from varoi.observations.folds import dealt_folds
from varoi.observations.innovations import Innovations, place
from varoi.observations.opening import ObservationsLike
from varoi.observations.reports import Status
from varoi.options import Options, checked, explains
from varoi.reading import read
from varoi.withholding import Z_95, predict_withheld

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
        As for `analyze`, of one slice. What varoi chooses, such as a covariance, a transform's
        shift or what `qc` rejects, it chooses for each fold from the other folds only.
    folds : int, str or array, optional
        A count, the name of a column such as "station", or a label for each row. A count deals
        the usable reports at random, whatever their order, and keeps those of one place, level
        and time together. By default each report is left out alone; with no `covariance`, there
        are ten folds.

    Returns
    -------
    DataFrame
        The observation table with `fold`, the prediction `held_out`, and `held_out_error`, the
        standard deviation expected of `value − held_out`. Reports that `qc` rejects are predicted
        too. Under a transform or bounds the errors are not normal, so it also has the 95% interval
        from `held_out_low` to `held_out_high`, and each report's `crps`. `scores` sums it up.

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

    equations_of = partial(
        build, covariance=covariance, observation_error=observation_error, grid_matters=False
    )
    with collecting_warnings() as remarks:
        whole = equations_of(innovations)
        table = label(solve(whole, solving)).observations.assign(fold=labels)
        numbers = pd.factorize(labels)[0]
        found = predict_withheld(innovations, whole, numbers, equations_of, solving)
    for remark in dict.fromkeys(remarks):
        if not remark.startswith("no covariance was given"):  # each fold has its own
            warn(remark)
    table["held_out"] = found.quantile()
    table["held_out_error"] = (found.quantile(1) - found.quantile(-1)) / 2
    if not found.are_normal:
        table["held_out_low"], table["held_out_high"] = found.quantile(-Z_95), found.quantile(Z_95)
        table["crps"] = found.crps()
    return table


def _labels(folds: Folds, innovations: Innovations) -> pd.Series:
    rows, total = innovations.reports.rows, len(innovations.reports.table.frame)
    if isinstance(folds, str):
        labels = innovations.reports.column(folds, "folds=").astype(object)
    elif folds is None or np.ndim(folds) == 0:
        labels = pd.Series(dealt_folds(innovations, count("folds", folds)))
    elif len(folds := np.asarray(folds)) in (total, len(rows)):
        labels = pd.Series(folds[rows if len(folds) == total else slice(None)])
    else:
        raise InputError(f"folds needs a label for each of the {total:,} rows, not {len(folds):,}")
    if labels[innovations.status == Status.USED].nunique(dropna=False) < 2:
        raise InputError("cross-validation needs two folds or more among the usable reports")
    return labels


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
