"""One panel through a result's times, as a GIF."""

from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

import numpy as np
import pandas as pd
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from varoi.background.slicing import Slice, times_of
from varoi.errors import InputError
from varoi.labelling import Labelled, LabelledSlice
from varoi.plotting.curves import view_of
from varoi.plotting.figures import Sheet, wrapped
from varoi.plotting.layer import Layer
from varoi.plotting.maps import MapView
from varoi.plotting.panels import TITLES, Panel, finish, style_of
from varoi.runtime import progress

Frames = list[tuple[Slice, LabelledSlice]]
_WHOLE_MS, _FRAME_MS = 20_000, (80, 600)


def animate(frames: Frames, layer: Layer, kind: str, file: Path | BinaryIO) -> Figure:
    """One view and one colour scale serve all frames. Fields are read twice, and none is kept."""
    places = list(layer.grid.coordinates)
    most = 1 + 200_000 // len(frames)
    tables = (layer.reports(part)[places] for _, part in frames)
    seen = pd.concat([table.iloc[:: 1 + len(table) // most].copy() for table in tables])
    view = view_of(layer.grid, seen, alone=True)
    first, last = (frames[k][1].innovations.gridded.state.grid for k in (0, -1))

    def panels() -> Iterator[Panel]:
        for _, part in frames:
            if first is not last and isinstance(view, MapView):
                view.follow(part.innovations.gridded.state.grid)
            yield Panel.of(kind, part, layer, view)

    style = style_of(panels())
    titles = [f"{TITLES[kind]}: {layer.subject(part, piece)}" for piece, part in frames]
    sheet = Sheet(max(titles, key=len), 1, 1, view.shape, on_screen=False)
    axes, canvas = sheet.panel(0, 0), FigureCanvasAgg(sheet.figure)
    finish(axes, view, "", style.scale, layer.quantity.unit)
    lasting = set(axes.get_children())

    def pictures() -> Iterator[Image.Image]:
        for number, panel in enumerate(panels()):
            progress.report("drawing", number / len(frames))
            for artist in set(axes.get_children()) - lasting:
                artist.remove()
            panel.draw(axes, style, marked=True)
            sheet.heading.set_text(wrapped(titles[number], sheet.letters))
            canvas.draw()
            yield Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")

    # One palette, or else a band's colour would flicker from frame to frame.
    palette = _palette(style.scale.colours)
    each = (picture.quantize(palette=palette, dither=Image.Dither.NONE) for picture in pictures())
    duration = int(np.clip(_WHOLE_MS / len(frames), *_FRAME_MS))
    next(each).save(file, "GIF", save_all=True, append_images=each, duration=duration, loop=0)
    return sheet.figure


def _palette(bands: np.ndarray) -> Image.Image:
    """The bands, their shades under lines, and greys."""
    shades = [share * bands[:, :3] for share in (1, 0.85, 0.7, 0.5, 0.3)]
    greys, curve = np.linspace(0, 1, 22)[:, None] * np.ones(3), np.array([0.12, 0.47, 0.71])
    tints = curve + np.linspace(0, 0.8, 5)[:, None] * (1 - curve)
    palette = Image.new("P", (1, 1))
    palette.putpalette((255 * np.vstack([*shades, greys, tints])).astype(np.uint8).tobytes())
    return palette


def frames_of(result: Labelled) -> Frames:
    """Along the dimension with the most times, through the slice with the most reports."""
    if len(parts := result.parts) < 2:
        raise InputError("an animation needs a result with several times; save this one as .png")
    fixed = next(piece.index for piece, part in parts if part is result.shown)
    runs = [[each for each in parts if each[0].index | {dim: fixed[dim]} == fixed] for dim in fixed]
    run = max(runs, key=lambda run: (len({piece.time for piece, _ in run}), len(run)))
    return [run[k] for k in np.argsort(times_of([piece for piece, _ in run]), kind="stable")]
