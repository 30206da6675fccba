import math

import numpy as np
import pytest
from helpers import U, assess, betas, case, codes, first, lognormal, normal, one_cell, problem, solve
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

import calibrate
from calibrate.analyses.common.structures import Structures
from calibrate.study.compile.cases import make_cases

TWO = {"U1": U, "U2": U}
HARD = {
    "unused": (
        "R - S",
        {"R": normal(10, 1), "S": normal(5, 1), "C": normal(1, 0)} | {f"X{i}": U for i in range(6)},
        3.5355,
    ),
    "median fails": ("R - S", {"R": normal(4, 1), "S": normal(6, 1)}, -1.4142),
    "far tail": ("8 - S", {"S": {"dist": "gumbel", "mean": 1, "sd": 0.2}}, 9.1997),
    "negative mean": ("-1 - S", {"S": {"dist": "gumbel", "mean": -2, "cov": 0.15}}, 2.4191),
    "lognormal": ("R - 15", {"R": lognormal(30, 6)}, 3.4010),
    "leaves the domain": ("sqrt(X) - 0.5", {"X": normal(4, 2)}, 1.875),
    "zero gradient": ("9 - U1 * U2", TWO, 4.2426),
    "cycles": ("X1^3 + X2^3 - 18", {"X1": normal(10, 5), "X2": normal(9.9, 5)}, 2.2260),
    "saddle": ("3 - U1 - 0.25 * U2^2", TWO, 2.8284),
    "hidden branch": ("min(4 - U1, 9 + 3 * U2)", TWO, 3),
    "hidden oblique branch": ("min(4 - U1, 5 * (4.5 + U1 + U2))", TWO, 4.5 / 2**0.5),
    "hidden by where": ("where(U2 < -1, 9 + 3 * U2, 4 - U1)", TWO, 3),
    "jump": ("where(U1 < -2, -1, 4 - U1)", TWO, 2),
    "jump at a corner": ("where(U2 > 1, 2 - U1, 5 - U1 - U2)", TWO, 5**0.5),
    "flat branch": ("min(3.8 - U3, 6 - U1 * U2)", TWO | {"U3": U}, 12**0.5),
    "two points": ("3.5 - abs(U1)", TWO, 3.5),
    "corner": ("max(3 - U1, 2 - U2)", TWO, 13**0.5),
    "failing corner": ("min(U1 - 1, U2 - 2)", TWO, -(5**0.5)),
    "curved corner": ("max(3 - U1 - 0.05 * U2^2, 2 - U2 + 0.1 * (U1 - 2.8)^2)", TWO, math.hypot(2.8, 2)),
    "slight corner": ("3 - U1 + 0.01 * abs(U2 - 0.01)", TWO, math.hypot(3, 0.01)),
    "triple corner": ("max(1 - U1, 2 - U2, 2 - U3)", TWO | {"U3": U}, 3),
    "hidden corner": ("max(2 - U3, min(4 - U1, 5 * (3 + U2)))", TWO | {"U3": U}, 13**0.5),
    # This value is SciPy's, by SLSQP from many starts.
    "concave corner": (
        "4.17 * max(A, B) - C - max(D, E)",
        {"A": normal(1, 0.17), "B": normal(1, 0.19), "D": lognormal(1, 0.26)}
        | {"C": {"dist": "frechet", "mean": 1, "cov": 0.2}, "E": {"dist": "gumbel", "mean": 1, "cov": 0.15}},
        3.38329,
    ),
    "band": ("(U1 - 2) * (U1 - 3) * (U1 + 9)", TWO, 2),
    "sphere": ("9 - U1^2 - U2^2", TWO, 3),
    "strong curvature": ("3 - U1 + 4 * (U2 - 0.5)^2", TWO, 3.03974),
    "on the surface": ("U1 + U2", TWO, 0),
    "very safe": ("60 - U1", TWO, 60),
}


@pytest.mark.parametrize("name", HARD)
@pytest.mark.parametrize("unit", [1, 1e9, 1e-9])
@pytest.mark.parametrize("search", ["hlrf", "gradient-projection"])
def test_hard_problems(name, unit, search):
    g, variables, beta = HARD[name]
    assert solve(f"({g}) * {unit}", variables, search=search)["beta"] == pytest.approx(beta, abs=1e-4)


def test_signs_and_unused_variables():
    state = solve(*HARD["unused"][:2])["limit_states"]["g"]
    assert state["alpha"] == pytest.approx({"R": 0.5**0.5, "S": -(0.5**0.5), "C": 0} | {f"X{i}": 0 for i in range(6)})
    assert (state["design_point"]["R"], state["design_point"]["S"]) == pytest.approx((7.5, 7.5))
    failing = solve(*HARD["median fails"][:2])
    assert failing["pf"] == pytest.approx(0.921, abs=1e-3)
    assert failing["limit_states"]["g"]["alpha"]["R"] > 0


@pytest.mark.parametrize("name", ["zero gradient", "saddle", "two points"])
def test_several_design_points_are_reported(name):
    assert "several-design-points" in codes(assess(problem(*HARD[name][:2])))


@pytest.mark.parametrize(
    ("g", "cause"),
    [
        ("A - B", "no failure point was found"),
        ("B - A", "no safe point"),
        ("5", "no failure point was found"),
        ("exp(U1)", "no failure point was found"),
        ("(U1 - 3)^2", "no failure point was found"),
        ("sqrt(U1 - 1)", "undefined"),
        (lambda U1: 1 - 2 * (U1 > 3), "flat"),
        (lambda U1: np.where(U1 < -2, -1, 4 - U1), "nearer"),
    ],
)
def test_no_design_point_is_an_error_that_names_the_component(g, cause):
    variables = {
        "A": {"dist": "uniform", "lower": 5, "upper": 6},
        "B": {"dist": "uniform", "lower": 1, "upper": 4},
        "U1": U,
    }
    with pytest.raises(calibrate.SolveError, match=rf"component 1 \(span = 7\), limit state 'g'.*{cause}"):
        assess(problem(g, variables) | {"space": {"span": [7]}})


@given(st.integers(0, 10**6))
def test_beta_is_the_distance_that_a_general_optimiser_finds(seed):
    generator = np.random.default_rng(seed)
    a, b = generator.normal(size=3), generator.normal(size=(3, 3)) * 0.06
    a /= np.linalg.norm(a)
    terms = [f"{a[i]} * U{i}" for i in range(3)] + [f"{b[i, j]} * U{i} * U{j}" for i in range(3) for j in range(3)]
    constraint = {"type": "ineq", "fun": lambda u: -(3 + a @ u + u @ b @ u)}
    ends = [
        optimize.minimize(lambda u: u @ u, x, constraints=constraint, tol=1e-10)
        for x in generator.normal(size=(12, 3)) * 3
    ]
    distances = [math.sqrt(end.fun) for end in ends if end.success]
    if distances:
        assert solve("3 + " + " + ".join(terms), {f"U{i}": U for i in range(3)})["beta"] == pytest.approx(
            min(distances), abs=1e-4
        )


@given(st.floats(-9, 9), st.permutations("RGQ"), st.floats(-6, 6))
def test_units_order_and_scale_of_weights_do_not_matter(unit, order, scale):
    study = case("steel", limit_states={"g": f"(z * R - G - Q) * {10**unit}"})
    study["variables"] = {name: study["variables"][name] for name in order}
    study["space"]["chi"]["weights"] = [w * 10**scale for w in (2, 4, 3, 1)]
    changed, plain = assess(study), assess(case("steel"))
    assert betas(changed) == pytest.approx(betas(plain), abs=1e-8)
    assert changed["beta"] == pytest.approx(plain["beta"], abs=1e-8)


def test_batches_and_threads_give_what_single_components_give():
    many = calibrate.load(case("steel", space={"chi": {"from": 0.05, "to": 0.95, "count": 60_001}})).assess().components
    few = assess(case("steel", space={"chi": list(many["chi"][::7500])}))
    assert list(many["beta"][::7500]) == pytest.approx(betas(few), abs=1e-8)
    assert np.abs(np.diff(many["beta"], 2)).max() < 1e-7


GRADIENT_CASES = {
    "explicit": case("steel"),
    "implicit, through a mean": case("rc-flexure"),
    "section model": "agrawal-stated",
    "correlated spread": case(
        "steel",
        variables={"R": {"dist": "weibull", "mean": "z", "sd": 0.1}},
        design={"z": "gamma_G * G.nominal + gamma_Q * Q.nominal"},
        limit_states={"g": "R - G - Q"},
        correlation=[{"between": ["R", "Q"], "rho": 0.3}],
    ),
    "jump": case("steel", limit_states={"g": "z * R * where(Q > 0.3 * gamma_Q + 0.4 * chi, 0.6, 1) - G - Q"}),
    "corner": case("steel", limit_states={"g": "max(z * R - 2 * G, z * R - 3 * Q)"}),
}


@pytest.mark.parametrize("name", GRADIENT_CASES)
def test_the_slope_of_beta_agrees_with_differences(name):
    study = calibrate.load(GRADIENT_CASES[name])
    plan = study._compiled.first
    structures = Structures.of(make_cases([plan], {}, {})[0], plan.free)
    slopes = structures.at_start().states[0].slopes[0]
    for factor, start, slope in zip(plan.free, structures.start, slopes):
        up, down = (betas(first(study.assess(set=one_cell(study) | {factor: start + h}))) for h in (1e-3, -1e-3))
        assert slope == pytest.approx((up - down) / 2e-3, abs=2e-4)


def test_sensitivities_of_a_linear_normal_problem():
    state = solve("R - S", {"R": normal(10, 2), "S": normal(5, 1)}, sensitivities=True)["limit_states"]["g"]
    for name, alpha in state["alpha"].items():
        assert state["sensitivities"][name] == pytest.approx({"mean": alpha, "sd": -state["beta"] * alpha**2})


def test_sensitivities_of_a_correlated_problem_agree_with_differences():
    def beta(mean=1.0, sd=0.3, **options):
        variables = {"R": lognormal(3, 0.4), "S": {"dist": "gumbel", "mean": mean, "sd": sd}}
        return solve("R - S", variables, [("R", "S", 0.4)], **options)

    found = beta(sensitivities=True)["limit_states"]["g"]["sensitivities"]["S"]
    assert found["mean"] == pytest.approx(0.3 * (beta(mean=1.001)["beta"] - beta(mean=0.999)["beta"]) / 0.002, 1e-4)
    assert found["sd"] == pytest.approx(0.3 * (beta(sd=0.301)["beta"] - beta(sd=0.299)["beta"]) / 0.002, 1e-4)


@pytest.mark.parametrize("rho", [-0.6, 0.5, 0.999])
def test_correlated_lognormals_in_closed_form(rho):
    variance = math.log(1.09)
    sd = math.sqrt(2 * variance - 2 * math.log(1 + rho * 0.09))
    found = solve("1.1 * A - B", {"A": lognormal(1, 0.3), "B": lognormal(1, 0.3)}, [("A", "B", rho)])
    assert found["beta"] == pytest.approx(math.log(1.1) / sd, rel=1e-6)


def test_correlation_by_component_and_importance_measures():
    study = problem("R - S", {"S": normal(5, 1), "R": normal(10, 2), "T": U}, [("R", "S", "r"), ("T", "S", 0.2)])
    for component in assess(study | {"space": {"r": [-0.5, 0, 0.8]}})["components"]:
        assert component["beta"] == pytest.approx(5 / math.sqrt(5 - 4 * component["values"]["r"]))
        assert component["limit_states"]["g"]["importance"] == pytest.approx({"R": 2 / 5**0.5, "S": -(5**-0.5), "T": 0})


def test_nataf_gives_the_pearson_correlation_asked_for():
    variables = {"A": {"dist": "gumbel", "mean": 1, "sd": 1}, "B": {"dist": "exponential", "mean": 1}}
    study = calibrate.load(problem("A", variables, [("A", "B", -0.5)], samples=400_000))
    assert study.moments("A + B", method="monte-carlo").components["sd"][0] == pytest.approx(1, abs=0.01)
    assert study.moments("A + B").components["sd"][0] == pytest.approx(1)


def test_impossible_correlations_name_their_variables():
    variables = dict.fromkeys("ABCD", lognormal(1, 1))
    with pytest.raises(calibrate.InputError, match="between A, B, C cannot all hold"):
        solve("9 - A - B - C", variables, [("A", "B", -0.4), ("A", "C", -0.4), ("B", "C", -0.4)])
    with pytest.raises(calibrate.InputError, match=r"A and B cannot .* between -0.5 and 1"):
        solve("9 - A", variables, [("A", "B", -0.6)])


def test_pf_matches_beta():
    found = solve(*HARD["far tail"][:2])
    assert found["pf"] == pytest.approx(stats.norm.sf(found["beta"]), rel=1e-9, abs=0)


def test_remote_kinks_do_not_hide_a_near_one():
    variables = {name: normal(0, 1) for name in "ABCD"}
    found = solve("min(4 - min(A, 30), 3 + min(B, 25)) + 0 * max(C, -40) + max(D - 20, 0)", variables)
    assert found["beta"] == pytest.approx(3, abs=1e-6)
