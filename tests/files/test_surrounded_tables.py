"""Tables with notes, prose and errors round them, and labels in two spellings. All are synthetic."""

import unicodedata

import openpyxl
import pytest
from helpers import CASES, assess, closed_form, message

import calibrate

ROWS = [["year", "load"], *([2000 + i, 1 + (i * 7 % 11) / 10] for i in range(11))]


def count(path, **options):
    return calibrate.fit(path, maxima=True, **options).to_dict()["fits"][0]["count"]


@pytest.mark.parametrize(
    "notes", [{"C4": "gauge moved"}, {"E1": "mean", "F1": 1.5}, {"D3": "checked", "D20": "by the office"}]
)
def test_a_read_me_sheet_and_notes_beside_the_table(tmp_path, notes):
    book = openpyxl.Workbook()
    book.active.title = "Read me"
    for row in (["Snow loads"], ["load", "in kPa"], ["year", "of the winter's end"], ["version", 2]):
        book.active.append(row)
    page = book.create_sheet("Data")
    for row in ROWS:
        page.append(row)
    for cell, note in notes.items():
        page[cell] = note
    book.save(tmp_path / "a.xlsx")
    assert count(tmp_path / "a.xlsx") == count(tmp_path / "a.xlsx", column="load") == 11


def test_in_a_text_only_an_empty_column_shows_a_note(tmp_path):
    lines = [f"{year},{load}" for year, load in ROWS]
    (tmp_path / "a.csv").write_text("\n".join(lines).replace("2003,2.0", "2003,2.0,,checked"))
    assert count(tmp_path / "a.csv") == 11
    (tmp_path / "a.csv").write_text("\n".join(lines).replace("2003,2.0", "2003,2,0"))
    with pytest.raises(calibrate.InputError, match="row 5: 3 cells"):
        count(tmp_path / "a.csv")


@pytest.mark.parametrize("kind", ["ods", "xls"])
def test_an_error_cell_is_named(kind):
    with pytest.raises(calibrate.InputError, match=r"row 3, column 'load': '#DIV/0!'"):
        count(CASES / "libreoffice" / f"errors.{kind}")


def by_material(tmp_path, labels):
    rows = "".join(f"{label},{0.2 + i / 10}\n" for i, label in enumerate(labels))
    (tmp_path / "t.csv").write_text(f"Material,chi\n{rows}", encoding="utf-8")
    factors = {"a": {"start": 1.5, "per": "material"}}
    return assess(
        closed_form("a", space={"table": str(tmp_path / "t.csv")}, factors=factors, report={"by": ["MATERIAL"]})
    )


def test_an_accent_written_in_two_ways_is_one_label(tmp_path):
    found = by_material(tmp_path, [unicodedata.normalize(form, "béton") for form in ("NFC", "NFD")])
    assert list(found["factors"]) == ["a[béton]"]
    assert [cell["MATERIAL"] for cell in found["beta_by"]] == ["béton"]


def test_letter_case_makes_two_labels_and_a_warning(tmp_path):
    found = by_material(tmp_path, ["Steel", "steel"])
    assert len(found["factors"]) == 2
    assert "'Steel' and 'steel'" in message(found, "ambiguous")


def test_the_size_of_a_bar_is_no_comment(tmp_path):
    assert list(by_material(tmp_path, ["#5", "# 6"])["factors"]) == ["a[#5]", "a[# 6]"]
