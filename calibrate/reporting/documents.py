"""Tables as Markdown and CSV."""

import csv
import math
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from .tables import Table, clean, one_line


def markdown_text(text: str) -> str:
    # An underscore between letters has no meaning in Markdown, and names read better without a backslash.
    escaped = re.sub(r"[\\`*\[\]|#$~!]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", one_line(text))
    return escaped.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")


def markdown(table: Table) -> str:
    def line(cells: Iterable[str]) -> str:
        return "| " + " | ".join(map(markdown_text, cells)) + " |"

    rule = "|" + "|".join("--:" if numeric else ":--" for numeric in table.numeric()) + "|"
    lines = [f"**{markdown_text(table.title)}**", "", line(table.header), rule, *map(line, table.text_rows())]
    return "\n".join(lines + ["", markdown_text(table.note)] * bool(table.note)) + "\n"


def _csv_cell(value: Any) -> Any:
    if isinstance(value, str):  # a spreadsheet would run text that starts like a formula
        return (
            "'" + clean(value)
            if value.lstrip()[:1] in ("=", "+", "-", "@") or value[:1] in ("\t", "\r")
            else clean(value)
        )
    return None if isinstance(value, float) and not math.isfinite(value) else value


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """UTF-8 with a byte-order mark, which Excel needs to show Greek letters."""
    with path.open("w", encoding="utf-8-sig", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(map(_csv_cell, header))
        writer.writerows(map(_csv_cell, row) for row in rows)
