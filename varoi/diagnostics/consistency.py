"""Do the innovations bear out the errors that were assumed?"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Unpack

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from varoi.arrays import Floats, Indices
from varoi.background.opening import BackgroundLike
from varoi.building import build
from varoi.covariance.models import CovarianceLike
from varoi.equations import Equations
from varoi.errors import InputError
from varoi.formats.files import PathLike
from varoi.labelling import LabelledSlice, label
from varoi.methods import Solving, solve
from varoi.observations.errors import ErrorLike
from varoi.observations.innovations import place
from varoi.observations.opening import ObservationsLike
from varoi.options import Options, checked, explains
from varoi.reading import read

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_BINS, _MOST_PAIRS, _MODEL_SAMPLE = 20, 4e6, 1500


@dataclass(frozen=True, eq=False, repr=False)
class Diagnosis:
    """`summary` is by variable, `by_distance` by variable and bin, and `reports` by report.

    In the summary, `chi2` is 2J/p, and the two ratios are Desroziers' estimates of σ_o and σ_b
    over those assumed: all are near 1 if the errors are right. `dfs` is the degrees of freedom for
    signal, the sum of the reports' `influence`, which is the diagonal of H W.
    """

    summary: pd.DataFrame
    by_distance: pd.DataFrame
    reports: pd.DataFrame
    _shown: LabelledSlice

    def __repr__(self) -> str:
        return self.summary.to_string(float_format="{:.4g}".format)

    def plot(self, variable: str | None = None, *, path: PathLike | None = None) -> Figure:
        """The innovations' covariance by distance, their spread, the ratios and the influence."""
        from varoi.plotting.diagnosis import plot_diagnosis

        return plot_diagnosis(self, self._shown, variable, path)


@explains(Options)
def diagnose(
    background: BackgroundLike,
    observations: ObservationsLike,
    covariance: CovarianceLike | None = None,
    *,
    observation_error: ErrorLike | None = None,
    **options: Unpack[Options],
) -> Diagnosis:
    """Test a covariance against the reports: χ², Desroziers' ratios and each report's influence.

    Parameters
    ----------
    background, observations, covariance, observation_error
        As for `analyze`, of one slice.

    Returns
    -------
    Diagnosis
        With the tables `summary`, `by_distance` and `reports`, and `plot()`.

    Examples
    --------
    Two reports of one place, each as good as the background, hold ⅔ of a degree of freedom.

    >>> import pandas as pd, xarray as xr, varoi
    >>> background = xr.DataArray(0.0, [("lat", [50, 51]), ("lon", [4, 5])], name="t")
    >>> reports = pd.DataFrame({"lat": 50, "lon": [4, 4], "t": [1.0, 3.0]})
    >>> B = varoi.Covariance(1, varoi.Gaussian(length_km=100))
    >>> diagnosis = varoi.diagnose(background, reports, B, observation_error=1)
    >>> diagnosis.summary[["chi2", "dfs"]].round(2)
       chi2   dfs
    t  2.33  0.67
    """
    innovations = place(*read(background, observations, covariance, checked(options)))
    equations = build(innovations, covariance, observation_error, grid_matters=False)
    analysis = solve(equations, Solving(rtol=1e-8))
    result, solution = label(analysis), analysis.solution
    if len(equations.used) == 0:
        raise InputError("no report can be used, so there is nothing to diagnose")
    system, d = equations.about(solution.increment), equations.departures()
    weights, noise = solution.weights, system.R.matrix.diagonal()
    residuals, signal = system.R @ weights, equations.signal_variances
    linearised = equations if system is equations.system else equations.with_system(system)
    influence = 1 - linearised.precision.diagonals[1]

    table = result.observations.assign(influence=np.nan, normalized_innovation=np.nan)
    table.loc[equations.used, "influence"] = influence
    table.loc[equations.used, "normalized_innovation"] = d / np.sqrt(signal + noise)
    summary, curves = {}, {}
    for name, rows in table.iloc[equations.used].groupby("variable", sort=False).indices.items():
        summary[name] = {
            "reports": len(rows),
            "chi2": np.mean((d * weights)[rows]),
            "sigma_o_ratio": _root_ratio((residuals * d)[rows], noise[rows]),
            "sigma_b_ratio": _root_ratio(((d - residuals) * d)[rows], signal[rows]),
            "dfs": influence[rows].sum(),
        }
        curves[name] = _by_distance(equations, rows, d, signal + noise)
    by_distance = pd.concat(curves, names=["variable", "bin"])
    return Diagnosis(pd.DataFrame.from_dict(summary, "index"), by_distance, table, result)


def _root_ratio(found: Floats, assumed: Floats) -> float:
    return float(np.sqrt(max(found.sum(), 0) / assumed.sum())) if assumed.any() else np.nan


def _by_distance(equations: Equations, rows: Indices, d: Floats, variances: Floats) -> pd.DataFrame:
    """Hollingsworth and Lönnberg's curve, for pairs on one level. Bin 0 holds the variances."""
    innovations, system = equations.innovations, equations.system
    places = innovations.state.grid.place_rows(equations.table)
    longest = max(term.kernel.length_km for term in system.B.terms)
    reach = min(4 * longest, np.linalg.norm(np.ptp(places[rows], axis=0)) / 2) or 1.0
    levels = [v for kind, v in innovations.reports.vertical.items() if kind != "elevation"]
    level = np.nan_to_num(levels[0][equations.used]) if levels else np.zeros(len(places))
    layer = np.round(10 * np.log(np.abs(level) + 1))
    points = np.column_stack([places, 3 * reach * layer])
    rows = np.random.default_rng(0).permutation(rows)

    def pairs(some: Indices) -> tuple[Indices, Indices, Floats, Floats]:
        """Both ends, the distance and the bin of each."""
        i, j = KDTree(points[some]).query_pairs(reach, output_type="ndarray").T
        gaps = np.linalg.norm(places[some[i]] - places[some[j]], axis=1)
        return i, j, gaps, 1 + np.minimum(gaps / reach * _BINS, _BINS - 1) // 1

    sample = rows[:_MODEL_SAMPLE]
    i, j, _, bins = pairs(sample)
    assumed = pd.Series(system.B.block(system.H[sample], system.H[sample])[i, j]).groupby(bins)
    some = rows[: int(len(sample) * np.sqrt(_MOST_PAIRS / max(len(i), 1)))]
    i, j, gaps, bins = pairs(some)
    groups = pd.DataFrame({"distance_km": gaps, "observed": d[some[i]] * d[some[j]]}).groupby(bins)
    curve = groups.mean().assign(assumed=assumed.mean(), pairs=groups.size())
    curve.loc[0] = [0, np.mean(d[rows] ** 2), np.mean(variances[rows]), len(rows)]
    return curve.sort_index().rename(index=int).astype({"pairs": int})
