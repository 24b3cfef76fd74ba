"""Do the innovations bear out the errors that were assumed?"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, NamedTuple, Unpack

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from varoi.arrays import Floats, Indices, Sparse
from varoi.background.opening import BackgroundLike
from varoi.background.slicing import Slice, nearest_slices
from varoi.building import build
from varoi.covariance.models import CovarianceLike
from varoi.covariance.operator import BackgroundCovariance
from varoi.equations import Equations
from varoi.errors import InputError
from varoi.fitting.series_fit import SeriesFit, model_for
from varoi.formats.files import PathLike
from varoi.labelling import LabelledSlice, label
from varoi.methods import Solving, solve
from varoi.observations.errors import ErrorLike
from varoi.observations.opening import ObservationsLike
from varoi.options import Options, explains
from varoi.reading import read
from varoi.request import checked
from varoi.series import Placed, Series

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_BINS, _MOST_PAIRS, _MODEL_SAMPLE, _MOST_TIMES = 20, 4e6, 1500, 400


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
        As for `analyze`. The statistics are over all slices, and a pair is of one time.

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
    series = Series(
        *read(background, observations, covariance, checked(options)), observation_error
    )
    found = series.each(partial(_diagnosed, model_for(series, covariance)), "diagnosing")
    series.remarks.warn()
    terms = pd.concat([each.terms.assign(problem=k) for k, each in enumerate(found)])
    if len(terms) == 0:
        raise InputError("no report can be used, so there is nothing to diagnose")
    summary, curves = {}, {}
    for name, own in terms.groupby("variable", sort=False):
        summary[name] = {
            "reports": len(own),
            "chi2": (own["d"] * own["weight"]).mean(),
            "sigma_o_ratio": _root_ratio(own["residual"] * own["d"], own["noise"]),
            "sigma_b_ratio": _root_ratio((own["d"] - own["residual"]) * own["d"], own["signal"]),
            "dfs": own["influence"].sum(),
        }
        curves[name] = _by_distance(own, found)
    by_distance = pd.concat(curves, names=["variable", "bin"])
    table = series.joined([each.table for each in found])
    return Diagnosis(pd.DataFrame.from_dict(summary, "index"), by_distance, table, found[0].result)


class _Diagnosed(NamedTuple):
    """One problem."""

    result: LabelledSlice
    table: pd.DataFrame
    terms: pd.DataFrame  # of each used report
    B: BackgroundCovariance
    H: Sparse


def _diagnosed(model: CovarianceLike | SeriesFit | None, problem: Placed) -> _Diagnosed:
    equations = build(problem.innovations, model, problem.observation_error, grid_matters=False)
    analysis, used = solve(equations, Solving(rtol=1e-8)), equations.used
    result, solution = label(analysis), analysis.solution
    table = result.observations.assign(influence=np.nan, normalized_innovation=np.nan)
    terms = pd.DataFrame()
    if len(used):
        system, d = equations.about(solution.increment), equations.departures()
        noise, signal = system.R.matrix.diagonal(), equations.signal_variances
        linearised = equations if system is equations.system else equations.with_system(system)
        table.loc[used, "influence"] = influence = 1 - linearised.precision.diagonals[1]
        table.loc[used, "normalized_innovation"] = d / np.sqrt(signal + noise)
        terms = _whereabouts(equations).assign(
            variable=table["variable"].to_numpy()[used],
            d=d,
            weight=solution.weights,
            residual=system.R @ solution.weights,
            noise=noise,
            signal=signal,
            influence=influence,
        )
    return _Diagnosed(result, table, terms, equations.system.B, equations.system.H)


def _whereabouts(equations: Equations) -> pd.DataFrame:
    """The place, the layer and the nearest of the state's times."""
    state, reports, used = (
        equations.innovations.state,
        equations.innovations.reports,
        equations.used,
    )
    levels = [values for kind, values in reports.vertical.items() if kind != "elevation"]
    level = np.nan_to_num(levels[0][used]) if levels else np.zeros(len(used))
    moment: Indices | int = 0
    if state.times is not None and reports.times is not None:
        moment = nearest_slices([Slice(time=time) for time in state.times], reports.times[used])
    places = pd.DataFrame(state.grid.place_rows(equations.table)).add_prefix("place ")
    return places.assign(layer=np.round(10 * np.log(np.abs(level) + 1)), moment=moment)


def _root_ratio(found: pd.Series, assumed: pd.Series) -> float:
    return float(np.sqrt(max(found.sum(), 0) / assumed.sum())) if assumed.any() else np.nan


def _by_distance(terms: pd.DataFrame, problems: list[_Diagnosed]) -> pd.DataFrame:
    """Hollingsworth and Lönnberg's curve, for pairs of one level, time and slice.

    Bin 0 holds the variances.
    """
    longest = max(term.kernel.length_km for term in problems[0].B.terms)
    extent = np.linalg.norm(np.ptp(terms.filter(like="place ").to_numpy(), axis=0))
    reach = float(min(4 * longest, extent / 2)) or 1.0
    groups = list(terms.groupby(["problem", "moment"]).indices.values())
    taken = np.random.default_rng(0).permutation(len(groups))[:_MOST_TIMES]
    each = [terms.iloc[groups[k]] for k in taken]
    sums = pd.concat(
        _sums(own, problems[own["problem"].iloc[0]], reach, 1 / len(each)) for own in each
    )
    sums = sums.groupby(level=0).sum()
    curve = sums[["distance_km", "observed"]].div(sums["pairs"], axis=0)
    curve = curve.assign(assumed=sums["assumed"] / sums["modelled"], pairs=sums["pairs"])
    variances = terms["signal"] + terms["noise"]
    curve.loc[0] = [0, np.mean(terms["d"] ** 2), np.mean(variances), len(terms)]
    return curve.sort_index().rename(index=int).astype({"pairs": int})


def _sums(terms: pd.DataFrame, problem: _Diagnosed, reach: float, share: float) -> pd.DataFrame:
    """By bin, over the pairs of one time, which may take this `share` of the work."""
    places, d = terms.filter(like="place ").to_numpy(), terms["d"].to_numpy()
    points = np.column_stack([places, 3 * reach * terms["layer"]])
    rows = np.random.default_rng(0).permutation(len(terms))

    def pairs(some: Indices) -> tuple[Indices, Indices, Floats, Floats]:
        """Both ends, the distance and the bin of each."""
        i, j = KDTree(points[some]).query_pairs(reach, output_type="ndarray").T
        gaps = np.linalg.norm(places[some[i]] - places[some[j]], axis=1)
        return i, j, gaps, 1 + np.minimum(gaps / reach * _BINS, _BINS - 1) // 1

    sample = rows[: int(_MODEL_SAMPLE * share**0.25)]
    i, j, _, bins = pairs(sample)
    H = problem.H[terms.index.to_numpy()[sample]]
    assumed = pd.Series(problem.B.block(H, H)[i, j]).groupby(bins).mean()
    some = rows[: int(len(sample) * np.sqrt(share * _MOST_PAIRS / max(len(i), 1)))]
    i, j, gaps, bins = pairs(some)
    groups = pd.DataFrame({"distance_km": gaps, "observed": d[some[i]] * d[some[j]]}).groupby(bins)
    sums = groups.sum().assign(assumed=assumed * groups.size(), pairs=groups.size())
    return sums.assign(modelled=sums["pairs"].where(sums["assumed"].notna()))
