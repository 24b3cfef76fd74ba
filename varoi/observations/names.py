"""What people call the columns of a table of reports."""

import re
from collections.abc import Hashable

from varoi.formats.spelling import plain, split_unit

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
        "level": "lev vertcoord",
        "elevation": "elev stationelevation stationheight heightofstation stationaltitude "
        "heightofstationgroundabovemeansealevel",
        "time": "datetime datadatetime validtime timestamp obstime "
        "observationtime timeutc utc valid juld date",
        "station": "stationid stid stn wmo wmoid wmostationid icao platformnumber site siteid "
        "stationname id name",
        "land_fraction": "landfraction laf lsm",
        "speed": "windspeed wspd ws sped ff windspeedat10m windspd",
        "direction": "winddirection wdir wd drct dd winddirectionat10m winddir windfromdirection "
        "windtodirection",
        "type": "obstype reporttype class",
    }.items()
}
# The headers and standard names of a speed and of the direction that goes with it.
MOTIONS = [
    {"speed": speeds.split(), "direction": directions.split()}
    for speeds, directions in (
        (" ".join(ROLES["speed"][1:]), " ".join(ROLES["direction"][1:])),
        (
            "seawaterspeed currentspeed currentspd hcsp cspd",
            "seawatervelocitytodirection seawatervelocityfromdirection seawatertodirection "
            "directionofseawatervelocity currentdirection currenttodirection currentdir hcdt cdir",
        ),
        ("seaicespeed icespeed", "directionofseaicevelocity icedirection"),
    )
]
# BUFR's names for values, and the background variables (or standard names) that they observe.
OBSERVES = {
    "airtemperatureat2m": "t2m tas T2 air_temperature_2m",
    "dewpointtemperatureat2m": "d2m tdps",
    "pressurereducedtomeansealevel": "msl prmsl psl slp air_pressure_at_mean_sea_level",
    "airtemperature": "t ta T air_temperature",
    "geopotentialheight": "z gh zg hgt geopotential_height geopotential",
}
_ROLE_OF = {name: role for role, names in ROLES.items() for name in names}
POSITIONS = ("lat", "lon", "x", "y")
LEVELS = ("pressure", "height", "depth", "level")
TEXT_ROLES = ("variable", "units", "station", "type", "time")


# Words around a role's name that leave its meaning: "Site Latitude", "lon_wgs84", "UTM_X".
_QUALIFIED = re.compile(
    r"(?:site|station|stn|platform|sample|sampling|obs|observation|point|gps|geo|utm|dec|decimal)*"
    r"(latitude|longitude|lat|long?|easting|northing|x|y|elevation|elev|depth)"
    r"(?:deg|degrees?|dd|dec|decimal|wgs84|coord|coordinate|utm|n|e|north|east|msl|asl)*"
)
_STATION = re.compile(
    r"(station|site|stn|sta|platform|wigosstation)s?(id|identifier|code|number|num|no|nr)"
)
# What a header suggests by one of its words, though it names no role.
_SUGGESTIONS = {
    "flag": r"qc|qa|qv|qf|flags?|quality|qual|validity",
    "units": r"units?|uom|einheit",
    "time": r"\w*(date|time)\w*|year|yr|y{2,4}|month|mo|mm|day|dy|dd|doy|hour|hr|hh(mm)?|minute|mn",
    "level": r"depth|deph|pres|pressure|level|lev|altitude|alt|height|z",
    "variable": r"variable|var|parameter|param|element|species|pollutant|quantity|analyte",
}


def role_named(header: Hashable) -> str | None:
    name = plain(split_unit(header)[0])
    if role := _ROLE_OF.get(plain(header)) or _ROLE_OF.get(name):
        return role
    if _STATION.fullmatch(name):
        return "station"
    found = _QUALIFIED.fullmatch(name)
    # "ye" and "lone" are no positions: a bare letter qualifies only a whole word.
    return _ROLE_OF[found[1]] if found and (len(name) > 4 or "_" in str(header)) else None


def looks_like(header: Hashable) -> str | None:
    """ "flag", "units", "time", "level" or "variable"."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", split_unit(header)[0])
    words = re.findall(r"[^\W_]+", spaced.casefold())
    fitting = (
        k for k, pattern in _SUGGESTIONS.items() if any(re.fullmatch(pattern, w) for w in words)
    )
    return next(fitting, None)
