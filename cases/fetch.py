"""Fill a folder with the real files: download each original, check it and convert it.

The folder is VAROI_DATA, or else data/ in this clone. A file that is there already is left alone.
"""

import argparse
import os
import shutil
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

import conversions
import pandas as pd
import xarray as xr

REGISTRY = Path(__file__).with_name("originals.txt")
DEFAULT_FOLDER = Path(__file__).resolve().parents[1] / "data"

# Each has its original's name.
UNCHANGED = [
    "surface_2018/t2m_grib.grib",
    "surface_2018/obs_3day.bufr",
    "global_2008/temp.bufr",
    "global_2008/eraint_uvz.nc",
    "argo_2016/levitus_climatology.cdf",
    "us_tmax/Tmax_1990.dat",
    "us_tmax/Stationinfo.dat",
    "us_tmax/Times_1990.dat",
    "radar/jma_radial_velocity.nc",
    "layouts/era5-levels-members.grib",
    "etopo20.cdf",
]
# Each file's conversion, and the originals that it takes.
FILES: dict[str, tuple[Callable[..., Path | pd.DataFrame | xr.Dataset], list[str]]] = {
    **{name: (Path, [Path(name).name]) for name in UNCHANGED},
    "surface_2018/t2m_regular.nc": (conversions.regular_forecast, ["t2m_grib.grib"]),
    "surface_2018/synop_2018112012.csv": (conversions.synop, ["obs_3day.bufr"]),
    "bob_1991/bob_forecast.nc": (conversions.bob_forecast, ["hrcbob.grd"]),
    "bob_1991/bob_raobs_mandatory.csv": (conversions.bob_soundings, ["hrcbob.snd"]),
    "global_2008/raobs_2008120812.csv": (conversions.world_soundings, ["temp.bufr"]),
    "argo_2016/argo2016.csv": (conversions.argo, ["argo2016.RData"]),
    "heaton/heaton_satellite.csv.gz": (conversions.heaton, ["AllSatelliteTemps.RData"]),
    "pm10_2005/pm10.csv.gz": (conversions.pm10, ["DE_RB_2005.rda"]),
    "altimetry_med_2014/tracks.csv": (conversions.altimetry, ["ADT_20140515_20140604.dat"]),
    "sst_alboran_2017/sst.nc": (conversions.cloudy_sst, ["alboranSST_small.nc"]),
    "rain/radolan_radar.nc": (conversions.radolan_radar, ["radolan_ry_data_compressed.nc"]),
    "rain/radolan_gauges.csv": (
        conversions.radolan_gauges,
        ["radolan_rain_gauge_data.csv", "radolan_ry_data_compressed.nc"],
    ),
    "rain/openmrg_radar.nc": (conversions.openmrg_radar, ["openmrg_rad_8d.nc"]),
    "rain/openmrg_gauges.csv": (
        conversions.openmrg_gauges,
        ["openmrg_municp_gauge_8d.nc", "openmrg_smhi_gauge_8d.nc", "openmrg_rad_8d.nc"],
    ),
}


class Unavailable(Exception):
    """A file cannot be made. The message says why, and what to do."""


def download(original: str, folder: Path) -> Path:
    import pooch

    store = pooch.create(folder / "originals", base_url="")
    store.load_registry(REGISTRY)
    try:
        return Path(store.fetch(original))
    except (OSError, ValueError) as error:  # the network or the disk; a wrong checksum
        raise Unavailable(
            f"{store.get_url(original)} did not arrive whole: {error}\n"
            f"Try again, or save it yourself as {store.abspath / original}"
        ) from error


def write(content: Path | pd.DataFrame | xr.Dataset, path: Path) -> None:
    """The file appears whole or not at all, since one that exists is trusted."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=path.parent) as scratch:
        draft = Path(scratch) / path.name
        if isinstance(content, pd.DataFrame):
            content.to_csv(draft, index=False)
        elif isinstance(content, xr.Dataset):
            content.to_netcdf(draft)
        else:
            shutil.copyfile(content, draft)
        draft.replace(path)


def make(name: str, folder: Path) -> None:
    if (folder / name).exists():
        return
    convert, originals = FILES[name]
    try:
        write(convert(*(download(one, folder) for one in originals)), folder / name)
    except ImportError as error:
        raise Unavailable(f'{error}. In the clone, run: pip install -e ".[cases]"') from error
    except OSError as error:
        raise Unavailable(f"{error}. Name a folder that can take it in VAROI_DATA") from error


def fill(folder: Path, wanted: list[str]) -> None:
    """Make the wanted files, or folders of them. One that fails does not stop the others."""
    names, failures = [], []
    for one in wanted:
        matches = [name for name in FILES if Path(name).is_relative_to(one)]
        if not matches:
            known = ", ".join(sorted({Path(name).parts[0] for name in FILES}))
            sys.exit(f"No original is known for {one}. The data sets are {known}.")
        names += matches
    for name in names:
        try:
            make(name, folder)
        except Unavailable as error:
            failures.append(f"Could not make {name}: {error}")
    if failures:
        sys.exit("\n".join(failures))


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="folders or files, such as rain; by default all")
    folder = Path(os.environ.get("VAROI_DATA") or DEFAULT_FOLDER).resolve()
    fill(folder, parser.parse_args(arguments).names or list(FILES))
    print(f"The files are in {folder}. Case files and tests look for them in VAROI_DATA.")


if __name__ == "__main__":
    main()
