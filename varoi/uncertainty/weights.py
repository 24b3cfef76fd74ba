"""How the analysis at one point is made: the weights and the error, plain and normalised."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from varoi.arrays import Floats, Sparse
from varoi.background.slicing import times_of
from varoi.background.transforms import half_range
from varoi.equations import Equations
from varoi.errors import InputError, choices, number
from varoi.formats.dates import one_time
from varoi.observations.innovations import Innovations
from varoi.observations.observer import DirectReports
from varoi.observations.reports import STATUS_WORDS, Reports
from varoi.solvers.methods import solve_system


@dataclass(frozen=True, eq=False)
class Weights:
    """`reports` has the used reports, indexed as in the observation table.

    Its `weight` is W_k, its `correlation` ρ_k that of the background errors at the report and
    at the point, and its `normalized_weight` ω_k = W_k σ_b,k / σ_b.
    `normalized_error` is ε_A = σ_a / σ_b; with no trend or bias, that is √(1 − ωᵀρ). Under a
    transform all these are of transformed values, and the two errors are as a `Result` has them.
    """

    reports: pd.DataFrame
    background_error: float
    error: float
    normalized_error: float


def point_row(
    innovations: Innovations, variable: str | None, place: Mapping[str, object]
) -> Sparse:
    """The row of H for a point, whose level is in the background's own unit."""
    name = variable or innovations.analysed[0]
    if name not in innovations.analysed:
        raise InputError(f"{name!r} is not analysed; {choices(name, innovations.analysed)}")
    state, levels = innovations.state, innovations.state.fields[name].levels
    wanted = [*state.grid.coordinates, *(["level"] if levels and len(levels) > 1 else [])]
    place, times = dict(place), None
    if state.times is not None:
        if (when := place.pop("time", None)) is None and len(innovations.background.slices) > 1:
            raise InputError(f"a point of {name} needs a time= too")
        own = times_of(innovations.background.slices)
        times = np.array([own[0] if when is None else one_time(when, "time")])
        if not state.times[0] <= times[0] <= state.times[-1]:
            raise InputError(f"{times[0]} lies outside the times from {min(own)} to {max(own)}")
    if levels and levels.kind in place:
        place = {"level" if key == levels.kind else key: value for key, value in place.items()}
    if set(place) != set(wanted):
        raise InputError(f"a point of {name} is given by {', '.join(f'{w}=' for w in wanted)}")
    frame = pd.DataFrame({key: [number(key, value)] for key, value in place.items()})
    vertical = {}
    if levels and "level" in frame:
        vertical[levels.kind] = frame["level"].to_numpy() * levels.unit
    point = DirectReports(
        state, name, replace(Reports.at(frame, vertical), times=times), np.zeros(1, np.int64)
    )
    if point.status[0]:
        raise InputError(f"the point {place} cannot be used: {STATUS_WORDS[point.status[0]]}")
    return point.jacobian(state.background)


def regression_terms(equations: Equations, method: str, rtol: float) -> tuple[Floats, Floats]:
    """U (term, state) and V (report, term): a trend or a bias adds UᵀVᵀ to W, and UᵀU to P_a."""
    count, size = equations.system.H.shape
    if equations.regression is None or not (found := equations.coefficients(method, rtol)):
        return np.empty((0, size)), np.empty((count, 0))
    return found.shortfall(equations.regression.on_state), found.weights


def weights_at(equations: Equations, row: Sparse, rtol: float) -> Weights:
    system = equations.at_the_minimum
    covariances: Floats = system.B.block(row, system.H)[0]
    sigma = float(np.sqrt(system.B.block(row, row)[0, 0]))
    weights = solve_system(system, covariances, "observation-space", rtol, None).weights
    shortfall, of_terms = regression_terms(equations, "observation-space", rtol)
    gaps = (row @ shortfall.T)[0]
    error = float(np.sqrt(max(sigma**2 - weights @ covariances, 0) + gaps @ gaps))
    weights = weights + of_terms @ gaps
    at_reports = np.sqrt(system.B.variances(system.H))
    scales = np.where(at_reports * sigma > 0, at_reports * sigma, np.inf)
    table = equations.table.assign(
        innovation=equations.d,
        weight=weights,
        normalized_weight=weights * at_reports**2 / scales,
        correlation=covariances / scales,
    )
    innovations, ratio = equations.innovations, error / sigma if sigma else 1.0
    for name, transform in innovations.transforms.items():
        if (span := innovations.state.fields[name].span).start <= row.indices[0] < span.stop:
            before = (row @ np.nan_to_num(innovations.state.background))[0]
            sigma = half_range(transform, before, sigma)
            error = half_range(transform, before + weights @ equations.d, error)
    return Weights(table, sigma, error, ratio)
