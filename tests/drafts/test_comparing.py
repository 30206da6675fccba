"""What differs between two drafts, and why each factor moved."""

import itertools
import os
import shutil

import numpy as np
import pandas as pd
import pytest
from drafting import BASE, base_in, draft_in, gammas, write
from helpers import CASES, closed_form, least_squares
from plain.studies import question
from reporting.read_back import from_page

import calibrate
from calibrate.analyses.assess import assess
from calibrate.analyses.commands import Request, cases_of
from calibrate.analyses.drafts.differences import Differences, Draft
from calibrate.analyses.drafts.steps import case_after
from calibrate.study.file.library import catalogue


def compared(a, b, why=True, **options):
    results = (calibrate.load(study).run(**own) for study, own in ((a, {}), (b, options)))
    return calibrate.changes(*results, why=why).to_dict()


def listed(found):
    return {change["input"]: (change["a"], change["b"]) for change in found["changes"]}


def effects(found):
    return {own["input"]: [effect["difference"] for effect in own["effects"]] for own in found["changes"]}


def adds_up(found):
    totals = np.sum(list(effects(found).values()), axis=0)
    return "not explained" not in effects(found) and np.allclose(totals, [m["b"] - m["a"] for m in found["moves"]])


def test_three_changes_to_the_committees_model():
    draft = {
        "extends": "eurocode-committee",
        "set": {"cov_Q[snow]": 0.25},
        "variables": {"TE": {"dist": "lognormal", "mean": 1, "cov": 0.075, "source": "Report 12"}},
        "factors": {"gamma_Q": {"start": 1.5, "min": 1, "max": 3, "per": "load"}},
        "scenarios": {},
    }
    a, b = (
        calibrate.load("eurocode-committee").run(scenario="eq-8.12-by-load"),
        calibrate.load(draft).run(set={"beta": 3.6}),
    )
    found = calibrate.changes(a, b, why=True).to_dict()
    assert listed(found) == {"cov_Q[snow]": (0.2, 0.25), "TE.cov": (0.1, 0.075), "beta": (3.8, 3.6)} and adds_up(found)
    assert effects(found) == {
        "cov_Q[snow]": pytest.approx([-0.0017, 0.0023, 0.3707, 0.0018], abs=5e-4),
        "TE.cov": pytest.approx([-0.0625, -0.0263, -0.0199, -0.0222], abs=5e-4),
        "beta": pytest.approx([-0.0262, -0.1310, -0.1989, -0.1080], abs=5e-4),
    }


def test_effects_are_the_means_over_all_orders_of_the_closed_form(tmp_path):
    base, new = base_in(tmp_path), {"v": 0.25, "beta": 4, "mean": 1.3}
    found = effects(compared(base, draft_in(tmp_path, constants={"v": 0.25}, set={"Q.mean": 1.3}), set={"beta": 4}))
    for name, key in (("v", "v"), ("beta", "beta"), ("Q.mean", "mean")):
        firsts = [{other: new[other] for other in order[: order.index(key)]} for order in itertools.permutations(new)]
        expected = np.mean([gammas(**made, **{key: new[key]}) - gammas(**made) for made in firsts], axis=0)
        assert found[name] == pytest.approx(expected, abs=1e-5)


def test_one_input_stated_in_two_ways_is_no_change(tmp_path):
    base = base_in(tmp_path, set={"cov_Q[snow]": 0.4}, target={"name": "en1990-rc2-50y"})
    write(tmp_path / "other.csv", "load;cov_Q\nsnow;0,4\nwind;0,2\n")
    other = BASE | {
        "space": {"table": "other.csv"},
        "limit_states": {"g": "z+R-Q"},
        "constants": {"v": 0.3},
        "title": "B",
    }
    assert not compared(base, write(tmp_path / "other.toml", other), set={"beta": 3.8, "v": 0.1})["changes"]


def test_every_kind_of_input_is_listed_and_many_changes_add_up(tmp_path):
    base = base_in(tmp_path)
    write(tmp_path / "drafts/loads.csv", "load,cov_Q\nwind,0.25\nsnow,0.3\nhail,0.4\n")
    draft = draft_in(
        tmp_path,
        space={"tables": ["loads.csv"]},
        variables={"Q": BASE["variables"]["Q"] | {"dist": "gumbel"}},
        factors={"gamma": BASE["factors"]["gamma"] | {"max": 5, "round_to": 0.1}},
        design={"z": "1.1 * gamma"},
        target={"period": 1},
        calibration={"objective": "hansen-ditlevsen"},
    )
    found = compared(base, draft, method="sorm")
    assert listed(found) == {
        "cov_Q[wind]": (0.2, 0.25),
        "loads.csv, row hail": (None, "load = hail, cov_Q = 0.4, weight = 1"),
        "Q.dist": ("normal", "gumbel"),
        "gamma.max": (4, 5),
        "gamma.round_to": (None, 0.1),
        "design.z": ("gamma", "1.1 * gamma"),
        "target.period": (50, "1, with β converted from 50"),
        "objective": ("squared", "hansen-ditlevsen"),
        "method": ("form", "sorm"),
    }
    assert adds_up(found) and "two orders only" in str(found["notes"]) and "gamma[hail]" in str(found["notes"])


def test_changes_that_are_valid_only_together_count_as_one(tmp_path):
    base = base_in(tmp_path)
    draft = draft_in(
        tmp_path,
        constants={"k": 2},
        design={"z": "k * gamma"},
        variables={"Q": {"dist": "normal", "mean": 1, "sd": 0.2}},
        space={"tables": [{"cc": ["a", "b"], "beta_cc": [4, 4]}]},
        target={"beta": "beta_cc"},
    )
    found = compared(base, draft)
    sets = [{part["input"].split()[0] for part in change["parts"]} for change in found["changes"]]
    assert sorted(sets, key=sorted) == [{"Q.cov", "Q.sd"}, {"beta", "cc"}, {"design.z", "k"}] and adds_up(found)


def test_a_step_without_an_answer_is_named():
    a = closed_form("a", calibration={"max_shortfall": 0}, factors={"a": {"start": 1.5, "min": 1, "max": 1.8}})
    found = compared(a, a | {"target": {"beta": 5}, "factors": {"a": {"start": 1.5, "min": 1, "max": 3}}})
    assert "A with B's beta has no answer" in found["notes"][0] and "1 of 2 orders" in found["notes"][1]
    assert effects(found)["a.max"] == pytest.approx([0], abs=1e-5) and adds_up(found)


def test_a_change_in_groups_is_listed_once_and_a_baseline_counts():
    a = closed_form("a * (1 - chi) + b * chi", groups={"one": {}, "two": {"constants": {"k": 1}}})
    b = a | {"target": {"beta": 3}, "groups": a["groups"] | {"one": {"weight": 3, "space": {"chi": [0.5]}}}}
    found = compared(a, b)
    assert set(listed(found)) == {"beta", "one.weight", "one.space.chi"} and adds_up(found)
    chi = np.array([0.2, 0.4, 0.6, 0.8])
    assert [move["a"] for move in found["moves"]] == pytest.approx(least_squares(chi, [1] * 4, 3.5), abs=1e-4)
    expected = least_squares(np.append(chi, 0.5), [1, 1, 1, 1, 12], 3)
    assert [move["b"] for move in found["moves"]] == pytest.approx(expected, abs=1e-4)

    a |= {
        "baseline": "today",
        "target": {"name": "current"},
        "scenarios": {"new": {}, "today": {"factors": {"a": 1.3, "b": 1.6}}},
    }
    found = compared(a, a | {"scenarios": a["scenarios"] | {"today": {"factors": {"a": 1.3, "b": 1.8}}}})
    assert listed(found) == {"baseline: b": (1.6, 1.8), "b": (1.6, 1.8)} and "not explained" not in effects(found)


def test_each_pair_of_a_sweep_has_its_effects_and_data_count_by_their_contents():
    tests = pd.DataFrame({"ratio": [0.9, 1.0, 1.1, 1.05, 0.97]})
    a = closed_form("a", sweep={"beta": [3, 4]}, factors={"a": {"start": 1.5}}, limit_states={"g": "z * R - G - Q"})
    a["variables"]["R"] = {"dist": "lognormal", "data": tests}
    b = a | {
        "sweep": {"beta": [3, 4, 5]},
        "variables": a["variables"] | {"R": {"dist": "lognormal", "data": tests * 1.1}},
    }
    found = compared(a, b)
    data, runs = found["changes"]
    assert [effect["difference"] for effect in data["effects"]] == pytest.approx(
        [m["a"] * (1 / 1.1 - 1) for m in found["moves"]], abs=1e-5
    )
    assert (data["input"], runs["b"]) == ("R.data", ["target β = 5"])


def is_written_out_truly(study, request):
    """The first run of each scenario, and the last of all, have the same β and targets as studies of their own."""
    cases = cases_of(study._compiled, request)
    for case in [*{case.plan: case for case in reversed(cases)}.values(), cases[-1]]:
        again = case_after(Differences(Draft(case, None), Draft(case, None), ""), [])[1]
        ours, theirs = (assess(own, False) for own in (case, again))
        assert theirs.factors == pytest.approx(ours.factors)
        assert (theirs.beta.mean, theirs.beta.min) == pytest.approx((ours.beta.mean, ours.beta.min), abs=1e-5)
        assert (theirs.target and theirs.target.mean) == pytest.approx(ours.target and ours.target.mean, abs=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("name", [own["name"] for own in catalogue() if own["command"] == "run"])
def test_a_shipped_study_is_written_out_truly(name):
    is_written_out_truly(calibrate.load(name), Request({"method": "form"}))


@pytest.mark.slow
@pytest.mark.parametrize("number", range(int(os.environ.get("DRAFT_STUDIES", 20))))
def test_a_generated_study_is_written_out_truly(number):
    asked = question(f"drafts-{number}")
    study = calibrate.load(asked.study)
    try:
        study.check(method="form", set=asked.settings)
    except calibrate.InputError as error:
        assert "other reference periods" in str(error)  # the one refusal that the generator does not avoid
    else:
        is_written_out_truly(study, Request({"method": "form"}, asked.settings))


def test_results_without_inputs_compare_as_before_and_say_why(tmp_path):
    shutil.copy(CASES / "result-format-1.json", tmp_path / "result.json")
    old = calibrate.load_result(tmp_path)
    found = calibrate.changes(old, old, why=True).to_dict()
    (gamma_Q,) = (row for row in found["rows"] if row["quantity"] == "gamma_Q")
    assert [gamma_Q["a"], gamma_Q["b"], gamma_Q["difference"]] == pytest.approx([1.747, 1.747, 0], abs=1e-4)
    assert found["changes"] is None and "has no inputs/" in found["notes"][0]


def test_the_page_has_a_waterfall_for_each_factor(tmp_path):
    a = calibrate.load(base_in(tmp_path)).run()
    b = calibrate.load(
        draft_in(tmp_path, design={"z": "gamma * (1 + 0.1 * (v<script>1))"}, constants={"script": 2})
    ).run()
    page = calibrate.changes(a, b, why=True).report(tmp_path / "out").read_text(encoding="utf-8")
    assert page.count("<figure>") == 2 and "Why each factor moved" in page and "<script>" not in page
    # The chain 0.1 < 2 > 1 is true, so the design is 1.1 times the factor.
    (steps,) = (table.rows for table in from_page(page) if "gamma[wind]" in table.header)
    expected = np.array([gammas(), gammas() / 1.1 - gammas(), gammas() / 1.1])
    assert np.array([row[1:] for row in steps], dtype=float) == pytest.approx(expected, abs=1e-4)


def test_a_saved_factor_that_no_change_gives_is_not_explained(tmp_path):
    a, b = (calibrate.load(base_in(tmp_path)).run(set={"beta": beta}) for beta in (3, 4))
    b._outcome.runs[0].factors["gamma[wind]"] += 0.05
    found = effects(calibrate.changes(a, b, why=True).to_dict())
    assert found["beta"] == pytest.approx(gammas(4) - gammas(3), abs=1e-5)
    assert found["not explained"] == pytest.approx([0.05, 0], abs=1e-5)


@pytest.mark.parametrize("is_reversed", [False, True])
@pytest.mark.parametrize("beneath", [{}, {"groups": {"a": {}}}])
def test_a_new_target_is_one_change_where_groups_come_or_go(beneath, is_reversed, tmp_path):
    draft = draft_in(tmp_path, target={"beta": 4}, groups={"a": {}, "b": {"constants": {"v": 0.1}}})
    found = compared(*[base_in(tmp_path, **beneath), draft][:: -1 if is_reversed else 1])
    moves = effects(found)
    assert moves.pop("beta") == pytest.approx((gammas(4) - gammas(3)) * (-1) ** is_reversed, abs=1e-4)
    assert np.allclose(list(moves.values()), 0, atol=1e-4) and not found["notes"]
    assert "weight 1, with its own v = 0.1" in str(listed(found))


@pytest.mark.parametrize("stated", [{"beta": 3}, {"period": 50}, {"beta": 3, "period": 50}])
def test_a_new_group_follows_the_top_level_in_the_keys_that_it_does_not_state(stated, tmp_path):
    found = compared(base_in(tmp_path), draft_in(tmp_path, target={"alpha": 0.8}, groups={"a": {"target": stated}}))
    assert effects(found) == {
        "target.alpha": pytest.approx(gammas(2.4) - gammas(3), abs=1e-4),
        "groups": pytest.approx([0, 0], abs=1e-4),
    }


def test_groups_that_replace_the_whole_population_are_one_change(tmp_path):
    found = compared(base_in(tmp_path), draft_in(tmp_path, groups={"own": {"target": {"beta": 4}}, "plain": {}}))
    assert listed(found) == {"groups": (None, "own: weight 1, with its own target.beta = 4; plain: weight 1")}
    assert effects(found)["groups"] == pytest.approx(gammas(3.5) - gammas(3), abs=1e-4)
