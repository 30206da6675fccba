"""Notebooks, threads, and the user's own settings."""

import os
import stat
import warnings
from concurrent.futures import ThreadPoolExecutor

import matplotlib
import pytest
from helpers import CASES, case

import calibrate
from calibrate.reporting.documents import scratch
from calibrate.reporting.figures import result_figures


@pytest.mark.slow
def test_a_notebooks_backend_does_not_matter(process, tmp_path, monkeypatch):
    monkeypatch.setenv("MPLBACKEND", "inline_of_another_environment")
    assert process("run", CASES / "steel.toml", "--out", "o").code == 0
    assert (tmp_path / "o/figures/contours.png").exists() and (tmp_path / "o/figures/importance.png").exists()


def test_a_failure_to_draw_does_not_lose_the_result(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(result_figures, "importance", lambda *_, **__: 1 / 0)
    done = cli("run", CASES / "steel.toml", "--out", "o")
    assert (done.code, "importance could not be drawn" in done.err) == (0, True)
    assert calibrate.load_result(tmp_path / "o").factors["converged"].all()


def test_threads_leave_warnings_as_they_were():
    study = calibrate.load(case("two-loads", sweep={"beta": [4, 4.1, 4.2, 4.3]}, calibration={"round_to": 0.05}))
    study.run()  # libraries add filters of their own on import
    before = list(warnings.filters)
    with ThreadPoolExecutor(4) as pool:
        study.run(executor=pool)
    assert warnings.filters == before


def test_the_users_style_neither_enters_a_report_nor_is_lost(tmp_path):
    result = calibrate.load(case("steel")).assess()
    result.report(tmp_path / "plain")
    with matplotlib.rc_context({"axes.facecolor": "black", "font.family": "serif", "savefig.bbox": "tight"}):
        result.report(tmp_path / "styled")
        assert matplotlib.rcParams["axes.facecolor"] == "black"
    assert (tmp_path / "plain/report.html").read_bytes() == (tmp_path / "styled/report.html").read_bytes()


def test_a_script_that_no_font_has_is_told(tmp_path):
    with pytest.warns(UserWarning, match="no installed font has"):
        calibrate.load(case("steel", groups={"\U00013000\U00017000": {}, "b": {}})).assess().report(tmp_path)


def test_showing_a_result_in_a_notebook_displays_nothing_by_itself(monkeypatch):
    monkeypatch.setattr("rich.console._is_jupyter", lambda: True)
    monkeypatch.setattr("rich.jupyter.display", lambda *_: pytest.fail("an empty output block"))
    assert "1.747" in repr(calibrate.load(case("steel")).run())


def test_files_are_drafted_in_an_ordinary_folder(tmp_path):
    (tmp_path / "ordinary").mkdir()
    with scratch.scratch_in(tmp_path) as draft:
        assert stat.S_IMODE(os.stat(draft).st_mode) == stat.S_IMODE(os.stat(tmp_path / "ordinary").st_mode)
