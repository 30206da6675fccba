"""What is refused or warned of about time."""

import pytest
from helpers import assess, codes, faulty, message, normal, problem
from lives import AGEING, DRIFTING, STEADY, R, life

import calibrate

MANY = dict.fromkeys("ABCD", STEADY)
REFUSED = [
    (life(AGEING, Q=STEADY), "limit_states.g: time has a value only inside lowest"),
    (life("z * R - Q"), "variables.Q: its keys use time"),
    (life(R=R | {"mean": "1 - 0.01 * time"}), "R has no period"),
    (life(Q=STEADY | {"period": "1 + time"}), "equally long"),
    (life(Q=STEADY | {"period": "z"}), "the length of a pulse"),
    (life(Q=STEADY | {"dist": "lognormal", "mean": "1 - 0.03 * time"}), "variables.Q: at time = 49.5"),
    (life(sections={"target": {"beta": 3.8}}), "the target has none"),
    (life("lowest(R - Q, 5)"), "both ends"),
    (life("lowest(R - Q, 50, 0)"), "from 50 to 0"),
    (life("lowest(R - Q, 0, z)"), "to vary them, sweep a constant"),
    (life("lowest(R + lowest(-Q))"), "inside another"),
    (life("R + lowest(-Q) + lowest(-Q, 0, 5)"), "joined only by min"),
    (life("R - lowest(Q)"), "falls as its lowest"),
    (life("z * R / -lowest(-Q) - 1"), "added to, scaled or chosen"),
    (life(sections={"design": {"size": "lowest(1 - time)"}}), "design.size: lowest"),
    (life("lowest(R - Q - W)", W=STEADY | {"period": 2.5}), "do not nest"),
    (life(Q=STEADY | {"period": 1e-5}), "5,000,000 of its pulses"),
    (life("lowest(R - Q - A - B - C - D)", **MANY), "the limit is 4"),
    (life(sections={"correlation": [{"between": ["R", "Q"], "rho": 0.3}]}), "cannot be correlated"),
    (life("lowest(z * R - Q) - Q", Q=STEADY), "is outside lowest"),
    (life("z * R - Q", survived="lowest(z * R - Q, 0, 10)", Q=STEADY), "is outside lowest"),
    (
        life({"a": "z * R - Q", "b": f"lowest({AGEING})"}, Q=STEADY, sections={"calibration": {"combine": "series"}}),
        "same system",
    ),
    (life("lowest(z * R + Q)", Q=normal(-1, 0.3) | {"period": 1, "renewal": 0.25}), "its low values do the harm"),
    (life("lowest(z * R * (1 - t / 100) - Q)"), "is called time"),
    (life(survived=f"lowest({AGEING})"), "all its years are in .survived."),
    (life("lowest(sqrt(z * R - Q) - 0.5)", 4), "undefined under enough pulses"),
    (life(sections={"calibration": {"method": "mvfosm"}}), "mvfosm.*lowest"),
    (life(sections={"calibration": {"sensitivities": True}}), "sensitivities.*lowest"),
]


@pytest.mark.parametrize(("study", "said"), REFUSED, ids=[said for _, said in REFUSED])
def test_refused_by_name(study, said):
    with pytest.raises(calibrate.CalibrateError, match=said):
        assess(study)


def test_commands_that_need_one_moment_refuse():
    study = calibrate.load(life())
    for ask in (study.design_values, lambda: study.moments("g"), lambda: study.moments("R - Q")):
        with pytest.raises(calibrate.InputError, match="lowest"):
            ask()


@pytest.mark.parametrize(
    ("study", "code", "said"),
    [
        (life(f"lowest({AGEING}, 0, 20)"), "ambiguous", "write period = 20"),
        (life(survived="lowest(1.05 * z * R - Q)"), "ambiguous", "If it lies in the past"),
        (life(Q=DRIFTING | {"renewal": 5}), "ambiguous", "renewal is longer than period"),
        (life(Q=STEADY | {"mean": "1 + 0.5 * cos(2 * pi * time)"}), "ambiguous", "within one pulse"),
        (life(period=10, Q=STEADY | {"period": 50}), "ambiguous", "longer than the target's"),
        (life("lowest(z * R + Q - 4)", Q=STEADY | {"renewal": 0.5}), "ambiguous", "low values do harm"),
        (life(Q={"dist": "gumbel", "mean": 1, "cov": 0.3}), "period-unstated", "for ever"),
        (life(sections={"constants": {"time": 3}}), "ambiguous", "the study defines this name"),
        (life("lowest(z * R - Q)", Q=normal(1, 0.3)), "unused", "Give each load its period"),
    ],
)
def test_warned_of(study, code, said):
    assert said in message(assess(study), code)


@pytest.mark.parametrize(
    ("axis", "values", "mean", "strength", "is_warned"),
    [
        ("year", [10, 30, 50], "1 + 0.01 * year", "1", True),
        ("n", list(range(1, 51)), "1 + 0.01 * n", "1", True),
        ("cal", list(range(2030, 2081, 10)), "1 + 0.01 * (cal - 2030)", "1", True),
        ("year", list(range(5, 51, 5)), "1", "1 - 0.004 * year", True),
        ("span", [10, 30, 50], "1 + 0.01 * span", "1", False),
        ("t", [8, 10, 12], "1", "t / 10", False),
    ],
)
def test_an_axis_of_years_under_a_longer_target(axis, values, mean, strength, is_warned):
    study = life(f"z * R * ({strength}) - Q", sections={"space": {axis: values}}, Q=STEADY | {"mean": mean})
    assert ("lowest" in message(assess(study), "ambiguous")) == is_warned


def test_an_axis_of_years_suits_an_annual_target():
    assert "space.year" in message(assess(faulty("year-axis")), "ambiguous")
    assert not codes(assess(faulty("year-axis", target={"period": 1})))


def test_a_maximum_to_come_may_follow_pulses_in_the_past():
    outside, inside = (
        life(g, 3, survived="lowest(z * R - Q, -20, 0)", Q=STEADY) for g in ("z * R - Q", "lowest(z * R - Q)")
    )
    assert assess(outside)["beta"]["mean"] == pytest.approx(assess(inside)["beta"]["mean"], abs=1e-4)


def test_a_study_keeps_its_own_time_and_lowest():
    study = problem("time + lowest + X", {"X": normal(0, 1)}) | {"constants": {"time": 1, "lowest": 2}}
    assert assess(study)["beta"]["mean"] == pytest.approx(3)
