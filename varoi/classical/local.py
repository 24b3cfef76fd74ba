"""Point-by-point optimal interpolation: each grid point solves for its own choice of reports."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from varoi.arrays import Floats, Indices, selection
from varoi.covariance.entries import Kernels, fill_block, variances
from varoi.covariance.sites import Sites, sites_of
from varoi.covariance.system import KernelSystem
from varoi.errors import InputError, count, positive
from varoi.grids.patches import patches, visit
from varoi.grids.state import State
from varoi.runtime.compiled import compiled
from varoi.runtime.memory import require_memory
from varoi.runtime.threads import serial_blas, thread_count
from varoi.solvers.block_factors import NoiseEntries, add_noise
from varoi.solvers.small_cholesky import factor_in_place, forward_substitute

_SHORTLIST = 4  # times `count`: the nearest reports among which the finer rules choose


@dataclass(frozen=True, kw_only=True)
class LocalOI:
    """The rules by which each grid point selects its reports; `method="local"` has the defaults.

    A point's increment is kᵀ(H B Hᵀ + R)⁻¹d over its own selection. With all reports that is the
    exact analysis; with fewer, it jumps where the selection changes. It cannot use `Diffusion`.

    Parameters
    ----------
    count : int or None
        How many of the nearest to take; None for all.
    radius_km : float, optional
        Take only those within this distance.
    by_accuracy : bool
        Rank a report by the variance that it would remove alone, so a good one may beat a nearer.
    sectors : int
        Go round this many directions in turn, the best of each first.

    Examples
    --------
    The points to the north and south lie beyond the radius, and keep the background.

    >>> import pandas as pd, xarray as xr, varoi
    >>> background = xr.DataArray(280.0, [("lat", [44, 45, 46]), ("lon", [4, 5, 6])], name="t")
    >>> reports = pd.DataFrame({"lat": [45], "lon": [5], "t": [282.0]})
    >>> model = varoi.Covariance(1, varoi.Gaussian(length_km=100))
    >>> local = varoi.LocalOI(radius_km=100)
    >>> result = varoi.analyze(background, reports, model, observation_error=1, method=local)
    >>> result.analysis["t"].sel(lon=5).values.round(3)
    array([280., 281., 280.])
    """

    count: int | None = 50
    radius_km: float | None = None
    by_accuracy: bool = False
    sectors: int = 1

    def __post_init__(self) -> None:
        count("sectors", self.sectors)
        if self.count is not None:
            count("count", self.count)
        if self.radius_km is not None:
            positive("radius_km", self.radius_km)
        if not isinstance(self.by_accuracy, bool | None):
            raise InputError(f"by_accuracy must be True or False, not {self.by_accuracy!r}")


class _Selector:
    """The selection rules over one family's reports."""

    def __init__(self, rules: LocalOI, system: KernelSystem, state: State, family: int) -> None:
        points, labels = system.places
        self._rules, self._grid = rules, state.grid
        self._families, self._family = system.families, family
        self._reports = np.flatnonzero(labels == family)
        self._tree = KDTree(points[self._reports])
        self._radius = (rules.radius_km or np.inf) / system.families.length_km(family)
        self._flat = not np.ptp(points[:, 3:], axis=0).any()
        signals = system.B.variances(system.H[self._reports])
        noise = system.R.matrix.diagonal()[self._reports]
        self._accuracy = signals / np.maximum(signals + noise, 1e-300)
        self.most = min(int(rules.count or len(self._reports)), len(self._reports))
        if rules.count is None and rules.radius_km:  # any two in one circle are a diameter apart
            flat = KDTree(points[self._reports, :3])
            self.most = flat.query_ball_point(flat.data, 2 * self._radius, return_length=True).max()
        plain = self._flat and rules.sectors == 1 and not rules.by_accuracy
        wanted = self.most if plain else _SHORTLIST * self.most
        self.shortlist = (
            min(wanted, len(self._reports)) if rules.count or self._flat else len(self._reports)
        )
        require_memory(
            8.0 * thread_count() * self.most**2,
            f"local OI with {self.most:,} reports a point",
            "select fewer with count=",
        )

    def __call__(self, points: Floats, nodes: Indices) -> Indices:
        """The reports of each point, in rising order, with −1 in the places to spare."""
        gaps, near = self._tree.query(points, np.arange(1, self.shortlist + 1))
        offsets = self._tree.data[near, :3] - points[:, None, :3]
        rank = gaps.copy()
        if self._rules.by_accuracy:
            removed = self._families.correlation(self._family, gaps) ** 2 * self._accuracy[near]
            rank = np.argsort(np.argsort(-removed, axis=1, kind="stable"), axis=1) * 1.0
        beyond = np.einsum("pkc,pkc->pk", offsets, offsets) > self._radius**2
        rank[beyond] = np.inf
        if self._rules.sectors > 1:
            east, north = np.einsum("pic,pkc->ipk", self._grid.frames[nodes], offsets)
            sector = (np.arctan2(east, north) / (2 * np.pi) % 1 * self._rules.sectors).astype(int)
            rank = np.where(beyond, np.inf, _turns(rank, sector))
        best = np.argsort(rank, axis=1, kind="stable")[:, : self.most]
        chosen = np.where(beyond, -1, self._reports[near])
        return np.sort(np.take_along_axis(chosen, best, axis=1), axis=1)


def _turns(rank: Floats, sector: Indices) -> Floats:
    """A new rank: first by place within the sector, then by the old rank."""
    order = np.argsort(rank, axis=1, kind="stable")
    ordered, turn = np.take_along_axis(sector, order, axis=1), np.zeros(rank.shape)
    for each in np.unique(sector):
        turn += (ordered == each) * np.cumsum(ordered == each, axis=1)
    turn += np.arange(rank.shape[1]) / rank.shape[1]
    return np.take_along_axis(turn, np.argsort(order, axis=1), axis=1)


def analyse_locally(
    rules: LocalOI,
    system: KernelSystem,
    d: Floats,
    state: State,
    names: Sequence[str],
    wanted: Indices | None,
) -> tuple[Floats, Floats]:
    """The increment, and the variance of its error: everywhere, or at the `wanted` elements."""
    if not system.B.has_entries:
        raise InputError("local OI needs a covariance given by distance, not Diffusion")
    terms, kernels, noise = system.B.terms, system.B.kernels, NoiseEntries.of(system.R.matrix)
    reports = sites_of(terms, system.H)
    observed = [f for f in np.unique(system.places[1]) if system.families.members(f)]
    selectors = {family: _Selector(rules, system, state, family) for family in observed}
    increment, variance = np.zeros(state.size), np.full(state.size, np.nan)

    def work(elements: Indices) -> None:
        targets = sites_of(terms, selection(elements, state.size))
        variance[elements] = variances(kernels, targets)
        points, labels = system.families.place(targets)
        for family, select in selectors.items():
            if len(rows := np.flatnonzero(labels == family)):
                rows = rows[np.lexsort(points[rows, 3:].T)]  # neighbours often agree
                chosen = select(points[rows], elements[rows] % state.grid.size)
                change, removed = _solve_each(kernels, reports, noise, d, targets, rows, chosen)
                increment[elements[rows]] = change
                variance[elements[rows]] = np.maximum(variance[elements[rows]] - removed, 0)

    widest = max((selector.shortlist for selector in selectors.values()), default=1)
    size = min(4096, 1_000_000 // widest)
    if wanted is None:
        pieces = patches(state, names, size)
    else:
        pieces = np.array_split(wanted, 1 + len(wanted) // size)
    with serial_blas():
        visit("local OI", work, pieces)
    return increment, variance


@compiled
def _solve_each(
    kernels: Kernels,
    reports: Sites,
    noise: NoiseEntries,
    d: Floats,
    targets: Sites,
    rows: Indices,
    chosen: Indices,
) -> tuple[Floats, Floats]:
    most = chosen.shape[1]
    factor, places = np.zeros((most + 3, most)), np.zeros(len(d), np.int32)
    covariances, whitened = np.empty((1, most)), np.empty(most)
    increments, removed, factored = np.zeros(len(rows)), np.zeros(len(rows)), -1
    for i in range(len(rows)):
        spare, same, reached = 0, factored >= 0, False
        for k in range(most):
            spare += chosen[i, k] < 0
            same = same and chosen[i, k] == chosen[factored, k]
        members, size = chosen[i, spare:], most - spare
        fill_block(
            kernels, targets, rows[i : i + 1], reports, members, covariances, np.bool_(False)
        )
        for k in range(size):
            reached = reached or covariances[0, k] != 0.0
        if not reached:
            continue
        if not same:
            fill_block(kernels, reports, members, reports, members, factor, np.bool_(True))
            add_noise(noise, members, places, factor)
            factor_in_place(factor, size, 1e-12)
            for k in range(size):
                whitened[k] = d[members[k]]
            forward_substitute(factor, size, whitened)
            factored = i
        forward_substitute(factor, size, covariances[0])
        for k in range(size):
            increments[i] += covariances[0, k] * whitened[k]
            removed[i] += covariances[0, k] ** 2
    return increments, removed
