import io

import numpy as np
import openpyxl
import pandas as pd
import pytest
from helpers import betas, case, first, weights
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import calibrate
from calibrate.files.reader import read_table

CLEAN = "name,chi,load,weight\nTräger,0.2,1200.5,2\nb,0.4,950,4\nc,0.6,2500,3\nd,0.8,1000000,1\n"
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
ROWS = [
    ["name", "chi", "load", "weight"],
    ["Träger", 0.2, 1200.5, 2],
    ["b", 0.4, 950, 4],
    ["c", 0.6, 2500, 3],
    ["d", 0.8, 1e6, 1],
]


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


def stored(tmp_path, content):
    if isinstance(content, pd.DataFrame):
        return content
    (tmp_path / "members.csv").write_bytes(content.encode() if isinstance(content, str) else content)
    return tmp_path / "members.csv"


def assess_table(tmp_path, content, **options):
    study = case("steel", limit_states={"g": "(z * R - G - Q) * load"}) | {
        "space": {"table": stored(tmp_path, content), **options}
    }
    return first(calibrate.load(study).assess())


FORMS = {
    "clean": CLEAN,
    **{encoding: CLEAN.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "cp1252")},
    "crlf": CLEAN.replace("\n", "\r\n"),
    "tabs": CLEAN.replace(",", "\t"),
    "decimal commas": EUROPEAN,
    "decimal commas in tabs": EUROPEAN.replace(";", "\t"),
    "decimal commas in quotes": '"' + EUROPEAN.replace(";", '","').replace("\n", '"\n"')[:-1],
    "semicolons with points": CLEAN.replace(",", ";"),
    "thousands commas": CLEAN.replace("1200.5", '"1,200.5"')
    .replace("2500", '"2,500"')
    .replace("1000000", '"1,000,000"'),
    "thousands points": EUROPEAN.replace("1200", "1.200").replace("2500", "2.500").replace("1000000", "1.000.000"),
    "thousands spaces": EUROPEAN.replace("1200", "1\u00a0200")
    .replace("2500", "2\u202f500")
    .replace("1000000", "1'000'000"),
    "percentages": CLEAN.replace("0.2,", "20%,").replace("0.4", "40 %").replace("0.6", "60.0%"),
    "title": "Survey 2024\nProject,Bridge,Owner,City\n\n" + CLEAN,
    "padded title": "Survey, 2024;;;\n;;;\n" + EUROPEAN,
    "blank rows": CLEAN.replace("\nb", "\n\n,,,\n  \nb") + "\n\n",
    "sep line": "sep=;\n" + EUROPEAN,
    "spaces": CLEAN.replace(",", " , "),
    "letter case": CLEAN.replace("weight", "WEIGHT").replace("chi", "Chi"),
    "trailing delimiters": CLEAN.replace("\n", ",,\n"),
    "workbook": workbook(notes=[["Read me"]], data=[["Survey"], [], *([None, *row] for row in ROWS)]),
    "dataframe": pd.DataFrame(ROWS[1:], columns=ROWS[0]),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_result(tmp_path, form):
    found = assess_table(tmp_path, FORMS[form])
    assert [c["values"] for c in found["components"]] == [
        pytest.approx(dict(zip(ROWS[0], row[:3]))) for row in ROWS[1:]
    ]
    assert weights(found) == pytest.approx([0.2, 0.4, 0.3, 0.1])
    assert betas(found) == pytest.approx([4.442969, 3.991221, 3.593671, 3.324853], abs=1e-5)


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_fit(tmp_path, form):
    found = calibrate.fit(stored(tmp_path, FORMS[form]), measured="load", predicted="chi").table
    assert found["bias"][0] == pytest.approx(np.mean([row[2] / row[1] for row in ROWS[1:]]))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (CLEAN.replace("0.4", ""), r"members.csv, row 3, column 'chi': the cell is empty"),
        ("Title\n\n" + CLEAN.replace("0.4", "n/a"), r"row 5, column 'chi': 'n/a' is not a number"),
        (CLEAN.replace("0.4", "nan"), "row 3, column 'chi'"),
        (CLEAN.replace(",4\n", ",\n"), "row 3, column 'weight'"),
        (CLEAN.replace(",4\n", ",-4\n"), "row 3, column 'weight'.*negative"),
        (CLEAN.replace("name", "chi"), "'chi' is a duplicate"),
        (CLEAN.replace("name", "Weight"), "duplicates"),
        (CLEAN.replace("name", "Chi").replace(",chi", ",CHI"), "could be any of"),
        (CLEAN.replace("0.4", "0,4"), "row 3: 5 cells"),
        (CLEAN.replace("\nb,0.4", '\n"b,0.4'), "quotation mark"),
        (CLEAN.replace("\nTr", "\n-,-,none,-\nTr"), "row 2"),
        (CLEAN + "Total,2,5,10\n", "summary row"),
        (CLEAN.replace("name", "R"), "also a name in"),
        ("chi;load\n1;1.200\n1;950\n", "'1.200' is ambiguous"),
        ('chi,load\n1,"1,200"\n', "'1,200' is ambiguous"),
        ("chi\tload\n1\t1.200\n1\t950\n", "ambiguous"),
        ("chi,load\n", "at least one row"),
        (workbook(a=ROWS, b=ROWS), "choose one of the sheets a, b"),
        (workbook(a=[ROWS[0], ["x", "=1/2", 1, 1]]), "sheet 'a', row 2, column 'chi'"),
        (workbook(a=ROWS)[:500], "not a readable xlsx"),
        (pd.DataFrame({"chi": [0.2, None], "load": [1, 1]}), "row 3, column 'chi'"),
    ],
    ids=lambda item: item[:25] if isinstance(item, str) else "",
)
def test_what_cannot_be_read_safely_is_named(tmp_path, content, cause):
    with pytest.raises(calibrate.InputError, match=cause):
        assess_table(tmp_path, content)


def test_options_settle_what_is_ambiguous(tmp_path):
    def values(content, **options):
        return assess_table(tmp_path, content, **options)["components"][0]["values"]

    assert [values("chi;load\n1;1.200\n", decimal=mark)["load"] for mark in ".,"] == [1.2, 1200]
    assert values(workbook(a=ROWS, b=[ROWS[0], ROWS[2]]), sheet="B")["chi"] == 0.4
    assert values(CLEAN.replace("Träger", "łuk").encode("cp1250"), encoding="cp1250")["name"] == "łuk"
    assert values(CLEAN.replace("Träger", "Стальная балка перекрытия").encode("cp1251"))["name"].startswith("Сталь")


def test_gaps_in_an_unused_column_are_harmless(tmp_path):
    assert len(assess_table(tmp_path, "chi,load,remark\n0.2,1,\n0.4,1,3\n")["components"]) == 2


def test_assumptions_are_told(cli, tmp_path):
    (tmp_path / "m.csv").write_text("Survey\nchi,count\n0.2,3\n0.4,1\n")
    (tmp_path / "s.toml").write_text(
        'space.table = "m.csv"\nvariables.R = {dist="normal", mean=3, sd="chi"}\nlimit_states.g = "R"'
    )
    told = cli("assess", "s.toml").err
    assert "taken as a title" in told and "no 'weight' column" in told


PIECES = [*'01,.;\t\n\r"%-e ', "chi", "weight", "sep=", "\0", "ä", "1.234", "PK\x03\x04", "Total"]


@settings(max_examples=600)
@given(
    st.binary(max_size=60) | st.lists(st.sampled_from(PIECES), max_size=40).map(lambda parts: "".join(parts).encode())
)
def test_any_bytes_give_a_table_or_our_error(content):
    try:
        table = read_table(content, "t.csv", expected=["chi"])
        assert all(np.isfinite(table.numbers(header)).all() for header in table.cells)
    except calibrate.InputError as error:
        assert str(error).startswith("t.csv")


@settings(max_examples=300)
@given(
    st.lists(st.tuples(st.floats(-1e7, 1e7), st.floats(0, 2000)), min_size=1, max_size=5),
    st.integers(0, 4),
    st.sampled_from(
        [
            (",", ".", ""),
            (",", ".", ","),
            (";", ",", ""),
            (";", ",", "."),
            (";", ".", "'"),
            ("\t", ",", " "),
            ("\t", ".", ","),
        ]
    ),
)
def test_numbers_are_read_rightly_or_called_ambiguous(rows, places, style):
    delimiter, mark, thousands = style
    marks = {ord(","): thousands, ord("."): mark}
    lines = [delimiter.join(f'"{f"{x:,.{places}f}".translate(marks)}"' for x in row) for row in rows]
    table = read_table("\n".join([f"a{delimiter}b", *lines]).encode(), "t.csv", expected=["a", "b"])
    try:
        assert np.transpose([table.numbers("a"), table.numbers("b")]) == pytest.approx(
            np.array(rows), abs=0.51 * 10.0**-places
        )
    except calibrate.InputError as error:
        assert "ambiguous" in str(error)


def sample(dist, size=2000, seed=1):
    return dist.rvs(size, random_state=seed)


@pytest.mark.parametrize(
    ("name", "law", "held"),
    [
        ("lognormal", stats.lognorm(0.3, scale=1.1), {"floc": 0}),
        ("weibull", stats.weibull_min(6, scale=1.2), {"floc": 0}),
        ("gumbel", stats.gumbel_r(1, 0.1), {}),
        ("normal", stats.norm(1, 0.2), {}),
    ],
)
def test_fit_recovers_synthetic_data_and_agrees_with_scipy(name, law, held):
    ratios = sample(law, 5000)
    found = calibrate.fit(pd.DataFrame({"r": ratios})).to_dict()["fits"][0]
    best, theirs = found["distributions"][0], law.dist(*law.dist.fit(ratios, **held))
    assert best["dist"] == name
    assert (best["mean"], best["cov"]) == pytest.approx((theirs.mean(), theirs.std() / theirs.mean()), rel=1e-3)
    assert (found["bias"], found["cov"]) == pytest.approx((law.mean(), law.std() / law.mean()), rel=0.04)
    assert found["bias_interval"] == pytest.approx(stats.ttest_1samp(ratios, 1).confidence_interval())


def test_the_interval_of_the_cov_covers_the_truth():
    from calibrate.data.ranking import intervals

    law = stats.lognorm(0.2)
    ends = np.array([intervals(sample(law, 40, seed), 0.95)[1] for seed in range(400)])
    assert np.mean((ends[:, 0] < law.std() / law.mean()) & (law.std() / law.mean() < ends[:, 1])) > 0.9


def test_the_tail_fit_ignores_the_upper_part():
    ratios = sample(stats.norm(1, 0.1), 4000)
    ratios[ratios > 1] = 1 + 4 * (ratios[ratios > 1] - 1)
    found = calibrate.fit(pd.DataFrame({"r": ratios})).to_dict()["fits"][0]
    tail = next(fit for fit in found["tail"]["distributions"] if fit["dist"] == "normal")
    assert (tail["mean"], tail["cov"]) == pytest.approx((1, 0.1), abs=0.01)
    assert found["cov"] > 0.2


def test_fit_by_group_warns_of_a_trend_and_gives_a_line_to_paste(cli, tmp_path):
    predicted, noise = np.tile(np.linspace(100, 900, 60), 2), sample(stats.lognorm(0.1), 120)
    frame = pd.DataFrame({"lab": ["a"] * 60 + ["b"] * 60, "calc": predicted, "test": predicted * noise})
    frame.loc[60:, "test"] *= np.linspace(1.3, 0.8, 60)
    frame.to_csv(tmp_path / "tests.csv", index=False)
    done = cli("fit", "tests.csv", "--measured", "test", "--predicted", "calc", "--by", "lab", "--json", "--out", "o")
    assert [[w["code"] for w in fit["warnings"]] for fit in done.json["fits"]] == [[], ["trend"]]
    assert (tmp_path / "o/figures/probability-2.png").exists()
    (tmp_path / "s.toml").write_text(f'limit_states.g = "B"\n[variables]\n{done.json["fits"][0]["variable"]}')
    assert cli("moments", "s.toml", "--of", "B", "--json").json["runs"][0]["components"][0]["mean"] == pytest.approx(
        noise[:60].mean(), 1e-4
    )


def test_one_column_with_decimal_commas(tmp_path):
    assert calibrate.fit(stored(tmp_path, "ratio\n1,05\n0,9\n1,2\n")).table["bias"][0] == pytest.approx(1.05)


def test_a_column_without_a_header_does_not_lose_its_first_value(tmp_path):
    with pytest.raises(calibrate.InputError, match="column names"):
        calibrate.fit(stored(tmp_path, "1.05\n0.9\n1.2\n1.1\n"))


def test_a_variable_can_name_its_data():
    ratios = sample(stats.lognorm(0.1), 50)
    study = {
        "variables": {"B": {"dist": "normal", "data": pd.DataFrame({"r": ratios}), "nominal": 2}},
        "limit_states": {"g": "B - 1"},
    }
    assert calibrate.load(study).assess().components["beta"][0] == pytest.approx(
        (ratios.mean() - 0.5) / ratios.std(ddof=1)
    )
