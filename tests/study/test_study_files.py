import json
import tomllib

import jsonschema
import pytest
from helpers import CASES, ROOT, betas, case, codes, first, rules_of
from hypothesis import given, settings
from hypothesis import strategies as st

import calibrate
from calibrate.study.file.library import shipped

STEEL = (CASES / "steel.toml").read_text()
BETAS = [4.442969, 3.991221, 3.593671, 3.324853]


def assess_text(tmp_path, content):
    (tmp_path / "study.toml").write_bytes(content if isinstance(content, bytes) else content.encode())
    return first(calibrate.load(tmp_path / "study.toml").assess())


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("newline", ["\r\n", "\r"])
def test_as_editors_save_it(tmp_path, encoding, newline):
    text = STEEL.replace("Steel members", "Stahlträger").replace("z * R", "z × R").replace("\n", newline)
    assert betas(assess_text(tmp_path, text.encode(encoding))) == pytest.approx(BETAS, abs=1e-5)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ('"lognormal"', '"Log-Normal"'), ('"gumbel"', '"Type I"'), ('"gumbel"', '"EV1"'), ('"normal"', '"GAUSSIAN"'),
        ("cov = 0.10", 'cov = "10%"'), ("cov = 0.10", 'cov = "10 %"'), ("cov = 0.10", "cov = 10%"),
        ("fractile = 0.05", 'fractile = "5%"'), ("z * R - G - Q", "z·R − G − Q"), ("gamma_G", "γ_G"),
        ('"lognormal"', "“lognormal”"), ("min = 1.0", "min = −1.0"),
        ("[target]", '[calibration]\nobjective = "Hansen Ditlevsen"\n[target]'),
    ],
)  # fmt: skip
def test_as_people_type_it(tmp_path, old, new):
    assert betas(assess_text(tmp_path, STEEL.replace(old, new))) == pytest.approx(BETAS, abs=1e-5)


def test_a_cov_that_probably_meant_percent(tmp_path):
    assert codes(assess_text(tmp_path, STEEL.replace("cov = 0.10", "cov = 10"))) == {"large-cov"}


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("title =", "format = 2\ntitle =", ["format = 2", "newer"]),
        ("[variables]", "[variable]", ["variable: unknown key", "'variables'"]),
        ("cov = 0.08", "cv = 0.08", ["variables.R.cv", "'cov'"]),
        ("cov = 0.08", "std = 0.08", ["variables.R.std", "'sd'"]),
        ("cov = 0.08", "cov = 0.08, sd = 1", ["variables.R", "not both"]),
        ("cov = 0.08", "cov = 0,08", ["not valid TOML", "line 7"]),
        ("cov = 0.08", "cov = nan", ["variables.R.cov", "finite"]),
        ("cov = 0.08", "cov = true", ["variables.R.cov", "number"]),
        ("fractile = 0.05", "fractile = 5", ["variables.R.fractile", "0.05"]),
        ('"gumbel"', '"gumble"', ["variables.Q.dist", "'gumbel'"]),
        ("bias = 0.6, ", "", ["variables.Q", "bias"]),
        ("[2, 4, 3, 1]", "[2, 4, 3]", ["space.chi", "4 values but 3 weights"]),
        ("[2, 4, 3, 1]", "[2, 4, 3, -1]", ["space.chi.weights[3]"]),
        ("[2, 4, 3, 1]", "[0, 0, 0, 0]", ["all weights are zero"]),
        ("start = 1.5", "start = 5", ["factors.gamma_Q", "between"]),
        ("gamma_M = 1.0", "gamma_M = 1.0\nchi = 1", ["'chi' is also in"]),
        ("gamma_M = 1.0", "gamma_M = 1.0\nmax = 1", ["factors.max", "function"]),
        ("G.nominal", "G", ["design.z", "G.nominal"]),
        ("mean = 1,", 'mean = "z",', ["circular", "z → z"]),
        ("z * R", "z * r", ["limit_states.g", "'R'"]),
        ("beta = 3.8", "beta = 3.8\npf = 0.1", ["target", "only one"]),
        ("beta = 3.8", "beta = 3.8\n[groups.a]\ntarget.period = 50", ["groups.a.target.period", "add target.period"]),
        ("beta = 3.8", 'name = "en1990-rc2"', ["target.name", "en1990-rc2-"]),
        ("beta = 3.8", 'beta = "gamma_G"', ["target", "no factor"]),
        ("beta = 3.8", "beta = { h = 3 }", ["target.beta.h", "'g' has no target"]),
        ("beta = 3.8", "beta = 3.8\n[sweep]\ngamma_Q = [1, 2]", ["sweep.gamma_Q", "free factor"]),
        ("beta = 3.8", 'beta = 3.8\n[sweep]\nbeta = [1, 2]\npool = ["beta"]', ["sweep.pool", "constant"]),
        ("beta = 3.8", 'beta = 3.8\n[calibration]\nconstraints = ["gamma_Q"]', ["constraints[0]", "comparison"]),
        ("beta = 3.8", 'beta = 3.8\n[[correlation]]\nbetween = ["R", "X"]\nrho = 0.5', ["correlation[0]", "'X'"]),
        ("[variables]", "a = { from = 0, to = 1, count = 9e6 }\n[variables]", ["36,000,000", "10,000,000"]),
        ("[variables]", "a = { from = 0, to = 1, count = 1e12 }\n[variables]", ["space.a.count", "10,000,000"]),
        ("beta = 3.8", f"beta = 3.8\n[sweep]\nbeta = {[3] * 101}\ngamma_M = {[1] * 101}", ["10,201 runs", "10,000"]),
        ("title =", "a = " + "[" * 5000 + "\ntitle =", ["nested too deeply"]),
        ("title =", "#" * 5_000_000 + "\ntitle =", ["5 MB"]),
    ],
    ids=lambda item: item[:20] if isinstance(item, str) else "",
)
def test_bad_input_exits_2_and_says_what_to_change(cli, tmp_path, old, new, words):
    (tmp_path / "bad.toml").write_text(STEEL.replace(old, new), encoding="utf-8")
    done = cli("check", "bad.toml")
    assert (done.code, done.out) == (2, "")
    assert [word for word in ["bad.toml", *words] if word not in done.err] == []


def test_all_errors_at_once_and_no_echoes():
    study = case("steel", calibration={"objectiv": "pf"}, limit_states={"g": "z * R - G - Q - W"}, design={"z": "1 +"})
    study["variables"]["R"]["dist"] = "lognorml"
    study["variables"]["G"]["cv"] = study["variables"]["G"].pop("cov")
    study["factors"]["gamma_G"]["min"] = 3
    with pytest.raises(calibrate.InputError) as error:
        calibrate.load(study)
    keys = {line.split(":")[0].strip() for line in str(error.value).splitlines()[1:]}
    assert keys == {
        "calibration.objectiv",
        "limit_states.g",
        "design.z",
        "variables.R.dist",
        "variables.G.cv",
        "factors.gamma_G",
    }


JUNK = st.sampled_from(
    [0, -1, 1e308, 10**400, "", "x", "R", "chi", "1/0", True, [], [1], [[1]], ["a", 1], {}, {"a": 1}, float("inf")]
)


def places(node, path=()):
    for key, item in node.items() if isinstance(node, dict) else enumerate(node) if isinstance(node, list) else ():
        yield (*path, key)
        yield from places(item, (*path, key))


@pytest.mark.slow
@settings(max_examples=600)
@given(st.sampled_from(["steel", "rc-flexure", "three-materials"]), st.data())
def test_any_damage_gives_a_result_or_our_error(name, data):
    study = case(
        name, constants={"k": 1}, sweep={"k": [1], "pool": ["k"]}, calibration={"constraints": ["k >= 0"], "vary": None}
    )
    study["correlation"] = [{"between": list(study["variables"])[:2], "rho": 0.1}]
    *path, last = data.draw(st.sampled_from(list(places(study))))
    holder = study
    for key in path:
        holder = holder[key]
    holder[last] = data.draw(JUNK)
    try:
        assert calibrate.load(study).assess().to_dict()["runs"][0]["converged"]
    except calibrate.CalibrateError as error:
        assert str(error).startswith("study: ") and len(str(error)) > 20


def test_the_shipped_json_schema_is_current_and_useful(cli):
    schema = json.loads((ROOT / "calibrate/study.schema.json").read_text())
    assert rules_of(cli("schema").json) == rules_of(schema)
    validator = jsonschema.validators.validator_for(schema)(schema)
    for path in [*shipped().values(), *CASES.glob("*.toml")]:
        validator.validate(tomllib.loads(path.read_text(encoding="utf-8")))
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(tomllib.loads(STEEL.replace("cov =", "cv =")), schema)
