"""The best changes and classes, against brute force and closed forms."""

import itertools
import json

import numpy as np
import pandas as pd
import pytest
from formats_by_brute_force import Generated
from helpers import codes, first, message, normal, run
from hypothesis import given, settings
from hypothesis import strategies as st

import calibrate

#: By seed, `Generated(seed).best()`: the least objective from trying every format in closed form.
BRUTE_FORCE = {5: 0.6713709, 6: 1.048636, 7: 1.789132, 14: 0.5849429, 16: 0.6228377, 21: 0.3823399, 23: 0.0689568}
BRUTE_FORCE |= {30: 5.743391, 33: np.inf, 35: 0.05525353, 57: 0.03167607, 64: 0.8995002}


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "best"), BRUTE_FORCE.items())
def test_against_brute_force(seed, best):
    ours, found = Generated(seed).ours()
    assert ours == pytest.approx(best, rel=1e-4)
    assert found["proven"] if np.isfinite(best) else "no choice was found that meets the limits" in found["error"]


def levels(needs, per=None, **keys):
    """β − β_T is (p − need) / 0.1, so the classes are those of k-means. Today every p is 2."""
    labels = per or [f"m{i}" for i in range(len(needs))]
    return {
        "space": {"table": pd.DataFrame({"mode": labels, "need": needs})},
        "variables": {"U": normal(0, 0.1)},
        "factors": {"p": {"start": 2, "min": 0, "max": 5, "per": "mode"} | keys},
        "limit_states": {"g": "p - need + 0.3 + U"},
        "target": {"beta": 3},
    }


def least_scatter(ordered, count):
    """Over all the ways to cut a list into so many runs."""
    cuts = itertools.combinations(range(1, len(ordered)), count - 1)
    totals = (sum(own.var() * own.size for own in np.split(np.array(ordered), cut)) for cut in cuts)
    return min(totals) / len(ordered) / 0.01


@settings(max_examples=10)
@given(st.lists(st.integers(150, 250), min_size=4, max_size=9, unique=True), st.integers(1, 4), st.booleans())
def test_classes_are_k_means_and_a_numeric_axis_keeps_its_order(hundredths, count, is_numeric):
    needs = [own / 100 for own in hundredths]
    axis = [float(10 * i) for i in range(len(needs))][::-1] if is_numeric else None
    found = run(levels(needs, axis, classes=count))
    assert found["objective"] == pytest.approx(least_scatter(needs if is_numeric else sorted(needs), count), abs=1e-6)
    assert len({round(own, 5) for own in found["factors"].values()}) <= len(found["classes"]["p"]) <= count
    others = [own["objective"] for own in found["runners_up"]]
    assert np.all(np.diff([found["objective"], *others]) > -1e-4)


def test_many_members_get_the_best_that_is_found():
    needs = np.random.default_rng(0).uniform(1.5, 2.5, 40)
    found = run(levels(needs, classes=4))
    assert found["objective"] == pytest.approx(least_scatter(sorted(needs), 4))
    assert found["proven"] != ("not-proven" in codes(found))


NEEDS = [1.6, 1.7, 2.0, 2.25, 2.5]


def test_a_fixed_member_is_a_class_that_others_may_join():
    found = run(levels(NEEDS, classes=2, fixed=["m2"]))
    assert found["classes"] == {"p": [["m0", "m1", "m2"], ["m3", "m4"]]}
    assert found["objective"] == pytest.approx((0.4**2 + 0.3**2 + 2 * 0.125**2) / 5 / 0.01)
    assert run(levels(NEEDS, classes=1, fixed=["m2"]))["changed"] == []


def test_a_sweep_of_changes_and_its_files(tmp_path):
    result = calibrate.load(levels(NEEDS) | {"sweep": {"max_changes": [0, 1, 2, 9]}}).run()
    runs = result.to_dict()["runs"]
    assert [own["changed"] for own in runs] == [[], ["p[m4]"], ["p[m0]", "p[m4]"], ["p[m0]", "p[m1]", "p[m3]", "p[m4]"]]
    result.report(tmp_path)
    assert (tmp_path / "figures/trade-1.png").exists()
    saved = tmp_path / "result.json"
    assert calibrate.load_result(saved).to_dict() == json.loads(saved.read_text(encoding="utf-8"))


def test_the_table_prints_a_class_once(cli):
    printed = cli("run", "eurocode-formats", "--scenario", "load-classes").out
    assert ["gamma_Q", "wind,", "snow", "1.500", "1.991"] in [line.split()[:5] for line in printed.splitlines()]
    assert "proven the best" in " ".join(printed.split())


@pytest.mark.parametrize("method", ["sorm", "line-sampling", "importance"])
def test_other_methods(method):
    found = run(levels(NEEDS, classes=2), method=method)
    assert found["classes"] == {"p": [["m0", "m1", "m2"], ["m3", "m4"]]}
    assert found["factors"]["p[m4]"] == pytest.approx(2.375, abs=0.004)


def test_rounding_and_slopes_keep_the_format():
    found = run(levels(NEEDS, classes=2) | {"calibration": {"round_to": 0.05, "slopes": True}})
    assert list(found["rounded"]["factors"].values())[:3] == [1.75] * 3
    assert list(found["slopes"]["beta"].values()) == pytest.approx([0.1] * 5, abs=1e-4)
    assert found["slopes"]["constants"]["need[m4]"]["p[m3]"] == pytest.approx(0.5, abs=1e-4)


def test_a_choice_that_rounds_better_is_named():
    found = run(levels([2.26, 1.75]) | {"calibration": {"max_changes": 1, "round_to": 0.35}})
    assert found["changed"] == ["p[m0]"]
    assert "p[m1] = 1.75" in message(found, "rounding-incomplete")


def test_draws_say_how_often_each_choice_wins():
    belief = {"need[m0]": normal(2.3, 0.1), "draws": 40}
    found = run(levels([2.3, 1.8, 2.1]) | {"calibration": {"max_changes": 1}, "uncertainty": belief})
    shares = {own["changed"][0]: own["share"] for own in found["uncertainty"]["choices"]}
    assert shares == pytest.approx({"p[m0]": 0.841, "p[m1]": 0.159}, abs=0.03)


@pytest.mark.parametrize(
    ("study", "setting", "said"),
    [
        (levels(NEEDS, classes=2), {"max_changes": 1}, "cannot go with p.classes"),
        (levels(NEEDS), {"p.classes": 1.5}, "whole number"),
        (levels(NEEDS, classes=1, fixed=["m0", "m1"]), {"p[m0]": 1}, "already take 2"),
        (levels(NEEDS, [1.0, 2.0, 3.0, 4.0, 5.0], classes=2, fixed=[1]), {}, "numeric axis"),
        (levels(np.ones(201), classes=2), {}, "zones"),
        (levels(NEEDS) | {"factors": {"p": {"start": 2, "classes": 2}}}, {}, "with per"),
    ],
)
def test_what_is_refused(study, setting, said):
    with pytest.raises(calibrate.InputError, match=said):
        run(study, set=setting)


def test_a_constant_keeps_the_name_max_changes():
    study = levels(NEEDS) | {"constants": {"max_changes": 0}, "limit_states": {"g": "p - need + max_changes + U"}}
    found = first(calibrate.load(study).run(set={"max_changes": 0.3}))
    assert "proven" not in found
    assert list(found["factors"].values()) == pytest.approx(NEEDS)


def test_a_class_is_printed_with_the_intervals_of_all_its_members(tmp_path):
    belief = {"need[m2]": normal(2.0, 0.15), "draws": 20}
    result = calibrate.load(levels(NEEDS, classes=2) | {"uncertainty": belief}).run(summary=True)
    result.report(tmp_path)
    printed, spread = (tmp_path / "factors.md").read_text(encoding="utf-8"), first(result)["uncertainty"]["factors"]
    assert spread["p[m2]"]["interval"][1] > 2.2 > spread["p[m0]"]["interval"][1]
    assert f"{spread['p[m0]']['interval'][0]:.3f} to {spread['p[m2]']['interval'][1]:.3f}" in printed
    assert "How often each choice" in printed


def test_a_member_without_weight_has_no_class_of_its_own_right():
    study = levels(NEEDS, classes=2)
    study["space"]["table"]["weight"] = [1, 1, 0, 1, 1]
    found = run(study)
    assert "p[m2]: nothing decides the class, because there is no weight" in message(found, "not-identifiable")
    assert found["runners_up"][0]["objective"] > 2 * found["objective"]
