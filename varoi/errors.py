"""What varoi raises, and the small checks that raise it."""

import difflib
import importlib
import inspect
import math
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from types import ModuleType, UnionType
from typing import cast

import numpy as np

import varoi  # for annotations alone
from varoi import notes


class InputError(ValueError):
    """The input cannot be analysed. The message names the cause and the mend.

    Examples
    --------
    >>> import varoi
    >>> try:
    ...     varoi.Gaussian(length_km=-5)
    ... except varoi.InputError as error:
    ...     print(error)
    length_km must be positive, not -5
    """


class NothingToFitError(InputError):
    """The reports are too few to fit their errors, or show none. `reason` says it with no mend."""

    def __init__(self, reason: str, mend: str = "") -> None:
        super().__init__(f"{reason}; {mend}" if mend else reason)
        self.reason = reason


class ConvergenceError(RuntimeError):
    """A solve stopped short of its tolerance.

    Parameters
    ----------
    message : str
        The cause and the mend.
    convergence : Convergence, optional
        The solve's history, kept as the attribute of that name.

    Examples
    --------
    >>> import numpy as np, varoi
    >>> try:
    ...     varoi.solve(np.diag([1, 10, 100]), np.eye(3), 1, [1, 1, 1], max_iterations=1)
    ... except varoi.ConvergenceError as error:
    ...     print(error.convergence.converged, error.convergence.iterations)
    False 1
    """

    def __init__(
        self, message: str, convergence: "varoi.solvers.convergence.Convergence | None" = None
    ) -> None:
        super().__init__(message)
        self.convergence = convergence

    def __reduce__(self) -> tuple:
        return type(self), (str(self), self.convergence)


class InputWarning(UserWarning):
    """The analysis went ahead, but the input may not be what was meant.

    Examples
    --------
    To stop at any such doubt, make it an error. Here the background's wind has no units.

    >>> import warnings, pandas as pd, xarray as xr, varoi
    >>> wind = xr.DataArray(3.0, [("lat", [44, 45, 46]), ("lon", [4, 5, 6])])
    >>> reports = pd.DataFrame({"lat": [45], "lon": [5], "s": [5.0]})
    >>> model = varoi.Covariance(1, varoi.Gaussian(length_km=100))
    >>> options = {"observation_error": 1, "operators": {"s": varoi.WindSpeed()}}
    >>> with warnings.catch_warnings(action="error", category=varoi.InputWarning):
    ...     varoi.analyze(xr.Dataset({"u": wind, "v": wind}), reports, model, **options)
    Traceback (most recent call last):
    varoi.errors.InputWarning: u has no 'units' attribute; the operator for 's' takes it as m/s
    """


_collected: ContextVar[list[str] | None] = ContextVar("collected", default=None)


@contextmanager
def collecting_warnings() -> Iterator[list[str]]:
    """Hold back this thread's input warnings, to be passed on with their context."""
    messages: list[str] = []
    token = _collected.set(messages)
    try:
        yield messages
    finally:
        _collected.reset(token)


def warn(message: str) -> None:
    """Warn at the first line of the caller's own code."""
    notes.current().warnings[message] = None
    if (collected := _collected.get()) is not None:
        collected.append(message)
        return
    package, frame, depth = str(Path(__file__).parent), inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, depth = frame.f_back, depth + 1
    warnings.warn(message, InputWarning, stacklevel=depth)


def expect(name: str, value: object, kind: type | UnionType, words: str) -> None:
    """Refuse a value that is not of this `kind`, which `words` describe."""
    if not isinstance(value, kind):
        raise InputError(f"{name} must be {words}, not {_shown(value)}")


def switch(name: str, value: object) -> bool:
    """`value` as True or False. The text "no" would otherwise be true."""
    if not (isinstance(value, int | np.integer | np.bool_ | None) and value in (None, 0, 1)):
        raise InputError(f"{name} must be True or False, not {_shown(value)}")
    return bool(value)


def name_list(name: str, value: object) -> list[str]:
    """None, one name or several, as a list."""
    if value is None or isinstance(value, str):
        return [value] if value else []
    is_one = getattr(value, "ndim", None) == 0
    if isinstance(value, Iterable) and not isinstance(value, Mapping) and not is_one:
        names = list(value)
        if all(isinstance(each, str | int | np.integer) for each in names):  # headers may count
            return names
    raise InputError(f"{name} must be a name or a list of names, not {_shown(value)}")


def variable_names(owner: object, *needed: str, optional: Iterable[str] = ()) -> None:
    """These attributes of a model or an operator name variables."""
    for name in needed:
        expect(name, getattr(owner, name), str, "a variable's name")
    for name in optional:
        if getattr(owner, name) is not False:  # a case file's way to say None
            expect(name, getattr(owner, name), str | None, "a variable's name, or None")


def _shown(value: object) -> str:
    shape = getattr(value, "shape", ())
    return f"an array of shape {shape}" if shape and isinstance(shape, tuple) else repr(value)[:80]


def number(name: str, value: object) -> float:
    """`value` as a finite float."""
    with suppress(TypeError, ValueError):
        given = cast(float, value)
        if (
            not isinstance(value, str | bool | np.bool_)
            and not np.ndim(given)
            and math.isfinite(given)
        ):
            return float(given)
    raise InputError(f"{name} must be a finite number, not {_shown(value)}")


def positive(name: str, value: object, *, or_zero: bool = False) -> float:
    """`value` as a float above zero."""
    checked = number(name, value)
    if checked < 0 or (checked == 0 and not or_zero):
        bound = "zero or positive" if or_zero else "positive"
        raise InputError(f"{name} must be {bound}, not {checked:g}")
    return checked


def share(name: str, value: object) -> float:
    """`value` as a float from zero to one."""
    if not 0 <= (checked := number(name, value)) <= 1:
        raise InputError(f"{name} must lie between 0 and 1, not {checked:g}")
    return checked


def count(name: str, value: object) -> int:
    """`value` as a whole number of at least one."""
    if not (checked := positive(name, value)).is_integer():
        raise InputError(f"{name} must be a whole number, not {value!r}")
    return int(checked)


def listed(names: Iterable[object], most: int = 12) -> str:
    """Names for a message, cut short if there are many."""
    words = [str(name) for name in names]
    rest = f" and {len(words) - most} more" if len(words) > most else ""
    return ", ".join(words[:most]) + rest if words else "none"


def choices(wrong: object, known: Iterable[object]) -> str:
    """The end of a message about an unknown name: the nearest match and the known names."""
    names = [str(name) for name in known]
    by_lower = {name.lower(): name for name in names}
    close = difflib.get_close_matches(str(wrong).lower(), by_lower, n=1)
    guess = f"did you mean {by_lower[close[0]]!r}? " if close else ""
    return f"{guess}choose from: {listed(names, 20)}"


def optional_module(name: str, extra: str, purpose: str) -> ModuleType:
    """Import a module that only one of the extras installs."""
    try:
        return importlib.import_module(name)
    except ImportError:
        raise InputError(
            f"{purpose} needs the package {name.partition('.')[0]}: "
            f"install varoi with its [{extra}] extra"
        ) from None
