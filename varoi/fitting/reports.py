"""Which reports a fit uses, and in what order."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Protocol, TypeVar

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from varoi.arrays import Flags, Floats, Indices
from varoi.covariance.models import CovarianceLike
from varoi.equations import Equations, ErrorModel
from varoi.fitting.pool import Part, split
from varoi.observations.errors import ErrorLike
from varoi.observations.innovations import Innovations
from varoi.observations.quality import QualityControl, first_copies, rules_of
from varoi.observations.reports import Status
from varoi.screening import screen

_MOST_FITS = 4
_GROSS = 4.0  # standard deviations; a Gaussian error is hardly ever further out
_NEIGHBOURS, _FEWEST_TO_JUDGE = 12, 20


class Errors(Protocol):
    @property
    def covariance(self) -> CovarianceLike: ...
    @property
    def observation_error(self) -> ErrorLike | None: ...


Found = TypeVar("Found", bound=Errors)


def fit_screened(
    innovations: Innovations, estimate: Callable[[Indices], Found]
) -> tuple[Found, Indices]:
    """The `estimate` from the reports that pass quality control under it, and those reports.

    Gross errors widen a fit until they pass its checks. So the first fit leaves out whatever
    stands out by medians alone, and the checks then take back what they find sound.
    """
    rules, used = rules_of(innovations.options["qc"]), _in_order(innovations, innovations.usable)
    if not rules or rules.duplicates:  # a repeat would say that the reports have no error
        used = used[
            _by_part(innovations, used, lambda p, own: first_copies(p.innovations)[own] == own)
        ]
    if rules and rules.huber:  # σ_o describes the middle of that norm, not its tails
        rules = replace(rules, buddy=min(rules.buddy or np.inf, max(rules.huber, _GROSS)))
    if not rules or not (rules.background or rules.buddy):
        return estimate(used), used
    kept = ~_by_part(innovations, used, lambda p, own: _standing_out(p.innovations, own, rules))
    found = estimate(used[kept])
    for _ in range(_MOST_FITS - 1):
        passed = _by_part(innovations, used, partial(_passing, rules, found))
        if (passed != kept).sum() <= len(used) // 2000:
            break
        kept, found = passed, estimate(used[passed])
    return found, used[kept]


def _by_part(
    innovations: Innovations, used: Indices, judge: Callable[[Part, Indices], Flags]
) -> Flags:
    """Each slice of a pool judges its own reports."""
    found = np.zeros(len(used), bool)
    for part, mine, own in split(innovations, used):
        found[mine] = judge(part, own)
    return found


def _in_order(innovations: Innovations, used: Indices) -> Indices:
    """By what the reports say, so that the order of the rows cannot matter."""
    reports = innovations.reports
    keys = [
        *innovations.state.grid.place_rows(reports.frame.iloc[used]).T,
        *(values[used] for values in reports.vertical.values()),
        *([] if reports.times is None else [reports.times[used]]),
        innovations.expected[used],
        innovations.observed[used],
    ]
    return used[np.lexsort(keys[::-1])]


def _passing(rules: QualityControl, found: Errors, part: Part, used: Indices) -> Flags:
    errors = part.errors(found.observation_error)
    model = ErrorModel.of(part.innovations, found.covariance, errors, grid_matters=False)
    placed = model.domain.innovations
    checks = screen(rules, Equations.of(placed, model, placed.usable))
    return checks.status[used] == Status.USED


def _standing_out(innovations: Innovations, used: Indices, rules: QualityControl) -> Flags:
    """From the median of their kind, or from that of their neighbours."""
    d = (innovations.observed - innovations.expected)[used]
    places = innovations.state.grid.place_rows(innovations.reports.frame.iloc[used])
    out = np.zeros(len(used), bool)
    for rows in _kinds(innovations, used):
        if len(rows) < _FEWEST_TO_JUDGE:
            continue
        if rules.background:
            out[rows] |= _beyond(d[rows] - np.median(d[rows]), rules.background)
        if rules.buddy:
            near = KDTree(places[rows]).query(places[rows], np.arange(2, _NEIGHBOURS + 2))[1]
            out[rows] |= _beyond(d[rows] - np.median(d[rows][near], axis=1), rules.buddy)
    return out


def _kinds(innovations: Innovations, used: Indices) -> list[Indices]:
    """The reports of one variable and type, and about one level."""
    reports, fields = innovations.reports, innovations.state.fields
    keys = reports.frame.iloc[used].filter(["variable", "type"])
    level = np.zeros(len(used))
    for name in innovations.analysed:
        levels, mine = fields[name].levels, reports.of_variable(name)[used]
        if levels is not None and len(levels) > 1 and levels.kind in reports.vertical:
            around = levels.locate(reports.vertical[levels.kind][used[mine]])
            level[mine] = np.round((around.nodes * around.weights).sum(axis=1))
    keys = pd.DataFrame({name: keys[name].factorize()[0] for name in keys} | {"level": level})
    return list(keys.groupby(list(keys), dropna=False).indices.values())


def _beyond(departures: Floats, limit: float) -> Flags:
    """The standard deviation comes from the upper quartile. Zeros, as of rain, say nothing."""
    sizes = np.abs(departures)
    deviation = np.quantile(sizes[sizes > 0], 0.75) / 1.15 if sizes.any() else 0.0
    return sizes > max(limit, _GROSS) * deviation
