"""Optimal interpolation with covariances taken from histories, not from a model."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import pandas as pd
from scipy import linalg
from scipy.spatial.distance import cdist

from varoi.arrays import Floats
from varoi.classical.drift import drift_report
from varoi.classical.histories import ByStation, Labelled, Record, read_series
from varoi.classical.moments import anomalies, mean_products
from varoi.covariance.correlations import GaspariCohn
from varoi.errors import InputError, listed, positive, warn
from varoi.runtime.memory import require_memory


class SeriesOI:
    """x = x̄ + D (C + R)⁻¹ (z − z̄), with C = mean(z̃z̃ᵀ) and D = mean(x̃z̃ᵀ) over the record.

    C + R is factored once, and serves every later day. It is singular, and refused, if the record
    has no more times than stations and neither a taper nor an error is given. The statistics must
    still hold on the new day; `drift` tests that.

    Parameters
    ----------
    stations, grid : DataFrame or DataArray
        Histories over the same times: a row for each time, or a `time` dimension. Gaps are NaN;
        each mean runs over the times that have its values.
    observation_error : float, array, Series or dict
        A standard deviation, or one for each station; zero means perfect reports.
    support_km : float, optional
        Taper C and D to zero at this distance, which a short record needs. It takes lat and lon
        from the DataArrays, or from `positions`.
    positions : DataFrame, optional
        `lat` and `lon`, indexed by the columns' names.

    Attributes
    ----------
    C, D : array
        (station, station) and (grid point, station).

    Examples
    --------
    The record shows that the point is the mean of the two stations.

    >>> import pandas as pd, varoi
    >>> stations = pd.DataFrame({"a": [1, 3, 1, 3], "b": [0, 0, 4, 4]})
    >>> oi = varoi.SeriesOI(stations, pd.DataFrame({"between": stations.mean(axis=1)}))
    >>> oi.weights.round(6)
    array([[0.5, 0.5]])
    """

    def __init__(
        self,
        stations: Record,
        grid: Record,
        *,
        observation_error: ByStation = 0.0,
        support_km: float | None = None,
        positions: pd.DataFrame | None = None,
    ) -> None:
        self._stations = read_series(stations, "stations", positions)
        self._grid = read_series(grid, "grid", positions).at_times_of(self._stations)
        count, size = self._stations.values.shape[1], self._grid.values.shape[1]
        require_memory(40.0 * count * (count + size), "C and D", "use fewer stations or points")
        samples = np.isfinite(self._stations.values).sum(axis=0)
        if (samples < 2).any() or count == 0:
            few = listed(self._stations.labels[samples < 2])
            raise InputError(f"a station needs two values or more in its history; drop {few}")
        self._station_mean, z = anomalies(self._stations.values)
        self._grid_mean, x = anomalies(self._grid.values)
        self.C: Floats = mean_products(z, z)
        self.D: Floats = mean_products(x, z)
        self._grid_variance = anomalies(x**2)[0]
        if support_km is not None:
            taper = GaspariCohn(length_km=positive("support_km", support_km) / np.sqrt(40 / 3))
            self.C *= taper(cdist(self._stations.places(), self._stations.places()))
            self.D *= taper(cdist(self._grid.places(), self._stations.places()))
        if np.isnan(z).any():
            self.C = _repaired(self.C)
        self._factor = self._factored(self._noise(observation_error), len(z))

    def _noise(self, error: ByStation) -> Floats:
        labels = self._stations.labels
        by_name = isinstance(error, dict | pd.Series)
        values = np.asarray(pd.Series(error).reindex(labels) if by_name else error)
        if values.shape not in ((), (len(labels),)):
            raise InputError(f"observation_error must be one number, or {len(labels)} of them")
        each = np.broadcast_to(values, len(labels)).tolist()
        return np.array([positive("observation_error", e, or_zero=True) for e in each]) ** 2

    def _factored(self, noise: Floats, times: int) -> Floats:
        S = self.C + np.diag(noise)
        factor, failed = linalg.lapack.dpotrf(S, lower=True)
        if failed or (factor.diagonal() ** 2 <= 1e-11 * S.diagonal()).any():
            short = f"{times} times cannot fix the covariances of {len(S)} stations"
            cause = short if times <= len(S) else "a station is constant, or repeats others"
            raise InputError(
                f"C is singular: {cause}; localise it with support_km=, or give observation_error"
            )
        return factor

    @cached_property
    def _precision(self) -> Floats:
        return linalg.cho_solve((self._factor, True), np.eye(len(self._factor)))

    @property
    def mean(self) -> Labelled:
        """The grid's mean over the record: the climatology."""
        return self._grid.label(self._grid_mean)

    @property
    def weights(self) -> Floats:
        """(grid point, station), for a day on which every station reports."""
        return self.D @ self._precision

    @property
    def error(self) -> Labelled:
        """σ_a on such a day, as the record itself implies it; a new day's is somewhat larger."""
        left = self._grid_variance - np.einsum("ij,ij->i", self.weights, self.D)
        return self._grid.label(np.sqrt(np.maximum(left, 0)))

    def analyze(self, reports: ByStation) -> Labelled:
        """The grid for one day's station values, or for many days'.

        Parameters
        ----------
        reports : dict, Series, DataFrame, DataArray or array
            By station, with a row or a `time` for each of many days. A missing one is NaN.

        Returns
        -------
        Series, DataFrame or DataArray
            Labelled like the grid's history.

        Examples
        --------
        >>> import pandas as pd, varoi
        >>> stations = pd.DataFrame({"a": [1, 3, 1, 3], "b": [0, 0, 4, 4]})
        >>> oi = varoi.SeriesOI(stations, pd.DataFrame({"between": stations.mean(axis=1)}))
        >>> oi.analyze({"a": 2, "b": 6}).round(6).to_dict()
        {'between': 4.0}
        """
        days, values = self._stations.new_values(reports)
        departures = values - self._station_mean
        weights = linalg.cho_solve((self._factor, True), np.nan_to_num(departures).T).T
        for day in np.flatnonzero(np.isnan(departures).any(axis=1)):
            # Removing the missing stations is a small correction to the one factorisation.
            gone = np.isnan(departures[day])
            columns = self._precision[:, gone]
            weights[day] -= columns @ linalg.solve(
                columns[gone], weights[day, gone], assume_a="pos"
            )
        analysis = self._grid_mean + weights @ self.D.T
        return self._grid.label(analysis[0]) if days is None else self._grid.label(analysis, days)

    def drift(self, parts: int = 2) -> pd.DataFrame:
        """Do the stations' means, variances and correlations differ between the record's parts?

        Parameters
        ----------
        parts : int
            Two or more, of at least 24 times each.

        Returns
        -------
        DataFrame
            For each statistic its `change`, the change `by_chance` in the record shuffled in
            blocks, the `p_value`, and whether it `drifts` (p ≤ 0.01).

        Examples
        --------
        >>> import numpy as np, varoi
        >>> noise = np.random.default_rng(0).normal(size=(200, 3))
        >>> warming = noise + np.linspace(0, 3, 200)[:, None]
        >>> bool(varoi.SeriesOI(warming, warming).drift().loc["mean", "drifts"])
        True
        """
        return drift_report(self._stations.values, parts)


def _repaired(C: Floats) -> Floats:
    """Means over different times need not make a covariance.

    The most negative eigenvalue shows how large their noise is, so none is left below that size.
    """
    scale = np.sqrt(np.where(C.diagonal() > 0, C.diagonal(), 1.0))
    values, modes = np.linalg.eigh(C / scale / scale[:, None])
    if values[0] > -1e-10:
        return C
    warn(
        f"gaps leave C with {(values < 0).sum()} negative eigenvalues, so its smallest were "
        "raised; stations with fewer gaps give sharper weights"
    )
    return (modes * np.maximum(values, -values[0])) @ modes.T * scale * scale[:, None]
