"""Tables as LaTeX that needs only `booktabs`. A table too wide or too long for a page is continued in another."""

import math
import textwrap
import unicodedata
from collections.abc import Iterable, Iterator, Sequence

from ..tables.table import Name, Table, one_line

#: The `article` class at 10 pt has the smallest page in common use: its text is 345 pt wide and 45 lines high.
_PAGE_WIDTH, _PAGE_LINES = 340.0, 38
_CHARACTER, _PADDING = 5.0, 12.0  # points; a digit of \small is 4.6 wide
_WIDEST_TEXT = 24  # characters, beyond which a column wraps
_FLOATS_AT_ONCE = 12  # LaTeX refuses to hold many more back

_SIGNS = {sign: "\\" + sign for sign in "&%$#_{}"} | {sign: f"{{{sign}}}" for sign in "[]*"}
_SIGNS |= {"–": "--", "—": "---", "‘": "`", "’": "'", "“": "``", "”": "''", "‐": "-", "‑": "-", "‒": "--", "―": "---"}
_SIGNS |= dict(
    zip(
        "\\~^<>|",
        (rf"\text{name}{{}}" for name in ("backslash", "asciitilde", "asciicircum", "less", "greater", "bar")),
    )
)
_MATHS = r"""
−- ≥\geq ≤\leq ⩾\geq ⩽\leq ′' ″'' ∂\partial ≈\approx ≠\neq ≡\equiv ∼\sim ≃\simeq ≅\cong ∝\propto ∞\infty √\surd ∑\Sigma
∏\Pi ∫\int ∆\Delta ∇\nabla ∈\in ∓\mp ⋅\cdot ∙\cdot ∗\ast →\rightarrow ←\leftarrow ↔\leftrightarrow ⇒\Rightarrow
≪\ll ≫\gg ⊥\perp ∥\parallel ∅\emptyset ⌀\oslash ∩\cap ∪\cup ⁄/ ς\varsigma ϕ\phi ϑ\vartheta ϵ\epsilon οo
"""
_SIGNS |= {entry[0]: f"${entry[1:]}$" for entry in _MATHS.split()}
_SIGNS |= {
    c: f"$\\{unicodedata.name(c).split()[-1].lower().replace('lamda', 'lambda')}$" for c in "αβγδεζηθικλμνξπρστυφχψω"
}
_SIGNS |= {c: f"$\\{unicodedata.name(c).split()[-1].title().replace('Lamda', 'Lambda')}$" for c in "ΓΔΘΛΞΠΣΥΦΨΩ"}
_SIGNS |= dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧ", "ABEZHIKMNOPTX"))
#: What LaTeX knows in its default encoding, and what only in T1, which any document can switch to.
_KNOWN, _IN_T1 = "¡¢£¤¥¦§¨©ª¬®¯°±²³´µ¶·¸¹º¼½¾¿×÷ÆØßæøŒœŁłıȷ…†‡•‰€™", '«»‹›„‚ÐðÞþĐđŊŋ"'
_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0323\u0327\u0326\u0328", "`'^~=u.\"rHvdcck"
    )
)
_MATH_ACCENTS = {
    "\u0300": "grave",
    "\u0301": "acute",
    "\u0302": "hat",
    "\u0304": "bar",
    "\u0308": "ddot",
    "\u0342": "tilde",
}


def _in_t1(text: str) -> str:
    """Return LaTeX that sets a text in the font encoding T1."""
    return rf"{{\fontencoding{{T1}}\selectfont {text}}}"


def _character(sign: str) -> str:
    """Return one character as LaTeX. A symbol that LaTeX lacks is replaced by its Unicode name in brackets."""
    if sign in _SIGNS or sign in _IN_T1:
        return _SIGNS.get(sign) or _in_t1(sign)
    if sign.isascii() or sign in _KNOWN:
        return sign
    kind, (base, *marks) = unicodedata.decomposition(sign), list(unicodedata.normalize("NFKD", sign))
    if kind.startswith(("<sub>", "<super>")):
        return rf"\text{kind[1 : kind.index('>')]}script{{{_character(base)}}}"
    if marks and all(map(unicodedata.combining, marks)) and (base.isascii() or base in _SIGNS):
        return _accented(base, marks)
    if kind.startswith("<") or (base != sign and not marks):
        return "".join(map(_character, [base, *marks]))
    if unicodedata.category(sign)[0] in "LM" and not unicodedata.name(sign, "").startswith(
        ("LATIN", "GREEK", "COMBINING")
    ):
        return sign  # another script, which needs the document's own fonts
    return "" if unicodedata.category(sign) == "Cf" else f"{{[}}{unicodedata.name(sign, 'unknown sign').lower()}{{]}}"


def _accented(base: str, marks: Sequence[str]) -> str:
    """Return a letter with its combining accents as LaTeX. An accent that LaTeX lacks is left out."""
    text = _character(base)
    for mark in marks:
        if text.startswith("$"):
            text = f"$\\{_MATH_ACCENTS[mark]}{{{text[1:-1]}}}$" if mark in _MATH_ACCENTS else text
        elif mark in _ACCENTS:
            is_above = unicodedata.combining(mark) == 230
            text = f"\\{_ACCENTS[mark]}{{{chr(92) + text if is_above and text == 'i' else text}}}"
    return _in_t1(text) if "\u0328" in marks else text


def latex_text(text: str) -> str:
    """Return a text as one line of LaTeX, with special characters escaped and a `Name`'s subscript lowered."""
    if isinstance(text, Name) and text.parts[1]:
        base, subscript = (latex_text(part) for part in text.parts)
        return f"{base}\\textsubscript{{{subscript}}}"
    return "".join(
        map(_character, unicodedata.normalize("NFC", one_line(text.parts[0] if isinstance(text, Name) else text)))
    )


def document(tables: Sequence[Table], lead: str, remarks: Sequence[str]) -> str:
    """Return the tables as LaTeX. `lead` opens the first caption, and the `remarks` follow the first table."""
    floats = [
        part for i, table in enumerate(tables) for part in _floats(table, lead * (i == 0), remarks if i == 0 else ())
    ]
    breaks = ("\\clearpage\n" if i % _FLOATS_AT_ONCE == 0 else "" for i in range(1, len(floats) + 1))
    return "% Needs the booktabs package.\n" + "\n".join(map(str.__add__, floats, breaks))


def _floats(table: Table, lead: str, remarks: Sequence[str]) -> Iterator[str]:
    """Yield a `table` environment for each page-sized part of a table. The first has the notes and `remarks`."""
    rows, numeric = table.text_rows(), table.numeric()
    lengths = [max(map(len, column)) for column in zip(table.header, *rows)]
    is_wrapped = [length > _WIDEST_TEXT + 16 * is_numeric for length, is_numeric in zip(lengths, numeric)]
    widths = [
        _CHARACTER * (1 if is_numeric else 1.1) * (_WIDEST_TEXT if wraps else n)
        for n, is_numeric, wraps in zip(lengths, numeric, is_wrapped)
    ]
    notes = " ".join(text.rstrip(". ") + "." for text in [table.note, *remarks] if text.strip())
    caption, is_first = lead + table.title, True
    room = max(_PAGE_LINES - 2 - len(caption) // 60, 5)
    for columns in _column_sets(widths, table.keys):
        column_types = "".join(
            f"p{{{widths[i]:.0f}pt}}" if is_wrapped[i] else "r" if numeric[i] else "l" for i in columns
        )
        heights = [max(_height(row[i]) if is_wrapped[i] else 1 for i in columns) for row in rows]
        for page in _pages(rows, heights, room):
            header, *body = (_line(row[i] for i in columns) for row in [table.header, *page])
            title = latex_text(caption if is_first else f"{table.title} (continued)")
            lines = [
                r"\begin{table}[htbp]",
                r"\centering",
                f"\\caption{{{title}}}",
                r"\small",
                f"\\begin{{tabular}}{{{column_types}}}",
            ]
            lines += [r"\toprule", header, r"\midrule", *body, r"\bottomrule", r"\end{tabular}"]
            # Notes stay with their table where they fit on its page.
            note = [f"\\par\\smallskip{{\\footnotesize {latex_text(notes)}\\par}}"] * (is_first and bool(notes))
            fits = min(sum(heights), room) + math.ceil(len(notes) / 80) <= room + 2
            yield "\n".join([*lines, *note * fits, r"\end{table}", *note * (not fits), ""])
            is_first = False


def _line(cells: Iterable[str]) -> str:
    """Return one row of a `tabular`."""
    return " & ".join(map(latex_text, cells)) + r" \\"


def _height(text: str) -> int:
    """Return the number of lines that a text takes in a column that wraps."""
    return max(len(textwrap.wrap(text, _WIDEST_TEXT)), 1)


def _column_sets(widths: Sequence[float], keys: int) -> Iterator[list[int]]:
    """Yield sets of columns that fit the page's width. Each starts with up to `keys` columns that name the rows."""
    while keys > 1 and sum(widths[:keys]) + keys * _PADDING > 0.7 * _PAGE_WIDTH:
        keys -= 1
    columns = list(range(keys))
    for i in range(keys, len(widths)):
        if len(columns) > keys and sum(widths[k] + _PADDING for k in [*columns, i]) > _PAGE_WIDTH:
            yield columns
            columns = list(range(keys))
        columns.append(i)
    yield columns


def _pages(rows: Sequence[list[str]], heights: Sequence[int], room: int) -> Iterator[list[list[str]]]:
    """Yield the rows of each page, which has `room` lines. `heights` are the lines that each row takes."""
    page, lines_used = list[list[str]](), 0
    for row, height in zip(rows, heights):
        if page and lines_used + height > room:
            yield page
            page, lines_used = [], 0
        page.append(row)
        lines_used += height
    yield page
