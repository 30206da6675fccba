"""Which runs the explorer holds, what it refuses, and what becomes of the other files. The studies are synthetic."""

import json
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import tomlkit
from helpers import closed_form, least_squares, same_optimum

import calibrate
from calibrate import limits
from calibrate.analyses.explorer import variant
from calibrate.errors import InputError
from calibrate.execution.background import Background

RULE = "a * (1 - chi) + b * chi"
CHI = np.array([0.2, 0.4, 0.6, 0.8])
TENTHS = [step / 10 for step in range(-5, 6)]


def study(explore=None, **sections):
    return closed_form(RULE, **sections) | ({} if explore is None else {"report": {"explore": explore}})


def explored(sections, command="run", **options):
    """The first scenario of the explorer's record."""
    return getattr(calibrate.load(sections), command)(**options)._explored().finish().scenarios[0]


def controls(scenario):
    return {control.name: control.values for control in scenario.controls}


def answers(scenario):
    """By the values of the controls."""
    return {
        tuple(control.values[index] for control, index in zip(scenario.controls, answer.choice)): answer
        for of_inputs in scenario.variants
        for answer in of_inputs.answers
    }


def test_the_default_range_is_the_target_plus_or_minus_a_half():
    assert controls(explored(study())) == {"beta": [round(3.5 + step, 1) for step in TENTHS]}
    assert controls(explored(study(), set={"beta": "3.04"}))["beta"] == [round(3.04 + step, 2) for step in TENTHS]
    assert controls(explored(study(sweep={"beta": [2.5, 3.5, 4.25]})))["beta"][::6] == [2.5, 3.5, 4.25]


@pytest.mark.parametrize(
    "sections",
    [
        {"target": {"beta": "3 + chi"}},
        {"groups": {"steel": {}, "timber": {"target": {"beta": 3.1}}}},
        {"target": {"beta": "level"}, "constants": {"level": 3.5}, "sweep": {"level": [3.4, 3.6]}},
    ],
)
def test_several_targets_are_shifted_together(sections):
    scenario = explored(study(**sections))
    assert controls(scenario)["target.shift"] == TENTHS
    by_shift = {values[0]: answer.run for values, answer in answers(scenario).items()}
    for end in ("min", "max"):
        assert getattr(by_shift[0.3].target, end) == pytest.approx(getattr(by_shift[0].target, end) + 0.3)


def test_a_shift_is_the_same_as_writing_other_targets():
    shifted = calibrate.load(study(target={"beta": "3 + chi", "alpha": 0.9})).run(set={"target.shift": -0.2})
    assert shifted.factors.loc[0, ["a", "b"]].to_numpy(float) == pytest.approx(
        least_squares(CHI, np.ones(4), 0.9 * (2.8 + CHI)), abs=1e-5
    )
    with pytest.raises(InputError, match='"current" cannot be shifted'):
        calibrate.load(study(target={"name": "current"})).run(set={"target.shift": 0.1})


def test_a_current_target_stands_among_round_numbers():
    scenario = explored(study(target={"name": "current"}))
    values, today = controls(scenario)["beta"], answers(scenario)[None,].run.target.mean
    assert values == [None, *(round(round(today, 1) + step, 1) for step in TENTHS)]
    with pytest.raises(InputError, match=r'report\.explore: a target of "current" cannot be shifted'):
        calibrate.load(study({"target.shift": [0.1]}, target={"name": "current"})).check()
    from_pf = controls(explored(study(target={"pf": 1e-4})))["beta"]
    assert from_pf[4:8] == [3.6, 3.7, pytest.approx(3.719016), 3.8]


def test_the_studys_own_value_is_a_step_only_where_it_is_one_number():
    sections = study({"Q.cov": [0.2], "G.cov": [0.12]}, baseline="old")
    sections["scenarios"] = {"new": {}, "old": {"set": {"G.cov": 0.08}}}
    assert controls(explored(sections, scenario="new")) | {"beta": 0} == {
        "beta": 0,
        "Q.cov": [0.2, 0.25],
        "G.cov": [None, 0.12],  # setting it to 0.1 would change today's code
    }
    assert controls(explored(study({"Q.cov": [0.2]}), set={"Q.cov": 0.3}))["Q.cov"] == [0.2, 0.3]


def test_an_input_that_follows_another_keeps_the_value_that_its_control_shows():
    sections = study({"beta": [3.5], "b": [1.8], "b[0.2]": [2.0]})
    sections["factors"]["b"]["per"] = "chi"
    starts = answers(explored(sections, "assess"))[3.5, 1.8, 1.6].run.factors
    assert (starts["b[0.2]"], starts["b[0.4]"]) == (1.6, 1.8)


def test_pooled_keys_are_offered_together():
    sections = study({"beta": [3.2]}, constants={"u": 1, "w": 1}) | {"design": {"z": f"u * w * ({RULE})"}}
    sections["sweep"] = {"u": [1, 1.1], "w": [0.9, 1], "pool": ["u", "w"]}
    by_values = answers(explored(sections))
    assert len(by_values) == 2 * 5 and (3.2, "all", 1) not in by_values
    pooled = calibrate.load(sections).run(set={"beta": 3.2})._outcome.runs[-1]
    assert by_values[3.2, "all", "all"].run.factors == same_optimum(pooled.factors) and pooled.count == 16


def test_a_pooled_run_has_the_warnings_of_its_command():
    sections = study({"beta": [3.5], "Q.cov": [0.3]}, constants={"u": 1}, sweep={"u": [1, 1.1], "pool": ["u"]})
    sections["variables"]["Q"] |= {"fractile": 0.98}
    sections["design"] = {"z": "u * (a * (1 - chi) + b * Q.nominal)"}
    command = calibrate.load(sections).run(set={"Q.cov": 0.3})._outcome.runs[-1]
    assert answers(explored(sections))[3.5, "all", 0.3].run.warnings == command.warnings
    assert "also moves the characteristic value" in str(command.warnings)


def test_a_slow_study_gets_the_range_of_targets_only_if_it_asks():
    calls = []

    def margin(z, R, G, Q):
        calls.append(1)
        return z + R - G - Q

    result = calibrate.load(study(limit_states={"g": margin})).run()
    calls.clear()
    (scenario,) = result._explored().finish().scenarios
    assert (calls, scenario.controls) == ([], []) and "Python model" in scenario.remark
    assert "Python model" in scenario.variants[0].calculator.refused
    assert len(answers(explored(study({}, limit_states={"g": margin})))) == 11
    assert "sampling" in explored(study(calibration={"method": "importance", "samples": 2000})).remark
    assert len(answers(explored(study(calibration={"method": "line-sampling"})))) == 11


@pytest.mark.parametrize(
    ("explore", "message"),
    [
        (
            {"Q.cov": [0.2 + i / 1000 for i in range(50)]},
            r"561 combinations are above the limit of 500 \(11 of beta × 51",
        ),
        ({"Q.covv": [0.2]}, r"report.explore: .*Q.covv.*Q.cov"),
        ({"Q.cov": 0.2}, "needs a list"),
        ({"Q.cov": ["high"]}, "Q.cov"),
    ],
)
@pytest.mark.parametrize("command", ["check", "run", "assess"])
def test_a_wrong_or_too_large_offer_is_refused_before_any_work(command, explore, message, monkeypatch):
    monkeypatch.setattr("calibrate.analyses.commands.perform", lambda *_: pytest.fail("it has begun to solve"))
    with pytest.raises(InputError, match=message):
        getattr(calibrate.load(study(explore)), command)()


def test_a_long_sweep_still_runs_and_says_what_it_leaves_out(cli, tmp_path, monkeypatch, undrawn):
    monkeypatch.setattr(limits, "EXPLORED", 4)
    assert "4 combinations" in explored(study(sweep={"Q.cov": [0.2, 0.3]})).remark
    (tmp_path / "s.toml").write_text(tomlkit.dumps(study(sweep={"Q.cov": [0.1, 0.15, 0.2, 0.25, 0.3]})))
    finished = cli("run", "s.toml", "--out", "out")
    assert finished.code == 0 and "no explorer.html, because the sweep has 5 combinations" in finished.err
    assert not (tmp_path / "out/explorer.html").exists() and (tmp_path / "out/report.html").exists()


@pytest.mark.parametrize("fault", [KeyboardInterrupt, ZeroDivisionError])
def test_a_fault_or_an_interruption_costs_no_other_file(fault, cli, tmp_path, monkeypatch, undrawn):
    def fail(*_):
        raise fault

    assert cli("run", "starter", "--out", "out").code == 0
    monkeypatch.setattr(variant, "run_case", fail)
    finished = cli("run", "starter", "--out", "out", "--set", "beta=3.3")
    assert (finished.code == 0) == (fault is ZeroDivisionError) and "explorer.html" in finished.err
    assert calibrate.load_result(tmp_path / "out")._outcome.runs[0].target.mean == 3.3
    assert (tmp_path / "out/report.html").exists() and not (tmp_path / "out/explorer.html").exists()


@pytest.mark.slow
def test_the_page_is_the_same_from_any_process_and_from_the_saved_result(process, cli, tmp_path):
    (tmp_path / "s.toml").write_text(tomlkit.dumps(study({"Q.cov": [0.2, 0.3]})))
    printed = process("run", "s.toml", "--out", "spare", "--json").json
    assert process("run", "s.toml", "--out", "workers", "--workers", "2").code == 0
    assert cli("run", "s.toml", "--out", "alone").code == cli("report", "spare", "--out", "remade").code == 0
    assert (
        len({(tmp_path / name / "explorer.html").read_bytes() for name in ("spare", "workers", "alone", "remade")}) == 1
    )
    assert printed == json.loads((tmp_path / "spare/result.json").read_text()) and printed["explorer"]["scenarios"]
    assert cli("rerun", "spare").code == 0


@pytest.mark.slow
def test_a_script_that_calls_the_command_is_run_only_once(tmp_path):
    (tmp_path / "script.py").write_text(
        "import sys, calibrate.cli\nprint('once', file=open('log', 'a'))\n"
        "sys.argv = 'calibrate run starter --out out'.split()\ncalibrate.cli.main()\n"
    )
    finished = subprocess.run([sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True, timeout=300)
    assert (finished.returncode, (tmp_path / "log").read_text()) == (0, "once\n") and "Error" not in finished.stderr
    assert (tmp_path / "out/explorer.html").exists()


def test_jobs_that_an_executor_does_not_take_are_done_here():
    jobs = [lambda shared, number=number: [shared * number] for number in range(6)]
    for is_shut_down in (False, True):
        work, executor, counts = Background(10, jobs), ThreadPoolExecutor(1), []
        executor.shutdown() if is_shut_down else None
        work.start(executor, 1)
        assert work.finish(lambda done, total, counts=counts: counts.append((done, total))) == [0, 10, 20, 30, 40, 50]
        assert counts[-1] == (6, 6)
