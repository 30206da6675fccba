import re
import shlex
import subprocess
import sys

import pytest
from helpers import CASES, ROOT

STEEL = CASES / "steel.toml"


def test_json_has_the_contracts_shape_and_nothing_is_written(process, tmp_path):
    result = process("run", STEEL, "--json").json
    run, component = result["runs"][0], result["runs"][0]["components"][0]
    assert result["format"] == 1
    assert run.keys() >= {"case", "converged", "factors", "objective", "beta", "rounded", "warnings"}
    assert run["beta"].keys() >= {"mean", "sd", "min", "max"}
    assert (component["group"], component["values"], component["weight"]) == (None, {"chi": 0.2}, 0.2)
    assert component["limit_states"]["g"].keys() >= {"beta", "pf", "alpha", "design_point"}
    assert list(tmp_path.iterdir()) == []


def test_help_loads_no_numerical_library():
    code = "import sys, calibrate.cli; print([m for m in ('numpy', 'pydantic', 'pandas') if m in sys.modules])"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout.strip() == "[]"


def test_summary_set_and_objective(cli):
    run = cli("run", STEEL, "--json", "--summary", "--set", "gamma_M=1.1", "--objective", "floor").json["runs"][0]
    assert "components" not in run
    assert run["factors"]["gamma_Q"] == pytest.approx(1.836379 / 1.1, abs=1e-4)


def test_assess_without_a_target(cli):
    assert cli("assess", "mir-torsion", "--json").json["runs"][0]["objective"] is None


def test_the_terminal_table(cli):
    done = cli("run", "agrawal-table6")
    assert re.search(r"50 +1\.000, 1\.554 +1\.000, 1\.897 +1\.126, 2\.000", done.out)
    assert "no proof" in " ".join(done.out.split()) and "lower bound" in done.err


def test_the_first_answer_is_short(cli):
    done = cli("run", "eurocode-committee")
    assert len((done.out + done.err).splitlines()) <= 45 and "--out DIR writes the rest" in done.out


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["run", "agrawal-tabel6"], "agrawal-table6"),
        (["run", "missing.toml"], "missing.toml: no such file"),
        (["run", "."], "folder"),
        (["run", STEEL, "--set", "gama_G=1"], "gamma_G"),
        (["run", STEEL, "--set", "beta"], "NAME=VALUE"),
        (["run", STEEL, "--set", "beta=3,5"], "point"),
        (["run", STEEL, "--set", "gamma_G=9"], "between"),
        (["run", STEEL, "--objective", "squard"], "squared"),
        (["run", STEEL, "--method", "from"], "form"),
        (["run", STEEL, "--resume"], "--out"),
        (["run", "mir-torsion"], "free factor"),
        (["moments", STEEL], "--of"),
        (["moments", STEEL, "--of", "RR"], "'R'"),
        (["moments", STEEL, "--of", "R", "--k", "0"], "--k"),
        (["init", "nothing"], "no shipped study"),
        (["report", STEEL], "not a result"),
    ],
)
def test_bad_input_exits_2(cli, words, cause):
    done = cli(*words)
    assert (done.code, done.out, cause in done.err) == (2, "", True), done.err


def test_no_trustworthy_answer_exits_3_and_names_the_run(process, tmp_path):
    (tmp_path / "s.toml").write_text(STEEL.read_text() + '[calibration]\nobjective = "floor"\n[sweep]\nbeta = [3, 9]')
    done = process("run", "s.toml", "--json")
    assert (done.code, done.out) == (3, "")
    assert "s.toml: run beta = 9: the study is infeasible" in done.err and "Traceback" not in done.err


def test_init_never_overwrites(cli, tmp_path):
    (tmp_path / "starter.toml").write_text("mine")
    assert cli("init", "starter").code == 2
    assert (tmp_path / "starter.toml").read_text() == "mine"


def test_list_and_targets(cli):
    assert re.search(r"mir-torsion +assess +Torsion", cli("list").out)
    targets = {row["name"]: row for row in cli("targets", "--json").json}
    assert len(targets) == 9 + 3 + 6 + 12 + 1 + 7
    assert (targets["jcss-normal-cost-moderate"]["beta"], targets["asce7-iii-either"]["beta"]) == (4.2, 3.75)
    assert "commonly quoted" in cli("targets").out


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.DOTALL)


@pytest.mark.slow
def test_the_committee_walkthrough(cli, tmp_path):
    """Its commands run, its additions to the study are made, and the output that it quotes appears."""
    page, printed = (ROOT / "docs/committee.md").read_text(encoding="utf-8"), ""
    for language, text in re.findall(r"```(\w+)\n(.*?)```", page, re.DOTALL):
        if language == "toml":
            file = "second.toml" if text.startswith("extends") else "eurocode-committee.toml"
            with (tmp_path / file).open("a", encoding="utf-8") as study:
                study.write("\n" + text)
        for line in text.splitlines():
            if language == "sh":
                done = cli(*shlex.split(line, comments=True)[1:])
                assert done.code == (3 if "exits 3" in line else 0), done.err
                printed = " ".join((done.out + done.err).split())
            elif language == "text":
                assert " ".join(line.split()) in printed
    assert (tmp_path / "proposal/report.html").exists()


def test_the_readmes_study_runs(cli, tmp_path):
    (tmp_path / "steel.toml").write_text(blocks("README.md", "toml")[0], encoding="utf-8")
    assert cli("run", "steel.toml", "--json").json["runs"][0]["converged"]


def test_the_python_pages_examples_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for code in blocks("docs/python.md", "python"):
        exec(code, names)
    assert names["result"].factors["converged"].all()


def test_links_between_pages_lead_somewhere():
    for page in [ROOT / "README.md", *ROOT.glob("docs/*.md"), *ROOT.glob("reports/*.md")]:
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text(encoding="utf-8")):
            assert (page.parent / target).exists(), f"{page.name}: {target}"
