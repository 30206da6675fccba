"""`tables`, `per` and [scenarios], each against the same study written out."""

from concurrent.futures import ProcessPoolExecutor

import pandas as pd
import pytest
from helpers import assess, betas, closed_form, codes, first, run, same_optimum, weights

import calibrate

LOADS = pd.DataFrame({"load": ["wind", "snow"], "v": [0.2, 0.3], "today": [1.5, 1.7], "weight": [3, 1]})
B = {"start": 1.6, "min": 1, "max": 2.5}


def with_loads(factors, b, **sections):
    study = closed_form(f"a * (1 - chi) + {b} * chi", **sections)
    study["space"] |= {"table": LOADS.assign(windy=[1, 0])}
    study["variables"]["Q"]["cov"] = "v"
    study["factors"] = {"a": study["factors"]["a"]} | factors
    return study


def per(entry=None, **sections):
    return with_loads({"b": B | {"per": "load"} | (entry or {})}, "b", **sections)


def written(**sections):
    return with_loads({"b_wind": B, "b_snow": B}, "(windy * b_wind + (1 - windy) * b_snow)", **sections)


def values(factors):
    return list(factors.values())


@pytest.mark.parametrize(
    "calibration",
    [{}, {"objective": "floor"}, {"objective": "hansen-ditlevsen"}, {"round_to": 0.05}, {"method": "sorm"}],
)
def test_per_is_the_factors_written_out(calibration):
    ours, theirs = run(per(calibration=calibration)), run(written(calibration=calibration))
    assert list(ours["factors"]) == ["a", "b[wind]", "b[snow]"]
    assert values(ours["factors"]) == pytest.approx(values(theirs["factors"]), abs=1e-5)
    if "round_to" in calibration:
        assert values(ours["rounded"]["factors"]) == values(theirs["rounded"]["factors"])


def test_per_with_constraints_and_slopes():
    ours = run(per(calibration={"constraints": ["b[snow] <= b[wind] + 0.1"]}), slopes=True)
    theirs = run(written(calibration={"constraints": ["b_snow <= b_wind + 0.1"]}), slopes=True)
    assert ours["factors"]["b[snow]"] == pytest.approx(ours["factors"]["b[wind]"] + 0.1)
    assert values(ours["factors"]) == pytest.approx(values(theirs["factors"]), abs=1e-5)
    assert values(ours["slopes"]["beta"]) == pytest.approx(values(theirs["slopes"]["beta"]), abs=1e-3)


def test_per_with_set_starts_and_held_members():
    assert betas(assess(per(), set={"b[snow]": 2})) == pytest.approx(betas(assess(written(), set={"b_snow": 2})))
    found = run(per({"start": "today", "fixed": ["snow"]}))
    assert found["start"]["factors"] == {"a": 1.3, "b[wind]": 1.5, "b[snow]": 1.7}
    assert found["factors"]["b[snow]"] == 1.7 != found["factors"]["b[wind]"]


def test_per_that_leaves_factors_undetermined_is_noticed():
    study = per()
    study["factors"]["m"] = {"start": 1, "min": 0.5, "max": 2, "per": "load"}
    study["design"]["z"] = f"m * ({study['design']['z']})"
    assert "not-identifiable" in codes(run(study))


@pytest.mark.parametrize(
    ("entry", "words"),
    [
        ({"per": "laod"}, "load"),
        ({"per": "group"}, "groups"),
        ({"fixed": ["ice"]}, "ice"),
        ({"start": "chi"}, "varies"),
    ],
)
def test_a_bad_per_is_named(entry, words):
    with pytest.raises(calibrate.InputError, match=f"factors.b.*{words}"):
        calibrate.load(per(entry))


def test_tables_multiply_and_an_axis_may_end_at_a_column():
    modes = pd.DataFrame({"mode": ["steel", "timber"], "top": [0.8, 0.4], "weight": [1, 4]})
    study = closed_form("a * (1 - chi) + b * chi", report={"by": ["mode", "load"]})
    study["space"] = {"tables": [modes, LOADS], "chi": {"from": 0.2, "to": "top", "count": 3}}
    found = assess(study)
    assert [own["values"]["chi"] for own in found["components"]] == pytest.approx(
        [0.2, 0.5, 0.8] * 2 + [0.2, 0.3, 0.4] * 2
    )
    assert weights(found)[::3] * 3 == pytest.approx([0.15, 0.05, 0.6, 0.2])
    assert [cell["beta"] for cell in found["beta_by"]] == pytest.approx(betas(found).reshape(4, 3).mean(axis=1))


def test_an_axis_called_tables_still_works():
    study = closed_form("a * tables")
    study["space"]["tables"] = [1, 2]
    assert assess(study)["count"] == 8


CHANGES = {
    "target": {"target": {"beta": 3}},
    "format": {"factors": {"b": B | {"per": "load"}}},
    "statistics": {"variables": {"R": {"dist": "normal", "mean": 0, "sd": 0.12}}},
    "objective": {"calibration": {"objective": "hansen-ditlevsen", "round_to": 0.05}},
    "groups": {"groups": {"light": {"space": {"chi": [0.7]}}, "heavy": {"weight": 3}}},
}


def test_a_scenario_is_the_edited_file():
    base = with_loads({"b": B}, "b")
    runs = calibrate.load(base | {"scenarios": {"today": {}} | CHANGES}).run().to_dict()["runs"]
    assert [own["case"] for own in runs] == [{"scenario": name} for name in ("today", *CHANGES)]
    for found, changes in zip(runs, [{}, *CHANGES.values()]):
        edited = run(base | {section: base.get(section, {}) | own for section, own in changes.items()})
        assert found["factors"] == same_optimum(edited["factors"])
        assert (found["rounded"] or {}).get("factors") == (edited["rounded"] or {}).get("factors")


def test_scenarios_with_a_sweep_set_and_workers():
    scenarios = {"one": {}, "each": CHANGES["format"]}
    study = calibrate.load(with_loads({"b": B}, "b", sweep={"beta": [3, 4]}, scenarios=scenarios))
    runs = study.run().to_dict()["runs"]
    assert [values(own["case"]) for own in runs] == [["one", 3], ["one", 4], ["each", 3], ["each", 4]]
    assert list(study.run().factors)[:6] == ["scenario", "beta", "a", "b", "b[wind]", "b[snow]"]
    assert first(study.run(scenario="each", set={"beta": 4}))["factors"] == same_optimum(runs[3]["factors"])
    with ProcessPoolExecutor(2) as pool:
        assert study.run(executor=pool).to_dict()["runs"] == runs
    with pytest.raises(calibrate.InputError, match="each"):
        study.run(scenario="eahc")


def test_an_error_in_a_scenario_names_it():
    with pytest.raises(calibrate.InputError, match=r"scenario typo.*design.z"):
        calibrate.load(closed_form("a", scenarios={"fine": {}, "typo": {"design": {"z": "c"}}}))


def test_by_and_scenario_on_the_command_line(cli):
    found = cli("assess", "eurocode-committee", "--scenario", "eq-8.13", "--by", "load", "--json", "--summary").json
    assert [[cell["load"] for cell in own["beta_by"]] for own in found["runs"]] == [["wind", "snow", "imposed"]]
    assert "load" in cli("assess", "eurocode-committee", "--by", "laod").err


def test_a_scenario_may_hold_every_factor(tmp_path):
    study = closed_form("a * (1 - chi) + b * chi", scenarios={"draft": {"factors": {"a": 1.2, "b": 1.9}}, "free": {}})
    result = calibrate.load(study).run()
    assert first(result)["beta"] == assess(study)["beta"]
    assert "1.900" in result.report(tmp_path).read_text(encoding="utf-8")
    assert calibrate.load_result(tmp_path).to_dict() == result.to_dict()
