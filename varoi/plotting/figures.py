"""Making and saving figures."""

from collections.abc import Callable, Iterable
from pathlib import Path

from matplotlib.figure import Figure

from varoi.errors import InputError, choices
from varoi.formats.files import PathLike, replacing

_SIZE = (12, 8)  # inches
_FORMATS = ("png", "pdf", "svg", "jpg", "jpeg")


def chosen(variable: str | None, names: list[str]) -> str:
    if (name := variable or names[0]) not in names:
        raise InputError(f"there is no {name!r} to show; {choices(name, names)}")
    return name


def drawn(draw: Callable[[Figure], None], path: PathLike | None, inputs: Iterable[Path]) -> Figure:
    """A new figure, drawn. One for a file stays out of pyplot, which may want a screen."""
    if path is None:
        from matplotlib import pyplot

        draw(figure := pyplot.figure(figsize=_SIZE, layout="constrained"))
        return figure
    with replacing(path, inputs) as scratch:
        draw(figure := Figure(_SIZE, layout="constrained"))
        figure.savefig(scratch, format=figure_format(path), dpi=100)
    return figure


def figure_format(path: PathLike) -> str:
    suffix = Path(path).suffix.lower().lstrip(".")
    if suffix not in _FORMATS:
        raise InputError(
            f"cannot tell the format of the figure {path}; end it in .png, .pdf or .svg"
        )
    return suffix
