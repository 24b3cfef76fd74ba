"""One pool of threads for all kernels.

numba's own `parallel=True` kills forked children, or aborts when two threads call it.
"""

import math
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import cache
from itertools import pairwise
from typing import TypeVar

from threadpoolctl import ThreadpoolController

from varoi.errors import InputError
from varoi.runtime import progress
from varoi.runtime.limits import cgroup_cores, ulimit

T = TypeVar("T")
Item = TypeVar("Item")
_worker = threading.local()
_THREAD_BYTES = 400e6  # of an address-space limit for each; its stack and heap reserve a fifth


def thread_count() -> int:
    """`VAROI_THREADS`, or else the cores that this process may use."""
    if asked := os.environ.get("VAROI_THREADS"):
        if not asked.isdecimal() or int(asked) < 1:
            raise InputError(f"VAROI_THREADS must be a whole number above zero, not {asked!r}")
        return int(asked)
    pinned = hasattr(os, "sched_getaffinity")
    cores = len(os.sched_getaffinity(0)) if pinned else os.cpu_count() or 1
    room = min(ulimit("AS"), ulimit("DATA")) / _THREAD_BYTES
    return math.ceil(min(cores, _quota(os.getpid()), room))


@cache
def _quota(process: int) -> float:
    return cgroup_cores()


@cache
def _pool(process: int, threads: int) -> ThreadPoolExecutor:
    """Keyed by process, since a forked child inherits a pool but not its threads."""
    return ThreadPoolExecutor(threads, "varoi", lambda: setattr(_worker, "inside", True))


def in_chunks(
    work: Callable[[int, int], T], count: int, *, least: int = 1, most: int | None = None
) -> list[T]:
    """Run `work(start, stop)` over `range(count)` in chunks of `least` to `most` items."""
    threads = thread_count()
    chunks = max(1, min(4 * threads, count // max(least, 1)))
    if most is not None:
        chunks = max(chunks, -(-count // max(most, 1)))
    edges = [count * k // chunks for k in range(chunks + 1)]
    if threads == 1 or chunks == 1 or getattr(_worker, "inside", False):
        return [work(start, stop) for start, stop in pairwise(edges)]
    return list(_pool(os.getpid(), threads).map(progress.helping(work), edges[:-1], edges[1:]))


def in_threads(work: Callable[[Item], T], items: Sequence[Item]) -> list[T]:
    """`work` of each item, in their order."""
    return in_chunks(lambda k, _: work(items[k]), len(items), most=1) if items else []


class _BlasLimit:
    """Counts the callers that want BLAS on one thread, since the setting is process-wide."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.callers = 0
        self.limit = ExitStack()


@cache
def _blas_limit(process: int) -> _BlasLimit:
    return _BlasLimit()


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()


@contextmanager
def serial_blas() -> Iterator[None]:
    """Keep BLAS to one thread: its idle threads spin, and would take the cores from ours."""
    shared = _blas_limit(os.getpid())
    with shared.lock:
        if shared.callers == 0:
            shared.limit.enter_context(_controller().limit(limits=1, user_api="blas"))
        shared.callers += 1
    try:
        yield
    finally:
        with shared.lock:
            shared.callers -= 1
            if shared.callers == 0:
                shared.limit.close()
