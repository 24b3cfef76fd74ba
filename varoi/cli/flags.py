"""The flags that describe a case, shared by the commands."""

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, cast

from typer import Argument, Option

from varoi.cli.case import Case, Settings, read_case
from varoi.errors import InputError
from varoi.formats.dates import several_times
from varoi.observations.opening import files_of
from varoi.settings import Entries, Reader


def _flag(panel: str, text: str, *names: str, metavar: str | None = None) -> object:
    return Option(*names, help=text, rich_help_panel=panel, show_default=False, metavar=metavar)


_errors = functools.partial(_flag, "Errors")
_reading = functools.partial(_flag, "Reading")
_solving = functools.partial(_flag, "Solving")
Pairs = list[str] | None


def case_from_flags(
    files: Annotated[
        list[Path] | None,
        Argument(
            metavar="CASE.toml | BACKGROUND OBSERVATIONS...", help="Flags override a case file."
        ),
    ] = None,
    variable: Annotated[
        list[str] | None, _errors("Analyse this variable only; repeat for more.")
    ] = None,
    sigma: Annotated[float | None, _errors("Background error, in the field's units.")] = None,
    length_km: Annotated[float | None, _errors("Correlation length L.")] = None,
    correlation: Annotated[
        str | None,
        _errors(
            "gaspari-cohn (default), gaussian, wendland, soar, exponential, spherical, matern."
        ),
    ] = None,
    support_km: Annotated[float | None, _errors("Taper the correlation to zero here.")] = None,
    length_hours: Annotated[
        float | None, _errors("Correlation length in time; the times are then one problem.")
    ] = None,
    length_days: Annotated[float | None, _errors("The same in days.")] = None,
    time_correlation: Annotated[str | None, _errors("Its family (default exponential).")] = None,
    observation_error: Annotated[float | None, _errors("As a standard deviation.")] = None,
    space_time: Annotated[
        bool | None, _errors("Fit time scales too.", "--space-time/--no-space-time")
    ] = None,
    shared_errors: Annotated[
        Pairs, _errors("Fit errors that are shared, as along a pass.", metavar="COLUMN")
    ] = None,
    columns: Annotated[
        Pairs, _reading("Our name for a column of yours.", "--column", metavar="OURS=YOURS")
    ] = None,
    units: Annotated[Pairs, _reading("The unit of a column.", metavar="NAME=UNIT")] = None,
    missing_values: Annotated[
        Pairs, _reading("A code for missing, or 'none'.", "--missing-value", metavar="CODE")
    ] = None,
    word_values: Annotated[
        Pairs,
        _reading("A word that stands for a value, as T=0.", "--word-value", metavar="WORD=VALUE"),
    ] = None,
    where: Annotated[
        Pairs,
        _reading(
            "Keep only these reports: flag=4,5 or depth=0..10 or depth=..10.",
            metavar="COLUMN=VALUES",
        ),
    ] = None,
    stations: Annotated[Path | None, _reading("A table of the stations' positions.")] = None,
    crs: Annotated[str | None, _reading("The system of x and y, such as EPSG:32632.")] = None,
    encoding: Annotated[str | None, _reading("The table's code page.")] = None,
    decimal: Annotated[str | None, _reading("The table's decimal mark: '.' or ','.")] = None,
    day_first: Annotated[
        bool | None, _reading("How to read 01/02/2024.", "--day-first/--month-first")
    ] = None,
    sheet: Annotated[str | None, _reading("The sheet of a workbook.")] = None,
    time: Annotated[str | None, _reading("The one time to analyse.")] = None,
    times: Annotated[
        Pairs,
        _reading(
            "For a background with none: dates, or one run.", metavar="DATE | FIRST/LAST/STEP"
        ),
    ] = None,
    window: Annotated[str | None, _reading("Use reports this near the time, such as 3h.")] = None,
    orography: Annotated[str | None, _reading("The model's ground: a variable or a file.")] = None,
    land_fraction: Annotated[
        str | None, _reading("The model's land: a variable or a file.")
    ] = None,
    grid: Annotated[str | None, _reading("A file with the nodes' positions.")] = None,
    mask: Annotated[str | None, _reading("The cells to analyse: a variable or a file.")] = None,
    no_mask: Annotated[
        bool | None, _reading("Ignore the mask in an ocean model's file.", "--no-mask")
    ] = None,
    lapse_rate: Annotated[
        float | None, _reading("K per km, with --orography (default 6.5).")
    ] = None,
    select: Annotated[Pairs, _reading("One slice of the background.", metavar="DIM=LABEL")] = None,
    qc: Annotated[bool | None, _solving("Run the standard checks.", "--qc/--no-qc")] = None,
    trend: Annotated[
        Pairs, _solving("constant, linear, elevation, background, none...", metavar="TERM")
    ] = None,
    bias: Annotated[
        Pairs, _solving("An offset for each class of a column.", metavar="COLUMN")
    ] = None,
    bounds: Annotated[
        Pairs, _solving("Hold the analysis within 0..1, or 0.., or rain=0..", metavar="LOW..HIGH")
    ] = None,
    transform: Annotated[str | None, _solving("log, sqrt, logit (with --bounds), none.")] = None,
    method: Annotated[
        str | None,
        _solving(
            "observation-space (2a, default), model-space (2b), direct, local, cressman, barnes."
        ),
    ] = None,
    rtol: Annotated[float | None, _solving("Relative tolerance (default 1e-6).")] = None,
    max_iterations: Annotated[int | None, _solving("Fail after this many.")] = None,
) -> Case:
    given = {name: value for name, value in locals().items() if value is not None and value != []}
    case = _files(given.pop("files", []))
    for name in ("columns", "units", "select", "word_values", "where"):
        if name in given:
            given[name] = cast(Entries, case.settings.get(name, {})) | _pairs(name, given[name])
    if "times" in given:
        given["times"] = [
            time for word in given["times"] for time in several_times(word, "--times")
        ]
    given |= {name: False for name in ("transform", "trend") if given.get(name) in _NONE}
    if "bounds" in given:
        given["bounds"] = _bounds(given["bounds"], case.settings.get("bounds"))
    if "missing_values" in given:
        given["missing_values"] = [code for code in given["missing_values"] if code != "none"]
    if given.pop("no_mask", False):
        if "mask" in given:
            raise InputError("--mask and --no-mask contradict each other; give one")
        given["mask"] = False
    case.files += files_of([given.get(name) for name in _FILE_FLAGS])
    model = {name: given.pop(name) for name in _MODEL_FLAGS if name in given}
    if model:
        given["covariance"] = _covariance(model)
    case.settings |= cast(Settings, given)
    return case


_NONE = ("none", ["none"])
_FILE_FLAGS = ("stations", "orography", "land_fraction", "grid", "mask")
_TIME_FLAGS = ("length_hours", "length_days", "time_correlation")
_MODEL_FLAGS = ("variable", "sigma", "length_km", "correlation", "support_km", *_TIME_FLAGS)


def _files(files: list[Path]) -> Case:
    if len(files) == 1:
        return read_case(files[0])
    settings = dict(zip(("background", "observations"), files, strict=False))
    return Case(
        cast(Settings, settings | ({"observations": files[1:]} if files[2:] else {})),
        files_of(files),
    )


def _covariance(flags: dict) -> object:
    if "sigma" not in flags or "length_km" not in flags:
        raise InputError("a covariance from flags needs both --sigma and --length-km")
    horizontal = {key: flags[key] for key in ("length_km", "support_km") if key in flags}
    horizontal["family"] = flags.get("correlation", "gaspari-cohn")
    table = {"sigma": flags["sigma"], "horizontal": horizontal}
    if time := {key: flags[key] for key in _TIME_FLAGS if key in flags}:
        table["time"] = {"family": time.pop("time_correlation", "exponential")} | time
    names = dict.fromkeys(flags.get("variable", [None]))
    return Reader(Path()).covariance([table | {"variable": name} for name in names])


def _pairs(option: str, words: list[str]) -> Entries:
    if lone := [word for word in words if "=" not in word]:
        raise InputError(f"the flag for {option} takes NAME=VALUE, not {lone[0]!r}")
    pairs = dict(word.split("=", 1) for word in words)
    readers: dict[str, Callable[[str], object]] = {
        "select": as_number_or_word,
        "word_values": as_number_or_word,
        "where": _condition,
    }
    return {key: readers.get(option, str)(value) for key, value in pairs.items()}


def _bounds(words: list[str], earlier: object) -> object:
    def ends(text: str) -> list[object]:
        if ".." not in text:
            raise InputError(f"--bounds takes LOW..HIGH, such as 0..1 or 0.., not {text!r}")
        return [as_number_or_word(end) if end else None for end in text.split("..", 1)]

    if len(words) == 1 and "=" not in words[0]:
        return ends(words[0])
    named = {name: ends(str(text)) for name, text in _pairs("bounds", words).items()}
    return (earlier if isinstance(earlier, dict) else {}) | named


def _condition(text: str) -> object:
    if ".." not in text:
        return text.split(",")
    limits = zip(("min", "max"), text.split("..", 1), strict=True)
    return {key: as_number_or_word(limit) for key, limit in limits if limit}


def as_number_or_word(word: str) -> float | str:
    for kind in (int, float):
        try:
            return kind(word)
        except ValueError:
            continue
    return word


def with_case(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the flags of a case in place of its first parameter."""
    shared = inspect.signature(case_from_flags).parameters
    own = list(inspect.signature(command).parameters.values())[1:]

    @functools.wraps(command)
    def with_flags(**flags: object) -> None:
        given: dict = {name: flags.pop(name) for name in shared}
        command(case_from_flags(**given), **flags)

    parameters = [*shared.values(), *own]
    with_flags.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    with_flags.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return with_flags
