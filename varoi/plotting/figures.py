"""Making and saving figures."""

from pathlib import Path

from matplotlib.figure import Figure

from varoi.errors import InputError
from varoi.io.files import PathLike

_FORMATS = ("png", "pdf", "svg", "jpg", "jpeg")


def new_figure(*, for_file: bool, size: tuple[float, float] = (12, 8)) -> Figure:
    """A figure for a file stays out of pyplot, which would keep it and may want a screen."""
    if for_file:
        return Figure(size, layout="constrained")
    from matplotlib import pyplot

    return pyplot.figure(figsize=size, layout="constrained")


def figure_format(path: PathLike) -> str:
    suffix = Path(path).suffix.lower().lstrip(".")
    if suffix not in _FORMATS:
        raise InputError(
            f"cannot tell the format of the figure {path}; end it in .png, .pdf or .svg"
        )
    return suffix


def save_figure(figure: Figure, scratch: Path, path: PathLike) -> None:
    figure.savefig(scratch, format=figure_format(path), dpi=100)
