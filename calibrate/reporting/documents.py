"""Tables as Markdown, LaTeX and CSV."""

import csv
import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from .tables import Name, Table, clean

_LATEX = {sign: "\\" + sign for sign in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    "–": "--",
    "−": "$-$",
    "≥": r"$\geq$",
    "≤": r"$\leq$",
    "′": "$'$",
    "∂": r"$\partial$",
}
_LATEX |= {
    letter: f"$\\{unicodedata.name(letter).split()[-1].lower().replace('lamda', 'lambda')}$"
    for letter in "αβγδεζηθικλμνξπρστυφχψω"
}
_LATEX |= {
    letter: f"$\\{unicodedata.name(letter).split()[-1].title().replace('Lamda', 'Lambda')}$" for letter in "ΓΔΘΛΞΠΣΦΨΩ"
}


def _one_line(text: str) -> str:
    return " ".join(clean(text).split())


def markdown_text(text: str) -> str:
    # An underscore between letters has no meaning in Markdown, and names read better without a backslash.
    escaped = re.sub(r"[\\`*\[\]|#$~!]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", _one_line(text))
    return escaped.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")


def markdown(table: Table) -> str:
    def line(cells: Iterable[str]) -> str:
        return "| " + " | ".join(map(markdown_text, cells)) + " |"

    rule = "|" + "|".join("--:" if numeric else ":--" for numeric in table.numeric()) + "|"
    lines = [f"**{markdown_text(table.title)}**", "", line(table.header), rule, *map(line, table.text_rows())]
    return "\n".join(lines + ["", markdown_text(table.note)] * bool(table.note)) + "\n"


def latex_text(text: str) -> str:
    if isinstance(text, Name) and text.parts[1]:
        base, subscript = (latex_text(part) for part in text.parts)
        return f"{base}\\textsubscript{{{subscript}}}"
    return "".join(_LATEX.get(sign, sign) for sign in _one_line(text.parts[0] if isinstance(text, Name) else text))


def latex(table: Table, lead: str = "", remarks: Sequence[str] = ()) -> str:
    def line(cells: Iterable[str]) -> str:
        return " & ".join(map(latex_text, cells)) + r" \\"

    columns = "".join("r" if numeric else "l" for numeric in table.numeric())
    notes = " ".join(latex_text(text.rstrip(". ") + ".") for text in [table.note, *remarks] if text.strip())
    lines = [r"\begin{table}[htbp]", r"\centering", f"\\caption{{{latex_text(lead + table.title)}}}"]
    lines += [f"\\begin{{tabular}}{{{columns}}}", r"\toprule", line(table.header), r"\midrule"]
    lines += [*map(line, table.text_rows()), r"\bottomrule", r"\end{tabular}"]
    lines += [f"\\par\\smallskip{{\\footnotesize {notes}}}"] * bool(notes)
    return "\n".join([*lines, r"\end{table}", ""])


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
