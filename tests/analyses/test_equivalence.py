"""Two ways of saying the same thing give the same numbers, over random mixes of the features."""

import copy
from functools import cache

import numpy as np
import pytest
from helpers import run
from hypothesis import given, settings
from hypothesis import seed as seeded
from hypothesis import strategies as st

import calibrate

SEEDS = st.integers(0, 10**6)


def few(test):
    """Every test meets the same studies, so that each is solved only once as it stands."""
    return seeded(0)(settings(max_examples=25)(test))


def random_study(seed, combines=("min", "each", "series"), checked=False):
    """Nothing that is compared comes from the accuracy check, so one test is enough to take it through the mixes."""
    pick = np.random.default_rng(seed)

    def one_of(*options):
        return copy.deepcopy(options[pick.integers(len(options))])

    combine, objective = one_of(*combines), one_of("squared", "hansen-ditlevsen", "log-pf", "floor", "resistance")
    states = {"g": "z * R - G - Q"} | one_of({}, {"h": "z * R - 1.15 * G - 0.8 * Q"})
    targets = [{"beta": 3.6, "period": 50}, {"name": "en1990-rc2-50y"}, {"pf": 1e-4, "period": 50}, {"name": "current"}]
    targets += [{"beta": dict(zip(states, (3.8, 3.2))), "period": 50}] * (combine != "series")
    target = one_of(*targets)
    own_targets = [{}, {}, {"target": {"beta": 3.3}}] + [{"target": {"period": 10}}] * (target != {"name": "current"})
    groups = {
        name: {"weight": float(pick.uniform(1, 3)), "constants": {"v": float(pick.uniform(0.06, 0.15))}}
        | {"space": {"chi": sorted(pick.uniform(0.1, 0.8, 2 + 2 * (name == "a")).tolist())}}
        | (
            one_of(*own_targets)
            if name != "a"
            else one_of({}, {"target": {"period": 25}} if "period" in target else {})
        )
        for name in "abc"[: pick.integers(1, 4)]
    }
    return {
        "constants": {"vQ": 0.3},
        "variables": {
            "R": {"dist": "lognormal", "mean": 1, "cov": "v", "fractile": 0.05},
            "G": {"dist": "normal", "mean": "1 - chi", "cov": 0.1},
            "Q": {"dist": "gumbel", "nominal": "chi", "bias": 0.6, "cov": "vQ"},
        },
        "factors": {"gG": {"start": 1.35, "min": 0.8, "max": 3}, "gQ": {"start": 1.5, "min": 0.8, "max": 4}, "gM": 1},
        "design": {"z": "gM * (gG * G.nominal + gQ * Q.nominal) / R.nominal"},
        "limit_states": states,
        "groups": groups,
        "target": target,
        "calibration": {"combine": combine, "objective": objective, "starts": 1, "check_accuracy": checked},
    }


@cache
def as_it_stands(seed):
    return run(random_study(seed))


def answer(found):
    stages = {"": found, "start": found["start"]}
    figures = {f"{stage}.{key}": value for stage, own in stages.items() for key, value in own["beta"].items()}
    figures |= {key: found["factors"][key] for key in ("gG", "gQ")} | {"objective": found["objective"]}
    return figures | {f"target.{key}": value for key, value in found["target"].items()}


def same(a, b):
    a, b = answer(a), answer(b)
    del a[".share_below_target"], b[".share_below_target"]  # a step function of β
    assert a == pytest.approx(b, abs=2e-4)


def with_beta(study, beta):
    """A named target's period stays when its β is replaced."""
    return study | {"target": {"beta": beta} | ({} if study["target"] == {"name": "current"} else {"period": 50})}


@few
@given(SEEDS)
def test_set_equals_editing_the_file(seed):
    study = random_study(seed, checked=True)
    edited = with_beta(copy.deepcopy(study), 4.1)
    edited["constants"]["vQ"], edited["factors"]["gM"], edited["groups"]["a"]["constants"]["v"] = 0.25, 1.1, 0.2
    same(run(study, set={"beta": 4.1, "vQ": 0.25, "gM": 1.1, "a.v": 0.2}), run(edited))


@few
@given(SEEDS)
def test_a_sweep_cell_equals_the_single_run(seed):
    study = random_study(seed)
    cells = calibrate.load(study | {"sweep": {"beta": [3.4, 4], "v": [0.08, 0.12]}}).run().to_dict()["runs"]
    cell = cells[seed % 4]
    same(cell, run(study, set=cell["case"]))


@few
@given(SEEDS)
def test_setting_a_value_to_what_it_is_changes_nothing(seed):
    study = random_study(seed)
    pins = {"vQ": 0.3, "gG": 1.35, "a.v": study["groups"]["a"]["constants"]["v"]}
    beta = 3.8 if study["target"].get("name") == "en1990-rc2-50y" else study["target"].get("beta")
    pins |= (
        {f"beta.{key}": value for key, value in beta.items()}
        if isinstance(beta, dict)
        else {"beta": beta}
        if beta
        else {}
    )
    same(run(study, set=pins), as_it_stands(seed))


@few
@given(SEEDS)
def test_splitting_a_group_changes_nothing(seed):
    study = random_study(seed)
    whole, chi = study["groups"]["a"], study["groups"]["a"]["space"]["chi"]
    parts = {
        "a": whole | {"weight": whole["weight"] / 4, "space": {"chi": chi[:1]}},
        "rest": whole | {"weight": whole["weight"] * 3 / 4, "space": {"chi": chi[1:]}},
    }
    same(run(study | {"groups": study["groups"] | parts}), as_it_stands(seed))


@few
@given(SEEDS)
def test_a_component_of_zero_weight_changes_nothing(seed):
    study = random_study(seed)
    more = copy.deepcopy(study)
    more["groups"]["a"]["space"]["chi"] = {
        "values": [0.99, *study["groups"]["a"]["space"]["chi"]],
        "weights": [0, 1, 1, 1, 1],
    }
    more["groups"]["idle"] = {"weight": 0, "constants": {"v": 0.3}, "space": {"chi": [0.5]}, "target": {"beta": 6}}
    same(run(more), as_it_stands(seed))


@few
@given(SEEDS)
def test_an_absent_load_changes_nothing(seed):
    study = random_study(seed)
    more = copy.deepcopy(study)
    more["variables"]["W"] = {"dist": "gumbel", "nominal": 0, "fractile": 0.98, "cov": 0.3}
    more["limit_states"] = {name: f"{g} - W" for name, g in study["limit_states"].items()}
    same(run(more), as_it_stands(seed))


@few
@given(SEEDS)
def test_a_limit_state_far_above_its_own_target_changes_nothing(seed):
    study = with_beta(random_study(seed, combines=["min"]), 3.8)
    study["groups"] = {name: group | {"target": {}} for name, group in study["groups"].items()}
    more = with_beta(copy.deepcopy(study), dict.fromkeys(study["limit_states"], 3.8) | {"far": -4})
    more["limit_states"]["far"] = "z * R - 1.5 * G - Q"
    found, plain = run(more), run(study)
    same(found, plain)
    assert found["importance"] == pytest.approx(plain["importance"], abs=1e-4)
