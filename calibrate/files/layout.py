"""Finds where the table is in a file: its sheet, its delimiter, its header, and what stands round it."""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection
from typing import Any, NamedTuple

from ..errors import InputError
from .numbers import is_number
from .rows import DELIMITERS, SPACES, Grid, declared_delimiter, text_rows
from .workbooks import Sheet

PREVIEW_ROWS = 240  # so many rows are enough to judge a layout
_HEADER_ROWS = 60  # the header must be among so many first rows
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
#: A line of comment. A label such as #5, for a bar, is no comment, and nor is a spreadsheet's error such as #N/A.
COMMENT = r"^[ \t]*#+(?:[ \t].*|[-=*_]{2}.*|[A-Za-z]{2}[^\d\n!?]*)?$"
_COMMENTED_HEADERS = 4  # the last lines of comment, of which one may be the header
#: The first row of data is looked for only this far, so that a huge file costs no more.
_SEARCHED_CHARACTERS = 1_000_000


class Layout(NamedTuple):
    """How a text is to be split into a table."""

    #: The text with its comments blanked, so that the rows keep their numbers.
    text: str
    delimiter: str | None
    has_comments: bool


def title(cell: Any) -> str:
    """Return a cell as the name of a column, without the # that starts a commented header."""
    if not isinstance(cell, str):
        return f"{cell:.15g}"
    return unicodedata.normalize("NFC", re.sub(r"^#+\s*(?=[^\W\d])", "", cell))


def is_units(row: list[Any], headers: list[str], below: Grid) -> bool:
    """Return whether a row holds only units and has numbers below it.

    A header cell that is merged over this row shows in it again, and is passed over.
    """
    cells = [cell for cell, header in zip(row, headers) if cell not in ("", header)]
    are_units = all(isinstance(cell, str) and _UNIT.fullmatch(cell) for cell in cells)
    return are_units and bool(cells) and any(map(is_number, below[0][1]))


def is_field_widths(row: list[Any]) -> bool:
    """Return whether a row is the line of field widths that follows the header of a USGS rdb file."""
    return len(row) > 1 and all(isinstance(cell, str) and _FIELD_WIDTH.fullmatch(cell) for cell in row)


def find_header(grid: Grid, wanted: Collection[str]) -> tuple[int, int | None]:
    """Return how many `wanted` names the likeliest header has, and its index in the grid, or None for the index.

    The header is the row with most of those names. If no row has any, it is the first full row without numbers.
    """
    counts = Counter(len(row) - row.count("") for _, row in grid[:PREVIEW_ROWS])
    usual_width = max(counts, key=lambda width: (counts[width], width), default=0)
    best: tuple[int, int | None] = 0, None
    for index, (_, row) in enumerate(grid[:_HEADER_ROWS]):
        filled_cells = [cell for cell in row if cell != ""]
        matches = sum(title(cell).casefold() in wanted for cell in filled_cells)
        number_count = sum(map(is_number, filled_cells))
        if matches > best[0] and not (number_count and best[0]):
            best = matches, index
        elif best[1] is None and len(filled_cells) >= usual_width - (row[0] == "") and not number_count:
            best = 0, index
        elif best[1] is None and number_count == len(filled_cells) >= usual_width and not wanted:
            break  # numbers before any header
    return best


def find_layout(text: str, name: str, wanted: Collection[str]) -> Layout:
    """Return the delimiter and the treatment of comments that make the best table of a text.

    Each delimiter is tried, also with each of the last comment lines as the header. `wanted` are the expected headers,
    in lower case.
    """
    text, declared = declared_delimiter(text)
    comments = [] if "#" not in text else list(re.finditer(COMMENT, text[: _first_data(text)], re.MULTILINE))
    variants = [re.sub(COMMENT, "", text, flags=re.MULTILINE) if comments else text]
    for comment in [match for match in comments if re.search(r"[^\W\d]", match[0])][-_COMMENTED_HEADERS:]:
        lines = variants[0].split("\n", (line_index := text.count("\n", 0, comment.start())) + 1)
        lines[line_index] = (
            comment[0].lstrip(" \t") if re.match(r"\s*#\s*[,;|]|\s*#\t", comment[0]) else comment[0].lstrip("# \t")
        )
        variants.append("\n".join(lines))

    def merit(choice: tuple[str, str | None]) -> tuple[int, bool, float, int]:
        return _merit(text_rows(choice[0], name, choice[1], most=PREVIEW_ROWS), choice[1], wanted)

    best = max(
        (
            (variant, delimiter)
            for variant in variants
            for delimiter in ([declared] if declared else [*DELIMITERS, None])
        ),
        key=merit,
    )
    if best[1] is None and merit(best)[2] < 0.5:  # a space may also stand within a number, so it comes last
        spaced = max(((variant, SPACES) for variant in variants), key=merit)
        best = spaced if merit(spaced)[1] and merit(spaced)[2] >= 0.5 else best
    return Layout(*best, bool(comments))


def _first_data(text: str) -> int:
    """Return the position of the first line that starts with a number or has one after a delimiter, or else 0."""
    match = re.search(
        r"^(?![ \t]*#)(?:.*[,;\t|])?[ \t\"]*[-+]?\d[-\d.,/: T]*\"?(?:[,;\t|].*)?$",
        text[:_SEARCHED_CHARACTERS],
        re.MULTILINE,
    )
    return match.start() if match else 0


def _merit(grid: Grid, delimiter: str | None, wanted: Collection[str]) -> tuple[int, bool, float, int]:
    """Return a score by which readings of one text are compared; higher is better.

    In order of importance, it holds the count of wanted headers, whether most rows are as wide as the header, the share
    of cells that are numbers, and the width.
    """
    matches, index = find_header(grid, wanted)
    if index is None or (delimiter is not None and len(grid[index][1]) < 2):
        return -1, False, 0, 0
    width, body = len(grid[index][1]), [row for _, row in grid[index + 1 :]]
    regular_share = sum(len(row) == width for row in body) / max(len(body), 1)
    cells = [cell for row in body for cell in row]
    return (
        matches,
        delimiter is not None and regular_share > 0.5,
        sum(map(is_number, cells)) / max(len(cells), 1),
        width,
    )


def choose_sheet(sheets: dict[str, Sheet], name: str, wanted: Collection[str]) -> tuple[str, Sheet]:
    """Return the name and the contents of the sheet whose headers fit. A sheet of prose is passed over."""
    if not sheets:
        raise InputError(f"{name}: the sheet is empty")
    candidates = [sheet_name for sheet_name, sheet in sheets.items() if find_header(sheet.grid, wanted)[0]] or list(
        sheets
    )
    if len(candidates) > 1:
        candidates = [sheet_name for sheet_name in candidates if _holds_numbers(sheets[sheet_name].grid)]
    if len(candidates) != 1:
        raise InputError(f'{name}: choose one of the sheets {", ".join(sheets)} with sheet = "…" (--sheet for fit)')
    return candidates[0], sheets[candidates[0]]


def _holds_numbers(grid: Grid) -> bool:
    """Return whether at least half of the first rows hold a number."""
    return 2 * sum(any(map(is_number, row)) for _, row in grid[:PREVIEW_ROWS]) >= len(grid[:PREVIEW_ROWS])


def without_side_notes(grid: Grid, wanted: Collection[str]) -> tuple[Grid, list[int]]:
    """Return the grid without notes that stand beyond an empty column, and the numbers of the rows that had some."""
    filled_counts = Counter(i for _, row in grid[:PREVIEW_ROWS] for i, cell in enumerate(row) if cell != "")
    last_column = max((i for i, count in filled_counts.items() if 2 * count >= max(filled_counts.values())), default=0)
    gap = next(i for i in range(last_column + 1, max(filled_counts, default=0) + 2) if i not in filled_counts)
    side_cells = [
        (number, row[gap:]) for number, row in grid if len(row) > gap and row[gap:].count("") < len(row) - gap
    ]
    is_table = any(
        row[0] != "" or any(title(cell).casefold() in wanted for cell in row) for _, row in side_cells[:PREVIEW_ROWS]
    )
    if not side_cells or is_table:
        return grid, []
    return [(number, row[:gap]) for number, row in grid if any(cell != "" for cell in row[:gap])], [
        number for number, _ in side_cells
    ]
