"""A setting of a key or a cell acts as if the file had been edited."""

import numpy as np
import pandas as pd
import pytest
from helpers import assess, betas, codes, first, normal, run, same_optimum
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import calibrate
from calibrate.cli.console import parse_settings


def study(cov_R=0.08, snow=0.3, weight=1.0, **sections):
    table = pd.DataFrame({"load": ["snow", "wind"], "cov_Q": [snow, 0.2], "weight": [weight, 2.0]})
    return {
        "space": {"table": table},
        "variables": {
            "R": {"dist": "lognormal", "mean": 1, "cov": cov_R, "fractile": 0.05},
            "Q": {"dist": "gumbel", "mean": 1, "cov": "cov_Q", "period": 1, "fractile": 0.98},
        },
        "factors": {"gamma_Q": {"start": 1.5, "min": 1, "max": 4}},
        "design": {"z": "gamma_Q * Q.nominal / R.nominal"},
        "limit_states": {"g": "z * R - Q"},
        "target": {"beta": 3.3, "period": 50},
    } | sections


def factors(result):
    return [own["factors"]["gamma_Q"] for own in result.to_dict()["runs"]]


@settings(max_examples=6)
@given(st.floats(0.03, 0.2), st.floats(0.1, 0.5), st.floats(0.1, 5))
def test_every_way_to_set_is_an_edit(cov_R, snow, weight):
    edited = same_optimum([run(study(cov_R, snow, weight))["factors"]["gamma_Q"]])
    names = {"R.cov": cov_R, "cov_Q[snow]": snow, "weight[snow]": weight}
    assert factors(calibrate.load(study()).run(set=names)) == edited
    assert factors(calibrate.load(study(scenarios={"a": {"set": names}})).run()) == edited
    assert factors(calibrate.load(study(sweep={name: [own] for name, own in names.items()})).run()) == edited


def test_the_sweep_wins_over_a_scenarios_set_and_the_flag_over_both():
    layered = calibrate.load(study(scenarios={"a": {"set": {"R.cov": 0.2}}}, sweep={"R.cov": [0.05, 0.1]}))
    alone = [run(study(own))["factors"]["gamma_Q"] for own in (0.05, 0.1, 0.12)]
    assert factors(layered.run()) == same_optimum(alone[:2])
    assert factors(layered.run(set={"R.cov": 0.12})) == same_optimum(alone[2:])


def test_a_key_replaces_a_column_and_an_sd_a_cov():
    assert betas(assess(study(), set={"Q.cov": 0.2})) == pytest.approx(betas(assess(study(snow=0.2))))
    assert betas(assess(study(), set={"R.sd": 0.1})) == pytest.approx(betas(assess(study(0.1))))


def test_one_groups_key():
    grouped = study(groups={"steel": {}, "timber": {}})
    found = betas(assess(grouped, set={"timber.R.cov": 0.2}))
    assert found == pytest.approx([*betas(assess(study())), *betas(assess(study(0.2)))])


def test_a_group_wins_over_a_variable_of_its_name():
    grouped = study("cov", groups={"R": {"constants": {"cov": 0.08}}, "other": {"constants": {"cov": 0.08}}})
    found = betas(assess(grouped, set={"R.cov": 0.2}))
    assert found == pytest.approx([*betas(assess(study(0.2))), *betas(assess(study()))])


def test_a_drawn_key_is_a_drawn_constant():
    belief = {"dist": "lognormal", "mean": 0.08, "cov": 0.2}
    by_key = run(study(uncertainty={"R.cov": belief, "draws": 20}))["uncertainty"]
    by_constant = run(study("v", constants={"v": 0.08}, uncertainty={"v": belief, "draws": 20}))["uncertainty"]
    ours, theirs = by_key["factors"]["gamma_Q"], by_constant["factors"]["gamma_Q"]
    assert ours["sd"] > 0.005
    assert ours["interval"] == pytest.approx(theirs["interval"])


def test_explain_names_the_origin():
    found = first(calibrate.load(study()).explain(set={"R.cov": 0.1}))["explanation"]
    assert found["variables"]["R"]["sd"] == pytest.approx(0.1)
    assert "--set" in found["origins"]["R.cov"]


@pytest.mark.parametrize(
    ("name", "said"),
    [("cov_Q[sonw]", "sonw.*snow"), ("R.covv", "R.covv"), ("load[snow]", "only numbers"), ("R.truncate", "scenario")],
)
def test_a_name_that_addresses_nothing_is_refused(name, said):
    with pytest.raises(calibrate.InputError, match=said):
        assess(study(), set={name: 0.1})


def test_slopes_rank_the_statistics(tmp_path):
    result = calibrate.load(study()).run(slopes=True)
    found = first(result)["slopes"]
    for name, key, own in (("R.cov", "cov_R", 0.08), ("cov_Q[snow]", "snow", 0.3)):
        high, low = (run(study(**{key: own + step}))["factors"]["gamma_Q"] for step in (1e-3, -1e-3))
        slope, effect = (high - low) / 2e-3, next(row for row in found["ranking"] if row["input"] == name)
        assert found["constants"][name]["gamma_Q"] == pytest.approx(slope, abs=2e-3)
        assert effect["change"]["gamma_Q"] == pytest.approx(0.1 * own * slope, abs=1e-4)
    sizes = [abs(row["change"]["gamma_Q"]) for row in found["ranking"]]
    assert sizes == sorted(sizes, reverse=True)
    result.report(tmp_path)
    assert (tmp_path / "figures/slopes.png").exists()


def test_rows_without_a_label_of_their_own():
    table = pd.DataFrame({"load": ["snow", "snow", "t<=16"], "cov_Q": [0.3, 0.25, 0.2]})
    own = calibrate.load(study(space={"table": table}))
    slopes = first(own.run(slopes=True))["slopes"]["constants"]
    assert slopes.keys() >= {"cov_Q[row 2]", "cov_Q[row 3]", "cov_Q[t<=16]"}
    edited = assess(study(space={"table": table.assign(cov_Q=[0.3, 0.4, 0.1])}))
    assert betas(first(own.assess(set=parse_settings(["cov_Q[row 3]=0.4", "cov_Q[t<=16]=0.1"])))) == pytest.approx(
        betas(edited)
    )
    with pytest.raises(calibrate.InputError, match="from row 2 to 4"):
        own.assess(set={"cov_Q[row 1]": 0.1})


def test_a_target_that_never_governs_is_still_stated():
    two = study(
        limit_states={"g": "z * R - Q", "h": "3 * z * R - Q"}, target={"beta": {"g": 3.8, "h": 3}, "period": 50}
    )
    assert "targets from 3 to 3.8" in repr(calibrate.load(two).run())


def one_sided(**target):
    return {
        "variables": {"R": normal(1, 0.1)},
        "factors": {"phi": {"start": 0.7, "min": 0.1, "max": 1}},
        "limit_states": {"g": "R - phi"},
        "target": {"beta": 3.8, "alpha": 0.8} | target,
    }


def test_alpha_scales_the_target():
    assert run(one_sided())["factors"]["phi"] == pytest.approx(1 - 0.1 * 0.8 * 3.8)
    assert run(one_sided(), set={"beta": 4.3})["factors"]["phi"] == pytest.approx(1 - 0.1 * 0.8 * 4.3)
    assert run(one_sided(), set={"target.alpha": 0.7})["factors"]["phi"] == pytest.approx(1 - 0.1 * 0.7 * 3.8)
    slopes = run(one_sided(), slopes=True)["slopes"]
    assert [slopes["beta"]["phi"], slopes["constants"]["target.alpha"]["phi"]] == pytest.approx(
        [-0.08, -0.38], abs=1e-4
    )


def test_alpha_applies_after_the_period_is_converted():
    found = run(one_sided(period=50) | {"scenarios": {"annual": {"target": {"period": 1}}}})
    assert found["beta"]["mean"] == pytest.approx(0.8 * stats.norm.ppf(np.power(stats.norm.cdf(3.8), 1 / 50)))
    assert "unused" not in codes(found)


def test_alpha_cannot_scale_todays_beta():
    with pytest.raises(calibrate.InputError, match="alpha"):
        run(one_sided() | {"target": {"name": "current", "alpha": 0.8}})
