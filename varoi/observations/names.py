"""What people call the columns of a table of reports."""

import re
from collections.abc import Iterable
from typing import Any

# Our name, then the usual ones in order of preference, as `plain` spells them.
ROLES = {
    role: [role, *aliases.split()]
    for role, aliases in {
        "lat": "latitude lats latdeg latitudedeg latdd stationlatitude stationlat stnlat navlat "
        "decimallatitude breite",
        "lon": "longitude long lng lons londeg longitudedeg londd stationlongitude stationlon "
        "stnlon navlon decimallongitude laenge",
        "x": "easting",
        "y": "northing",
        "value": "obsvalue observedvalue",
        "variable": "var parameter param element",
        "error": "obserror observationerror",
        "units": "unit",
        "pressure": "airpressure pres press plev pressurelevel",
        "height": "altitude alt",
        "depth": "",
        "level": "lev",
        "elevation": "elev stationelevation stationheight heightofstation stationaltitude "
        "heightofstationgroundabovemeansealevel",
        "time": "datetime datadatetime validtime timestamp obstime "
        "observationtime timeutc utc valid juld date",
        "station": "stationid stid stn wmo wmoid wmostationid icao platformnumber site siteid "
        "stationname id name",
        "land_fraction": "landfraction laf lsm",
        "speed": "windspeed wspd ws sped ff windspeedat10m windspd",
        "direction": "winddirection wdir wd drct dd winddirectionat10m winddir windfromdirection",
        "type": "obstype reporttype class",
    }.items()
}
# BUFR's names for values, and the background variables (or standard names) that they observe.
OBSERVES = {
    "airtemperatureat2m": ("t2m", "tas", "T2", "air_temperature_2m"),
    "dewpointtemperatureat2m": ("d2m", "tdps"),
    "pressurereducedtomeansealevel": (
        "msl",
        "prmsl",
        "psl",
        "slp",
        "air_pressure_at_mean_sea_level",
    ),
    "airtemperature": ("t", "ta", "T", "air_temperature"),
    "geopotentialheight": ("z", "gh", "zg", "hgt", "geopotential_height", "geopotential"),
}
_ROLE_OF = {name: role for role, names in ROLES.items() for name in names}
POSITIONS = ("lat", "lon", "x", "y")
TEXT_ROLES = ("variable", "units", "station", "type", "time")
_UNIT_IN_BRACKETS = re.compile(r"(.+?)\s*[(\[]([^()\[\]]+)[)\]]\s*")
_UNIT_SUFFIX = re.compile(
    r"(.+)[ _](hpa|pa|mb|mbar|dbar|km|m|ft|degc|degf|k|kt|kts|knots)", re.IGNORECASE
)


def plain(name: Any) -> str:
    """A name without case, spaces or punctuation."""
    return re.sub(r"[\W_]", "", str(name).casefold())


def split_unit(header: Any) -> tuple[str, str | None]:
    """A header's name and the unit that it carries.

    >>> split_unit("t2m (°C)"), split_unit("pressure_hPa"), split_unit("lat")
    (('t2m', '°C'), ('pressure', 'hPa'), ('lat', None))
    """
    text = str(header).strip()
    found = _UNIT_IN_BRACKETS.fullmatch(text) or _UNIT_SUFFIX.fullmatch(text)
    return (found[1], found[2].strip()) if found else (text, None)


def matches(wanted: Any, headers: Iterable[Any]) -> list[Any]:
    """The headers that spell `wanted`: exactly, else loosely, else loosely with a unit."""
    headers = list(headers)
    return (
        [header for header in headers if header == wanted]
        or [header for header in headers if plain(header) == plain(wanted)]
        or [header for header in headers if plain(split_unit(header)[0]) == plain(wanted)]
    )


def role_named(header: Any) -> str | None:
    return _ROLE_OF.get(plain(header)) or _ROLE_OF.get(plain(split_unit(header)[0]))
