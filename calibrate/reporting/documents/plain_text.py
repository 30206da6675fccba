"""Tables as Markdown and CSV."""

import csv
import math
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from ...files.columns import number_texts
from ..tables.table import Table, clean, one_line


def markdown_text(text: str) -> str:
    """Return a text on one line, with everything escaped that Markdown or HTML would interpret."""
    # An underscore between letters has no meaning in Markdown, and names read better without a backslash.
    escaped_text = re.sub(r"[\\`*\[\]|#$~!]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", one_line(text))
    return escaped_text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")


def markdown(table: Table) -> str:
    """Return a table as Markdown, with its title above it and its note below."""

    def line(cells: Iterable[str]) -> str:
        return "| " + " | ".join(map(markdown_text, cells)) + " |"

    rule = "|" + "|".join("--:" if numeric else ":--" for numeric in table.numeric()) + "|"
    lines = [f"**{markdown_text(table.title)}**", "", line(table.header), rule, *map(line, table.text_rows())]
    return "\n".join(lines + ["", markdown_text(table.note)] * bool(table.note)) + "\n"


def _csv_cell(value: Any) -> Any:
    """Return a value that is safe in a CSV file. A number that is not finite becomes None, for an empty cell."""
    if isinstance(value, str):  # a spreadsheet would run text that starts like a formula
        return (
            "'" + clean(value)
            if value.lstrip()[:1] in ("=", "+", "-", "@") or value[:1] in ("\t", "\r")
            else clean(value)
        )
    return None if isinstance(value, float) and not math.isfinite(value) else value


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Write a CSV file in UTF-8 with a byte-order mark, which Excel needs to show Greek letters."""
    with path.open("w", encoding="utf-8-sig", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(map(_csv_cell, header))
        writer.writerows(map(_csv_cell, row) for row in rows)


def csv_cells(column: Any) -> list[str]:
    """Return an array's values as the texts of CSV cells, quoted where necessary."""
    if column.dtype.kind in "fiu":
        return number_texts(column, missing="")
    values = column.tolist()
    texts = {value: "" if (cell := _csv_cell(value)) is None else str(cell) for value in set(values)}
    quoted_texts = {
        key: '"' + text.replace('"', '""') + '"' if re.search('[,"\r\n]', text) else text for key, text in texts.items()
    }
    return [quoted_texts[value] for value in values]


def write_long_csv(path: Path, header: Sequence[str], parts: Iterable[list[list[str]]]) -> None:
    """Write the same file as `write_csv`, but faster. Each part is some rows, as columns from `csv_cells`."""
    write_csv(path, header, [])
    with path.open("a", encoding="utf-8", newline="") as file:
        file.writelines("\r\n".join(map(",".join, zip(*columns))) + "\r\n" for columns in parts)
