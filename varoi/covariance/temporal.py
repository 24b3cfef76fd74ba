"""Correlation between times."""

from collections.abc import Iterable

import numpy as np
from scipy import linalg

from varoi.arrays import Floats
from varoi.covariance.correlations import Correlation
from varoi.errors import InputError

HOUR = np.timedelta64(3600, "s")


def check_time(time: object) -> None:
    if time is None:
        return
    if not isinstance(time, Correlation):
        raise InputError(
            f"time must be a correlation such as Exponential(length_hours=24), not {time!r}"
        )
    time.hours  # noqa: B018  (refuses a length in space)


def time_correlations(time: Correlation | None, times: np.ndarray | None) -> Floats | None:
    """V between a state's times, which are independent without a correlation. None for one time."""
    if times is None or len(times) == 1:
        return None
    if time is None:
        return np.eye(len(times))
    if len(np.unique(np.diff(times))) == 1:
        return linalg.toeplitz(time.at((times - times[0]) / HOUR / time.hours)[0])
    return time.at((times[:, None] - times) / HOUR / time.hours)[0]


def lag_beyond(correlations: Iterable[Correlation], level: float) -> np.timedelta64:
    """The lag from which all of them stay below `level`."""
    hours = 0.0
    for each in correlations:
        u = np.linspace(0, each.reach, 2001)
        hours = max(hours, each.hours * u[np.flatnonzero(each.at(u)[0] >= level)[-1:] + 1].item())
    return np.timedelta64(round(3600 * min(hours, 1e9)), "s")
