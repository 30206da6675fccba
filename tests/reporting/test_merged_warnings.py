"""A warning is printed once for all the members, limit states and runs that it concerns. The data are synthetic."""

import pandas as pd
from helpers import CASES, case, message, run

import calibrate
from calibrate.errors import Notice
from calibrate.reporting.figures.gallery import _planned
from calibrate.reporting.tables.evidence import verification
from calibrate.reporting.tables.wording import merged_messages, warning_lines


def printed(result, words):
    return [line for line in warning_lines(result._outcome) if words in line]


def test_members_at_a_bound_share_one_warning():
    study = case("steel")
    study["space"] = {"chi": [0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8]}
    study["factors"] |= {
        "gamma_G": {"start": 0.9, "min": 0.8, "max": 1},
        "gamma_Q": {"start": 1.05, "min": 1, "max": 1.1, "per": "chi"},
    }
    found = run(study)
    assert [warning["code"] for warning in found["warnings"]].count("at-bound") == 1
    text = message(found, "at-bound")
    assert text.startswith("gamma_G (max = 1), gamma_Q[0.1] (max = 1.1), ")
    assert (
        "gamma_Q[0.5] (max = 1.1) and 3 more are at their upper bounds. Widening the bound of gamma_G by 0.01" in text
    )


def test_limit_states_share_one_line_but_keep_their_records():
    result = calibrate.load(CASES / "routes" / "cannot-fail.toml").run()
    (line,) = printed(result, "cannot fail")
    assert line.startswith("component 1 (chi = 0), limit state 'wind'; component 3 (chi = 1), limit state 'snow': ")
    assert [warning.code for warning in result._outcome.runs[0].warnings].count("cannot-fail") == 2


def test_groups_beyond_their_hazard_curves_share_one_warning_that_starts_with_the_worst():
    (line,) = printed(calibrate.load(CASES / "records" / "two-short-curves.toml").run(), "extrapolated")
    assert line.startswith("groups.B.variables.Sa: about 100 % of p_f")
    assert line.endswith("in 1 more: 40 % for component 1 of group 'A'")


def test_fitted_groups_share_one_line_with_their_counts():
    tests = pd.DataFrame({"kind": [*"aaaaabbbbbb"], "x": [1.0, 1.1, 0.9, 1.2, 1.05, 1.0, 1.1, 0.95, 1.2, 1.05, 0.85]})
    text = str(calibrate.fit(tests, column="x", by="kind"))
    assert text.count("the CoV is very uncertain") == 1
    assert "kind = a (5 results); " in text
    assert "kind = b (6 results): the CoV" in text


def with_warnings(*warnings):
    """Return the result of a sweep in which each run has one of these warnings."""
    outcome = calibrate.load(case("steel", sweep={"beta": [3.0, 3.5]})).run()._outcome
    return outcome.having(runs=[run.having(warnings=[warning]) for run, warning in zip(outcome.runs, warnings)])


def test_runs_share_a_warning_although_their_components_differ():
    first, second = (
        Notice("several-design-points", f"{components}, limit state 'g': there are several design points")
        for components in ("component 1 (chi = 0.2) and 2 more", "component 4 (chi = 0.8)")
    )
    assert warning_lines(with_warnings(first, second)) == [
        f"{first.message} — in 2 of 2 runs; the details are for target β = 3"
    ]


def test_different_warnings_about_one_entry_stay_apart():
    first, second = (
        Notice("ambiguous", f"variables.Q: {text}") for text in ("renewal is longer than period", "its period is long")
    )
    assert len(warning_lines(with_warnings(first, second))) == 2


def test_many_subjects_are_counted():
    notices = [Notice("unused", f"{name}: nothing uses it") for name in "abcdef"]
    notices += [Notice("unused", "no subject"), Notice("ambiguous", "g: nothing uses it")]
    assert merged_messages(notices) == ["a; b; c; d; and 2 more: nothing uses it", "no subject", "g: nothing uses it"]


def test_figures_and_the_sampling_check_say_that_they_come_before_rounding():
    for settings in ({}, {"round_to": 0.05}):
        outcome = calibrate.load(case("steel", calibration=settings)).run(verify=True)._outcome
        texts = [figure.caption for figure in _planned(outcome) if figure.name.startswith("beta-")]
        texts.append(verification(outcome.featured).title)
        assert ["before rounding" in text for text in texts] == [bool(settings)] * 3
