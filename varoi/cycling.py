"""One analysis after another, each handing its error on to the next."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from os import PathLike
from typing import TypeAlias, Unpack

import numpy as np
import pandas as pd
import xarray as xr

from varoi.arrays import Floats
from varoi.background.opening import BackgroundLike, open_background
from varoi.background.slicing import at_time, selected, valid_time
from varoi.building import build
from varoi.covariance.assignment import summands_of
from varoi.covariance.models import CovarianceLike, Model, Sigma, check_sigma
from varoi.equations import Equations
from varoi.errors import InputError, choices, expect, warn
from varoi.formats.dates import is_time, one_time
from varoi.labelling import label
from varoi.methods import Analysis, Method, Solving, solve
from varoi.observations.classes import Classes, check_classes, together
from varoi.observations.errors import ErrorLike
from varoi.observations.innovations import place
from varoi.observations.opening import ObservationsLike
from varoi.options import Options, explains
from varoi.reading import read
from varoi.request import checked
from varoi.result import Result
from varoi.screening import screened

Forecast: TypeAlias = Callable[[xr.Dataset], xr.Dataset | xr.DataArray]
Growth: TypeAlias = Sigma | Mapping[str, Sigma]


@explains(Options)
def cycle(
    background: BackgroundLike,
    observations: Iterable[ObservationsLike],
    covariance: CovarianceLike | None,
    *,
    growth: Sigma | Mapping[str, Sigma],
    forecast: Forecast | None = None,
    observation_error: ErrorLike | None = None,
    method: Method = "observation-space",
    rtol: float = 1e-6,
    **options: Unpack[Options],
) -> Iterator[Result]:
    """Analyse each table of `observations` in turn, with the last analysis as the background.

    The next σ_b is σ_a + `growth`; correlations stay those of `covariance`. Where nothing is
    observed σ_b grows without bound. A cell that `forecast` unmasks starts with the σ of
    `covariance`, or with `growth` if that is larger.

    Parameters
    ----------
    background, covariance, observation_error, method, rtol
        As for `analyze`.
    observations : iterable of tables
        One for each time.
    growth : float, field or dict
        In the forms of `sigma`, or a dict of those by variable. A coupled variable that the dict
        leaves out keeps its ratio to the first one that it names.
    forecast : callable, optional
        Makes the next background from an analysis. By default the analysis persists.

    Yields
    ------
    Result
        With its `error`.

    Examples
    --------
    >>> import pandas as pd, xarray as xr, varoi
    >>> background = xr.DataArray(0.0, [("lat", [50, 51]), ("lon", [4, 5])], name="t")
    >>> tables = [pd.DataFrame({"lat": [50], "lon": [4], "t": [1.0]})] * 3
    >>> B = varoi.Covariance(1, varoi.Gaussian(length_km=100))
    >>> results = varoi.cycle(background, tables, B, growth=0, observation_error=1)
    >>> [round(result.analysis["t"].values[0, 0].item(), 3) for result in results]
    [0.5, 0.667, 0.75]
    """
    if isinstance(observations, str | PathLike | pd.DataFrame | xr.Dataset | Mapping):
        raise InputError(
            "cycle takes a list of observation tables, one for each time; split one with "
            "[table for _, table in reports.groupby('time')]"
        )
    expect("observations", observations, Iterable, "a list of tables, one for each time")
    if forecast is not None and not callable(forecast):
        raise InputError(f"forecast must be a function of the analysis, not {forecast!r:.80}")
    given, solving = checked(options), Solving(method, rtol, error=True)
    linked = given["space_time"] or any(m.spans_times for m in summands_of(covariance))
    if given["times"] is not None or linked:
        raise InputError(
            "cycle goes from one table to the next, and `growth` links them; for times= or a "
            "correlation in time, give all the reports to analyze"
        )
    with open_background(background) as opened:
        state = selected(opened.dataset(opened.variables), given["select"])
        state = at_time(state, given["time"]).compute()
    if (valid := valid_time(state)) is None and given["time"] is not None:
        warn(f"time={one_time(given['time'], 'time')} has no effect: the background has no times")
    given["select"], given["time"] = {}, None
    given["transform"] = given["transform"] or False  # one chosen would change the unit of growth
    if valid is not None and valid.size == 1:
        # Its dates would go stale, and the tables come by time.
        dates = [name for name, c in state.coords.items() if is_time(c) or name == valid.name]
        state = state.drop_vars(dates)

    def steps(
        state: xr.Dataset, covariance: CovarianceLike | None, errors: ErrorLike | None
    ) -> Iterator[Result]:
        sigma, last, chosen = None, None, Options()
        classes: Classes = {}
        for table in observations:
            if last is not None:
                state = _advance(state.assign(last.analysis.data_vars), forecast)
            fields, reports, request = read(state, table, covariance, given)
            classes = together(classes, request.classes)  # one table may lack a class
            plain = place(fields, reports, replace(request, classes={})).with_options(chosen)
            equations = build(plain, covariance, errors, in_series=True)
            if equations.innovations.unfitted:  # the fit waits for a table that allows it
                yield Result(last := label(solve(equations, solving)))
                continue
            if covariance is None:
                chosen, given["shared_errors"] = equations.innovations.chosen, None
            # In case they were fitted.
            covariance, errors = equations.errors.covariance, equations.errors.observation_error
            if sigma is not None:
                equations = _with_sigma(equations, sigma, growth)
            elif isinstance(covariance, Model) and covariance.takes_any_variable:
                # The same variables every time.
                covariance = dict.fromkeys(equations.innovations.analysed, covariance)
            analysis = solve(equations, solving)
            last, sigma = label(analysis), _grown(analysis, growth)
            yield Result(last)
        check_classes(classes, given, observation_error)

    return steps(state, covariance, observation_error)


def _advance(analysis: xr.Dataset, forecast: Forecast | None) -> xr.Dataset:
    if forecast is None:
        return analysis
    following = forecast(analysis.copy(deep=True))
    if isinstance(following, xr.DataArray) and following.name in analysis:
        following = analysis.assign({following.name: following})
    if not isinstance(following, xr.Dataset):
        raise InputError(f"forecast must return a Dataset, not {type(following).__name__}")
    return following


def _with_sigma(equations: Equations, sigma: dict[str, Floats], growth: Growth) -> Equations:
    """With these (layer, node) standard deviations on the grid, and the same correlations."""
    innovations, errors = equations.innovations, equations.errors
    old, added, ratios = np.sqrt(errors.B.diagonal()), _added(equations, growth), {}
    size = innovations.gridded.state.grid.size
    for name, carried in sigma.items():
        if carried.shape[1] != size:
            raise InputError(f"the forecast of {name} must stay on the grid of the analysis")
        before = innovations.state.fields[name].of(old)
        fresh = np.maximum(before, added.get(name, 0.0))[:, :size]  # where it was masked
        new = np.where(np.isnan(carried), fresh, carried)
        new = errors.domain.extended(np.where(before[:, :size] > 0, new, np.nan))
        ratios[name] = np.divide(
            np.nan_to_num(new), before, out=np.zeros_like(new), where=before > 0
        )
    return screened(innovations, replace(errors, B=errors.B.rescaled(ratios)))


def _added(equations: Equations, growth: Growth) -> dict[str, Floats]:
    """The growth of each variable that has its own."""
    state, names = equations.innovations.state, equations.innovations.analysed
    by_variable: Mapping = dict.fromkeys(names, growth)
    if isinstance(growth, Mapping) and all(isinstance(key, str) for key in growth):
        by_variable = growth
    added, domain = {}, equations.errors.domain
    for name, value in by_variable.items():
        if name not in names:
            raise InputError(
                f"growth names {name!r}, which is not analysed; {choices(name, names)}"
            )
        check_sigma("growth", value)
        added[name] = domain.deviation(value, "growth", state.fields[name])
    return added


def _grown(analysis: Analysis, growth: Growth) -> dict[str, Floats]:
    """The next σ_b. It is NaN on masked cells."""
    innovations, errors = analysis.equations.innovations, analysis.equations.errors
    state, names = innovations.state, innovations.analysed
    assert analysis.error_map is not None
    before, after = np.sqrt(errors.B.diagonal()), analysis.error_map.of_state
    added = _added(analysis.equations, growth)
    sigma = {name: state.fields[name].of(after) + more for name, more in added.items()}
    coupled = [{part.field.name for part in term.parts} for term in errors.B.terms]
    for name in (name for name in names if name not in added):
        leader = next((n for n in added for each in coupled if {n, name} <= each), None)
        if leader is None:
            raise InputError(f"growth has no entry for {name!r}; add one")
        own, led = (state.fields[n].of(before) for n in (name, leader))
        ratios = np.divide(sigma[leader], led, out=np.ones_like(led), where=led > 0)
        sigma[name] = own * ratios + 0 * state.fields[name].of(state.background)
    return {
        name: values[:, : innovations.gridded.state.grid.size] for name, values in sigma.items()
    }
