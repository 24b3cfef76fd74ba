"""Is a record stationary enough for its statistics to serve a new day?"""

import numpy as np
import pandas as pd

from varoi.arrays import Floats
from varoi.classical.moments import anomalies, mean_products
from varoi.errors import InputError, count

_SHUFFLES, _MOST_STATIONS, _BLOCKS_A_PART = 199, 60, 12


def drift_report(history: Floats, parts: int) -> pd.DataFrame:
    """Each statistic's change between parts, against that of the record shuffled in blocks.

    `change` is the standard deviation between the parts, as an RMS over stations: of means in
    units of σ, of ln σ², and of correlations. Blocks keep the memory from one day to the next.
    """
    if count("parts", parts) < 2 or len(history) < 2 * _BLOCKS_A_PART * parts:
        raise InputError(
            f"drift needs two parts or more, of {2 * _BLOCKS_A_PART} times or more each; "
            f"the record has {len(history)}"
        )
    departures = anomalies(history[:, :: -(-history.shape[1] // _MOST_STATIONS)])[1]
    departures /= np.sqrt(np.maximum(anomalies(departures**2)[0], 1e-300))
    blocks, random = np.array_split(departures, _BLOCKS_A_PART * parts), np.random.default_rng(0)

    def changes(order: np.ndarray) -> Floats:
        groups = (np.vstack([blocks[k] for k in group]) for group in np.split(order, parts))
        between = (
            anomalies(np.array(found))[1] for found in zip(*map(_statistics, groups), strict=True)
        )
        return np.array([np.sqrt(anomalies(gaps.reshape(-1, 1) ** 2)[0][0]) for gaps in between])

    found = changes(np.arange(len(blocks)))
    by_chance = np.array([changes(random.permutation(len(blocks))) for _ in range(_SHUFFLES)])
    p_values = (1 + (~(by_chance < found)).sum(axis=0)) / (1 + _SHUFFLES)
    columns = {"change": found, "by_chance": np.median(by_chance, axis=0), "p_value": p_values}
    return pd.DataFrame(columns | {"drifts": p_values <= 0.01}, ["mean", "variance", "correlation"])


def _statistics(part: Floats) -> tuple[Floats, Floats, Floats]:
    mean, departures = anomalies(part)
    covariances = mean_products(departures, departures)
    sigma = np.sqrt(np.where(covariances.diagonal() > 0, covariances.diagonal(), np.nan))
    correlations = covariances / sigma / sigma[:, None]
    return mean, 2 * np.log(sigma), correlations[np.triu_indices(len(sigma), 1)]
