"""`fit`: variances, lengths and observation errors from the innovations."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from varoi.arrays import Indices
from varoi.covariance.correlations import SOAR, Gaussian
from varoi.covariance.models import Covariance, requirements
from varoi.equations import Equations
from varoi.errors import InputError, collecting_warnings, listed, warn
from varoi.fitting.choice import choose, middle_length, restart
from varoi.fitting.likelihood import Likelihood
from varoi.fitting.parameters import Parameters, Scales
from varoi.fitting.scoring import Estimate, maximise
from varoi.formats.files import PathLike, replacing
from varoi.observations.domain import Domain, domain_for
from varoi.observations.innovations import Innovations, load_inputs
from varoi.observations.quality import rules_of, screen
from varoi.observations.reports import Status
from varoi.options import checked
from varoi.reading import read_sources
from varoi.runtime import progress
from varoi.runtime.threads import serial_blas
from varoi.settings import case_text

_FEWEST_REPORTS = 10
_CHOOSING_ROWS, _FINAL_ROWS = 2000, 5000  # of each generation of blocks


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """`parameters` has each fitted `value` and its 95% interval, from `low` to `high`."""

    covariance: Any
    observation_error: Any
    parameters: pd.DataFrame
    log_likelihood: float
    _settings: dict[str, Any]
    _files: list[Path]

    def __repr__(self) -> str:
        table = self.parameters.to_string(float_format="{:.4g}".format)
        return (
            f"covariance = {self.covariance!r}\n"
            f"observation_error = {rounded(self.observation_error)!r}\n\n"
            f"{table}\n\nlog likelihood {self.log_likelihood:.1f}"
        )

    def to_toml(self, path: PathLike) -> None:
        """Write a case file that runs the analysis with this fit."""
        fitted = {"covariance": self.covariance, "observation_error": self.observation_error}
        text = case_text(self._settings | fitted, complete=True)
        with replacing(path, self._files) as scratch:
            scratch.write_text(text, encoding="utf-8")


def rounded(error: Any) -> Any:
    """An observation error with as many digits as a covariance shows."""
    if isinstance(error, Mapping):
        return {key: rounded(entry) for key, entry in error.items()}
    return float(f"{error:.6g}") if isinstance(error, float) else error


def fit(
    background: Any,
    observations: Any,
    covariance: Any = None,
    *,
    observation_error: Any = None,
    **options: Any,
) -> Fit:
    """Fit B and σ_o by maximum likelihood, from the arguments of `analyze`.

    With no `covariance`, a model is chosen for each variable: its family, up to three scales,
    anisotropy, and dependence on elevation or land where those are known. With one, its σ,
    lengths and aspect are fitted, from its own as a start. So is each `observation_error`, unless
    it is zero, a matrix or an error column. With `qc`, the fit is repeated without what fails.
    """
    sources = read_sources(background, observations, *requirements(covariance), checked(options))
    return fit_inputs(load_inputs(sources), covariance, observation_error)


def fit_inputs(plain: Innovations, covariance: Any, observation_error: Any) -> Fit:
    inputs, rules = plain.transformed(), rules_of(plain.options["qc"])
    with serial_blas():
        estimates, found, errors = _estimate(inputs, inputs.status, covariance, observation_error)
        if rules:
            domain = domain_for(inputs, found, grid_matters=False)
            B = domain.covariance(found)
            status = screen(
                rules,
                domain.inputs,
                lambda used: Equations.of(domain.inputs, domain, B, errors, used),
            )[0]
            if (status != inputs.status).any():
                estimates, found, errors = _estimate(inputs, status, covariance, observation_error)
    table = pd.concat([_table(estimate, prefix) for prefix, estimate in estimates.items()])
    if len(loose := table.index[~table.pop("fixed")]):
        warn(
            f"the reports cannot fix {listed(loose)}: the value is at a limit, or uncertain by a "
            "factor of several. Use a simpler model, or more reports"
        )
    if not all(estimate.settled for estimate in estimates.values()):
        warn("the fit had not settled when it stopped; start it from its own result")
    count = int((inputs.status == Status.USED).sum())
    log_likelihood = (
        -sum(estimate.cost for estimate in estimates.values()) - count * np.log(2 * np.pi) / 2
    )
    settings = plain.sources.settings | {"transform": inputs.transforms}
    return Fit(found, errors, table, float(log_likelihood), settings, plain.files)


def _estimate(
    inputs: Innovations, status: np.ndarray, covariance: Any, errors: Any
) -> tuple[dict[str, Estimate], Any, Any]:
    used = np.flatnonzero(status == Status.USED)
    if covariance is not None:
        domain = domain_for(inputs, covariance, grid_matters=False)
        fitter = _Fitter(domain, used, covariance, errors)
        estimate = fitter.finish(covariance, fitter.errors)
        return {"": estimate}, estimate.covariance, estimate.observation_error
    if inputs.options["operators"]:
        raise InputError("with operators, give a covariance to start the fit from")
    estimates = {}
    for name in inputs.analysed:
        own = (
            {k: v for k, v in errors.items() if k not in set(inputs.analysed) - {name}}
            if isinstance(errors, Mapping)
            else errors
        )
        estimates[name] = _chosen(
            inputs, name, used[inputs.reports.of_variable(name)[used]], own or errors
        )
    if len(estimates) == 1:
        (only,) = estimates.values()
        return {"": only}, only.covariance, only.observation_error
    merged: dict[Any, Any] = {}
    for name, estimate in estimates.items():
        error = estimate.observation_error
        by_class = error.items() if isinstance(error, Mapping) else [(name, error)]
        merged |= {
            key if name in np.atleast_1d(key) else (*np.atleast_1d(key).tolist(), name): e
            for key, e in by_class
            if e is not None
        }
    return (
        {f"{n}: ": e for n, e in estimates.items()},
        {n: e.covariance for n, e in estimates.items()},
        merged or None,
    )


def _chosen(inputs: Innovations, name: str, used: Indices, errors: Any) -> Estimate:
    field, options, ground = inputs.state.fields[name], inputs.options, dict[str, Any]()
    if field.level_count == 1:
        heights = pd.Series(
            inputs.reports.vertical.get("elevation", np.zeros(len(inputs.reports)))[used]
        )
        if options["orography"] is not None or heights.std() > 20:
            ground["elevation"] = SOAR(length_m=700)
        if options["land_fraction"] is not None or "land_fraction" in inputs.sources.columns.roles:
            ground["land_contrast"] = 0.3
    one = replace(inputs, sources=replace(inputs.sources, analysed=[name]))
    sigma, vertical = _first_guess(inputs, name, used)
    first = Covariance(sigma, SOAR(length_km=middle_length(_scales(inputs, used, False))), vertical)

    def fitter_for(model: Any, errors: Any, rows: int) -> _Fitter:
        domain = domain_for(one, model, grid_matters=False)
        fitter = _Fitter(domain, used, model, errors, rows)
        fitter.scales = fitter.scales.within_network()
        return fitter

    fitter = fitter_for(replace(first, **ground), errors, _CHOOSING_ROWS)
    flat = len(inputs.state.grid.coordinates) == 2
    best = choose(fitter.optimise, first, fitter.errors, fitter.scales, ground, flat)
    # Once more, on the state and with the neighbours that suit the chosen model.
    errors = restart(best.observation_error, fitter.errors)
    return fitter_for(best.covariance, errors, _FINAL_ROWS).finish(best.covariance, errors)


def _first_guess(inputs: Innovations, name: str, used: Indices) -> tuple[Any, Any]:
    """σ_b, by level if there are levels, and a vertical correlation."""
    levels, d = inputs.state.fields[name].levels, (inputs.reports.values - inputs.expected)[used]
    sigma = _size(inputs, used)
    if levels is None or len(levels) == 1:
        return sigma, None
    length = float(np.ptp(levels.coordinate)) / 5
    vertical = (
        Gaussian(length_lnp=length) if levels.kind == "pressure" else Gaussian(length_m=length)
    )
    if levels.kind not in inputs.reports.vertical:
        return sigma, vertical
    around = levels.locate(inputs.reports.vertical[levels.kind][used])
    nodes, weights = around.nodes.ravel(), around.weights.ravel()
    counts = np.bincount(nodes, weights, len(levels))
    typical = np.bincount(nodes, weights * np.repeat(np.abs(d), 2), len(levels))
    enough = np.flatnonzero((counts >= _FEWEST_REPORTS) & (typical > 0))
    return {
        float(levels.values[k]): float(typical[k] / counts[k]) for k in enough
    } or sigma, vertical


def _size(inputs: Innovations, used: Indices) -> float:
    if len(used) < _FEWEST_REPORTS:
        raise InputError(
            f"a fit needs {_FEWEST_REPORTS} usable reports or more of each variable, and one has "
            f"{len(used)}; give a covariance and an observation_error instead"
        )
    d = (inputs.reports.values - inputs.expected)[used]
    size = float(np.std(d) if inputs.options["trend"] else np.sqrt(np.mean(d**2)))
    if size == 0:
        raise InputError("the reports equal the background, so there is no error to fit")
    return 0.8 * size


def _scales(inputs: Innovations, used: Indices, on_nodes: bool) -> Scales:
    grid, frame = inputs.state.grid, inputs.reports.frame.iloc[used]
    places = np.unique(grid.place(*(frame[name].to_numpy() for name in grid.coordinates)), axis=0)
    if len(places) < 3:
        raise InputError("a fit needs reports from three places or more; give a covariance instead")
    apart = float(np.median(KDTree(places).query(places[:: 1 + len(places) // 2000], [2])[0]))
    extent = float(np.linalg.norm(np.ptp(places, axis=0)))
    shortest = max(0.3 * apart, 0.0 if on_nodes else 0.5 * grid.spacing_km)
    has_levels = any(inputs.state.fields[name].level_count > 1 for name in inputs.analysed)
    return Scales(min(shortest, extent), 2 * extent, has_levels)


class _Fitter:
    def __init__(
        self,
        domain: Domain,
        used: Indices,
        covariance: Any,
        errors: Any,
        rows: int = _FINAL_ROWS,
    ) -> None:
        inputs = domain.inputs
        _size(inputs, used)
        stated = np.isfinite(inputs.reports.errors[used])
        self._fit_errors = not (stated.all() or (hasattr(errors, "shape") and np.ndim(errors) == 2))
        if errors is None and self._fit_errors:
            kinds = inputs.reports.frame["variable"].iloc[used].unique()
            errors = {
                str(k): 0.6 * _size(inputs, used[inputs.reports.of_variable(k)[used]])
                for k in kinds
            }
            errors = errors if len(errors) > 1 else errors[str(kinds[0])]
        equations = Equations.of(inputs, domain, domain.covariance(covariance), errors, used)
        with collecting_warnings():
            equations.check_reading(guessed_errors=True)
        self.errors, self._likelihood = errors, partial(Likelihood, equations, domain)
        self.likelihood = self._likelihood(rows)
        self.scales = _scales(inputs, used, inputs.reports.nodes is not None)

    def optimise(self, covariance: Any, errors: Any, tolerance: float = 0.5) -> Estimate:
        progress.report("fitting")
        return maximise(
            self.likelihood,
            Parameters(covariance, errors, self.scales, self._fit_errors),
            tolerance,
        )

    def finish(self, covariance: Any, errors: Any) -> Estimate:
        """Closely, and with the cost of all the reports."""
        estimate = self.optimise(covariance, errors, 0.01)
        whole = self._likelihood(np.inf)(estimate.covariance, estimate.observation_error)
        return estimate._replace(cost=whole.cost)


def _table(estimate: Estimate, prefix: str) -> pd.DataFrame:
    x, spread = estimate.x, estimate.spread
    values = np.array([p.value for p in estimate.parameters.list]) * np.exp(x)
    margin = np.exp(np.minimum(1.96 * spread, 50))
    columns = {"value": values, "low": values / margin, "high": values * margin}
    return pd.DataFrame(
        columns | {"fixed": estimate.fixed}, [prefix + p.name for p in estimate.parameters.list]
    )
