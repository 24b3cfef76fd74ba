"""The figure of one analysis."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from varoi.arrays import Flags, Floats
from varoi.errors import InputError, listed
from varoi.formats.files import PathLike
from varoi.grids.state import Field
from varoi.labelling import LabelledSlice
from varoi.observations.reports import Reports
from varoi.plotting.figures import chosen, new_figure, saved
from varoi.plotting.maps import MapView, shared, symmetric
from varoi.solvers.convergence import Convergence


class Layer:
    """One variable at one level of a result, and the reports that belong to it."""

    def __init__(self, result: LabelledSlice, variable: str | None, level: float | None) -> None:
        innovations, table = result.innovations, result.observations
        name = chosen(variable, innovations.analysed)
        self._gridded, self._name, grid = innovations.gridded, name, innovations.gridded.state.grid
        used = innovations.reports.of_variable(name) & (table["status"] == "used").to_numpy()
        self._index, shown, self.subject = _choose_level(
            innovations.state.fields[name], innovations.reports, used, level
        )
        self.reports = table[shown]
        self.view = MapView(grid, self.reports)

    def of(self, dataset: xr.Dataset) -> Floats:
        return self._gridded.flat(dataset[self._name])[self._index]


def plot_overview(
    result: LabelledSlice, variable: str | None, level: float | None, path: PathLike | None
) -> Figure:
    shown, convergence = Layer(result, variable, level), result.convergence
    figure = new_figure(path)
    view, analysis, increment = shown.view, shown.of(result.analysis), shown.of(result.increment)
    background, innovations = analysis - increment, shown.reports["innovation"].to_numpy()
    whole = shared(view.visible(background), view.visible(analysis))
    change = symmetric(innovations, view.visible(increment))

    mosaic = "bo;ia;rj" if result.error is None else "bos;iae;rj."
    axes = figure.subplot_mosaic(mosaic, height_ratios=[3, 3, 1.3])
    if result.error is not None:
        figure.set_size_inches(16, 8)
        before, after = shown.of(result.background_error), shown.of(result.error)
        errors = shared(view.visible(before), view.visible(after)) | {"cmap": "magma_r"}
        view.field(axes["s"], before, "Background error", **errors)
        view.field(axes["e"], after, "Analysis error", **errors)
    view.field(axes["b"], background, "Background", **whole)
    view.points(axes["o"], innovations, f"Innovations at {len(innovations):,} reports", **change)
    view.field(axes["i"], increment, "Increment", **change)
    view.field(axes["a"], analysis, "Analysis", **whole)
    draw_residuals(axes["r"], [convergence])
    for name in ("J", "J_b", "J_o"):
        cost = getattr(convergence, name)
        axes["j"].plot(np.where(cost > 0, cost, np.nan), ".-", label=f"${name}$")
    axes["j"].set(
        xlabel="iteration", ylabel="cost", yscale="log" if convergence.J.any() else "linear"
    )
    axes["j"].xaxis.set_major_locator(MaxNLocator(integer=True))
    axes["j"].legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    figure.suptitle(shown.subject)
    return saved(figure, path, result.request.files)


def draw_residuals(axes: Axes, histories: list[Convergence]) -> None:
    for history in histories:
        axes.semilogy(np.maximum(history.residuals, 1e-17), ".-", label=history.method)
    axes.set(xlabel="iteration", ylabel="relative residual")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.legend()


def _choose_level(
    field: Field, reports: Reports, used: Flags, level: float | None
) -> tuple[int, Flags, str]:
    """The level's index, the used reports nearest to it, and a title."""
    levels, unit = field.levels, f" ({field.units})" if field.units else ""
    if levels is None or levels.kind not in reports.vertical:
        return 0, used, f"{field.name}{unit}"
    around = levels.locate(reports.vertical[levels.kind])
    nearest = np.take_along_axis(around.nodes, around.weights.argmax(axis=1)[:, None], 1)[:, 0]
    if level is None:
        index = int(np.bincount(nearest[used], minlength=len(levels)).argmax())
    elif (same := np.isclose(levels.values, level)).any():
        index = int(same.argmax())
    else:
        known = listed((f"{value:g}" for value in levels.values), 40)
        raise InputError(f"{field.name} has no level {level:g}; it has {known}")
    subject = f"{field.name}{unit} at {levels.kind} {levels.values[index]:g}"
    return index, used & (nearest == index), subject
