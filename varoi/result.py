"""What an analysis returns."""

import html
from collections.abc import Hashable
from functools import cached_property
from typing import TYPE_CHECKING

import pandas as pd
import xarray as xr

from varoi.account import Reading, account
from varoi.background.raster_output import write_geotiff
from varoi.covariance.models import CovarianceLike
from varoi.formats.files import PathLike
from varoi.formats.flat import flattened, unflattened
from varoi.formats.netcdf import write_netcdf
from varoi.formats.table_output import write_table
from varoi.labelling import Labelled
from varoi.options import Moment
from varoi.slices.stack import in_slices
from varoi.solvers.convergence import Convergence

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Result:
    """What `analyze` returns, for one slice or for many.

    After a run that was written slice by slice, the Datasets are lazy and the rest is read from
    the output when it is asked for.

    Examples
    --------
    >>> import pandas as pd, xarray as xr, varoi
    >>> background = xr.DataArray(280.0, [("lat", [50, 51]), ("lon", [4, 5])], name="t")
    >>> reports = pd.DataFrame({"lat": [50, 60], "lon": 4, "t": 282.0})
    >>> B = varoi.Covariance(1, varoi.Gaussian(length_km=100))
    >>> result = varoi.analyze(background, reports, B, observation_error=1)
    >>> result.observations[["value", "analysis", "status"]]
       value  analysis            status
    0  282.0     281.0              used
    1  282.0       NaN  outside the grid
    """

    def __init__(self, labelled: Labelled) -> None:
        self._labelled = in_slices(labelled)

    def _as_read(self, dataset: xr.Dataset) -> xr.Dataset:
        return flattened(dataset) if self._labelled.request.flat else dataset

    @cached_property
    def analysis(self) -> xr.Dataset:
        """The analysed variables, in the background's own layout."""
        return self._as_read(self._labelled.analysis)

    @cached_property
    def increment(self) -> xr.Dataset:
        """The analysis less the background."""
        return self._as_read(self._labelled.increment)

    @cached_property
    def error(self) -> xr.Dataset | None:
        """σ_a, if it was asked for with `error=True`."""
        return None if self._labelled.error is None else self._as_read(self._labelled.error)

    @cached_property
    def background_error(self) -> xr.Dataset:
        """σ_b, as the covariance implies it."""
        return self._as_read(self._labelled.background_error)

    @cached_property
    def observations(self) -> pd.DataFrame:
        """Each input value in the background's units, with its `status`: "used", or why not.

        A report that serves several slices, such as members, has a row for each.
        """
        return self._labelled.observations

    @cached_property
    def convergence(self) -> Convergence:
        """The history of the solve; of many slices, the worst residual and the summed costs."""
        return self._labelled.convergence

    @cached_property
    def covariance(self) -> CovarianceLike:
        """The model of B. One that was fitted is pooled; `slices` has it at their amplitudes."""
        return self._labelled.covariance

    @cached_property
    def coefficients(self) -> pd.DataFrame | None:
        """The `value` and `error` of each term of a trend or a bias, if there is one."""
        return self._labelled.coefficients

    @cached_property
    def held_at_bounds(self) -> dict[str, int]:
        """For each variable with bounds or a transform, how many values were held at a bound."""
        return dict(self._labelled.held)

    @cached_property
    def reading(self) -> Reading:
        """How the inputs were understood, as `describe` shows it."""
        return account(self._labelled.request.notes, self._labelled.observations)

    @cached_property
    def slices(self) -> dict[Hashable, "Result"]:
        """Each slice's own result, by its label or labels. Empty with no extra dimension."""
        return {key: Result(one) for key, one in self._labelled.slices.items()}

    def to_netcdf(self, path: PathLike) -> None:
        """Write a CF file: each variable, and beside it `<name>_increment` and `<name>_error`."""
        write_netcdf(self._file_dataset(), path, self._labelled.request.files)

    def to_geotiff(self, path: PathLike) -> None:
        """Write the same as a GeoTIFF, with a described band for each variable, level and time.

        It needs the extra `raster`, and even axes of latitude and longitude or of a projection.
        """
        dataset = self._file_dataset()
        names = [f"{name}{end}" for end in ("", "_increment", "_error") for name in self.analysis]
        names = [name for name in dict.fromkeys(names) if name in dataset]
        write_geotiff(dataset, names, path, self._labelled.request.files)

    def _file_dataset(self) -> xr.Dataset:
        parts = {"analysis": self.analysis, "increment": self.increment, "error": self.error}
        if self._labelled.request.flat:
            like = self._labelled.analysis
            parts = {name: part and unflattened(part, like) for name, part in parts.items()}
        background = self._labelled.shown.innovations.background
        return background.with_time_dimension(self._labelled.file_dataset(parts))

    def write_observations(self, path: PathLike) -> None:
        """Write the observation table as CSV, netCDF or Parquet, by the name's ending."""
        write_table(self.observations, path, self._labelled.request.files)

    def to_html(self, path: PathLike, *, cross_validation: pd.DataFrame | None = None) -> None:
        """Write one self-contained page to send to a colleague.

        It has maps, scores, the rejected reports, how the inputs were read, the model, and the
        settings that reproduce it. Nothing is solved again, so its scores are in-sample.

        Parameters
        ----------
        path : path
            Ending in .html.
        cross_validation : DataFrame, optional
            What `cross_validate` returned for the same inputs; its scores then come first.
        """
        from varoi.plotting.report import write_report

        write_report(self._labelled, self.reading, cross_validation, path)

    def plot(
        self,
        variable: str | None = None,
        *,
        level: float | None = None,
        time: Moment | None = None,
        panel: str | None = None,
        ax: "Axes | None" = None,
        path: PathLike | None = None,
    ) -> "Figure":
        """Map the background, innovations, increment, analysis and errors, over the convergence.

        Of many slices it shows the one with the most reports; `slices` has the others.

        Parameters
        ----------
        variable : str, optional
            By default the first.
        level : float, optional
            In the background's unit; by default the best observed.
        time : str or date, optional
            One of the result's times.
        panel : str, optional
            Draw only the "analysis", "background", "innovations", "increment", "error" or
            "background_error".
        ax : Axes, optional
            Your own, matplotlib's or cartopy's, for that panel; by default the analysis.
        path : path, optional
            A PNG, PDF or SVG file to save it to. A GIF animates the panel through all the times,
            on one colour scale.
        """
        from varoi.plotting.overview import plot_result

        return plot_result(self._labelled, variable, level, time, panel, ax, path)

    def __repr__(self) -> str:
        return str(self._labelled)

    def _repr_html_(self) -> str:
        title, lines = self._labelled.summary()
        cell = '<{0} style="text-align: left">{1}</{0}>'.format
        rows = (html.escape(line).partition(": ") for line in lines)
        body = "".join(f"<tr>{cell('th', name)}{cell('td', facts)}</tr>" for name, _, facts in rows)
        return f"<strong>{html.escape(title)}</strong><table>{body}</table>"
