"""Proposed factors are a scenario like any other, and a what-if means the same in every scenario."""

from dataclasses import replace

import pytest
from helpers import CASES, first

import calibrate
from calibrate.workbench import answer, mistakes, proposals
from calibrate.workbench.documents import Document
from calibrate.workbench.what_if import control_name

STUDY = """[constants]
v = 0.3
[space]
kind = ["a", "b", "c"]
chi = [0.3, 0.7]
[variables]
R = { dist = "lognormal", mean = 1.15, cov = "0.08 + 0.05 * (kind == 'b') + 0.08 * (kind == 'c')" }
G = { dist = "normal", mean = "1 - chi", cov = 0.1 }
Q = { dist = "gumbel", mean = "0.6 * chi", cov = "v" }
[factors]
gamma_G = { start = 1.35, min = 1, max = 2 }
gamma_Q = { start = 1.5, min = 1, max = 3, per = "kind" }
[design]
z = "gamma_G * (1 - chi) + gamma_Q * chi"
[limit_states]
g = "z * R - G - Q"
[target]
beta = 3.8
"""


def quietly(*_):
    pass


def draft_of(more="", **state):
    return replace(Document.of_text("s.toml", STUDY + more, ()).draft, **state)


@pytest.mark.slow
@pytest.mark.parametrize(
    "more",
    [
        "",
        "[scenarios.a]\ntarget.name = 'current'",
        "[groups.x]\ntarget.name = 'current'\n[groups.y]\nconstants.v = 0.2",
        "[sweep]\nbeta = [3.3, 3.8, 4.3]\nv = [0.2, 0.3]\npool = ['v']",
        "[calibration]\nconstraints = ['gamma_Q >= gamma_G']\nround_to = 0.05\nmax_shortfall = 1",
        "[calibration]\nmax_changes = 2\n[uncertainty]\ndraws = 10\nv = { dist = 'normal', mean = 0.3, cov = 0.1 }",
        "[scenarios.a]\nsweep.'gamma_Q.classes' = [1, 2]\nset = { gamma_G = 1.2, 'gamma_Q[a]' = 1.4 }",
        "[calibration]\nobjective = 'cost'\ncost = 'z / today(z) + 500 * pf'",
    ],
)
def test_the_page_the_text_and_the_report_have_the_same_proposal(more, tmp_path):
    draft = draft_of(more, proposed={"gamma_G": "1.25", "gamma_Q[b]": "1.9"})
    shown = answer.answer(draft, {}, quietly)
    factors = shown["factors"] | {"gamma_G": 1.25, "gamma_Q[b]": 1.9}
    whole = proposals.with_proposal(draft, {}, quietly)
    (tmp_path / "s.toml").write_text(whole.draft.text)
    from_text = calibrate.load(tmp_path / "s.toml").run().to_dict()["runs"][-1]
    result = proposals.result_of(whole, quietly)
    reported = result.to_dict()["runs"][-1]

    place = {key: value for key, value in shown["case"].items() if not key.endswith("classes")}
    assert reported["case"] == from_text["case"] == place | {"scenario": "proposed"}
    assert reported["factors"] == from_text["factors"] == pytest.approx(factors, abs=1e-5)
    assert reported["beta"] == pytest.approx(from_text["beta"], abs=1e-5)
    assert reported["target"]["mean"] == pytest.approx(from_text["target"]["mean"]) == shown["target"]

    def size(factors, values):
        return factors["gamma_G"] * (1 - values["chi"]) + factors[f"gamma_Q[{values['kind']}]"] * values["chi"]

    today = first(draft.shown().assess())["factors"]
    change = sum(
        c["weight"] * (size(factors, c["values"]) / size(today, c["values"]) - 1) for c in reported["components"]
    )
    assert reported["design_change"]["z"] == pytest.approx(change, abs=1e-5) and f"{change:+.1%}" in shown["html"]
    assert "proposed" in result.report(tmp_path / "out").read_text(encoding="utf-8")


def test_a_proposal_for_a_study_that_is_only_assessed():
    text = (CASES / "steel.toml").read_text(encoding="utf-8").partition("[target]")[0]
    draft = replace(Document.of_text("s.toml", text, ()).draft, proposed={"gamma_Q": "1.8"})
    runs = proposals.result_of(proposals.with_proposal(draft, {}, quietly), quietly).to_dict()["runs"]
    assert runs[1]["beta"] == first(draft.shown().assess(set={"gamma_Q": 1.8}))["beta"] != runs[0]["beta"]


@pytest.mark.parametrize("typed", [("constants", "v"), ("set", "v"), ("sweep", "v")])
@pytest.mark.parametrize("scenario", ["", "set.v = 0.25", "sweep.v = [0.2, 0.25]", "sweep.'constants.v' = [0.2, 0.25]"])
def test_a_what_if_holds_in_whichever_scenario_it_starts_from(typed, scenario):
    draft = draft_of(f"[scenarios.a]\n{scenario}", changes={control_name(*typed): "0.4"})
    assert [run["explanation"]["constants"]["v"] for run in draft.shown().explain().to_dict()["runs"]] == [0.4]


def test_one_count_of_a_format_ends_the_other():
    changes = draft_of(
        "[scenarios.a]\nsweep.max_changes = [1, 2]", changes={control_name("set", "gamma_Q.classes"): "2"}
    )
    assert [len(run["classes"]["gamma_Q"]) for run in changes.shown().run().to_dict()["runs"]] == [2]
    classes = draft_of("[scenarios.a]\nfactors.gamma_Q = { start = 1.5, min = 1, max = 3, per = 'kind', classes = 2 }")
    run = first(replace(classes, changes={control_name("set", "max_changes"): "1"}).shown().run())
    assert (len(run["changed"]), run.get("classes", {})) == (1, {})


def test_only_the_change_that_spoils_the_study_is_blamed():
    wrong, right = control_name("variables", "G", "cov"), control_name("target", "beta")
    (error,) = mistakes.of_the_what_if(draft_of(changes={right: "3.5", wrong: "-1"}))
    assert error["undo"] == wrong and "“G.cov: -1”" in error["message"]
    assert mistakes.of_the_what_if(draft_of("mistake = 1", changes={right: "3.5"})) == []


@pytest.mark.parametrize("more", ["", "[calibration]\nmax_changes = 1"])
def test_a_proposed_fixed_factor_is_in_the_factor_table(more):
    text = STUDY.replace('[design]\nz = "', 'gamma_M = 1\n[design]\nz = "gamma_M * ') + more
    draft = replace(Document.of_text("s.toml", text, ()).draft, proposed={"gamma_M": "1.234"})
    printed = repr(proposals.result_of(proposals.with_proposal(draft, {}, quietly), quietly))
    assert "1.234" in printed and "no change" not in printed and "set or swept" not in printed
