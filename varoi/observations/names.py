"""What people call the columns of a table of reports."""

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
    "airtemperatureat2m": "t2m tas T2 air_temperature_2m",
    "dewpointtemperatureat2m": "d2m tdps",
    "pressurereducedtomeansealevel": "msl prmsl psl slp air_pressure_at_mean_sea_level",
    "airtemperature": "t ta T air_temperature",
    "geopotentialheight": "z gh zg hgt geopotential_height geopotential",
}
_ROLE_OF = {name: role for role, names in ROLES.items() for name in names}
POSITIONS = ("lat", "lon", "x", "y")
TEXT_ROLES = ("variable", "units", "station", "type", "time")


def role_named(header: Hashable) -> str | None:
    return _ROLE_OF.get(plain(header)) or _ROLE_OF.get(plain(split_unit(header)[0]))
