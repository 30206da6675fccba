"""A size never changes the meaning, and what is said of an optimum is true. All the numbers are synthetic."""

import collections
import runpy
import tomllib

import numpy as np
import pandas as pd
import pytest
from helpers import CASES, assess, closed_form, codes, lognormal, message, normal, problem, run, solve
from scipy import integrate, optimize, stats

import calibrate
from calibrate.execution.status import Status

ROUTES = CASES / "routes"
SIZES = (30, 31, 200, 201)


def stations(count, **sections):
    """β = (p − m) / (0.1 m), so the target of 3 asks for p = 1.3 m."""
    return {
        "space": {"m": {"from": 1, "to": 2, "count": count}},
        "variables": {"S": normal("m", "0.1 * m")},
        "factors": {"p": {"start": 2.2, "min": 0, "max": 30, "per": "m"}},
        "limit_states": {"g": "p - S"},
        "target": {"beta": 3},
    } | sections


def cheapest(m):
    return optimize.minimize_scalar(lambda p: p / 2.2 + 50 * stats.norm.sf(10 * (p / m - 1)), (1.2 * m, 1.5 * m)).x


ANNUAL = {"S": normal("m", "0.1 * m") | {"period": 1}}
#: Further sections, and the value that a member must then have.
FEATURES = {
    "plain": ({}, lambda m: 1.3 * m),
    "bound": ({"calibration": {"constraints": ["p >= 2"]}}, lambda m: max(1.3 * m, 2)),
    "column bound": ({"calibration": {"constraints": ["p >= 1 + 0.7 * m"]}}, lambda m: max(1.3 * m, 1 + 0.7 * m)),
    "near today": (
        {"calibration": {"constraints": ["abs(p - today(p)) <= 0.3"]}},
        lambda m: np.clip(1.3 * m, 1.9, 2.5),
    ),
    "risk": ({"calibration": {"constraints": ["pf <= 1e-4"]}}, lambda m: m + 0.1 * m * stats.norm.isf(1e-4)),
    "cost today": ({"calibration": {"objective": "cost", "cost": "p / today(p) + 50 * pf"}}, cheapest),
    "floor": ({"calibration": {"objective": "floor", "round_to": 0.05}}, lambda m: 1.3 * m),
    "starts": ({"calibration": {"starts": 4, "method": "sorm"}}, lambda m: 1.3 * m),
    "cannot fail": ({"limit_states": {"g": "p - S", "h": "p - max(m - 1.5, 0) * S"}}, lambda m: 1.3 * m),
    "lowest": (
        {"variables": ANNUAL, "limit_states": {"g": "lowest(p - S)"}, "target": {"beta": 3, "period": 5}},
        lambda m: m + 0.1 * m * stats.norm.ppf(stats.norm.cdf(3) ** 0.2),
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("count", SIZES)
@pytest.mark.parametrize("feature", FEATURES)
def test_a_feature_means_the_same_at_any_size(feature, count, tmp_path):
    sections, right = FEATURES[feature]
    result = calibrate.load(stations(count, **sections)).run()
    found = result.to_dict()["runs"][0]
    assert found["converged"]
    assert list(found["factors"].values()) == pytest.approx(list(map(right, np.linspace(1, 2, count))), abs=1e-3)
    if feature in ("column bound", "cost today", "cannot fail", "lowest"):
        result.report(tmp_path)
        assert (tmp_path / "members.csv").exists() and (tmp_path / "report.html").exists()


@pytest.mark.parametrize("count", SIZES)
@pytest.mark.parametrize("name", ["true-beta", "lines", "survived"])
def test_a_current_target_is_met_at_any_size(name, count):
    study = tomllib.loads((ROUTES / f"map-current-{name}.toml").read_text())
    study["space"]["m"]["count"] = count
    found = run(study)
    assert [found["beta"]["min"], found["beta"]["max"]] == pytest.approx([assess(study)["beta"]["mean"]] * 2, abs=1e-3)
    if name == "true-beta":  # FORM errs alike today and at the optimum, so the true factors are FORM's
        assert found["accuracy"]["factors"] == pytest.approx(found["factors"], abs=1e-3)


@pytest.mark.parametrize("count", [3, 201])
def test_a_member_gets_its_best_optimum_and_the_run_names_what_holds_it(count):
    """β rises with (p − 2)² + (p − 2) / 10, so the optimum below 2 is cut off by the min."""
    study = stations(count, limit_states={"g": "1 + (p - 2)^2 + (p - 2) / 10 + k - S"}, variables={"S": normal(1, 0.1)})
    study["space"]["k"], study["factors"]["p"] = [0, 0.02], {"start": 1.9, "min": 1.6, "max": 3, "per": "m"}
    found = run(study)
    assert list(found["factors"].values()) == pytest.approx([2 + max(np.roots([1, 0.1, -0.29]))] * count, abs=1e-4)
    assert found["other_optima"][0]["factors"]["p[1]"] == 1.6 and not found["active"]
    limited = run(study | {"calibration": {"max_shortfall": 0}})
    assert {limit["kind"] for limit in limited["active"]} == {"beta"} and limited["active"][0]["multiplier"] > 0


def test_the_error_of_a_factor_includes_that_of_a_current_target():
    study = calibrate.load(ROUTES / "factor-error-current.toml")
    runs = [study.run(method="importance", seed=seed).to_dict()["runs"][0] for seed in range(20)]
    scatter = np.std([found["factors"]["gamma_Q"] for found in runs], ddof=1)
    assert 0.7 < np.mean([found["factor_error"]["gamma_Q"] for found in runs]) / scatter < 1.6


@pytest.mark.parametrize(("method", "combine"), [("form", "min"), ("sorm", "series"), ("line-sampling", "min")])
def test_a_limit_state_that_cannot_fail_stops_nothing_where_another_governs(method, combine):
    study = tomllib.loads((ROUTES / "cannot-fail.toml").read_text())
    found = run(study | {"calibration": {"method": method, "combine": combine}})
    assert found["factors"]["gamma"] == pytest.approx(1.4326, abs=1e-4 if method == "form" else 0.005)
    assert "component 1 (chi = 0), limit state 'wind'" in message(found, "cannot-fail")
    assert [found["components"][0]["limit_states"]["wind"][key] for key in ("beta", "pf")] == [None, 0]


@pytest.mark.parametrize(
    "changes", [{"calibration": {"combine": "each"}}, {"limit_states": {"g": "z * R", "h": "z + R"}}]
)
def test_but_one_that_counts_must_have_a_beta(changes):
    with pytest.raises(calibrate.SolveError, match="component 1"):
        run(tomllib.loads((ROUTES / "cannot-fail.toml").read_text()) | changes)


def test_the_readmes_command_has_no_warning_and_keeps_its_other_optima():
    runs = calibrate.load("eurocode-committee").run(summary=True).to_dict()["runs"]
    assert not any(map(codes, runs)) and runs[-1]["other_optima"]


def test_a_factor_that_hardly_moves_the_objective_is_named():
    found = run(ROUTES / "flat-factor.toml")
    assert message(found, "hardly-determined").startswith("gamma_DCinf is") and "several-optima" not in codes(found)
    assert "hardly-determined" not in codes(run(closed_form("a * (1 - chi) + b * chi")))


@pytest.mark.slow
def test_no_effect_is_claimed_only_of_form_where_it_sees_one_side_of_a_kink():
    assert "no effect on FORM's β" in message(run(ROUTES / "hidden-effect.toml"), "not-identifiable")


def test_a_python_model_is_never_called_twice_at_one_point():
    capacity, points, told = runpy.run_path(str(ROUTES / "column.py"))["NR"], collections.Counter(), []

    def counted(*point):
        value = capacity(*point)
        points[point] += 1
        return value

    study = tomllib.loads((ROUTES / "column.toml").read_text()) | {"sweep": {"beta": [3.8, 4.2]}}
    runs = (
        calibrate.Study(**study, functions={"NR": counted})
        .run(progress=lambda *stage: told.append(stage))
        .to_dict()["runs"]
    )
    assert list(runs[0]["factors"].values()) == pytest.approx([1.137, 1.144], abs=1e-3)
    assert sum(found["model_calls"] for found in runs) == points.total() == len(points)
    assert runs[1]["model_calls"] < runs[0]["model_calls"] <= 10_000
    assert ("model calls", runs[0]["model_calls"]) in [stage[:2] for stage in told]


def test_progress_gives_counts_and_the_time_left():
    now = [0.0]
    status = Status(lambda: now[0])
    for now[0], *stage in [(0, "runs", 0, 1), (0, "model calls", 1, 0), (10, "model calls", 1000, 6000)]:
        status.update(*stage)
    assert (status.counts(), status.time_left()) == ("1,000 model calls", "about 50 s left")
    for now[0], *stage in [(10, "runs", 0, 4), (10, "slopes", 0, 60), (30, "slopes", 5, 60)]:
        status.update(*stage)
    assert status.counts() == "0 of 4 runs done, 5 of 60 slopes done"
    assert status.time_left() == "about 4 min left in this run"


@pytest.mark.slow
@pytest.mark.parametrize("name, pinned", [("rare-load", {"A.occurs": 3e-4}), ("series", {"c0": 3.7005})])
def test_a_draw_that_brings_another_way_of_failing_is_calibrated_as_if_it_were_set(name, pinned):
    study = tomllib.loads((ROUTES / f"draws-of-a-{name}.toml").read_text())
    drawn = run(study)["uncertainty"]["factors"]
    del study["uncertainty"]
    assert {key: of["median"] for key, of in drawn.items()} == pytest.approx(
        run(study, set=pinned)["factors"], abs=0.005
    )


def test_a_sampled_search_passes_the_size_at_which_a_limit_state_begins_to_fail():
    assert run(ROUTES / "mode-sets-in.toml", set={"beta": 1.9})["beta"]["mean"] == pytest.approx(1.9, abs=0.01)


def test_a_limit_state_that_only_sampling_sees_fail_stops_form():
    with pytest.raises(calibrate.SolveError, match=r"sampling finds a β of 2\.8"):
        run(ROUTES / "narrow-resonance.toml")


@pytest.mark.parametrize("count", [5, 201])
def test_a_constraint_on_all_members_has_the_multiplier_of_easing_it_for_all(count):
    def objective(eased):
        return run(stations(count, calibration={"constraints": [f"p <= 1.9 + 0 * m + {eased}"]}))

    listed = sum(limit["multiplier"] for limit in objective(0)["active"])
    assert listed == pytest.approx((objective(-1e-4)["objective"] - objective(1e-4)["objective"]) / 2e-4, rel=0.01)


def test_a_member_whose_start_is_too_safe_to_sample_keeps_its_answer():
    found = run(stations(2, factors={"p": {"start": 2.4, "min": 0, "max": 9, "per": "m"}}), method="monte-carlo")
    assert list(found["factors"].values()) == pytest.approx([1.3, 2.6], abs=0.01)


def test_every_call_of_a_python_model_is_counted_and_none_is_repeated():
    points = []

    def margin(z, R, G, Q):
        points.append((float(z), float(R), float(G), float(Q)))
        return z + R - G - Q

    study = closed_form(
        "a * (1 - chi) + b * chi", limit_states={"g": "margin(z, R, G, Q)"}, scenarios={"x": {}, "y": {}}
    )
    study["uncertainty"] = {"Q.cov": {"dist": "uniform", "lower": 0.2, "upper": 0.3}, "draws": 10}
    result = calibrate.load(study, functions={"margin": margin}).run(slopes=True).to_dict()
    assert sum(found["model_calls"] for found in result["runs"]) == len(points) == len(set(points))


def test_importance_sampling_finds_a_remote_failure_beside_a_mode_that_cannot_fail():
    variables = {"R": lognormal(1, 0.1), "S": lognormal(0.4, 0.04), "T": lognormal(1, 0.1)}
    system = solve({"a": "R - S", "b": "0.01 * T"}, variables, combine="series", method="importance")
    assert system["beta"] == pytest.approx(np.log(2.5) / np.sqrt(2 * np.log(1.01)), abs=0.02)


@pytest.mark.parametrize("per", [{}, {"per": "m"}])
def test_a_samplers_bound_is_never_taken_for_todays_beta(per):
    study = stations(2, calibration={"method": "monte-carlo", "samples": 100_000}, target={"beta": 2})
    study["factors"]["p"] = {"start": 2.7, "min": 0, "max": 30} | per
    study["space"]["m"] = [1, 1.05]
    assert "under today's factors" in message(run(study), "bound-only")
    with pytest.raises(calibrate.SolveError, match='"current" has no value'):
        run(study | {"target": {"name": "current"}})


@pytest.mark.parametrize("method", ["line-sampling", "importance"])
def test_a_sampled_search_follows_the_true_slope_at_a_jump(method):
    """FORM's design point lies on the jump, which no factor moves."""

    def pf(z):
        def failing(s):
            return stats.norm.pdf(s, 0.5, 0.1) * stats.norm.cdf(s / z / (0.45 if s > 0.74 else 1), 1, 0.1)

        return integrate.quad(failing, 0, 1.5, points=[0.74])[0]

    variables = {"R": normal(1, 0.1), "S": normal(0.5, 0.1)}
    study = problem("where(S > 0.74, 0.45, 1) * z * R - S", variables, method=method)
    found = run(study | {"factors": {"z": {"start": 1.2, "min": 0.5, "max": 3}}, "target": {"beta": 2.5}})
    assert stats.norm.isf(pf(found["factors"]["z"])) == pytest.approx(2.5, abs=0.03)
    assert not codes(found)


@pytest.mark.parametrize("method", ["form", "line-sampling"])
@pytest.mark.parametrize("start", [1.1, 2.2, 4])
def test_a_map_of_least_cost_does_not_depend_on_how_far_off_it_starts(start, method):
    study = stations(5, calibration={"objective": "cost", "cost": "p / 2.2 + 50 * pf", "method": method})
    study["space"] = {"table": pd.DataFrame({"m": (m := np.linspace(1, 2, 5)), "first": start * m})}
    study["factors"]["p"]["start"] = "first"
    assert list(run(study)["factors"].values()) == pytest.approx(list(map(cheapest, m)), rel=2e-3)


@pytest.mark.slow
def test_a_series_system_converges_where_one_mode_fades_away():
    """The best gamma_V makes shear negligible, so the optimum is that of bending alone."""
    study = {
        "space": {"chi": {"values": [0.2, 0.5, 0.8], "weights": [3, 2, 1]}},
        "variables": {
            "R": {"dist": "lognormal", "mean": 1, "cov": 0.08, "fractile": 0.05},
            "V": {"dist": "lognormal", "mean": 1, "cov": 0.15, "fractile": 0.05},
            "G": {"dist": "normal", "nominal": "1 - chi", "bias": 1, "cov": 0.1},
            "Q": {"dist": "gumbel", "nominal": "chi", "bias": 0.6, "cov": 0.35},
        },
        "factors": {"gamma_G": {"start": 1.35, "min": 1, "max": 2}, "gamma_Q": {"start": 1.5, "min": 1, "max": 2.5}},
        "design": {"z": "(gamma_G * G.nominal + gamma_Q * Q.nominal) / R.nominal"},
        "limit_states": {"bending": "z * R - G - Q"},
        "target": {"beta": 3.8},
    }
    bending = run(study)
    study["factors"]["gamma_V"] = {"start": 1.25, "min": 1, "max": 2}
    study["limit_states"]["shear"] = "gamma_V * z * R.nominal / V.nominal * V - G - Q"
    series = run(study | {"calibration": {"combine": "series"}})
    assert series["objective"] == pytest.approx(bending["objective"], rel=1e-3)
    assert {name: series["factors"][name] for name in bending["factors"]} == pytest.approx(bending["factors"], abs=1e-3)
