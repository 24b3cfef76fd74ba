"""What each panel of an analysis shows, and how it is drawn."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from varoi.arrays import Floats
from varoi.errors import InputError, choices
from varoi.labelling import LabelledSlice
from varoi.plotting.colours import Scale, for_change, for_error, for_field
from varoi.plotting.curves import View
from varoi.plotting.figures import colour_bar, one_line
from varoi.plotting.layer import Layer
from varoi.plotting.maps import MapView

TITLES = {
    "background": "Background",
    "innovations": "Innovations",
    "increment": "Increment",
    "analysis": "Analysis",
    "background_error": "Background error",
    "error": "Analysis error",
}
_MOST_MARKED = 3000  # reports; more would hide the field


def checked_panel(panel: str, has_error: bool) -> str:
    if not isinstance(panel, str) or panel not in TITLES:
        raise InputError(f"there is no panel {panel!r}; {choices(panel, TITLES)}")
    if panel == "error" and not has_error:
        raise InputError("there is no analysis error to show; analyse with error=True")
    return panel


class Style(NamedTuple):
    """What panels or frames share, so that they can be compared."""

    scale: Scale
    speed: float  # of a long arrow


@dataclass
class Panel:
    kind: str
    layer: Layer
    view: View
    reports: pd.DataFrame  # of every variable, used or rejected
    values: Floats  # what is visible of a field, or the innovations
    vectors: Floats | pd.DataFrame | None = None

    @classmethod
    def of(cls, kind: str, part: LabelledSlice, layer: Layer, view: View) -> "Panel":
        panel = cls(kind, layer, view, layer.reports(part), np.empty(0))
        windy = layer.wind is not None and isinstance(view, MapView) and "error" not in kind
        if kind == "innovations":
            panel.values = panel.used["innovation"].to_numpy()
            panel.vectors = panel._paired() if windy else None
            return panel
        if kind == "background":
            terms = [(1, part.analysis), (-1, part.increment)]
        else:
            terms = [(1, getattr(part, kind))]
        hidden = layer.left_out(part)
        panel.values = view.visible(sum(sign * layer.of(each) for sign, each in terms) + hidden)
        if windy:
            vectors = sum(sign * layer.vectors(each) for sign, each in terms) + hidden
            panel.vectors = np.array([view.visible(each) for each in vectors])
        return panel

    @property
    def used(self) -> pd.DataFrame:
        table = self.reports
        return table[(table["variable"] == self.layer.name) & (table["status"] == "used")]

    def _paired(self) -> pd.DataFrame | None:
        used, places = self.reports[self.reports["status"] == "used"], self.layer.grid.coordinates
        sides = {
            side: used[used["variable"] == name].groupby(list(places))["innovation"].mean()
            for side, name in zip(("east", "north"), self.layer.wind or (), strict=True)
        }
        pairs = pd.concat(sides, axis=1, join="inner").reset_index()
        return pairs if len(pairs) else None

    @property
    def speeds(self) -> Floats:
        if isinstance(self.vectors, pd.DataFrame):
            return np.hypot(self.vectors["east"], self.vectors["north"]).to_numpy()
        return np.empty(0) if self.vectors is None else np.hypot(*self.vectors)

    @property
    def title(self) -> str:
        if self.kind == "innovations":
            count = len(self.values)
            if not count and (others := (self.reports["status"] == "used").sum()):
                return f"{others:,} reports, all of other quantities"
            return f"Innovations at {count:,} report{'s' * (count != 1)}"
        return TITLES[self.kind]

    def draw(self, axes: Axes, style: Style, marked: bool = False) -> None:
        """What changes from time to time. A field that is `marked` shows the reports' places."""
        view, table, used = self.view, self.reports, self.used
        if self.kind == "innovations":
            view.ground(axes)
            view.points(axes, used, self.values, style.scale)
        else:
            view.field(axes, self.values, style.scale)
            self._say_if_constant(axes)
        others = table[table["status"] == "used"]
        if self.kind == "innovations" and used.empty:
            view.marks(axes, others)
        elif marked and self.kind != "innovations" and len(used) <= _MOST_MARKED:
            view.marks(axes, others if used.empty and len(others) <= _MOST_MARKED else used)
        rejected = table[(table["variable"] == self.layer.name) & (table["status"] != "used")]
        if len(rejected) and (marked or self.kind == "innovations"):
            view.marks(axes, rejected, rejected=True)
            words = f"{len(rejected):,} rejected"
            axes.legend(axes.lines[-1:], [words], loc="lower left", fontsize=8, handletextpad=0.1)
        if self.vectors is not None and isinstance(view, MapView) and style.speed:
            if isinstance(self.vectors, pd.DataFrame):
                arrows = view.report_arrows(axes, self.vectors, style.speed)
            else:
                arrows = view.arrows(axes, self.vectors[0], self.vectors[1], style.speed)
            words = one_line(f"{style.speed:g} {self.layer.wind_unit}", 16)
            key = axes.quiverkey(
                *(arrows, 1.06, 1.03, style.speed, words), labelsep=0.04, fontproperties={"size": 7}
            )
            key.text.set_parse_math(False)

    def _say_if_constant(self, axes: Axes) -> None:
        known = self.values[np.isfinite(self.values)]
        if _is_constant(known):
            axes.text(
                *(0.5, 0.5, one_line(f"{known[0]:.6g} {self.layer.quantity.unit} everywhere", 40)),
                transform=axes.transAxes,
                ha="center",
                color="k",  # a dark style's text is white, like the box
                bbox={"facecolor": "w", "edgecolor": "none", "alpha": 0.85},
                parse_math=False,
                zorder=6,
            )


def style_of(panels: Iterable[Panel]) -> Style:
    """Of panels of one sort. It keeps little of each, since there may be thousands."""
    values, spare, speeds = list[Floats](), list[Floats](), []
    for panel in panels:
        # A flat background, as stands in for none, says its value and needs no room on the scale.
        flat = panel.kind == "background" and _is_constant(_digest(panel.values))
        (spare if flat else values).append(_digest(panel.values))
        speeds.append(_digest(panel.speeds))
    pooled, fast, quantity = (
        np.concatenate(values or spare),
        np.concatenate(speeds),
        panel.layer.quantity,
    )
    speed = float(np.quantile(fast, 0.97)) if fast.size else 0.0
    if speed:
        rounds = 10 ** np.floor(np.log10(speed)) * np.array([1, 1.5, 2, 3, 4, 5, 10])
        speed = float(rounds[np.abs(np.log(rounds / speed)).argmin()])
    if "error" in panel.kind:
        return Style(for_error(pooled), speed)
    changes = panel.kind in ("innovations", "increment")
    return Style((for_change if changes else for_field)(quantity, pooled), speed)


def _is_constant(known: Floats) -> bool:
    return bool(known.size > 1 and np.ptp(known) <= 1e-6 * abs(known[0]))


def _digest(values: Floats) -> Floats:
    known = np.sort(values[np.isfinite(values)])
    return known[np.linspace(0, len(known) - 1, 4000).round().astype(int)] if known.size else known


def finish(axes: Axes, view: View, title: str, scale: Scale, unit: str, room: bool = True) -> None:
    """What stays from time to time: the map, the colour bar and the title."""
    view.dress(axes)
    axes.set_title(title, fontsize=10.5, y=1, pad=5, parse_math=False)
    if isinstance(view, MapView):
        colour_bar(axes, scale, unit, view.shape, room)
    else:
        axes.set_ylabel(one_line(unit, 30), fontsize=9, parse_math=False)
