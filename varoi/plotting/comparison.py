"""The figure of a comparison."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from varoi.formats.files import PathLike
from varoi.labelling import Labelled
from varoi.options import Moment
from varoi.plotting.colours import for_change
from varoi.plotting.curves import view_of
from varoi.plotting.figures import Sheet, one_line, saved
from varoi.plotting.layer import Layer, at_time
from varoi.plotting.overview import draw_residuals
from varoi.plotting.panels import finish
from varoi.slices.stack import in_slices


def plot_comparison(
    exact: Labelled,
    results: Mapping[str, Labelled],
    variable: str | None,
    level: float | None,
    time: Moment | None,
    path: PathLike | None,
) -> Figure:
    part = at_time(exact := in_slices(exact), time)
    number = [each for _, each in exact.parts].index(part)
    others = {method: in_slices(each).parts[number][1] for method, each in results.items()}
    layer = Layer(part, variable, level)
    view, increment = view_of(layer.grid, layer.reports(part)), layer.of(part.increment)
    fields = {"Exact increment": increment}
    for method, other in others.items():
        fields[f"{one_line(method, 40)} − exact"] = layer.of(other.increment) - increment
    panels = len(fields) + 1
    columns = 2 if panels <= 4 else 3 if panels in (5, 6, 9) else 4
    sheet = Sheet(layer.subject(part), -(-panels // columns), columns, view.shape, path is None)
    hidden, unit = layer.left_out(part), layer.quantity.unit
    whole = for_change(layer.quantity, view.visible(increment + hidden))
    for k, (title, field) in enumerate(fields.items()):
        axes, shown = sheet.panel(*divmod(k, columns)), view.visible(field + hidden)
        most = np.fmax.reduce(np.abs(field), initial=0)
        # On a scale of its own, rounding would look as strong as a seam.
        scale = whole if most < 1e-3 * whole.levels[-1] else for_change(layer.quantity, shown)
        view.field(axes, shown, scale)
        finish(axes, view, title + f": at most {most:.2g}" * bool(k), scale, unit)
    histories = [other.convergence for other in others.values()]
    last = sheet.panel(*divmod(panels - 1, columns))
    draw_residuals(last, [h for h in histories if np.isfinite(h.J[-1])] or histories)
    return saved(sheet.figure, path, exact.request.files)
