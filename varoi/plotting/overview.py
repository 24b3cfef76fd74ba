"""The figure of one analysis."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from varoi.arrays import Flags
from varoi.errors import InputError, listed
from varoi.grids.state import Field
from varoi.observations.reports import Reports
from varoi.plotting.maps import MapView, shared, symmetric
from varoi.solvers.convergence import Convergence

if TYPE_CHECKING:
    from varoi.result import Result


def draw_overview(figure: Figure, result: "Result", name: str, level: float | None) -> None:
    state, reports, table = result._inputs.state, result._inputs.reports, result.observations
    field, convergence = state.fields[name], result.convergence
    used = reports.of_variable(name) & (table["status"] == "used").to_numpy()
    index, shown, subject = choose_level(field, reports, used, level)
    analysis, increment = (
        result._flat(d, name)[index] for d in (result.analysis, result.increment)
    )
    background, innovations = analysis - increment, table["innovation"].to_numpy()[shown]
    view = MapView(state.grid, [table[c].to_numpy()[shown] for c in state.grid.coordinates])
    whole = shared(view.visible(background), view.visible(analysis))
    change = symmetric(innovations, view.visible(increment))

    axes = figure.subplot_mosaic("bo;ia;rj", height_ratios=[3, 3, 1.3])
    view.field(axes["b"], background, "Background", **whole)
    view.points(axes["o"], innovations, f"Innovations at {shown.sum():,} reports", **change)
    view.field(axes["i"], increment, "Increment", **change)
    view.field(axes["a"], analysis, "Analysis", **whole)
    draw_residuals(axes["r"], [convergence])
    for cost, label in (
        (convergence.J, "$J$"),
        (convergence.J_b, "$J_b$"),
        (convergence.J_o, "$J_o$"),
    ):
        axes["j"].plot(np.where(cost > 0, cost, np.nan), ".-", label=label)
    axes["j"].set(
        xlabel="iteration", ylabel="cost", yscale="log" if convergence.J.any() else "linear"
    )
    axes["j"].xaxis.set_major_locator(MaxNLocator(integer=True))
    axes["j"].legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    figure.suptitle(subject)


def draw_residuals(axes: Axes, histories: list[Convergence]) -> None:
    for history in histories:
        axes.semilogy(np.maximum(history.residuals, 1e-17), ".-", label=history.method)
    axes.set(xlabel="iteration", ylabel="relative residual")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.legend()


def choose_level(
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
