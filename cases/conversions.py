"""Each function turns originals into a table or a data set that a case reads.

A reader that only some originals need is imported where it is used.
"""

import logging
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyproj
import xarray as xr

GRAVITY = 9.80665
MANDATORY_HPA = [1000, 925, 850, 700, 500, 400, 300, 250, 200, 150, 100]
LATITUDE, LONGITUDE = {"units": "degrees_north"}, {"units": "degrees_east"}


def regular_forecast(grib: Path) -> xr.Dataset:
    """A reduced Gaussian grid, linear along each row to square cells."""
    reduced = xr.load_dataset(grib, engine="cfgrib", indexpath="")
    rows = reduced["t2m"].to_dataframe().groupby("latitude", sort=False)
    lon = np.linspace(0, 360, 2 * len(rows), endpoint=False)
    t2m = np.float32([np.interp(lon, row["longitude"], row["t2m"], period=360) for _, row in rows])
    return xr.Dataset(
        {"t2m": (("lat", "lon"), t2m, {"units": "K", "standard_name": "air_temperature"})},
        {
            "lat": ("lat", rows.size().index.values, LATITUDE),
            "lon": ("lon", lon, LONGITUDE),
            "time": reduced["valid_time"].values,
        },
    )


def synop(bufr: Path) -> pd.DataFrame:
    import pdbufr

    columns = [
        *("latitude", "longitude", "heightOfStation", "pressureReducedToMeanSeaLevel"),
        *("windDirectionAt10M", "windSpeedAt10M", "airTemperatureAt2M", "dewpointTemperatureAt2M"),
        *("data_datetime", "WMO_station_id"),
    ]
    return pdbufr.read_bufr(bufr, columns=columns, required_columns=False)[columns]


def _wind(direction: pd.Series, speed: pd.Series) -> dict[str, pd.Series]:
    angle = np.radians(direction)
    return {"u": -speed * np.sin(angle), "v": -speed * np.cos(angle)}


def world_soundings(bufr: Path) -> pd.DataFrame:
    import pdbufr

    names = {
        "latitude": "lat",
        "longitude": "lon",
        "pressure": "level",
        "data_datetime": "time",
        "WMO_station_id": "wmo",
        "nonCoordinateGeopotential": "z",
        "airTemperature": "t",
        "windDirection": "wdir",
        "windSpeed": "wspd",
    }
    table = pdbufr.read_bufr(bufr, columns=list(names))[list(names)].rename(columns=names)
    table = table.assign(level=table["level"] / 100, z=table["z"] / GRAVITY)
    table = table.assign(**_wind(table.pop("wdir"), table.pop("wspd")))
    table = table[table["level"].isin(MANDATORY_HPA)].dropna(subset="z")
    return table.drop_duplicates(["wmo", "level"]).round(dict.fromkeys(["lat", "lon", *"ztuv"], 2))


def _projected(crs: Any, x: Any, y: Any) -> xr.Dataset:
    axes = {
        name: (
            name,
            np.asarray(at),
            {"units": "m", "standard_name": f"projection_{name}_coordinate"},
        )
        for name, at in {"x": x, "y": y}.items()
    }
    return xr.Dataset({"crs": ((), 0, crs)}, axes)


def bob_forecast(gempak: Path) -> xr.Dataset:
    from metpy.io import GempakGrid

    logging.getLogger("metpy").setLevel(logging.ERROR)  # it warns of an unknown data source
    file = GempakGrid(gempak)
    levels = [level for level in MANDATORY_HPA if level != 925]

    def read(parameter: str) -> xr.DataArray:
        maps = file.gdxarray(parameter=parameter, coordinate="PRES", level=levels)
        fields = [one.reset_coords(drop=True).to_dataset(name="field") for one in maps]
        return xr.combine_by_coords(fields)["field"].sel(pres=levels)

    z, t, u, v = map(read, ["HGHT", "TMPK", "UREL", "VREL"])
    mapping = {
        "grid_mapping_name": "polar_stereographic",
        "straight_vertical_longitude_from_pole": -105.0,
        "latitude_of_projection_origin": 90.0,
        "scale_factor_at_projection_origin": 1.0,
        "earth_radius": 6371200.0,
        "false_easting": 0.0,
        "false_northing": 0.0,
    }
    turn = np.radians(file.lon - mapping["straight_vertical_longitude_from_pole"])
    fields = {
        "z": (z, "m", "geopotential_height"),
        "t": (t, "K", "air_temperature"),
        "u_grid": (u, "m s-1", "x_wind"),
        "v_grid": (v, "m s-1", "y_wind"),
        "u": (u * np.cos(turn) + v * np.sin(turn), "m s-1", "eastward_wind"),
        "v": (v * np.cos(turn) - u * np.sin(turn), "m s-1", "northward_wind"),
    }
    forecast = _projected(mapping, file.x, file.y)
    for name, (values, units, standard_name) in fields.items():
        attrs = {"units": units, "standard_name": standard_name, "grid_mapping": "crs"}
        forecast[name] = ("time", "level", "y", "x"), np.float32(values), attrs
    pressure = {"units": "hPa", "standard_name": "air_pressure", "positive": "down"}
    return forecast.assign_coords(
        time=z["time"].values,
        level=("level", np.float32(levels), pressure),
        lat=(("y", "x"), np.float32(file.lat), LATITUDE | {"standard_name": "latitude"}),
        lon=(("y", "x"), np.float32(file.lon), LONGITUDE | {"standard_name": "longitude"}),
    )


def bob_soundings(gempak: Path) -> pd.DataFrame:
    from metpy.io import GempakSounding

    parts = []

    class MandatoryLevels(GempakSounding):
        # MetPy's merging of a report's parts fails on this file, and would fill gaps with guesses.
        def _merge_sounding(self, report: dict) -> None:
            if "TTAA" in report:
                station = {key: report[key] for key in ("STID", "STNM", "SLAT", "SLON", "SELV")}
                time = pd.Timestamp.combine(report["DATE"], report["TIME"])
                above_surface = pd.DataFrame(report["TTAA"], dtype=float).iloc[1:]
                parts.append(above_surface.assign(time=time, **station))

    MandatoryLevels(gempak).snxarray()
    names = {"time": "time", "STID": "station", "STNM": "wmo", "SLAT": "lat", "SLON": "lon"}
    names |= {"SELV": "elev", "PRES": "level", "HGHT": "z", "TEMP": "t"}
    names |= {"DRCT": "wdir", "SPED": "wspd"}
    table = pd.concat(parts)[list(names)].rename(columns=names).replace(-9999, np.nan)
    table = table[table["level"].isin(MANDATORY_HPA)]
    table = table.assign(t=table["t"] + 273.15, **_wind(table["wdir"], table["wspd"]))
    return table.round(dict.fromkeys(["lat", "lon", *"tuv"], 2))


def _r_object(path: Path) -> Any:
    import rdata

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # of R classes that it leaves as plain fields
        (only,) = rdata.read_rda(path).values()
    return only


def argo(rdata: Path) -> pd.DataFrame:
    return _r_object(rdata).round(4)


def heaton(rdata: Path) -> pd.DataFrame:
    return _r_object(rdata)


def pm10(rdata: Path) -> pd.DataFrame:
    record = _r_object(rdata)
    station, day = record.index.T - 1
    x, y = record.sp.coords.values[station].T
    lon, lat = pyproj.Transformer.from_crs(32632, 4326, always_xy=True).transform(x, y)
    columns = {
        "station": record.sp.data.index[station],
        "time": pd.to_datetime(record.endTime[day], unit="s") - pd.Timedelta(days=1),
        "lat": lat.round(5),
        "lon": lon.round(5),
        "elevation": record.sp.data["station_altitude"].values[station],
        "utm_x": x.round(1),
        "utm_y": y.round(1),
        "pm10": record.data["PM10"].values,
    }
    return pd.DataFrame(columns)


def altimetry(text: Path) -> pd.DataFrame:
    """The original is one unnamed block for each satellite. A gap of 10 minutes starts a pass."""
    lon, lat, days, adt = np.loadtxt(text, unpack=True)
    time = pd.to_datetime(days, unit="D", origin="1950-01-01").round("s")
    minutes = np.diff(days, prepend=days[0]) * 1440
    columns = {"time": time, "lat": lat, "lon": lon, "adt": adt}
    columns["satellite"] = np.array(list("ABCD"))[np.cumsum(minutes < 0)]
    columns["pass"] = np.cumsum((minutes < 0) | (minutes > 10))
    return pd.DataFrame(columns)


def cloudy_sst(netcdf: Path) -> xr.Dataset:
    """`withheld` lays the clouds of three days over three clearer ones."""
    original = xr.load_dataset(netcdf)
    sea = original["mask"] == 1
    sst = original["SST"].where(sea).drop_attrs(deep=False)
    seen = sst.notnull().values
    withheld = np.zeros(sst.shape, "int8")
    withheld[[1, 3, 6]] = seen[[1, 3, 6]] & ~seen[[4, 5, 2]]
    fields = {
        "sst": sst.assign_attrs(units="degC", standard_name="sea_surface_temperature"),
        "sea": sea.astype("int8"),
        "withheld": (sst.dims, withheld),
    }
    images = xr.Dataset(
        fields, attrs={key: original.attrs[key] for key in ("title", "institution")}
    )
    images["lat"].attrs, images["lon"].attrs = LATITUDE, LONGITUDE
    return images


def _radar(rain: xr.DataArray, proj: str, metres: float = 1, **attrs: str) -> xr.Dataset:
    radar = _projected(pyproj.CRS(proj).to_cf(), rain["x"] * metres, rain["y"] * metres)
    stored = np.round(rain.values / 0.01) * 0.01  # so that a gauge's pixel equals the file's
    radar["rain"] = rain.dims, stored, {"units": "mm", "grid_mapping": "crs", **attrs}
    radar["rain"].encoding = {"dtype": "int16", "scale_factor": 0.01, "_FillValue": -9999}
    return radar


def _nearest_pixel(radar: xr.Dataset, gauges: pd.DataFrame) -> np.ndarray:
    x, y = pyproj.Proj(radar["crs"].attrs["crs_wkt"])(gauges["lon"].values, gauges["lat"].values)
    at = {"x": x, "y": y} | ({"time": gauges["time"].values} if "time" in radar.dims else {})
    points = {name: xr.DataArray(values, dims="gauge") for name, values in at.items()}
    return radar["rain"].sel(points, method="nearest").values


def radolan_radar(netcdf: Path) -> xr.Dataset:
    scans = xr.load_dataset(netcdf)["RY"]
    radar = _radar(
        scans.sum("time", skipna=False),
        "+proj=stere +lat_0=90 +lat_ts=60 +lon_0=10 +R=6370040",
        metres=1000,
        long_name="unadjusted radar rain, sum of 12 five-minute RY fields",
    )
    return radar.assign_coords(time=scans["time"].values[0] + np.timedelta64(1, "h"))


def radolan_gauges(csv: Path, radar: Path) -> pd.DataFrame:
    names = {"station_id": "station", "time": "time", "latitude": "lat", "longitude": "lon"}
    names["rainfall_amount"] = "rain"
    gauges = pd.read_csv(csv, encoding="latin-1")[list(names)].rename(columns=names)
    gauges["fold"] = np.arange(len(gauges)) % 10
    gauges["radar_nearest"] = _nearest_pixel(radolan_radar(radar), gauges).round(2)
    return gauges.round({"lat": 6, "lon": 6})


def _hourly(amounts: xr.DataArray) -> xr.DataArray:
    """Sums over whole hours, taking each stamp as the end of its interval."""
    hours = amounts.resample(time="1h", closed="right", label="right")
    return hours.sum(skipna=False).isel(time=slice(1, -1))


def openmrg_radar(netcdf: Path) -> xr.Dataset:
    original = xr.load_dataset(netcdf)
    rain = (_hourly(original["R"]) / 12).astype("float32")  # from mm/h, five minutes apart
    radar = _radar(
        rain,
        original.attrs["proj_string"],
        long_name="unadjusted radar rain in the hour ending at time",
        comment=original["R"].attrs["comment"],
    )
    credit = {key: original.attrs[key] for key in ("title", "license", "doi")}
    return radar.assign_coords(time=rain["time"]).assign_attrs(credit)


def openmrg_gauges(city: Path, smhi: Path, radar: Path) -> pd.DataFrame:
    networks = [_hourly(xr.load_dataset(path)["rainfall_amount"]) for path in (city, smhi)]
    gauges = pd.concat(one.to_dataframe("rain", ["id", "time"]) for one in networks)
    gauges = gauges.rename_axis(["station", "time"])[["lat", "lon", "rain"]].reset_index()
    gauges["radar_nearest"] = _nearest_pixel(openmrg_radar(radar), gauges)
    return gauges.round({"lat": 6, "lon": 6, "rain": 2, "radar_nearest": 2})
