"""`fit`: variances, lengths and observation errors from the innovations."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Unpack

import numpy as np
import pandas as pd

from varoi.arrays import Indices
from varoi.background.opening import BackgroundLike
from varoi.background.transforms import log_slope
from varoi.covariance.models import CovarianceLike
from varoi.errors import listed, warn
from varoi.fitting.automatic import chosen_models
from varoi.fitting.fitter import GivenForm
from varoi.fitting.rain import options_in_words, rain_options
from varoi.fitting.reports import fit_screened
from varoi.fitting.sample import TO_CHOOSE, TO_FIT, sample_of
from varoi.fitting.scoring import Estimate
from varoi.fitting.shared_errors import check_sharing
from varoi.formats.files import PathLike, replacing
from varoi.observations.classes import check_classes
from varoi.observations.correlated import ObservationError
from varoi.observations.errors import ErrorLike
from varoi.observations.innovations import Innovations
from varoi.observations.opening import ObservationsLike
from varoi.options import Options, explains
from varoi.reading import read
from varoi.request import Request, checked
from varoi.runtime.threads import serial_blas
from varoi.series import Series
from varoi.settings import case_text, requested


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """`parameters` has each fitted `value` and its 95% interval, from `low` to `high`."""

    covariance: CovarianceLike
    observation_error: ErrorLike | None
    parameters: pd.DataFrame
    log_likelihood: float
    options: Options  # the bounds, transform and trend that were chosen or settled
    _counts: tuple[int, int]  # the reports that were fitted, and the usable ones
    _settings: dict[str, object]
    _request: Request
    _slices: tuple[int, int] = (1, 1)  # those that were fitted, and all

    def __repr__(self) -> str:
        table = self.parameters.to_string(float_format="{:.4g}".format)
        fitted, usable = self._counts
        left_out = f"; {usable - fitted:,} more are repeats or failed a check" * (fitted < usable)
        slices = " in {:,} of the {:,} slices".format(*self._slices) * (self._slices[1] > 1)
        options = f"options: {options_in_words(self.options)}\n" if self.options else ""
        return (
            f"covariance = {self.covariance!r}\n"
            f"observation_error = {rounded(self.observation_error)!r}\n"
            f"{options}\n{table}\n\n"
            f"log likelihood {self.log_likelihood:.1f} of {fitted:,} reports{slices}{left_out}"
        )

    def to_toml(self, path: PathLike) -> None:
        """Write a case file that runs the analysis with this fit. Paths start from its folder."""
        fitted = {"covariance": self.covariance, "observation_error": self.observation_error}
        folder = Path(path).expanduser().parent.resolve()
        text = case_text(self._settings | fitted, True, self._request.spellings, folder)
        with replacing(path, self._request.files) as scratch:
            scratch.write_text(text, encoding="utf-8")


def rounded(error: object) -> object:
    """An observation error with as many digits as a covariance shows."""
    if isinstance(error, Mapping):
        return {key: rounded(entry) for key, entry in error.items()}
    if isinstance(error, ObservationError):
        return replace(
            error,
            instrument=_six_digits(error.instrument),
            representativeness=_six_digits(error.representativeness),
            correlation=_six_digits(error.correlation),
        )
    return _six_digits(error) if isinstance(error, float) else error


def _six_digits(value: float) -> float:
    return float(f"{value:.6g}")


@explains(Options)
def fit(
    background: BackgroundLike,
    observations: ObservationsLike,
    covariance: CovarianceLike | None = None,
    *,
    observation_error: ErrorLike | None = None,
    **options: Unpack[Options],
) -> Fit:
    """Fit B and σ_o to the innovations, by restricted maximum likelihood.

    It needs ten usable reports of each variable, and warns of a parameter that they cannot fix.
    Identical reports count once. Gross errors distort it; with `qc`, it leaves out what fails.

    Parameters
    ----------
    background, observations
        As for `analyze`. Many slices are pooled into one model, each with its own trend; of a long
        series, a fixed sample is taken from all over it.
    covariance : model or dict, optional
        Its σ, lengths and aspect are fitted, from its own as a start. With none, a model is chosen
        for each variable: its family, up to four scales, anisotropy, and dependence on elevation
        or land where those are known.
    observation_error : optional
        A start for each σ_o. Zero, a matrix and an error column stay as they are.

    Returns
    -------
    Fit
        With `covariance`, `observation_error`, `parameters`, `log_likelihood` and `to_toml(path)`.
        For a quantity like rain, its `options` are what the analysis must be given with them.
        `log_likelihood` is the log density of the fitted reports in the background's units,
        whatever the transform, with any trend or bias at its estimate.

    Examples
    --------
    >>> import numpy as np, pandas as pd, xarray as xr, varoi
    >>> background = xr.DataArray(0.0, [("lat", range(40, 51)), ("lon", range(11))], name="t")
    >>> random = np.random.default_rng(0)
    >>> lat, lon = random.uniform(40, 50, 300), random.uniform(0, 10, 300)
    >>> t = 3 * np.sin(lat / 2) * np.cos(lon / 2) + random.normal(0, 0.5, 300)
    >>> reports = pd.DataFrame({"lat": lat, "lon": lon, "t": t})
    >>> start = varoi.Covariance(1, varoi.Gaussian(length_km=100))
    >>> round(varoi.fit(background, reports, start).observation_error, 1)
    0.5
    """
    given = read(background, observations, covariance, checked(options), lazy=True, as_a_start=True)
    series, budget = Series(*given, observation_error), TO_CHOOSE if covariance is None else TO_FIT
    innovations, observation_error, slices = sample_of(series, budget)
    check_classes(innovations.request.classes, innovations.options, observation_error)
    if covariance is None:
        innovations = innovations.with_options(rain_options(innovations, observation_error))
    found = fit_innovations(innovations, covariance, observation_error)
    if set(innovations.chosen) - {"bounds"}:
        warn(
            f"a quantity like rain was fitted with {options_in_words(innovations.chosen)}; give "
            "these with the covariance, as in analyze(..., **fit.options), or use to_toml"
        )
    return replace(found, _slices=(slices, len(series.background.slices)))


def fit_innovations(
    plain: Innovations, covariance: CovarianceLike | None, observation_error: ErrorLike | None
) -> Fit:
    innovations = plain.transformed()
    check_sharing(innovations, observation_error)
    with serial_blas():
        if covariance is None:
            choose = partial(chosen_models, innovations, observation_error)
            (model, errors, estimates), used = fit_screened(innovations, choose)
        else:
            form = GivenForm(innovations, covariance, observation_error)
            (model, errors, _), used = fit_screened(innovations, form)
            estimates = form.last_with_intervals()
    table = pd.concat([_table(estimate, prefix) for prefix, estimate in estimates.items()])
    # Where varoi chooses, the limits are its own priors, and nothing to warn of.
    fixed = [e.spread < 1 if covariance is None else e.fixed for e in estimates.values()]
    if len(loose := table.index[~np.concatenate(fixed)]):
        warn(
            f"the reports cannot fix {listed(loose)}: the value is at a limit, or uncertain by a "
            "factor of several. Use a simpler model, or more reports"
        )
    if not all(estimate.settled for estimate in estimates.values()):
        warn("the fit had not settled when it stopped; start it from its own result")
    density = sum(estimate.log_density for estimate in estimates.values())
    density += _log_jacobian(innovations, used)
    settings = requested(plain.request) | {**innovations.settings}
    counts = len(used), len(innovations.usable)
    return Fit(model, errors, table, density, innovations.settings, counts, settings, plain.request)


def _log_jacobian(innovations: Innovations, used: Indices) -> float:
    """What turns a density of transformed values into one of the reports themselves."""
    reports = innovations.reports
    return sum(
        float(log_slope(transform, reports.values[used[reports.of_variable(name)[used]]]).sum())
        for name, transform in innovations.transforms.items()
    )


def _table(estimate: Estimate, prefix: str) -> pd.DataFrame:
    values = np.array([p.value for p in estimate.parameters.list]) * np.exp(estimate.x)
    below, above = np.exp(np.minimum(estimate.margins, 50))
    columns = {"value": values, "low": values / below, "high": values * above}
    return pd.DataFrame(columns, [prefix + p.name for p in estimate.parameters.list])
