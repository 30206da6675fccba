"""The quadratic programmes of the trust region's steps, against closed forms."""

from dataclasses import replace

import numpy as np
import pytest

from calibrate.optimise.quadratic import QuadraticProgramme

#: The limit v₀ + v₁ + v₂ ≥ 3 binds with the multiplier 3, and v₂ is at its upper bound.
PROGRAMME = QuadraticProgramme(
    hessian=np.array([[2.0, 1.0, 0.5], [1.0, 3.0, 0.0], [0.5, 0.0, 1.0]]),
    gradient=np.array([-1.25, -1.5, 0.0]),
    matrix=np.array([[1.0, 1.0, 1.0], [1.0, 0.0, 0.0]]),
    floor=np.array([3.0, -1.0]),
    low=np.full(3, -5.0),
    high=np.array([5.0, 5.0, 0.5]),
)
BEST = np.array([1.5, 1.0, 0.5])


def test_highs_solves_it_alone(monkeypatch, capfd):
    monkeypatch.setattr(QuadraticProgramme, "_by_clarabel", None)
    assert PROGRAMME.solve() == pytest.approx(BEST, abs=1e-6)  # older releases of HiGHS add a curvature of 1e-7
    assert capfd.readouterr() == ("", "")


def test_an_answer_that_is_not_proven_is_found_again(monkeypatch):
    monkeypatch.setattr(QuadraticProgramme, "is_optimal", lambda *_: False)
    assert PROGRAMME._by_highs() is None
    assert PROGRAMME.solve() == pytest.approx(BEST, abs=1e-6)  # Clarabel stops just inside the limits


@pytest.mark.parametrize(
    ("shift", "is_optimal"),
    [([0, 0, 0], True), ([0.01, -0.01, 0], False), ([0.01, 0, -0.01], False), ([-0.01, 0, 0], False)],
)
def test_only_the_optimum_is_proven(shift, is_optimal):
    assert PROGRAMME.is_optimal(BEST + shift, np.array([3.0, 0.0])) == is_optimal


@pytest.mark.parametrize("floor", [11.0, np.nan, 1e30])
def test_limits_that_cannot_be_met_give_no_answer(floor):
    assert replace(PROGRAMME, floor=np.array([floor, -1.0])).solve() is None
