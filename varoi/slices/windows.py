"""A long record cut into windows that overlap by as much as the correlation in time asks."""

import numpy as np
from scipy import linalg

from varoi.background.record import NEGLIGIBLE_IN_TIME
from varoi.background.slicing import times_of
from varoi.covariance.correlations import Correlation
from varoi.covariance.models import CovarianceLike, summands_of, time_reach
from varoi.covariance.temporal import HOUR
from varoi.slices.division import Division

_FEWEST_TIMES = 24  # that a window gives
_CORE_TO_HALO = 4
_NOISE_RATIOS = (1e-3, 1e-2, 0.1, 1.0)  # σ_o²/σ_b² at each time, of many reports together
_MOST_STEPS = 400


def halo_for(covariance: CovarianceLike | None, times: np.ndarray) -> np.timedelta64 | None:
    """How far beyond its own times a window must look. None if the correlation never ends."""
    if (lag := time_reach(covariance, NEGLIGIBLE_IN_TIME)) is None or len(times) < 2:
        return None
    step = np.median(np.diff(times))
    lags = filter(None, (getattr(model, "time", None) for model in summands_of(covariance)))
    return max(lag + step, *(_relayed(each, step) for each in lags))


def _relayed(correlation: Correlation, step: np.timedelta64) -> np.timedelta64:
    """Reports relay influence, so it outlasts a correlation that is smooth or that ends.

    This is the lag from which the reports of a lone station add next to nothing at lag zero.
    """
    stride = max(step / HOUR, correlation.hours / 4)
    lags = np.arange(-_MOST_STEPS // 4, _MOST_STEPS) * stride / correlation.hours
    C, k = correlation.at(lags[:, None] - lags)[0], correlation.at(lags)[0]
    needed = 0
    for noise in _NOISE_RATIOS:
        root = linalg.cholesky(C + noise * np.eye(len(C)), lower=True)
        gains = linalg.solve_triangular(root, k, lower=True) ** 2  # of each, given all before it
        left = np.sqrt(np.cumsum(gains[::-1]))[::-1][lags >= 0]
        needed = max(needed, int((left > NEGLIGIBLE_IN_TIME).sum()))
    return np.timedelta64(round(3600 * stride * needed), "s")


def in_windows(shares: Division, halo: np.timedelta64 | None) -> list[list[int]]:
    """The slices that each problem gives."""
    if shares.background.record is None or halo is None:
        return shares.runs
    times = times_of(shares.background.slices)[shares.runs[0]]
    overlap = int((np.searchsorted(times, times + halo, "right") - np.arange(len(times))).max()) - 1
    core = max(_CORE_TO_HALO * overlap, _FEWEST_TIMES)
    count = 1 if len(times) <= core + 2 * overlap else -(-len(times) // core)
    return [part.tolist() for run in shares.runs for part in np.array_split(run, count)]
