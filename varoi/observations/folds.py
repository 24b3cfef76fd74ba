"""Deal reports into folds by where they are, whatever their values and the order of the rows."""

from typing import Protocol

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from varoi.arrays import Floats, Indices
from varoi.grids.state import State
from varoi.observations.innovations import Innovations
from varoi.observations.reports import Reports


class Located(Protocol):
    """One problem, or a series of them."""

    @property
    def reports(self) -> Reports: ...
    @property
    def usable(self) -> Indices: ...
    @property
    def state(self) -> State: ...


def dealt_folds(innovations: Located, count: int) -> Indices:
    """Each usable report's fold, at random with a fixed seed; −1 for the others."""
    turns = shuffled(innovations, fewest=count)
    return np.where(turns < 0, -1, turns % count)


def shuffled(innovations: Located, fewest: int) -> Indices:
    """Each usable report's turn, from 0. Those of one place, level and time share theirs.

    Then a repeated row cannot vouch for its copy. With under `fewest` such places, rows go singly.
    """
    rows, turns = innovations.usable, np.full(len(innovations.reports), -1)
    keys = _keys(innovations, rows)
    places = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
    if places.max(initial=0) + 1 < fewest:
        keys = np.column_stack([keys, innovations.reports.rows[rows]])
        places = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
    turns[rows] = np.random.default_rng(0).permutation(places.max(initial=-1) + 1)[places]
    return turns


def spaced_folds(innovations: Innovations, rows: Indices, count: int) -> Indices:
    """Folds of some reports, such that neighbours are in different ones; −1 for the others."""
    rows = rows[np.lexsort(_keys(innovations, rows).T)]
    places = innovations.state.grid.place_rows(innovations.reports.frame.iloc[rows])
    folds, sizes = np.full(len(innovations.reports), -1), np.zeros(count)
    ranks = np.arange(1, min(4 * count, len(rows)) + 1)
    tree = KDTree(places)
    for row, place in zip(rows, places, strict=True):
        taken, nearest = folds[rows[tree.query(place, ranks)[1]]], np.full(count, len(ranks))
        np.minimum.at(nearest, taken[taken >= 0], np.flatnonzero(taken >= 0))
        folds[row] = np.lexsort([sizes, -nearest])[0]  # whose nearest member is farthest
        sizes[folds[row]] += 1
    return folds


def groups_of(folds: Indices) -> list[Indices]:
    """The members of each fold."""
    rows = np.flatnonzero(folds >= 0)
    rows = rows[np.argsort(folds[rows], kind="stable")]
    return np.split(rows, np.flatnonzero(np.diff(folds[rows])) + 1) if len(rows) else []


def _keys(innovations: Located, rows: Indices) -> Floats:
    reports = innovations.reports
    places = innovations.state.grid.place_rows(reports.frame.iloc[rows]).round(6) + 0.0
    levels = [values[rows] for kind, values in reports.vertical.items() if kind != "elevation"]
    times = [] if reports.times is None else [pd.factorize(reports.times[rows], sort=True)[0]]
    return np.nan_to_num(np.column_stack([places, *levels, *times]))
