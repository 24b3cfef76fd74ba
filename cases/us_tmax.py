"""OI from time series: daily maximum temperature, trained on 1990-92 and scored on 1993.

Every fourth complete station plays the grid. The climatology is a mean and two harmonics of the
year, fitted to the training years; OI works on the departures from it.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from common import data, rms, run
from matplotlib.dates import DateFormatter
from matplotlib.figure import Figure

import varoi


def main(output: Path) -> pd.Series:
    record = pd.DataFrame(np.loadtxt(data("us_tmax/Tmax_1990.dat"))).replace(-9999, np.nan)
    record.index = pd.date_range("1990-01-01", periods=len(record))
    record = record.loc[:, record[:"1992"].notna().mean() > 0.9]
    phase = 2 * np.pi * np.arange(len(record)) / 365.25
    seasons = np.column_stack([phase**0, *(f(k * phase) for k in (1, 2) for f in (np.sin, np.cos))])
    for station, values in record.items():
        known = values.notna() & (record.index.year < 1993)
        record[station] = values - seasons @ np.linalg.lstsq(seasons[known], values[known])[0]

    complete = record.columns[record.notna().all()]
    grid, past, future = complete[::4], record[:"1992"], record["1993":]
    networks = {"complete stations": complete, "stations with gaps": record.columns}
    errors = {"climatology": rms(future[grid])}
    for name, stations in networks.items():
        stations = stations.difference(grid)
        oi = varoi.SeriesOI(past[stations], past[grid], observation_error=1.0)
        analysis = oi.analyze(future[stations])
        errors[f"OI, {name}"] = rms(analysis - future[grid])
    print(oi.drift(parts=3), end="\n\n")

    figure = Figure((9, 3.5), layout="constrained")
    axes, spring = figure.subplots(), slice("1993-01", "1993-04")
    axes.plot(future[grid[0]][spring], "k.", label="withheld station")
    axes.plot(analysis[grid[0]][spring], label="OI from the others")
    axes.set_ylabel("departure from climatology (°F)")
    axes.xaxis.set_major_formatter(DateFormatter("%d %b"))
    axes.legend()
    figure.savefig(output / "us_tmax.png")
    return pd.Series(errors, name="RMSE, °F")


if __name__ == "__main__":
    run(main)
