import gc
import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

os.environ["MPLBACKEND"] = "Agg"
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=25,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


def pytest_collection_finish():
    """The imports and collected tests never die, so the collector need not walk them again."""
    gc.freeze()
    gc.set_threshold(20_000)


class FetchedFolder(type(Path())):
    """What `make data` fills: it lacks the files that only tests read, so those tests skip."""

    def __truediv__(self, name):
        path = super().__truediv__(name)
        if not path.exists():
            pytest.skip(f"VAROI_DATA lacks {name}")
        return path if path.is_dir() else Path(path)


@pytest.fixture(scope="session")
def data():
    """The folder of real files."""
    if not os.environ.get("VAROI_DATA"):
        pytest.skip("VAROI_DATA is not set")
    folder = Path(os.environ["VAROI_DATA"])
    return folder if (folder / "point_files").exists() else FetchedFolder(folder)
