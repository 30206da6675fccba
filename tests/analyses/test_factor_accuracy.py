"""What FORM's error costs, and what sampling leaves, in the factors themselves."""

import json
import re

import numpy as np
import pytest
from helpers import CASES, U, case, codes, first, lognormal, message, normal, run
from scipy import optimize, stats

import calibrate

LINES = "line-sampling"


def bowl(bend, **sections):
    return {
        "variables": {"x": U, "y": U},
        "factors": {"z": {"start": 3.5, "min": 1, "max": 7}},
        "limit_states": {"g": f"z - x + {bend} * y^2"},
        "target": {"beta": 3.8},
    } | sections


def true_beta(z, bend):
    y, step = np.linspace(-9, 9, 3601, retstep=True)
    return stats.norm.isf(stats.norm.pdf(y) @ stats.norm.sf(z + bend * y * y) * step)


@pytest.mark.parametrize("method", ["form", "sorm"])
@pytest.mark.parametrize("bend", [0, -0.03, -0.1, 0.4, 3])
def test_the_true_factor_against_quadrature(bend, method):
    found = run(bowl(bend), method=method)
    truth = optimize.brentq(lambda z: true_beta(z, bend) - 3.8, 1, 7)
    assert found["accuracy"]["factors"]["z"] == pytest.approx(truth, abs=0.02)
    assert found["accuracy"]["bias"] == pytest.approx(3.8 - true_beta(found["factors"]["z"], bend), abs=0.02)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"target": {"name": "current", "beta": None}},
        {"calibration": {"objective": "hansen-ditlevsen"}},
        {"calibration": {"objective": "resistance"}},
        {"calibration": {"objective": "floor"}},
        {"calibration": {"objective": "cost", "cost": "1 + 0.05 * z + 300 * pf"}},
        {"calibration": {"constraints": ["gamma_Q <= 1.4 * gamma_G"]}},
        {"survived": {"proof": "z * R - 1.3"}},
        {"limit_states": {"h": "1.05 * z * R - 1.2 * G - 0.8 * Q"}},
        {"limit_states": {"h": "1.05 * z * R - 1.2 * G - 0.8 * Q"}, "calibration": {"combine": "each"}},
        {"limit_states": {"h": "1.05 * z * R - 1.2 * G - 0.8 * Q"}, "calibration": {"combine": "series"}},
    ],
)
def test_the_estimate_is_what_calibrating_by_lines_gives(changes):
    study = case("steel", **changes)
    study["target"] = {key: value for key, value in study["target"].items() if value is not None}
    by_form, sample_lines = run(study), run(study, method=LINES)
    for name, value in by_form["accuracy"]["factors"].items():
        # The check's own standard error is 0.01 in β, and so about 0.005 in a factor.
        assert value == pytest.approx(sample_lines["factors"][name], abs=0.01)
        assert sample_lines["factor_error"][name] < 0.003


def test_shear_without_stirrups():
    """By importance sampling, FORM is 0.044 too high today, and the optimum is 1.546."""
    study = calibrate.load(CASES / "shear-ec2.toml")
    assert first(study.assess())["accuracy"]["bias"] == pytest.approx(0.044, abs=0.01)
    result = study.run()
    assert first(result)["accuracy"]["factors"]["gamma_R"] == pytest.approx(1.546, abs=0.004)
    assert "With the true β, gamma_R would be roughly 1.55." in " ".join(str(result).split())


def test_limits_that_only_form_can_meet_are_said_to_fail():
    study = bowl(-0.1, factors={"z": {"start": 3.5, "min": 1, "max": 3.85}}, calibration={"objective": "floor"})
    result = calibrate.load(study).run()
    assert first(result)["accuracy"]["feasible"] is False
    assert "no factors would meet all the limits" in " ".join(str(result).split())


@pytest.mark.slow
@pytest.mark.parametrize("method", ["importance", LINES])
def test_the_factors_error_is_their_scatter_between_seeds(method):
    found = [run(case("steel", calibration={"seed": seed}), method=method) for seed in range(14)]
    scatter = np.std([own["factors"]["gamma_Q"] for own in found], ddof=1)
    assert 0.5 < scatter / np.mean([own["factor_error"]["gamma_Q"] for own in found]) < 2


def test_a_rough_factor_is_printed_to_fewer_digits():
    result = calibrate.load(bowl(0.1, calibration={"target_cov": 0.03})).run(method="importance")
    found = first(result)
    assert 0.001 < found["factor_error"]["z"] < 0.01
    assert f" {found['factors']['z']:.2f} " in str(result) and f"{found['factors']['z']:.3f}" not in str(result)


def test_verify_names_the_method_that_served():
    assert f"'{LINES}'" in message(run(bowl(0.4), verify=True), "form-inaccurate")
    band = bowl(0, limit_states={"g": "(x - z) * (x - z - 0.1)"})
    assert "'importance'" in message(first(calibrate.load(band).assess(verify=True)), "form-inaccurate")
    checked = run(bowl(0.4), verify=True, method=LINES)
    assert checked["verification"]["largest_difference"] < 0.03 and not codes(checked)


def test_one_factor_with_two_optima_finds_both():
    study = bowl(0, design={"r": "3.8 + (z - 2) * (z - 5) * (z - 5) / 10 + 0.3 * max(z - 4, 0)"})
    found = run(study | {"limit_states": {"g": "r - x"}})
    assert found["factors"]["z"] == pytest.approx(2, abs=1e-4)
    assert [other["factors"]["z"] for other in found["other_optima"]] == pytest.approx([4.4], abs=0.5)


def humps(bend):
    """β has a hump at z = 1 and a lower one at z = 3. Only the first is bent, and today's z lies between them."""
    design = {"one": "exp(-8 * (z - 1)^2)", "r": "2 + one + 0.9 * exp(-8 * (z - 3)^2)"}
    factors = {"z": {"start": 2.6, "min": 0.6, "max": 3.4}}
    return bowl(0, design=design, factors=factors, limit_states={"g": f"r - x - {bend} * one * y^2"})


@pytest.mark.slow
@pytest.mark.parametrize(("method", "error"), [(LINES, 0.005), ("sorm", 0.03), ("importance", 0.03)])
@pytest.mark.parametrize(("bend", "best"), [(0.02, 1), (0.1, 3)])
def test_optima_are_ranked_and_quoted_by_the_chosen_method(method, error, bend, best):
    betas = {1: true_beta(3, -bend), 3: 2.9}
    found = run(humps(bend) | {"calibration": {"round_to": 0.05}}, method=method)
    assert found["rounded"]["factors"]["z"] == best and "rounding-incomplete" in codes(found)
    (other,) = found["other_optima"]
    for optimum, z in ((found, best), (other, 4 - best)):
        assert optimum["factors"]["z"] == pytest.approx(z, abs=0.01)
        assert 3.8 - optimum["objective"] ** 0.5 == pytest.approx(betas[z], abs=error)


def test_an_optimum_that_follows_a_farther_design_point_is_not_quoted():
    """At z = 1 failure by y is nearer than by x, so the hump there is in truth a hollow between two lower ones."""
    study = humps(0)
    study["design"]["r"] = "2 + 0.8 * one + 0.9 * exp(-8 * (z - 3)^2)"
    study["limit_states"]["g"] = "min(r - x, 10 * (4 - 1.6 * one - y))"
    found = run(study)
    assert found["factors"]["z"] == pytest.approx(3, abs=1e-4) and found["other_optima"]
    for other in found["other_optima"]:
        one = np.exp(-8 * (other["factors"]["z"] - 1) ** 2)
        assert other["objective"] == pytest.approx((3.8 - min(2 + 0.8 * one, 4 - 1.6 * one)) ** 2, abs=1e-4)


def test_a_factor_without_effect_stays_at_its_start_under_sorm():
    found = run(CASES / "idle-factor.toml", method="sorm")
    assert found["factors"]["gM"] == pytest.approx(1.2, abs=1e-3) and "at-bound" not in codes(found)


def peaked(peak, **sections):
    variables = {"R": lognormal(1, 0.15), "Q": {"dist": "gumbel", "mean": 1, "cov": 0.3}, "f": normal(1, 0.2)}
    factors = {"z": {"start": 4.7, "min": 2, "max": 12}}
    return bowl(0, variables=variables, factors=factors, limit_states={"g": f"z * R - Q * {peak}"}) | sections


@pytest.mark.parametrize(
    "peak",
    [
        "max(1, 2.7 - 34 * abs(f - 1.53))",
        "interp(f, [1.48, 1.53, 1.58], [1, 2.7, 1])",
        "interp(f, [1.48, 1.53, 1.58], [1, top, 1])",
        f"interp(f, {[0.1 * i for i in range(1, 14)] + [1.48, 1.53, 1.58]}, {[1, 1.0001] * 6 + [1, 1, 2.7, 1]})",
    ],
)
def test_a_narrow_peak_however_it_is_written(peak):
    """FORM's search slides off the peak, at every step of a calibration too."""
    f, u = np.linspace(0, 2, 2001)[:, None], np.linspace(-7, 7, 141)
    scale, spread = 0.3 * 6**0.5 / np.pi, np.log1p(0.15**2) ** 0.5
    load, strength = stats.gumbel_r(1 - np.euler_gamma * scale, scale), np.exp(spread * u - spread**2 / 2)

    def beta(z):
        fails = load.sf(z * strength / np.maximum(1, 2.7 - 34 * np.abs(f - 1.53))) @ stats.norm.pdf(u) * 0.1
        return stats.norm.isf(stats.norm.pdf(f[:, 0], 1, 0.2) @ fails * 1e-3)

    study = peaked(peak, constants={"top": 2.7}, target={"beta": 4.7})
    today = first(calibrate.load(study).assess())
    assert today["beta"]["mean"] - today["accuracy"]["bias"] == pytest.approx(beta(4.7), abs=0.03)
    assert "form-inaccurate" in codes(today)
    assert beta(run(study, method=LINES)["factors"]["z"]) == pytest.approx(4.7, abs=0.025)


BRITTLE = "(0.65 + 0.35 * tanh(4 * (T + 3.6)))"  # a smooth step down in strength, far out in T


def test_a_region_that_one_component_shows_is_sought_in_the_others():
    load = stats.gumbel_r(0.7 - 0.5772157 * 0.175 * 6**0.5 / np.pi, 0.175 * 6**0.5 / np.pi)
    t = np.linspace(-9, 9, 18_001)
    strength = 2 * (0.65 + 0.35 * np.tanh(4 * (t + 3.6)))
    truths = [stats.norm.isf(stats.norm.pdf(t) @ load.sf(a * strength) * 1e-3) for a in (1, 1.3, 1.7)]
    study = {
        "space": {"a": [1, 1.3, 1.7]},
        "variables": {"Q": {"dist": "gumbel", "mean": 0.7, "cov": 0.25}, "T": U},
        "limit_states": {"g": f"2 * a * {BRITTLE} - Q"},
    }
    found = first(calibrate.load(study).assess())
    assert found["accuracy"]["bias"] == pytest.approx(found["beta"]["mean"] - np.mean(truths), abs=0.02)


def test_a_nearer_region_that_only_the_neighbours_found_is_warned_of():
    study = case("steel", variables={"T": U}, limit_states={"g": f"z * R * {BRITTLE} - G - Q"}, target={"beta": 4.3})
    assert "form-inaccurate" in codes(run(study))


def test_a_sampled_optimum_follows_the_true_slopes():
    """With two design points, FORM's slopes would leave gamma_G 0.008 off. By quadrature it is 1.4464."""
    corrosion = {"dist": "lognormal", "mean": 0.05, "cov": 0.7}
    study = case("steel", variables={"T": corrosion}, limit_states={"g": "z * R * (1 - T) - G - Q"})
    found = run(study | {"calibration": {"target_cov": 0.005}}, method="importance")
    assert found["factors"]["gamma_G"] == pytest.approx(1.4464, abs=4 * found["factor_error"]["gamma_G"])


def test_compare_prints_no_more_digits_than_the_error_supports(cli, tmp_path):
    study = calibrate.load(bowl(0.1))
    rough = calibrate.load(bowl(0.1) | {"calibration": {"target_cov": 0.2, "starts": 1}}).run(method="importance")
    for name, result in (("a", study.run()), ("b", rough)):
        (tmp_path / f"{name}.json").write_text(json.dumps(result.to_dict()))
    assert 0.001 < first(rough)["factor_error"]["z"] < 0.1
    printed = cli("compare", "a.json", "b.json").out
    assert re.search(r"^z +\d\.\d\d?\d? +\d\.\d\d?\d? ", printed, re.MULTILINE) and "standard error of z" in printed


def few_tests(results, g):
    """A study with two design points, the load's and the far tail of the resistance, and its true optimum."""
    study = {
        "space": {"k": [1, 2]},
        "variables": {
            "R": {"dist": "lognormal", "data": results, "statistics": "predictive"},
            "Q": {"dist": "gumbel", "mean": 1, "cov": 0.25},
        },
        "factors": {"gamma": {"start": 1.5, "min": 1, "max": 30}},
        "design": {"z": "gamma * k"},
        "limit_states": {"g": g},
        "target": {"beta": 3.3},
    }
    logs, scale, loads = np.log(results), 0.25 * 6**0.5 / np.pi, np.linspace(0.05, 8, 4000)
    log_r = stats.t(logs.size - 1, logs.mean(), logs.std(ddof=1) * np.sqrt(1 + 1 / logs.size))
    weights = stats.gumbel_r(1 - np.euler_gamma * scale, scale).pdf(loads)

    def objective(gamma):
        pf = log_r.cdf(np.log(loads / (gamma * np.array([[1], [2]])))) @ weights / weights.sum()
        return np.sum((stats.norm.isf(pf) - 3.3) ** 2)

    return study, optimize.minimize_scalar(objective, bounds=(1, 30)).x


def test_lines_reach_an_optimum_that_is_far_from_forms():
    study, truth = few_tests([1.02, 1.15, 0.96], "z * R - Q")  # synthetic, as are the next
    assert run(study, method=LINES)["factors"]["gamma"] == pytest.approx(truth, rel=0.005)


def test_the_true_factor_of_a_few_components_follows_the_true_slopes():
    study, truth = few_tests([1.02, 1.15, 0.96, 1.22, 1.08, 1.11, 0.99, 1.18], "log(z * R) - log(Q)")
    result = calibrate.load(study).run(set={"gamma": 3})  # FORM's objective has another minimum, at 1.65
    by_form, estimate = (own["factors"]["gamma"] for own in (first(result), first(result)["accuracy"]))
    assert abs(estimate - truth) < abs(by_form - truth) / 2
    assert "roughly" in repr(result)


@pytest.mark.parametrize("g", ["z - x - 0.05 * sqrt(y + 1)", "z - x + 0.001 * sqrt(z + 0.3 - x)"])
def test_no_true_factor_is_given_where_the_formula_is_often_undefined(g):
    found = run(bowl(0, limit_states={"g": g}, factors={"z": {"start": 3.5, "min": 3, "max": 7}}))
    assert "undefined" in message(found, "not-verified")
    assert found["accuracy"]["bias"] is found["accuracy"]["factors"] is None
