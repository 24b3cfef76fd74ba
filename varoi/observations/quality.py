"""Quality control: duplicates, a background check, a buddy check, and the Huber norm."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from varoi.arrays import Flags, Floats, Indices
from varoi.errors import InputError, positive, switch
from varoi.observations.innovations import Innovations
from varoi.observations.reports import Status
from varoi.observations.witnesses import Network, Surprises, reprieved
from varoi.runtime import progress
from varoi.solvers.leave_one_out import LeftOut

_MOST_ROUNDS, _RIVALS, _FAR_WORSE = 60, 40, 20
_ODD = 2.5  # σ: enough to bear out a neighbour


@dataclass(frozen=True, kw_only=True)
class QualityControl:
    """The checks and their limits, in standard deviations. None skips a check.

    `qc=True` stands for `QualityControl()`. A report that fails either check is reprieved if
    other sites around it see the same event. `buddy=None` asks no neighbours, so reprieves none.

    Parameters
    ----------
    background : float or None
        Limits the innovation, over √(σ_b² + σ_o²).
    buddy : float or None
        Limits what is left of a report once all the others have predicted it.
    duplicates : bool
        Set aside all but the first of identical reports.
    huber : float or None
        A report's pull stops growing at this many σ_o from the analysis.

    Examples
    --------
    >>> import pandas as pd, xarray as xr, varoi
    >>> background = xr.DataArray(0.0, [("lat", [50, 51]), ("lon", [4, 5])], name="t")
    >>> reports = pd.DataFrame({"lat": 50, "lon": [4, 4.5, 5], "t": [0.5, 7, 0.3]})
    >>> B, qc = varoi.Covariance(1, varoi.Gaussian(length_km=100)), varoi.QualityControl(buddy=3)
    >>> result = varoi.analyze(background, reports, B, observation_error=1, qc=qc)
    >>> list(result.observations["status"])
    ['used', 'failed buddy check', 'used']
    """

    background: float | None = 8.0
    buddy: float | None = 4.0
    duplicates: bool = True
    huber: float | None = None

    def __post_init__(self) -> None:
        switch("duplicates", self.duplicates)
        for name in ("background", "buddy", "huber"):
            if getattr(self, name) is not None:
                positive(name, getattr(self, name))


def rules_of(qc: object) -> QualityControl | None:
    if not isinstance(qc, QualityControl | bool | None):
        raise InputError(f"qc must be True, or a varoi.QualityControl, not {qc!r}")
    return QualityControl() if qc is True else qc or None


class Checks(NamedTuple):
    """Each report's status, and the columns that record why."""

    status: np.ndarray
    columns: dict[str, np.ndarray]


class Checked(Protocol):
    """What the checks ask of the equations of some reports. Only those `kept` inform an answer."""

    @property
    def used(self) -> Indices: ...
    @property
    def d(self) -> Floats: ...
    @property
    def columns(self) -> Floats: ...
    @property
    def places(self) -> tuple[Floats, Indices]: ...
    def spreads(self, limit: float) -> Floats: ...
    def trend_from(self, kept: Flags) -> Floats: ...
    def misses_from(self, kept: Flags) -> Floats: ...
    def leave_one_out(self, kept: Flags) -> LeftOut: ...


def screen(
    rules: QualityControl, innovations: Innovations, equations_of: Callable[[Indices], Checked]
) -> Checks:
    progress.report("quality control")
    equations = equations_of(innovations.usable)
    return Screening(rules, innovations, equations).checks(np.zeros(len(equations.used), bool))


class Screening:
    """The checks of one network, set up once for any choice of its reports."""

    def __init__(self, rules: QualityControl, innovations: Innovations, equations: Checked) -> None:
        self._rules, self._innovations, self._equations = rules, innovations, equations
        self._copies = np.zeros(len(equations.used), bool)
        if rules.duplicates:
            self._copies = first_copies(innovations)[equations.used] != equations.used

    @cached_property
    def _network(self) -> Network:
        return Network.of(self._innovations, self._equations.used, *self._equations.places)

    @cached_property
    def _spreads(self) -> Floats:
        return np.maximum(self._equations.spreads(self._rules.background or 8.0), 1e-300)

    def checks(self, withheld: Flags) -> Checks:
        """As if the `withheld` ones, among the usable reports, had never been given."""
        rules, judged = self._rules, ~(withheld | self._copies)
        background, buddy, sigma = np.full((3, len(judged)), np.nan)
        verdict, far, kept = np.full(len(judged), "", object), np.zeros_like(judged), judged.copy()
        if judged.any() and (rules.background or rules.buddy):
            departures = self._departures(judged)
            scores = departures / self._spreads
            if rules.background:
                background[judged] = scores[judged]
                far = judged & (np.abs(scores) > rules.background)
                kept &= ~far
            if rules.buddy:
                found = Surprises(departures, departures, self._spreads, np.abs(scores))
                kept |= (heard := self._reprieved(judged, far, found))
                tried = kept.copy()
                self._check_buddies(kept, departures, buddy, sigma)
                verdict[tried] = np.where(np.isnan(buddy[tried]), "untested", "passed")
                verdict[heard], verdict[tried & ~kept] = "reprieved", "failed"
                if (tried & ~kept).any():
                    found = Surprises(
                        departures,
                        self._equations.misses_from(kept),
                        np.fmin(sigma, self._spreads),
                        np.fmax(found.scores, np.abs(buddy)),
                    )
                    kept |= (heard := self._reprieved(judged, judged & ~kept, found))
                    verdict[heard] = "reprieved"
        reasons = {
            Status.MISSING_VALUE: withheld,
            Status.DUPLICATE: self._copies,
            Status.USED: kept,
            Status.FAILED_BACKGROUND_CHECK: far,
        }
        status, used = self._innovations.status.copy(), self._equations.used
        status[used] = np.select([*reasons.values()], [*reasons], Status.FAILED_BUDDY_CHECK)
        columns = {"background_score": background, "buddy_score": buddy, "buddy_check": verdict}
        for name, values in columns.items():
            columns[name] = np.full(len(status), "" if values is verdict else np.nan, values.dtype)
            columns[name][used] = values
        return Checks(status, columns)

    def _departures(self, judged: Flags) -> Floats:
        """d less a trend and biases that no gross error has moved."""
        d, X, spreads = self._equations.d, self._equations.columns, self._spreads
        if X.shape[1] == 0:
            return d
        sound = judged.copy()
        sizes = np.abs(_robust_residuals((X / spreads[:, None])[judged], (d / spreads)[judged]))
        sound[judged] = sizes <= max(self._rules.background or 8.0, np.median(sizes))
        return d - self._equations.trend_from(sound)

    def _reprieved(self, judged: Flags, rejected: Flags, found: Surprises) -> Flags:
        saved, rows = np.zeros_like(judged), np.flatnonzero(judged)
        if len(suspects := np.flatnonzero(rejected[rows])):
            odd = min(_ODD, self._rules.buddy or _ODD)
            theirs = Surprises._make(values[rows] for values in found)
            saved[rows[suspects]] = reprieved(self._network.take(rows), suspects, theirs, odd)
        return saved

    def _check_buddies(
        self, kept: Flags, departures: Floats, scores: Floats, sigma: Floats
    ) -> None:
        """Clear the failures from `kept`, and fill in each one's last score and its σ.

        Reports of one site and level would vouch for each other, so at first only their median is
        heard. If it fails, those near it go too.
        """
        network, limit = self._network, self._rules.buddy or np.inf
        by_site = True
        for _ in range(_MOST_ROUNDS):
            if len(rows := np.flatnonzero(kept)) == 0:
                return
            voices = rows[network.take(rows).voices(departures[rows])] if by_site else rows
            heard = np.bincount(voices, minlength=len(kept)) > 0
            found, speakers = self._equations.leave_one_out(heard), np.flatnonzero(heard)
            mine = np.searchsorted(speakers, voices)
            residuals = found.residuals[mine] + departures[rows] - departures[voices]
            sigma[rows] = np.sqrt(found.variances[mine])
            scores[rows] = np.where(found.tested[mine], residuals / sigma[rows], np.nan)
            sizes = np.nan_to_num(np.abs(scores[speakers]))
            # Two that check only each other score alike: the background settles it.
            sizes *= 1 + 1e-6 * np.arctan(np.abs(self._equations.d / self._spreads)[speakers] / 8)
            worst = _worst(sizes, limit, network.take(speakers), found.shares)
            along = np.sign(scores[voices]) * scores[rows] > limit / 2
            kept[rows[np.isin(mine, worst) & along]] = False
            if len(worst) == 0:
                if len(speakers) == len(rows):
                    return
                by_site = False


def _robust_residuals(X: Floats, y: Floats) -> Floats:
    """Of least absolute deviations, then of Cauchy's loss. Of two fits as good, the smaller."""
    sizes = np.linalg.norm(X, axis=0)
    basis, strengths, _ = np.linalg.svd(X / np.where(sizes > 0, sizes, 1), full_matrices=False)
    basis, residuals = basis[:, strengths > 1e-9], y
    for power in (0.5, 1.0):
        for _ in range(_MOST_ROUNDS):
            weighted = basis.T * (1 + residuals**2) ** -power
            step = basis @ np.linalg.lstsq(weighted @ basis, weighted @ residuals)[0]
            residuals = residuals - step
            if np.abs(step).max() < 0.01:
                break
    return residuals


def first_copies(innovations: Innovations) -> Indices:
    """For each report, the first usable one that is identical; most often itself."""
    reports, rows = innovations.reports, innovations.usable
    frame, first = reports.frame.iloc[rows], np.arange(len(reports))
    keys = pd.DataFrame(innovations.state.grid.place_rows(frame).round(6) + 0.0).assign(
        value=innovations.observed[rows],
        **{name: frame[name].to_numpy() for name in ("variable", "time") if name in frame},
        **{kind: values[rows] for kind, values in reports.vertical.items()},
    )
    kinds = keys.groupby(list(keys), dropna=False, sort=False).ngroup().to_numpy()
    first[rows] = rows[np.unique(kinds, return_index=True)[1][kinds]]
    return first


def _worst(sizes: Floats, limit: float, network: Network, shares: Floats) -> Indices:
    """One bad report makes others look bad, so only the worst of each area goes in a round.

    One also waits beside a far worse one anywhere, or if worse ones pull the trend enough.
    """
    if len(suspects := np.flatnonzero(sizes > max(limit, sizes.max() / _FAR_WORSE))) == 0:
        return suspects
    points = np.column_stack([network.points, 1e6 * network.families])
    gaps, rivals = KDTree(points, balanced_tree=False).query(
        points[suspects], np.arange(1, min(_RIVALS, len(sizes)) + 1)
    )
    ranks = np.argsort(np.argsort(sizes, kind="stable"))
    worst = suspects[ranks[suspects] >= np.where(gaps < 1e5, ranks[rivals], 0).max(axis=1)]
    worst = worst[np.argsort(-ranks[worst])]
    shares = np.abs(shares[worst])
    pulls = np.cumsum(shares * sizes[worst, None], axis=0) - shares * sizes[worst, None]
    return worst[sizes[worst] - (shares * pulls).sum(axis=1) > limit]
