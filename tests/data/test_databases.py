"""Test databases: computed predictions, several labels, run-outs, and intervals for each label."""

import tomllib

import numpy as np
import pandas as pd
import pytest
from helpers import CASES, assess, codes, message, run

import calibrate
from calibrate import InputError

RECORDS, PILES = CASES / "records", pd.read_csv(CASES / "tables/pile-tests.csv")
SQUASH = "(pi*(D-t)*t*fy + pi/4*(D-2*t)^2*fc)/1000"


def fits(data, **options):
    return calibrate.fit(data, **options).to_dict()["fits"]


def piles(**keys):
    study = tomllib.loads((CASES / "tables/piles.toml").read_text()) | {"sweep": {}, "calibration": {}}
    study["variables"]["R"] |= {"data": PILES} | keys
    return study


def test_a_prediction_may_be_a_formula():
    (fit,) = fits(RECORDS / "formula-tests.csv", measured="Ntest", predicted=SQUASH)
    assert (fit["bias"], fit["cov"]) == pytest.approx((1.1751, 0.0296), abs=5e-5)
    frame = pd.read_csv(RECORDS / "formula-tests.csv").rename(columns={"Ntest": "N test (kN)"})
    assert fits(frame, measured="N_test_kN * 2", predicted=SQUASH)[0]["bias"] == pytest.approx(2 * fit["bias"])

    frame.loc[2, "fc"] = -999
    with pytest.raises(InputError, match="row 4, column 'fc': -999 looks like a mark"):
        fits(frame, measured="N test (kN)", predicted=SQUASH)
    assert fits(frame, measured="N test (kN)", predicted=SQUASH, missing=-999)[0]["count"] == 5


@pytest.mark.parametrize(
    ("predicted", "words"),
    [
        ("fyy", "no column 'fyy'. Did you mean 'fy'"),
        ("D * tt", "no column 'tt'"),
        ("sqrt(D - 110)", "row 5: .* D = 102"),
    ],
)
def test_a_mistake_in_a_formula_is_named(predicted, words):
    with pytest.raises(InputError, match=words):
        fits(RECORDS / "formula-tests.csv", measured="Ntest", predicted=predicted)


def test_by_several_columns_agrees_with_pandas():
    ratios = (PILES["measured"] / PILES["predicted"]).groupby([PILES["soil"], PILES["method"]]).mean()
    found = fits(PILES, measured="measured", predicted="predicted", by=["soil", "method"])
    assert {fit["group"]: fit["bias"] for fit in found} == pytest.approx({", ".join(k): v for k, v in ratios.items()})

    study = piles(by=["method", "soil"]) | {"uncertainty": None, "design": {"Rn": "R.mean"}}
    study["space"] = {"tables": [ratios.index.to_frame(index=False)], "ratio": [1]}
    assert [own["design"]["Rn"] for own in assess(study)["components"]] == pytest.approx(ratios.tolist())
    study["space"] = {"soil": ["sand", "clay"], "method": ["Nordlund"], "ratio": [1]}
    with pytest.raises(InputError, match="no row has method, soil = Nordlund, clay"):
        calibrate.load(study)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["form", "sorm"])
def test_each_label_has_the_interval_of_a_study_of_its_own(method):
    together = run(piles() | {"uncertainty": {"draws": 400}}, method=method)
    for name in ("alpha_API", "Nordlund", "CPT"):
        alone = piles(by=None, rows=f"method == '{name}'") | {"uncertainty": {"draws": 400}}
        alone["space"]["method"] = [name]
        ours, theirs = (own["uncertainty"]["factors"][f"phi[{name}]"] for own in (together, run(alone, method=method)))
        # Each end rests on 20 draws, and has a standard error of about a tenth of the sd.
        assert ours["interval"] == pytest.approx(theirs["interval"], abs=0.5 * theirs["sd"])
        assert ours["driver"] == "R" and ours["shares"]["R"] > 0.8


def test_labels_are_drawn_independently_and_the_code_does_not_follow_a_draw():
    samples = np.random.default_rng(0).lognormal(0, 0.2, 20) * np.linspace(1, 1.001, 16)[:, None]
    study = piles(data=pd.DataFrame({"method": np.repeat(range(16), 20), "x": samples.ravel()}), measured="x")
    study["variables"]["R"]["predicted"], study["factors"]["phi"]["per"] = None, None
    study["design"]["Rn"] += " / R.mean"
    spreads = [
        run(study | {"space": {"method": list(range(count)), "ratio": [2]}})["uncertainty"]["factors"]["phi"]["sd"]
        for count in (1, 16)
    ]
    assert spreads[1] == pytest.approx(spreads[0] / 4, rel=0.3)
    plain = study | {"space": {"ratio": [2]}}
    plain["variables"]["R"] |= {"by": None, "rows": "method == 0"}
    assert run(plain)["uncertainty"]["factors"]["phi"]["sd"] == pytest.approx(spreads[0], rel=0.15)


def test_a_baseline_is_drawn_with_its_run():
    study = piles() | {"baseline": "today", "target": {"name": "current"}, "scenarios": {"today": {}, "new": {}}}
    study["space"]["method"] = ["CPT"]
    assert run(study, scenario="new")["uncertainty"]["factors"]["phi[CPT]"]["sd"] < 1e-3


@pytest.mark.parametrize(
    "words", [("VRAI", "FAUX"), ("WAAR", "ONWAAR"), ("ΑΛΗΘΕΣ", "ΨΕΥΔΕΣ"), ("DOĞRU", "YANLIŞ"), ("PRAWDA", "FAŁSZ")]
)
def test_run_outs_in_excels_languages(words, tmp_path):
    text = (RECORDS / "french-run-outs.csv").read_text("cp1252")
    (file := tmp_path / "tests.csv").write_text(text.replace("VRAI", words[0]).replace("FAUX", words[1]), "utf-8")
    assert fits(file, measured="Vtest", predicted="Vcalc", censored="runout")[0]["censored"] == text.count("VRAI")
    assert "--censored runout" in message(fits(file, measured="Vtest", predicted="Vcalc")[0], "ambiguous")


def test_a_few_failures_cannot_fix_the_moments():
    (fit,) = fits(RECORDS / "mostly-run-outs.csv", column="cycles", censored="runout")
    assert "only 12 of its 412 results are failures, which is too few to estimate" in message(fit, "few-results")
    assert not codes(fits(RECORDS / "french-run-outs.csv", measured="Vtest", predicted="Vcalc", censored="runout")[0])
