"""The keywords that `analyze` and its kin share."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any

from varoi.errors import InputError, choices, number


@dataclass(frozen=True)
class Options:
    columns: Mapping[str, str] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    missing_values: Sequence[float | str] | None = None
    encoding: str | None = None
    decimal: str | None = None
    day_first: bool | None = None
    sheet: str | None = None
    time: Any = None
    window: Any = None
    orography: Any = None
    land_fraction: Any = None
    lapse_rate: Any = None
    trend: Any = None
    bias: Any = None
    transform: Any = None
    qc: Any = None
    select: Mapping[str, Any] = field(default_factory=dict)
    operators: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> "Options":
        known = [option.name for option in fields(cls)]
        for name in given:
            if name not in known:
                raise InputError(f"there is no option {name!r}; {choices(name, known)}")
        return cls(**{name: value for name, value in given.items() if value is not None})

    def __post_init__(self) -> None:
        for name in ("columns", "units", "select", "operators"):
            if not isinstance(getattr(self, name), Mapping):
                raise InputError(f"{name} must be a dict, not {getattr(self, name)!r}")
        if self.day_first not in (None, True, False):
            raise InputError(f"day_first must be True or False, not {self.day_first!r}")
        if self.decimal not in (None, ".", ","):
            raise InputError(f"decimal must be '.' or ',', not {self.decimal!r}")
        if (codes := self.missing_values) is not None:
            several = (
                codes if isinstance(codes, Iterable) and not isinstance(codes, str) else [codes]
            )
            checked = [_code(code) for code in several]
            object.__setattr__(self, "missing_values", checked)


def _code(code: Any) -> float | str:
    """A number, even if given as text, or a word such as "M"."""
    try:
        code = float(code) if isinstance(code, str) else code
    except ValueError:
        return code.strip()
    return number("each of missing_values", code)
