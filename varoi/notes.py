"""What the readers decide, noted as they go, for the account of the reading."""

from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field


@dataclass
class Notes:
    """Each is kept once, in its first order, however many files or slices repeat it."""

    facts: dict[tuple[str, str], None] = field(default_factory=dict)  # subject and fact
    uses: dict[tuple[Hashable, str, str], None] = field(default_factory=dict)  # column, role, fact
    warnings: dict[str, None] = field(default_factory=dict)
    units: dict[Hashable, str] = field(default_factory=dict)  # of every column; "" for none

    def role_of(self, header: Hashable) -> str | None:
        return next((role for used, role, _ in self.uses if used == header), None)


_current: ContextVar[Notes | None] = ContextVar("notes", default=None)


def current() -> Notes:
    """Outside `noting`, notes go nowhere."""
    return _current.get() or Notes()


@contextmanager
def noting(notes: Notes) -> Iterator[Notes]:
    token = _current.set(notes)
    try:
        yield notes
    finally:
        _current.reset(token)


def note(subject: str, fact: str) -> None:
    """A finding or an assumption that belongs to no one column, such as of the "grid"."""
    current().facts[subject, fact] = None


def use(header: Hashable, role: str, fact: str = "") -> None:
    """A column played this role. One that plays none is listed as unused."""
    current().uses[header, role, fact] = None
