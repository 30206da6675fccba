"""The shipped studies that follow a standard or an agency, against their sources or a calculation of our own."""

import math
import tomllib

import numpy as np
import pandas as pd
import pytest
import tomlkit
from helpers import ROOT, first
from remake import solved
from scipy import optimize, stats

import calibrate


def test_the_timber_formats_keep_the_safety_of_today():
    """Baravalle and others (2017) give 1.46 and 0.89; docs/library.md reports the difference."""
    today, one_factor, one_k_mod = solved("timber-formats").to_dict()["runs"]
    assert (one_factor["factors"], one_k_mod["factors"]) == (
        pytest.approx({"gamma_F": 1.450}, abs=2e-3),
        pytest.approx({"k_mod": 0.917}, abs=2e-3),
    )
    for run in (one_factor, one_k_mod):
        assert (run["target"]["mean"], run["start"]["factors"]) == (pytest.approx(today["beta"]["mean"]), {})


def test_the_ground_motion_is_that_of_the_risk_integral_for_both_dispersions():
    curve = pd.read_csv(ROOT / "designspaces/usgs-hazard.csv")
    levels = np.geomspace(curve.Sa.min(), curve.Sa.max(), 4000)
    yearly = -np.expm1(-np.exp(np.interp(np.log(levels), np.log(curve.Sa), np.log(curve.rate))))

    def motion(dispersion):
        def excess(design):
            capacity = stats.lognorm(dispersion, scale=design * math.exp(-stats.norm.ppf(0.1) * dispersion))
            return np.trapezoid(yearly * capacity.pdf(levels), levels) - (1 - 0.99 ** (1 / 50))

        return optimize.brentq(excess, 0.2, 2)

    runs = solved("usgs-ground-motion").to_dict()["runs"]
    assert [run["factors"]["S_design"] for run in runs] == pytest.approx([motion(0.8), motion(0.6)], rel=3e-3)
    today = runs[0]["start"]["factors"]["S_design"]
    assert 1 - (1 - np.interp(today, levels, yearly)) ** 50 == pytest.approx(0.02, rel=0.01)


@pytest.mark.parametrize(
    ("tests", "C_P"), [([1.0, 1.02, 1.01, 0.99], 1.25 * 3), ([1.0, 1.2, 0.9], 5.7), ([0.9, 1, 1.1, 1.2, 1.3], 1.2 * 2)]
)
def test_aisis_formula_has_its_least_cov_and_its_correction_for_three_tests(tests, C_P):
    study = tomlkit.parse((ROOT / "designspaces/aisi-phi.toml").read_text(encoding="utf-8")).unwrap()
    study["variables"]["P"] = {"dist": "lognormal", "data": tests}
    V_P = max(np.std(tests, ddof=1) / np.mean(tests), 0.065)
    phi = 1.52 * 1.1 * np.mean(tests) * math.exp(-2.5 * math.sqrt(0.1**2 + 0.05**2 + C_P * V_P**2 + 0.21**2))
    (run,) = calibrate.load(study).run(scenario="formula").to_dict()["runs"]
    assert run["factors"]["phi"] == pytest.approx(phi, rel=1e-4)


def test_bridge_girders_against_their_export_by_pandas_and_quadrature():
    export = pd.read_csv(ROOT / "designspaces/synthetic-girder-moments.csv", comment="#")
    wide = export.pivot_table("M", ["material", "span", "section"], "case", sort=False).query(
        "DC + DW + 1.2 * LLmax > 0"
    )
    result = calibrate.load("bridge-girders").assess(method="line-sampling").components
    assert len(result) == len(wide) and (wide["DC"] < 0).any()
    statistics = {"steel": (1.12, 0.1, 1), "prestressed": (1.05, 0.075, 1), "reinforced": (1.14, 0.13, 0.9)}
    for ((material, _, _), (dead, surface, live, _)), beta in zip(wide.iterrows(), result["beta"]):
        bias, cov, phi = statistics[material]
        size = (max(1.25 * dead, 0.9 * dead) + max(1.5 * surface, 0.65 * surface) + 1.75 * live) / phi
        load = stats.norm(
            1.05 * dead + surface + 1.2 * live, np.linalg.norm([0.105 * dead, 0.25 * surface, 0.216 * live])
        )
        u = np.linspace(-8, 8, 801)
        resistance = size * bias * np.exp(u * np.sqrt(np.log1p(cov**2))) / np.sqrt(1 + cov**2)
        assert beta == pytest.approx(stats.norm.isf(load.sf(resistance) @ stats.norm.pdf(u) * 0.02), abs=0.01)


def test_each_pile_method_has_the_factor_of_its_own_tests():
    tests = pd.read_csv(ROOT / "designspaces/synthetic-pile-tests.csv", comment="#")
    record, study = first(solved("pile-methods")), tomllib.loads((ROOT / "designspaces/pile-methods.toml").read_text())
    for labels, ratios in (tests["measured"] / tests["predicted"]).groupby([tests["soil"], tests["method"]]):
        study["variables"]["R"] = {"dist": "lognormal", "mean": ratios.mean(), "sd": ratios.std()}
        alone = study | {"space": {"ratio": [1, 2, 3]}, "factors": {"phi": {"start": 0.5}}, "uncertainty": None}
        del alone["report"]
        name, phi = f"phi[{', '.join(labels)}]", first(calibrate.load(alone).run())["factors"]["phi"]
        low, high = record["uncertainty"]["factors"][name]["interval"]
        assert record["factors"][name] == pytest.approx(phi, abs=1e-4) and low < phi < high


def test_each_design_approach_sizes_its_footings_by_annex_d():
    def bearing(width, tangent):
        n_q = np.exp(np.pi * tangent) * np.tan(np.pi / 4 + np.arctan(tangent) / 2) ** 2
        return width * (18 * n_q + 0.5 * 18 * width * 2 * (n_q - 1) * tangent)

    today, *approaches = solved("footing-approaches").to_dict()["runs"]
    for record in approaches:
        assert record["target"]["mean"] == pytest.approx(today["beta"]["mean"])
        for component in record["components"]:
            angle, chi, width = *component["values"].values(), component["design"]["B"]
            tangent = np.tan(np.radians(angle)) * np.exp(-1.644854 * np.sqrt(np.log1p(0.07**2))) / np.sqrt(1 + 0.07**2)
            (factor,), high, low = record["factors"].values(), 500 * (1.35 + 0.15 * chi), 500 * (1 + 0.3 * chi)
            checks = {
                "DA1": min(bearing(width, tangent) / high, bearing(width, tangent / factor) / low),
                "DA2": bearing(width, tangent) / factor / high,
                "DA3": bearing(width, tangent / factor) / high,
            }
            assert checks[record["case"]["scenario"]] == pytest.approx(1, abs=1e-5)
