"""What the cases share. Run one as `python cases/NAME.py`; it writes to `output/`."""

import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd


def data(name: str) -> Path:
    if not os.environ.get("VAROI_DATA"):
        sys.exit("Set VAROI_DATA to the folder of real files; docs/cases.md lists them.")
    return Path(os.environ["VAROI_DATA"]) / name


def rms(values: Any) -> float:
    return float(np.sqrt(np.nanmean(np.square(np.asarray(values, float)))))


def run(main: Callable[[Path], Any]) -> None:
    Path("output").mkdir(exist_ok=True)
    with pd.option_context("display.precision", 3, "display.width", 130, "display.max_columns", 20):
        print(main(Path("output")))


def withhold(problem: Any, table: pd.DataFrame, folds: pd.Series) -> pd.Series:
    """Each used report as the analysis without its fold has it."""
    held_out = pd.Series(np.nan, table.index)
    for fold in folds.unique():
        result = problem.with_values(table["value"].mask(folds == fold)).solve()
        held_out[folds == fold] = result.observations["analysis"]
    return held_out.where(table["status"] == "used")
