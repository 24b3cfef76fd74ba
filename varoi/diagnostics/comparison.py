"""Several methods on one problem, side by side."""

from __future__ import annotations

import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import TYPE_CHECKING, Unpack, cast

import numpy as np
import pandas as pd

from varoi.arrays import Flags, Floats
from varoi.background.opening import BackgroundLike
from varoi.building import build
from varoi.covariance.models import CovarianceLike
from varoi.covariance.operator import BackgroundCovariance
from varoi.covariance.system import KernelSystem
from varoi.equations import Equations
from varoi.errors import InputError, share
from varoi.formats.files import PathLike
from varoi.formats.origins import files_behind
from varoi.labelling import LabelledSlice, label
from varoi.methods import Analysis, Method, Solving, method_label, resolve, solve
from varoi.observations.errors import ErrorLike
from varoi.observations.folds import shuffled
from varoi.observations.gathering import followed_by
from varoi.observations.innovations import Innovations, place
from varoi.observations.opening import ObservationsLike, files_of
from varoi.observations.reports import Status
from varoi.options import Moment, Options, checked, explains
from varoi.reading import read, read_more
from varoi.result import Result
from varoi.solvers.methods import check_stopping
from varoi.solvers.noise import Noise
from varoi.withholding import beside, predicted

if TYPE_CHECKING:
    from matplotlib.figure import Figure


_DIRECT_REPORTS = 5000  # beyond this, direct OI runs only if asked for


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """`table` has a row for each method and variable; `results` has each method's `Result`."""

    table: pd.DataFrame
    results: dict[str, Result]
    exact: Result
    _shown: tuple[LabelledSlice, dict[str, LabelledSlice]]  # the same, for the figure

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
        """The exact increment, each method's difference from it, and the convergence curves."""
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
        As for `analyze`, of one slice.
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
    plain = place(fields, reports, replace(request, files=[*request.files, *scored]))
    held = _share(plain, float(withheld)) if isinstance(withheld, Real) else None
    equations = build(plain if held is None else plain.without(held), covariance, observation_error)
    scorer = None if withheld is None else _Scorer(plain, equations, held, withheld)
    misses = {"background": scorer.of_background()} if scorer else {}
    innovations, system = equations.innovations, equations.system
    exact = solve(equations, Solving(rtol=max(1e-3 * rtol, 1e-12)))
    true = None if truth is None else innovations.background.as_state(truth, "truth")
    labelled, states = {}, {"background": innovations.state.background}
    facts: dict[str, dict[str, float]] = {"background": {"J": exact.solution.convergence.J[0]}}
    for method in chosen or _suitable(equations):
        B = BackgroundCovariance(system.B.terms, system.B.shape[0])  # with nothing set up yet
        fresh = equations.with_system(KernelSystem(B, system.H, Noise(system.R.matrix)))
        solving = Solving(method, rtol, max_iterations if isinstance(method, str) else None)
        name, start = method_label(method), time.perf_counter()
        labelled[name] = label(found := solve(fresh, solving))
        seconds, history = time.perf_counter() - start, found.solution.convergence
        J = history.J[-1] if np.isfinite(history.J[-1]) else _least_cost(exact, found)
        facts[name] = {"J": J, "iterations": history.iterations, "seconds": seconds}
        states[name] = found.state
        if scorer:
            misses[name] = scorer.of(found, solving)

    rows, best = [], innovations.on_the_grid(innovations.physical(exact.state))
    for method, state in states.items():
        analysis = innovations.on_the_grid(innovations.physical(state))
        for name in dict.fromkeys([*innovations.analysed, *misses.get(method, ())]):
            row: dict[str, object] = {"method": method, "variable": name}
            if name in innovations.analysed:
                span = innovations.gridded.state.fields[name].span
                gap = (analysis - best)[span]
                row |= {"max_difference": np.nanmax(np.abs(gap)), "rms_difference": _rms(gap)}
                row |= {} if true is None else {"truth_rmse": _rms((analysis - true)[span])}
            row |= {"withheld_rmse": misses[method].get(name, np.nan)} if scorer else {}
            rows.append(row | facts[method])
    results, shown = {name: Result(each) for name, each in labelled.items()}, label(exact)
    return Comparison(
        pd.DataFrame(rows).set_index("method"), results, Result(shown), (shown, labelled)
    )


def _share(innovations: Innovations, withheld: float) -> Flags:
    turns = shuffled(innovations, fewest=2)
    count = round(share("withheld", withheld) * (turns.max(initial=-1) + 1))
    return (turns >= 0) & (turns < count)


class _Scorer:
    """The RMS error at withheld reports, by variable: the `held` ones, or else a table more."""

    def __init__(
        self, plain: Innovations, equations: Equations, held: Flags | None, table: object
    ) -> None:
        if held is not None:
            self._equations, self._scored = equations, held
        else:
            more = read_more(cast(ObservationsLike, table), plain.background, plain.options)
            scored = np.arange(len(plain.reports) + len(more)) >= len(plain.reports)
            plain = place(plain.background, followed_by(plain.reports, more), plain.request)
            self._scored = scored & (plain.status == Status.USED)
            self._equations = beside(equations, plain.without(scored))
        if not self._scored.any():
            raise InputError(
                "none of the withheld reports can be used; withhold more, or check them"
            )
        self._plain, self._solved = plain, self._equations is equations

    def of_background(self) -> dict[str, float]:
        return self._misses(self._plain.expected)

    def of(self, analysis: Analysis, solving: Solving) -> dict[str, float]:
        analysis = analysis if self._solved else solve(self._equations, solving)
        return self._misses(self._equations.innovations.physical_reports(predicted(analysis)))

    def _misses(self, predictions: Floats) -> dict[str, float]:
        reports, scored = self._plain.reports, self._scored
        misses, names = reports.values - predictions, reports.frame["variable"][scored].unique()
        return {name: _rms(misses[scored & reports.of_variable(name)]) for name in names}


def _suitable(equations: Equations) -> list[Method]:
    names = ["observation-space"]
    names += ["model-space"] * (not equations.system.R.perfect.any())
    names += ["direct"] * (len(equations.used) <= _DIRECT_REPORTS)
    names += ["local"] * equations.system.B.has_entries
    names += ["cressman", "barnes"] * (not equations.innovations.options["operators"])
    return [resolve(name) for name in names]


def _least_cost(exact: Analysis, found: Analysis, steps: int = 50) -> float:
    """J with e = δx − δx_exact, where eᵀB⁻¹e comes from conjugate gradients and so from below.

    With a smooth B the true value is often vast: a seam is far rougher than B allows.
    """
    equations, increment, B = exact.equations, found.solution.increment, exact.equations.system.B
    gap, variances = increment - exact.solution.increment, B.diagonal()
    weights = np.divide(1, variances, out=np.zeros_like(gap), where=variances > 0)
    residual, direction, previous, energy = gap.copy(), 0 * gap, 1.0, 0.0
    for _ in range(steps):
        size = float(residual @ (weights * residual))
        direction = weights * residual + size / previous * direction
        image, previous = B @ direction, size
        if (curvature := float(direction @ image)) <= 1e-12 * float(direction**2 @ variances):
            break
        energy += size**2 / curvature
        residual -= size / curvature * image
    misfit = equations.misfit(increment) - found.bias[equations.used]
    J_b = exact.solution.convergence.J_b[-1] + exact.solution.control @ gap + energy / 2
    return float(J_b + misfit @ equations.system.R.solve(misfit) / 2)


def _rms(values: Floats) -> float:
    values = values[np.isfinite(values)]
    return float(np.sqrt(np.mean(values**2))) if len(values) else np.nan
