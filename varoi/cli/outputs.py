"""Checks on what a command is to write. They come before the work, so that none of it is lost."""

from pathlib import Path
from typing import cast

from varoi.cli.case import Case, Shown
from varoi.cli.flags import as_number_or_word
from varoi.errors import InputError, choices, expect, optional_module
from varoi.formats.files import writable
from varoi.formats.table_output import table_format


def check_outputs(
    case: Case,
    figure: Path | None,
    table: Path | None = None,
    report: Path | None = None,
    *,
    beside: Path | None = None,
    moving: bool = False,
) -> None:
    """They go `beside` the main output, which is checked already."""
    targets = [beside, *(writable(path, case.files) for path in (figure, table, report) if path)]
    if len(set(targets)) < len(targets):
        raise InputError("two outputs have the same name; give each its own")
    if table:
        table_format(table)
    if figure or report:
        optional_module("matplotlib", "plot", "a figure" if figure else "a report")
        from varoi.plotting.figures import figure_format
        from varoi.plotting.report import check_page_name

        if figure:
            figure_format(figure, moving)
        if report:
            check_page_name(report)


def what_is_shown(case: Case, words: list[str], figure: Path | None) -> Shown:
    """The case's `plot` table, under the flag's `words`."""
    expect("plot", case.settings.get("plot", {}), dict, "a table, such as { level = 500 }")
    shown = dict(case.settings.get("plot", {}))
    for word in words:
        name, equals, value = word.partition("=")
        if not equals:
            raise InputError(f"--plot takes NAME=VALUE, such as level=500, not {word!r}")
        shown[name] = as_number_or_word(value) if name == "level" else value
    for name in shown.keys() - Shown.__annotations__:
        raise InputError(f"plot has no choice {name!r}; {choices(name, Shown.__annotations__)}")
    if shown and not figure:
        raise InputError("plot chooses what a figure shows; name its file with --figure")
    if "panel" in shown:
        from varoi.plotting.panels import checked_panel

        checked_panel(cast(str, shown["panel"]), bool(case.settings.get("error")))
    return cast(Shown, shown)
