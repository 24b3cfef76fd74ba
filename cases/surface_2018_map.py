"""The README's picture: Europe's stations on a two-day forecast, with nothing set by hand."""

from pathlib import Path

from common import data, run
from matplotlib.figure import Figure

import varoi


def main(output: Path) -> varoi.Result:
    result = varoi.analyze(
        data("surface_2018/t2m_regular.nc"), data("surface_2018/synop_2018112012.csv"), qc=True
    )
    figure = Figure((12.5, 5), layout="constrained")
    for axes, panel in zip(figure.subplots(1, 2), ("analysis", "increment"), strict=True):
        result.plot(panel=panel, ax=axes)
    figure.savefig(output / "surface_2018_map.png")
    return result


if __name__ == "__main__":
    run(main)
