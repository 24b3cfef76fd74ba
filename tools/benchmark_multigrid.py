"""Iterations and time of form 2b with `Diffusion`, on masked grids from 256² to 1024².

The domain, its coasts, L and the 2,000 reports stay the same as the grid is refined.
"""

import sys
import time

import numpy as np
import pandas as pd
import xarray as xr
from scipy import ndimage

import varoi


def sea(side: int) -> xr.DataArray:
    """1,000 km square: 30% land with ragged coasts, and a wall one cell thick."""
    random = np.random.default_rng(0)
    height = ndimage.gaussian_filter(random.normal(size=(1024, 1024)), 25)
    height += 0.04 * ndimage.gaussian_filter(random.normal(size=(1024, 1024)), 6)
    height = height[:: 1024 // side, :: 1024 // side]
    values = np.where(height > np.percentile(height, 70), np.nan, 0.0)
    values[side // 2, : 3 * side // 4] = np.nan
    axes = {name: (name, np.linspace(0, 1000, side), {"units": "km"}) for name in "yx"}
    return xr.DataArray(values, axes, name="t")


def main() -> None:
    random = np.random.default_rng(1)
    reports = pd.DataFrame(random.uniform(0, 1000, (2000, 2)), columns=["x", "y"])
    reports["t"] = random.normal(size=2000)
    for side in map(int, sys.argv[1:] or (256, 512, 1024)):
        problem = varoi.Problem(sea(side), reports, varoi.Diffusion(1, 30), observation_error=0.5)
        marks = [time.perf_counter()]
        for _ in range(2):
            iterations = problem.solve("model-space").convergence.iterations
            marks.append(time.perf_counter())
        first, again = np.diff(marks)
        print(
            f"{side:5}²: {iterations} iterations, set-up {first - again:.1f} s, solve {again:.1f} s"
        )


if __name__ == "__main__":
    main()
