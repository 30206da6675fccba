"""Inputs that have a second natural reading, or no effect, are warned of; and a refusal says what to write."""

import pytest
from helpers import codes, first, message

import calibrate

RESISTANCE = {"dist": "lognormal", "nominal": 1, "fractile": 0.05, "cov": 0.15}
LOAD = {"dist": "gumbel", "nominal": 1, "fractile": 0.98, "cov": 0.3, "period": 1}


def member(variables=None, **sections):
    return calibrate.load(
        {
            "variables": {"R": RESISTANCE, "Q": LOAD} | (variables or {}),
            "factors": {"gamma": {"start": 1.5, "min": 0.3, "max": 6}},
            "design": {"z": "gamma * Q.nominal / R.nominal"},
            "limit_states": {"g": "z * R - Q"},
            "target": {"beta": 3.8, "period": 50},
        }
        | sections
    )


@pytest.mark.parametrize(
    ("keys", "words", "settling"),
    [
        ({"model": "eurocode-snow", "nominal": 1, "bias": 0.5, "period": 1}, "cov = 0.2", {"cov": 0.2}),
        ({"model": "eurocode-snow", "maximum_of": 50}, "over 50 years already", {"mean": 1, "cov": 0.2}),
        ({"model": "eurocode-snow", "fractile": 0.98}, "fractile(X, 0.98, 1)", {"period": 50}),
        (
            {"dist": "gumbel", "mean": 1, "cov": 0.3, "period": 1, "occurs": 0.8, "fractile": 0.98},
            "years in which Q acts",
            {"fractile": None, "nominal": 1.7},
        ),
    ],
)
def test_a_second_reading_in_time_is_named_and_can_be_settled(keys, words, settling):
    assert words in message(first(member({"Q": keys}).explain()), "ambiguous")
    settled = {key: value for key, value in (keys | settling).items() if value is not None}
    assert "ambiguous" not in codes(first(member({"Q": settled}).explain()))


def test_an_age_that_is_written_as_a_period_points_to_maximum_of():
    study = member({"P": LOAD | {"period": "age"}}, constants={"age": 40}, survived={"past": "z * R - P"})
    assert 'maximum_of = "age"' in message(first(study.explain()), "ambiguous")


def test_a_variable_that_no_formula_uses_is_named_unless_a_scenario_may_use_it():
    extra = {"B": {"dist": "lognormal", "mean": 1, "cov": 0.2}}
    assert "no formula uses B" in message(first(member(extra).assess()), "unused")
    scenarios = {"without": {}, "with": {"limit_states": {"g": "z * B * R - Q"}}}
    assert "unused" not in codes(first(member(extra, scenarios=scenarios).assess()))


def test_an_interval_that_ends_at_a_bound_says_how_many_draws_it_holds():
    optimum = first(member().run())["factors"]["gamma"]
    study = member(
        {"R": RESISTANCE | {"cov": "v"}},
        constants={"v": 0.15},
        factors={"gamma": {"start": 1.5, "min": 1, "max": optimum + 1e-4}},
        uncertainty={"v": {"dist": "uniform", "lower": 0.13, "upper": 0.17}, "draws": 40},
    )
    assert "50% of the draws" in message(first(study.run()), "at-bound")


def test_a_target_of_today_that_moves_with_the_draws_is_named():
    study = member(
        {"R": RESISTANCE | {"cov": "v"}},
        constants={"v": 0.15},
        target={"name": "current", "period": 50},
        uncertainty={"v": {"dist": "uniform", "lower": 0.1, "upper": 0.2}, "draws": 20},
    )
    assert "moves the target with it" in message(first(study.run()), "ambiguous")


def test_a_sweep_that_a_broader_setting_covers_is_named():
    study = member(limit_states={"g": "z * R - Q", "h": "1.1 * z * R - Q"}, sweep={"beta.h": [4, 4.5]})
    assert "sweep.beta.h is not swept" in message(first(study.explain(set={"beta": 2.5})), "overridden")


def test_refusals_say_what_to_write():
    with pytest.raises(calibrate.InputError, match=r"nominal = 0\.83 or mean = 1"):
        member({"R": {"model": "eurocode-steel-bending", "bias": 1.1}})
    with pytest.raises(calibrate.InputError, match="replaces the whole variable"):
        member(scenarios={"wide": {"variables": {"R": {"cov": 0.2}}}})


def test_released_imports_keep_working():
    from calibrate.study import entries, schema

    assert entries.Variable(dist="normal").dist == "normal" and schema.Group.__name__ == "Group"
