"""The figure of one analysis: all its panels, or one."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullLocator

from varoi.errors import InputError, expect
from varoi.formats.files import PathLike, replacing, writable
from varoi.labelling import Labelled, LabelledSlice
from varoi.options import Moment
from varoi.plotting.animation import animate, frames_of
from varoi.plotting.curves import view_of
from varoi.plotting.figures import Sheet, figure_format, saved, wrapped
from varoi.plotting.layer import Layer, at_time
from varoi.plotting.panels import Panel, checked_panel, finish, style_of
from varoi.solvers.convergence import Convergence

# Each pair shares a colour scale. With each panel, its row and column.
_PAIRS = (
    {"background": (0, 0), "analysis": (1, 1)},
    {"innovations": (0, 1), "increment": (1, 0)},
    {"background_error": (0, 2), "error": (1, 2)},
)


def plot_result(
    result: Labelled,
    variable: str | None,
    level: float | None,
    time: Moment | None,
    panel: str | None,
    axes: Axes | None,
    path: PathLike | None,
) -> Figure:
    moving = path is not None and figure_format(path, moving=True) == "gif"
    if path is not None:
        writable(path, result.request.files)
    if axes is not None:
        expect("ax", axes, Axes, "one of matplotlib's or cartopy's axes")
        if axes.name != "rectilinear" and not hasattr(axes, "projection"):
            raise InputError(f"a map cannot go on {axes.name} axes; give plain ones, or cartopy's")
    if panel is not None or axes is not None or moving:
        panel = checked_panel("analysis" if panel is None else panel, result.error is not None)
    if moving and (time is not None or axes is not None):
        raise InputError("an animation has every time and its own axes; leave time= and ax= out")
    part = at_time(result, time)
    layer = Layer(part, variable, level)
    if panel is None:
        figure = overview(part, layer, on_screen=path is None)
    elif path is not None and moving:
        with replacing(path, result.request.files) as scratch:
            return animate(frames_of(result), layer, panel, scratch)
    else:
        figure = _one_panel(part, layer, panel, axes, on_screen=path is None)
    return saved(figure, path, result.request.files)


def overview(part: LabelledSlice, layer: Layer, on_screen: bool) -> Figure:
    view, pairs = view_of(layer.grid, layer.reports(part)), _PAIRS[: 2 + (part.error is not None)]
    sheet = Sheet(layer.subject(part), 2, len(pairs), view.shape, on_screen, footer=1.3)
    for pair in pairs:
        panels = [Panel.of(kind, part, layer, view) for kind in pair]
        style = style_of(panels)
        for panel in panels:
            axes = sheet.panel(*pair[panel.kind])
            panel.draw(axes, style)
            finish(axes, view, panel.title, style.scale, layer.quantity.unit)
    draw_residuals(sheet.panel(2, 0, footer=True), [part.convergence])
    _draw_costs(sheet.panel(2, 1, footer=True), part.convergence)
    return sheet.figure


def _one_panel(
    part: LabelledSlice, layer: Layer, kind: str, theirs: Axes | None, on_screen: bool
) -> Figure:
    view = view_of(layer.grid, layer.reports(part), alone=True, axes=theirs)
    panel = Panel.of(kind, part, layer, view)
    style, title = style_of([panel]), f"{panel.title}: {layer.subject(part)}"
    if theirs is None:
        axes, title = Sheet(title, 1, 1, view.shape, on_screen).panel(0, 0), ""
    else:
        axes, inches = theirs, theirs.bbox.width / theirs.figure.dpi
        title = wrapped(title, max(int(12 * inches), 20))
    panel.draw(axes, style, marked=True)
    finish(axes, view, title, style.scale, layer.quantity.unit, room=theirs is None)
    return axes.figure.figure  # the whole, if the axes are in a subfigure


def draw_residuals(axes: Axes, histories: list[Convergence]) -> None:
    for history in histories:
        axes.semilogy(np.maximum(history.residuals, 1e-17), ".-", label=history.method)
    _by_iteration(axes, "relative residual")
    axes.legend(fontsize=8, frameon=False)


def _draw_costs(axes: Axes, convergence: Convergence) -> None:
    for name in ("J", "J_b", "J_o"):
        cost = getattr(convergence, name)
        axes.plot(np.where(cost > 0, cost, np.nan), ".-", label=f"${name}$")
    axes.set_yscale("log" if (convergence.J_o > 0).any() else "linear")
    _by_iteration(axes, "cost")
    axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), fontsize=8, frameon=False)


def _by_iteration(axes: Axes, what: str) -> None:
    axes.set_xlabel("iteration", fontsize=9)
    axes.set_ylabel(what, fontsize=9)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    low, high = axes.get_ylim()
    if axes.get_yscale() == "log":  # whole powers of ten, so that two at least are labelled
        axes.set_ylim(10 ** np.floor(np.log10(low)), 10 ** np.ceil(np.log10(high)))
    axes.yaxis.set_minor_locator(NullLocator())
