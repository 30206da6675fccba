"""Reference periods, fractiles and models, against closed forms and the same study written another way."""

import math

import numpy as np
import pytest
from helpers import assess, betas, codes, fault, first, normal, run
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

import calibrate

LOAD = {"dist": "gumbel", "mean": 1, "cov": 0.3}


def loaded(load, target, **sections):
    study = {"variables": {"Q": LOAD | load}, "limit_states": {"g": "3.5 - Q"}, "target": target}
    return study | sections


def gumbel(mean, sd):
    scale = sd * math.sqrt(6) / math.pi
    return stats.gumbel_r(mean - np.euler_gamma * scale, scale)


def exact(times):
    return stats.norm.ppf(gumbel(1, 0.3).cdf(3.5) ** times)


@given(st.sampled_from([0.5, 1, 5, 50]), st.sampled_from([1, 10, 50, 100]))
def test_a_period_is_the_matching_maximum(period, years):
    found = assess(loaded({"period": period}, {"beta": 3, "period": years}))
    assert betas(found)[0] == pytest.approx(exact(years / period), abs=1e-5)
    assert found["period"] == years


def test_a_period_calibrates_like_maximum_of():
    def factor(load):
        sections = {"factors": {"k": {"start": 3, "min": 1, "max": 9}}, "limit_states": {"g": "k * Q.nominal - Q"}}
        return run(loaded(load | {"fractile": 0.98}, {"name": "en1990-rc2-50y"}, **sections))["factors"]

    assert factor({"period": 1}) == pytest.approx(factor({"maximum_of": 50}), abs=1e-7)


def test_a_shorter_time_than_the_renewal_counts_as_that():
    found = assess(loaded({"period": 50, "renewal": 5}, {"beta": 4.7, "period": 1}))
    assert betas(found)[0] == pytest.approx(exact(0.1), abs=1e-5)


def test_groups_may_have_their_own_period():
    groups = {"new": {}, "old": {"target": {"period": 15}}}
    found = assess(loaded({"period": 1}, {"beta": 3.8, "period": 50}, groups=groups))
    assert betas(found) == pytest.approx([exact(50), exact(15)], abs=1e-5)
    assert found["components"][1]["target"] == pytest.approx(stats.norm.ppf(stats.norm.cdf(3.8) ** 0.3))
    assert found["periods"] == [15, 50]


def test_a_converted_target_says_what_it_assumes():
    result = calibrate.load(loaded({"period": 1}, {"name": "en1990-rc2-50y", "period": 1})).assess()
    assert "independent" in repr(result)


@pytest.mark.parametrize(
    ("study", "words"),
    [
        (loaded({"period": 1, "maximum_of": 50}, {"beta": 3, "period": 50}), "maximum_of"),
        (loaded({"renewal": 5}, {"beta": 3, "period": 50}), "period"),
        (loaded({"period": 0}, {"beta": 3, "period": 50}), "period"),
        (
            {
                "variables": {"Q": LOAD | {"period": 1}, "W": LOAD | {"period": 50}},
                "limit_states": {"g": "6 - Q - W"},
                "target": {"beta": 3},
            },
            "period",
        ),
    ],
)
def test_periods_that_cannot_be_meant_are_refused(study, words):
    with pytest.raises(calibrate.InputError, match=words):
        assess(study)


def test_an_annual_load_under_a_longer_target_is_noticed():
    assert "period-unstated" in codes(first(fault("annual-load").run()))


def shown(formula, variables, **sections):
    study = {
        "variables": variables | {"U": normal(0, 1)},
        "define": {"x": formula},
        "limit_states": {"g": "3 + 0 * x - U"},
        "report": {"show": ["x"]},
    }
    return assess(study | sections)["components"][0]["values"]["x"]


@pytest.mark.parametrize("p", [1e-4, 0.05, 0.5, 0.98, 0.9999])
def test_the_fractile_of_a_product_of_lognormals(p):
    own = {name: {"dist": "lognormal", "parameters": {"mu": 0.1, "sigma": 0.2}} for name in "ABCD"}
    assert shown(f"fractile(A * B * C / D, {p})", own) == pytest.approx(
        stats.lognorm(0.4, scale=math.exp(0.2)).ppf(p), 1e-3
    )


@pytest.mark.parametrize("years", [1, 50])
def test_a_fractile_over_some_years_against_quadrature(years):
    variables = {"Q": LOAD | {"period": 50}, "T": normal(1, 0.1)}

    def below(x):
        t, step = np.linspace(0.3, 2, 1701, retstep=True)
        return gumbel(1, 0.3).cdf(x / t) ** (years / 50) @ stats.norm.pdf(t, 1, 0.1) * step

    found = shown(f"fractile(T * Q, 0.98, {years})", variables)
    assert found == pytest.approx(optimize.brentq(lambda x: below(x) - 0.98, 0.5, 4), rel=1e-3)
    assert found == shown(f"fractile(T * Q, 0.98, {years})", variables, calibration={"seed": 7})


@pytest.mark.parametrize(
    ("formula", "value"),
    [
        ("ln(2)", math.log(2)),
        ("asin(0.3) + acos(0.3)", math.pi / 2),
        ("tanh(0.5)", math.tanh(0.5)),
        ("floor(2.7) + 10 * ceil(2.1)", 32),
        ("ceil(1.1 * 50) + floor(-1.1 * 50) + floor(0.29 * 100) + ceil(1 + 1e-12)", 31),
        ("gamma(5)", 24),
        ("Phi(Phi_inverse(0.2))", 0.2),
    ],
)
def test_the_new_functions(formula, value):
    assert shown(formula, {}) == pytest.approx(value)


def test_a_functions_name_still_serves_as_a_constant():
    constants = dict.fromkeys(["gamma", "Phi", "ln", "ceil", "fractile"], 3)
    assert shown("gamma * gamma(gamma) + Phi + ln + ceil + fractile", {}, constants=constants) == pytest.approx(18)


def test_mean_and_nominal_together():
    assert shown("10 * G.nominal + G.mean", {"G": {"dist": "normal", "mean": 1, "nominal": 0.9, "cov": 0.1}}) == 10


def test_a_model_gives_its_keys_and_its_source():
    study = {"variables": {"D": {"model": "jcss-fatigue-miner", "mean": 2}}, "limit_states": {"g": "D - 1"}}
    found, sigma = calibrate.load(study).assess().to_dict(), math.sqrt(math.log(1.09))
    assert betas(found["runs"][0])[0] == pytest.approx((math.log(2) - sigma**2 / 2) / sigma, abs=1e-6)
    assert "JCSS" in found["study"]["models"][0]["source"]
    with pytest.raises(calibrate.InputError, match="jcss-fatigue-miner"):
        calibrate.load(study | {"variables": {"D": {"model": "jcss-fatigue-minor"}}})
