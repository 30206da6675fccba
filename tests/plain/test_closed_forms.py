"""The plain engine itself, against answers that can be written down. All data are synthetic."""

import ast
from pathlib import Path

import numpy as np
import pytest
from scipy import integrate, stats

from plain import reliability
from plain.component import components_of
from plain.families import FAMILIES
from plain.joint import normal_correlation
from plain.layers import runs_of

TABLE = 1e-4  # relative: straight lines between the points of a table are good to about a tenth of this
U = {"dist": "normal", "mean": 0, "sd": 1}


def component(variables, g="X", **sections):
    (run,) = runs_of({"variables": variables, "limit_states": {"g": g}} | sections)
    return components_of(run)[0]


def assert_pf(member, pf, states=("g",)):
    beta = reliability.beta_of(member, states)
    assert beta.error < 0.01  # or the comparison with the product would be blunt
    assert beta.value == pytest.approx(stats.norm.isf(pf), abs=2 * beta.error)  # the error is overstated


@pytest.mark.parametrize("dist", sorted(FAMILIES.keys() - {"student"}))
def test_a_family_has_the_moments_that_it_is_given(dist):
    form = {"gev": {"shape": 0.1}, "beta": {"lower": 0, "upper": 5}, "weibull": {"shift": 0.5}}.get(dist, {})
    member = component({"X": {"dist": dist, "mean": 2, "cov": 0.2} | form})
    assert member.analysed["X"].moments() == pytest.approx((2, 0.4), rel=TABLE)


@pytest.mark.parametrize(("years", "n"), [(100, 2), (10, 0.2), (1, 0.1)])
def test_a_gumbel_moves_with_the_logarithm_of_its_repetitions(years, n):
    member = component({"X": {"model": "eurocode-imposed"}}, target={"period": years})
    assert member.analysed["X"].moments() == pytest.approx((1 + 0.26 * 6**0.5 / np.pi * np.log(n), 0.26), rel=TABLE)


def test_occurrence_maximum_and_truncation_apply_in_that_order():
    keys = {"dist": "uniform", "lower": 0, "upper": 1, "occurs": 0.5, "maximum_of": 2, "truncate": [0, 0.5]}
    # When it acts, its density is proportional to 1 + x on (0, ½), and so its mean is 4/15.
    assert component({"X": keys}).analysed["X"].moments()[0] == pytest.approx(0.75 * 4 / 15, rel=TABLE)


def test_lognormals_have_the_known_normal_correlation_and_product():
    variables = {name: {"dist": "lognormal", "parameters": {"mu": 0, "sigma": 0.5}} for name in "XY"}
    member = component(variables, "X * Y", correlation=[{"between": ["X", "Y"], "rho": 0.6}])
    r = np.log1p(0.6 * np.expm1(0.25)) / 0.25
    assert normal_correlation(*member.analysed.values(), 0.6) == pytest.approx(r, rel=TABLE)
    product = stats.lognorm(0.5 * np.sqrt(2 + 2 * r))
    assert member.number("fractile(X * Y, 98%)") == pytest.approx(product.ppf(0.98), rel=TABLE)


def test_a_fractile_counts_the_years_without_a_load():
    member = component({"X": {"dist": "exponential", "mean": 1, "occurs": 0.1, "period": 1}})
    assert member.number("fractile(X, 0.98)") == pytest.approx(np.log(5), rel=TABLE)
    assert member.number("fractile(X, 0.98^50, 50)") == pytest.approx(np.log(5), rel=TABLE)


def test_a_prior_from_some_results_and_the_rest_as_data_are_all_the_results():
    first, rest = [1.0, 1.2, 0.9, 1.1], [1.3, 1.05, 0.95]
    prior = {"mean": np.mean(first), "n": 4, "sd": np.std(first, ddof=1), "dof": 3}
    member = component({"X": {"dist": "normal", "statistics": "predictive", "prior": prior, "data": rest}})
    further = stats.t(6, np.mean(first + rest), np.std(first + rest, ddof=1) * np.sqrt(8 / 7))
    assert member.number("fractile(X, 0.05)") == pytest.approx(further.ppf(0.05), rel=TABLE)


def test_a_period_alone_converts_the_target():
    member = component({"X": U}, target={"beta": 4.7, "period": 1}, scenarios={"life": {"target": {"period": 50}}})
    assert member.target("g") == pytest.approx(stats.norm.ppf(stats.norm.cdf(4.7) ** 50))


@pytest.mark.parametrize("beta", [0.5, 2, 4, 6])
def test_beta_of_a_plane(beta):
    assert_pf(component(dict.fromkeys("ABCD", U), f"{beta} - (A + B + C + D) / 2"), stats.norm.sf(beta))


def test_beta_of_two_far_apart_regions_as_one_formula_and_as_a_system():
    pf = 1 - stats.norm.cdf(3.5) * stats.norm.cdf(3.7)
    assert_pf(component({"X": U, "Y": U}, "min(3.5 - X, 3.7 + Y)"), pf)
    assert_pf(component({"X": U, "Y": U}, limit_states={"g": "3.5 - X", "h": "3.7 + Y"}), pf, ["g", "h"])


def test_beta_after_a_proof_load_where_one_regime_cannot_fail():
    member = component({"R": U | {"mean": 3}, "Q": U | {"occurs": 0.2}}, "R - Q", survived={"proof": "R - 2"})
    both, _ = integrate.quad(lambda r: stats.norm.pdf(r - 3) * 0.2 * stats.norm.sf(r), 2, np.inf)
    assert_pf(member, both / stats.norm.cdf(1))


def test_only_the_comparison_imports_the_product():
    def imports(path):
        nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
        names = [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
        names += [node.module for node in nodes if isinstance(node, ast.ImportFrom)]
        return {name.split(".")[0] for name in names}

    users = {path.stem for path in Path(__file__).parent.glob("*.py") if imports(path) & {"calibrate", "helpers"}}
    assert users == {"comparison", "test_agreement", "test_histories", "test_optima"}
