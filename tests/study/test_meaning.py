"""Where two inputs meet, there is one meaning. Right values are by quadrature, or from the model written otherwise."""

import math

import numpy as np
import pytest
from helpers import CASES, assess, betas, case, codes, fault, faulty, first, message, normal, run, same_optimum
from scipy import stats

import calibrate

ANNUAL = str(CASES / "faults/annual.csv")


def runs(study, **options):
    return calibrate.load(study).run(**options).to_dict()["runs"]


def gamma(record):
    return record["factors"]["gamma_Q"]


def interval(record):
    return record["uncertainty"]["factors"]["gamma_Q"]["interval"]


def explained(variable, **sections):
    study = {"variables": {"X": variable, "U": normal(0, 1)}, "limit_states": {"g": "1e4 - X - U"}} | sections
    found = first(calibrate.load(study).explain())
    return found["explanation"]["variables"]["X"], found


def converted(beta, periods):
    return stats.norm.ppf(stats.norm.cdf(beta) ** periods)


class TestModels:
    def test_a_nominal_value_alone_keeps_the_mean_and_both_spellings_are_silent(self):
        found = first(fault("model-nominal").run())
        assert gamma(found) == pytest.approx(2.732, abs=1e-3)
        assert "bias = 1 " in message(found, "ambiguous") and "mean = 1 " in message(found, "ambiguous")
        for key, value in (("bias", 1.612), ("mean", 2.732)):
            own = {"model": "eurocode-permanent", "nominal": "1 - a", key: 1}
            found = run(faulty("model-nominal", variables={"G": own}))
            assert gamma(found) == pytest.approx(value, abs=1e-3) and "ambiguous" not in codes(found)

    @pytest.mark.parametrize(
        ("keys", "mean", "nominal", "is_ambiguous"),
        [
            ({"model": "eurocode-steel-bending", "nominal": 355}, 1, 355, True),
            ({"model": "eurocode-steel-bending", "mean": 400}, 400, 0.83, True),
            ({"model": "eurocode-steel-bending", "mean": 400, "bias": 1.25}, 400, 320, False),
            ({"model": "eurocode-steel-bending", "nominal": 355, "bias": 1.2}, 426, 355, False),
            ({"model": "eurocode-masonry-self-weight", "fractile": 0.5}, 1, 1, False),
            ({"model": "eurocode-wind-model", "nominal": 1}, 0.97, 1, False),
            ({"model": "eurocode-glulam", "mean": 30, "nominal": 24}, 30, 24, False),
            ({"model": "eurocode-snow", "period": 1}, 1, 1, True),
            ({"model": "eurocode-snow", "period": 1, "mean": 1, "cov": 0.2}, 1, 1, False),
            ({"model": "jcss-concrete-c25", "nominal": 25}, math.exp(3.65 + 0.12**2 / 2), 25, False),
        ],
    )
    def test_keys_beside_a_model(self, keys, mean, nominal, is_ambiguous):
        variable, found = explained(keys)
        assert (variable["mean"], variable["nominal"]) == pytest.approx((mean, nominal))
        assert ("ambiguous" in codes(found)) == is_ambiguous

    def test_a_models_prior_is_in_its_own_units(self):
        (found,) = first(fault("model-prior").assess())["components"]
        assert found["design"] == pytest.approx({"fck": 25, "fcm": 38.75}, abs=5e-3)
        t = (math.log(15) - 3.65) / (0.12 * math.sqrt(1 + 1 / 3))
        assert found["beta"] == pytest.approx(-stats.norm.ppf(stats.t.cdf(t, 10)), abs=1e-5)

    def test_data_do_not_inherit_a_models_period(self):
        with pytest.raises(calibrate.InputError, match=r"variables\.Q.*eurocode-snow.*period = 50.*period = 1"):
            fault("model-period")
        own = {"model": "eurocode-snow", "data": ANNUAL, "column": "load", "fractile": 0.98, "period": 1}
        assert gamma(run(faulty("model-period", variables={"Q": own}))) == pytest.approx(1.790, abs=1e-3)

    @pytest.mark.parametrize(
        ("keys", "words"),
        [
            ({"model": "jcss-concrete-c25", "dist": "normal"}, "prior.*lognormal"),
            ({"model": "jcss-concrete-c25", "data": ANNUAL, "measured": "load", "predicted": "year"}, "own units"),
            ({"model": "jcss-concrete-c25", "cov": 0.1}, "remove cov.*jcss-concrete-c25"),
            ({"model": "eurocode-steel-bending", "bias": 1.1}, "eurocode-steel-bending gives"),
            ({"dist": "uniform", "lower": 0, "upper": 2, "data": [1, 1.1, 1.3]}, "ignore data"),
        ],
    )
    def test_clashes_are_refused_by_name(self, keys, words):
        with pytest.raises(calibrate.InputError, match=words):
            explained(keys)


class TestData:
    STRENGTHS = (31.0, 35.0, 33.5, 29.0, 36.0)  # synthetic

    def test_results_far_from_one_may_not_be_ratios(self):
        keys = {"dist": "lognormal", "data": list(self.STRENGTHS)}
        assert "own units" in message(explained(keys | {"nominal": 25})[1], "ambiguous")
        assert "X.nominal is 1" in message(explained(keys, design={"z": "X.nominal"})[1], "ambiguous")
        for own in ({}, {"fractile": 0.05}, {"nominal": 1}):
            assert "ambiguous" not in codes(explained(keys | own)[1])

    def test_a_fractile_among_the_years_of_zero_is_zero(self):
        record = {"dist": "gumbel", "data": [0.0] * 30 + list(self.STRENGTHS) + [40.0, 27.0], "period": 1}
        assert explained(record | {"fractile": 0.5})[0]["nominal"] == 0


class TestScenarios:
    def test_a_constant_that_only_groups_have_is_set_in_them(self):
        today, better, typo = runs(faulty("scenario-shadowed"))
        by_flag = runs(faulty("scenario-shadowed"), set={"v": 0.05}, scenario="today")[0]
        assert better["factors"] == same_optimum(by_flag["factors"]) != today["factors"]
        assert not better["warnings"] and "constants.vv" in message(typo, "unused")

    def test_the_same_for_a_variable_and_what_is_said_of_one_group_wins(self):
        own = {"dist": "lognormal", "mean": 1, "fractile": 0.05}
        study = faulty(
            "scenario-shadowed", groups={n: {"variables": {"R": own | {"cov": 0.3}}} for n in ("steel", "timber")}
        )
        del study["variables"]["R"]
        narrower = {"timber": {"variables": {"R": own | {"cov": 0.2}}}}
        study["scenarios"] = {"s": {"variables": {"R": own | {"cov": 0.07}}, "groups": narrower}}
        assert gamma(runs(study)[0]) == pytest.approx(gamma(runs(faulty("scenario-shadowed"))[0]))

    def test_a_group_keeps_its_own_beside_a_top_level_entry_and_that_is_said(self):
        groups = {"steel": {"constants": {"v": 0.07}}, "timber": {}}
        expected = gamma(runs(faulty("scenario-shadowed", constants={"v": 0.05}, groups=groups))[0])
        for top in ({"v": 0.2}, {}):  # without one, timber needs the scenario's
            found = runs(
                faulty("scenario-shadowed", constants=top, groups=groups)
                | {"scenarios": {"s": {"constants": {"v": 0.05}}}}
            )[0]
            assert gamma(found) == same_optimum(expected) and "steel" in message(found, "overridden")

    @pytest.mark.parametrize(("top", "expected"), [({}, [3.5, 3.5]), ({"beta": 3.8}, [4.2, 3.3])])
    def test_a_target_that_groups_hide(self, top, expected):
        groups = {name: {"target": {"beta": beta}} for name, beta in (("a", 4.2), ("b", 3.3))}
        found = assess(case("steel", groups=groups) | {"target": top, "scenarios": {"s": {"target": {"beta": 3.5}}}})
        assert [found["components"][i]["target"] for i in (0, -1)] == expected
        assert "target" in message(found, "overridden")

    @pytest.mark.parametrize(
        ("entries", "code", "words"),
        [
            ({"factors": {"gama_Q": 1.7}}, "unused", "'gamma_Q'"),
            ({"define": {"x": "2"}}, "unused", "define.x"),
            ({"groups": {"steel": {"constants": {"vv": 0.1}}}}, "unused", "groups.steel.constants.vv"),
            ({"groups": {"timbre": {"constants": {"v": 0.1}}}}, "ambiguous", "'timber'"),
        ],
    )
    def test_a_slip_of_spelling_is_named(self, entries, code, words):
        assert words in message(assess(faulty("scenario-shadowed") | {"scenarios": {"s": entries}}), code)

    def test_a_period_converts_the_target_as_for_a_group(self):
        fifty, annual = runs(faulty("scenario-period"))
        assert gamma(annual) == pytest.approx(1.614, abs=1e-3)
        assert gamma(annual) == pytest.approx(gamma(first(fault("converted-slope").run())))
        assert (fifty["period"], annual["period"]) == (50, 1)

    @pytest.mark.parametrize(
        ("changes", "scenario", "pins", "target", "is_ambiguous"),
        [
            ({}, {}, {"beta": 3.3}, converted(3.3, 1 / 50), True),
            ({"sweep": {"beta": [3.3]}}, {}, {}, converted(3.3, 1 / 50), False),
            ({}, {"sweep": {"beta": [4.2]}}, {}, 4.2, False),
            ({}, {"target": {"beta": 4.7, "period": 1}}, {"beta": 4.2}, 4.2, False),
            ({"target": {"pf": 1e-4, "period": 50}}, {}, {}, stats.norm.ppf((1 - 1e-4) ** (1 / 50)), False),
            ({"target": {"name": "en1990-rc2-50y"}}, {}, {}, converted(3.8, 1 / 50), False),
            ({"target": {"beta": 3.8}}, {}, {}, 3.8, True),
            ({"groups": {"a": {"target": {"beta": 4.3}}}}, {}, {}, converted(4.3, 1 / 50), False),
            ({}, {"groups": {"a": {"target": {"beta": 4.3}}}}, {}, 4.3, False),
            ({"groups": {"a": {"target": {"period": 10}}}}, {}, {}, converted(3.8, 10 / 50), False),
        ],
    )
    def test_a_beta_is_for_the_period_in_force_where_it_is_written(self, changes, scenario, pins, target, is_ambiguous):
        study = faulty("scenario-period") | changes | {"scenarios": {"s": {"target": {"period": 1}} | scenario}}
        found = assess(study, set=pins)
        assert found["components"][0]["target"] == pytest.approx(target)
        assert ("ambiguous" in codes(found)) == is_ambiguous

    def test_a_group_takes_table_options_as_a_scenario_does(self, tmp_path):
        (tmp_path / "t.csv").write_text("chi;weight\n0.250;1\n")
        study = case("steel") | {"space": {"table": str(tmp_path / "t.csv")}}
        for layer in ("groups", "scenarios"):
            found = assess(study | {layer: {"s": {"space": {"decimal": "."}}}})
            assert found["components"][0]["values"]["chi"] == 0.25


class TestPeriods:
    def test_a_load_that_was_only_survived_is_taken_as_stated(self):
        result = fault("past-load").assess().to_dict()
        assert betas(result["runs"][0]) == pytest.approx([1.804], abs=1e-3)
        assert "Q_past is used only in [survived]" in " ".join(result["notes"])

    def test_its_period_need_not_be_that_of_the_others(self):
        load = {"dist": "gumbel", "mean": 1, "cov": 0.15, "occurs": 0.8}
        study = faulty("past-load", variables={"Q_past": load | {"period": 20}}) | {"target": {"beta": 3}}
        found = assess(study)
        assert found["period"] == 1
        assert betas(found) == pytest.approx(
            betas(assess(study | {"variables": study["variables"] | {"Q_past": load}}))
        )

    def test_one_maximum_for_the_past_and_the_future_is_doubted(self):
        assert "second variable" in message(
            assess(faulty("past-load", survived={"service": "R - 0.8 * Q"})), "ambiguous"
        )

    @pytest.mark.parametrize("keys", [{"occurs": 0.1, "period": 1}, {"period": 1}, {"occurs": 0.1, "maximum_of": 50}])
    def test_the_maximum_of_a_negative_load_is_refused_and_the_way_on_is_right(self, keys):
        load = {"dist": "gumbel_min", "mean": -1, "cov": 0.4} | keys
        with pytest.raises(calibrate.InputError, match=r"variables\.W.*mildest.*-W"):
            assess(faulty("uplift-occurs", variables={"W": load}))
        if "occurs" in keys:
            mended = {"variables": {"W": load | {"dist": "gumbel", "mean": 1}}, "limit_states": {"g": "G - W"}}
            assert betas(assess(faulty("uplift-occurs", **mended), method="sorm")) == pytest.approx([2.911], abs=0.01)

    def test_a_maximum_that_relieves_the_member_is_doubted_and_a_negative_one_that_harms_is_not(self):
        def warned(mean, g):
            variables = {"W": {"dist": "normal", "mean": mean, "sd": 0.4, "period": 1}}
            return codes(assess(faulty("uplift-occurs", variables=variables, limit_states={"g": g})))

        assert "ambiguous" in warned(1, "G + W - 4") and "ambiguous" not in warned(-1, "G - W - 2")

    def test_the_slope_is_for_the_beta_that_is_set(self):
        study = fault("converted-slope")
        up, down = (gamma(first(study.run(set={"beta": beta}))) for beta in (3.81, 3.79))
        slope = first(study.run(slopes=True))["slopes"]["beta"]["gamma_Q"]
        assert slope == pytest.approx((up - down) / 0.02, rel=1e-3)
        annual = runs(faulty("scenario-period"), slopes=True)[1]
        assert annual["slopes"]["beta"]["gamma_Q"] == pytest.approx(slope, rel=1e-4)


class TestStarts:
    def test_members_start_where_their_constant_is_set(self):
        found = first(fault("per-start").run(set={"today": 1.8, "gamma_Q[0.5]": 1.2}))
        assert list(found["start"]["factors"].values()) == [1.8, 1.2, 1.8] and not found["warnings"]

    def test_a_fixed_member_follows_a_sweep_and_a_groups_constant(self):
        factor = {"start": "today", "per": "group", "min": 1, "max": 3, "fixed": ["b"]}
        groups = {"a": {}, "b": {"constants": {"today": 1.4}}}
        study = faulty("per-start", factors={"gamma_Q": factor}, groups=groups, sweep={"b.today": [1.3, 1.7]})
        assert [own["factors"]["gamma_Q[b]"] for own in runs(study)] == [1.3, 1.7]

    @pytest.mark.parametrize(
        ("changes", "pins", "words"),
        [
            ({"sweep": {"today": [1.4, 1.6], "pool": ["today"]}}, {}, "today is the start"),
            ({"groups": {"x": {}, "y": {"constants": {"today": 1.5}}}}, {"today": 1.8}, "two starts"),
            ({}, {"today": 7}, "between min"),
        ],
    )
    def test_a_start_that_cannot_be_is_refused(self, changes, pins, words):
        with pytest.raises(calibrate.InputError, match=words):
            runs(faulty("per-start", **changes), set=pins)


class TestDraws:
    RECORD = (("dist", "gumbel"), ("data", ANNUAL), ("column", "load"), ("period", 1), ("fractile", 0.98))

    def study(self, divisor, record=(), **changes):
        variables = {"Q": dict(self.RECORD) | dict(record)} | changes.pop("variables", {})
        g = changes.pop("g", f"z * R - G - a * Q / {divisor}")
        return faulty("draws-move-nominal", variables=variables, limit_states={"g": g}, **changes)

    def test_the_codes_value_stays_as_fitted(self):
        assert interval(first(fault("draws-move-nominal").run())) == pytest.approx([1.51, 2.31], abs=0.02)

    @pytest.mark.parametrize("zeros", [0, 8])
    @pytest.mark.parametrize("value", ["Q.nominal", "fractile(Q, 0.98)", "(Q.mean + 2.6 * Q.sd)"])
    @pytest.mark.parametrize("objective", ["squared", "pf"])  # the draws together, and one by one
    def test_it_is_as_if_the_number_were_typed(self, value, objective, zeros):
        record = {"data": [*np.loadtxt(ANNUAL, delimiter=",", skiprows=1)[:, 1], *[0.0] * zeros], "column": None}
        changes = {"define": {"k": value}, "uncertainty": {"draws": 10}, "space": {"a": [0.5]}}
        study = self.study("k", record, **changes)
        number = first(calibrate.load(study).explain())["explanation"]["define"]["k"]
        found, typed = (run(own, objective=objective) for own in (study, study | {"define": {"k": number}}))
        assert interval(found) == pytest.approx(interval(typed), abs=1e-4)

    def test_a_drawn_chance_of_snow_moves_beta(self):
        record = {"data": [0.0] * 200 + [1.0, 1.001, 1.002, 0.999, 0.998, 1.003], "column": None, "fractile": None}
        study = self.study("1", record, uncertainty={"draws": 20}) | {"target": {"beta": 3.8, "period": 1}}
        low, high = interval(run(study))
        assert high - low > 0.03  # the size of the load is all but certain

    def test_a_variable_that_is_stated_through_the_fit_moves_with_it(self):
        twin = {"dist": "gumbel", "mean": "Q.mean", "sd": "Q.sd", "period": 1}
        few = {"uncertainty": {"draws": 20}}
        through = self.study("", variables={"W": twin}, g="z * R - G - a * W / Q.nominal", **few)
        assert interval(run(through)) == pytest.approx(interval(run(self.study("Q.nominal", **few))), abs=1e-4)

    def test_a_drawn_constant_that_moves_a_derived_nominal_value_is_doubted(self):
        def doubt(**keys):
            own = {"dist": "lognormal", "cov": "v"} | keys
            return message(run(faulty("unused-draw", variables={"R": own})), "ambiguous")

        assert "R.nominal" in doubt(mean=1, fractile=0.05)
        assert not doubt(mean=1, nominal=0.85) and not doubt(nominal=1, fractile=0.05)

    @pytest.mark.parametrize("changes", [{}, {"define": {"idle": "2 * v"}}, {"variables": {"X": normal(0, "v")}}])
    def test_a_draw_that_moves_nothing_is_warned_of(self, changes):
        assert "uncertainty.v" in message(run(faulty("unused-draw", **changes)), "unused")

    def test_draws_and_a_pool_that_clash_are_refused(self):
        with pytest.raises(calibrate.InputError, match=r"v = all.*uncertainty\.w.*pooled"):
            fault("pool-interval").run()
        with pytest.raises(calibrate.InputError, match=r"Q\.scale is pooled"):
            run(self.study("1", sweep={"Q.scale": [0.2, 0.25], "pool": ["Q.scale"]}))

    def test_the_way_on_gives_the_pooled_run_its_own_interval(self):
        load = {"dist": "gumbel", "nominal": "a", "bias": 0.7, "cov": "w * (0.15 + v)"}
        changes = {"constants": {"w": 1}, "uncertainty": {"w": {"dist": "lognormal", "mean": 1, "cov": 0.02}}}
        for found in runs(faulty("pool-interval", variables={"Q": load}, **changes)):
            assert interval(found)[0] < gamma(found) < interval(found)[1]
