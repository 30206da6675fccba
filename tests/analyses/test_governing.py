"""Everything that reports on a component asks the same question: which limit state governs it?"""

import numpy as np
import pytest
from helpers import betas, codes, fault, faulty, first, message, run

import calibrate


def test_the_limit_state_that_governs_is_summarised_ranked_and_verified():
    found = first(fault("verify-wrong-mode").run(verify=True))
    component = found["components"][0]
    assert component["limit_states"]["sls"]["beta"] < 3.5
    assert (found["beta"]["mean"], component["beta"], found["target"]["min"]) == pytest.approx((3.8,) * 3, abs=1e-5)
    assert component["governing"] == found["worst"][0]["limit_state"] == "uls"
    assert component["beta_sampled"] == pytest.approx(3.52, abs=0.03)
    assert found["importance"]["E"] == 0
    assert "form-inaccurate" in codes(found)


def test_a_floor_allows_the_shortfall():
    found = first(fault("floor-shortfall").run())
    assert betas(found).min() == pytest.approx(3.3, abs=1e-6)


def test_rounding_stays_near_an_optimum_that_is_not_identifiable():
    found = first(fault("round-runaway").run())
    assert found["rounded"]["factors"] == pytest.approx(found["factors"], rel=0.2)
    assert "20 %" in message(found, "rounding-incomplete")


def test_sampled_slopes_against_the_current_target_are_steady():
    def slope(**options):
        return first(fault("slopes-current").run(slopes=True, **options))["slopes"]["constants"]["vR"]["gamma_Q"]

    sampled = [slope(method="importance", seed=seed) for seed in range(3)]
    assert np.ptp(sampled) < 0.1
    assert sampled[0] == pytest.approx(slope(method="sorm"), abs=0.15)


def test_moments_leave_out_components_of_zero_weight():
    found = first(fault("moments-zero").moments("Q"))["moments"]
    assert (found["mean"]["min"], found["mean"]["max"]) == pytest.approx((0.18, 0.30))
    assert list(found["cov"].values()) == pytest.approx([0.35] * 3)


@pytest.mark.parametrize(
    "load",
    [
        {"dist": "gumbel", "nominal": "chi", "bias": 0.6, "cov": 0.35, "truncate": [0, "3 * chi"]},
        {"dist": "uniform", "lower": 0, "upper": "chi"},
        {"dist": "beta", "mean": "chi / 2", "cov": 0.2, "lower": 0, "upper": "chi"},
    ],
)
def test_a_load_that_is_absent_may_have_an_empty_range(load):
    found, without = (calibrate.load(faulty("truncate-zero", **more)).assess() for more in
                      ({"variables": {"Q": load}}, {"limit_states": {"g": "R - G - chi"}}))  # fmt: skip
    assert betas(first(found))[0] == pytest.approx(betas(first(without))[0])


def test_groups_that_share_a_batch_keep_their_own_names_in_errors():
    variables = {"R": {"dist": "lognormal", "mean": "m", "cov": 0.1}}
    groups = {name: {"constants": {"m": m}, "variables": variables} for name, m in (("a", 1), ("b", -1))}
    with pytest.raises(calibrate.InputError, match=r"groups\.b\.variables\.R for component 1 of group 'b'"):
        run(faulty("set-lost") | {"groups": groups, "sweep": {}, "variables": {"S": variables["R"] | {"mean": 1}}})
