"""The Eurocode committee's calibration (read in JCSS CodeCal 2.0), and Nadolski, Rózsás and Sýkora's (2019)."""

import pytest
from helpers import ROOT, first
from remake import solved

import calibrate
from calibrate.study.file.library import models

FACTORS = {
    "eq-8.12": {"gamma_G": 1.215, "gamma_Q": 1.750},
    "eq-8.12-by-load": {"gamma_G": 1.19, "gamma_Q[wind]": 1.94, "gamma_Q[snow]": 2.35, "gamma_Q[imposed]": 1.60},
    "eq-8.13": {"xi": 0.89, "gamma_G": 1.33, "gamma_Q": 1.78},
    "eq-8.13-by-load": {
        "xi": 0.81, "gamma_G": 1.33, "gamma_Q[wind]": 2.05, "gamma_Q[snow]": 2.52, "gamma_Q[imposed]": 1.69,
    },
}  # fmt: skip
BETAS = {
    "steel bending": (3.521, 3.167, 3.942),
    "concrete compression": (3.843, 3.623, 4.153),
    "concrete bending": (3.415, 3.154, 3.782),
    "glulam": (3.341, 3.083, 3.707),
    "timber": (3.405, 3.174, 3.745),
    "masonry": (4.103, 3.920, 4.370),
    "aluminium": (3.614, 3.315, 3.995),
    "pile": (3.551, 3.419, 3.792),
    "shallow foundation": (3.732, 3.589, 3.982),
}


@pytest.fixture(scope="module")
def committee():
    return calibrate.load("eurocode-committee").run()


@pytest.fixture(scope="module")
def runs(committee):
    return {run["case"]["scenario"]: run for run in committee.to_dict()["runs"]}


def test_the_committees_factors(runs):
    assert list(runs) == list(FACTORS)
    for name, published in FACTORS.items():
        assert runs[name]["factors"] == pytest.approx(published, abs=0.01)
        assert runs[name]["period"] == 50


def test_the_committees_statistics(runs):
    own = runs["eq-8.12"]
    found = own["start"]["beta"]["mean"], own["start"]["objective"], own["beta"]["mean"], own["objective"]
    assert found == pytest.approx((3.741, 0.189, 3.809, 0.1366), abs=0.002)
    assert runs["eq-8.13"]["start"]["beta"]["mean"] == pytest.approx(3.44, abs=0.01)


def test_the_committees_27_mean_betas(runs):
    published = {(mode, load): b for mode, own in BETAS.items() for load, b in zip(("wind", "snow", "imposed"), own)}
    cells = runs["eq-8.12"]["beta_by"]
    assert {(c["mode"], c["load"]): c["beta_start"] for c in cells} == pytest.approx(published, abs=0.002)
    assert sum(cell["weight"] for cell in cells) == pytest.approx(1)


def test_the_characteristic_loads_are_computed(runs):
    found = {own["values"]["load"]: own["values"]["q_k"] for own in runs["eq-8.12"]["components"]}
    assert found == pytest.approx({"wind": 1.0838, "snow": 0.8207, "imposed": 1.35}, rel=1e-3)


def test_the_committees_model_by_sorm():
    found = first(calibrate.load("eurocode-committee").run(scenario="eq-8.12", method="sorm", summary=True))
    assert found["factors"] == pytest.approx({"gamma_G": 1.228, "gamma_Q": 1.761}, abs=0.01)
    assert found["start"]["beta"]["mean"] == pytest.approx(3.705, abs=0.01)


@pytest.fixture(scope="module")
def formats():
    return solved("eurocode-formats").to_dict()["runs"]


@pytest.mark.parametrize(
    ("scenario", "setting", "objective", "factors"),
    [
        ("changes", {"max_changes": 1}, 0.15486, {"gamma_Q[wind]": 1.7445}),
        ("changes", {"max_changes": 2}, 0.12252, {"gamma_Q[wind]": 1.7847, "gamma_R[masonry]": 1.277}),
        ("changes", {"max_changes": 3}, 0.07866, {"gamma_G": 1.2262, "gamma_Q[snow]": 2.2963, "gamma_R[masonry]": 1.5}),
        ("material-classes", {"gamma_R.classes": 1}, 0.34201, {"gamma_R[pile]": 1.1424, "gamma_Q": 1.7574}),
        ("material-classes", {"gamma_R.classes": 2}, 0.18731, {"gamma_R[aluminium]": 1.068, "gamma_R[pile]": 1.3085}),
        ("material-classes", {"gamma_R.classes": 3}, 0.10867, {"gamma_R[glulam]": 1.0593, "gamma_R[timber]": 1.2668}),
        ("load-classes", {}, 0.08320, {"gamma_Q[wind]": 1.9909, "gamma_Q[snow]": 1.9909, "gamma_G": 1.199}),
        ("least-material", {}, 0.95688, {"gamma_G": 1.1783, "gamma_Q[snow]": 1.9887}),
        ("no-more-material", {}, 0.08829, {"gamma_G": 1.1933, "gamma_Q[wind]": 1.8211}),
    ],
)
def test_the_committees_questions(formats, scenario, setting, objective, factors):
    """Against answers that were found by enumeration."""
    (found,) = (own for own in formats if own["case"] == {"scenario": scenario} | setting)
    assert found["objective"] == pytest.approx(objective, abs=1e-4)
    assert {name: found["factors"][name] for name in factors} == pytest.approx(factors, abs=1e-3)
    assert found.get("proven", True)


def test_belarus():
    published = {"gamma_Q[snow]": 2.8355, "gamma_Q[imposed]": 1.9528, "gamma_Q[wind]": 2.5317, "gamma_G": 1.3803}
    assert first(calibrate.load("belarus-steel").run())["factors"] == pytest.approx(
        published | {"gamma_R": 1}, abs=0.002
    )


@pytest.mark.slow
def test_the_report_opens_for_a_chair_and_has_evidence_for_every_scenario(committee, tmp_path):
    page = committee.report(tmp_path).read_text(encoding="utf-8")
    opening = page[page.index("<body") : page.index("<table")]
    for words in ("3.8 over 50 years", "estimated to be", "most uniform in eq-8.13-by-load"):
        assert words in opening
    for words in ("3.74", "3.81", "more z", *FACTORS):
        assert words in page
    assert page.count("<img") <= 14
    for name in FACTORS:
        assert f"by mode and load (scenario = {name})" in page
    assert "CodeCal" in page  # the models' source
    assert calibrate.load_result(tmp_path).to_dict() == committee.to_dict()


def test_the_study_fits_a_screen():
    assert len((ROOT / "designspaces/eurocode-committee.toml").read_text(encoding="utf-8").splitlines()) <= 60


def test_the_list_leads_with_where_to_start_and_fits_100_columns(cli):
    text = cli("list").out
    assert max(map(len, text.splitlines())) <= 100
    assert text.index("eurocode-committee") < text.index("mir-torsion")


def test_every_model_has_a_source_and_a_standing(cli):
    listed = cli("models", "--json").json
    assert [own["name"] for own in listed] == list(models())
    assert all(own["source"] and own["standing"] for own in listed)
    assert "jcss-fatigue-miner" in cli("models").out
