import math

import pytest
from helpers import assess, betas, case, codes, fault, faulty, first
from scipy import optimize

import calibrate


def derive(study):
    return first((fault(study) if isinstance(study, str) else calibrate.load(study)).design_values())


def proposal(found):
    return found["design_values"]["proposals"][0]


def test_a_load_that_is_absent_is_not_averaged_in():
    assert proposal(derive("dv-absent-load"))["factors"]["Q"] == pytest.approx(1.883, abs=1e-3)
    assert proposal(derive("dv-psi-split"))["psi"]["Wc"] == pytest.approx(0.760, abs=1e-3)


def test_a_check_far_from_the_target_warns():
    assert "check-off-target" in codes(derive("dv-absent-load"))
    assert "check-off-target" not in codes(derive("dv-zero-mean"))


@pytest.mark.parametrize("name", ["dv-two-entries", "dv-series"])
@pytest.mark.parametrize("method", ["form", "sorm"])
def test_the_design_has_the_beta_that_is_claimed(name, method):
    component = derive(faulty(name, calibration={"method": method}))["components"][0]
    again = assess(faulty(name, design=component["design"]), method=method)["components"][0]
    assert (component["beta"], again["beta"]) == pytest.approx((3.8, 3.8), abs=1e-4)
    if name == "dv-series":
        assert component["design"]["z"] == pytest.approx(2.499, abs=1e-3)
    else:
        assert [state["beta"] for state in again["limit_states"].values()] == pytest.approx([3.8, 3.8], abs=1e-4)


def test_a_variable_of_zero_mean_has_a_design_value_that_the_check_uses():
    result = fault("dv-zero-mean").design_values()
    found = first(result)
    point = found["components"][0]["limit_states"]["g"]["design_point"]["e"]
    assert proposal(found)["values"] == {"e": pytest.approx(point)}
    assert found["design_values"]["check"]["min"] == pytest.approx(3.8, abs=1e-5)
    assert f"{point:.3f}" in repr(result)


def test_an_inverse_problem_of_standard_normals():
    found = derive("dv-inverse")

    def beta(theta):  # along the one direction s that x1, x2 and x3 act in
        distance = optimize.minimize_scalar(lambda s: math.hypot(s, math.exp(-theta * 14**0.5 * s) + 1.5), (0, 1))
        return distance.fun

    assert found["components"][0]["design"]["th"] == pytest.approx(optimize.brentq(lambda t: beta(t) - 2, 0.1, 1), 1e-5)
    assert betas(found) == pytest.approx(2)


@pytest.mark.parametrize(
    ("formula", "target"), [("3 * z * R - G", 1.5), ("3 * z * R - G", 3.8), ("z * R + 9 - Q", 3.8)]
)
def test_a_limit_state_far_above_its_target_changes_nothing(formula, target):
    plain = derive(case("steel"))
    found = derive(case("steel", limit_states={"far": formula}, target={"beta": {"g": 3.8, "far": target}}))
    assert proposal(found)["factors"] == pytest.approx(proposal(plain)["factors"])
    assert found["beta"] == pytest.approx(plain["beta"], abs=1e-6)
    assert found["design_values"]["check"] == pytest.approx(plain["design_values"]["check"], abs=1e-6)
