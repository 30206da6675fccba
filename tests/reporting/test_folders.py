"""An output folder holds a user's files too. None of them is ever lost."""

import json
import os
import shutil
import threading
from pathlib import Path

import pytest
from helpers import CASES
from hypothesis import given
from hypothesis import strategies as st

import calibrate
from calibrate.analyses import commands
from calibrate.reporting.documents import folder, output
from calibrate.reporting.documents.ledger import LEDGER

pytestmark = pytest.mark.usefixtures("undrawn", "unchecked")
TABLE = "material,chi\nsteel,0.25\ntimber,0.55\n"
STUDY = """[space]
table = "{table}"
[variables]
R = {{ dist = "lognormal", mean = 1, cov = 0.1 }}
Q = {{ dist = "gumbel", mean = "chi", cov = 0.3 }}
[factors]
gamma = {{ start = 2.5, min = 1, max = 9{per} }}
[limit_states]
g = "gamma * chi * R - Q"
[target]
beta = 3
"""


def study_with(table, place, per=""):
    (place / table).write_text(TABLE)
    (place / "study.toml").write_text(STUDY.format(table=table, per=per))
    return place / "study.toml"


def contents(place):
    return {file.relative_to(place).as_posix(): file.read_bytes() for file in place.rglob("*") if file.is_file()}


def moved_aside(place):
    return {name.partition("/")[2]: own for name, own in contents(place).items() if name.startswith("moved-aside")}


def test_a_studys_own_table_stays_and_repeating_leaves_no_litter(cli, tmp_path):
    study_with("members.csv", tmp_path)
    assert cli("run", "study.toml", "--out", ".").code == 0
    names = set(tmp_path.rglob("*"))
    for words in (["run", "study.toml", "--out", "."], ["report", "."], ["run", "study.toml", "--out", "."]):
        done = cli(*words)
        assert (done.code, "moved" in done.err, set(tmp_path.rglob("*"))) == (0, False, names)
    assert (tmp_path / "members.csv").read_text() == TABLE


@pytest.mark.parametrize(
    ("table", "per"), [("components.csv", ""), ("factors.csv", ""), ("members.csv", ', per = "material"')]
)
def test_an_output_that_would_replace_an_input_is_refused_before_solving(cli, tmp_path, monkeypatch, table, per):
    study_with(table, tmp_path, per)
    before = contents(tmp_path)
    monkeypatch.setattr(commands, "perform", None)
    done = cli("run", "study.toml", "--out", ".")
    assert (done.code, contents(tmp_path)) == (2, before)
    assert f"the output {table} would replace the input {tmp_path / table}" in done.err


def test_an_input_is_known_through_a_link_and_in_python(tmp_path, monkeypatch):
    study_with("table.csv", tmp_path)
    (tmp_path / "out").mkdir()
    (tmp_path / "table.csv").rename(tmp_path / "out/components.csv")
    (tmp_path / "table.csv").symlink_to("out/components.csv")
    monkeypatch.chdir(tmp_path)
    result = calibrate.load("study.toml").run()
    monkeypatch.chdir(tmp_path / "out")
    with pytest.raises(calibrate.InputError, match=r"components\.csv would replace the input .*table\.csv"):
        result.report(".")
    assert contents(tmp_path / "out") == {"components.csv": TABLE.encode()}


def test_a_fit_does_not_replace_its_data(cli, tmp_path):
    (tmp_path / "fit.csv").write_text(ratios := "ratio\n1.1\n0.9\n1.05\n1.2\n1.0\n")
    assert cli("fit", "fit.csv", "--out", ".").code == 2
    with pytest.raises(calibrate.InputError, match="would replace the input"):
        calibrate.fit("fit.csv").report(".")
    assert contents(tmp_path) == {"fit.csv": ratios.encode()}


@pytest.mark.parametrize("change", ["edit the table", "remove the study"])
def test_a_saved_result_knows_its_inputs(cli, tmp_path, change):
    study_with("components.csv", tmp_path)
    assert cli("run", "study.toml", "--out", "out").code == cli("report", "out").code == 0
    if change == "edit the table":
        (tmp_path / "components.csv").write_text(TABLE + "glass,0.5\n")
    else:
        (tmp_path / "study.toml").unlink()
    assert "would replace the input" in cli("report", "out", "--out", ".").err


def test_an_earlier_output_that_is_now_an_input_is_not_removed(cli, tmp_path):
    study = study_with("table.csv", tmp_path)
    cli("run", study, "--out", "out")
    study.write_text('[variables]\nR = { data = "out/components.csv", column = "beta" }\n[limit_states]\ng = "R - 1"\n')
    (tmp_path / "out/components.csv").write_bytes(kept := b"beta\n3\n3.2\n2.9\n3.4\n3.1\n")
    assert cli("assess", study, "--summary", "--out", "out").code == 0
    assert (tmp_path / "out/components.csv").read_bytes() == kept


def test_a_users_files_and_changed_ones_are_moved_aside(cli, tmp_path):
    (out := tmp_path / "out").mkdir()
    mine = {"results.xlsx": b"my workbook", "report.html": b"my report", LEDGER: b"my list"}
    notes = {"unfinished/notes/a.txt": b"a", "unfinished/study-plan/b.txt": b"b", ".calibrate-notes/c.txt": b"c"}
    for name, content in (mine | notes).items():
        (out / name).parent.mkdir(parents=True, exist_ok=True)
        (out / name).write_bytes(content)
    done = cli("run", "starter", "--out", "out")
    assert (done.code, moved_aside(out)) == (0, mine) and "report.html, results.xlsx" in done.err
    assert contents(out).items() >= notes.items()

    (out / "calculator.xlsx").write_bytes(b"with my factors")
    (out / "report.html").write_bytes(b"with my remarks")
    with pytest.warns(UserWarning, match=r"report\.html, calculator\.xlsx were moved aside"):
        calibrate.load("starter").run(summary=True).report(out)
    assert {*mine.values(), b"with my factors", b"with my remarks"} <= set(contents(out).values())
    assert not (out / "calculator.xlsx").exists()


@pytest.mark.parametrize("words", [["report", "."], ["run", "starter", "--summary", "--out", "."]])
def test_a_folder_from_an_earlier_release(cli, tmp_path, words):
    shutil.copy(CASES / "released/run.json", tmp_path / "result.json")
    (tmp_path / "figures").mkdir()
    old = {"report.html": b"old", "components.csv": b"old", "figures/contours.png": b"old"}
    theirs = {"members.csv": TABLE.encode(), "figures/mine.png": b"mine"}
    for name, content in (old | theirs).items():
        (tmp_path / name).write_bytes(content)
    saved = (tmp_path / "result.json").read_bytes()

    assert cli(*words).code == 0
    assert moved_aside(tmp_path) == old | ({} if words[0] == "report" else {"result.json": saved})
    assert contents(tmp_path).items() >= theirs.items() and saved in contents(tmp_path).values()
    names = set(tmp_path.rglob("*"))
    assert (cli(*words).code, set(tmp_path.rglob("*"))) == (0, names)


def test_a_killed_runs_scratch_is_cleared(cli, tmp_path):
    for name in (".calibrate-0123456789ab", ".calibrate-x_9kq2zt"):
        (tmp_path / name / "new").mkdir(parents=True)
        (tmp_path / name / "new/result.json").write_text("{")
    assert cli("run", "starter", "--out", ".").code == 0
    assert list(tmp_path.glob(".calibrate-*")) == []


def test_a_strangers_ledger_reaches_nothing_outside(cli, tmp_path):
    cli("run", "starter", "--out", "out")
    shutil.copy(tmp_path / "out/factors.csv", tmp_path / "thesis.csv")
    ledger = json.loads((tmp_path / "out" / LEDGER).read_text())
    listed = ledger["sha256"]["result"]
    listed |= dict.fromkeys(["../thesis.csv", str(tmp_path / "thesis.csv")], listed["factors.csv"])
    (tmp_path / "out" / LEDGER).write_text(json.dumps(ledger))
    assert cli("run", "starter", "--out", "out").code == 0 and (tmp_path / "thesis.csv").exists()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("module", "function", "file"),
    [
        (commands, "calculator", "calculator.xlsx"),
        (output, "write_calculator", "calculator.xlsx"),
        (output, "write_workbook", "results.xlsx"),
        (output, "factors_latex", "factors.tex"),
        (output.page, "report", "report.html"),
    ],
)
def test_one_files_failure_costs_no_other(cli, tmp_path, monkeypatch, module, function, file):
    cli("run", "starter", "--out", "out")
    names = set(contents(tmp_path / "out"))
    monkeypatch.setattr(module, function, lambda *_: {}["missing"])
    done = cli("run", "starter", "--out", "out", "--set", "beta=3.5")
    assert (done.code, set(contents(tmp_path / "out"))) == (0, names - {file})
    assert "could not be made (KeyError" in done.err


def test_a_file_that_is_open_elsewhere_is_named_and_replaced_next_time(cli, tmp_path, monkeypatch):
    def replace(source, target, real=os.replace):
        if Path(target).name == "calculator.xlsx":
            raise PermissionError(13, "in use")
        real(source, target)

    cli("run", "starter", "--out", "out")
    with monkeypatch.context() as patch:
        patch.setattr(folder.os, "replace", replace)
        done = cli("run", "starter", "--out", "out", "--set", "beta=3.5")
    assert done.code == 0 and "calculator.xlsx could not be replaced (in use)" in done.err
    assert calibrate.load_result("out").to_dict()["runs"][0]["target"]["mean"] == 3.5
    assert cli("report", "out").code == 0 and moved_aside(tmp_path / "out") == {}


def text_output(files):
    writers = {name: lambda path, text=text: path.write_text(text) for name, text in files.items()}
    return folder.Output("result", "result.json", writers, lambda _: [])


NAMES = st.sampled_from(["a.csv", "b.csv", "figures/c.png"])


@given(st.lists(st.one_of(NAMES, st.tuples(st.sets(NAMES), st.none() | st.integers(0, 9))), max_size=8))
def test_no_sequence_of_runs_edits_and_interruptions_loses_a_users_text(tmp_path_factory, steps):
    place, typed = tmp_path_factory.mktemp("out"), {}
    for number, step in enumerate(steps):
        if isinstance(step, str):  # the user writes a file, and so gives up what that name held
            typed = {text: name for text, name in typed.items() if contents(place).get(step) != text}
            (place / step).parent.mkdir(exist_ok=True)
            (place / step).write_bytes(text := b"user %d" % number)
            typed[text] = step
            continue
        (names, moves), before, calls = step, contents(place), []

        def replace(source, target, moves=moves, calls=calls, real=os.replace):
            calls.append(source)
            if len(calls) - 1 == moves:
                raise KeyboardInterrupt
            real(source, target)

        files = dict.fromkeys(["result.json", *sorted(names)], f"run {number}")
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(folder.os, "replace", replace)
            try:
                folder.publish(place, text_output(files), [])
                ours = {name: own.decode() for name, own in contents(place).items() if own.startswith(b"run")}
                assert ours == files
            except KeyboardInterrupt:
                assert contents(place) == before
        assert typed.keys() <= set(contents(place).values())


def test_commands_that_share_a_folder_take_turns(tmp_path):
    def write(number):
        told.extend(folder.publish(tmp_path, text_output(dict.fromkeys(names, str(number))), []).warnings)

    names, told = ["result.json", *(f"{i}.csv" for i in range(30))], []
    threads = [threading.Thread(target=write, args=(number,)) for number in range(6)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert told == [] and len({(tmp_path / name).read_text() for name in names}) == 1


def test_init_writes_through_no_link(cli, tmp_path):
    (tmp_path / "starter.toml").symlink_to("elsewhere.toml")
    assert cli("init", "starter").code == 2 and not (tmp_path / "elsewhere.toml").exists()
