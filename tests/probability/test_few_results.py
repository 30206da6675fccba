"""Small samples, against EN 1990 Annex D, Student's distribution and simulation."""

import math

import numpy as np
import pandas as pd
import pytest
import simulated_tests
from helpers import assess, betas, codes, message, normal, run, solve
from scipy import stats

import calibrate

FIVE = [1.02, 1.10, 0.95, 1.18, 1.06]
COUNTS = (3, 4, 5, 6, 8, 10, 20, 30)


def data(values=FIVE, **keys):
    return {"dist": "lognormal", "data": pd.DataFrame({"r": values})} | keys


def design_value(variable, beta=3.04):
    study = {
        "variables": {"R": variable},
        "factors": {"x": {"start": 0.7, "min": 0.01, "max": 50}},
        "limit_states": {"g": "R - x"},
        "target": {"beta": beta},
    }
    return run(study)["factors"]["x"]


def test_the_two_five_test_values():
    assert design_value(data(statistics="predictive")) == pytest.approx(0.5756, abs=1e-4)
    assert design_value(data(statistics="predictive", known_cov=0.08)) == pytest.approx(0.8118, abs=1e-4)
    assert design_value(data()) == pytest.approx(0.828, abs=1e-3)


def annex_d(count, **options):
    return calibrate.fit(np.linspace(0.9, 1.1, count), **options).to_dict()["fits"][0]["annex_d"][0]


def test_annex_ds_tables():
    """The standard's rows are not all rounded alike: its k_d,n rest on p = 0.001, and not on Φ(−3.04)."""
    beta = stats.norm.isf(0.001) / 0.8
    known, unknown = ([annex_d(count, beta=beta, known_cov=cov) for count in COUNTS] for cov in (0.08, None))
    assert [r["k_n"] for r in known] == pytest.approx([1.89, 1.83, 1.80, 1.77, 1.74, 1.72, 1.68, 1.67], abs=0.01)
    assert [r["k_n"] for r in unknown] == pytest.approx([3.37, 2.63, 2.33, 2.18, 2.00, 1.92, 1.76, 1.73], abs=0.012)
    assert [r["k_dn"] for r in known] == pytest.approx([3.56, 3.44, 3.37, 3.33, 3.27, 3.23, 3.16, 3.13], abs=0.016)
    assert [r["k_dn"] for r in unknown[1:6]] == pytest.approx([11.40, 7.85, 6.36, 5.07, 4.51], abs=0.021)
    for count, rule, printed in zip((20, 30), unknown[6:], (3.64, 3.44)):  # these two have n degrees of freedom
        assert stats.t.isf(0.001, count) * math.sqrt(1 + 1 / count) == pytest.approx(printed, abs=0.005)
        assert rule["k_dn"] == pytest.approx(stats.t.isf(0.001, count - 1) * math.sqrt(1 + 1 / count))


def test_fit_gives_annex_ds_values():
    rules = [calibrate.fit(FIVE, known_cov=cov).to_dict()["fits"][0]["annex_d"][0] for cov in (None, 0.08)]
    assert [rule["design"] for rule in rules] == pytest.approx([0.5756, 0.8118], abs=1e-4)
    assert rules[0]["partial_factor"] == pytest.approx(rules[0]["characteristic"] / rules[0]["design"])


def test_one_test_is_enough_with_a_known_cov():
    found = design_value(data([1.1], statistics="predictive", known_cov=0.1))
    assert found == pytest.approx(1.1 * math.exp(-3.04 * math.sqrt(2 * math.log(1.01))), abs=1e-4)
    with pytest.raises(calibrate.InputError, match="known_cov"):
        design_value(data([1.1], statistics="predictive"))


def test_a_prior_counts_as_earlier_tests():
    logs = np.log(FIVE[:3])
    prior = {"mean": logs.mean(), "n": 3, "sd": logs.std(ddof=1), "dof": 2}
    assert design_value(data(FIVE[3:], statistics="predictive", prior=prior)) == pytest.approx(0.5756, abs=1e-4)


@pytest.mark.parametrize("method", ["form", "sorm", "importance", "monte-carlo", "directional", "subset"])
def test_the_predictive_form_under_every_method(method):
    found = solve("R - 0.5756", {"R": data(statistics="predictive")}, method=method)
    assert found["beta"] == pytest.approx(3.04, abs=0.06)


@pytest.mark.parametrize("dof", [2, 4, 30])
@pytest.mark.parametrize("dist", ["student", "log_student"])
def test_students_tail_to_a_beta_of_8(dist, dof):
    t = stats.t.ppf(stats.norm.sf(8), dof)
    variable = {"dist": dist, "parameters": {"location": 0, "scale": 1 / abs(t), "dof": dof}}
    assert solve("X + 1" if dist == "student" else "X - exp(-1)", {"X": variable})["beta"] == pytest.approx(8, abs=1e-4)


def test_few_results_gives_the_lower_beta_and_the_key():
    study = {"variables": {"R": data()}, "limit_states": {"g": "R - 0.8"}}
    honest = assess(study | {"variables": {"R": data(statistics="predictive")}})
    assert f"to {betas(honest)[0]:.2f}" in message(assess(study), "few-results")
    assert "predictive" in message(assess(study), "few-results")
    assert "few-results" not in codes(honest) | codes(assess(study | {"variables": {"R": data(FIVE * 200)}}))


def test_few_results_beside_uncertainty():
    assert "would lower β" in message(assess(simulated_tests.study(FIVE) | {"uncertainty": {}}), "few-results")


def test_a_predictive_variable_is_not_also_resampled():
    with pytest.raises(calibrate.InputError, match="not predictive"):
        calibrate.load(simulated_tests.study(FIVE, statistics="predictive") | {"uncertainty": {}})


def test_variables_that_share_data_share_the_draw():
    table = data()
    study = simulated_tests.study(FIVE) | {"uncertainty": {"draws": 20}}
    study["variables"] = {"A": table, "B": table, "U": normal(0, 0.1)}
    study["limit_states"] = {"g": "gamma - A.mean / B.mean - U"}
    assert run(study)["uncertainty"]["factors"]["gamma"]["interval"] == pytest.approx([1.3, 1.3], abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("count", [5, 10, 30])
def test_intervals_cover(count):
    assert 0.87 <= simulated_tests.coverage(count, 64, draws=100) <= 0.95


@pytest.mark.slow
def test_the_predictive_form_achieves_its_beta():
    assert simulated_tests.achieved_beta(30, 256, "predictive") == pytest.approx(simulated_tests.BETA, abs=0.05)
    assert simulated_tests.achieved_beta(10, 64, "sample") < simulated_tests.BETA - 0.3


def test_count_serves_formulas():
    assert solve("R.count - 2 - U + 0 * R", {"R": data(), "U": normal(0, 1)})["beta"] == pytest.approx(3)


@pytest.mark.parametrize(
    ("variable", "law"),
    [
        ({"dist": "normal", "parameters": {"mu": 2, "sigma": 0.5}}, stats.norm(2, 0.5)),
        (
            {"dist": "lognormal", "parameters": {"mu": 0.2, "sigma": 0.3}, "shift": 1},
            stats.lognorm(0.3, 1, math.exp(0.2)),
        ),
        ({"dist": "gumbel", "parameters": {"location": 2, "scale": 0.3}}, stats.gumbel_r(2, 0.3)),
        ({"dist": "gev", "parameters": {"location": 2, "scale": 0.3, "shape": 0.1}}, stats.genextreme(-0.1, 2, 0.3)),
        ({"dist": "weibull", "parameters": {"scale": 2, "shape": 3}, "shift": 0.5}, stats.weibull_min(3, 0.5, 2)),
        ({"dist": "frechet", "parameters": {"scale": 2, "shape": 6}}, stats.invweibull(6, 0, 2)),
        ({"dist": "gamma", "parameters": {"scale": 0.5, "shape": 4}}, stats.gamma(4, 0, 0.5)),
        ({"dist": "gamma", "mean": 3, "sd": 1, "shift": 1}, stats.gamma(4, 1, 0.5)),
    ],
)
def test_parameters_and_shift_against_scipy(variable, law):
    assert solve(f"{law.isf(1e-4)} - X", {"X": variable})["pf"] == pytest.approx(1e-4, rel=1e-4)
    assert solve("X.mean - U + 0 * X", {"X": variable, "U": normal(0, 1)})["beta"] == pytest.approx(law.mean(), 1e-5)
