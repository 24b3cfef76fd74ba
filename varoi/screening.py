"""Quality control: duplicates, a background check, a buddy check, and the Huber norm."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from varoi.arrays import Flags, Floats, Indices
from varoi.equations import Equations, ErrorModel
from varoi.errors import ConvergenceError
from varoi.observations.innovations import Innovations
from varoi.observations.quality import Checks, QualityControl, first_copies, rules_of
from varoi.observations.reports import Status
from varoi.observations.witnesses import Network, Surprises, reprieved
from varoi.runtime import progress
from varoi.solvers.noise import Noise
from varoi.subsets import left_out, misses_from, trend_from

_MOST_ROUNDS, _RIVALS, _FAR_WORSE = 60, 40, 20
_ODD = 2.5  # σ: enough to bear out a neighbour
_MOST_REWEIGHTINGS = 300


def screened(innovations: Innovations, errors: ErrorModel) -> Equations:
    """Of the reports that can be used and pass the quality control that was asked for."""
    equations = Equations.of(innovations, errors, innovations.usable)
    equations.check_reading()
    if not (rules := rules_of(innovations.options["qc"])):
        return equations
    checks = screen(rules, equations)
    equations = Equations.of(innovations, errors, np.flatnonzero(checks.status == Status.USED))
    if rules.huber:
        checks.columns["huber_weight"] = weights = np.full(len(checks.status), np.nan)
        equations, weights[equations.used] = _reweighted(equations, rules.huber)
    return replace(equations, checks=checks)


def with_innovations(equations: Equations, innovations: Innovations) -> Equations:
    """New values of the same reports. All set-up is shared, if the same ones are used."""
    if equations.checks or not np.array_equal(innovations.status, equations.innovations.status):
        return screened(innovations, equations.errors)
    equations = replace(equations, innovations=innovations)
    equations.check_reading()
    return equations


def screen(rules: QualityControl, equations: Equations) -> Checks:
    progress.report("quality control")
    return Screening(rules, equations).checks(np.zeros(len(equations.used), bool))


class Screening:
    """The checks of one network, set up once for any choice of its reports."""

    def __init__(self, rules: QualityControl, equations: Equations) -> None:
        self._rules, self._innovations, self._equations = rules, equations.innovations, equations
        self._copies = np.zeros(len(equations.used), bool)
        if rules.duplicates:
            self._copies = first_copies(self._innovations)[equations.used] != equations.used

    @cached_property
    def _network(self) -> Network:
        return Network.of(self._innovations, self._equations.used, *self._equations.system.places)

    @cached_property
    def _spreads(self) -> Floats:
        return np.maximum(_expected_spreads(self._equations, self._rules.background or 8.0), 1e-300)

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
                        misses_from(self._equations, kept),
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
        return d - trend_from(self._equations, sound)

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
            found, speakers = left_out(self._equations, heard), np.flatnonzero(heard)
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


def _expected_spreads(equations: Equations, limit: float) -> Floats:
    """√(σ_b² + σ_o²) of each report. A nonlinear one's σ_b is no less than the secant's, from
    the background to `limit` σ_b towards the report."""
    innovations, signal = equations.innovations, equations.signal_variances
    state, operators = innovations.state, innovations.options["operators"]
    curved = equations.table["variable"].isin([n for n, op in operators.items() if not op.linear])
    if curved.any():
        sigma, secants = np.sqrt(equations.system.B.diagonal()), np.zeros(len(signal))
        for each in state.fields.values():
            step = np.zeros(state.size)
            step[each.span] = limit * sigma[each.span]
            with np.errstate(all="ignore"):
                moves = np.sign(equations.d) * (
                    equations.d - [equations.misfit(step), equations.misfit(-step)]
                )
            secants += (np.where(np.isfinite(moves), moves, 0).max(0).clip(0) / limit) ** 2
        signal = np.where(curved, np.maximum(signal, secants), signal)
    return np.sqrt(signal + equations.noise_variances)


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


def _reweighted(plain: Equations, limit: float, rtol: float = 1e-6) -> tuple[Equations, Floats]:
    """The least-squares problem whose minimum is that of the Huber norm, and its weights."""
    R, equations, weights = plain.system.R.matrix, plain, np.ones(len(plain.used))
    sigma = np.sqrt(np.where(R.diagonal() > 0, R.diagonal(), np.inf))
    for _ in range(_MOST_REWEIGHTINGS):
        residuals = equations.system.R @ equations.minimise("2a", 1e-2 * rtol).weights
        following = limit / np.maximum(np.abs(residuals) / sigma, limit)
        if np.abs(following - weights).max(initial=0) <= 10 * rtol:
            return equations, weights
        weights, scale = following, sparse.diags_array(following**-0.5)
        noise = Noise(sparse.csr_array(scale @ R @ scale))
        equations = plain.with_system(plain.system.with_noise(noise))
    raise ConvergenceError("the Huber weights did not settle; give a larger huber limit")
