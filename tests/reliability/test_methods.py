import math

import numpy as np
import pytest
from helpers import U, assess, betas, case, closed_form, codes, first, lognormal, normal, problem, run, solve, weights
from scipy import integrate, optimize, stats

import calibrate

TWO = {"U1": U, "U2": U}
SAMPLING = ["importance", "monte-carlo", "directional", "subset"]
CURVED = "3 - U1 + 0.1 * U2^2"


@pytest.mark.parametrize("method", ["form", "sorm", "mvfosm", *SAMPLING])
def test_every_method_when_the_median_fails(method):
    found = solve("R - S", {"R": normal(4, 1), "S": normal(6, 1)}, method=method, target_cov=0.01)
    assert found["beta"] == pytest.approx(-1.4142, abs=0.02)
    assert found["pf"] == pytest.approx(0.921, abs=0.003)


@pytest.mark.parametrize("fit", ["curvature", "points"])
def test_sorm_on_a_parabola(fit):
    state = solve(CURVED, TWO, method="sorm", sorm_fit=fit)["limit_states"]["g"]
    assert state["pf"] == state["pf_breitung"] == pytest.approx(1.0672e-3, rel=1e-4)
    hazard = stats.norm.pdf(3) / stats.norm.sf(3)
    assert state["pf_hohenbichler_rackwitz"] == pytest.approx(stats.norm.sf(3) / math.sqrt(1 + 0.2 * hazard))
    mirrored = solve(f"-({CURVED})", TWO, method="sorm", sorm_fit=fit)
    assert 1 - mirrored["pf"] == pytest.approx(1.0672e-3, rel=1e-4)


def test_sorm_is_exact_for_a_plane_in_normal_space():
    variables = {"R": lognormal(3, 0.5), "S": lognormal(1, 0.3), "T": lognormal(1, 0.1)}
    state = solve("R - S * T", variables, [("R", "S", 0.3)], method="sorm")["limit_states"]["g"]
    assert state["beta"] == pytest.approx(state["beta_form"], abs=1e-5)


@pytest.mark.parametrize("g", ["9 - U1^2 - U2^2", "max(3 - U1, 2 - U2)"])
def test_sorm_says_where_it_does_not_apply(g):
    with pytest.raises(calibrate.SolveError, match="SORM does not apply"):
        solve(g, TWO, method="sorm")


def test_mvfosm_linearises_at_the_means():
    found = solve("A * B - 20", {"A": lognormal(10, 1), "B": {"dist": "gumbel", "mean": 4, "sd": 0.5}}, method="mvfosm")
    assert found["beta"] == pytest.approx(20 / math.hypot(4, 5))


EXACT = {
    CURVED: 1.0436e-3,
    "3 - U1 - 0.25 * U2^2": 6.671e-3,
    "3.5 - abs(U1)": 4.653e-4,
    "min(3.2 - U1, 9 + 3 * U2)": 1 - stats.norm.cdf(3.2) * stats.norm.cdf(3),
}


@pytest.mark.slow
@pytest.mark.parametrize("method", SAMPLING)
@pytest.mark.parametrize("g", EXACT)
def test_sampling_error_is_within_its_stated_interval(method, g):
    """Each component has its own stream, so 100 copies are 100 seeds."""
    target = 0.12 if method in ("monte-carlo", "subset") else 0.03
    study = problem(g, TWO, method=method, target_cov=target) | {"space": {"copy": list(range(100))}}
    found = calibrate.load(study).assess().components
    assert found["pf_cov"].max() <= target * 1.001
    covered = np.abs(found["pf"] - EXACT[g]) <= (1.96 * found["pf_cov"] + 2e-4) * found["pf"]
    assert covered.mean() >= 0.88
    assert found["pf"].mean() == pytest.approx(EXACT[g], rel=0.4 * target)


@pytest.mark.parametrize("method", SAMPLING)
def test_a_seed_repeats_and_another_differs(method):
    a, b, c = (solve("2 - U1 - U2", TWO, method=method, seed=seed)["pf"] for seed in (1, 1, 2))
    assert a == b != c


def test_no_failures_give_a_bound():
    found = assess(problem("6 - U1", TWO, method="monte-carlo", samples=10_000))
    component = found["components"][0]
    assert (component["pf"], component["pf_is_bound"]) == (pytest.approx(3e-4, rel=0.01), True)
    assert "bound-only" in codes(found)


def test_a_bound_is_not_calibrated():
    with pytest.raises(calibrate.SolveError, match="only a bound"):
        run(case("steel", calibration={"method": "monte-carlo", "samples": 100}))


@pytest.mark.parametrize("method", ["importance", "monte-carlo"])
def test_a_formula_that_is_mostly_undefined_is_refused_after_few_samples(method):
    asked = []

    def g(U1, U2):
        asked.append(np.size(U1))
        return np.where(U1 < 1, np.nan, 5 + U2)

    with pytest.raises(calibrate.SolveError, match="undefined at enough samples"):
        solve(g, TWO, method=method)
    assert sum(asked) < 4000


def test_undefined_samples_are_not_counted_quietly():
    with pytest.raises(calibrate.SolveError, match="undefined at enough samples"):
        solve("sqrt(X) - 0.5", {"X": normal(4, 2)}, method="monte-carlo")


def test_sampling_needs_no_design_point():
    found = assess(problem(lambda U1: 1 - 2 * (U1 > 2), TWO, method="monte-carlo"))
    assert found["components"][0]["beta"] == pytest.approx(2, abs=0.04)
    assert "no-design-point" in codes(found)


def equicorrelated(modes):
    states = {f"g{i}": f"{3 + 0.1 * i} - 0.8 * U0 - 0.6 * U{i + 1}" for i in range(modes)}

    def density(t):
        return stats.norm.pdf(t) * (1 - np.prod(stats.norm.cdf((3 + 0.1 * np.arange(modes) - 0.8 * t) / 0.6)))

    return states, {f"U{i}": U for i in range(modes + 1)}, integrate.quad(density, -9, 9, epsabs=1e-13)[0]


@pytest.mark.parametrize("modes", [2, 3, 6])
def test_series_system_against_a_one_dimensional_integral(modes):
    states, variables, exact = equicorrelated(modes)
    found = solve(states, variables, combine="series")
    assert found["pf"] == pytest.approx(exact, rel=1e-3)
    assert found["pf_lower"] * (1 - 1e-7) <= exact <= found["pf_upper"] * (1 + 1e-7)


@pytest.mark.parametrize("method", SAMPLING)
def test_series_system_by_sampling(method):
    states, variables, exact = equicorrelated(3)
    found = solve(states, variables, combine="series", method=method)
    assert found["pf"] == pytest.approx(exact, rel=3.5 * found["pf_cov"])


def test_series_of_identical_and_opposite_modes():
    states = {"a": "3 - U1", "b": "3 - U1", "c": "3.2 - U1", "d": "3 + U1"}
    assert solve(states, TWO, combine="series")["pf"] == pytest.approx(2 * stats.norm.sf(3), rel=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    "study",
    [case("steel", calibration={"method": method}) for method in ("sorm", "mvfosm")]
    + [case("two-loads", calibration={"combine": "series"})],
    ids=["sorm", "mvfosm", "series"],
)
def test_a_calibration_reaches_the_optimum_of_its_own_method(study):
    loaded, found = calibrate.load(study), run(study)
    free = loaded._compiled.first.free

    def objective(x):
        return first(loaded.assess(set=dict(zip(free, x)), summary=True))["objective"]

    best = optimize.minimize(
        objective, [found["factors"][name] + 0.02 for name in free], method="Nelder-Mead", tol=1e-4
    )
    assert [found["factors"][name] for name in free] == pytest.approx(best.x, abs=5e-4)
    assert found["objective"] == pytest.approx(best.fun, rel=1e-4)


@pytest.mark.parametrize("method", ["importance", "directional"])
def test_a_sampled_calibration_agrees_with_sorm_and_keeps_its_floor(method):
    study = case("steel", calibration={"objective": "floor", "sorm_formula": "hohenbichler"})
    sampled = run(study, method=method)
    assert sampled["factors"] == pytest.approx(run(study, method="sorm")["factors"], abs=0.02)
    assert betas(sampled).min() == pytest.approx(3.8, abs=1e-5)
    assert sampled["objective"] == pytest.approx(weights(sampled) @ betas(sampled) - 3.8)


def test_verify_warns_only_where_form_is_off():
    assert codes(run(closed_form("a * (1 - chi) + b * chi"), verify=True)) == set()
    found = assess(problem("3 - U1 + 0.4 * U2^2", TWO), verify=True)
    assert "form-inaccurate" in codes(found)
    exact = integrate.quad(lambda t: stats.norm.pdf(t) * stats.norm.sf(3 + 0.4 * t * t), -9, 9)[0]
    assert found["components"][0]["beta_sampled"] == pytest.approx(stats.norm.isf(exact), abs=0.03)


def test_a_calibration_continues_when_the_check_finds_a_nearer_branch():
    # At the start the first branch is nearer; at the optimum only the check can see the second.
    study = problem("min(2 * z - U1, 10 * (z + 1 + U2))", TWO)
    study |= {"factors": {"z": {"start": 0.5, "min": 0.1, "max": 5}}, "target": {"beta": 4}}
    study["calibration"]["starts"] = 1
    assert run(study)["factors"]["z"] == pytest.approx(3, abs=1e-5)


def test_moments_of_mlakars_square():
    study = calibrate.load(problem("X", {"X": {"dist": "uniform", "lower": 4, "upper": 6}}))
    linear, sampled = (study.moments("X^2", method=method).components.iloc[0] for method in ("linear", "monte-carlo"))
    assert (linear["mean"], linear["cov"]) == pytest.approx((25, 0.2309), abs=1e-4)
    assert (sampled["mean"], sampled["cov"]) == pytest.approx((25.33, 0.2282), rel=4e-3)
    assert study.moments("X^3", k=2).components["sd"][0] == pytest.approx((75 + 4 / 3) / 3**0.5)
