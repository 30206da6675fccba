"""A variable is replaced by data. All the data are synthetic."""

import html
import re
import tomllib
from dataclasses import replace

import numpy as np
import pytest
from helpers import assess, betas, first
from scipy import stats

import calibrate
from calibrate.workbench import fitting, replacing
from calibrate.workbench.documents import Document

SNOW = stats.gumbel_r(40, 18).rvs(45, random_state=1).round(1)
FILES = {
    "snow.csv": "year,depth\n" + "".join(f"{1970 + i},{depth}\n" for i, depth in enumerate(SNOW)),
    "t.csv": "kind,ratio\n" + "".join(f"{'ab'[i % 2]},{1.25 - 0.002 * i * i:.3f}\n" for i in range(16)),
}
RECORD, TESTS = '{ data = "snow.csv", period = 1 }', '{ data = "t.csv", column = "ratio" }'


def draft_of(study):
    document = Document.of_text("s.toml", study, ()) if "=" in study else Document.served(study, ())
    document.add_tables({name: text.encode() for name, text in FILES.items()})
    return document.draft


def small(variable, rest=""):
    return f'[space]\nkind = ["a", "b"]\nchi = [0.3, 0.6]\n[variables]\nX = {variable}\n[limit_states]\ng = "X"\n{rest}'


def replaced(draft, name, entry, **view):
    reply = replacing.write_variable(draft, {"name": name, "entry": entry, **view}, None)
    draft = replace(draft, **reply["change"])
    return draft, replacing.Replacement(draft, {"name": name}).written, reply["notice"]


def test_the_same_five_results_give_the_same_factor():
    draft = replace(draft_of("few-tests"), scenario="cov-known")
    draft.uploads["again.csv"] = draft.uploads["synthetic-five-tests.csv"]
    after, keys, _ = replaced(draft, "R", '{ data = "again.csv" }', usual="weibull")
    assert keys == {"dist": "lognormal", "data": "again.csv", "statistics": "predictive", "known_cov": 0.08}
    assert first(after.shown().run())["factors"] == first(draft.shown().run())["factors"]


@pytest.mark.parametrize(
    "choice", ['by = "kind"', "tail = 0.5", 'statistics = "predictive", prior = { mean = 0, n = 2, sd = 0.1, dof = 5 }']
)
def test_the_studys_choices_stay_or_are_named_as_gone(choice):
    old = f'{{ dist = "lognormal", data = "t.csv", column = "ratio", {choice} }}'
    draft = draft_of(small(old))
    draft.uploads["u.csv"] = draft.uploads["t.csv"]
    assert replaced(draft, "X", TESTS.replace("t.csv", "u.csv"))[1] == tomllib.loads(f"x = {old}")["x"] | {
        "data": "u.csv"
    }
    assert f"no longer has its {choice.split()[0]}" in replaced(draft, "X", RECORD)[2]


def test_a_chosen_family_wins_and_is_named():
    draft = draft_of("lrfd-tests")
    assert replaced(draft, "R", TESTS, usual="gumbel_min")[1]["dist"] == "lognormal"
    assert "family is weibull, and was lognormal" in replaced(draft, "R", TESTS.replace("{", '{ dist = "weibull",'))[2]


def test_a_record_is_scaled_to_a_load_that_is_a_share():
    draft = draft_of("belarus-steel")
    with pytest.raises(calibrate.InputError, match=r"snow\.Q"):
        replaced(draft, "Q", RECORD)
    after, keys, told = replaced(draft, "snow.Q", RECORD)
    assert keys == {"dist": "gumbel", "data": "snow.csv", "period": 1, "nominal": "chi", "fractile": 0.98}
    assert "scaled to its nominal value" in told and after.raw["groups"]["wind"] == draft.raw["groups"]["wind"]

    by_hand, fitted = draft.text.replace('belarus-snow",', 'belarus-snow", cov = COV,'), stats.gumbel_r.fit(SNOW)
    by_hand = replace(
        draft, text=by_hand.replace("COV", str(stats.gumbel_r.std(*fitted) / stats.gumbel_r.mean(*fitted)))
    )
    assert betas(first(after.shown().assess())) == pytest.approx(betas(first(by_hand.shown().assess())), abs=1e-4)
    page = replacing.preview(draft, {"name": "snow.Q", "entry": RECORD, "units": "own"}, None)["html"]
    assert "changes by more than 3 times" in page


@pytest.mark.parametrize(
    ("old", "entry", "new"),
    [
        ('dist = "gumbel", nominal = 90, bias = 0.5, cov = 0.4, period = 1', RECORD, {"nominal": 90}),
        ('dist = "gumbel", nominal = 1, bias = 0.5, cov = 0.4, period = 1', RECORD, {"nominal": 1, "fractile": 0.98}),
        ('dist = "normal", mean = "1 - chi", cov = 0.1', TESTS, {"nominal": "1 - chi"}),
        ('dist = "normal", mean = 30, cov = 0.1', TESTS, {"nominal": 30}),
        ('dist = "normal", mean = 1, cov = 0.1, fractile = 0.05', TESTS, {"fractile": 0.05}),
    ],
)
def test_the_data_keep_the_size_of_the_old_variable(old, entry, new):
    keys = replaced(draft_of(small(f"{{ {old} }}")), "X", entry)[1]
    assert {key: keys[key] for key in ("nominal", "fractile") if key in keys} == new


def test_a_record_keeps_the_fractile_of_a_model_and_of_fifty_years():
    draft = draft_of(small('{ model = "belarus-snow", truncate = [0, 9] }', "[groups.north]\n"))
    _, keys, told = replaced(draft, "north.X", RECORD, units="own")
    assert keys == {"dist": "gumbel", "fractile": 0.98, "data": "snow.csv", "period": 1}
    assert "own units. Its nominal value is the fractile 0.98" in told and "no longer has its truncate" in told

    draft = draft_of(small('{ dist = "gumbel", mean = 99, cov = 0.2, period = 50, fractile = 0.364 }'))
    after, _, told = replaced(draft, "X", RECORD)
    nominal = first(after.shown().explain())["explanation"]["variables"]["X"]["nominal"]
    assert nominal == pytest.approx(stats.gumbel_r.ppf(0.98, *stats.gumbel_r.fit(SNOW)), rel=1e-3)
    assert "annual maxima" in told


@pytest.mark.parametrize("name", ["chi", "kind", "sqrt", "1x"])
def test_a_name_that_is_taken_is_refused(name):
    with pytest.raises(calibrate.InputError, match=name):
        replaced(draft_of(small('{ dist = "normal", mean = 3, sd = 1 }')), name, TESTS)


@pytest.mark.parametrize("dist", ["gumbel", "lognormal", "gamma", "weibull", "gev"])
def test_a_scaled_record_has_its_nominal_value_at_its_fractile(dist):
    record = {"dist": dist, "data": [*SNOW.tolist(), 0, 0, 0], "period": 1, "fractile": 0.98, "nominal": "chi"}
    study = {"space": {"chi": [0.2, 7]}, "variables": {"Q": record}, "limit_states": {"g": "chi - Q"}}
    assert betas(assess(study)) == pytest.approx([stats.norm.ppf(0.98)] * 2, abs=1e-4)


def test_a_draw_moves_a_scaled_record_and_not_its_scale():
    def interval(keys, load):
        record = {"dist": "gumbel", "data": SNOW.tolist(), "period": 1, "fractile": 0.98} | keys
        study = {"variables": {"Q": record}, "factors": {"gamma": {"start": 1.5, "min": 0.5, "max": 9}}}
        study |= {"limit_states": {"g": f"2 * gamma - {load}"}, "target": {"beta": 3}, "uncertainty": {"draws": 20}}
        return first(calibrate.load(study).run())["uncertainty"]["factors"]["gamma"]["interval"]

    assert interval({"nominal": 2}, "Q") == pytest.approx(interval({}, "2 * Q / Q.nominal"), abs=1e-5)


def fitted(draft, **asked):
    return fitting.fit(draft, {"fit": asked}, lambda *_: None)


def test_the_studys_own_fit_is_shown():
    days = np.arange("1990-01-01", "2012-01-01", 5, dtype="M8[D]")
    depths = np.random.default_rng(1).gamma(2, 5, days.size).round(1)
    draft = draft_of(small('{ dist = "gumbel", data = "days.csv", period = 1, year_starts = 8, missing = "M" }'))
    draft.uploads["days.csv"] = ("date,depth\n" + "".join(map("{},{}\n".format, days, depths))).encode()
    reply = fitted(draft, file="days.csv", variable="X")
    assert tomllib.loads(f"x = {reply['entry']}")["x"] == draft.raw["variables"]["X"] | {"missing": ["M"]}
    location = first(draft.shown().explain())["explanation"]["constants"]["X.location"]
    assert f"X.location = {location:.4g}" in html.unescape(reply["html"])

    reply = fitted(draft_of("usgs-ground-motion"), file="usgs-hazard.csv", variable="Sa")
    assert "error" not in reply["fields"] and reply["html"].count("<img") == 1 and not reply["entry"]


@pytest.mark.parametrize(
    ("header", "years", "kind"),
    [("year,ratio", range(8), ""), ("year,x", [1, 1, 2, 2, 3, 3, 4, 4], ""), ("year,depth", range(8), "record")],
)
def test_tests_with_a_year_get_a_question(header, years, kind):
    draft = draft_of(small('{ dist = "normal", mean = 3, sd = 1 }'))
    rows = "".join(f"{1990 + year},{1 + 0.03 * (i * i % 7)}\n" for i, year in enumerate(years))
    draft.uploads["y.csv"] = f"{header}\n{rows}".encode()
    reply = fitted(draft, file="y.csv")
    assert re.search(r"or are these test results\?", reply["fields"]) and bool(reply["entry"]) == bool(kind)


def test_a_model_of_d8_is_lognormal():
    draft = draft_of(small('{ dist = "normal", mean = 3, sd = 1 }'))
    tests = "test,calc\n" + "".join(f"{own},100\n" for own in (80, 104, 108, 110, 111, 112, 113, 115))
    draft.uploads["d8.csv"] = tests.encode()
    reply = fitted(draft, file="d8.csv", kind="tests", measured="test", predicted="calc", basic_cov="0.08")
    assert replaced(draft, "B", reply["entry"], usual=reply["usual"])[1]["dist"] == "lognormal"


def test_a_record_does_not_follow_the_characteristic_value_that_is_calibrated():
    rest = '[factors]\ns_k = { start = 80, min = 1, max = 500 }\n[define]\nload = "0.8 * s_k"'
    draft = draft_of(small('{ dist = "gumbel", mean = 50, cov = 0.4, period = 1, nominal = "load" }', rest))
    assert "fractile" not in replaced(draft, "X", RECORD)[1]
    assert "grows and shrinks with the factor s_k" in replaced(draft, "X", RECORD, units="old")[2]


@pytest.mark.parametrize(("target", "is_told"), [("beta = 3.8", True), ("beta = 3.8\nperiod = 50", False)])
def test_a_change_of_the_reference_period_is_told(target, is_told):
    draft = draft_of(small('{ dist = "gumbel", mean = 90, cov = 0.2, period = 50 }', f"[target]\n{target}"))
    _, keys, notice = replaced(draft, "X", RECORD)
    assert ("β is then for 1 year, and no longer for 50" in notice) == is_told and keys["fractile"] == 0.98


def test_other_scenarios_are_neither_broken_nor_passed_over_quietly():
    old = '{ dist = "gumbel", mean = 50, cov = 0.4, period = 1 }'
    draft = draft_of(small(old, f"[scenarios.a]\n[scenarios.b]\nvariables.X = {old}"))
    assert "of their own, and keep it: b" in replaced(draft, "X", RECORD)[2]
    with pytest.raises(calibrate.InputError, match="another scenario would be refused"):
        replaced(draft_of(small(old, '[scenarios.a]\n[scenarios.b]\nset."X.mean" = 60')), "X", RECORD)


def test_the_period_is_watched_in_every_scenario_and_for_a_new_variable():
    rest = "[scenarios.a]\ntarget = { beta = 3.8, period = 50 }\n[scenarios.b]"
    draft = draft_of(small('{ dist = "gumbel", mean = 90, cov = 0.2 }', rest))
    for name in ("X", "S"):
        assert "The scenario b states no period" in replaced(draft, name, RECORD)[2]


def test_results_that_would_follow_a_factor_are_warned_of():
    rest = "[factors]\nr_k = { start = 0.8, min = 0.5, max = 1 }"
    draft = draft_of(small('{ dist = "lognormal", mean = 1, cov = 0.08, nominal = "r_k" }', rest))
    assert "grows and shrinks with the factor r_k" in replaced(draft, "X", TESTS)[2]
