"""The cost of each further time on a local cluster, with the `global` workload at every time.

Runs of 4 and of 16 times are compared, so that starting the cluster and building B drop out.
"""

import tempfile
import time
from pathlib import Path

import pandas as pd
from workloads import WORKLOADS

import varoi
from varoi.runtime.threads import thread_count

FORTY_YEARS = 58_440  # six-hourly times


def main() -> None:
    workload, seconds = WORKLOADS["global"](), {}
    for count in (2, 4, 16):  # the first run compiles
        times = pd.date_range("2020-01-01", periods=count, freq="6h")
        background = workload.background.chunk().expand_dims(time=times).chunk(time=1)
        reports = pd.concat([workload.reports.assign(time=each) for each in times])
        with tempfile.TemporaryDirectory() as folder:
            start = time.perf_counter()
            varoi.analyze(
                *(background, reports, workload.covariance),
                observation_error=workload.observation_error,
                cluster="local",
                output=Path(folder) / "out.zarr",
            )
            seconds[count] = time.perf_counter() - start
            stored = sum(file.stat().st_size for file in Path(folder).rglob("*")) / count
    each = thread_count() * (seconds[16] - seconds[4]) / 12
    print(f"a time costs {each:.1f} core-seconds and {stored / 1e6:.0f} MB")
    print(
        f"forty years: {each * FORTY_YEARS / 3600:.0f} core-hours, "
        f"{stored * FORTY_YEARS / 1e12:.1f} TB"
    )


if __name__ == "__main__":
    main()
