"""Several methods on one problem, side by side."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from numbers import Real
from typing import TYPE_CHECKING, Unpack, cast

import numpy as np
import pandas as pd

from varoi.arrays import Flags
from varoi.background.opening import BackgroundLike
from varoi.covariance.models import CovarianceLike
from varoi.diagnostics.trial import Outcome, Trial
from varoi.division import Division
from varoi.equations import Equations
from varoi.errors import InputError, share
from varoi.fitting.series_fit import model_for
from varoi.formats.files import PathLike
from varoi.formats.origins import files_behind
from varoi.labelling import Labelled, label
from varoi.methods import Method, Solving, method_label, resolve
from varoi.observations.errors import ErrorLike
from varoi.observations.folds import shuffled
from varoi.observations.opening import ObservationsLike, files_of
from varoi.observations.reports import Status
from varoi.options import Moment, Options, explains
from varoi.reading import read, read_more
from varoi.request import checked
from varoi.result import Result
from varoi.series import Series
from varoi.slices.stack import stacked
from varoi.solvers.methods import check_stopping

if TYPE_CHECKING:
    from matplotlib.figure import Figure


_DIRECT_REPORTS = 5000  # beyond this, direct OI runs only if asked for


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """`table` has a row for each method and variable; `results` has each method's `Result`."""

    table: pd.DataFrame
    results: dict[str, Result]
    exact: Result
    _shown: tuple[Labelled, dict[str, Labelled]]  # the same, for the figure

    def __repr__(self) -> str:
        return self.table.to_string(
            float_format=lambda x: f"{x:.6g}" if abs(x) > 99 else f"{x:.3g}", na_rep=""
        )

    def plot(
        self,
        variable: str | None = None,
        *,
        level: float | None = None,
        time: Moment | None = None,
        path: PathLike | None = None,
    ) -> Figure:
        """The exact increment, each method's difference from it, and the convergence curves.

        Of many slices it shows the one at `time`, or else the one with the most reports.
        """
        from varoi.plotting.comparison import plot_comparison

        return plot_comparison(*self._shown, variable, level, time, path)


@explains(Options)
def compare(
    background: BackgroundLike,
    observations: ObservationsLike,
    covariance: CovarianceLike | None = None,
    *,
    observation_error: ErrorLike | None = None,
    methods: Sequence[Method] | None = None,
    truth: BackgroundLike | None = None,
    withheld: ObservationsLike | float | None = None,
    rtol: float = 1e-6,
    max_iterations: int | None = None,
    **options: Unpack[Options],
) -> Comparison:
    """Run several methods on one problem, and tell how they differ.

    Parameters
    ----------
    background, observations, covariance, observation_error, rtol, max_iterations
        As for `analyze`. The figures are over all slices.
    methods : list, optional
        Names or settings, as `analyze` takes them; by default all that suit.
    truth : path, Dataset or DataArray, optional
        A field like the background, to give each method's RMS error against.
    withheld : table or float, optional
        Reports to give the RMS error at: a second table, or a share of the first to hold back
        at random. No fit or check sees them, and each is predicted as `cross_validate` would:
        at its own elevation, and with its class's bias.

    Returns
    -------
    Comparison
        Its `table` gives each method's largest and RMS difference from the `exact` answer (form
        2a, solved tighter), its J, iterations and seconds, set-up included. A classical method's J
        is a lower bound. It also has `results` by method, and `plot()`.

    Examples
    --------
    >>> import pandas as pd, xarray as xr, varoi
    >>> background = xr.DataArray(0.0, [("lat", [50, 51]), ("lon", [4, 5])], name="t")
    >>> reports = pd.DataFrame({"lat": 50, "lon": [4, 4], "t": [1.0, 3.0]})
    >>> B = varoi.Covariance(1, varoi.Gaussian(length_km=100))
    >>> found = varoi.compare(background, reports, B, observation_error=1, methods=["2b", "barnes"])
    >>> found.table["max_difference"].round(2).to_dict()
    {'background': 1.33, 'model-space': 0.0, 'barnes': 0.59}
    """
    check_stopping(rtol, max_iterations)
    several = isinstance(methods, Iterable) and not isinstance(methods, str)
    chosen = [] if methods is None else list(map(resolve, methods if several else [methods]))
    fields, reports, request = read(background, observations, covariance, checked(options))
    scored = [*files_of([truth, withheld]), *files_behind(truth, withheld)]
    request = replace(request, files=[*request.files, *scored])
    true = None if truth is None else fields.read_like(truth, "truth")
    series, held = _with_withheld(Series(fields, reports, request, observation_error), withheld)
    model = model_for(series, covariance, held if isinstance(held, np.ndarray) else None)
    trials = series.each(partial(Trial, model, held, true, rtol), "solving exactly")
    if withheld is not None and not any(trial.scorer and trial.scorer.count for trial in trials):
        raise InputError("none of the withheld reports can be used; withhold more, or check them")

    rows = _rows("background", [trial.of_background() for trial in trials])
    labelled = {}
    for method in chosen or _suitable([trial.equations for trial in trials]):
        solving = Solving(method, rtol, max_iterations if isinstance(method, str) else None)
        runs = []
        for problem, trial in zip(series.problems, trials, strict=True):
            with series.about(problem.numbers):
                runs.append(trial.run(solving))
        labelled[name := method_label(method)] = stacked(series, [run[0] for run in runs], model)
        rows += _rows(name, [run[1] for run in runs])
    series.remarks.warn()
    exact = stacked(series, [label(trial.exact) for trial in trials], model)
    results = {name: Result(each) for name, each in labelled.items()}
    table = pd.DataFrame(rows).set_index("method")
    return Comparison(table, results, Result(exact), (exact, labelled))


def _with_withheld(
    series: Series, withheld: ObservationsLike | float | None
) -> tuple[Series, Flags | Division | None]:
    """Which of the series' reports are held back, or else a second table by slice."""
    if withheld is None:
        return series, None
    if isinstance(withheld, Real):
        turns = shuffled(series, fewest=2)
        count = round(share("withheld", float(withheld)) * (turns.max(initial=-1) + 1))
        return series, (turns >= 0) & (turns < count)
    background = series.background
    more = read_more(cast(ObservationsLike, withheld), background, series.request.options)
    if background.record is not None and more.times is not None:
        record = background.record.reaching(more.times[more.status == Status.USED])
        background = replace(background, record=record)
    return replace(series, background=background), Division(background, more, None)


def _rows(method: str, outcomes: list[Outcome]) -> list[dict[str, object]]:
    """Over all the problems: the most iterations, and the sums of J and the seconds."""
    facts = {
        key: (max if key == "iterations" else sum)(each.facts[key] for each in outcomes)
        for key in outcomes[0].facts
    }
    rows = []
    for name in dict.fromkeys(name for each in outcomes for name in each.gaps):
        own = [each.gaps[name] for each in outcomes if name in each.gaps]
        row: dict[str, object] = {"method": method, "variable": name}
        for column in own[0]:
            squares, counts, largest = np.transpose([gaps[column] for gaps in own])
            if column == "rms_difference":
                row["max_difference"] = largest.max()
            row[column] = np.sqrt(squares.sum() / counts.sum()) if counts.any() else np.nan
        rows.append(row | facts)
    return rows


def _suitable(problems: list[Equations]) -> list[Method]:
    names = ["observation-space"]
    names += ["model-space"] * (not any(each.system.R.perfect.any() for each in problems))
    names += ["direct"] * all(len(each.used) <= _DIRECT_REPORTS for each in problems)
    names += ["local"] * problems[0].system.B.has_entries
    names += ["cressman", "barnes"] * (not problems[0].innovations.options["operators"])
    return [resolve(name) for name in names]
