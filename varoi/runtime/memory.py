"""Refuse work that cannot fit, before starting it."""

import psutil

from varoi.errors import InputError
from varoi.runtime.limits import cgroup_room, ulimit_room


def available_bytes() -> float:
    """Free memory, within the limits of the process and of its container or batch job."""
    return max(0.0, min(psutil.virtual_memory().available, ulimit_room(), cgroup_room()))


def require_memory(needed_bytes: float, what: str, way_out: str) -> None:
    """Raise with the estimate and the way out if `what` does not fit."""
    if needed_bytes > 1e7 and needed_bytes > (free := available_bytes()):
        raise InputError(
            f"{what} needs about {needed_bytes / 1e9:,.1f} GB of memory and "
            f"{free / 1e9:,.1f} GB is free; {way_out}"
        )
