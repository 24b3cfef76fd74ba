"""Point-by-point OI against the global solve on real stations: selection leaves seams."""

from pathlib import Path

import pandas as pd
from common import data, run

import varoi


def main(output: Path) -> pd.DataFrame:
    comparison = varoi.compare(
        data("surface_2018/t2m_regular.nc"),
        data("surface_2018/synop_2018112012.csv"),
        varoi.Covariance(2.0, varoi.GaspariCohn(length_km=250)),
        observation_error=1.5,
        columns={"t2m": "airTemperatureAt2M"},
        methods=["2a", "2b", "direct", "local", varoi.LocalOI(count=8), "cressman", "barnes"],
        withheld=0.1,
    )
    comparison.plot(path=output / "oi_against_3dvar.png")
    return comparison.table


if __name__ == "__main__":
    run(main)
