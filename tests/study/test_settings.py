"""Which setting wins, and that none is dropped."""

import pytest
from helpers import CASES, case, codes, fault, faulty, first, message, run, same_optimum
from scipy import stats

import calibrate


def test_current_averages_only_the_components_that_take_it():
    found = first(fault("current-mixed").run())
    assert found["components"][0]["target"] == pytest.approx(3.816, abs=1e-3)
    assert (found["factors"]["gamma_G"], found["factors"]["gamma_Q"]) == pytest.approx((1.1007, 1.7953), abs=1e-4)


def test_setting_beta_over_a_table_says_so_and_one_limit_state_can_be_named():
    study = fault("verify-wrong-mode")
    assert "beta.sls" in message(first(study.run(set={"beta": 3.8})), "overridden")
    named = first(study.run(set={"beta.uls": 4.2}))
    assert [s["target"] for s in named["components"][0]["limit_states"].values()] == [4.2, 1.5]
    assert "overridden" not in codes(named)
    with pytest.raises(calibrate.InputError, match=r"no limit state 'ulz'.*'uls'"):
        study.run(set={"beta.ulz": 4})


@pytest.mark.parametrize("beta", [3.8, 3.3])
def test_a_group_keeps_its_period_when_beta_is_set(beta):
    found = first(fault("period-set").run(set={"beta": beta}))
    assert found["components"][-1]["target"] == pytest.approx(stats.norm.ppf(stats.norm.cdf(beta) ** (1 / 50)))
    assert beta != 3.8 or found["factors"]["gamma_W"] == pytest.approx(1.709, abs=1e-3)


def test_one_groups_setting_survives_a_sweep_of_all():
    runs = fault("set-lost").run(set={"steel.v": 0.4}).to_dict()["runs"]
    for found, v in zip(runs, (0.1, 0.15), strict=True):
        groups = {"steel": {"constants": {"v": 0.4}}, "timber": {"constants": {"v": v}}}
        assert found["factors"] == same_optimum(run(faulty("set-lost", groups=groups) | {"sweep": {}})["factors"])


def test_one_groups_setting_survives_pooling_and_the_order_of_options():
    study = calibrate.load(faulty("set-lost", sweep={"pool": ["v"]}))
    steel = {c["beta_start"] for r in study.run(set={"steel.v": 0.4}).to_dict()["runs"] for c in r["components"][:1]}
    assert max(steel) == pytest.approx(min(steel))
    a, b = (
        first(study.run(set=dict(pins))) for pins in ([("steel.v", 0.4), ("v", 0.1)], [("v", 0.1), ("steel.v", 0.4)])
    )
    assert a["factors"] == b["factors"] != first(study.run(set={"v": 0.1}))["factors"]


def test_two_names_for_one_input_are_refused():
    with pytest.raises(calibrate.InputError, match="keep one"):
        run(case("steel"), set={"beta": 3, "target.beta": 4})


def test_draws_that_would_overwrite_a_swept_value_are_refused():
    with pytest.raises(calibrate.InputError, match=r'uncertainty\.v.*mean = "v"'):
        fault("unc-set").run()
    centred = faulty("unc-set", uncertainty={"v": {"dist": "lognormal", "mean": "v", "cov": 0.1}})
    for found in calibrate.load(centred).run().to_dict()["runs"]:
        low, high = found["uncertainty"]["factors"]["gamma"]["interval"]
        assert low < found["factors"]["gamma"] < high


def test_draws_that_lie_elsewhere_than_the_files_value_are_warned_of():
    assert "mostly from" in message(run(faulty("unc-set", constants={"v": 0.35}) | {"sweep": {}}), "overridden")


def test_the_interval_of_data_follows_a_statistic_that_is_set():
    found = first(fault("few-tests").run(set={"R.cov": 0.35}))
    low, high = found["uncertainty"]["factors"]["gamma"]["interval"]
    assert low < found["factors"]["gamma"] < high


def test_groups_that_share_data_share_the_draw():
    once, shared = (
        first(fault(name).run())["uncertainty"]["factors"]["gamma"] for name in ("few-tests", "shared-data")
    )
    assert shared["interval"] == pytest.approx(once["interval"], rel=1e-5)


def test_options_that_do_nothing_are_warned_of():
    study = calibrate.load(case("steel", factors={"idle": 1}))
    assert "--verify" in message(first(study.design_values(verify=True)), "unused")
    assert "idle" in message(first(study.assess(set={"idle": 2})), "unused")


def test_a_constant_that_a_group_turns_into_an_axis_is_warned_of():
    study = faulty("set-lost", constants={"v": 0.1}, groups={"steel": {"space": {"v": [0.1, 0.2]}}, "timber": {}})
    assert "steel" in message(run(study, set={"v": 0.3}), "overridden")


def test_a_flag_given_twice_is_warned_of(cli):
    assert "given twice" in cli("assess", CASES / "steel.toml", "--set", "beta=3", "--set", "beta=4").err


def test_setting_an_inherited_constant_for_one_group_says_what_to_add():
    study = case("steel", constants={"v": 0.1}, groups={"roof": {}, "floor": {}})
    with pytest.raises(calibrate.InputError, match=r"groups\.roof\.constants\.v"):
        run(study, set={"roof.v": 0.2})
