"""Making and saving figures."""

from collections.abc import Iterable
from pathlib import Path

from matplotlib.figure import Figure

from varoi.errors import InputError, choices
from varoi.formats.files import PathLike, output_path, replacing

_SIZE = (12, 8)  # inches
_FORMATS = ("png", "pdf", "svg", "jpg", "jpeg")


def chosen(variable: str | None, names: list[str]) -> str:
    if (name := variable or names[0]) not in names:
        raise InputError(f"there is no {name!r} to show; {choices(name, names)}")
    return name


def new_figure(path: PathLike | None) -> Figure:
    """One for a file stays out of pyplot, which may want a screen."""
    if path is not None:
        return Figure(_SIZE, layout="constrained")
    from matplotlib import pyplot

    return pyplot.figure(figsize=_SIZE, layout="constrained")


def saved(figure: Figure, path: PathLike | None, inputs: Iterable[Path]) -> Figure:
    if path is not None:
        with replacing(path, inputs) as scratch:
            figure.savefig(scratch, format=figure_format(path), dpi=100)
    return figure


def figure_format(path: PathLike) -> str:
    suffix = output_path(path).suffix.lower().lstrip(".")
    if suffix not in _FORMATS:
        raise InputError(
            f"cannot tell the format of the figure {path}; end it in .png, .pdf or .svg"
        )
    return suffix
