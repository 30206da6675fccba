"""A what-if that also moves something else says so, and a misplaced key says where it belongs."""

import pytest
from helpers import closed_form, message, run

import calibrate
from calibrate.errors import InputError

RULE = "a * (1 - chi) + b * chi"
SNOW = {"dist": "gumbel", "nominal": "chi", "fractile": 0.98, "cov": "v"}


def with_load(load, **sections):
    study = closed_form(RULE, constants={"v": 0.3}, **sections)
    study["variables"]["Q"] = load
    return study


def test_more_scatter_under_a_held_fractile_lowers_the_mean_and_says_so():
    study = calibrate.load(with_load(SNOW))
    means = [
        study.explain(set={"v": v}).to_dict()["runs"][0]["explanation"]["variables"]["Q"]["mean"] for v in (0.3, 0.5)
    ]
    assert means == pytest.approx([0.2 / (1 + 2.5923 * v) for v in (0.3, 0.5)], rel=1e-4)
    for settings in ({"v": 0.5}, {"Q.cov": 0.5}):
        assert "also moves the mean of Q" in message(run(with_load(SNOW), set=settings), "ambiguous")
    assert "the slope to a CoV also moves the mean of Q" in message(run(with_load(SNOW), slopes=True), "ambiguous")
    drawn = with_load(SNOW, uncertainty={"draws": 20, "v": {"dist": "lognormal", "mean": 0.3, "cov": 0.1}})
    assert "each draw also moves the mean of Q" in message(run(drawn), "ambiguous")


@pytest.mark.parametrize("load", [{"dist": "gumbel", "nominal": "chi", "bias": 0.56, "cov": "v"}, SNOW | {"cov": 0.3}])
def test_a_mean_that_stays_gives_no_warning(load):
    assert "mean of Q" not in message(run(with_load(load), set={"v": 0.5}), "ambiguous")


def test_a_setting_that_moves_the_current_target_says_so():
    study = closed_form(RULE, target={"name": "current"})
    as_written = run(study)
    for settings in ({"Q.cov": 0.3}, {"a": 1.2}):
        moved = run(study, set=settings)
        assert moved["target"]["mean"] < as_written["target"]["mean"] - 0.1
        assert 'the target "current" moves' in message(moved, "ambiguous")
        assert not message(run(study, set=settings | {"beta": 3.5}), "ambiguous")
    assert not message(as_written, "ambiguous") and not message(run(study, set={"a": 1.3}), "ambiguous")


def test_a_setting_that_also_rewrites_the_baseline_says_so():
    study = closed_form(f"xi * ({RULE})", constants={"xi": 1}, baseline="old")
    study["scenarios"] = {"old": {}, "new": {"set": {"xi": 0.85}}}
    for settings, is_warned in (({"xi": 0.8}, True), ({"a": 1.2}, True), ({"Q.cov": 0.3}, False), ({}, False)):
        assert (
            "also changes the baseline" in message(run(study, scenario="new", set=settings), "ambiguous")
        ) == is_warned


def test_explain_knows_a_maximum_outside_lowest():
    study = with_load(SNOW | {"period": 1}, target={"beta": 3.5, "period": 50})
    study["limit_states"] = {"g": "lowest(z * (1 - 0.004 * time) + R - G) - Q"}
    variables = calibrate.load(study).explain().to_dict()["runs"][0]["explanation"]["variables"]
    assert "stands outside lowest" in " ".join(variables["Q"]["steps"]) and "no period" not in str(variables["Q"])
    assert "no period" in " ".join(variables["G"]["steps"])


@pytest.mark.parametrize(
    ("sections", "advice"),
    [
        ({"report": {"baseline": "today"}}, r"above the first \[section\]"),
        ({"factors": {"a": "chi", "b": 1.5}}, 'start = "chi", per = "LABEL", fixed'),
    ],
)
def test_the_error_says_what_to_write(sections, advice):
    with pytest.raises(InputError, match=advice):
        calibrate.load(closed_form(RULE) | sections)
