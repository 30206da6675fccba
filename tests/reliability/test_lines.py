"""Line sampling gives the true β within 0.01, or hands a component to importance sampling."""

import numpy as np
import pytest
from awkward import DRAWN, KNOWN, SAMPLES, over, sample_lines, study
from helpers import U, assess, betas, case, codes, fault, first, lognormal, normal, problem, run
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats

import calibrate
from calibrate.analyses.common.structures import Structures
from calibrate.study.compile.cases import make_cases

LINES = "line-sampling"
pdf, sf, isf = stats.norm.pdf, stats.norm.sf, stats.norm.isf


def line_records(g, variables, correlation=(), **sections):
    found = assess(problem(g, variables, correlation) | sections, method=LINES)["components"][0]
    assert not found["by_importance"]
    return found["beta"]


def test_a_pole_behind_the_failure_is_passed():
    """g fails from x = 3 to its pole at 5.5, and holds again beyond."""
    assert line_records("1 - 2.5 / (5.5 - x) + 0 * y", {"x": U, "y": U}) == pytest.approx(
        isf(sf(3) - sf(5.5)), abs=1e-5
    )


@pytest.mark.parametrize("name", KNOWN)
def test_known_awkward_problems(name):
    g, variables, pf = KNOWN[name]
    assert sample_lines(g, variables, isf(pf)) in ("right", "handed over")


@pytest.mark.parametrize("seed", [*range(12), 15, 1053, 1119, 1185, 1186, 1460])
def test_random_limit_states_against_plain_monte_carlo(seed):
    g, variables, beta = DRAWN[str(seed)]
    assert sample_lines(g, variables, beta, SAMPLES) in ("right", "handed over"), g


@pytest.mark.parametrize(
    ("name", "beta"), [("occasional-load", 2.3611), ("regime", 3.390), ("flat-branch", 3.3250), ("narrow", 4.540)]
)
def test_inputs_that_form_gets_wrong_or_that_have_regimes(name, beta):
    assert first(fault(name).assess(method=LINES))["beta"]["mean"] == pytest.approx(beta, abs=0.01)


@settings(max_examples=15)
@given(st.floats(-2, 6), st.floats(-0.08, 0.5))
def test_a_paraboloid_against_quadrature(distance, bend):
    truth = isf(over(pdf, lambda t: sf(distance + bend * t**2)))
    assert line_records(f"{distance} + {bend} * x^2 - y", {"x": U, "y": U}) == pytest.approx(truth, abs=0.01)


def test_correlated_lognormals_have_a_closed_form():
    rho = np.log1p(0.5 * 0.2 * 0.3) / np.sqrt(np.log(1.04) * np.log(1.09))
    spread = np.sqrt(np.log(1.04) + np.log(1.09) - 2 * rho * np.sqrt(np.log(1.04) * np.log(1.09)))
    found = line_records("R - S", {"R": lognormal(3, 0.6), "S": lognormal(1, 0.3)}, [("R", "S", 0.5)])
    assert found == pytest.approx(np.log(3 * np.sqrt(1.09 / 1.04)) / spread, abs=1e-4)


def test_a_series_system_with_a_common_load():
    truth = isf(over(pdf, lambda q: 1 - stats.norm.cdf(4.5 - q) * stats.norm.cdf((5 - q) / 1.3)))
    variables = {"A": normal(4.5, 1), "B": normal(5, 1.3), "Q": U}
    found = assess(problem({"a": "A - Q", "b": "B - Q"}, variables, combine="series"), method=LINES)
    assert found["beta"]["mean"] == pytest.approx(truth, abs=0.01)


@pytest.mark.parametrize("proof", [1.0, 2.5, 4.0])
def test_a_proof_load_that_was_survived(proof):
    resistance = stats.norm(4, 1)
    grid = np.linspace(proof, 14, 200_001)
    exact = isf(np.sum(resistance.pdf(grid) * sf(grid)) * (grid[1] - grid[0]) / resistance.sf(proof))
    found = line_records("R - Q", {"R": normal(4, 1), "Q": U}, survived={"test": f"R - {proof}"})
    assert found == pytest.approx(exact, abs=0.01)


def test_the_stated_error_is_the_scatter_between_seeds():
    found = [assess(case("steel", calibration={"seed": seed}), method=LINES) for seed in range(12)]
    scatter = np.std([betas(own) for own in found], axis=0, ddof=1)
    stated = np.mean([[own["pf_cov"] / own["beta"] for own in record["components"]] for record in found], axis=0)
    assert 0.5 < scatter.sum() / stated.sum() < 2


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"variables": {"Q": {"dist": "gumbel", "mean": 1, "cov": 0.3, "occurs": 0.3}}},
        {"survived": {"proof": "z * R - 1.5"}},
        {"limit_states": {"g": "z * R - G - Q", "h": "1.2 * z - G - Q^2 / 2"}, "calibration": {"combine": "series"}},
        {"variables": {"R": {"dist": "lognormal", "mean": 1, "cov": "0.3 / a"}}},
    ],
)
def test_slopes_are_those_of_the_sampled_beta(changes):
    written = {
        "variables": {"R": lognormal(1, 0.15), "G": normal(0.6, 0.1), "Q": {"dist": "gumbel", "mean": 1, "cov": 0.3}},
        "factors": {"a": {"start": 3, "min": 1, "max": 5}},
        "design": {"z": "a"},
        "limit_states": {"g": "z * R - G - Q"},
    }
    written |= {key: written.get(key, {}) | entries for key, entries in changes.items()}
    (only,) = make_cases([calibrate.load(written)._compiled.first], {"method": LINES, "target_cov": 0.002}, {})
    structures = Structures.of(only, ["a"])
    low, middle, high = (structures.analyse(np.array([a]), structures.full).states[0] for a in (2.95, 3, 3.05))
    slope = list(middle.line_records.values())[-1].slopes.item()
    assert slope == pytest.approx((high.exact - low.exact).item() / 0.1, rel=0.02)


def test_the_calibrated_factor_meets_the_true_target():
    written = study("z - x1 + 0.2 * x2^2", 2) | {
        "factors": {"z": {"start": 3, "min": 1, "max": 6}},
        "target": {"beta": 3.8},
    }
    truth = optimize.brentq(lambda z: isf(over(pdf, lambda t: sf(z + 0.2 * t**2))) - 3.8, 2, 5)
    found = run(written, method=LINES)
    assert found["factors"]["z"] == pytest.approx(truth, abs=0.005)
    assert found["beta"]["mean"] == pytest.approx(3.8, abs=1e-3) and not codes(found)


def test_the_committees_true_factors():
    """By quadrature, today's mean β is 3.705, and the optimum is at 1.228 and 1.761."""
    found = first(calibrate.load("eurocode-committee").run(scenario="eq-8.12", method=LINES, summary=True))
    assert found["start"]["beta"]["mean"] == pytest.approx(3.705, abs=0.003)
    assert (found["factors"]["gamma_G"], found["factors"]["gamma_Q"]) == pytest.approx((1.228, 1.761), abs=0.003)


def test_a_limit_that_the_true_beta_cannot_meet_is_explained():
    """Beyond z = 4 the second region governs, and β stays at about 3.5."""
    written = study("(z - x1) * (1 - exp(3 * (x2 - 3.5)))", 2) | {
        "factors": {"z": {"start": 3, "min": 1, "max": 5}},
        "target": {"beta": 3.8},
        "calibration": {"max_shortfall": 0.1},
    }
    with pytest.raises(calibrate.SolveError, match=r"infeasible(.|\n)*shortfall of 0\.3"):
        run(written, method=LINES)
