"""What the cases share. Run one as `python cases/NAME.py`; it writes to `output/`."""

import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import fetch
import numpy as np
import pandas as pd


def data(name: str) -> Path:
    """A real file: the copy in VAROI_DATA, or else one that is fetched into data/ on first use."""
    if not os.environ.get("VAROI_DATA"):
        fetch.fill(fetch.DEFAULT_FOLDER, [name])
        return fetch.DEFAULT_FOLDER / name
    path = Path(os.environ["VAROI_DATA"]) / name
    if not path.exists():
        sys.exit(f"VAROI_DATA lacks {path}. To add it, run: python cases/fetch.py {name}")
    return path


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
