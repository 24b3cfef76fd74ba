"""The outcome of an analysis, labelled like the background."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from varoi.arrays import Floats
from varoi.covariance.operator import BackgroundCovariance
from varoi.diagnostics.error_map import ErrorMap
from varoi.errors import InputError, choices, optional_module
from varoi.inputs import Inputs
from varoi.io.analysis_output import file_dataset
from varoi.io.files import PathLike
from varoi.io.netcdf import write_netcdf
from varoi.io.table_output import write_table
from varoi.observations.reports import STATUS_WORDS, Status
from varoi.settings import case_text
from varoi.solvers.convergence import Convergence, Solution


class Result:
    """What `analyze` returns.

    `analysis` and `increment` are Datasets in the background's own layout. `observations` has a
    row for each input value, and `convergence` the history of the solve.
    """

    def __init__(
        self,
        inputs: Inputs,
        status: np.ndarray,
        deviations: Floats,
        solution: Solution,
        settings: dict[str, Any],
        B: BackgroundCovariance,
    ) -> None:
        self._inputs, self._status, self._deviations = inputs, status, deviations
        self._settings, self._B = settings, B
        self._increment, self._control = solution.increment, solution.control
        background, names = inputs.state.background, inputs.analysed
        analysis = background + solution.increment
        self._analysed_values = inputs.observer.predict(inputs.gridded.as_written(analysis, names))
        increment = np.where(np.isnan(background), np.nan, solution.increment)
        self.analysis: xr.Dataset = inputs.gridded.label(analysis, names)
        self.increment: xr.Dataset = inputs.gridded.label(increment, names, "increment")
        self.error: Any = None  # σ_a as a Dataset, with error=True
        self.convergence: Convergence = solution.convergence

    def _add_error(self, error_map: ErrorMap) -> None:
        self._error_map, inputs = error_map, self._inputs
        self.error = inputs.gridded.label(error_map.as_stored, inputs.analysed, "analysis error")
        for array in self.error.values():
            array.attrs["comment"] = error_map.method

    def _state_error(self) -> Floats:
        return self._error_map.of_state

    @cached_property
    def background_error(self) -> xr.Dataset:
        """σ_b, as the covariance implies it."""
        inputs = self._inputs
        sigma = np.sqrt(self._B.diagonal()) + 0 * inputs.state.background
        sigma = inputs.gridded.winds.turned_errors(sigma, inputs.state)
        return inputs.gridded.label(sigma, inputs.analysed, "background error")

    @cached_property
    def observations(self) -> pd.DataFrame:
        """Each input value in the background's units, with its `status`: "used", or why not."""
        reports, expected = self._inputs.reports, self._inputs.expected
        words = reports.frame.select_dtypes("category")
        return reports.frame.assign(
            **{name: np.asarray(column) for name, column in words.items()},
            value=reports.values,
            error=self._deviations,
            background=expected,
            analysis=self._analysed_values,
            innovation=reports.values - expected,
            residual=reports.values - self._analysed_values,
            status=STATUS_WORDS[self._status],
        )

    def to_netcdf(self, path: PathLike) -> None:
        """Write a CF file: each variable, and beside it `<name>_increment` and `<name>_error`."""
        parts = {
            "analysis": self._inputs.gridded.with_true_positions(self.analysis),
            "increment": self.increment,
            "error": self.error,
        }
        settings = case_text(self._inputs.sources.settings | self._settings)
        records = {"varoi_settings": settings, "varoi_summary": repr(self)}
        write_netcdf(file_dataset(parts, records), path, self._inputs.files)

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
        self, draw: Callable[[Any, str], None], variable: str | None, path: PathLike | None
    ) -> Any:
        from varoi.plotting.figures import drawn

        name = variable or self._inputs.analysed[0]
        if name not in self._inputs.analysed:
            raise InputError(f"{name!r} was not analysed; {choices(name, self._inputs.analysed)}")
        return drawn(lambda figure: draw(figure, name), path, self._inputs.files)

    def __repr__(self) -> str:
        inputs, reports = self._inputs, self._inputs.reports
        shape = " × ".join(map(str, inputs.state.grid.shape))
        lines = [
            f"Analysis of {', '.join(inputs.analysed)} on {shape} nodes",
            f"  {self.convergence!r}",
        ]
        counts = np.bincount(self._status, minlength=len(Status))
        aside = [f"{n:,} {word}" for n, word in zip(counts[1:], STATUS_WORDS[1:], strict=True) if n]
        lines.append(
            f"  reports: {counts[Status.USED]:,} used of {len(reports):,}"
            + (f" (set aside: {', '.join(aside)})" if aside else "")
        )
        for name in reports.frame["variable"].cat.categories:
            if (mine := reports.of_variable(name) & (self._status == Status.USED)).any():
                before = (reports.values - inputs.expected)[mine]
                after = (reports.values - self._analysed_values)[mine]
                field = inputs.state.fields.get(name)
                unit = f" {field.units}" if field and field.units else ""
                lines.append(
                    f"  {name}: O−B mean {before.mean():+.3g}, RMS {_rms(before):.3g}{unit}; "
                    f"O−A mean {after.mean():+.3g}, RMS {_rms(after):.3g}{unit}"
                )
        return "\n".join(lines)


def _rms(values: Floats) -> float:
    return float(np.sqrt(np.mean(values**2)))
