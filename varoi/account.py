"""The account of a reading: how the inputs were understood."""

import html
import textwrap
from dataclasses import dataclass

import numpy as np
import pandas as pd

from varoi.errors import listed
from varoi.notes import Notes
from varoi.observations.reports import STATUS_WORDS

_WIDTH = 100


@dataclass(frozen=True, eq=False, repr=False)
class Reading:
    """How the background and the observations were understood.

    Attributes
    ----------
    facts : dict
        By subject, such as "grid", "levels" or "times": what was found or assumed.
    columns : DataFrame
        For each column that was used: its `role`, its `unit`, and a `note` of any conversion.
    unused : list
        The other columns.
    reports : DataFrame
        By variable: the count for each status, the `least` and `most` of the used values in the
        background's units, and the `mean` and `rms` of their O−B.
    warnings : list
    """

    facts: dict[str, str]
    columns: pd.DataFrame
    unused: list[str]
    reports: pd.DataFrame
    warnings: list[str]

    def _sections(self) -> dict[str, list[tuple[str, str]]]:
        unused = [("unused", listed(self.unused, 16))] * bool(self.unused)
        return {
            "Found": list(self.facts.items()),
            "Columns": _column_lines(self.columns) + unused,
            "Reports": [(str(name), _tally(row)) for name, row in self.reports.iterrows()],
            "Warnings": [("!", warning) for warning in self.warnings],
        }

    def __repr__(self) -> str:
        lines = []
        for title, rows in self._sections().items():
            width = min(max((len(name) for name, _ in rows), default=0), 24)
            lines += [title] * bool(rows)
            for name, text in rows:
                start, rest = f"  {name:{width}}  ", " " * (width + 4)
                if len(name) > width:
                    lines, start = [*lines, f"  {name}"], rest
                lines += textwrap.wrap(text, _WIDTH, initial_indent=start, subsequent_indent=rest)
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        left = 'style="text-align: left"'
        body = "".join(
            f'<tr><th colspan="2" {left}>{title}</th></tr>'
            + "".join(
                f"<tr><td {left}>{html.escape(name)}</td><td {left}>{html.escape(text)}</td></tr>"
                for name, text in rows
            )
            for title, rows in self._sections().items()
            if rows
        )
        return f"<table>{body}</table>"


def _column_lines(columns: pd.DataFrame) -> list[tuple[str, str]]:
    """Flags of one meaning share a line, and a column that another has taken in needs none."""
    lines = []
    flags: dict[str, list[str]] = {}
    for header, (role, unit, note) in columns.iterrows():
        if role.startswith("unadjusted") or note.startswith("merged"):
            continue
        if role.startswith("flags of"):
            flags.setdefault(note, []).append(str(header))
        else:
            lines.append(
                (str(header), "; ".join(filter(None, [role + f" [{unit}]" * bool(unit), note])))
            )
    return lines + [("flags", f"{', '.join(headers)}: {note}") for note, headers in flags.items()]


def _tally(row: pd.Series) -> str:
    counts = [
        f"{int(row[word]):,} {word}" for word in STATUS_WORDS if row.get(word) or word == "used"
    ]
    values = "; values {least:.6g} to {most:.6g}; O−B mean {mean:+.3g}, RMS {rms:.3g}".format_map(
        row
    )
    return ", ".join(counts) + values * bool(row["used"])


def account(notes: Notes, table: pd.DataFrame) -> Reading:
    """`table` has each report's `variable`, `status`, `value` and `innovation`."""
    facts: dict[str, list[str]] = {}
    for subject, fact in notes.facts:
        facts.setdefault(subject, []).append(fact)
    rows = {}
    for header, unit in notes.units.items():
        if uses := [(role, fact) for used, role, fact in notes.uses if used == header]:
            roles, remarks = (filter(None, dict.fromkeys(each)) for each in zip(*uses, strict=True))
            rows[header] = ", ".join(roles), unit, "; ".join(remarks)
    columns = pd.DataFrame.from_dict(rows, "index", columns=["role", "unit", "note"])
    table = table.assign(variable=table["variable"].astype(object).fillna("(none)"))
    counts = table.groupby(["variable", "status"], sort=False).size().unstack(fill_value=0)
    present = [word for word in STATUS_WORDS if word in counts or word == "used"]
    used = (
        table[table["status"] == "used"]
        .assign(square=lambda t: t["innovation"] ** 2)
        .groupby("variable")
    )
    reports = counts.reindex(columns=present, fill_value=0).assign(
        least=used["value"].min(),
        most=used["value"].max(),
        mean=used["innovation"].mean(),
        rms=np.sqrt(used["square"].mean()),
    )
    return Reading(
        {subject: "; ".join(found) for subject, found in facts.items()},
        columns,
        [str(header) for header in notes.units if header not in rows],
        reports.rename_axis(columns=None),
        list(notes.warnings),
    )
