import json
import math

import numpy as np
import pytest
from helpers import CASES, assess, betas, case, closed_beta, closed_form, codes, first, run, same_optimum, weights
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats

import calibrate

EXPECTED = json.loads((CASES / "expected.json").read_text())
CHI = np.array([0.2, 0.4, 0.6, 0.8])
LINEAR = "a * (1 - chi) + b * chi"
ROWS = np.column_stack([1 - CHI, CHI])


@pytest.mark.parametrize(("name", "job"), [(name, job) for name, jobs in EXPECTED.items() for job in jobs])
def test_reference_cases_from_openturns(name, job):
    found, wanted = assess(case(name)) if job == "assess" else run(case(name), objective=job), EXPECTED[name][job]
    assert found["factors"] == pytest.approx(wanted["factors"], abs=1e-4)
    assert betas(found) == pytest.approx(wanted["beta"], abs=1e-4)
    assert found["objective"] == pytest.approx(wanted.get("objective", found["objective"]), abs=1e-5)


@given(st.floats(0.05, 0.3), st.floats(0.05, 0.5), st.floats(1, 6))
def test_lognormal_calibration_in_closed_form(v_r, v_s, beta):
    study = {
        "variables": {
            "R": {"dist": "lognormal", "mean": 1, "cov": v_r},
            "S": {"dist": "lognormal", "mean": 1, "cov": v_s},
        },
        "factors": {"gamma": {"start": 1.5, "min": 0.5, "max": 50}},
        "limit_states": {"g": "gamma * R - S"},
        "target": {"beta": beta},
    }
    a, b = math.log1p(v_r**2), math.log1p(v_s**2)
    assert run(study)["factors"]["gamma"] == pytest.approx(math.exp(beta * math.sqrt(a + b) + (a - b) / 2), rel=1e-5)


@pytest.mark.parametrize("objective", ["hansen-ditlevsen", "log-pf", "pf", "floor"])
@pytest.mark.parametrize("start", [0.02, 9])
def test_a_start_far_from_the_target(objective, start):
    factor = {"start": start, "min": 0.01, "max": 10}
    found = run(case("steel", factors={"gamma_G": factor, "gamma_Q": factor}), objective=objective)
    assert found["factors"] == pytest.approx(EXPECTED["steel"][objective]["factors"], abs=1e-4)


def test_hansen_ditlevsen_does_not_overflow():
    study = closed_form(f"{LINEAR} - 40", calibration={"objective": "hansen-ditlevsen"})
    assert run(study)["factors"] == pytest.approx({"a": 2.5, "b": 2.5}, abs=1e-12)


def test_resistance_objective_is_weighted_least_squares():
    study, root = closed_form(LINEAR, calibration={"objective": "resistance"}), np.sqrt([2, 4, 3, 1])
    study["space"]["chi"] = {"values": list(CHI), "weights": list(root**2)}
    required = 1 + 3.5 / closed_beta(2, CHI)
    solution, squares = np.linalg.lstsq(ROWS * root[:, None], required * root)[:2]
    found = run(study)
    assert list(found["factors"].values()) == pytest.approx(solution, abs=1e-6)
    assert found["objective"] == pytest.approx(squares[0] / 10)


def test_resistance_objective_when_a_factor_also_moves_the_required_value():
    study = closed_form(
        "a", calibration={"objective": "resistance"}, limit_states={"g": "z + b * chi - chi + R - G - Q"}
    )
    solution = np.linalg.lstsq(np.column_stack([np.ones(4), CHI]), 1 + CHI + 3.5 / closed_beta(2, CHI))[0]
    assert list(run(study)["factors"].values()) == pytest.approx(solution, abs=1e-5)


def test_floor_with_a_cost_is_a_linear_programme():
    found = run(closed_form(LINEAR, calibration={"objective": "floor", "cost": "z * (1 + 9 * chi)"}))
    cost = (1 + 9 * CHI) @ ROWS / 4
    best = optimize.linprog(cost, -ROWS, -1 - 3.5 / closed_beta(2, CHI), bounds=(1, 2.5))
    assert list(found["factors"].values()) == pytest.approx(best.x, abs=1e-6)
    assert sorted(a["multiplier"] for a in found["active"]) == pytest.approx(
        sorted(m for m in -best.ineqlin.marginals / closed_beta(2, CHI) if m > 0), rel=1e-4
    )


def test_factors_that_run_away_are_no_answer():
    study = closed_form(LINEAR, calibration={"objective": "floor", "cost": "-z"})
    with pytest.raises(calibrate.SolveError, match="give them a min and a max"):
        run(study | {"factors": {"a": {"start": 1.3}, "b": {"start": 1.6}}})


def test_a_users_penalty():
    def lopsided(beta, target):
        return (beta - target) ** 2 * (5 if beta < target else 1)

    best = optimize.minimize(lambda x: sum(lopsided(b, 3.5) for b in closed_beta(ROWS @ x, CHI)), [1.3, 1.6], tol=1e-9)
    assert list(run(closed_form(LINEAR), objective=lopsided)["factors"].values()) == pytest.approx(best.x, abs=1e-4)


@pytest.mark.parametrize(
    ("options", "holds"),
    [
        ({"constraints": ["a >= b - 0.2"]}, {"type": "ineq", "fun": lambda x: x[0] - x[1] + 0.2}),
        ({"constraints": ["a * b == 2.8"]}, {"type": "eq", "fun": lambda x: x[0] * x[1] - 2.8}),
        ({"constraints": ["1.5 <= a <= 2"]}, {"type": "ineq", "fun": lambda x: x[0] - 1.5}),
        ({"constraints": ["1e-9 * a >= 1.5e-9"]}, {"type": "ineq", "fun": lambda x: x[0] - 1.5}),
        ({"max_shortfall": 0.02}, {"type": "ineq", "fun": lambda x: closed_beta(ROWS @ x, CHI) - 3.48}),
    ],
)
def test_constraints(options, holds):
    best = optimize.minimize(
        lambda x: np.mean((closed_beta(ROWS @ x, CHI) - 3.5) ** 2), [1.3, 1.6], constraints=holds, tol=1e-13
    )
    found = run(closed_form(LINEAR, calibration=options))
    assert list(found["factors"].values()) == pytest.approx(best.x, abs=1e-5)
    assert found["active"][0]["multiplier"] > 0


def test_the_multiplier_of_a_bound_is_the_slope_of_the_optimum():
    def capped(limit):
        return run(case("steel", factors={"gamma_Q": {"start": 1.5, "min": 1, "max": limit}}))

    found = capped(1.6)
    assert codes(found) == {"at-bound"}
    slope = (capped(1.599)["objective"] - capped(1.601)["objective"]) / 0.002
    assert found["active"] == [{"kind": "upper", "name": "gamma_Q", "multiplier": pytest.approx(slope, rel=1e-3)}]


def test_a_component_of_zero_weight_neither_counts_nor_constrains():
    study = case("steel", calibration={"max_shortfall": 0.1})
    plain = run(study)
    study["space"]["chi"] = {"values": [0.2, 0.4, 0.6, 0.8, 0.0], "weights": [2, 4, 3, 1, 0]}
    found = run(study)
    assert betas(found)[-1] < 3.7
    assert found["factors"] == pytest.approx(plain["factors"], abs=1e-6)


@pytest.mark.slow
@settings(max_examples=30)
@given(st.integers(0, 10**6))
def test_kinks_do_not_stop_the_search_short_of_the_best_grid_point(seed):
    generator = np.random.default_rng(seed)
    chi, (p, q), floor = (
        np.sort(generator.uniform(0.02, 0.9, 5)),
        generator.uniform(0.65, 0.95, 2),
        generator.random() < 0.4,
    )
    pick = generator.choice(["max", "min"])
    rule = f"{pick}(a * (1 - chi) + {p} * b * chi, {q} * a * (1 - chi) + b * chi)"
    found = run(closed_form(rule, chi, calibration={"max_shortfall": 0.1} if floor else {}) | {"target": {"beta": 3}})
    (a, b), chi = np.meshgrid(*[np.linspace(1, 2.5, 751)] * 2, sparse=True), chi[:, None, None]
    z = getattr(np, f"{pick}imum")(a * (1 - chi) + p * b * chi, q * a * (1 - chi) + b * chi)
    delta = closed_beta(z, chi) - 3
    values = np.where(floor & (delta.min(axis=0) < -0.1), np.inf, (delta**2).mean(axis=0))
    assert found["objective"] <= values.min() + 1e-9
    assert not floor or betas(found).min() >= 2.9 - 1e-6


@pytest.mark.parametrize(("tilt", "is_warned"), [(0.002, True), (0.05, False)])
def test_starts_that_disagree_give_the_best_and_warn_of_a_close_rival(tilt, is_warned):
    study = closed_form(
        f"1.45 + 2 * (a - 1.2)^2 * (a - 2.2)^2 + {tilt} * (2.2 - a) + 0.6 * chi",
        factors={"a": {"start": 1.1, "min": 1, "max": 2.5}},
    )
    found = run(study)
    assert found["factors"]["a"] > 2 and found["other_optima"][0]["factors"]["a"] == pytest.approx(1.2, abs=0.02)
    assert codes(found) == ({"several-optima"} if is_warned else set())


def test_the_optimiser_steps_back_from_factors_that_cannot_be_designed():
    study = case("rc-flexure", factors={"gamma_L": {"start": 1.0, "min": 1, "max": 9}})
    study["design"]["As"]["between"] = [0, 1600]
    assert run(study)["factors"] == pytest.approx(EXPECTED["rc-flexure"]["squared"]["factors"], abs=1e-4)


def test_an_optimum_beyond_what_can_be_designed_is_refused():
    study = case("rc-flexure")
    study["design"]["As"]["between"] = [0, 1380]
    with pytest.raises(calibrate.SolveError, match=r"component \d.*cannot be designed"):
        run(study)


@pytest.mark.parametrize("objective", ["squared", "floor", "hansen-ditlevsen"])
def test_only_products_are_identifiable(objective):
    start = np.array([1.1, 1.35, 1.5])
    found = run(case("steel", factors={"gamma_M": {"start": 1.1, "min": 0.8, "max": 1.5}}), objective=objective)
    g, q = (EXPECTED["steel"][objective]["factors"][name] for name in ("gamma_G", "gamma_Q"))
    m = optimize.minimize_scalar(
        lambda m: np.linalg.norm([m, g / m, q / m] - start), bounds=(0.8, 1.5), options={"xatol": 1e-9}
    ).x
    assert list(found["factors"].values()) == pytest.approx([m, g / m, q / m], abs=1e-4)
    assert "not-identifiable" in codes(found)
    assert sorted(found["determined"]) == ["gamma_M × gamma_G", "gamma_M × gamma_Q"]


def test_a_constraint_makes_the_factors_identifiable():
    study = case("steel", factors={"gamma_M": {"start": 1.1, "min": 0.8, "max": 1.5}})
    found = run(study | {"calibration": {"constraints": ["gamma_G == 1.2"]}})
    assert (codes(found), found["factors"]["gamma_M"]) == (set(), pytest.approx(1.140991 / 1.2, abs=1e-5))


def test_a_factor_without_effect_stays_at_its_start():
    found = run(
        case(
            "steel", factors={"idle": {"start": 1.234, "min": 1, "max": 2}}, calibration={"starts": 4, "round_to": 0.05}
        )
    )
    assert (found["factors"]["idle"], found["rounded"]["factors"]["idle"]) == (pytest.approx(1.234), 1.25)
    assert "idle: no effect" in found["warnings"][0]["message"]


def test_an_infeasible_study_says_what_conflicts_and_what_mends_it():
    study = closed_form(LINEAR, calibration={"max_shortfall": 0.1, "constraints": ["a >= 1"]})
    study["factors"] = {"a": {"start": 1.3, "min": 1, "max": 1.4}, "b": {"start": 1.6, "min": 1, "max": 1.7}}
    with pytest.raises(calibrate.SolveError, match="infeasible") as error:
        run(study)
    least = math.ceil((3.5 - closed_beta(ROWS @ [1.4, 1.7], CHI).min()) * 1e4) / 1e4
    assert all(
        part in str(error.value) for part in ("max_shortfall = 0.1", "b ≤ 1.7", f"shortfall of {least}", "max of b")
    )
    assert "a >= 1" not in str(error.value)
    study["calibration"]["max_shortfall"] = least
    assert run(study)["converged"]


def test_constraints_that_contradict_each_other():
    with pytest.raises(calibrate.SolveError, match=r"'a >= b \+ 0.3'; 'b >= a'.*\n.*by 0.15 and .* by 0.15"):
        run(closed_form(LINEAR, calibration={"constraints": ["a >= b + 0.3", "b >= a"]}))


@pytest.mark.slow
@settings(max_examples=25)
@given(st.integers(0, 10**6))
def test_rounding_agrees_with_exhaustive_search(seed):
    generator = np.random.default_rng(seed)
    chi, step = np.sort(generator.uniform(0.05, 0.9, 4)), generator.choice([0.05, 0.1, 0.25])
    objective, shortfall = generator.choice(["squared", "floor", "hansen-ditlevsen"]), generator.choice([None, 0.05])
    valley, kink = generator.random(2) < 0.4
    rule = f"m * max({LINEAR}, {1.1 * kink} * a * (1 - chi))" if kink else f"m * ({LINEAR})"
    study = closed_form(rule, chi, calibration={"round_to": step, "objective": objective, "max_shortfall": shortfall})
    study["factors"]["m"] = {"start": 1, "min": 0.75, "max": 1.5} if valley else 1
    axis = np.round(np.arange(0, 2.6, step), 9)
    axes = [axis[(axis >= 1) & (axis <= 2.5)]] * 2 + [axis[(axis >= 0.75) & (axis <= 1.5)] if valley else [1]]
    found = run(study)
    if valley:  # the search stays near the optimum
        axes = [own[np.abs(own - x) <= max(0.2 * x, step)] for own, x in zip(axes, found["factors"].values())]
    a, b, m = (part[..., None] for part in np.meshgrid(*axes))
    delta = closed_beta(m * np.maximum(a * (1 - chi) + b * chi, 1.1 * kink * a * (1 - chi)), chi) - 3.5
    penalty = {"squared": delta**2, "floor": delta, "hansen-ditlevsen": 4.35 * delta + np.exp(-4.35 * delta) - 1}[
        objective
    ]
    allowed = delta.min(axis=-1) >= -(shortfall or (0 if objective == "floor" else np.inf))
    assert found["rounded"]["objective"] == pytest.approx(penalty.mean(axis=-1)[allowed].min(), abs=1e-7)


def test_rounding_with_no_feasible_grid_point():
    with pytest.raises(calibrate.SolveError, match=r"round_to.*no multiples of 0\.5"):
        run(closed_form(LINEAR, calibration={"round_to": 0.5, "constraints": ["a + b == 3.2"]}))


@pytest.mark.parametrize("options", [{"max_shortfall": 0.05}, {"objective": "floor", "round_to": 0.05}, {}])
def test_a_population_too_large_for_slsqp(options):
    chi = np.linspace(0.1, 0.9, 100_000)
    found = run(
        closed_form(LINEAR, calibration=options) | {"space": {"chi": {"from": 0.1, "to": 0.9, "count": chi.size}}},
        summary=True,
    )
    rows, floor = np.column_stack([1 - chi, chi]), "objective" in options
    few = np.linspace(0, chi.size - 1, 300).astype(int)
    holds = {
        "type": "ineq",
        "fun": lambda x: closed_beta(rows[few] @ x, chi[few]) - 3.5 + options.get("max_shortfall", 0 if floor else 9),
    }
    best = optimize.minimize(
        lambda x: np.mean((closed_beta(rows @ x, chi) - 3.5) ** (1 if floor else 2)),
        [1.4, 1.9],
        constraints=holds,
        tol=1e-12,
    )
    assert list(found["factors"].values()) == pytest.approx(best.x, abs=2e-4)
    assert found["beta"]["min"] >= 3.5 - options.get("max_shortfall", 0 if floor else 9) - 1e-6


def test_each_limit_state_counts_against_its_own_target():
    states = {"g": "z + R - G - Q", "h": "z + 0.1 + R - G - Q"}
    study = closed_form(
        LINEAR, limit_states=states, target={"beta": {"g": 3, "h": "4 + chi"}}, calibration={"combine": "each"}
    )
    slope = closed_beta(2, CHI)
    wanted = np.concatenate([3 + slope, 4 + CHI + 0.9 * slope])
    solution = np.linalg.lstsq(np.vstack([ROWS * slope[:, None]] * 2), wanted)[0]
    assert list(run(study)["factors"].values()) == pytest.approx(solution, abs=1e-5)


@pytest.mark.parametrize(
    ("target", "beta"),
    [
        ({"pf": 1e-4}, stats.norm.isf(1e-4)),
        ({"name": "EN1990-RC2-50y"}, 3.8),
        ({"name": "en1990-rc2-1y", "period": 50}, stats.norm.ppf(stats.norm.cdf(4.7) ** 50)),
        ({"name": "current"}, np.dot([0.2, 0.4, 0.3, 0.1], EXPECTED["steel"]["assess"]["beta"])),
    ],
)
def test_ways_to_give_a_target(target, beta):
    assert run(case("steel") | {"target": target})["target"]["mean"] == pytest.approx(beta, abs=1e-5)


def test_a_groups_own_target_and_weights():
    study = case("three-materials")
    study["groups"]["timber"]["target"] = {"pf": 1e-3}
    found = run(study, set={"beta": 4})
    assert weights(found) == pytest.approx(np.repeat([0.4, 0.5, 0.1], 3) / 3)
    assert [c["target"] for c in found["components"]] == pytest.approx([4] * 6 + [3.090232] * 3)
    assert "overridden" in codes(found)


def test_sweep_order_pooling_and_pinning():
    study = case("steel", constants={"v": 0.08}, sweep={"beta": [3, 4], "v": [0.06, 0.12], "pool": ["v"]})
    study["variables"]["R"]["cov"] = "v"
    runs = calibrate.load(study).run().to_dict()["runs"]
    assert [tuple(r["case"].values()) for r in runs] == [
        (3, 0.06),
        (3, 0.12),
        (4, 0.06),
        (4, 0.12),
        (3, "all"),
        (4, "all"),
    ]
    pinned = calibrate.load(study).run(set={"v": 0.12}).to_dict()["runs"]
    assert [r["factors"] for r in pinned] == [same_optimum(runs[i]["factors"]) for i in (1, 3)]
    as_axis = study | {"constants": {}, "sweep": {}, "space": {"v": [0.06, 0.12]} | study["space"]}
    assert run(as_axis, set={"beta": 4})["factors"] == same_optimum(runs[5]["factors"])


def test_sweep_over_objective_and_a_fixed_factor():
    table = calibrate.load(case("steel", sweep={"objective": ["squared", "Log PF"], "gamma_M": [1, 1.1]})).run().factors
    assert list(table["case.objective"]) == ["squared", "squared", "log-pf", "log-pf"]
    assert list(table["gamma_Q"] * table["gamma_M"]) == pytest.approx([1.746948] * 2 + [1.745131] * 2, abs=1e-4)


def test_what_if_figures():
    found = run(closed_form(f"({LINEAR}) * k", constants={"k": 1}), slopes=True)
    x, slope = np.array(list(found["factors"].values())), closed_beta(2, CHI)
    assert list(found["slopes"]["constants"]["k"].values()) == pytest.approx(-x, rel=1e-3)
    assert list(found["slopes"]["beta"].values()) == pytest.approx(
        np.linalg.lstsq(ROWS * slope[:, None], np.ones(4))[0], 1e-3
    )
    today = ROWS @ [1.3, 1.6]
    assert found["design_change"]["z"] == pytest.approx(np.mean(ROWS @ x / today) - 1)
    assert found["start"]["beta"]["share_below_target"] == np.mean(closed_beta(today, CHI) < 3.5)
    assert found["start"]["beta"]["sd"] == pytest.approx(closed_beta(today, CHI).std())


def test_design_values_of_sorensens_example_4():
    found = first(calibrate.load("sorensen").design_values())
    states, proposal = found["components"][0]["limit_states"], found["design_values"]["proposals"][0]
    assert [round(state["design"]["z"], 2) for state in states.values()] == [3.04, 3.05]
    assert [state["beta"] for state in states.values()] == pytest.approx([4.3, 4.3])
    assert {k: round(v, 2) for k, v in proposal["factors"].items()} == {"R": 0.85, "G": 1.04, "Q1": 1.07, "Q2": 1.10}
    assert {k: round(v, 2) for k, v in proposal["psi"].items()} == {"Q1_c": 0.93, "Q2_c": 0.90}
    assert found["design_values"]["check"]["min"] == pytest.approx(4.3, abs=1e-3)


@pytest.mark.parametrize("method", ["form", "sorm", "importance"])
def test_design_values_through_a_variables_mean(method):
    for component in first(calibrate.load(case("rc-flexure")).design_values(method=method))["components"][::3]:
        assert component["beta"] == pytest.approx(3.5, abs=1e-4)
        values, area = component["values"], component["limit_states"]["flexure"]["design"]["As"]
        fixed = case("rc-flexure", design={"As": area}, space={key: [value] for key, value in values.items()})
        assert betas(assess(fixed, method=method))[0] == pytest.approx(
            3.5, abs=0.04 if method == "importance" else 1e-4
        )


@pytest.mark.parametrize("combine", ["min", "each"])
def test_design_values_meet_the_target_in_every_limit_state(combine):
    found = first(calibrate.load(case("two-loads", calibration={"combine": combine})).design_values())
    assert [s["beta"] for c in found["components"] for s in c["limit_states"].values()] == pytest.approx([4.3] * 6)


def test_several_design_entries_need_vary():
    study = case("steel", design={"twice": "2 * z"})
    with pytest.raises(calibrate.InputError, match=r"calibration\.vary"):
        calibrate.load(study).design_values()
    found = first(calibrate.load(study | {"calibration": {"vary": "z"}}).design_values())
    assert betas(found) == pytest.approx(3.8)
