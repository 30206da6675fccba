"""[survived] and the cost objective, against closed forms, quadrature and Rackwitz (2000)."""

import math
import tomllib

import numpy as np
import pytest
from helpers import ROOT, assess, betas, codes, first, normal, run
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, optimize, stats

import calibrate


def shipped(name, **changes):
    study = tomllib.loads((ROOT / f"designspaces/{name}.toml").read_text(encoding="utf-8"))
    return study | {key: study.get(key, {}) | own if own else {} for key, own in changes.items()}


@pytest.mark.parametrize("method", ["form", "importance", "directional"])
def test_the_proof_load(method):
    found = run(shipped("proof-load"), method=method)
    assert found["factors"]["gamma_p"] == pytest.approx(1.8655, abs=0.02)
    assert not found["warnings"]


def test_fatigue_in_the_last_year():
    found = run(shipped("fatigue-factor"))
    assert found["factors"]["DFF"] == pytest.approx(6.3379, abs=0.003)
    assert found["start"]["beta"]["min"] == pytest.approx(3.5040, abs=0.003)


@pytest.mark.parametrize("method", ["importance", "monte-carlo", "subset", "directional"])
def test_fatigue_by_sampling(method):
    state = assess(shipped("fatigue-factor", space={"year": [20]}), method=method)["components"][0]
    state = state["limit_states"]["fatigue"]
    assert state["pf"] == pytest.approx(stats.norm.sf(3.5040), rel=3 * state["pf_cov"])
    assert state["pf_cov"] < 0.2


def linear(survived, **sections):
    variables = {"R": normal(4, 1), "S": normal(1, 0.5)}
    return {"variables": variables, "limit_states": {"g": "R - S"}, "survived": survived} | sections


def exact(low, high=np.inf):
    both = integrate.quad(lambda r: stats.norm.pdf(r, 4) * stats.norm.sf(r, 1, 0.5), low, min(high, 9), epsabs=0)[0]
    return stats.norm.isf(both / (stats.norm.sf(low, 4) - stats.norm.sf(high, 4)))


@given(st.floats(-1, 3.5))
@settings(max_examples=10)
def test_a_linear_proof_test_is_exact(proof):
    assert betas(assess(linear({"test": f"R - ({proof})"})))[0] == pytest.approx(exact(proof), abs=1e-4)


def test_two_things_survived():
    assert betas(assess(linear({"a": "R - 1.5", "b": "5 - R"})))[0] == pytest.approx(exact(1.5, 5), abs=5e-3)


@pytest.mark.parametrize("certain", ["R + 100", "exp(R)", "R * R + 1"])
def test_a_certain_survival_changes_nothing(certain):
    assert betas(assess(linear({"test": certain}))) == pytest.approx(betas(assess(linear({}))), abs=1e-6)


def test_a_harder_proof_test_never_lowers_beta():
    study = shipped(
        "proof-load", space={"p": np.linspace(-1, 3, 41).tolist()}, survived={"proof_test": "R - G - p / 2"}
    )
    assert (np.diff(betas(assess(study))) > -1e-6).all()


def test_survival_with_groups_scenarios_sweeps_and_rounding():
    study = linear(
        {},
        factors={"p": {"start": 1.5, "min": 0, "max": 4, "per": "group"}},
        groups={"direct": {"survived": {"t": "R - p"}}, "doubled": {"survived": {"t": "R - 2 * p"}}},
        target={"beta": 3.5},
        sweep={"beta": [3.5, 4]},
        scenarios={"exact": {}, "rounded": {"calibration": {"round_to": 0.1}}},
    )
    runs = calibrate.load(study).run().to_dict()["runs"]
    for own in runs:
        proof = optimize.brentq(lambda p, own=own: exact(p) - own["case"]["beta"], 0, 4)
        assert list(own["factors"].values()) == pytest.approx([proof, proof / 2], abs=1e-3)
    assert runs[3]["rounded"]["factors"]["p[direct]"] == pytest.approx(round(proof, 1))


def test_a_series_system_given_survival():
    study = shipped("proof-load", limit_states={"h": "1.1 * R - 1.3 * G - Q"}, calibration={"combine": "series"})
    assert betas(assess(study)) == pytest.approx(betas(assess(study, method="importance")), abs=0.04)


def test_verify_and_the_default_check_cover_survival():
    found = assess(shipped("proof-load"), verify=True)
    assert found["verification"]["largest_difference"] < 0.05
    assert found["accuracy"]["sampled"] == 1


def test_what_cannot_work_with_survival_is_refused_by_name():
    with pytest.raises(calibrate.SolveError, match=r"survived.*wrong_way.*impossible"):
        assess(linear({"wrong_way": "R - 12"}))
    study = calibrate.load(shipped("proof-load"))
    for options in ({"method": "sorm"}, {"method": "mvfosm"}, {"sensitivities": True}):
        with pytest.raises(calibrate.InputError, match="survived"):
            study.assess(**options)


@pytest.mark.slow
def test_the_report_draws_the_annual_beta(tmp_path):
    assert "annual β over the life" in calibrate.load("fatigue-factor").run().report(tmp_path).read_text("utf-8")


@pytest.mark.parametrize(("c1", "p", "beta"), [(0.3, 3.617, 3.097), (0.03, 4.729, 3.742), (0.003, 6.052, 4.337)])
def test_rackwitzs_optimal_targets(c1, p, beta):
    found = run(shipped("optimal-target"), set={"c1": c1, "H": 3})
    assert (found["factors"]["p"], found["limit_states"]["failure"]) == pytest.approx((p, beta), abs=0.003)
    assert found["governs"] == "cost"


def costed(cost="c * z + 1000 * pf", **calibration):
    """β is z itself, so the optimum has c = 1000·φ(z)."""
    return {
        "constants": {"c": 1},
        "variables": {"U": normal(0, 1)},
        "factors": {"z": {"start": 3, "min": 1, "max": 6}},
        "limit_states": {"g": "z - U"},
        "calibration": {"objective": "cost", "cost": cost} | calibration,
    }


def cheapest(c):
    return math.sqrt(2 * math.log(1000 / c / math.sqrt(2 * math.pi)))


@pytest.mark.parametrize("cost", ["c * z + 1000 * pf", "c * g.beta + 1000 * Phi(-beta)", "c * z + 1000 * g.pf"])
def test_the_cheapest_beta_in_closed_form(cost):
    assert run(costed(cost))["beta"]["mean"] == pytest.approx(cheapest(1), abs=1e-4)


def test_the_cost_by_sampling():
    assert run(costed(), method="importance")["factors"]["z"] == pytest.approx(cheapest(1), abs=0.03)


@pytest.mark.parametrize(("floor", "governs"), [(3, "cost"), (4, "safety")])
def test_life_safety_is_a_floor(floor, governs):
    found = run(costed(max_shortfall=0) | {"target": {"beta": floor}})
    assert (found["governs"], found["factors"]["z"]) == (governs, pytest.approx(max(floor, cheapest(1)), abs=1e-4))


def test_cost_with_groups_scenarios_sweeps_and_rounding(tmp_path):
    study = costed("k * c * z + 1000 * pf", round_to=0.1) | {
        "groups": {"cheap": {"constants": {"k": 1}}, "dear": {"constants": {"k": 3}}},
        "sweep": {"c": [1, 2]},
        "scenarios": {"one": {}, "each": {"factors": {"z": {"start": 3, "min": 1, "max": 6, "per": "group"}}}},
    }
    result = calibrate.load(study).run()
    found = [value for own in result.to_dict()["runs"] for value in own["factors"].values()]
    assert found == pytest.approx(list(map(cheapest, [2, 4, 1, 3, 2, 6])), abs=1e-3)
    assert first(result)["rounded"]["factors"]["z"] == pytest.approx(round(cheapest(2), 1))
    assert "cost" in result.report(tmp_path).read_text("utf-8")


def test_cost_given_survival():
    study = linear({"t": "R - p"}, factors={"p": {"start": 2, "min": 0, "max": 4}})
    found = run(study | {"calibration": {"objective": "cost", "cost": "p + 1e4 * pf"}})
    best = optimize.minimize_scalar(lambda p: p + 1e4 * stats.norm.sf(exact(p)), bounds=(0, 4))
    assert found["factors"]["p"] == pytest.approx(best.x, abs=2e-3)


def test_a_studys_own_pf_wins():
    study = costed("z + 1000 * pf") | {"constants": {"pf": 0.1}}
    assert run(study)["factors"]["z"] == pytest.approx(1)
    assert "at-bound" in codes(run(study))


@pytest.mark.parametrize(
    ("study", "words"), [(costed(None), "cost"), (costed("z + h.pf"), "h"), (costed(max_shortfall=0), "target")]
)
def test_a_cost_that_cannot_work_is_refused(study, words):
    with pytest.raises(calibrate.InputError, match=words):
        run(study)
