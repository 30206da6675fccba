"""A study that extends another, `set` at the top, `source`, and the code's own tables."""

import numpy as np
import openpyxl
import pytest
from drafting import BASE, base_in, draft_in, gammas, write
from helpers import closed_beta, closed_form, codes, first, message, run
from remake import solved
from scipy import stats

import calibrate
from calibrate import InputError


def factors(study, **options):
    return list(run(study, **options)["factors"].values())


def near(expected):
    return pytest.approx(expected, abs=1e-5)


def test_a_draft_states_only_what_differs_and_explain_names_each_file(tmp_path):
    base_in(tmp_path)
    draft_in(tmp_path, "first", constants={"v": 0.15}, set={"cov_Q[snow]": 0.4})
    second = draft_in(tmp_path, extends="first.toml", title="Second", target={"beta": 3.5, "source": "Minutes 7"})
    assert factors(second) == near(gammas(3.5, 0.15, (0.2, 0.4)))
    result = calibrate.load(second).explain(2).to_dict()
    explained = result["runs"][0]["explanation"]
    assert explained["origins"]["v"] == "file first.toml" and explained["origins"]["R"] == "file ../model/base.toml"
    assert explained["origins"]["target.beta"] == "file draft.toml" and "first.toml" in explained["origins"]["cov_Q"]
    assert explained["sources"] == {"target": "Minutes 7"} and result["description"] == ""
    assert set(result["study"]["sha256"]) == {
        "draft.toml",
        "first.toml",
        "../model/base.toml",
        "../model/data/loads.csv",
    }


@pytest.mark.parametrize(
    "sections",
    [
        {"target": {"period": 1}},
        {"target": {"beta": 4}},
        {"target": {"name": "en1990-rc2-1y"}},
        {"define": {"v": "0.05 * 3"}, "factors": {"gamma": {"start": 2}}},
        {"variables": {"R": {"dist": "normal", "mean": 0.2, "sd": 0.3}}, "set": {"Q.mean": 1.1}},
    ],
)
@pytest.mark.parametrize("has_groups", [False, True])
def test_a_draft_means_what_a_scenario_means(sections, has_groups, tmp_path):
    groups = {"groups": {"a": {"constants": {"u": 1}}, "b": {"target": {"beta": 2.5}}}} if has_groups else {}
    as_scenario = run(base_in(tmp_path, **groups, scenarios={"new": sections}))
    base_in(tmp_path, **groups)
    as_draft = run(draft_in(tmp_path, **sections))
    assert as_draft["factors"] == near(as_scenario["factors"]) and as_draft["target"] == near(as_scenario["target"])


def test_a_beta_that_is_set_is_for_the_period_of_the_draft(tmp_path):
    base_in(tmp_path)
    draft = draft_in(tmp_path, target={"period": 1})
    assert factors(draft) == near(gammas(stats.norm.ppf(stats.norm.cdf(3) ** 0.02)))
    assert factors(draft, set={"beta": 4}) == near(gammas(4))


def test_the_later_layer_wins_over_an_earlier_set(tmp_path):
    base = base_in(tmp_path, set={"v": 0.2, "beta": 2, "Q.mean": 1.2})
    assert factors(base) == near(gammas(2, 0.2, mean=1.2))
    assert factors(draft_in(tmp_path, constants={"v": 0.3}, target={"beta": 4})) == near(gammas(4, 0.3, mean=1.2))
    scenarios = {"a": {"set": {"v": 0.05}}, "b": {"variables": {"Q": BASE["variables"]["Q"]}}}
    draft = draft_in(tmp_path, scenarios=scenarios)
    assert factors(draft, scenario="a") == near(gammas(2, 0.05, mean=1.2))
    assert factors(draft, scenario="b", set={"beta": 3}) == near(gammas(3, 0.2))


def test_tables_are_added_and_a_namesake_replaces(tmp_path):
    base_in(tmp_path, set={"cov_Q[wind]": 0.25})
    write(tmp_path / "drafts/loads.csv", "load,cov_Q\nwind,0.1\nsnow,0.5\n")
    draft_in(tmp_path, "first", space={"tables": [{"cc": ["a", "b"], "k": [1, 2]}]})
    record = run(draft_in(tmp_path, extends="first.toml", space={"tables": ["loads.csv", {"cc": ["c"], "k": [3]}]}))
    assert list(record["factors"].values()) == near(gammas(covs=(0.25, 0.5))) and record["count"] == 2
    assert "still sets cov_Q[wind]" in message(record, "overridden")


def test_scenarios_are_inherited_unless_the_draft_has_its_own(tmp_path):
    base_in(tmp_path, baseline="today", scenarios={"today": {}, "wide": {"constants": {"v": 0.3}}})
    runs = calibrate.load(draft_in(tmp_path, constants={"v": 0.2})).run().to_dict()["runs"]
    assert [list(own["factors"].values()) for own in runs] == [near(gammas(v=0.2)), near(gammas(v=0.3))]
    assert "constants.v does not apply in the inherited scenarios" in message(runs[0], "overridden")
    (alone,) = calibrate.load(draft_in(tmp_path, scenarios={})).run().to_dict()["runs"]
    assert alone["case"] == {} and "replace the baseline" in message(alone, "ambiguous")


def test_a_misspelt_name_and_an_edited_copy_beside_the_draft_are_named(tmp_path):
    write(tmp_path / "eurocode-committee-loads.csv", "load,cov_Q\nsnow,0.4\n")
    draft = write(tmp_path / "a.toml", {"extends": "eurocode-committee", "define": {"ed": "Gd"}, "scenarios": {}})
    found = calibrate.load(draft).check()
    assert "a.toml: define.ed: nothing uses" in message(found, "unused")
    assert "the shipped eurocode-committee-loads.csv is used" in message(found, "ambiguous")


@pytest.mark.parametrize(
    ("files", "words"),
    [
        ({"a": "b.toml", "b": "./a.toml"}, "circle: a.toml → b.toml → a.toml"),
        ({"a": "a.toml"}, "circle"),
        ({"a": "b.toml", "b": "gone/c.toml"}, r"b.toml: extends: .*c.toml: no such file"),
        ({"a": "eurocode-comittee"}, "Did you mean 'eurocode-committee'"),
        ({"a": ["b.toml"]}, "one name in quotes"),
        ({"a": "0.toml"} | {str(i): f"{i + 1}.toml" for i in range(20)}, "limit of 10"),
    ],
)
def test_a_chain_that_does_not_end_is_refused(files, words, tmp_path):
    for name, extended in files.items():
        write(tmp_path / f"{name}.toml", {"extends": extended})
    with pytest.raises(InputError, match=words):
        calibrate.load(tmp_path / "a.toml")


def test_a_study_in_python_may_extend_one():
    study = calibrate.Study(extends="starter", set={"beta": 3.3})
    assert first(study.run())["factors"] == near(run("starter", set={"beta": 3.3})["factors"])


@pytest.mark.slow
def test_the_national_annex_has_its_factors_and_prints_its_table(tmp_path):
    result = solved("national-annex")
    record = first(result)
    # The reference is another program's search, and its objective is 1e-8 higher than ours.
    assert list(record["factors"].values()) == pytest.approx(
        [1.1955, 2.071, 2.7241, 1.5981, 0.8909, 1, 1.1264], abs=5e-4
    )
    rounded, (table,) = np.array(list(record["rounded"]["factors"].values())), record["tables"]
    assert rounded[:4] * 20 == near((rounded[:4] * 20).round()) and rounded[4:] == near([0.89, 1, 1.13])
    assert (table["rows"], table["columns"]) == (["wind", "snow", "imposed"], ["CC1", "CC2", "CC3"])
    assert np.array(table["values"]) == near(np.outer(rounded[1:4], rounded[4:])) and not codes(record)

    page = result.report(tmp_path).read_text(encoding="utf-8")
    texts = [
        repr(result),
        page,
        *((tmp_path / f"factors.{kind}").read_text(encoding="utf-8") for kind in ("md", "tex")),
    ]
    assert all(0 < text.index("Table NA.1") < text.index("2.32") < text.index("1.350") for text in texts)
    assert "cite your own" in page
    assert openpyxl.load_workbook(tmp_path / "results.xlsx")["table 1"]["D3"].value == 2.32


def tabled(*tables, **sections):
    return closed_form("a * (1 - chi) + b * chi", report={"tables": list(tables)}) | sections


def test_a_table_follows_each_run_and_a_half_is_rounded_up():
    study = tabled({"rows": "chi", "value": "z * k"}, constants={"k": 1}, sweep={"k": [1, 2]})
    for record in calibrate.load(study).run().to_dict()["runs"]:
        expected = [[own["design"]["z"] * record["case"]["k"]] for own in record["components"]]
        assert np.array(record["tables"][0]["values"]) == near(np.array(expected))
    assert "1.49" in repr(calibrate.load(tabled({"rows": "chi", "value": "0.9 * b"})).assess(set={"b": 1.65}))


def test_a_table_takes_the_groups_and_scenarios_that_have_its_names():
    groups = {"one": {"space": {"kind": ["x"]}}, "two": {"space": {"kind": ["y"]}}, "three": {}}
    study = tabled({"rows": "group", "columns": "kind", "value": "c"}, groups=groups)
    study["scenarios"] = {"old": {}, "new": {"factors": {"c": 2}}}
    result = calibrate.load(study).assess().to_dict()
    assert "tables" not in result["runs"][0] and "no c (in old)" in result["notes"][0]
    assert result["runs"][1]["tables"][0]["values"] == [[2, None], [None, 2]]


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ({"rows": "cc", "value": "f"}, "'f' varies within the cell of cc = A"),
        ({"rows": "cc", "value": "G"}, "must be deterministic"),
        ({"rows": "ccc", "value": "a"}, "Did you mean 'cc'"),
        ({"rows": "cc", "values": "a"}, "Did you mean 'value'"),
    ],
)
def test_a_table_that_cannot_be_printed_is_refused_before_solving(table, words):
    study = tabled(table, design={"z": "a * f"})
    study["space"]["cc"], study["factors"]["f"] = ["A"], {"start": 1, "min": 0.5, "max": 2, "per": "chi"}
    with pytest.raises(InputError, match=words):
        calibrate.load(study).check()


@pytest.mark.parametrize("shortfall", [None, 0.1])
@pytest.mark.parametrize("step_of_b", [0.1, 0.01, None])
def test_each_factor_is_rounded_to_its_own_step(step_of_b, shortfall):
    study = closed_form("a * (1 - chi) + b * chi", calibration={"round_to": step_of_b, "max_shortfall": shortfall})
    study["factors"]["a"]["round_to"] = 0.15
    chi = np.array(study["space"]["chi"])

    def objective(pair):
        margins = closed_beta(pair[0] * (1 - chi) + pair[1] * chi, chi) - 3.5
        return np.mean(margins**2) if margins.min() >= -(shortfall or np.inf) else np.inf

    grid = [(a, b) for a in np.arange(1.05, 2.5, 0.15) for b in np.arange(1, 2.5, step_of_b or 0.0005)]
    assert list(run(study)["rounded"]["factors"].values()) == pytest.approx(min(grid, key=objective), abs=6e-4)


def test_the_members_of_a_map_take_their_own_step(tmp_path):
    base = base_in(tmp_path, factors={"gamma": BASE["factors"]["gamma"] | {"round_to": 0.02}})
    assert list(run(base)["rounded"]["factors"].values()) == near((gammas() * 50).round() / 50)


def test_the_basis_has_the_cells_that_were_set_and_a_source_says_what_it_no_longer_covers(tmp_path):
    variables = BASE["variables"] | {name: BASE["variables"][name] | {"source": "Mill"} for name in "RQ"}
    space = {"tables": [{"table": "data/loads.csv", "source": "Met"}]}
    base_in(tmp_path, variables=variables, space=space, target=BASE["target"] | {"source": "Code"})
    settings = {"cov_Q[snow]": 0.4, "weight[wind]": 3, "R.sd": 0.2}
    draft = draft_in(tmp_path, set=settings, sweep={"cov_Q[wind]": [0.1, 0.2]})
    (group,) = calibrate.load(draft).run(set={"beta": 4}).to_dict()["study"]["groups"]
    assert group["space"][0]["values"] == [["wind", "swept"], ["snow", 0.4]]
    assert group["space"][0]["weights"] == [0.75, 0.25]
    assert group["sources"]["R"] == "Mill (but R.sd is set to 0.2)"
    assert "(but cov_Q[snow] is set to 0.4)" in group["sources"]["Q"] and "R.sd" not in group["sources"]["Q"]
    assert group["sources"]["target"] == "Code (but beta is set to 4)"
    assert "cov_Q[wind] is swept" in group["sources"]["../model/data/loads.csv"]


@pytest.mark.parametrize(
    ("beneath", "draft", "code", "words"),
    [
        ({"scenarios": {"a": {"constants": {"v": 0.3}}}}, {"set": {"v": 0.2}}, "overridden", "set.v does not apply"),
        ({"scenarios": {"a": {"set": {"v": 0.3}}}}, {"set": {"v": 0.2}}, "overridden", "set.v does not apply"),
        ({"scenarios": {"a": {"set": {"R.sd": 0.3}}}}, {"variables": BASE["variables"]}, "overridden", "variables.R"),
        (
            {"scenarios": {"a": {"set": {"cov_Q[snow]": 0.5}}}},
            {"space": {"tables": ["../model/data/loads.csv"]}},
            "overridden",
            "scenario a still sets cov_Q[snow]",
        ),
        ({"sweep": {"v": [0.1, 0.3]}}, {"constants": {"v": 0.2}}, "overridden", "replaced by the sweep"),
        ({"sweep": {"v": [0.1, 0.3]}}, {"set": {"v": 0.2}}, "overridden", "in set of file draft.toml"),
        ({"set": {"R.sd": 0.3}}, {"constants": {"v": 0.2}}, "unused", "constants.v of file draft.toml has no effect"),
        (
            {"space": {"tables": ["data/loads.csv", {"load": ["wind", "snow"], "weight": [1, 4]}]}},
            {"space": {"tables": ["national.csv"]}},
            "ambiguous",
            "their weights multiply. To replace",
        ),
    ],
)
def test_an_entry_of_a_draft_that_does_less_than_it_seems_is_named(beneath, draft, code, words, tmp_path):
    base_in(tmp_path, **beneath)
    write(tmp_path / "drafts/national.csv", "load,cov_Q,weight\nwind,0.2,4\nsnow,0.3,1\n")
    assert words in message(calibrate.load(draft_in(tmp_path, **draft)).run().to_dict()["runs"][0], code)


def test_an_empty_section_ends_an_inherited_sweep_and_the_draws(tmp_path):
    base_in(tmp_path, sweep={"v": [0.2, 0.3]}, uncertainty={"Q.mean": {"dist": "normal", "mean": 1, "sd": 0.01}})
    (alone,) = calibrate.load(draft_in(tmp_path, sweep={}, uncertainty={})).run().to_dict()["runs"]
    assert list(alone["factors"].values()) == near(gammas()) and "uncertainty" not in alone and not codes(alone)


@pytest.mark.parametrize(
    ("name", "words"), [("loads.csv", "This set is in file ../model/base.toml"), ("other.csv", "the same name")]
)
def test_a_table_that_does_not_replace_the_inherited_one_well_is_refused_with_advice(name, words, tmp_path):
    base_in(tmp_path, set={"cov_Q[snow]": 0.4})
    write(tmp_path / "drafts" / name, "load,cov_Q\nwind,0.25\n")
    with pytest.raises(InputError, match=words):
        calibrate.load(draft_in(tmp_path, space={"tables": [name]}))
