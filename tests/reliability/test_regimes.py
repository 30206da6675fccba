"""Loads that are usually absent, and events that are certain."""

import tracemalloc

import numpy as np
import pytest
from helpers import assess, betas, fault, faulty, first, normal, run
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, optimize, stats

import calibrate


def gumbel(mean, sd):
    scale = sd * np.sqrt(6) / np.pi
    return stats.gumbel_r(mean - np.euler_gamma * scale, scale)


def lognormal(mean, cov):
    return stats.lognorm(np.sqrt(np.log1p(cov**2)), scale=mean / np.sqrt(1 + cov**2))


def expected(function, distribution):
    z = np.linspace(-9, 9, 4001)
    return integrate.trapezoid(function(distribution.isf(stats.norm.sf(z).clip(max=1 - 1e-16))) * stats.norm.pdf(z), z)


def designed(formula, **variables):
    study = faulty("rare-fractile", variables=variables, design={"z": formula})
    return first(calibrate.load(study).explain())["explanation"]["design"]["z"]


def test_the_fractile_of_a_rare_load():
    assert first(fault("rare-fractile").assess())["components"][0]["design"]["z"] == pytest.approx(0.9149, rel=1e-3)


@settings(max_examples=15)
@given(st.floats(-5, -0.1), st.sampled_from([0.01, 0.3, 0.5, 0.9, 0.98]), st.booleans())
def test_a_fractile_with_occurs_against_quadrature(exponent, share, by_formula):
    """`share` of the times that the load acts, it exceeds the fractile."""
    chance, load = 10**exponent, {"dist": "gumbel", "mean": 1, "cov": 0.4}
    if by_formula:
        formula, own = f"T * where(abs(U) > {stats.norm.isf(chance / 2)}, A, 0)", {"A": load, "U": normal(0, 1)}
    else:
        formula, own = "T * A", {"A": load | {"occurs": chance}}
    exact = optimize.brentq(lambda x: expected(lambda t: gumbel(1, 0.4).sf(x / t), lognormal(1, 0.2)) - share, 0.01, 9)
    assert designed(f"fractile({formula}, 1 - {share * chance})", **own) == pytest.approx(exact, rel=1e-3)


@pytest.mark.parametrize("p", [0.05, 0.5, 0.999, 0.99999])
def test_a_fractile_of_a_rare_load_on_top_of_a_steady_one(p):
    def above(x):
        alone = lognormal(1, 0.2).sf(x)
        return 0.9998 * alone + 0.0002 * expected(lambda t: gumbel(1, 0.4).sf(x - t), lognormal(1, 0.2))

    exact = optimize.brentq(lambda x: above(x) - (1 - p), 0.1, 9)
    assert designed(f"fractile(T + A, {p})") == pytest.approx(exact, rel=1e-3)
    assert p > 0.9998 or designed(f"fractile(T * A, {p})") == pytest.approx(0, abs=1e-12)


def test_a_member_whose_only_load_may_be_absent():
    found = first(fault("only-load-occurs").run(method="sorm"))["factors"]["gamma"]
    pf = 0.01 * expected(lambda r: gumbel(1, 0.4).sf(found * r), lognormal(1, 0.1))
    assert stats.norm.isf(pf) == pytest.approx(3.8, abs=2e-3) and found == pytest.approx(2.444, abs=3e-3)


def test_a_factor_in_the_probability_of_a_fractile():
    by_key = {"dist": "gumbel", "mean": 1, "cov": 0.3, "period": 1, "fractile": "1 - 1 / years"}
    twin = faulty("factor-in-fractile", variables={"Q": by_key}, design={"z": "1.3 * Q.nominal"})
    for found in (first(fault("factor-in-fractile").run()), run(twin)):
        assert found["factors"]["years"] == pytest.approx(2977, rel=2e-3)


def test_a_chance_of_one_has_a_slope():
    load = {"dist": "gumbel", "mean": 1, "cov": 0.4, "occurs": "p"}
    factors = {"gamma": 2, "p": {"start": 1, "min": 1e-4, "max": 1}}
    found = run(faulty("only-load-occurs", variables={"A": load}, factors=factors, target={"beta": 2.5}))
    always = assess(faulty("only-load-occurs", variables={"A": load | {"occurs": 1}}))
    assert found["factors"]["p"] == pytest.approx(stats.norm.sf(2.5) / always["components"][0]["pf"], rel=1e-4)


@pytest.mark.parametrize("method", ["form", "importance"])
def test_a_survival_that_is_certain_counts_for_nothing(method):
    found = first(fault("sure-survival").run(method=method))
    untested, tested = (
        betas(assess(faulty("sure-survival") | {"survived": own}, set=found["factors"], method=method))
        for own in ({}, {"tested": "z * R - 1.2"})
    )
    assert betas(found) == pytest.approx([*untested[:2], tested[2]], abs=1e-5 if method == "form" else 0.04)


@pytest.mark.parametrize(
    ("g", "chance", "value"),
    [("R - A", 0.1, 1.5), ("R - A", 0.5, 1.5), ("R - A", 0.9, 1.5), ("R + A - 1.5", 0.5, 0), ("R + A - 1.5", 0.9, 0)],
)
def test_the_design_point_of_a_constant_load_that_may_be_absent(g, chance, value):
    load = {"dist": "gumbel", "mean": 1.5, "cov": 0, "occurs": chance}
    found = assess(faulty("constant-point", variables={"A": load}, limit_states={"g": g}))
    point = found["components"][0]["limit_states"]["g"]["design_point"]
    assert point == pytest.approx({"R": 1.5, "A": value}, abs=1e-4)


def test_draws_of_many_members_need_little_memory():
    tracemalloc.start()
    found = run(faulty("many-members", uncertainty={"draws": 50}), summary=True)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 200e6  # the product of two sets of slopes alone would be 3 GB
    alone = run(faulty("many-members", uncertainty={"draws": 50}) | {"space": {"a": [0.2]}})
    for key in ("interval", "median"):
        own, single = (record["uncertainty"]["factors"]["gamma_Q[0.2]"][key] for record in (found, alone))
        assert own == pytest.approx(single, abs=1e-5)
