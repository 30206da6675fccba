"""What makes a run fast must not change its answer."""

import numpy as np
import pytest
from helpers import assess, betas, case, faulty, run
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize

from calibrate.analyses.calibration import batched_draws
from calibrate.optimise.box import box_steps


@given(st.integers(0, 10**6))
def test_the_minimum_in_a_box_agrees_with_scipy(seed):
    generator = np.random.default_rng(seed)
    k = generator.integers(1, 7)
    root, wanted, high = generator.normal(size=(k + 2, k)), generator.normal(size=k + 2), generator.uniform(0.05, 1, k)
    found = box_steps((root.T @ root)[None], -(wanted @ root)[None], -high[None], high[None])[0]
    best = optimize.lsq_linear(root, wanted, (-high, high), method="bvls").x
    assert np.isnan(found).all() or found == pytest.approx(best, abs=1e-8)


@pytest.mark.parametrize("objective", ["squared", "hansen-ditlevsen"])
@pytest.mark.parametrize("name", ["steel", "three-materials", "two-loads", "rc-flexure"])
def test_draws_together_equal_draws_one_by_one(monkeypatch, name, objective):
    study = case(name, constants={"k": 1}, uncertainty={"k": {"dist": "normal", "mean": 1, "sd": 0.1}, "draws": 12})
    study["limit_states"] = {key: f"{g} * k" for key, g in study["limit_states"].items()}
    together = run(study, objective=objective)["uncertainty"]["factors"]
    monkeypatch.setattr(batched_draws, "suits", lambda case: False)
    for factor, alone in run(study, objective=objective)["uncertainty"]["factors"].items():
        assert together[factor]["interval"] == pytest.approx(alone["interval"], abs=2e-5)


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
