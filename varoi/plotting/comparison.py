"""The figure of a comparison."""

import numpy as np
from matplotlib.figure import Figure

from varoi.formats.files import PathLike
from varoi.labelling import LabelledSlice
from varoi.plotting.figures import new_figure, saved
from varoi.plotting.maps import symmetric
from varoi.plotting.overview import Layer, draw_residuals


def plot_comparison(
    exact: LabelledSlice,
    results: dict[str, LabelledSlice],
    variable: str | None,
    level: float | None,
    path: PathLike | None,
) -> Figure:
    shown = Layer(exact, variable, level)
    figure = new_figure(path)
    increment = shown.of(exact.increment)
    panels = len(results) + 2
    columns = 2 if panels <= 4 else 3 if panels in (5, 6, 9) else 4
    figure.set_size_inches(4.2 * columns, 3.4 * -(-panels // columns))
    axes = [figure.add_subplot(-(-panels // columns), columns, k + 1) for k in range(panels)]
    shown.view.field(
        axes[0], increment, "Exact increment", **symmetric(shown.view.visible(increment))
    )
    for panel, (method, result) in zip(axes[1:], results.items(), strict=False):
        gap = shown.of(result.increment) - increment
        shown.view.field(panel, gap, f"{method} − exact", **symmetric(shown.view.visible(gap)))
    histories = [result.convergence for result in results.values()]
    draw_residuals(axes[-1], [h for h in histories if np.isfinite(h.J[-1])] or histories)
    figure.suptitle(shown.subject)
    return saved(figure, path, exact.request.files)
