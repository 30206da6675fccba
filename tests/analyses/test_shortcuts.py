"""What makes a run fast must not change its answer."""

import numpy as np
import pytest
from helpers import assess, betas, case, faulty, run
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize

import calibrate
from calibrate.analyses import commands, routes, uncertainty
from calibrate.analyses.calibration import batched_runs
from calibrate.optimise.box import box_steps


@given(st.integers(0, 10**6))
def test_the_minimum_in_a_box_agrees_with_scipy(seed):
    generator = np.random.default_rng(seed)
    k = generator.integers(1, 7)
    root, wanted, high = generator.normal(size=(k + 2, k)), generator.normal(size=k + 2), generator.uniform(0.05, 1, k)
    found = box_steps((root.T @ root)[None], -(wanted @ root)[None], -high[None], high[None])[0]
    best = optimize.lsq_linear(root, wanted, (-high, high), method="bvls").x
    assert np.isnan(found).all() or found == pytest.approx(best, abs=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("objective", ["squared", "hansen-ditlevsen"])
@pytest.mark.parametrize("name", ["steel", "three-materials", "two-loads", "rc-flexure"])
def test_draws_together_equal_draws_one_by_one(monkeypatch, name, objective):
    study = case(name, constants={"k": 1}, uncertainty={"k": {"dist": "normal", "mean": 1, "sd": 0.1}, "draws": 12})
    study["limit_states"] = {key: f"{g} * k" for key, g in study["limit_states"].items()}
    together = run(study, objective=objective)["uncertainty"]["factors"]
    monkeypatch.setattr(uncertainty, "can_go_together", lambda case: False)
    for factor, alone in run(study, objective=objective)["uncertainty"]["factors"].items():
        assert together[factor]["interval"] == pytest.approx(alone["interval"], abs=2e-5)


def runs_of(study, **options):
    return calibrate.load(study).run(**options).to_dict()["runs"]


def alike(one, other, place=""):
    """Two records, apart from the count of steps and the optimiser's tolerance."""
    if isinstance(one, dict):
        assert one.keys() == other.keys(), place
        for key in one.keys() - {"evaluations", "iterations", "steps"}:
            alike(one[key], other[key], f"{place}.{key}")
    elif isinstance(one, list):
        assert len(one) == len(other), place
        for pair in zip(one, other):
            alike(*pair, place)
    else:
        assert one == (pytest.approx(other, abs=2e-4, rel=1e-4) if isinstance(one, float) else other), place


@pytest.mark.parametrize(
    "changes",
    [
        {"sweep": {"beta": [3, 3.8, 6.5], "v": [0.05, 0.12], "objective": ["squared", "hansen-ditlevsen", "log-pf"]}},
        {"sweep": {"v": [0.05, 0.12], "pool": ["v"], "beta": [3, 4]}, "calibration": {"round_to": 0.05}},
        {"sweep": {"gamma_G": [1.2, 1.35]}, "factors": {"gamma_G": 1.35}, "target": {"beta": 3.8}},
        {"sweep": {"v": [0.05, 0.12]}, "groups": {"a": {}, "b": {"target": {"name": "current"}, "weight": 3}}},
        {
            "scenarios": {
                "plain": {},
                "wide": {"constants": {"v": 0.2}, "target": {"beta": 3.3}},
                "curved": {"limit_states": {"g": "z * R - G - Q - G^2 / 5"}},
                "held": {"factors": {"gamma_G": 1.35}},
            }
        },
    ],
)
def test_runs_together_equal_runs_one_by_one(monkeypatch, changes):
    resistance = {"dist": "lognormal", "mean": 1, "cov": "v", "fractile": 0.05}
    study = case("steel", constants={"v": 0.08}, variables={"R": resistance}, **changes)
    prepared, prepare = [], batched_runs.prepare
    monkeypatch.setattr(commands, "prepare", lambda *given: prepared.extend(found := prepare(*given)) or found)
    together = runs_of(study)
    assert sum(map(bool, prepared)) >= 2
    monkeypatch.setattr(routes, "can_go_together", lambda case: False)
    alike(together, runs_of(study))


def test_a_run_without_an_answer_is_named_among_those_that_have_one():
    resistance = {"dist": "lognormal", "mean": 1, "cov": "v", "fractile": 0.05}
    study = case("steel", constants={"v": 0.08}, variables={"R": resistance}, sweep={"v": [0.05, -0.1, 0.2]})
    with pytest.raises(calibrate.InputError, match=r"run v = -0\.1: variables\.R"):
        runs_of(study)


def test_groups_in_one_batch_equal_each_group_alone():
    groups = {f"g{i}": {"constants": {"v": 0.05 + i / 100}} for i in range(6)}
    study = faulty("set-lost") | {"sweep": {}}
    alone = [betas(assess(study | {"groups": {name: own}}))[0] for name, own in groups.items()]
    assert betas(assess(study | {"groups": groups})) == pytest.approx(alone, abs=1e-9)


def test_a_choice_on_a_constant_is_no_kink():
    rule = "where(split, max(1.35 * G.nominal, gamma_Q * Q.nominal), gamma_G * G.nominal + gamma_Q * Q.nominal)"
    study = case("steel", constants={"split": 0}, design={"z": f"{rule} / R.nominal"})
    assert run(study)["evaluations"] == run(case("steel"))["evaluations"] < run(study, set={"split": 1})["evaluations"]


def test_many_design_points_on_a_kink():
    space = {"t": {"from": 1, "to": 3, "count": 2000}}
    variables = {name: {"dist": "normal", "mean": 0, "sd": 1} for name in "AB"}
    found = assess({"space": space, "variables": variables, "limit_states": {"g": "max(t - A, 2 - B)"}})
    assert betas(found) == pytest.approx(np.hypot(np.linspace(1, 3, 2000), 2), abs=1e-7)
