"""report.docx: the report's own tables and figures, with Word's headings and captions."""

from __future__ import annotations

import io
import re
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any
from xml.sax.saxutils import escape

import docx
from docx.enum.style import WD_STYLE_TYPE
from docx.oxml import parse_xml
from docx.oxml.ns import nsdecls
from docx.shared import Cm, Pt, RGBColor

from ..markup import in_pieces
from ..tables.table import SHADE_STEPS, Name, Table, clean
from .page import Contents

if TYPE_CHECKING:
    from ..figures.canvas import Picture

_PAGE, _MARGIN = (21.0, 29.7), 2.0  # cm: A4
_TEXT_WIDTH = _PAGE[0] - 2 * _MARGIN
_HALF_FIGURE = 9.5  # cm
#: The styles of a table's text, with their sizes in points; and the width of a character at one point, in cm.
_TABLE_TEXT, _CHARACTER, _PADDING = {"Table Text": 9.0, "Table Text Small": 7.0}, 0.0225, 0.4
_LONG_TEXT = 45  # characters, beyond which a cell's text wraps
_KEPT_TOGETHER = 18  # rows of a table that stays on one page
_SHADES = {-3: "F0B48F", -2: "F7D2BA", -1: "FCEBE0", 1: "E3F0F8", 2: "C2DEF0", 3: "98C7E5"}
_RULE = 'w:val="single" w:sz="{}" w:space="0" w:color="555555"'


def write_word(contents: Contents, path: Path) -> None:
    """Write the report as a Word document, in three parts: the answer, the evidence and the basis."""
    document = _Document(contents.title)
    document.paragraph(contents.title, "Title")
    document.paragraph(contents.lead, "Subtitle")
    document.paragraph(contents.description)

    document.paragraph("Answer", "Heading 1")
    document.paragraph(" ".join(contents.opening), with_symbols=True)
    document.tables(contents.answer[:1])
    document.figures(contents.main)
    document.tables(contents.answer[1:])
    document.paragraph("Read before using these numbers" * bool(contents.warnings), "Heading 2")
    for line in contents.warnings:
        document.paragraph(f"{line}.", "List Bullet")
    for line in [*["There are no warnings."] * (not contents.warnings), *contents.files]:
        document.paragraph(line, "Note")

    document.paragraph("Evidence" * bool(contents.sections), "Heading 1")
    for section in contents.sections:
        document.paragraph(section.title, "Heading 2")
        document.paragraph(section.about, with_symbols=True)
        document.figures(section.pictures)
        document.tables(section.tables)

    document.paragraph("Basis", "Heading 1")
    document.tables(contents.basis)
    for section in contents.worked:
        document.paragraph(section.title, "Heading 2")
        document.paragraph(section.about)
        document.tables(section.tables)
    if (listing := contents.listing[1]) is not None:
        document.paragraph(contents.listing[0], "Heading 2")
        document.paragraph(listing, "Listing")
    document.save(path)


class _Document:
    """An A4 Word document to which paragraphs, figures and tables are appended.

    Paragraphs and tables are given to python-docx as XML, because a long report would take seconds cell by cell.
    """

    def __init__(self, title: str) -> None:
        self.file, self._counts = docx.Document(), {"Table": 0, "Figure": 0}
        properties, section = self.file.core_properties, self.file.sections[0]
        properties.title, properties.author, properties.comments = clean(title)[:255], "", ""
        section.page_width, section.page_height = map(Cm, _PAGE)
        section.left_margin = section.right_margin = section.top_margin = section.bottom_margin = Cm(_MARGIN)
        section.footer.paragraphs[0]._p.append(parse_xml(_field("PAGE", 1, nsdecls("w"))))
        self._set_styles()
        self._style_ids = {style.name: style.style_id for style in self.file.styles}

    def save(self, path: Path) -> None:
        """Save the document without any date, so that the same result always gives the same file."""
        properties = self.file.core_properties._element
        for date_element in (properties.created, properties.modified):
            properties.remove(date_element)
        self.file.save(buffer := io.BytesIO())
        with zipfile.ZipFile(buffer) as parts, zipfile.ZipFile(path, "w") as archive:
            for name in parts.namelist():
                archive.writestr(zipfile.ZipInfo(name), parts.read(name), zipfile.ZIP_DEFLATED)

    def _set_styles(self) -> None:
        """Adjust Word's built-in styles, and add those for tables, notes and listings."""
        styles: Any = self.file.styles
        styles["Normal"].font.name, styles["Normal"].font.size = "Calibri", Pt(10.5)
        styles["Normal"].paragraph_format.space_after, styles["Title"].font.size = Pt(6), Pt(20)
        styles["Caption"].font.color.rgb, styles["Caption"].paragraph_format.space_before = RGBColor(0, 0, 0), Pt(10)
        styles["Caption"].paragraph_format.space_after = Pt(4)
        for name, size in {**_TABLE_TEXT, "Note": 8.5, "Listing": 8.0}.items():
            style = styles.add_style(name, WD_STYLE_TYPE.PARAGRAPH)
            style.base_style, style.font.size = styles["Normal"], Pt(size)
            style.paragraph_format.space_before = style.paragraph_format.space_after = Pt(
                1 if name in _TABLE_TEXT else 3
            )
            style.paragraph_format.line_spacing = 1
        styles["Listing"].font.name = "Consolas"

    def _add(self, tag: str, inner_xml: str) -> None:
        """Append an element with this tag and content to the document's body."""
        self.file.element.body.sectPr.addprevious(parse_xml(f"<w:{tag} {nsdecls('w')}>{inner_xml}</w:{tag}>"))

    def _properties(self, style: str, *, stays: bool = False, is_right: bool = False) -> str:
        """Return the XML of a paragraph's properties. With `stays`, it is on the same page as the next paragraph."""
        extra_xml = "<w:keepNext/>" * stays + '<w:jc w:val="right"/>' * is_right
        return f'<w:pPr><w:pStyle w:val="{self._style_ids[style]}"/>{extra_xml}</w:pPr>'

    def paragraph(self, text: str, style: str = "Normal", *, with_symbols: bool = False) -> None:
        """Append a paragraph, unless the text is empty. `with_symbols` sets names such as gamma_D as symbols."""
        if text:
            self._add("p", self._properties(style) + _runs(in_pieces(text) if with_symbols else [text]))

    def _caption(self, kind: str, text: str) -> None:
        """Append the caption of a "Table" or "Figure". Its number is a field, so that Word can renumber it."""
        self._counts[kind] += 1
        number = _runs([f"{kind} "]) + _field(f"SEQ {kind} \\* ARABIC", self._counts[kind])
        self._add("p", self._properties("Caption", stays=kind == "Table") + number + _runs([". ", *in_pieces(text)]))

    def figures(self, pictures: Iterable[Picture]) -> None:
        """Append each figure, with its caption below it."""
        for picture in pictures:
            paragraph = self.file.add_paragraph()
            paragraph.paragraph_format.keep_with_next = True
            width = Cm(_TEXT_WIDTH if picture.is_wide else _HALF_FIGURE)
            shape = paragraph.add_run().add_picture(io.BytesIO(picture.png), width=width)
            shape._inline.docPr.set("descr", clean(picture.caption))
            self._caption("Figure", picture.caption)

    def tables(self, tables: Iterable[Table]) -> None:
        """Append each table with its caption and note. One that is too wide is split into several."""
        for table in tables:
            if table.key == "code":  # its title has the number that the code gives it
                self._add("p", self._properties("Caption", stays=True) + _runs(in_pieces(table.title)))
            else:
                self._caption("Table", table.title)
            for number, columns in enumerate(_column_sets(table)):
                self.paragraph("Its further columns:" * bool(number), "Note")
                self._table(table, columns)
            steps = ", ".join(map(str, SHADE_STEPS))
            shading = f"▼ is below {table.centre_name} and ▲ above it; the shade deepens at {steps} from it."
            self.paragraph(" ".join(filter(None, [shading * bool(table.centre_name), table.note])) or " ", "Note")

    def _table(self, table: Table, columns: list[int]) -> None:
        """Append these columns of a table, with a header row that repeats on each page."""
        rows, numeric = [[row[i] for i in columns] for row in (table.header, *table.text_rows())], table.numeric()
        style, widths = _layout(rows)
        twips = [round(Cm(width).twips) for width in widths]
        borders = f"<w:tblBorders><w:top {_RULE.format(8)}/><w:bottom {_RULE.format(8)}/></w:tblBorders>"
        parts = [f'<w:tblPr><w:tblW w:w="{sum(twips)}" w:type="dxa"/>{borders}<w:tblLayout w:type="fixed"/></w:tblPr>']
        parts.append("<w:tblGrid>" + "".join(f'<w:gridCol w:w="{width}"/>' for width in twips) + "</w:tblGrid>")
        for number, row in enumerate(rows):
            stays = number < len(rows) - 1 and (len(rows) <= _KEPT_TOGETHER or not number)
            parts.append(f"<w:tr><w:trPr><w:cantSplit/>{'<w:tblHeader/>' * (not number)}</w:trPr>")
            for column, text, width in zip(columns, row, twips):
                shade = table.shade(number - 1, column) if number and numeric[column] else 0
                cell_properties = f"<w:tcBorders><w:bottom {_RULE.format(4)}/></w:tcBorders>" * (
                    number in (0, table.rule)
                )
                cell_properties += f'<w:shd w:val="clear" w:color="auto" w:fill="{_SHADES[shade]}"/>' if shade else ""
                pieces = [*[" ▼▲"[(shade < 0) + 2 * (shade > 0)] + " "] * bool(shade), text]
                runs = _runs(pieces, is_bold=not number or column == table.answer)
                paragraph = f"<w:p>{self._properties(style, stays=stays, is_right=numeric[column])}{runs}</w:p>"
                parts.append(
                    f'<w:tc><w:tcPr><w:tcW w:w="{width}" w:type="dxa"/>{cell_properties}</w:tcPr>{paragraph}</w:tc>'
                )
            parts.append("</w:tr>")
        self._add("tbl", "".join(parts))


def _column_lengths(cells: Sequence[str]) -> tuple[int, int]:
    """Return a column's width in characters: the least that breaks no ordinary word, and that without wrapping."""
    longest_word = max(len(word) for cell in cells for word in [*cell.split(), "xx"])
    least = max(min(longest_word, _LONG_TEXT // 2), min(max(map(len, cells[1:]), default=0) + 2, 8))
    return least, max(least, min(max(map(len, cells)) + 1, 3 * _LONG_TEXT))


def _width(characters: int, points: float) -> float:
    """Return the width in cm of a cell for so many characters at this font size."""
    return characters * points * _CHARACTER + _PADDING


def _column_sets(table: Table) -> list[list[int]]:
    """Return the columns of each part of a table, so that each part fits the page and repeats the rows' names."""
    widths = [
        _width(_column_lengths(cells)[0], min(_TABLE_TEXT.values())) for cells in zip(table.header, *table.text_rows())
    ]
    keys = list(range(min(table.keys, len(widths))))
    parts = [keys.copy()]
    for column in range(len(keys), len(widths)):
        if len(parts[-1]) > len(keys) and sum(widths[i] for i in [*parts[-1], column]) > _TEXT_WIDTH:
            parts.append(keys.copy())
        parts[-1].append(column)
    return parts


def _layout(rows: list[list[str]]) -> tuple[str, list[float]]:
    """Return a table's text style and its columns' widths in cm. Texts wrap before the font gets smaller."""
    lengths = list(zip(*map(_column_lengths, zip(*rows))))
    for style, size in _TABLE_TEXT.items():
        narrow, wide = ([_width(count, size) for count in counts] for counts in lengths)
        if sum(wide) <= _TEXT_WIDTH:
            return style, wide
        if sum(narrow) <= _TEXT_WIDTH:
            share = (_TEXT_WIDTH - sum(narrow)) / (sum(wide) - sum(narrow))
            return style, [low + share * (high - low) for low, high in zip(narrow, wide)]
    return style, [width * _TEXT_WIDTH / sum(narrow) for width in narrow]


def _runs(pieces: Iterable[str], *, is_bold: bool = False) -> str:
    """Return the XML of Word's runs (stretches of text in one format) for these texts, with their subscripts."""

    def run(text: str, is_subscript: bool) -> str:
        look = "<w:b/>" * is_bold + '<w:vertAlign w:val="subscript"/>' * is_subscript
        lines = (f'<w:t xml:space="preserve">{escape(line)}</w:t>' for line in clean(text).split("\n"))
        return f"<w:r><w:rPr>{look}</w:rPr>{'<w:br/>'.join(lines)}</w:r>"

    return "".join(run(text, is_subscript) for piece in pieces for text, is_subscript in _subscripts(piece) if text)


def _subscripts(piece: str) -> Iterator[tuple[str, bool]]:
    """Yield the parts of a text, each with whether it is a subscript."""
    if isinstance(piece, Name):
        yield from zip(piece.parts, (False, True))
    elif (with_stage := re.fullmatch(r"(.+)(, (?:rounded|today))", piece)) is not None:
        yield from (*_subscripts(Name(with_stage[1])), (with_stage[2], False))
    else:
        yield from ((text, bool(i % 2)) for i, text in enumerate(re.split(r"(?<=β)_(T)", piece)))


def _field(instruction: str, saved_number: int, namespace: str = "") -> str:
    """Return the XML of a Word field, such as a page number, with the number that shows until Word updates it."""
    return f'<w:fldSimple {namespace} w:instr="{instruction}"><w:r><w:t>{saved_number}</w:t></w:r></w:fldSimple>'
