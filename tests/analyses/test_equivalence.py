"""Two ways of saying the same thing give the same numbers, over random mixes of the features."""

import copy

import numpy as np
import pytest
from helpers import codes, run

import calibrate

STUDIES, QUICK_STUDIES = 25, 2  # for each property
#: Two forms of a study may be sampled at different points, and the check's standard error is 0.01 in one β.
SAMPLING_ERROR = 0.02
#: These warnings are about how a study is written, so its two forms may differ in them.
ABOUT_WORDING = {"ambiguous", "overridden", "period-unstated"}


def seeds_from(start):
    """Run a test on studies of its own, so that no two properties meet the same ones."""
    seeds = [pytest.param(start + i, marks=[pytest.mark.slow] * (i >= QUICK_STUDIES)) for i in range(STUDIES)]
    return pytest.mark.parametrize("seed", seeds)


def random_study(seed, combines=("min", "each", "series")):
    """A synthetic study, with the accuracy check on.

    Two in three ask for several starts. The others keep the default, which is twelve starts where several optima are
    possible. Elsewhere it is one start, and the runs of a sweep are then calibrated together.
    """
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
        "calibration": {"combine": combine, "objective": objective} | one_of({}, {"starts": 3}, {"starts": 5}),
    }


def answer(found):
    stages = {"": found, "start": found["start"]}
    figures = {f"{stage}.{key}": value for stage, own in stages.items() for key, value in own["beta"].items()}
    figures |= {key: found["factors"][key] for key in ("gG", "gQ")} | {"objective": found["objective"]}
    return figures | {f"target.{key}": value for key, value in found["target"].items()}


def same(a, b, accuracy_within=SAMPLING_ERROR):
    """Two runs have the same answer and warnings, and their accuracy checks agree."""
    figures_a, figures_b = answer(a), answer(b)
    del figures_a[".share_below_target"], figures_b[".share_below_target"]  # a step function of β
    assert figures_a == pytest.approx(figures_b, abs=2e-4)
    assert codes(a) - ABOUT_WORDING == codes(b) - ABOUT_WORDING
    for key in ("bias", "factors"):
        assert a["accuracy"].get(key) == pytest.approx(b["accuracy"].get(key), abs=accuracy_within)


def with_beta(study, beta):
    """A named target's period stays when its β is replaced."""
    return study | {"target": {"beta": beta} | ({} if study["target"] == {"name": "current"} else {"period": 50})}


@pytest.mark.slow
@seeds_from(100)
def test_set_equals_editing_the_file(seed):
    study = random_study(seed)
    edited = with_beta(copy.deepcopy(study), 4.1)
    edited["constants"]["vQ"], edited["factors"]["gM"], edited["groups"]["a"]["constants"]["v"] = 0.25, 1.1, 0.2
    same(run(study, set={"beta": 4.1, "vQ": 0.25, "gM": 1.1, "a.v": 0.2}), run(edited), accuracy_within=2e-4)


@pytest.mark.slow
@seeds_from(200)
def test_a_sweep_cell_equals_the_single_run(seed):
    study = random_study(seed)
    cells = calibrate.load(study | {"sweep": {"beta": [3.4, 4], "v": [0.08, 0.12]}}).run().to_dict()["runs"]
    cell = cells[seed % 4]
    same(cell, run(study, set=cell["case"]))


@pytest.mark.slow
@seeds_from(300)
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
    same(run(study, set=pins), run(study), accuracy_within=2e-4)


@pytest.mark.slow
@seeds_from(400)
def test_splitting_a_group_changes_nothing(seed):
    study = random_study(seed)
    whole, chi = study["groups"]["a"], study["groups"]["a"]["space"]["chi"]
    parts = {
        "a": whole | {"weight": whole["weight"] / 4, "space": {"chi": chi[:1]}},
        "rest": whole | {"weight": whole["weight"] * 3 / 4, "space": {"chi": chi[1:]}},
    }
    same(run(study | {"groups": study["groups"] | parts}), run(study))


@pytest.mark.slow
@seeds_from(500)
def test_a_component_of_zero_weight_changes_nothing(seed):
    study = random_study(seed)
    more = copy.deepcopy(study)
    more["groups"]["a"]["space"]["chi"] = {
        "values": [0.99, *study["groups"]["a"]["space"]["chi"]],
        "weights": [0, 1, 1, 1, 1],
    }
    more["groups"]["idle"] = {"weight": 0, "constants": {"v": 0.3}, "space": {"chi": [0.5]}, "target": {"beta": 6}}
    same(run(more), run(study))


@pytest.mark.slow
@seeds_from(600)
def test_an_absent_load_changes_nothing(seed):
    study = random_study(seed)
    more = copy.deepcopy(study)
    more["variables"]["W"] = {"dist": "gumbel", "nominal": 0, "fractile": 0.98, "cov": 0.3}
    more["limit_states"] = {name: f"{g} - W" for name, g in study["limit_states"].items()}
    same(run(more), run(study))


@pytest.mark.slow
@seeds_from(700)
def test_a_limit_state_far_above_its_own_target_changes_nothing(seed):
    study = with_beta(random_study(seed, combines=["min"]), 3.8)
    study["groups"] = {name: group | {"target": {}} for name, group in study["groups"].items()}
    more = with_beta(copy.deepcopy(study), dict.fromkeys(study["limit_states"], 3.8) | {"far": -4})
    more["limit_states"]["far"] = "z * R - 1.5 * G - Q"
    found, plain = run(more), run(study)
    same(found, plain)
    assert found["importance"] == pytest.approx(plain["importance"], abs=1e-4)
