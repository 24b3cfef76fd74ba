"""A colour scale for each quantity, in bands between round numbers."""

from typing import Literal, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import BoundaryNorm, Colormap, LinearSegmentedColormap, ListedColormap
from matplotlib.ticker import MaxNLocator

from varoi.arrays import Floats
from varoi.quantities import Quantity

_RAIN = LinearSegmentedColormap.from_list(
    "rain", ["#cfe6f5", "#7db8e0", "#2f7fc1", "#35a860", "#f2e13c", "#f28e2b", "#d7262c", "#8e1b8e"]
)
_SIGNED = (
    r"\w*anomal(y|ies)|anom|ssta|sla|departure|difference|tendency|vorticity|divergence|omega|"
    r"(east|north|up)ward|[xy] (wind|velocity)|(10|100)?[uvw](10m?|100m?|a|as|o|wnd|grd)?"
)
_ISOLINES = r"geopotential|pressure|msl|slp|psl|prmsl|gh|zg|hgt|z(?= \|)|hpa height"
_SALT = r"\w*salinity|psal|sss|^(so|sos|salt)(?= \|)"
_WET = r"humidity|moisture|vapou?r|cloud|snow|water content|mixing ratio|rh|q|tcc"
# The first whose words the quantity's names have.
_MAPS = (
    (r"temperature|dew ?point|t|t2m?|2t|ta|tas|tos|sst|temp|theta", "RdYlBu_r"),
    (r"reflectivity|dbz", "turbo"),
    (r"ice", "Blues_r"),
    (_WET, "YlGnBu"),
    (r"speed|gust|wave height", "PuBuGn"),
    (r"chlorophyll|chl", "YlGn"),
    (r"concentration|fraction|aerosol|ozone|pm ?(10|2 ?5)|no2|o3", "YlOrBr"),
    (_ISOLINES, "Spectral_r"),
)
_LUMINANCE, _DARKEST = (0.3, 0.59, 0.11), 0.3  # coasts and arrows are black, and must show


class Scale(NamedTuple):
    levels: Floats
    colours: Floats  # one for each band, and first and last for what lies beyond them
    extend: Literal["neither", "min", "max", "both"]
    isolines: bool = False
    even: bool = True  # whether the levels are evenly spaced

    @property
    def cmap(self) -> Colormap:
        under, *bands, over = self.colours
        return ListedColormap(bands).with_extremes(under=under, over=over)

    @property
    def norm(self) -> BoundaryNorm:
        # A value on a level must not flicker between two bands with its rounding.
        return BoundaryNorm(self.levels - 1e-4 * np.diff(self.levels).min(), len(self.levels) - 1)

    @property
    def ticks(self) -> Floats:
        """The roundest of the levels."""
        if not self.even:
            return self.levels
        step = np.diff(self.levels).max()
        roomy = [k for k in (1, 2, 4, 5) if len(self.levels) <= 9 * k]
        every = next((k for k in roomy if _is_round(k * step)), 2)
        first, last = self.levels[[0, -1]] / (every * step)
        return every * step * np.arange(np.ceil(first - 1e-6), np.floor(last + 1e-6) + 1)


def _is_round(number: float) -> bool:
    return f"{number:.2e}"[:4] in ("1.00", "2.00", "4.00", "5.00")


def for_field(quantity: Quantity, values: Floats) -> Scale:
    values = _known(values)
    if quantity.is_rain:
        return _for_rain(values)
    # A few brackish seas would leave the whole open ocean to two or three bands.
    low, high = np.quantile(values, [0.04 if quantity.says(_SALT) else 0.002, 0.998])
    if low == high:
        low, high = values.min(), values.max()
    hot = quantity.is_in("K|kelvin|deg[CF]")
    if low < 0 < high and quantity.says(_SIGNED):
        return _diverging(values, "RdBu_r" if hot else "PuOr_r")
    name = next((n for words, n in _MAPS if quantity.says(words)), "RdYlBu_r" if hot else "viridis")
    if quantity.possible[0] == 0 and 0 < 20 * np.median(values) < high:  # most would share a band
        return _scale(_one_two_five(high, 10), name, values)._replace(even=False)
    isolines = name == "Spectral_r" and not quantity.says("surface (air )?pressure|surface geo\\w+")
    return _scale(_round_levels(low, high, 20), name, values)._replace(isolines=isolines)


def for_change(quantity: Quantity, values: Floats) -> Scale:
    low, high = np.quantile(values := _known(values), [0.002, 0.998])
    if 0 < 0.2 * high < low < 0.99 * high:  # with no background, these are the field itself
        return for_field(quantity, values)
    return _diverging(values, "BrBG" if quantity.is_rain or quantity.says(_WET) else "RdBu_r")


def for_error(values: Floats) -> Scale:
    """From zero, and never dark: σ_b is often one value, and σ_a near it far from reports."""
    values = _known(values)
    levels = _round_levels(0, np.quantile(values, 0.998) or values.max() or 1.0, 12)
    return _scale(levels, "PuBu", values, 0.6)


def for_share() -> Scale:
    return _scale(np.linspace(0, 1, 11), "viridis", np.zeros(1))


def _known(values: Floats) -> Floats:
    return known if (known := values[np.isfinite(values)]).size else np.zeros(1)


def _for_rain(values: Floats) -> Scale:
    """White where it is dry, and then in ratios, since most rain is light."""
    wet = values[values > 0]
    levels = _one_two_five(np.quantile(wet, 0.9995) if wet.size else 10.0, 8)
    colours = np.vstack([np.ones(4), _RAIN(np.linspace(0, 1, len(levels)))])
    return Scale(levels, colours, "both", even=False)


def _diverging(values: Floats, name: str) -> Scale:
    """One white band holds zero, and a few outliers do not wash out the rest."""
    sizes = np.abs(values)
    limit = np.quantile(sizes[sizes > 1e-3 * sizes.max()], 0.99) if sizes.any() else 1.0
    steps = _round_levels(0, limit, 8)[1:]
    steps = np.r_[steps[0] / 2, steps]
    scale = _scale(np.r_[-steps[::-1], steps], name, values, centred=True)
    scale.colours[len(steps)] = 1.0
    return scale


def _round_levels(low: float, high: float, most: int) -> Floats:
    if high - low <= 1e-9 * abs(high):
        low, high = low - (margin := 0.01 * abs(high) or 1.0), high + margin
    return np.asarray(MaxNLocator(most, steps=[1, 2, 2.5, 5, 10]).tick_values(low, high))


def _one_two_five(high: float, count: int) -> Floats:
    levels = np.outer(10 ** (np.floor(np.log10(high)) + np.arange(-4, 1)), [1, 2, 5]).ravel()
    return levels[levels <= high * (1 + 1e-9)][-count:]


def _scale(
    levels: Floats, name: str, values: Floats, darkest: float = 1.0, centred: bool = False
) -> Scale:
    slack = 1e-9 * np.abs(levels).max()
    below, above = values.min() < levels[0] - slack, values.max() > levels[-1] + slack
    shares = np.linspace(0, darkest, 256)
    shows = colormaps[name](shares)[:, :3] @ _LUMINANCE >= _DARKEST
    light = shares[shows & shows[::-1] if centred else shows]
    colours = colormaps[name](np.linspace(light[0], light[-1], len(levels) + 1))
    colours[0], colours[-1] = colours[0 if below else 1], colours[-1 if above else -2]
    if below:
        return Scale(levels, colours, "both" if above else "min")
    return Scale(levels, colours, "max" if above else "neither")
