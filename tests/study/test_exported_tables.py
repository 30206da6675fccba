"""Tables that are widened, filtered, joined and weighted, against the flat table that pandas makes of them."""

import re
import shutil
import tomllib

import numpy as np
import pandas as pd
import pytest
from helpers import CASES, assess, betas, codes, first, message, normal, run, weights
from hypothesis import given, settings
from hypothesis import strategies as st

import calibrate
from calibrate import InputError

TABLES = CASES / "tables"
CLASSES = {"cc": ["CC1", "CC2", "CC3"], "k": [0.9, 1.0, 1.1], "weight": [2, 7, 1]}


@pytest.fixture
def girders(tmp_path, monkeypatch):
    shutil.copytree(TABLES, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    return tomllib.loads((TABLES / "girders.toml").read_text())


def flat():
    long = pd.read_csv(TABLES / "load-effects.csv")
    wide = long.pivot_table("M", ["material", "span", "section"], "case", sort=False).reset_index()
    return wide[wide["DC1"] > 0].merge(pd.read_csv(TABLES / "materials.csv"), on="material")


def closed(space, **more):
    """β is 10 times `k`."""
    return {"space": space, "variables": {"X": normal(0, 0.1)}, "limit_states": {"g": "k - X"}} | more


def column(record, name):
    return [component["values"][name] for component in record["components"]]


def edit(file, change):
    with open(file) as stream:
        lines = stream.readlines()
    with open(file, "w") as stream:
        stream.writelines(change(lines))


def test_an_export_gives_the_factors_of_its_flat_table(girders):
    result = calibrate.load("girders.toml").run().to_dict()
    (record,) = result["runs"]
    assert record["count"] == 28 and "leaves out 28 of 56 rows" in result["notes"][0]
    assert list(record["factors"].values()) == pytest.approx([0.9147, 0.9222, 0.8630], abs=1e-4)
    assert record["factors"] == pytest.approx(run(girders | {"space": {"table": flat()}})["factors"], abs=1e-7)


def test_the_keys_also_stand_beside_table(girders):
    space = {
        "table": "load-effects.csv",
        "names": "case",
        "values": "M",
        "rows": "DC1 > 0",
        "tables": ["materials.csv"],
    }
    assert betas(assess(girders | {"space": space})) == pytest.approx(betas(assess(girders)))
    other = girders | {"space": space, "scenarios": {"flat": {"space": {"table": flat()}}}}
    assert betas(assess(other)) == pytest.approx(betas(assess(girders)))


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.integers(0, 10**6))
def test_any_order_of_the_rows_gives_what_pandas_gives(seed):
    generator = np.random.default_rng(seed)
    index = pd.MultiIndex.from_product([list("abc"), [10, 20], ["x", "y"]], names=["kind", "span", "case"])
    long = index.to_frame(index=False).assign(M=generator.uniform(-1, 3, 12), V=generator.random(12))
    long = long.sample(frac=1, random_state=generator)
    kinds = pd.DataFrame({"kind": list("cbad"), "f": generator.uniform(1, 2, 4), "weight": generator.uniform(1, 5, 4)})
    tables = [{"table": long, "names": "case", "values": "M", "rows": "(x > 0) + (span == 10) > 0"}, kinds]
    record = assess(closed({"tables": tables, "weight": "span^2"}, define={"k": "f * (x + y) / 30"}))

    wide = long.pivot_table("M", ["kind", "span"], "case").reset_index().merge(kinds).set_index(["kind", "span"])
    wide = wide.query("x > 0 or span == 10")
    assert len(wide) == record["count"]
    wide = wide.loc[list(zip(column(record, "kind"), map(int, column(record, "span"))))].reset_index()
    assert betas(record) == pytest.approx((wide.f * (wide.x + wide.y) / 3).to_numpy(), abs=1e-6)
    shares = wide.weight * wide.span**2
    assert weights(record) == pytest.approx((shares / shares.sum()).to_numpy())


def test_a_table_may_join_two_that_were_crossed():
    pairs = {"cc": ["CC1", "CC1", "CC2", "CC2"], "load": ["snow", "wind"] * 2, "k": [0.1, 0.2, 0.3, 0.4]}
    tables = [{"load": ["wind", "snow"], "weight": [1, 3]}, {"size": [1, 2]}, {"cc": ["CC2", "CC1"]}, pairs]
    record = assess(closed({"tables": tables}))
    assert betas(record) == pytest.approx(np.repeat([4, 2, 3, 1], 2))
    assert weights(record) == pytest.approx(np.repeat([1, 1, 3, 3], 2) / 16)


def test_numbers_join_only_where_they_lead_the_later_table():
    members = {"name": ["a", "b", "c"], "station": [7, 12, 7]}
    assert betas(assess(closed({"tables": [members, {"station": [12, 7], "k": [0.1, 0.2]}]}))) == pytest.approx(
        [2, 1, 2]
    )
    with pytest.raises(InputError, match="'station' is also a name in name"):
        assess(closed({"tables": [members, {"k": [0.1, 0.2], "station": [12, 7]}]}))


@pytest.mark.parametrize(
    ("file", "change", "words"),
    [
        ("load-effects.csv", lambda rows: [*rows, rows[2]], "rows 3 and 282: these are duplicates.*case = DC2"),
        ("load-effects.csv", lambda rows: rows[:3] + rows[4:], "rows 2, 3, 4 and 5: .*cell of DW is empty.*span = 30"),
        (
            "materials.csv",
            lambda rows: [*rows, rows[1]],
            "materials.csv, rows 2 and 5: material = steel is a duplicate",
        ),
        (
            "materials.csv",
            lambda rows: rows[:3],
            r"load-effects.csv, rows \d+.*material = RC has no match in materials",
        ),
        ("girders.toml", lambda rows: [row.replace("> 0", "> 1e9") for row in rows], "none of the rows 2 to 277"),
        ("girders.toml", lambda rows: [row.replace("> 0", "> 0 and DW > 0") for row in rows], "multiply the compar"),
        ("girders.toml", lambda rows: [row.replace("DC1 >", "DC3 >") for row in rows], "no column 'DC3'. Did you"),
        ("girders.toml", lambda rows: [row.replace('values = "M", ', "") for row in rows], "give both names"),
        ("load-effects.csv", lambda rows: [row.replace("265.7", "#N/A") for row in rows], "row 5, column 'M': '#N/A'"),
        ("load-effects.csv", lambda rows: [row.replace(",8.4\n", ",\n") for row in rows], "row 2, .*rows needs it"),
    ],
)
def test_a_mistake_is_named_with_its_rows(girders, file, change, words):
    edit(file, change)
    with pytest.raises(InputError, match=words) as error:
        calibrate.load("girders.toml")
    assert "phi0" not in str(error.value)


def test_a_row_that_is_left_out_may_be_incomplete(girders):
    before = betas(assess(girders))
    edit("load-effects.csv", lambda rows: rows[:-1])
    assert betas(assess(girders)) == pytest.approx(before)


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ({"k": [1, 2], "cc": ["a"]}, "k has 2 values but cc has 1"),
        ({"tabel": "a.csv"}, "name a file"),
        ({"k": [1], "c": 2}, "c must be a list"),
    ],
)
def test_a_small_table_needs_whole_columns(table, words):
    with pytest.raises(InputError, match=words):
        calibrate.load(closed({"tables": [table]}))


def test_what_ifs_on_cells_are_edits_of_the_files(girders):
    changes = {"cov_R[PC]": 0.12, "DW[row 4]": 90, "weight[RC]": 5, "phi0[steel]": 0.95}
    table = flat().assign(weight=1.0)
    for name, label, value in (("cov_R", "PC", 0.12), ("weight", "RC", 5), ("phi0", "steel", 0.95)):
        table.loc[table["material"] == label, name] = value
    table.loc[0, "DW"] = 90
    ours, plain = run(girders, set=changes), run(girders | {"space": {"table": table}})
    assert ours["factors"] == pytest.approx(plain["factors"], abs=1e-6)
    assert ours["start"]["beta"] == pytest.approx(plain["start"]["beta"])


def test_explain_traces_each_value_to_its_file_and_row(girders):
    girders["space"]["weight"] = "span / 30"
    for number in (1, 17, 28):
        explained = first(calibrate.load(girders).explain(component=number))["explanation"]
        assert "span / 30" in explained["origins"]["space.weight"]
        for name in ("DC1", "LLmax", "span", "cov_R"):
            file, row, header = re.fullmatch(
                r"table (.*), row (\d+), column '(.*)'", explained["origins"][name]
            ).groups()
            assert pd.read_csv(file)[header][int(row) - 2] == flat()[name][number - 1]


def test_a_formula_multiplies_the_weights_in_each_group_and_run():
    space = {"tables": [CLASSES], "span": [10, 30], "weight": "(span / 10)^n * (cc != 'CC3')"}
    study = closed(space, constants={"n": 1}, groups={"a": {}, "b": {"weight": 3, "space": {"weight": "k > 1"}}})
    for n, record in zip((0, 2), calibrate.load(study | {"sweep": {"n": [0, 2]}}).assess().to_dict()["runs"]):
        shares = np.outer([2, 7, 0], [1, 3**n]).ravel()
        assert weights(record) == pytest.approx([*shares / shares.sum() / 4, 0, 0, 0, 0, 3 / 8, 3 / 8])
    with pytest.raises(InputError, match="not pooled or drawn"):
        assess(study | {"sweep": {"n": [0, 2], "pool": ["n"]}})


@pytest.mark.parametrize(
    ("formula", "words"),
    [("k - 1", "gives -0.1 for component 1"), ("k > 5", "all weights zero"), ("X", "deterministic")],
)
def test_a_formula_that_gives_no_weights_is_refused(formula, words):
    with pytest.raises(InputError, match=f"space.weight: .*{words}"):
        assess(closed({"tables": [CLASSES], "weight": formula}))


def test_single_labels_keep_their_meaning():
    record = assess(closed({"k": [0.1, 0.2], "weight": "heavy", "rows": "two", "names": ["a"]}))
    assert column(record, "weight") == ["heavy"] * 2 and column(record, "rows") == ["two"] * 2
    assert "changes no weight" in message(record, "ambiguous")
    record = assess(closed({"k": [0.1, 0.3], "weight": "k"}))
    assert weights(record) == pytest.approx([0.25, 0.75]) and not codes(record)
    with pytest.raises(InputError, match=r"space.rows: this applies to a table; write it in that table's entry"):
        calibrate.load(closed({"tables": [CLASSES], "rows": "k > 1"}))


def test_a_factor_may_be_per_several_columns():
    grid = {"lon": [1, 1, 2], "lat": [5, 6, 5], "k": [1, 2, 4]}
    study = closed({"tables": [grid]}, target={"beta": 3}, limit_states={"g": "S / k - X"})
    study["factors"] = {"S": {"start": 1, "min": 0, "max": 9, "per": ["lon", "lat"]}}
    assert run(study)["factors"] == pytest.approx({"S[1, 5]": 0.3, "S[1, 6]": 0.6, "S[2, 5]": 1.2}, abs=1e-5)
    with pytest.raises(InputError, match="lon and lat must be columns of one table"):
        calibrate.load(study | {"space": grid})


@pytest.mark.parametrize(
    "target",
    [{"beta": 3, "period": {"g": 50}}, {"beta": {"g": {"beta": 3, "period": 50}}}, {"g": {"beta": 3, "period": 50}}],
)
def test_a_period_for_each_limit_state_is_shown_as_groups(target):
    with pytest.raises(InputError) as error:
        calibrate.load(closed({"k": [0.3]}, target=target))
    advice = str(error.value)[str(error.value).index("[groups") :].replace('"…"', '"k - X"').replace("…", "3")
    record = assess(closed({"k": [0.3]}, limit_states={}) | tomllib.loads(advice))
    assert record["period"] == 50 and record["target"]["mean"] == 3


def export(**more):
    """Two beams under two load cases, whose names are no names."""
    columns = {"beam": [1, 1, 2, 2], "case": ["Dead load", "1"] * 2, "M": [0.1, 0.2, 0.15, 0.25]}
    return pd.DataFrame(columns | more)


def widened(table, formula="Dead_load + _1", names="case"):
    return closed({"tables": [{"table": table, "names": names, "values": "M"}]}, define={"k": formula})


def test_columns_about_the_load_cases_do_not_split_the_components():
    assert betas(assess(widened(export(kind=["static", "moving"] * 2)))) == pytest.approx([3, 4])
    envelope = pd.concat([export(step=["", "Max"] * 2), export(step="Min", M=-1)[1::2]])
    with pytest.raises(InputError, match='write names = "case, step"'):
        assess(widened(envelope))
    assert betas(assess(widened(envelope, "Dead_load + _1_Max", "case, step"))) == pytest.approx([3, 4])
    with pytest.raises(InputError, match="Did you mean 'Dead_load'"):
        assess(widened(export(), "Deadload"))


def test_two_beams_with_one_case_each_are_not_merged():
    with pytest.raises(InputError, match="is empty"):
        assess(widened(export().iloc[[0, 3]]))


@pytest.mark.parametrize("header", ["Mat", "material"])
def test_a_join_that_fails_by_its_spelling_is_named(header):
    tables = [{"mat": ["steel", "timber"], "k": [0.2, 0.3]}, {header: ["timber", "steel"], "weight": [1, 2]}]
    assert "spell the headers alike" in message(assess(closed({"tables": tables})), "ambiguous")


def test_cells_are_addressed_by_several_labels_and_a_row_without_components_is_idle():
    table = {"mat": ["steel", "steel", "timber"], "mode": ["bend", "shear", "bend"]}
    study = closed({"tables": [table, {"mat": ["steel", "timber", "glass"], "k": [0.2, 0.3, 0.4]}]})
    record = assess(study, set={"weight[steel, bend]": 8, "k[glass]": 1})
    assert weights(record) == pytest.approx([0.8, 0.1, 0.1]) and "k[glass]" in message(record, "unused")
