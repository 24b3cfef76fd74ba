"""One analysis after another, each handing its error on to the next."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from varoi.arrays import Floats
from varoi.background.opening import open_background
from varoi.background.slicing import at_time, selected, valid_time
from varoi.covariance.models import check_sigma, standard_deviation
from varoi.errors import InputError, choices
from varoi.formats.dates import is_time
from varoi.problem import Problem
from varoi.result import Result


def cycle(
    background: Any,
    observations: Iterable[Any],
    covariance: Any,
    *,
    growth: Any,
    forecast: Callable[[xr.Dataset], xr.Dataset] | None = None,
    observation_error: Any = None,
    method: Any = "observation-space",
    rtol: float = 1e-6,
    **options: Any,
) -> Iterator[Result]:
    """Yield an analysis, with its error, for each table of `observations` in turn.

    The next background is `forecast(analysis)`, or without one the analysis itself. The next σ_b
    is σ_a + `growth`; correlations stay those of `covariance`. `growth` takes the forms of
    `sigma`, or is a dict of those by variable. A coupled variable that the dict leaves out
    keeps its ratio to the first one that it names.
    """
    if isinstance(observations, str | PathLike | pd.DataFrame | xr.Dataset | Mapping):
        raise InputError(
            "cycle takes a list of observation tables, one for each time; split one with "
            "[table for _, table in reports.groupby('time')]"
        )
    with open_background(background) as opened:
        state = selected(opened.dataset(opened.variables), options.pop("select", None) or {})
        state = at_time(state, options.pop("time", None)).compute()
    if (valid := valid_time(state)) is not None and valid.size == 1:
        # Its dates would go stale, and the tables come by time.
        state = state.drop_vars([name for name, c in state.coords.items() if is_time(c)])

    def steps(state: xr.Dataset, covariance: Any, errors: Any) -> Iterator[Result]:
        sigma, result = None, None
        for table in observations:
            if result is not None:
                state = _advance(state.assign(result.analysis.data_vars), forecast)
            problem = Problem(state, table, covariance, observation_error=errors, **options)
            names = problem._inputs.analysed
            # In case they were fitted.
            covariance, errors = problem._covariance, problem._observation_error
            if sigma is not None:
                problem = _with_sigma(problem, sigma)
            elif not isinstance(covariance, Mapping) and covariance.takes_any_variable:
                covariance = dict.fromkeys(names, covariance)  # the same variables every time
            result = problem.solve(method, rtol=rtol, error=True)
            sigma = _grown(problem, result, growth)
            yield result

    return steps(state, covariance, observation_error)


def _advance(analysis: xr.Dataset, forecast: Callable[[xr.Dataset], Any] | None) -> xr.Dataset:
    if forecast is None:
        return analysis
    following = forecast(analysis.copy(deep=True))
    if isinstance(following, xr.DataArray) and following.name in analysis:
        following = analysis.assign({following.name: following})
    if not isinstance(following, xr.Dataset):
        raise InputError(f"forecast must return a Dataset, not {type(following).__name__}")
    return following


def _with_sigma(problem: Problem, sigma: dict[str, Floats]) -> Problem:
    """With these (level, node) standard deviations on the grid, and the same correlations."""
    old, ratios = np.sqrt(problem.B.diagonal()), {}
    for name, new in sigma.items():
        if new.shape[1] != problem._inputs.gridded.state.grid.size:
            raise InputError(f"the forecast of {name} must stay on the grid of the analysis")
        before, new = problem._inputs.state.fields[name].of(old), problem._domain.extended(new)
        ratios[name] = np.divide(
            np.nan_to_num(new), before, out=np.zeros_like(new), where=before > 0
        )
    problem._B = problem.B.rescaled(ratios)
    problem._take(problem._inputs, problem._values)
    return problem


def _grown(problem: Problem, result: Any, growth: Any) -> dict[str, Floats]:
    inputs, names = problem._inputs, problem._inputs.analysed
    by_variable = isinstance(growth, Mapping) and all(isinstance(key, str) for key in growth)
    growth = growth if by_variable else dict.fromkeys(names, growth)
    before, after, sigma = np.sqrt(problem.B.diagonal()), result._error_map.of_state, {}
    for name, value in growth.items():
        if name not in names:
            raise InputError(
                f"growth names {name!r}, which is not analysed; {choices(name, names)}"
            )
        check_sigma("growth", value)
        field = inputs.state.fields[name]
        added = standard_deviation(value, "growth", inputs.state, field, problem._domain)
        sigma[name] = np.nan_to_num(field.of(after)) + added
    for name in (name for name in names if name not in growth):
        terms = [[part.field.name for part in term.parts] for term in problem.B.terms]
        leader = next((n for n in growth for coupled in terms if {n, name} <= set(coupled)), None)
        if leader is None:
            raise InputError(f"growth has no entry for {name!r}; add one")
        own, led = (inputs.state.fields[n].of(before) for n in (name, leader))
        sigma[name] = own * np.divide(sigma[leader], led, out=np.ones_like(led), where=led > 0)
    return {name: values[:, : inputs.gridded.state.grid.size] for name, values in sigma.items()}
