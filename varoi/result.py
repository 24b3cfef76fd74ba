"""The outcome of an analysis, labelled like the background."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from varoi.arrays import Floats
from varoi.background.output import file_dataset
from varoi.covariance.operator import BackgroundCovariance
from varoi.errors import InputError, choices, optional_module
from varoi.formats.files import PathLike
from varoi.formats.netcdf import write_netcdf
from varoi.formats.table_output import write_table
from varoi.observations.innovations import Innovations
from varoi.observations.reports import STATUS_WORDS, Status
from varoi.observations.trend import Regression
from varoi.settings import case_text
from varoi.solvers.convergence import Convergence, Solution
from varoi.uncertainty.error_map import ErrorMap


class Outcome(NamedTuple):
    """What became of each report, and the settings that decided it."""

    values: Floats  # before any transform
    status: np.ndarray
    deviations: Floats
    checks: dict[str, np.ndarray]
    settings: dict[str, Any]
    fitted: bool


class Result:
    """What `analyze` returns.

    `analysis`, `increment` and, with `error=True`, `error` are Datasets in the background's own
    layout. `observations` has a row for each input value, and `convergence` the history of the
    solve. `covariance` is the model used, and `coefficients` a table of any trend and bias.
    """

    def __init__(
        self,
        inputs: Innovations,
        B: BackgroundCovariance,
        regression: Regression | None,
        solution: Solution,
        error_map: ErrorMap | None,
        outcome: Outcome,
    ) -> None:
        self._inputs, self._outcome, self._B, self._error_map = inputs, outcome, B, error_map
        self._increment, self._control, self._weights = (
            solution.increment,
            solution.control,
            solution.weights,
        )
        gridded, names = inputs.gridded, inputs.analysed
        analysis = inputs.physical(inputs.state.background + solution.increment)
        background = inputs.physical(inputs.state.background)
        on_grid = inputs.on_the_grid(analysis)
        self._expected = (
            inputs.observer.predict(background) if inputs.transforms else inputs.expected
        )
        self._analysed = inputs.observer.predict(
            gridded.as_written(analysis, names) if on_grid is analysis else analysis
        )
        increment = (
            analysis - background if inputs.transforms else solution.increment + 0 * background
        )

        self.analysis: xr.Dataset = gridded.label(on_grid, names)
        self.increment: xr.Dataset = gridded.label(
            inputs.on_the_grid(increment), names, "increment"
        )
        self.convergence: Convergence = solution.convergence
        self.covariance = outcome.settings["covariance"]
        self.error: Any = None
        if error_map is not None:
            self.error = gridded.label(error_map.as_stored, names, "analysis error")
            for array in self.error.values():
                array.attrs["comment"] = error_map.method
        self.coefficients: Any = None
        self._bias: Any = 0.0
        if regression is not None:
            beta, solver = solution.coefficients
            index = pd.MultiIndex.from_tuples(regression.names, names=["variable", "term"])
            self.coefficients = pd.DataFrame(
                {"value": beta, "error": np.linalg.norm(solver.root, axis=1)}, index
            )
            self._bias = beta @ regression.on_reports

    def __getstate__(self) -> dict[str, Any]:
        """So that a pool's worker can return it."""
        return vars(self) | {"_error_map": None}

    @cached_property
    def background_error(self) -> xr.Dataset:
        """σ_b, as the covariance implies it."""
        inputs, background = self._inputs, self._inputs.state.background
        sigma = inputs.stored_errors(background, np.sqrt(self._B.diagonal()) + 0 * background)
        return inputs.gridded.label(sigma, inputs.analysed, "background error")

    @cached_property
    def observations(self) -> pd.DataFrame:
        """Each input value in the background's units, with its `status`: "used", or why not."""
        frame, outcome = self._inputs.reports.frame, self._outcome
        return frame.assign(
            **{
                name: np.asarray(column) for name, column in frame.select_dtypes("category").items()
            },
            value=outcome.values,
            error=outcome.deviations,
            background=self._expected,
            analysis=self._analysed,
            innovation=outcome.values - self._expected,
            residual=outcome.values - self._analysed,
            status=STATUS_WORDS[outcome.status],
            **({"bias": self._bias} if self._inputs.options["bias"] else {}),
            **outcome.checks,
        )

    def to_netcdf(self, path: PathLike) -> None:
        """Write a CF file: each variable, and beside it `<name>_increment` and `<name>_error`."""
        write_netcdf(self._file_dataset(), path, self._inputs.files)

    def _file_dataset(self) -> xr.Dataset:
        parts = {
            "analysis": self._inputs.gridded.with_true_positions(self.analysis),
            "increment": self.increment,
            "error": self.error,
        }
        settings = case_text(self._inputs.sources.settings | self._outcome.settings)
        records = {"varoi_settings": settings, "varoi_summary": repr(self)}
        return file_dataset(parts, records)

    def write_observations(self, path: PathLike) -> None:
        """Write the observation table as CSV or netCDF, by the name's ending."""
        write_table(self.observations, path, self._inputs.files)

    def plot(
        self,
        variable: str | None = None,
        *,
        level: float | None = None,
        path: PathLike | None = None,
    ) -> Any:
        """A matplotlib figure of the background, innovations, increment, analysis and convergence.

        It shows the first variable at its best-observed level, unless told otherwise.
        With `path` it is saved too.
        """
        optional_module("matplotlib", "plot", "plotting")
        from varoi.plotting.overview import draw_overview

        return self._figure(
            lambda figure, name: draw_overview(figure, self, name, level), variable, path
        )

    def _figure(
        self,
        draw: Callable[[Any, str], None],
        variable: str | None,
        path: PathLike | None,
        names: list[str] | None = None,
    ) -> Any:
        from varoi.plotting.figures import drawn

        names = names or self._inputs.analysed
        if (name := variable or names[0]) not in names:
            raise InputError(f"there is no {name!r} to show; {choices(name, names)}")
        return drawn(lambda figure: draw(figure, name), path, self._inputs.files)

    def __repr__(self) -> str:
        inputs, reports = self._inputs, self._inputs.reports
        shape = " × ".join(map(str, inputs.gridded.state.grid.shape))
        lines = [
            f"Analysis of {', '.join(inputs.analysed)} on {shape} nodes",
            f"  {self.convergence!r}",
        ]
        if self._outcome.fitted:
            lines.append(f"  covariance, fitted to the reports: {self.covariance!r}")
        counts = np.bincount(self._outcome.status, minlength=len(Status))
        aside = [f"{n:,} {word}" for n, word in zip(counts[1:], STATUS_WORDS[1:], strict=True) if n]
        lines.append(
            f"  reports: {counts[Status.USED]:,} used of {len(reports):,}"
            + (f" (set aside: {', '.join(aside)})" if aside else "")
        )
        for name in reports.frame["variable"].cat.categories:
            if (mine := reports.of_variable(name) & (self._outcome.status == Status.USED)).any():
                before = (self._outcome.values - self._expected)[mine]
                after = (self._outcome.values - self._analysed)[mine]
                field = inputs.state.fields.get(name)
                unit = f" {field.units}" if field and field.units else ""
                lines.append(
                    f"  {name}: O−B mean {before.mean():+.3g}, RMS {_rms(before):.3g}{unit}; "
                    f"O−A mean {after.mean():+.3g}, RMS {_rms(after):.3g}{unit}"
                )
        return "\n".join(lines)


def _rms(values: Floats) -> float:
    return float(np.sqrt(np.mean(values**2)))
