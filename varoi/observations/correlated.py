"""The error of one class of reports, which may be correlated among them."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from varoi.arrays import Floats, Indices
from varoi.covariance.correlations import Correlation
from varoi.covariance.models import check_horizontal
from varoi.covariance.vertical import LogPressure, check_vertical
from varoi.errors import InputError, name_list, positive, share
from varoi.grids.base import Grid
from varoi.observations.reports import Reports
from varoi.runtime.memory import require_memory


@dataclass(frozen=True)
class ObservationError:
    """The error of a class of reports: σ² = `instrument`² + `representativeness`².

    Two reports of one variable and class have R_ij = σ_i σ_j × `correlation` × `horizontal` ×
    `vertical` if they agree in the columns `within`, and zero if not.

    Parameters
    ----------
    instrument, representativeness : float
        Standard deviations, in the background's units.
    correlation : float
        Below 1, which would make R singular. Give at least one of the next three with it.
    within : str or list, optional
        Columns that name a group, such as one sounding.
    horizontal, vertical : correlation, optional
        Of the reports' distance. `vertical` needs reports that have levels.

    Examples
    --------
    >>> import pandas as pd, xarray as xr, varoi
    >>> background = xr.DataArray(280.0, [("lat", [44, 45, 46]), ("lon", [4, 5, 6])], name="t")
    >>> reports = pd.DataFrame({"lat": [44, 45], "lon": 5, "t": 281.0, "ship": "A"})
    >>> model = varoi.Covariance(1, varoi.Gaussian(length_km=100))
    >>> error = varoi.ObservationError(3, 4, correlation=0.2, within="ship")
    >>> varoi.Problem(background, reports, model, observation_error=error).R.toarray()
    array([[25.,  5.],
           [ 5., 25.]])
    """

    instrument: float
    representativeness: float = 0.0
    _: KW_ONLY
    correlation: float = 0.0
    within: str | Sequence[str] | None = None
    horizontal: Correlation | None = None
    vertical: Correlation | LogPressure | None = None

    def __post_init__(self) -> None:
        positive("instrument", self.instrument, or_zero=True)
        positive("representativeness", self.representativeness, or_zero=True)
        if share("correlation", self.correlation) == 1:
            raise InputError("a correlation of 1 makes R singular; give one below 1, such as 0.9")
        if self.horizontal is not None:
            check_horizontal(self.horizontal)
        check_vertical(self.vertical)
        within = name_list("within", self.within)
        if bool(self.correlation) != bool(within or self.horizontal or self.vertical):
            raise InputError(
                "correlated errors need both a strength, correlation=, and an extent: within=, "
                "horizontal= or vertical="
            )


def total_error(error: ObservationError) -> float:
    return math.hypot(error.instrument, error.representativeness)


def group_numbers(
    names: Sequence[str], reports: Reports, which: Indices, who: str = "within="
) -> Indices:
    """The same for reports that agree in their variable and these columns. A blank is alone."""
    columns = [reports.column(name, who).iloc[which] for name in ["variable", *names]]
    keys = pd.DataFrame(dict(enumerate(columns)))
    groups = keys.groupby(list(keys), observed=True).ngroup().to_numpy(float)
    return np.where(groups >= 0, groups, len(which) + np.arange(len(which))).astype(np.int64)


def correlated_pairs(
    error: ObservationError, reports: Reports, which: Indices, grid: Grid
) -> tuple[Indices, Floats]:
    """The correlated pairs (i < j, as places in `which`) and their correlations."""
    groups = group_numbers(name_list("within", error.within), reports, which)
    points = 3.0 * groups[:, None]
    if error.horizontal:
        places = grid.place_rows(reports.frame.iloc[which])
        points = np.hstack([points, places / (error.horizontal.km * error.horizontal.reach)])
    tree = KDTree(points)
    sample = points[:: 1 + len(points) // 200]
    entries = len(points) * tree.query_ball_point(sample, 1.0, return_length=True).mean()
    require_memory(
        120 * entries,
        f"R, with about {entries:.1e} correlated pairs,",
        "correlate within smaller groups or over a shorter distance, or thin the reports",
    )
    pairs = tree.query_pairs(1.0, output_type="ndarray").T
    apart = np.linalg.norm(places[pairs[0]] - places[pairs[1]], axis=1) if error.horizontal else 0
    return pairs, pair_correlations(error, reports, which[pairs], apart)


def pair_correlations(
    error: ObservationError, reports: Reports, pairs: Indices, distances_km: ArrayLike
) -> Floats:
    """Of pairs of reports in one group."""
    strength = np.full(pairs.shape[1], error.correlation)
    if error.horizontal:
        strength *= error.horizontal(distances_km)
    if error.vertical:
        strength *= _vertical_correlations(error.vertical, reports, pairs)
    return strength


def _vertical_correlations(
    vertical: Correlation | LogPressure, reports: Reports, pairs: Indices
) -> Floats:
    for kind, values in reports.vertical.items():
        if kind != "elevation" and np.isfinite(ends := values[pairs]).all():
            ends = np.log(ends) if kind == "pressure" else ends
            return vertical.between(ends[0] - ends[1], kind)
    raise InputError("errors with a vertical correlation need reports that have levels")
