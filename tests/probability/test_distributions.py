"""Against SciPy's distributions, whose parameters are found here by root finding or from textbook formulas."""

import numpy as np
import pytest
from helpers import assess, first, normal, problem, solve
from scipy import optimize, stats

import calibrate
from calibrate.probability.families import FAMILIES, Moments
from calibrate.probability.marginal import make_marginal


def by_shape(family, low, high):
    shape = optimize.brentq(lambda c: family(c).std() / family(c).mean() - 0.2, low, high, xtol=1e-14)
    return family(shape, scale=10 / family(shape).mean())


def by_moments(family, *shapes):
    scale = 2 / family(*shapes).std()
    return family(*shapes, loc=10 - scale * family(*shapes).mean(), scale=scale)


LAWS = {
    "normal": ({}, by_moments(stats.norm)),
    "lognormal": ({}, by_shape(stats.lognorm, 0.01, 1)),
    "gumbel": ({}, by_moments(stats.gumbel_r)),
    "gumbel_min": ({}, by_moments(stats.gumbel_l)),
    "weibull": ({}, by_shape(stats.weibull_min, 1, 50)),
    "frechet": ({}, by_shape(stats.invweibull, 3, 50)),
    "gamma": ({}, stats.gamma(25, scale=0.4)),
    "uniform": ({}, by_moments(stats.uniform)),
    "exponential": ({}, by_moments(stats.expon)),
    "beta": ({"lower": 0, "upper": 30}, stats.beta(49 / 3, 98 / 3, scale=30)),
    "gev": ({"shape": 0.1}, by_moments(stats.genextreme, -0.1)),
}


def test_every_family_is_compared_with_scipy():
    """A new family needs a line in LAWS. Student's two have no fit to moments, and are in test_few_results.py."""
    assert FAMILIES.keys() - LAWS.keys() == {"student", "log_student"}


def variable(name, **keys):
    return {"dist": name, "cov": 0.2, **LAWS[name][0], **keys}


def value_of(text, variables):
    return first(calibrate.load(problem("X", variables)).moments(text))["components"][0]["mean"]


@pytest.mark.parametrize("name", LAWS)
@pytest.mark.parametrize("side", ["upper", "lower"])
def test_tails(name, side):
    bounded = name == "uniform" or (name, side) == ("exponential", "lower")
    wanted = np.array([-2, 0.5, 3, 5] if bounded else [-2, 0.5, 3, 7, 10])
    law, tail = LAWS[name][1], stats.norm.sf(wanted)
    limits, g = (law.isf(tail), "c - X") if side == "upper" else (law.ppf(tail), "X - c")
    found = assess(problem(g, {"X": variable(name, mean=10)}) | {"space": {"c": list(limits)}})
    assert [c["beta"] for c in found["components"]] == pytest.approx(wanted, abs=2e-6)


@pytest.mark.parametrize("name", LAWS)
def test_fractile_both_ways(name):
    nominal = LAWS[name][1].ppf(0.05)
    assert value_of("X.nominal", {"X": variable(name, mean=10, fractile=0.05)}) == pytest.approx(nominal)
    assert value_of("X.mean", {"X": variable(name, nominal=nominal, fractile=0.05)}) == pytest.approx(10)
    by_sd = variable(name, nominal=nominal, fractile=0.05, cov=None, sd=2)
    assert value_of("X.mean", {"X": by_sd}) == pytest.approx(10)


@pytest.mark.parametrize("name", LAWS)
@pytest.mark.parametrize("n", [0.3, 50])
def test_maximum_of(name, n):
    limit = LAWS[name][1].isf(1e-5)
    found = solve(f"{limit} - X", {"X": variable(name, mean=10, maximum_of=n)})
    assert found["pf"] == pytest.approx(1 - (1 - 1e-5) ** n, rel=1e-5)


@pytest.mark.parametrize("name", LAWS)
def test_truncation_of_a_maximum(name):
    def cdf(x):
        return LAWS[name][1].cdf(x) ** 2

    found = solve("12.9 - X", {"X": variable(name, mean=10, maximum_of=2, truncate=[9, 13])})
    assert found["pf"] == pytest.approx((cdf(13) - cdf(12.9)) / (cdf(13) - cdf(9)), rel=1e-6)


@pytest.mark.parametrize("name", LAWS)
def test_spread_may_vanish_for_some_components(name):
    study = problem("X - S", {"X": variable(name, mean=10, cov="v"), "S": normal(7, 1)}) | {"space": {"v": [0, 0.2]}}
    constant, random = assess(study)["components"]
    assert (constant["beta"], constant["limit_states"]["g"]["alpha"]["X"]) == (pytest.approx(3), 0)
    assert constant["limit_states"]["g"]["design_point"]["X"] == 10
    assert random["beta"] < 3


def test_the_other_keys_describe_the_parent():
    variables = {"X": {"dist": "gumbel", "mean": 10, "cov": 0.2, "bias": 1.25, "maximum_of": 50, "truncate": [0, 40]}}
    assert [value_of(f"X.{part}", variables) for part in ("mean", "sd", "nominal")] == pytest.approx([10, 2, 8])


def test_moments_of_a_truncated_variable_are_its_own():
    found = first(calibrate.load(problem("X", {"X": normal(1, 1) | {"truncate": [0, float("inf")]}})).moments("X"))
    law = stats.truncnorm(-1, np.inf, loc=1)
    assert (found["components"][0]["mean"], found["components"][0]["sd"]) == pytest.approx((law.mean(), law.std()))


@pytest.mark.parametrize("shape", [-0.3, 0, 1e-5])
def test_gev_through_zero_shape(shape):
    law = by_moments(stats.genextreme, -shape) if abs(shape) > 0.01 else LAWS["gumbel"][1]
    found = solve(f"{law.isf(1e-3)} - X", {"X": variable("gev", mean=10, shape=shape)})
    assert found["pf"] == pytest.approx(1e-3, rel=3e-4)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"dist": "lognormal", "mean": "c", "cov": 0.1}, r"component 2 \(c = -1\).*positive mean"),
        ({"dist": "beta", "mean": 1, "sd": 2, "lower": 0, "upper": 2}, "sd must be below 1"),
        ({"dist": "normal", "mean": 1, "cov": "c"}, "negative"),
        ({"dist": "gev", "mean": 1, "cov": 0.1, "shape": 0.6}, "below 0.5"),
        ({"dist": "uniform", "lower": 0, "upper": 1, "truncate": [2, 3]}, "never lies"),
        ({"dist": "normal", "mean": 1, "cov": 0.1, "fractile": "5 * c"}, "fractile"),
        ({"dist": "normal", "nominal": 1, "cov": 0.9, "fractile": 0.05}, "nominal value and fractile"),
    ],
)
def test_impossible_parameters(keys, cause):
    with pytest.raises(calibrate.InputError, match=f"variables.X.*{cause}"):
        assess(problem("X", {"X": keys}) | {"space": {"c": [1, -1]}})


@pytest.mark.parametrize("name", ["beta", "gamma", "gumbel"])
def test_the_tables_that_sampling_uses_are_as_good_as_exact(name):
    marginal = make_marginal(name, Moments(*map(np.float64, (10, 2, 0.2, 0, 30))))
    z = np.linspace(-10, 10, 5001)
    exact = np.where(z < 0, LAWS[name][1].ppf(stats.norm.cdf(z)), LAWS[name][1].isf(stats.norm.sf(z)))
    np.testing.assert_allclose(marginal.value(z), exact, rtol=1e-10)


@pytest.mark.parametrize("dof", [1, 2.5, 9, 500])
def test_many_values_of_students_distribution(dof):
    z = np.linspace(-7, 7, 1000)
    exact = np.sign(z) * stats.t(dof).isf(stats.norm.sf(np.abs(z)))
    spread = 3 / exact.max()
    np.testing.assert_allclose(FAMILIES["student"].value(z, dof), exact, rtol=1e-8, atol=1e-10)
    np.testing.assert_allclose(FAMILIES["log_student"].value(z, spread, dof), np.exp(spread * exact), rtol=1e-7)
