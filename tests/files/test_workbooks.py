import numpy as np
import openpyxl
import pandas as pd
import pytest
from helpers import CASES, assess, case, weights

import calibrate

ROWS = [["chi", "weight"], [0.2, 2], [0.4, 4], [0.6, "=1+2"], [0.8, "=10-9"]]


def members(path):
    return calibrate.load(case("steel") | {"space": {"table": str(path)}}).assess().to_dict()


def saved(path, rows, *merged):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for cells in merged:
        book.active.merge_cells(cells)
    book.save(path)
    return path


def test_formulas_that_were_never_calculated_are_refused_by_cell(tmp_path):
    whole_rows = saved(tmp_path / "a.xlsx", [*ROWS[:2], ["=A2+0.2", "=B2"]])
    pd.DataFrame(ROWS[1:], columns=ROWS[0]).to_excel(tmp_path / "b.xlsx", index=False, engine="xlsxwriter")
    for path, cell in ((whole_rows, "A3"), (tmp_path / "b.xlsx", "B4")):
        with pytest.raises(calibrate.InputError, match=f"cell {cell}.*open the file.*save"):
            members(path)


@pytest.mark.parametrize("kind", ["xlsx", "xls", "ods"])
def test_what_libreoffice_saved_with_formulas_merged_labels_and_units(kind):
    found = members(CASES / "libreoffice" / f"members.{kind}")
    assert weights(found["runs"][0]) == pytest.approx([0.2, 0.4, 0.3, 0.1])
    assert [c["values"]["name"] for c in found["runs"][0]["components"]] == ["steel", "steel", "timber", "timber"]
    assert "row 2 is taken as units" in found["notes"][0]


def test_a_merged_weight_is_not_counted_twice(tmp_path):
    with pytest.raises(calibrate.InputError, match=r"row 3, column 'weight'.*merged"):
        members(saved(tmp_path / "a.xlsx", [ROWS[0], [0.2, 2], [0.4]], "B2:B3"))


@pytest.mark.parametrize(("row", "skipped"), [("-,kN/m²", True), ("(-),MPa", True), ("n/a,n/a", False), ("-,-", True)])
def test_only_units_are_skipped(tmp_path, row, skipped):
    (tmp_path / "t.csv").write_text(f"chi,load\n{row}\n0.2,3\n0.4,5\n", encoding="utf-8")
    if skipped:
        assert members(tmp_path / "t.csv")["runs"][0]["count"] == 2
    else:
        with pytest.raises(calibrate.InputError, match="row 2"):
            members(tmp_path / "t.csv")


def test_one_stray_byte_does_not_garble_the_rest(tmp_path):
    (tmp_path / "t.csv").write_bytes("name,chi\nTräger,0.2\nΔοκός,0.4\n".encode() + b"caf\xe9,0.6\n")
    found = members(tmp_path / "t.csv")
    assert [c["values"]["name"] for c in found["runs"][0]["components"]] == ["Träger", "Δοκός", "café"]
    assert "line 4" in found["notes"][0]


@pytest.mark.parametrize(
    "wrap", [list, tuple, np.array, pd.Series, lambda v: pd.Series(v, index=pd.Index([7, 8, 9, 10], name="id"))]
)
def test_data_in_memory(wrap):
    values = [1.02, 1.10, 0.95, 1.18]
    assert calibrate.fit(wrap(values)).table["bias"][0] == pytest.approx(np.mean(values))
    assert assess(case("steel", variables={"R": {"dist": "lognormal", "data": wrap(values)}}))["converged"]


@pytest.mark.parametrize("data", [3.0, [[1, 2], [3, 4]], [], None])
def test_data_that_are_no_column_are_refused(data):
    with pytest.raises(calibrate.InputError):
        calibrate.fit(data)
