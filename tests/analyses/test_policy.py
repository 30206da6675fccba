"""mean() and today() in constraints and costs, against SciPy on a closed form."""

import numpy as np
import pytest
from helpers import closed_beta, closed_form, first, run
from scipy import optimize, stats

import calibrate

CHI = np.array([0.2, 0.4, 0.6, 0.8])
DESIGN, TODAY = "a * (1 - chi) + b * chi", np.array([1.3, 1.6])


def z(x):
    return x[0] * (1 - CHI) + x[1] * CHI


def beta(x):
    return closed_beta(z(x), CHI)


def pf(x):
    return stats.norm.sf(beta(x))


def by_scipy(objective, margin):
    limits = {"type": "ineq", "fun": margin}
    return optimize.minimize(objective, TODAY, method="SLSQP", bounds=[(1, 2.5)] * 2, constraints=limits, tol=1e-13).x


def squared(x):
    return np.mean((beta(x) - 3.5) ** 2)


@pytest.mark.parametrize(
    ("constraint", "margin"),
    [
        ("mean(z / today(z)) <= 1", lambda x: 1 - np.mean(z(x) / z(TODAY))),
        ("mean(z) <= 0.98 * today(mean(z))", lambda x: 0.98 * z(TODAY).mean() - z(x).mean()),
        ("z <= 1.05 * today(z)", lambda x: 1.05 * z(TODAY) - z(x)),
        ("b <= 1.02 * today(b)", lambda x: 1.02 * 1.6 - x[1]),
        ("mean(pf) <= 1e-5", lambda x: np.log(1e-5 / pf(x).mean())),
        ("pf <= today(pf) / 20", lambda x: np.log(pf(TODAY) / 20 / pf(x))),
        ("mean(beta * chi) >= 2", lambda x: np.mean(beta(x) * CHI) - 2),
        ("z <= mean(z) + 0.05", lambda x: z(x).mean() + 0.05 - z(x)),
    ],
)
@pytest.mark.parametrize(
    "groups", [{}, {"low": {"space": {"chi": [0.2, 0.4]}}, "high": {"space": {"chi": [0.6, 0.8]}}}]
)
def test_a_constraint(constraint, margin, groups):
    study = closed_form(DESIGN, calibration={"constraints": [constraint], "starts": 2}, groups=groups)
    right = by_scipy(squared, margin)
    assert np.min(margin(right)) < 1e-6
    assert list(run(study)["factors"].values()) == pytest.approx(right, abs=1e-4)


@pytest.mark.parametrize("method", ["form", "line-sampling"])
@pytest.mark.parametrize(
    ("cost", "total"),
    [
        ("z / today(z)", lambda x: np.mean(z(x) / z(TODAY))),
        ("z^2 / mean(z)", lambda x: np.mean(z(x) ** 2) / z(x).mean()),
    ],
)
def test_the_least_material_at_todays_risk(cost, total, method):
    calibration = {"objective": "cost", "cost": cost, "constraints": ["mean(pf) <= mean(today(pf))"], "starts": 2}
    found = run(closed_form(DESIGN, calibration=calibration), method=method)
    right = by_scipy(total, lambda x: np.log(pf(TODAY).mean() / pf(x).mean()))
    assert list(found["factors"].values()) == pytest.approx(right, abs=1e-3)
    assert found["governs"] == "safety"


def test_a_cap_on_risk_that_cannot_be_met_is_eased_by_a_factor():
    study = closed_form(DESIGN, calibration={"constraints": ["mean(pf) <= 1e-15"], "starts": 1})
    with pytest.raises(calibrate.SolveError, match=rf"by a factor of {str(pf([2.5, 2.5]).mean() / 1e-15)[:3]}"):
        run(study)


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"design": {"z": "today(a)"}}, "constraints may use today"),
        ({"limit_states": {"g": "mean(z) + R - G - Q"}}, "may use mean"),
        ({"calibration": {"constraints": ["mean(Q) <= a"]}}, "Q.mean"),
        ({"calibration": {"constraints": ["z == today(z)"]}}, "every component"),
        ({"calibration": {"constraints": ["mean(zz) <= 1"]}}, r"constraints\[0\].*zz"),
    ],
)
def test_what_is_refused(changes, said):
    with pytest.raises(calibrate.InputError, match=said):
        run(closed_form(DESIGN) | changes)


def test_a_studys_own_mean_and_today_win():
    own = {
        "define": {"mean(x)": "2 * x"},
        "constants": {"today": 3},
        "calibration": {"constraints": ["mean(b) <= today"]},
    }
    assert first(calibrate.load(closed_form(DESIGN, **own)).run())["factors"]["b"] == pytest.approx(1.5)
