"""Where the table is in a file: its delimiter, its header, and what stands round it."""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection
from typing import Any, NamedTuple

from ..errors import InputError
from .numbers import is_number
from .rows import DELIMITERS, SPACES, Grid, declared_delimiter, text_rows
from .workbooks import Sheet

PREVIEW_ROWS = 240
_HEADER_ROWS = 60
_ONE_UNIT = (
    r"([kMGmcµμdh]?(N|Pa|m|g|J|W|s)m?|t|in\.?|ft|kips?|lbf?|[kp]s[if]|[kp]lf|pcf|bar|h|hours?|years?|yr|days?|deg|rad|(°|deg)[CF]?"
    r"|K|Hz|mph|kn|kt|knots|cfs|%|‰)(\^?[234²³⁴])?"
)
#: A dash, anything in brackets that is no number, a product of usual units, or the form of a date.
_UNIT = re.compile(
    rf"[-–—]+|\[[^0-9].*\]|\([^0-9].*\)|\[1\]|[Uu]nits?:?|(1/|0[.,]0*1 )?{_ONE_UNIT}([-/·*. ]{_ONE_UNIT})*"
    r"|(?i:(1 ?/|/|per )(a|y|yr|year|annum|jahr|an)|(a|yr?)(\^?-1|⁻¹)|p\.a\.)"
    r"|(?i:([dm]{2}[-/.]?){0,2}y{4}([-/.]?[dm]{2}){0,2}( ?hh(:?mm)?)?|UTC)"
)
_FIELD_WIDTH = re.compile(r"\d*[sdn]")  # the second row of a USGS rdb file
#: A label such as #5, for a bar, is none, and nor is a spreadsheet's error.
COMMENT = r"^[ \t]*#+(?:[ \t].*|[-=*_]{2}.*|[A-Za-z]{2}[^\d\n!?]*)?$"
_COMMENTED_HEADERS = 4  # the last lines of comment, of which one may be the header


class Layout(NamedTuple):
    #: With the comments blanked, so that the rows keep their numbers.
    text: str
    delimiter: str | None
    has_comments: bool


def title(cell: Any) -> str:
    """A header's name. That of a commented header starts with the comment's sign."""
    if not isinstance(cell, str):
        return f"{cell:.15g}"
    return unicodedata.normalize("NFC", re.sub(r"^#+\s*(?=[^\W\d])", "", cell))


def is_units(row: list[Any], headers: list[str], below: Grid) -> bool:
    """A header cell that is merged over this row shows in it again."""
    cells = [cell for cell, header in zip(row, headers) if cell not in ("", header)]
    named = all(isinstance(cell, str) and _UNIT.fullmatch(cell) for cell in cells)
    return named and bool(cells) and any(map(is_number, below[0][1]))


def is_field_widths(row: list[Any]) -> bool:
    return len(row) > 1 and all(isinstance(cell, str) and _FIELD_WIDTH.fullmatch(cell) for cell in row)


def find_header(grid: Grid, wanted: Collection[str]) -> tuple[int, int | None]:
    """The count of expected names in the likeliest header, and its index: the first full row of names."""
    counts = Counter(len(row) - row.count("") for _, row in grid[:PREVIEW_ROWS])
    usual = max(counts, key=lambda width: (counts[width], width), default=0)
    best: tuple[int, int | None] = 0, None
    for index, (_, row) in enumerate(grid[:_HEADER_ROWS]):
        filled = [cell for cell in row if cell != ""]
        matches = sum(title(cell).casefold() in wanted for cell in filled)
        numeric = sum(map(is_number, filled))
        if matches > best[0] and not (numeric and best[0]):
            best = matches, index
        elif best[1] is None and len(filled) >= usual - (row[0] == "") and not numeric:
            best = 0, index
        elif best[1] is None and numeric == len(filled) >= usual and not wanted:
            break  # numbers before any header
    return best


def find_layout(text: str, name: str, wanted: Collection[str]) -> Layout:
    text, declared = declared_delimiter(text)
    comments = [] if "#" not in text else list(re.finditer(COMMENT, text[: _first_data(text)], re.MULTILINE))
    texts = [re.sub(COMMENT, "", text, flags=re.MULTILINE) if comments else text]
    for comment in [own for own in comments if re.search(r"[^\W\d]", own[0])][-_COMMENTED_HEADERS:]:
        lines = texts[0].split("\n", (number := text.count("\n", 0, comment.start())) + 1)
        lines[number] = (
            comment[0].lstrip(" \t") if re.match(r"\s*#\s*[,;|]|\s*#\t", comment[0]) else comment[0].lstrip("# \t")
        )
        texts.append("\n".join(lines))

    def merit(choice: tuple[str, str | None]) -> tuple[int, bool, float, int]:
        return _merit(text_rows(choice[0], name, choice[1], most=PREVIEW_ROWS), choice[1], wanted)

    best = max(((own, mark) for own in texts for mark in ([declared] if declared else [*DELIMITERS, None])), key=merit)
    if best[1] is None and merit(best)[2] < 0.5:  # a space may also stand within a number, so it comes last
        spaced = max(((own, SPACES) for own in texts), key=merit)
        best = spaced if merit(spaced)[1] and merit(spaced)[2] >= 0.5 else best
    return Layout(*best, bool(comments))


def _first_data(text: str) -> int:
    """Where the first line is that starts with a number, or has one after a delimiter."""
    found = re.search(
        r"^(?![ \t]*#)(?:.*[,;\t|])?[ \t\"]*[-+]?\d[-\d.,/: T]*\"?(?:[,;\t|].*)?$", text[:1_000_000], re.MULTILINE
    )
    return found.start() if found else 0


def _merit(grid: Grid, delimiter: str | None, wanted: Collection[str]) -> tuple[int, bool, float, int]:
    matches, index = find_header(grid, wanted)
    if index is None or (delimiter is not None and len(grid[index][1]) < 2):
        return -1, False, 0, 0
    width, body = len(grid[index][1]), [row for _, row in grid[index + 1 :]]
    regular = sum(len(row) == width for row in body) / max(len(body), 1)
    cells = [cell for row in body for cell in row]
    return matches, delimiter is not None and regular > 0.5, sum(map(is_number, cells)) / max(len(cells), 1), width


def choose_sheet(sheets: dict[str, Sheet], name: str, wanted: Collection[str]) -> tuple[str, Sheet]:
    """The one whose headers fit. A sheet of prose, such as a "Read me", is passed over."""
    if not sheets:
        raise InputError(f"{name}: the sheet is empty")
    fitting = [own for own, sheet in sheets.items() if find_header(sheet.grid, wanted)[0]] or list(sheets)
    if len(fitting) > 1:
        fitting = [own for own in fitting if _holds_numbers(sheets[own].grid)]
    if len(fitting) != 1:
        raise InputError(f'{name}: choose one of the sheets {", ".join(sheets)} with sheet = "…" (--sheet for fit)')
    return fitting[0], sheets[fitting[0]]


def _holds_numbers(grid: Grid) -> bool:
    """In most of its rows."""
    return 2 * sum(any(map(is_number, row)) for _, row in grid[:PREVIEW_ROWS]) >= len(grid[:PREVIEW_ROWS])


def without_side_notes(grid: Grid, wanted: Collection[str]) -> tuple[Grid, list[int]]:
    """A few cells beyond an empty column are no part of the table. Also gives their rows."""
    filled = Counter(i for _, row in grid[:PREVIEW_ROWS] for i, cell in enumerate(row) if cell != "")
    last = max((i for i, count in filled.items() if 2 * count >= max(filled.values())), default=0)
    gap = next(i for i in range(last + 1, max(filled, default=0) + 2) if i not in filled)
    beside = [(number, row[gap:]) for number, row in grid if len(row) > gap and row[gap:].count("") < len(row) - gap]
    is_table = any(
        row[0] != "" or any(title(cell).casefold() in wanted for cell in row) for _, row in beside[:PREVIEW_ROWS]
    )
    if not beside or is_table:
        return grid, []
    return [(number, row[:gap]) for number, row in grid if any(cell != "" for cell in row[:gap])], [
        n for n, _ in beside
    ]
