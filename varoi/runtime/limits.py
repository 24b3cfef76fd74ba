"""What ulimit and cgroups (containers, Slurm) allow this process."""

import math
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

import psutil

_MEMORY_FILES = (  # the limit, the usage, and the prefix of its parts: versions 2 and 1
    ("memory.max", "memory.current", ""),
    ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
)


def ulimit(name: str) -> float:
    """The soft limit of that name, such as "AS" for `ulimit -v`; infinite if there is none."""
    if sys.platform == "win32":
        return math.inf
    import resource

    soft = resource.getrlimit(getattr(resource, f"RLIMIT_{name}"))[0]
    return math.inf if soft == resource.RLIM_INFINITY else soft


def ulimit_room() -> float:
    """The bytes left under `ulimit -v` and `ulimit -d`."""
    used = psutil.Process().memory_info()
    return min(ulimit("AS") - used.vms, ulimit("DATA") - getattr(used, "data", used.rss))


def cgroup_room(root: Path = Path("/")) -> float:
    """The bytes left in the fullest group. Cached files count as free, since they give way."""
    room = math.inf
    for group in _groups(root, "memory"):
        for limit, usage, prefix in _MEMORY_FILES:
            with suppress(ValueError):  # no such file, or "max"
                most = int(_text(group / limit))
                words = _text(group / "memory.stat").split()
                parts = dict(zip(words[::2], words[1::2], strict=False))
                cached = sum(int(parts.get(f"{prefix}{k}active_file", 0)) for k in ("", "in"))
                used = int(_text(group / usage) or psutil.Process().memory_info().rss)
                room = min(room, most - max(used - cached, 0))
    return room


def cgroup_cores(root: Path = Path("/")) -> float:
    """The tightest quota of processor time, in cores."""
    cores = math.inf
    for group in _groups(root, "cpu"):
        older = [_text(group / f"cpu.cfs_{part}_us") for part in ("quota", "period")]
        with suppress(ValueError):
            quota, period = map(int, _text(group / "cpu.max").split() or older)
            if quota > 0 and period > 0:
                cores = min(cores, quota / period)
    return cores


def _groups(root: Path, controller: str) -> Iterator[Path]:
    """The folders of this process's cgroups and of their parents, in either version."""
    lines = (line.split(":", 2) for line in _text(root / "proc/self/cgroup").splitlines())
    own = {name: path for _, names, path in lines for name in names.split(",")}
    for mount in _text(root / "proc/self/mountinfo").splitlines():
        place, _, system = (part.split() for part in mount.partition(" - "))
        if system[:1] == ["cgroup2"]:
            path = PurePosixPath(own.get("", "/"))
        elif system[:1] == ["cgroup"] and controller in system[-1].split(","):
            path = PurePosixPath(own.get(controller, "/"))
        else:
            continue
        # A container may be shown its own branch alone.
        below = path.relative_to(place[3]) if path.is_relative_to(place[3]) else PurePosixPath()
        yield from (root / place[4].lstrip("/") / part for part in (below, *below.parents))


def _text(path: Path) -> str:
    try:
        return path.read_text(errors="replace")
    except OSError:
        return ""
