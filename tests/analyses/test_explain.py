"""`calibrate explain`, and the same in the report."""

import json
import re

import jsonschema
import numpy as np
import pytest
from helpers import CASES, ROOT, case, fault, faulty, first, normal
from scipy import stats

import calibrate


def explanation(study, component=1, **options):
    return first(calibrate.load(study).explain(component, **options))["explanation"]


def alone(variable, **sections):
    return explanation({"variables": {"Q": variable}, "limit_states": {"g": "9 - Q"}} | sections)["variables"]["Q"]


def test_it_reads_like_a_hand_calculation():
    load = {"dist": "gumbel", "nominal": 0.45, "bias": 0.7, "cov": 0.3, "period": 5}
    found = alone(load, target={"beta": 3.8, "period": 50})
    assert found["mean"] == pytest.approx(0.315 * (1 + 0.3 * np.sqrt(6) / np.pi * np.log(10)))
    assert (found["dist"], found["sd"], found["nominal"]) == ("gumbel", pytest.approx(0.0945), 0.45)
    assert re.search("5-year maximum.*mean 0.315.*target's 50 years its mean is 0.485", " ".join(found["steps"]))


def test_the_moments_are_those_after_every_step():
    load = {"dist": "gamma", "mean": 1, "cov": 0.5, "occurs": 0.1, "maximum_of": 8, "truncate": [0.5, 2.5]}
    generator = np.random.default_rng(0)
    sizes = stats.gamma(4, scale=0.25).rvs((400_000, 8), generator) * (generator.random((400_000, 8)) < 0.1)
    largest = sizes.max(axis=1)
    kept, acts = largest[(largest > 0.5) & (largest < 2.5)], 1 - 0.9**8
    found = alone(load)
    assert found["mean"] == pytest.approx(acts * kept.mean(), rel=3e-3)
    assert found["sd"] ** 2 == pytest.approx(acts * (kept**2).mean() - (acts * kept.mean()) ** 2, rel=5e-3)
    assert found["nominal"] == 1


def test_a_moment_that_does_not_exist_is_null():
    found = alone({"dist": "frechet", "parameters": {"scale": 1, "shape": 1.5}, "fractile": 0.9, "maximum_of": 3})
    assert found["sd"] is None and "no sd" in found["steps"][-1]


def test_each_input_names_its_origin(tmp_path):
    (tmp_path / "loads.csv").write_text("load,cov_Q\nsnow,0.3\nwind,0.4\n")
    study = case("steel") | {"space": {"table": str(tmp_path / "loads.csv"), "chi": [0.3, 0.6]}}
    study["constants"] = dict.fromkeys("abcde", 1)
    study["variables"] |= {"G": {"model": "eurocode-permanent", "cov": 0.05}}
    study["variables"]["Q"] = study["variables"]["Q"] | {"cov": "cov_Q"}
    study |= {"groups": {"first": {}, "second": {"constants": {"b": 2}}}, "sweep": {"d": [4]}}
    study["scenarios"] = {"wet": {"constants": {"c": 3}, "target": {"beta": 3.5}}}
    found = explanation(study, 7, set={"e": 5})
    assert (found["group"], found["values"]) == ("second", {"load": "wind", "cov_Q": 0.4, "chi": 0.3})
    assert found["constants"] == dict(zip("abcde", range(1, 6)))
    origins = found["origins"]
    assert [origins[name] for name in "bcde"] == ["group second", "scenario wet", "sweep", "flag --set e"]
    assert (origins["G.mean"], origins["G.cov"]) == ("model eurocode-permanent", origins["a"])
    assert origins["Q.cov"].endswith("loads.csv, row 3, column 'cov_Q'") and origins["target.beta"] == "scenario wet"


@pytest.mark.slow
@pytest.mark.parametrize("name", ["eurocode-generic", "lu-beams", "agrawal-table6", "fatigue-factor", "few-tests"])
def test_it_shows_what_assess_analyses(name):
    study = calibrate.load(name)
    assessed = study.assess().to_dict()["runs"]
    number = len(assessed[0]["components"])
    for run, own in zip(assessed, study.explain(number).to_dict()["runs"], strict=True):
        component, found = run["components"][number - 1], own["explanation"]
        assert found["design"] == pytest.approx(component["design"], rel=1e-7) and own["case"] == run["case"]
        assert found["target"]["beta"] == pytest.approx(component["target"])


def test_targets_by_limit_state_and_todays():
    found = explanation(faulty("verify-wrong-mode"))["target"]
    assert found["beta"] is None and found["limit_states"]["sls"] == 1.5
    study = case("steel") | {"target": {"name": "current"}}
    assert explanation(study)["target"]["beta"] == pytest.approx(first(calibrate.load(study).assess())["beta"]["mean"])


def test_it_solves_nothing(monkeypatch):
    monkeypatch.setattr("calibrate.population.solving.stacking.form", None)
    assert explanation({"variables": {"U": normal(0, 1)}, "limit_states": {"g": "1 + U^2"}})["target"]["beta"] is None


def test_the_command(cli, tmp_path):
    study = CASES / "faults/scenario-period.toml"
    text = " ".join(cli("explain", study, "--scenario", "annual", "--component", "2").out.split())
    assert "component 2 (a = 0.5)" in text and "Over 1 year that is β = 4.678" in text

    saved = cli("explain", study, "--json", "--set", "gamma_Q=2").json
    assert saved == calibrate.load(study).explain(set={"gamma_Q": "2"}).to_dict()
    jsonschema.validate(saved, json.loads((ROOT / "calibrate/result.schema.json").read_text()))
    (tmp_path / "result.json").write_text(json.dumps(saved))
    assert cli("report", "result.json").code == 0 and "step by step" in (tmp_path / "report.html").read_text("utf-8")

    for number in (0, 4):
        refused = cli("explain", study, "--component", number)
        assert refused.code == 2 and "from 1 to 3" in refused.err


@pytest.fixture(scope="module")
def labelled(tmp_path_factory):
    result = fault("scenario-labels").run()
    page = result.report(tmp_path_factory.mktemp("out")).read_text(encoding="utf-8")
    return result, " ".join(re.sub("<pre>.*</pre>|<[^>]*>", " ", page, flags=re.S).split())


def test_the_report_works_the_least_reliable_component_through(labelled):
    result, text = labelled
    for run in result.to_dict()["runs"]:
        number = 1 + int(np.argmin([component["beta"] for component in run["components"]]))
        assert run["explanation"] == explanation(
            faulty("scenario-labels"), number, scenario=run["case"]["scenario"]
        ) | {key: run["explanation"][key] for key in ("origins", "target")}
    assert "The least reliable component, step by step" in text and "Q is given as a 50-year maximum" in text


def test_every_run_is_under_its_own_method_period_and_start(labelled):
    result, text = labelled
    assert (
        "method: FORM, SORM" in text and "β in sampled is by SORM" in text and "β = 4.7 over 1 year in sampled" in text
    )
    assert "years 50 1 50 method FORM SORM FORM" in text
    assert re.search(r"gamma_Q +1\.500 +\S+ +\S+ +1\.700", repr(result))
    proposal = text.partition("Scenario proposal")[2].partition("Basis")[0]
    assert "held" in proposal and "today" not in proposal and "calibrated" not in proposal


def test_intervals_and_starts_are_each_runs_own_and_assessed_members_are_shown():
    belief = {"v": {"dist": "lognormal", "mean": "v", "cov": 0.1}, "draws": 10}
    by_share = {"factors": {"gamma_Q": {"start": 1.6, "min": 1, "max": 3, "per": "a"}}}
    later = {"factors": {"gamma_Q": {"start": 1.7, "min": 1, "max": 3}}, "uncertainty": {"level": 0.975}}
    study = faulty("many-members", space={"a": [0.3, 0.5]}, factors={"gamma_Q": {"start": 1.5, "min": 1, "max": 3}})
    study = calibrate.load(study | {"uncertainty": belief, "scenarios": {"a": {}, "b": later, "c": by_share}})
    text = repr(study.run())
    assert re.search(r"a +gamma_Q +90%", text) and re.search(r"b +gamma_Q +97.5%", text)
    assert re.search(r"gamma_Q, today +1.500 +1.700", text)
    assert "gamma_Q[0.5]" in repr(study.assess())
