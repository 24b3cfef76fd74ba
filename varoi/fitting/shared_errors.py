"""Errors that the reports of a group share, such as a satellite's pass: a start, and R's pairs."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.spatial import KDTree

from varoi.arrays import Floats, Indices
from varoi.covariance.correlations import Exponential
from varoi.errors import InputError, listed, name_list, warn
from varoi.grids.base import Grid
from varoi.observations.correlated import ObservationError, group_numbers, pair_correlations
from varoi.observations.errors import ErrorLike
from varoi.observations.innovations import Innovations
from varoi.observations.reports import Reports
from varoi.solvers.neighbours import Blocks

_ON_TRACKS = 0.5  # the share of the reports that shows a moving instrument
_FEWEST_ON_TRACKS = 50


def each_class(errors: ErrorLike | None, change: Callable[[ObservationError], object]) -> ErrorLike:
    """With every class's error changed, as an `ObservationError`."""
    if isinstance(errors, Mapping):
        return {key: each_class(entry, change) for key, entry in errors.items()}
    if not isinstance(errors, ObservationError):
        errors = ObservationError(cast(float, errors or 0.0))
    return cast(ErrorLike, change(errors))


def is_shared(errors: object) -> bool:
    if isinstance(errors, Mapping):
        return any(map(is_shared, errors.values()))
    return isinstance(errors, ObservationError) and bool(errors.correlation)


def with_shared(errors: ErrorLike | None, innovations: Innovations, used: Indices) -> ErrorLike:
    """The start for `shared_errors=`. Along a group that has an extent, the sharing fades."""
    names = name_list("shared_errors", innovations.options["shared_errors"])
    reports, grid = innovations.reports, innovations.state.grid
    stated = np.isfinite(reports.errors[used]).any()
    if getattr(errors, "ndim", 0) == 2 or not (errors or stated):
        raise InputError("shared_errors= needs an observation_error that is above zero, or none")
    groups = group_numbers(names, reports, used, "shared_errors=")
    sizes = np.unique(groups, return_counts=True)[1]
    if sizes.max() == 1:
        raise InputError(f"no two reports have the same {listed(names)}, so none share an error")
    places = pd.DataFrame(grid.place_rows(reports.frame.iloc[used]))
    spreads = np.sqrt(places.groupby(groups).var().sum(axis=1))
    extent = float(np.median(spreads[sizes > 1]))
    fading = Exponential(length_km=extent) if extent > 0.1 * grid.spacing_km else None
    within = names[0] if len(names) == 1 else tuple(names)
    return each_class(errors, partial(replace, correlation=0.5, within=within, horizontal=fading))


def check_sharing(innovations: Innovations, errors: ErrorLike | None) -> None:
    if innovations.options["shared_errors"]:
        if is_shared(errors):
            raise InputError(
                "both shared_errors= and observation_error say how errors are shared; drop one"
            )
    elif not (is_shared(errors) or getattr(errors, "ndim", 0) == 2) and _follow_tracks(innovations):
        warn(
            "the reports follow tracks. Errors that are shared along one would be fitted as a "
            "field that changes quickly; name the column that tells the tracks apart, as in "
            "shared_errors='pass'"
        )


def _follow_tracks(innovations: Innovations) -> bool:
    """Whether, in space and time, most reports come just after one that is close by."""
    times, used = innovations.reports.times, innovations.usable
    if times is None or innovations.state.times is None or len(used) < _FEWEST_ON_TRACKS:
        return False
    order = used[np.argsort(times[used], kind="stable")]
    places = innovations.state.grid.place_rows(innovations.reports.frame.iloc[order])
    sample = np.arange(0, len(order) - 1, 1 + len(order) // 2000)
    steps = np.linalg.norm(places[sample + 1] - places[sample], axis=1)
    near = KDTree(places).query(places[sample], [1 + round(math.sqrt(len(order)))])[0][:, 0]
    moving = (times[order[sample + 1]] > times[order[sample]]) & (steps > 0) & (steps < near)
    return bool(moving.mean() > _ON_TRACKS)


class PairsInBlocks:
    """`correlated_pairs`, but only those that meet in a block of the `used` reports."""

    def __init__(self, blocks: Blocks, used: Indices) -> None:
        self._blocks, self._used = blocks, used
        self._kept: dict[tuple, tuple[Indices, Floats]] = {}

    def __call__(
        self, error: ObservationError, reports: Reports, which: Indices, grid: Grid
    ) -> tuple[Indices, Floats]:
        names = name_list("within", error.within)
        if (key := (which.tobytes(), *names)) not in self._kept:
            pairs = self._meeting(which, group_numbers(names, reports, which))
            places = grid.place_rows(reports.frame.iloc[which])
            self._kept[key] = pairs, np.linalg.norm(places[pairs[0]] - places[pairs[1]], axis=1)
        pairs, distances = self._kept[key]
        return pairs, pair_correlations(error, reports, which[pairs], distances)

    def _meeting(self, which: Indices, groups: Indices) -> Indices:
        members, sizes = self._blocks.members, self._blocks.sizes
        block, column = np.nonzero(np.arange(members.shape[1]) < sizes[:, None])
        place = pd.Index(which).get_indexer(pd.Index(self._used))[members[block, column]]
        block, place = block[place >= 0], place[place >= 0]
        party = np.unique(block * (groups.max() + 1) + groups[place], return_inverse=True)[1]
        present = sparse.csr_array((np.ones(len(place), bool), (party, place)))
        return np.array(sparse.triu(present.T @ present, 1).nonzero(), np.int64)
