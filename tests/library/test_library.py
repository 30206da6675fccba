"""The shipped studies against the papers, and against values checked with a separate prototype."""

import numpy as np
import pytest
from helpers import ROOT, assess, betas, first, normal, problem
from remake import solved
from scipy import integrate, optimize

import calibrate
from calibrate.mechanics import MODELS
from calibrate.study.file.library import catalogue

CHECKED = {
    "agrawal-stated": [[1, 1.156], [1, 1.160], [1, 1.164], [1, 1.429], [1, 1.434],
                       [1, 1.439], [1, 1.745], [1, 1.750], [1, 1.755]],
    "agrawal-table6": [[1, 1.543], [1, 1.554], [1, 1.562], [1, 1.884], [1, 1.897],
                       [1, 1.906], [1.118, 2], [1.126, 2], [1.132, 2]],
}  # fmt: skip


def value(text):
    return first(calibrate.load(problem("X", {"X": normal(1, 1)})).moments(text))["components"][0]["mean"]


@pytest.mark.parametrize("name", CHECKED)
def test_agrawal_factor_table(name):
    table = solved(name).factors
    assert list(table["fck"]) == [40, 50, 60] * 3 + ["all"] * 3
    np.testing.assert_allclose(table[["gamma_D", "gamma_L"]][:9], CHECKED[name], atol=0.005)
    np.testing.assert_allclose(table[["gamma_D", "gamma_L"]][9:], CHECKED[name][1::3], atol=0.005)


def test_agrawal_beta():
    checked = [
        3.9388,
        3.6,
        3.2504,
        3.0973,
        3.0125,
        4.5325,
        4.0369,
        3.5981,
        3.4123,
        3.3103,
        5.2594,
        4.5793,
        4.0347,
        3.8096,
        3.6869,
    ]
    assert betas(assess("agrawal-stated", set={"fck": 50, "beta": 3, "gamma_D": 1.1})) == pytest.approx(
        checked, abs=0.001
    )


@pytest.mark.parametrize(("thrust", "moment"), [(0.15, 0.077813), (0.2, 0.089862), (0.25, 0.095717)])
def test_is456_nominal_moment(thrust, moment):
    assert value(f"is456_moment({thrust}, 50 / 2.25, 415 / 1.15, 2e5, 50, 0.2, 0.05, 0.15)") == pytest.approx(
        moment, abs=1e-6
    )


@pytest.mark.parametrize("thrust", [0.02, 0.3, 0.5, 0.56])
def test_is456_against_fibres_with_the_neutral_axis_inside_and_outside(thrust):
    def actions(k):
        def strain(y):
            return 0.0035 * (k - y) / k if k <= 1 else 0.002 * (k - y) / (k - 3 / 7)

        def concrete(y):
            share = np.clip(strain(y) / 0.002, 0, 1)
            return 22 * share * (2 - share)

        stresses = 360 * np.array([0, 0.8, 0.85, 0.9, 0.95, 0.975, 1])
        strains = stresses / 2e5 + np.array([0, 0, 1, 3, 7, 10, 20]) * 1e-4
        bars = {
            y: 0.01 * (np.sign(strain(y)) * np.interp(abs(strain(y)), strains, stresses) - concrete(y))
            for y in (0.1, 0.9)
        }
        return [
            (
                integrate.quad(lambda y, n=n: concrete(y) * (0.5 - y) ** n, 0, min(k, 1))[0]
                + sum(f * (0.5 - y) ** n for y, f in bars.items())
            )
            / 50
            for n in (0, 1)
        ]

    k = optimize.brentq(lambda k: actions(k)[0] - thrust, 0.01, 100)
    assert (k > 1) == (thrust >= 0.5)
    assert value(f"is456_neutral_axis({thrust}, 22, 360, 2e5, 50, 2, 0.1)") == pytest.approx(k, rel=1e-5)
    assert value(f"is456_moment({thrust}, 22, 360, 2e5, 50, 2, 0.1, 0)") == pytest.approx(actions(k)[1], abs=1e-7)


def test_flanged_bending_by_hand():
    # 0.85 × 20 × 800 × 50 = 680 kN in the flange; the other 340 kN need 50 mm of the web.
    assert value("iranian_bending(2550, 400, 20, 400, 400, 800, 50)") == pytest.approx(680e3 * 375 + 340e3 * 325)
    assert value("iranian_bending(900, 400, 20, 300, 400, 300, 50)") == pytest.approx(
        value("aci_flexure(900, 400, 20, 300, 400)")
    )


def test_mir():
    published = [3.10, 3.36, 3.11, 3.15, 3.65, 3.22, 1.88, 2.09, 1.88, 2.05, 1.90]
    found = assess("mir-torsion")
    assert [c["values"]["design"] for c in found["components"]] == [1, 2, 3, 4, 5, 6, 7, 9, 10, 11, 12]
    assert betas(found) == pytest.approx(published, abs=0.02)
    cosines = {"fc": 0.2080, "b1": 0.1475, "x1": 0.2885, "fy": 0.6664, "s": -0.2475, "D": -0.2218, "L": -0.4470}
    alpha = found["components"][0]["limit_states"]["torsion"]["alpha"]
    assert {name: alpha[name] for name in cosines} == pytest.approx(cosines, abs=0.005)


@pytest.mark.parametrize(
    ("name", "ends"),
    [
        ("equilibrium-torque", (0.0038, 0.0461)),
        ("equilibrium-ratio", (0.0121, 0.0158)),
        ("compatibility-torque", (0.0148, 0.0262)),
        ("compatibility-ratio", (0.0207, 0.0217)),
    ],
)
def test_mirs_stirrups_are_redesigned_as_published(name, ends):
    components = assess(f"mir-{name}")["components"]
    assert (components[0]["design"]["At_s"], components[-1]["design"]["At_s"]) == pytest.approx(ends, abs=6e-5)


def test_mlakar():
    found = calibrate.load("mlakar-column").moments("R").components
    assert list(found["mean"]) == pytest.approx([225.9, 692.7, 1614, 11.25, 47.85, 118.7], rel=0.004)
    # The third is illegible in the paper, and is the prototype's.
    assert list(found["cov"]) == pytest.approx([0.1269, 0.1138, 0.117, 0.6859, 0.4026, 0.4047], abs=0.002)
    assert list(found["contributions.fc"][:3]) == pytest.approx([0.0033, 0.0803, 0.0971], abs=0.001)
    with_error = calibrate.load("mlakar-model-error").moments().components["cov"]
    assert (with_error[1], with_error[4]) == pytest.approx((0.1291, 0.4072), abs=0.002)


def test_lu():
    checked = {0.5: [3.82, 3.56, 3.93, 4.21], 1: [3.62, 3.88, 3.59, 3.74], 2: [3.28, 3.81, 3.30, 3.39]}
    study = calibrate.load("lu-beams")
    today = first(study.assess())
    found = {c["values"]["ratio"]: [s["beta"] for s in c["limit_states"].values()] for c in today["components"][:4]}
    for ratio, row in checked.items():
        assert found[ratio] == pytest.approx(row, abs=0.02)
    calibrated = first(solved("lu-beams"))
    assert calibrated["beta"]["sd"] < 0.9 * today["beta"]["sd"] and not calibrated["other_optima"]


@pytest.mark.slow
@pytest.mark.parametrize("method", ["line-sampling", "importance"])
def test_azhari_with_both_mean_strengths(method):
    found = calibrate.load("azhari-beams").assess(method=method).components.groupby("fy_mean")
    # The ranges are those of the prototype, which prints one decimal and whose section sizes are not known.
    assert found["torsion.beta"].median()[317] == pytest.approx(0.6, abs=0.3)
    assert found["torsion.beta"].median()[472.5] == pytest.approx(2.35, abs=0.15)
    assert found["bending.beta"].median()[472.5] == pytest.approx(2.75, abs=0.15)


@pytest.mark.slow
@pytest.mark.parametrize("name", [study["name"] for study in catalogue()])
def test_a_copy_of_every_study_checks_and_is_whole(cli, tmp_path, name):
    assert cli("init", name, "copy").code == 0
    found = cli("check", f"copy/{name}.toml", "--json").json["warnings"]
    assert {warning["code"] for warning in found} <= (
        {"few-results"} if name in ("few-tests", "pile-methods") else set()
    )
    # It is then the very study whose results test_committed_reports.py works out.
    assert all((ROOT / "designspaces" / own.name).read_bytes() == own.read_bytes() for own in tmp_path.glob("copy/*"))


@pytest.mark.slow
@pytest.mark.parametrize("name", [study["name"] for study in catalogue()])
def test_a_copy_of_every_study_can_be_assessed(cli, name):
    assert cli("init", name, "copy").code == 0
    runs = cli("assess", f"copy/{name}.toml", "--json", "--method", "form").json["runs"]
    assert {run["converged"] for run in runs} == {True}


def test_every_built_in_model_and_study_is_documented():
    assert [
        name for name in MODELS if f"`{name}(" not in (ROOT / "docs/mechanics.md").read_text(encoding="utf-8")
    ] == []
    page = (ROOT / "docs/library.md").read_text(encoding="utf-8")
    assert [study["name"] for study in catalogue() if f"`{study['name']}`" not in page] == []
