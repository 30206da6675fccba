"""What ships with calibrate, as text for the terminal: studies, targets and models."""

import textwrap
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from ...study.file.library import catalogue, models, shelves, target_tables
from ..tables.table import Number, Table, show, unique
from .terminal import render

_WIDTH = 100


def _hanging(lead: str, text: str) -> str:
    """Return a text wrapped after `lead`, with its further lines indented as far."""
    return textwrap.fill(text, _WIDTH, initial_indent=lead, subsequent_indent=" " * len(lead))


def studies_text() -> str:
    """Return the list of the library's studies under their headings, each with its command and title."""
    studies, parts = {study["name"]: study for study in catalogue()}, []
    for heading, names in shelves().items():
        widths = [max(len(studies[name][key]) for name in names) for key in ("name", "command")]
        leads = (f"  {name:<{widths[0]}}  {studies[name]['command']:<{widths[1]}}  " for name in names)
        parts.append(
            "\n".join([heading, *(_hanging(lead, studies[name]["title"]) for lead, name in zip(leads, names))])
        )
    return "\n\n".join(
        [*parts, "Try one with 'calibrate COMMAND NAME', or copy it to edit with 'calibrate init NAME'."]
    )


def _by_source(rows: Iterable[Mapping[str, Any]], show_rows: Callable[[list[Mapping[str, Any]]], str]) -> str:
    """Return a section for each source: its name, its entries as `show_rows` writes them, and its standing."""
    entries, parts = list(rows), []
    for source, standing in unique((row["source"], row["standing"]) for row in entries):
        source_rows = [row for row in entries if (row["source"], row["standing"]) == (source, standing)]
        parts.append("\n".join([_hanging("", source), show_rows(source_rows), _hanging("", f"Standing: {standing}.")]))
    return "\n\n".join(parts)


def targets_text() -> str:
    """Return the tables of named targets, with their β and reference periods."""

    def table(rows: list[Mapping[str, Any]]) -> str:
        cells = [
            [row["name"], Number(row["beta"], ".2f"), Number(row["period"], "g"), row["description"]] for row in rows
        ]
        return render([Table("targets", "", ["name", "β", "years", "for"], cells)])

    return _by_source(target_tables().values(), table)


def models_text() -> str:
    """Return the list of named models of variables, each with the keys that it stands for."""

    def keys(entry: Mapping[str, Any]) -> str:
        return ", ".join(
            f"{key} = {{ {keys(value)} }}" if isinstance(value, Mapping) else f"{key} = {show(value)}"
            for key, value in entry.items()
        )

    def lines(rows: list[Mapping[str, Any]]) -> str:
        width = max(len(row["name"]) for row in rows)
        return "\n".join(
            _hanging(f"  {row['name']:<{width}}  ", row["description"])
            + "\n"
            + _hanging(" " * (width + 6), keys(row["keys"]))
            for row in rows
        )

    return _by_source(models().values(), lines) + '\n\nUse one as R = { model = "NAME" }. Keys written beside it win.'
