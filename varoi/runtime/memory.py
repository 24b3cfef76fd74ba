"""Refuse work that cannot fit, before starting it."""

from contextlib import suppress
from pathlib import Path

import psutil

from varoi.errors import InputError

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def available_bytes() -> float:
    """Free memory, within the limit of the container if there is one."""
    free = float(psutil.virtual_memory().available)
    for limit in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            free = min(free, int(Path(limit).read_text()) - psutil.Process().memory_info().rss)
    return free


def require_memory(needed_bytes: float, what: str, way_out: str) -> None:
    """Raise with the estimate and the way out if `what` does not fit."""
    if needed_bytes > 1e7 and needed_bytes > (free := available_bytes()):
        raise InputError(
            f"{what} needs about {needed_bytes / 1e9:,.1f} GB of memory and "
            f"{free / 1e9:,.1f} GB is free; {way_out}"
        )
