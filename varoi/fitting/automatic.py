"""With no covariance given: a model for each variable, from a first guess."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import cast

import numpy as np
import pandas as pd

from varoi.arrays import Indices
from varoi.covariance.correlations import SOAR, Gaussian
from varoi.covariance.models import Covariance, CovarianceLike, Model
from varoi.errors import InputError
from varoi.fitting.choice import Ground, Search
from varoi.fitting.fitter import FEWEST_REPORTS, Fitter, Found, scales_of, typical_size
from varoi.fitting.priors import Priors
from varoi.fitting.scoring import Estimate
from varoi.observations.errors import ErrorLike
from varoi.observations.innovations import Innovations

_CHOOSING_ROWS, _FINAL_ROWS = 2000, 5000  # of each generation of blocks


def chosen_models(innovations: Innovations, errors: ErrorLike | None, used: Indices) -> Found:
    if innovations.options["operators"]:
        raise InputError("with operators, give a covariance to start the fit from")
    estimates = {}
    for name in innovations.analysed:
        own, others = errors, set(innovations.analysed) - {name}
        if isinstance(errors, Mapping):
            own = {key: error for key, error in errors.items() if key not in others}
        mine = used[innovations.reports.of_variable(name)[used]]
        estimates[name] = _chosen(innovations, name, mine, own or errors)
    if len(estimates) == 1:
        (only,) = estimates.values()
        return Found(only.covariance, only.observation_error, {"": only})
    merged: dict = {}
    for name, estimate in estimates.items():
        error = estimate.observation_error
        by_class = error.items() if isinstance(error, Mapping) else [(name, error)]
        merged |= {
            key if name in np.atleast_1d(key) else (*np.atleast_1d(key).tolist(), name): e
            for key, e in by_class
            if e is not None
        }
    return Found(
        {n: cast(Model, e.covariance) for n, e in estimates.items()},
        merged or None,
        {f"{n}: ": e for n, e in estimates.items()},
    )


def _chosen(
    innovations: Innovations, name: str, used: Indices, errors: ErrorLike | None
) -> Estimate:
    field, options, ground = innovations.state.fields[name], innovations.options, Ground()
    if field.level_count == 1:
        heights = pd.Series(
            innovations.reports.vertical.get("elevation", np.zeros(len(innovations.reports)))[used]
        )
        if options["orography"] is not None or heights.std() > 20:
            ground["elevation"] = Gaussian(length_m=1000)  # of low rank, so the tree serves it
        if options["land_fraction"] is not None or "land_fraction" in innovations.reports.roles:
            ground["land_contrast"] = 0.3
    one = replace(innovations, analysed=[name])
    sigma, vertical = _first_guess(innovations, name, used)
    scales = scales_of(innovations, used, on_nodes=False, choosing=True)
    middle_km = min(math.sqrt(scales.shortest_km * scales.longest_km), scales.longest(SOAR))
    time = scales.hours.correlation() if scales.hours else None
    first = Covariance(sigma, SOAR(length_km=middle_km), vertical, time=time)

    def fitter_for(model: CovarianceLike) -> Fitter:
        return Fitter(one, used, model, errors, _CHOOSING_ROWS, rough=True)

    search = Search(fitter_for, Priors(typical_size(innovations, used)), first, ground)
    best = search.run(flat=len(innovations.state.grid.coordinates) == 2)
    # Once more, on the state and with the neighbours that suit the chosen model.
    chosen = best.covariance, best.observation_error
    return Fitter(one, used, *chosen, _FINAL_ROWS).finish(*chosen, search.priors)


def _first_guess(
    innovations: Innovations, name: str, used: Indices
) -> tuple[float | dict[float, float], Gaussian | None]:
    """σ_b, by level if there are levels, and a vertical correlation."""
    levels, sigma = innovations.state.fields[name].levels, 0.8 * typical_size(innovations, used)
    if levels is None or len(levels) == 1:
        return sigma, None
    length = float(np.ptp(levels.coordinate)) / 5
    vertical = (
        Gaussian(length_lnp=length) if levels.kind == "pressure" else Gaussian(length_m=length)
    )
    if levels.kind not in innovations.reports.vertical:
        return sigma, vertical
    around = levels.locate(innovations.reports.vertical[levels.kind][used])
    d = (innovations.observed - innovations.expected)[used]
    nodes, weights = around.nodes.ravel(), around.weights.ravel()
    counts = np.bincount(nodes, weights, len(levels))
    typical = np.bincount(nodes, weights * np.repeat(np.abs(d), 2), len(levels))
    enough = np.flatnonzero((counts >= FEWEST_REPORTS) & (typical > 0))
    by_level = {float(levels.values[k]): float(typical[k] / counts[k]) for k in enough}
    return by_level or sigma, vertical
