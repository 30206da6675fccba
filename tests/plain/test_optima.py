"""Generated maps and formats, calibrated on the true β by both engines. All their numbers are synthetic.

A long run is `PLAIN_OPTIMA=100 PLAIN_SEED=1 pytest tests/plain/test_optima.py`.
"""

import os
import random

import numpy as np
import pandas as pd
import pytest

import calibrate
from plain.optimum import Members

KEYS = [f"{os.environ.get('PLAIN_SEED', 0)}-{i + 1}" for i in range(int(os.environ.get("PLAIN_OPTIMA", 2)))]
IN_BETA = 0.025  # line sampling promises 0.01; the plain engine's sampling and its spline add about as much each


def study_of(key, counts, **of_the_factor):
    generator = random.Random(key)

    def pick(*choices):
        return generator.choice(choices)

    count = pick(*counts)
    table = {"site": [f"s{i}" for i in range(count)], "v": [generator.uniform(0.15, 0.45) for _ in range(count)]}
    table["weight"] = [pick(1, 2, 5) for _ in range(count)]
    load = {"dist": pick("gumbel", "lognormal", "gamma"), "nominal": "chi", "bias": 0.5, "cov": "v", "period": 1}
    return {
        "space": {"table": pd.DataFrame(table), "chi": pick([0.6], [0.4, 0.8])},
        "variables": {
            "R": {"dist": "lognormal", "mean": 1, "cov": pick(0.08, 0.15), "fractile": 0.05},
            "G": {"dist": "normal", "mean": "1 - chi", "cov": 0.1},
            "Q": load | pick({}, {}, {"occurs": 0.5}),
        },
        "factors": {"gamma": {"start": 1.6, "min": 1.1, "max": 3.2, "per": "site"} | of_the_factor},
        "design": {"z": pick("1.35 * G.nominal + gamma * chi", "gamma * (0.9 * G.nominal + chi)") + " / R.nominal"},
        "limit_states": {"g": pick("z * R - G - Q", "z * R - G - Q", "z * R - G - max(Q, 0.6 * chi)")},
        "target": pick({"beta": 3}, {"beta": 3.2}, *[{"name": "current"}] * (count < 10)) | {"period": pick(1, 5, 20)},
        "calibration": {"method": "line-sampling", "objective": pick("squared", "hansen-ditlevsen")},
    } | pick({}, {}, {"survived": {"test": "z * R - 1.05"}})


@pytest.mark.parametrize("key", KEYS)
def test_a_map_means_the_same_to_both_engines(key):
    study = study_of(key, (3, 30, 31, 200, 201))
    (run,) = calibrate.load(study).run().to_dict()["runs"]
    plain = Members(study, "gamma")
    assert list(run["verdicts"]) == plain.names
    for name in random.Random(key).sample(plain.names, 2):
        margins = plain.margins(name)[1]
        assert margins(run["factors"][name]) == pytest.approx(margins(plain.best_value([name])), abs=IN_BETA), study


@pytest.mark.slow
@pytest.mark.parametrize("key", KEYS)
def test_a_format_means_the_same_to_both_engines(key):
    has_classes = key.endswith(("1", "3", "5", "7", "9"))
    study = study_of(key, (3, 4), **{"classes": 2} if has_classes else {})
    study["calibration"] |= {} if has_classes else {"max_changes": 2}
    (run,) = calibrate.load(study).run().to_dict()["runs"]
    plain, values = Members(study, "gamma"), np.array(list(run["factors"].values()))
    assert len(set(values.round(9))) <= 2 if has_classes else np.count_nonzero(values != 1.6) <= 2

    # An error in β changes the objective in the first order, and the loss against the best only in the second.
    reached = sum(plain.objective([name], value) for name, value in run["factors"].items())
    assert reached == pytest.approx(plain.best_format(), rel=0.02, abs=10 * IN_BETA**2), study


@pytest.mark.parametrize("key", KEYS)
def test_a_new_rule_keeps_the_safety_of_the_baseline(key):
    study = study_of(key, (2, 3))
    study["target"] = {"name": "current", "period": study["target"]["period"]}
    study["baseline"] = "today"
    study["scenarios"] = {"today": {"design": {"z": "(1.3 * G.nominal + 1.9 * chi) / R.nominal"}}, "new": {}}
    (run,) = calibrate.load(study).run(scenario="new").to_dict()["runs"]
    plain = Members(study, "gamma")
    assert run["target"]["mean"] == pytest.approx(plain.current, abs=IN_BETA), study
    for name in plain.names:
        margins = plain.margins(name)[1]
        assert margins(run["factors"][name]) == pytest.approx(margins(plain.best_value([name])), abs=IN_BETA), study
