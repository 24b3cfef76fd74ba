"""Making and saving figures."""

import re
import textwrap
from collections.abc import Iterable
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure

from varoi.errors import InputError, choices
from varoi.formats.files import PathLike, output_path, replacing
from varoi.plotting.colours import Scale

DPI = 100
_FORMATS = ("png", "pdf", "svg", "jpg", "jpeg")
_LEFT, _RIGHT, _ABOVE, _BELOW, _HEADING = 0.65, 0.95, 0.35, 0.42, 0.4  # inches around a panel


def chosen(variable: str | None, names: list[str]) -> str:
    if (name := variable or names[0]) not in names:
        raise InputError(f"there is no {name!r} to show; {choices(name, names)}")
    return name


def one_line(text: object, most: int = 70) -> str:
    """Users' text, cut to a length that a figure has room for."""
    line = " ".join("".join(c if c.isprintable() else " " for c in str(text)).split())
    return line if len(line) <= most else f"{line[: most - 1]}…"


def wrapped(title: str, letters: int) -> str:
    """A date stays on one line with its hour."""
    tied = re.sub(r"(?<=\d) (?=\d\d:\d\d|UTC)", "\0", title)
    return textwrap.fill(tied, letters, break_on_hyphens=False).replace("\0", " ")


class Sheet:
    """Panels of one `shape`, height by width, with room for a colour bar beside each.

    It is laid out in inches, since matplotlib's layouts leave gaps around maps, and are slow.
    A figure for a file stays out of pyplot, which may want a screen.
    """

    def __init__(
        self, title: str, rows: int, columns: int, shape: float, on_screen: bool, footer: float = 0
    ) -> None:
        side, shape = 6.3 if rows * columns == 1 else 3.9, float(np.clip(shape, 0.15, 2.2))
        self._panel = side / max(shape, 0.35) ** 0.5, side * shape / max(shape, 0.35) ** 0.5
        width = columns * (_LEFT + self._panel[0] + _RIGHT)
        self.letters = int(10 * width)  # in a line of the heading
        lines = wrapped(title, self.letters).splitlines()
        self._top = _HEADING + 0.28 * (len(lines) - 1) - 0.25 * (rows * columns == 1)
        height = self._top + rows * (_ABOVE + self._panel[1] + _BELOW)
        self._footer, size = footer, (width, height + (footer + 0.3) * bool(footer))
        if on_screen:
            from matplotlib import pyplot

            self.figure = pyplot.figure(figsize=size)
        else:
            self.figure = Figure(size, DPI)
        self.figure.set_layout_engine("none")
        self.heading = self.figure.suptitle(
            "\n".join(lines), y=1 - 0.13 / size[1], fontsize=12, parse_math=False
        )

    def panel(self, row: int, column: int, footer: bool = False) -> Axes:
        (width, height), (across, down) = self._panel, self.figure.get_size_inches()
        left = column * (_LEFT + width + _RIGHT) + _LEFT
        top = self._top + row * (_ABOVE + height + _BELOW) + _ABOVE
        top, height = (top - 0.25, self._footer - 0.3) if footer else (top, height)
        axes = self.figure.add_axes(
            (left / across, 1 - (top + height) / down, width / across, height / down)
        )
        axes.tick_params(labelsize=8)
        return axes


def colour_bar(axes: Axes, scale: Scale, unit: str, shape: float, room: bool = True) -> None:
    """As high as the map. With no `room` beside the axes, it takes some of theirs."""
    mapping = ScalarMappable(scale.norm, scale.cmap)
    if room:
        box = axes.get_position().transformed(axes.figure.transSubfigure)
        width = 0.15 * axes.figure.dpi / box.width
        beside = axes.inset_axes((1 + 0.6 * width, 0, width, 1))
        bar = axes.figure.colorbar(mapping, beside, extend=scale.extend)
    else:
        box = axes.get_position(original=True).transformed(axes.figure.transSubfigure)
        shrink = float(np.clip(0.7 * shape * box.width / box.height, 0.3, 0.85))
        bar = axes.figure.colorbar(
            mapping, ax=axes, extend=scale.extend, shrink=shrink, fraction=0.07, pad=0.03
        )
    words = [f"{tick + 0:.7g}".replace("-", "−") for tick in scale.ticks]
    bar.set_ticks(np.clip(scale.ticks, *scale.norm.boundaries[[0, -1]]).tolist(), labels=words)
    bar.minorticks_off()
    bar.ax.tick_params(labelsize=8, length=2)
    bar.set_label(one_line(unit, 30), fontsize=9, parse_math=False)


def saved(figure: Figure, path: PathLike | None, inputs: Iterable[Path]) -> Figure:
    if path is not None:
        with replacing(path, inputs) as scratch:
            figure.savefig(scratch, format=figure_format(path), dpi=DPI)
    return figure


def figure_format(path: PathLike, moving: bool = False) -> str:
    suffix = output_path(path).suffix.lower().lstrip(".")
    if suffix not in _FORMATS and not (moving and suffix == "gif"):
        raise InputError(
            f"cannot tell the format of the figure {path}; end it in .png, .pdf or .svg"
            + ", or in .gif for an animation" * moving
        )
    return suffix
