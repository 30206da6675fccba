import json

import jsonschema
import pydantic
import pytest
from helpers import CASES, ROOT, case, rules_of

import calibrate

RELEASED = sorted((CASES / "released").rglob("*.json"))
SCHEMA = json.loads((ROOT / "calibrate/result.schema.json").read_text())
VALIDATOR = jsonschema.Draft202012Validator(SCHEMA)


@pytest.mark.slow
@pytest.mark.parametrize("file", RELEASED, ids=lambda file: f"{file.parent.name}/{file.stem}")
def test_a_released_result_opens_whole(file, tmp_path):
    saved, result = json.loads(file.read_text()), calibrate.load_result(file)
    assert result.to_dict() == saved
    assert "<table>" in result.report(tmp_path).read_text(encoding="utf-8")
    VALIDATOR.validate(saved)


def test_the_schema_is_current_and_new_results_follow_it(cli):
    assert rules_of(cli("schema", "--result").json) == rules_of(SCHEMA)
    VALIDATOR.check_schema(SCHEMA)
    study = calibrate.load(case("two-loads", calibration={"round_to": 0.05}))
    for result in (study.run(slopes=True, verify=True), study.assess(), study.design_values(), study.moments("R")):
        VALIDATOR.validate(result.to_dict())


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (lambda run: run.pop("start"), "'start' is missing"),
        (lambda run: run["beta"].update(mean="high"), "runs.0.beta.mean"),
        (lambda run: run["factors"].pop("gamma_Q"), "gamma_Q"),
        (lambda run: run["components"].pop(), "8 of its 9 components"),
        (lambda run: run["components"][1].update(beta="x"), "'beta' is no number"),
        (lambda run: run["components"][4]["limit_states"]["g"].pop("alpha"), "'alpha' is missing"),
    ],
)
def test_damage_is_named(tmp_path, damage, words):
    saved = json.loads((CASES / "released/run.json").read_text())
    damage(saved["runs"][0])
    (tmp_path / "result.json").write_text(json.dumps(saved))
    with pytest.raises(calibrate.InputError, match=words):
        calibrate.load_result(tmp_path)


def test_records_are_frozen():
    with pytest.raises(pydantic.ValidationError):
        calibrate.load_result(RELEASED[0])._outcome.runs[0].objective = 0
