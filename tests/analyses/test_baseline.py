"""Today's code is one thing. All the numbers are synthetic, and the closed forms are of normal variables."""

import numpy as np
import pandas as pd
import pytest
from helpers import CASES, assess, betas, case, closed_beta, closed_form, codes, first, message, run
from scipy import optimize, stats

import calibrate

CHI = np.array([0.2, 0.4, 0.6, 0.8])
Z_TODAY = 1.3 * (1 - CHI) + 1.6 * CHI
ONE_FACTOR = {"design": {"z": "f"}, "factors": {"a": 1, "b": 1, "f": {"start": 1.1, "min": 1, "max": 3}}}


def new_rule(scenario=(), **sections):
    scenarios = {"today": {}, "new": ONE_FACTOR | dict(scenario)}
    study = closed_form("a * (1 - chi) + b * chi", baseline="today", scenarios=scenarios, target={"name": "current"})
    return study | sections


def best_f(target, chi=CHI):
    return optimize.minimize_scalar(lambda f: np.sum((closed_beta(f, chi) - target) ** 2), (1, 2), tol=1e-10).x


def by_scenario(study, **options):
    return {record["case"]["scenario"]: record for record in calibrate.load(study).run(**options).to_dict()["runs"]}


@pytest.mark.parametrize("method", ["form", "sorm", "mvfosm", "line-sampling", "importance"])
def test_a_new_rule_is_calibrated_to_the_safety_of_todays(method):
    record, today = run(new_rule(), scenario="new", method=method), closed_beta(Z_TODAY, CHI)
    tolerance = 0.02 if method == "importance" else 1e-4
    assert record["target"]["mean"] == pytest.approx(today.mean(), abs=tolerance)
    assert record["factors"]["f"] == pytest.approx(best_f(today.mean()), abs=tolerance)
    assert record["start"]["factors"] == {"a": 1.3, "b": 1.6}
    assert [each["beta_start"] for each in record["components"]] == pytest.approx(today, abs=2 * tolerance)
    assert [each["design_start"]["z"] for each in record["components"]] == pytest.approx(Z_TODAY)
    assert record["design_change"]["z"] == pytest.approx(np.mean(record["factors"]["f"] / Z_TODAY - 1))


@pytest.mark.parametrize(
    ("name", "baseline", "scenario", "target", "factors", "change"),
    [
        ("new-rule", "today", "one-factor", 5.038, {"gamma_F": 1.391}, -0.003),
        ("fixed-factor", "both", "G-fixed", 3.329, {"gamma_Q": 1.796}, 0.032),
    ],
)
def test_studies_that_need_a_baseline(name, baseline, scenario, target, factors, change):
    record = run(case(f"today/{name}", baseline=baseline), scenario=scenario)
    assert record["target"]["mean"] == pytest.approx(target, abs=1e-3)
    assert {key: record["factors"][key] for key in factors} == pytest.approx(factors, abs=1e-3)
    assert (record["design_change"]["z"], codes(record)) == (pytest.approx(change, abs=1e-3), set())
    assert "baseline" in message(run(case(f"today/{name}"), scenario=scenario), "ambiguous")


def test_three_design_approaches_are_measured_against_one():
    records = by_scenario(case("today/three-approaches", baseline="DA1"))
    changes = [record["design_change"]["B"] for record in records.values()]
    assert changes == pytest.approx([-0.021, -0.028, -0.023], abs=1e-3)


def test_the_baseline_takes_sweeps_and_settings_but_not_the_scenarios_entries():
    study = new_rule({"constants": {"k": 2}}, constants={"k": 1, "s": 1}, sweep={"s": [1, 1.1]})
    study["design"] = {"z": "k * s * (a * (1 - chi) + b * chi)"}
    records = calibrate.load(study).run(scenario="new", set={"b": 1.7}).to_dict()["runs"]
    todays = [closed_beta(s * (Z_TODAY + 0.1 * CHI), CHI).mean() for s in (1, 1.1)]
    assert [record["target"]["mean"] for record in records] == pytest.approx(todays)


def test_a_budget_is_against_the_baselines_designs():
    budget = {"calibration": {"constraints": ["mean(z / today(z)) <= 0.95"]}}
    assert run(new_rule(budget), scenario="new")["factors"]["f"] == pytest.approx(0.95 / np.mean(1 / Z_TODAY), abs=1e-5)


def test_a_change_is_counted_from_the_baselines_value():
    factors = {name: {"start": 2, "min": 1, "max": 2.5} for name in "ab"}
    study = new_rule(target={"beta": 3.5})
    study["scenarios"]["new"] = {"factors": factors, "calibration": {"max_changes": 1}}
    record = run(study, scenario="new")
    assert (record["changed"], record["factors"]["a"]) == (["b"], 1.3)


def test_each_member_of_a_map_meets_the_baselines_mean():
    factors = {"a": 1, "b": 1, "f": {"start": 1.1, "min": 1, "max": 3, "per": "chi"}}
    record = run(new_rule({"factors": factors}), scenario="new")
    assert betas(record) == pytest.approx(closed_beta(Z_TODAY, CHI).mean(), abs=1e-4)


def test_components_that_do_not_pair_are_compared_by_their_means():
    other = np.array([0.3, 0.5])
    study = new_rule({"space": {"chi": list(other)}})
    record = run(study, scenario="new")
    assert record["factors"]["f"] == pytest.approx(best_f(closed_beta(Z_TODAY, CHI).mean(), other), abs=1e-5)
    assert record["design_change"]["z"] == pytest.approx(record["factors"]["f"] / Z_TODAY.mean() - 1)
    assert all(each.get("beta_start") is None for each in record["components"])

    study["scenarios"]["new"]["calibration"] = {"constraints": ["z <= today(z)"]}
    with pytest.raises(calibrate.InputError, match="today"):
        run(study, scenario="new")


def test_a_baseline_that_is_no_scenario_is_refused():
    with pytest.raises(calibrate.InputError, match=r"baseline.*'today'"):
        calibrate.load(new_rule(baseline="todya")).run()


def test_the_deviation_is_from_each_components_own_target():
    record = run(case("today/several-targets"))
    targets = stats.norm.isf(np.minimum(0.5, 7.23e-5 / (2.2e-5 * np.array([25, 250, 2500]))))
    today = record["start"]["beta"]["mean"] - targets
    expected = {"mean": today.mean(), "sd": today.std(), "min": today.min(), "max": today.max()}
    assert record["start"]["deviation"] == pytest.approx(expected)
    assert record["deviation"] == pytest.approx(dict.fromkeys(expected, 0), abs=1e-4)
    assert "overridden" in codes(run(case("today/several-targets"), set={"beta": 3.5}))


def test_members_that_newly_need_a_design_are_counted():
    record = run(case("today/anchors"))
    now, today = (np.array([each[key]["z"] for each in record["components"]]) for key in ("design", "design_start"))
    assert record["design_change"]["z"] == pytest.approx(now.sum() / today.sum() - 1)
    assert (round(record["design_change"]["z"], 1), record["design_totals"]) == (0.9, {"z": 2})


def test_an_allowable_load_is_not_material():
    study = closed_form("a", limit_states={"g": "2 + R - allowed * (G + Q)"}) | {"design": {"allowed": "2 / a"}}
    del study["factors"]["b"]
    assert (run(study)["materials"], run(closed_form("a + 0 * b"))["materials"]) == ([], ["z"])


def test_a_design_below_zero_is_implausible():
    study = closed_form("a * (0.7 - chi) * b", limit_states={"g": "z + 1 + R - G - Q"})
    assert "design.z is below zero for component 4" in message(assess(study), "implausible")


def test_a_what_if_says_when_it_moves_a_characteristic_value_and_its_advice_holds_it():
    committee = calibrate.load("eurocode-committee")
    moved = first(committee.run(scenario="eq-8.12-by-load", set={"mean_TQ[snow]": 1}))
    assert moved["factors"]["gamma_Q[snow]"] == pytest.approx(2.379, abs=2e-3)
    assert all(words in message(moved, "ambiguous") for words in ("0.8208", "1.013", "q_given[snow]"))
    held = first(committee.run(scenario="eq-8.12-by-load", set={"mean_TQ[snow]": 1, "q_given[snow]": 0.8208}))
    assert (held["factors"]["gamma_Q[snow]"], codes(held)) == (pytest.approx(2.936, abs=2e-3), set())


def test_the_later_spread_wins():
    written = case("today/cov-over-sd", variables={"G": {"dist": "normal", "mean": "1 - chi", "cov": 0.2}})
    del written["scenarios"]
    record = first(calibrate.load(CASES / "today" / "cov-over-sd.toml").assess(set={"G.cov": 0.2}))
    assert betas(record) == pytest.approx(betas(assess(written)))


def test_a_records_cov_can_be_set():
    variable = {"dist": "gumbel", "period": 1, "data": pd.DataFrame({"s": np.random.default_rng(0).gumbel(1, 0.2, 40)})}
    study = calibrate.load({"variables": {"S": variable}, "limit_states": {"g": "3 - S"}})
    fitted, changed = (
        first(study.explain(set=given))["explanation"]["variables"]["S"] for given in ({}, {"S.cov": 0.4})
    )
    assert (changed["mean"], changed["sd"]) == pytest.approx((fitted["mean"], 0.4 * fitted["mean"]))


def test_other_weights_than_the_baselines_are_told_with_both_means():
    weights, today = [1, 1, 1, 9], closed_beta(Z_TODAY, CHI)
    record = run(new_rule({"space": {"chi": {"values": list(CHI), "weights": weights}}}), scenario="new")
    assert record["start"]["beta"]["mean"] == pytest.approx(today.mean())
    for mean in (today.mean(), np.average(today, weights=weights)):
        assert f"{mean:.2f} with" in message(record, "ambiguous")


def test_a_characteristic_value_in_a_limit_state_is_told_too():
    study = closed_form("a * (1 - chi) + b * chi")
    study["variables"]["Q"] = {"dist": "normal", "mean": 1, "cov": 0.2, "fractile": 0.9}
    study["limit_states"] = {"g": "z - (1 - chi) * G - chi * Q / Q.nominal"}
    assert "Q.nominal from 1.256 to 1.384" in message(assess(study, set={"Q.cov": 0.3}), "ambiguous")


def test_a_cost_with_pf_has_the_same_optimum_beside_a_baseline():
    costed = {"objective": "cost", "cost": "z + 2000 * pf"}
    study = closed_form("a * (1 - chi) + b * chi", calibration=costed)
    alone, record = (
        run(study),
        run(study | {"baseline": "today", "scenarios": {"today": {}, "new": {}}}, scenario="new"),
    )
    assert record["factors"] == pytest.approx(alone["factors"], abs=1e-5)
    assert record["start"]["objective"] == pytest.approx(
        np.mean(Z_TODAY + 2000 * stats.norm.sf(closed_beta(Z_TODAY, CHI)))
    )


def test_a_calibrated_baseline_is_not_called_today_and_idle_factors_are_named(tmp_path):
    page = calibrate.load(new_rule()).run().report(tmp_path).read_text(encoding="utf-8")
    assert "most uniform in today (recalibrated)" in page and "The scenario new does not use a and b." in page
    assert f"code gives a mean β of {closed_beta(Z_TODAY, CHI).mean():.2f}" in page
