"""Tell whoever is listening which stage the work has reached."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import TypeVar

Listener = Callable[[str, float], None]
T = TypeVar("T")


@dataclass
class _Audience:
    """A listener, and what it last heard."""

    listener: Listener
    latest: tuple[str, float] = ("starting", 0.0)


_audience: ContextVar[_Audience | None] = ContextVar("audience", default=None)
_helped: ContextVar[_Audience | None] = ContextVar("helped", default=None)


def report(stage: str, fraction: float = 0.0) -> None:
    """`stage` is under way, and this `fraction` of it is done."""
    if audience := _audience.get():
        audience.latest = stage, min(max(fraction, 0.0), 1.0)
        audience.listener(*audience.latest)


@contextmanager
def listening(listener: Listener) -> Iterator[None]:
    """Send this thread's reports to `listener`."""
    token = _audience.set(_Audience(listener))
    try:
        yield
    finally:
        _audience.reset(token)


@contextmanager
def interlude(stage: str) -> Iterator[None]:
    """Report `stage`, and afterwards the stage that it interrupted."""
    audience = _audience.get() or _helped.get()
    if audience:
        audience.listener(stage, audience.latest[1])
    try:
        yield
    finally:
        if audience:
            audience.listener(*audience.latest)


def helping(work: Callable[[int, int], T]) -> Callable[[int, int], T]:
    """`work` for another thread: this thread's listener hears its interludes, not its stages."""
    audience = _audience.get()

    def helped(start: int, stop: int) -> T:
        token = _helped.set(audience)
        try:
            return work(start, stop)
        finally:
            _helped.reset(token)

    return helped
