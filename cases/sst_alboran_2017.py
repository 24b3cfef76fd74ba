"""Fill the clouds in ten days of a satellite's sea temperature, with the days as one problem.

The clouds of three days are laid over three others. The model is chosen and fitted on the pixels
that remain, and scored on those that were hidden.
"""

import time
from pathlib import Path

import pandas as pd
import xarray as xr
from common import data, rms, run

import varoi


def images() -> xr.Dataset:
    return xr.load_dataset(data("sst_alboran_2017/sst.nc"))


def filled(days: xr.Dataset) -> varoi.Result:
    seen = days["sst"].where(days["withheld"] == 0)
    background = xr.full_like(seen, float(seen.mean())).where(days["sea"] == 1)
    return varoi.analyze(background, seen, space_time=True, trend="constant")


def error_under_clouds(days: xr.Dataset, result: varoi.Result) -> float:
    return rms((result.analysis["sst"] - days["sst"]).where(days["withheld"] == 1))


def main(output: Path) -> pd.Series:
    days, start = images(), time.perf_counter()
    result = filled(days)
    seconds = time.perf_counter() - start
    result.plot(path=output / "sst_alboran_2017.png", time=days["time"].values[1])
    print(result, end="\n\n")
    return pd.Series({"RMS error, °C": error_under_clouds(days, result), "seconds": seconds})


if __name__ == "__main__":
    run(main)
