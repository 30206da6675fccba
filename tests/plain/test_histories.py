"""Generated studies with `lowest`: line sampling against plainly drawn lives. All their numbers are synthetic.

A long run is `PLAIN_LIVES=300 PLAIN_SEED=1 pytest -s tests/plain/test_histories.py`.
"""

import os
import random

import pytest

import calibrate
from plain.comparison import SOLVED, STANDARD_ERRORS
from plain.component import components_of
from plain.history import Lives, at_time
from plain.layers import runs_of

KEYS = [f"{os.environ.get('PLAIN_SEED', 0)}-{i + 1}" for i in range(int(os.environ.get("PLAIN_LIVES", 4)))]
PROMISED = 0.01  # in β, by line sampling


def load(pick, lengths):
    keys = {"dist": pick("gumbel", "gumbel", "normal", "lognormal", "gamma", "weibull"), "cov": pick(0.2, 0.35)}
    keys |= pick({"mean": 0.6}, {"mean": "0.6 + rate * time"}, {"nominal": "0.7 * exp(rate * time)", "bias": 0.8})
    length = pick(*lengths)
    keys |= pick({"period": length}, {"period": length}, {"period": 12, "renewal": length})
    return keys | pick({}, {}, {"occurs": pick(0.05, 0.5)}, {"truncate": [0.05, 1.6]})


def study_of(key):
    generator = random.Random(key)

    def pick(*choices):
        return generator.choice(choices)

    strength = pick("z * R", "z * R * (1 - 0.01 * time)", "z * R * exp(-K * max(time - 2, 0))")
    strength = pick(strength, strength, strength, "z * R * (1 - 0.03 * where(time < 3.5, time, time - 3.5))")
    effect = pick("Q", "Q", "Q + 0.6 * W", "W + 0.5 * Q", "Q + 0.4 - 0.4 * W", "1.1 * Q^2", "1.6 * Q * W")
    start = pick(0, 0, 2, 4.5)
    study = {
        "constants": {"rate": 0.01, "v": 0.15},
        "variables": {
            "R": {"dist": "lognormal", "mean": 1, "cov": "v"},
            "S": {"dist": "lognormal", "mean": 1, "cov": 0.15},
            "K": {"dist": "lognormal", "mean": 0.015, "cov": 0.5},
            "G": {"dist": "normal", "mean": 0.5, "cov": 0.1} | pick({}, {}, {"occurs": 0.6}),
            "Q": load(pick, (0.5, 1)),
            "W": load(pick, (1, 3, 6)),
        },
        "factors": {"gamma": 1.5},
        "define": {"margin": f"{strength} - G - ({effect})"},
        "design": {"z": "gamma * (0.75 + Q.nominal)"},
        "limit_states": {"g": f"lowest(margin, {start}, {start + 6})" if start else "lowest(margin)"},
        "target": {"beta": 2, "period": 6},
        "calibration": {"combine": pick("min", "series")},
    }
    past = pick(f"lowest(margin, -4, {start})", f"lowest(1.1 * z * S - G - Q, -3, {start + 2})", "z * R - 1.6")
    other = pick(f"lowest(z * S - G - Q, {start}, {start + 6})", "z * S - G + lowest(-W)", "z * S - 3 * G")
    study |= pick({}, {"survived": {"past": past}})
    study["limit_states"] |= pick({}, {"h": other})
    study |= pick({}, {}, {"sweep": {"rate": [0.03]}}, {"scenarios": {"new": {"variables": {"Q": load(pick, (1,))}}}})
    study |= pick({}, {}, {"groups": {"old": {"constants": {"v": 0.2}, "variables": {"W": load(pick, (2,))}}}})
    return study, pick({}, {"gamma": 1.4}, {"rate": 0.02})


@pytest.mark.slow
@pytest.mark.parametrize("key", KEYS)
def test_a_life_means_the_same_to_both_engines(key):
    study, settings = study_of(key)
    (run,) = calibrate.load(study).assess(method="line-sampling", set=settings).to_dict()["runs"]
    ((component,),), (record,) = map(components_of, runs_of(study, settings)), run["components"]
    assert record["design"]["z"] == pytest.approx(at_time(component, 0).value("z"), rel=SOLVED)

    lives, states = Lives(component, seed=list(key.encode())), list(study["limit_states"])
    asked = [(record["limit_states"][name], [name]) for name in states]
    for found, names in asked + [(record, states)] * (study["calibration"]["combine"] == "series"):
        plain = lives.beta(names)
        tolerance = STANDARD_ERRORS * plain.error + PROMISED * (1 + 3 * found["by_importance"])
        # Above this too few lives fail to give more than a bound.
        assert min(found["beta"], 3.6) == pytest.approx(min(plain.value, 3.6), abs=tolerance), (names, study, settings)
