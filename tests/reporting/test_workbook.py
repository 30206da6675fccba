"""The writer of results.xlsx, read back by another library."""

import numpy as np
import openpyxl
import pytest

from calibrate.reporting.documents.workbook import LongRows, write_workbook, xml_cells
from calibrate.reporting.tables.table import Name, Number


def written(tmp_path, sheets, *, read_only=False, **options):
    write_workbook(tmp_path / "w.xlsx", sheets, **options)
    return openpyxl.load_workbook(tmp_path / "w.xlsx", read_only=read_only)


@pytest.mark.parametrize("text", ["=1+1", "{=A1}", "mailto:x", "007", " a ", "<r>R & D</r>", "<r><t>a</t></r>"])
def test_a_text_stays_as_it_is(tmp_path, text):
    header, cell = written(tmp_path, [("s", [text], [[text]])])["s"]["A"]
    assert [(own.value, own.data_type, own.hyperlink) for own in (header, cell)] == [(text, "s", None)] * 2
    assert (header.font.bold, cell.font.bold) == (True, False)


def test_each_kind_of_cell_is_read_back(tmp_path):
    row = [Name("γ_M"), Number(0.125, ".1f"), (1, 2.5), True, np.int64(3), None, "", np.nan, -np.inf, 1e-300]
    sheet = written(tmp_path, [("s", list("abcdefghij"), [row])])["s"]
    assert [cell.value for cell in sheet[2]] == ["γ_M", 0.125, "1, 2.5", True, 3, None, None, None, None, 1e-300]
    assert (sheet["D2"].data_type, sheet.freeze_panes, sheet.column_dimensions["A"].width) == ("b", "A2", 13)


def test_a_reader_that_trusts_the_recorded_range_gets_every_row_in_order(tmp_path):
    rows = LongRows(25, [[xml_cells(np.arange(25))]])
    book = written(tmp_path, [("long", ["n"], rows)], read_only=True, most_rows=3)
    assert [n for sheet in book for (n,) in sheet.values if n != "n"] == list(range(25))
    book.close()


def test_tables_of_one_name_each_get_a_sheet(tmp_path):
    book = written(tmp_path, [(name, ["n"], [[n]]) for n, name in enumerate(["a", "A", "a"])])
    assert {sheet.title: sheet["A2"].value for sheet in book} == {"a": 0, "A1": 1, "a2": 2}
