"""Which GRIB messages make one variable, and what it is called, whatever their order."""

from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass

Message = Mapping[str, object]  # eccodes' keys; "key:int" asks for a type
Place = int | tuple[int, int]  # a message's offset, and which of its fields
_MISSING = 2**31 - 1
_STEP_SECONDS = {0: 60, 1: 3600, 2: 86400, 10: 10800, 11: 21600, 12: 43200, 13: 1, 14: 900}
_GRID_KEYS = (
    *("gridType", "numberOfPoints", "scanningMode", "DxInMetres", "uuidOfHGrid"),
    *(f"{a}Of{b}GridPointInDegrees" for a in ("latitude", "longitude") for b in ("First", "Last")),
)
# What else may tell apart two fields of one time and level, and the word that a name gives it.
_MARKS = {
    "bottomLevel": "to",
    "percentileValue": "percentile",
    "probabilityType": "probability",
    "lowerLimit": "from",
    "upperLimit": "to",
    "derivedForecast": "statistic",
    "constituentType": "constituent",
    "aerosolType": "aerosol",
    "scaledValueOfCentralWaveNumber": "band",
    "dataType": "",
    "typeOfGeneratingProcess": "process",
    "centre": "",
}


def number_of(message: Message, key: str) -> float | None:
    """None if the message lacks the key, or marks it as missing."""
    value = message.get(f"{key}:float")
    if not isinstance(value, int | float) or abs(value) in (_MISSING, 1e100):
        return None
    return float(value)


@dataclass(frozen=True)
class Header:
    """What is known of a message without decoding its values."""

    place: Place
    name: str
    parameter: str  # by its numbers, if eccodes has no name for it
    level_type: str
    step_type: str
    grid: str
    shape: str
    seconds: int  # the length of the period of a sum, a mean or an extreme
    depths: tuple[float, ...]  # in m: one, a layer's top and bottom, or none
    slot: tuple[Hashable, ...]  # its time, member and level
    marks: dict[str, str]
    level: float | None  # as it is coded: of a layer its top, and in the first edition in cm

    @property
    def middle(self) -> float:
        return round(sum(self.depths) / len(self.depths), 9)


def header_of(place: Place, message: Message) -> Header:
    level_type, depths = str(message.get("typeOfLevel", "")), _depths(message)
    parameter = message.get("paramId") or "_".join(
        str(message.get(f"{key}:int"))
        for key in (
            ("table2Version", "indicatorOfParameter")
            if message["edition"] == 1
            else ("discipline", "parameterCategory", "parameterNumber")
        )
    )
    start, end = (number_of(message, key) or 0 for key in ("startStep", "endStep"))
    unit = _STEP_SECONDS.get(int(number_of(message, "stepUnits") or 0), 0)
    slot = ("dataDate", "dataTime", "number", "directionNumber", "frequencyNumber")
    sides = [number_of(message, key) for key in ("Nx", "Ny")]
    return Header(
        place,
        str(message["cfVarName"]),
        str(parameter),
        level_type,
        str(message.get("stepType", "instant")),
        repr([message.get(key) for key in _GRID_KEYS]),
        "x".join(f"{n:.0f}" for n in sides) if all(sides) else str(message.get("numberOfPoints")),
        round((end - start) * unit),
        depths,
        (
            *(number_of(message, key) for key in slot),
            end * unit,
            sum(depths) / len(depths) if depths else number_of(message, "level"),
        ),
        {key: _spelt(message[key]) for key in _MARKS if message.get(key) is not None},
        number_of(message, "level"),
    )


def _spelt(value: object) -> str:
    text = f"{value:g}" if isinstance(value, float) else str(value)
    return text.replace("-", "m").replace(".", "p").replace("+", "")


def _depths(message: Message) -> tuple[float, ...]:
    """From the coded values: `level` is rounded, and in the first edition in cm."""
    kind = message.get("typeOfLevel")
    if kind not in ("depthBelowLand", "depthBelowLandLayer", "depthBelowSeaLayer"):
        return ()
    depths = []
    for key, surface in (("topLevel", "First"), ("bottomLevel", "Second")):
        if message["edition"] == 1:
            value, power = number_of(message, key), 2.0
        else:
            value = number_of(message, f"scaledValueOf{surface}FixedSurface")
            power = number_of(message, f"scaleFactorOf{surface}FixedSurface") or 0.0
        if value is not None:
            depths.append(value / 10**power)
    return tuple(sorted(set(depths if str(kind).endswith("Layer") else depths[:1])))


def named(headers: Iterable[Header]) -> dict[str, list[Header]]:
    """A name grows only by what it takes to tell its variables apart.

    A quantity on several kinds of level keeps its plain name on pressure levels, and elsewhere
    gets the kind added, as in `t_tropopause`. Then come the statistic, the parameter's numbers,
    the grid's size and, where two fields share a time and a level, the period: `tp_6h`.
    """
    groups: dict[str, list[Header]] = defaultdict(list)
    for header in headers:
        groups[header.name].append(header)
    groups = _split(groups, _level_word)
    groups = _split(groups, lambda header, _: header.step_type)
    groups = _split(groups, lambda header, _: header.parameter)
    groups = _split(groups, lambda header, _: header.shape)
    groups = _split(groups, _grid_word)
    groups = _split(groups, lambda header, _: period_word(header.seconds), only_clashes=True)
    for key in _MARKS:
        groups = _split(groups, _marked(key), only_clashes=True)
    return groups


Word = Callable[[Header, list[str]], str]  # of a message, given the grids of its variable


def _split(
    groups: dict[str, list[Header]], word: Word, only_clashes: bool = False
) -> dict[str, list[Header]]:
    parted: dict[str, list[Header]] = defaultdict(list)
    for name, headers in groups.items():
        grids = sorted({header.grid for header in headers})
        words = [word(header, grids) for header in headers]
        seen = {(h.slot if only_clashes else (), w) for h, w in zip(headers, words, strict=True)}
        differs = max(Counter(slot for slot, _ in seen).values()) > 1
        for header, own in zip(headers, words, strict=True):
            parted[f"{name}_{own}" if differs and own else name].append(header)
    return dict(parted)


def _level_word(header: Header, _: list[str]) -> str:
    return "" if header.level_type == "isobaricInhPa" else header.level_type or "noLevel"


def _grid_word(header: Header, grids: list[str]) -> str:
    return f"grid{grids.index(header.grid) + 1}"


def _marked(key: str) -> Word:
    return lambda header, _: _MARKS[key] + header.marks[key] if key in header.marks else ""


def period_word(seconds: int) -> str:
    size, unit = next(u for u in ((3600, "h"), (60, "min"), (1, "s")) if seconds % u[0] == 0)
    return f"{seconds // size}{unit}"
