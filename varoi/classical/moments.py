"""Means and covariances of (time, point) histories with gaps."""

import numpy as np

from varoi.arrays import Floats


def anomalies(history: Floats) -> tuple[Floats, Floats]:
    """Each column's mean (NaN if it is empty), and the departures from it."""
    counts = np.isfinite(history).sum(axis=0)
    mean = np.nansum(history, axis=0) / np.where(counts, counts, np.nan)
    return mean, history - mean


def mean_products(left: Floats, right: Floats) -> Floats:
    """mean(left_i × right_j) over the times that have both; zero if there are none."""
    shared = np.isfinite(left).T.astype(float) @ np.isfinite(right)
    return np.nan_to_num(left).T @ np.nan_to_num(right) / np.maximum(shared, 1)
