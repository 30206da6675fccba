"""An output folder stands alone, harms nothing of the user's, and trusts nothing of a stranger's."""

import json
import shutil
import subprocess
import sys

import docx
import pandas as pd
import pytest
from drafting import BASE, LOADS, base_in, draft_in, gammas, write
from helpers import closed_form, first

import calibrate
from calibrate import InputError, limits


def command(*words, cwd):
    return subprocess.run(
        [sys.executable, "-m", "calibrate", *map(str, words)], cwd=cwd, capture_output=True, text=True
    )


def contents(folder):
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def edit(path, old, new):
    text = path.read_text(encoding="utf-8")
    assert old in text
    path.write_text(text.replace(old, new), encoding="utf-8")


def saved_factors(folder):
    return list(first(calibrate.load_result(folder))["factors"].values())


@pytest.fixture
def moved(tmp_path, undrawn):
    """A draft's output, after its originals are gone."""
    base_in(tmp_path / "home", scenarios={"a": {}, "b": {"constants": {"v": 0.2}}})
    calibrate.load(draft_in(tmp_path / "home")).run(set={"beta": 3.3}, scenario="b", method="sorm").report(
        tmp_path / "home/out"
    )
    shutil.move(tmp_path / "home/out", tmp_path / "moved")
    shutil.rmtree(tmp_path / "home")
    return tmp_path / "moved"


@pytest.mark.slow
def test_a_moved_folder_is_solved_again_and_nothing_is_written(moved):
    before, done = contents(moved), command("rerun", moved, cwd=moved.parent)
    assert done.returncode == 0 and "The factors agree" in done.stdout and contents(moved) == before

    edit(moved / "inputs/outside/loads.csv", "0.3", "0.35")
    done = command("rerun", moved, cwd=moved.parent)
    assert done.returncode == 3 and "inputs/outside/loads.csv has changed" in done.stdout
    assert "gamma[snow]" in done.stdout and "gamma[wind]" not in done.stdout
    (row,) = (row for row in calibrate.rerun(moved)["rows"] if row["quantity"] == "gamma[snow]")
    assert [row["a"], row["b"]] == pytest.approx(gammas(3.3, v=0.2, covs=(0.3, 0.35)), abs=1e-4)
    (moved / "inputs/outside/loads.csv").unlink()
    with pytest.raises(InputError, match=r"loads.csv is missing"):
        calibrate.rerun(moved)


def test_a_saved_factor_that_was_altered_does_not_agree(moved):
    saved = json.loads((moved / "result.json").read_text(encoding="utf-8"))
    saved["runs"][0]["factors"]["gamma[wind]"] += 0.002
    (moved / "result.json").write_text(json.dumps(saved))
    found = calibrate.rerun(moved)
    assert not found["agrees"] and [row["quantity"] for row in found["rows"]] == ["gamma[wind]"]


def test_remaking_the_report_keeps_or_carries_the_inputs(moved):
    for folder in (moved, moved.parent / "again"):
        calibrate.load_result(moved).report(folder)
        assert calibrate.rerun(folder)["agrees"]
        assert saved_factors(folder) == pytest.approx(gammas(3.3, v=0.2), abs=1e-4)


@pytest.mark.parametrize("how", ["list", "link", "study"])
def test_nothing_outside_the_folder_is_read(how, moved):
    outside = write(moved.parent / "secret.csv", LOADS)
    if how == "list":
        edit(moved / "inputs/inputs.json", '"outside/loads.csv"', '"../../secret.csv"')
    elif how == "link":
        (moved / "inputs/outside/loads.csv").unlink()
        (moved / "inputs/outside/loads.csv").symlink_to(outside)
    else:
        edit(moved / "inputs/outside/base.toml", "data/loads.csv", outside.as_posix())
    with pytest.raises(InputError, match=r"leads out of the folder|nothing else is read"):
        calibrate.rerun(moved)


def test_a_strangers_ledger_cannot_reach_through_a_link(moved):
    mine = shutil.move(moved / "inputs/outside", moved.parent / "mine")
    (moved / "inputs/outside").symlink_to(mine)
    before = contents(mine)
    calibrate.load(closed_form("a")).run().report(moved)
    assert contents(mine) == before and calibrate.rerun(moved)["agrees"]


def test_a_plugin_runs_only_if_it_is_named(tmp_path, undrawn):
    code = f"open({str(tmp_path / 'ran')!r}, 'w').close()\ndef size(gamma):\n    return 1.1 * gamma\n"
    plugin, study = write(tmp_path / "size.py", code), base_in(tmp_path, design={"z": "size(gamma)"})
    for folder, beta in (("a", 3), ("b", 4)):
        calibrate.load(study, plugins=[plugin]).run(set={"beta": beta}).report(tmp_path / folder)
    plugin.unlink(), (tmp_path / "ran").unlink()
    results = [calibrate.load_result(tmp_path / folder) for folder in "ab"]
    assert calibrate.changes(*results).table["input"].tolist() == ["beta"]
    for attempt in (lambda: calibrate.rerun(tmp_path / "a"), lambda: calibrate.changes(*results, why=True)):
        with pytest.raises(InputError, match="run only if you name it"):
            attempt()
    assert not (tmp_path / "ran").exists()
    assert calibrate.rerun(tmp_path / "a", plugins=[tmp_path / "a/inputs/size.py"])["agrees"]
    table = calibrate.changes(*results, why=True, plugins=["size.py"]).table
    assert table["difference"].tolist() == pytest.approx((gammas(4) - gammas(3)) / 1.1, abs=1e-4)


def test_the_users_own_folder_called_inputs_stays_as_it_is(tmp_path, undrawn):
    study = write(tmp_path / "inputs/study.toml", BASE)
    write(tmp_path / "inputs/data/loads.csv", LOADS)
    mine = contents(tmp_path)
    listings = []
    for source in (study, study, closed_form("a")):
        calibrate.load(source).run().report(tmp_path)
        assert mine.items() <= contents(tmp_path).items() and calibrate.rerun(tmp_path)["agrees"]
        listings.append({name for name in contents(tmp_path).keys() - mine.keys() if "/" in name})
    assert listings[0] == listings[1] and listings[2] == {"inputs/inputs.json", "inputs/study.json"}


def test_a_large_file_is_named_with_its_hash_and_not_copied(tmp_path, monkeypatch, undrawn):
    study = base_in(tmp_path)
    table = write(tmp_path / "model/data/loads.csv", LOADS + "\n" * 5000)
    monkeypatch.setattr(limits, "COPIED_BYTES", 4000)
    calibrate.load(study).run().report(tmp_path / "out")
    with pytest.raises(InputError, match=r"too large to copy; put it at .*loads.csv \(SHA-256"):
        calibrate.rerun(tmp_path / "out")
    write(tmp_path / "out/inputs/data/loads.csv", table.read_text())
    assert calibrate.rerun(tmp_path / "out")["agrees"]
    assert saved_factors(tmp_path / "out") == pytest.approx(gammas(), abs=1e-4)


@pytest.mark.parametrize("analysis", ["run", "assess", "design_values", "moments"])
def test_a_study_from_python_is_kept_with_its_dataframes(analysis, tmp_path, undrawn):
    study = calibrate.load(BASE | {"space": {"table": pd.DataFrame({"load": ["a", "b"], "cov_Q": [0.123, 1 / 3]})}})
    getattr(study, analysis)(*["z - Q"] * (analysis == "moments")).report(tmp_path)
    assert calibrate.rerun(tmp_path) == {"agrees": True, "changed": [], "rows": [], "notes": []}
    if analysis == "run":
        assert saved_factors(tmp_path) == pytest.approx(gammas(covs=(0.123, 1 / 3)), abs=1e-5)


@pytest.mark.slow
def test_init_starts_a_draft_that_runs_and_compares(tmp_path):
    assert command("init", "starter", "--extends", cwd=tmp_path).returncode == 0
    edit(tmp_path / "starter-draft.toml", "# set =", "set =")
    calibrate.load("starter").run().report(tmp_path / "a")
    calibrate.load(tmp_path / "starter-draft.toml").run().report(tmp_path / "b")
    found = json.loads(command("compare", "a", "b", "--why", "--json", "--out", "b", cwd=tmp_path).stdout)
    assert [change["input"] for change in found["changes"]] == ["beta"] and (tmp_path / "b/comparison.html").exists()
    (change,) = found["changes"]
    before, after = (first(calibrate.load("starter").run(set={"beta": change[side]}))["factors"] for side in "ab")
    assert change["a"] == 3.8 != change["b"]
    moves = [after[name] - before[name] for name in ("gamma_G", "gamma_Q", "gamma_timber")]
    assert [effect["difference"] for effect in change["effects"]] == pytest.approx(moves, abs=1e-4)
    assert calibrate.rerun(tmp_path / "b")["agrees"]
    cells = {cell.text for row in docx.Document(tmp_path / "b/report.docx").tables[0].rows for cell in row.cells}
    assert {f"{factor:.3f}" for factor in after.values()} <= cells


def test_a_namesake_of_a_plugin_does_not_stand_in_for_it_in_a_comparison(tmp_path, undrawn):
    study = base_in(tmp_path, design={"z": "size(gamma)"})
    for folder, scale in (("a", 1), ("b", 2)):
        plugin = write(tmp_path / "size.py", f"def size(gamma):\n    return {scale} * gamma\n")
        calibrate.load(study, plugins=[plugin]).run().report(tmp_path / folder)
    results = [calibrate.load_result(tmp_path / folder) for folder in "ab"]
    plugins = [tmp_path / folder / "inputs/size.py" for folder in "ab"]
    with pytest.raises(InputError, match=r"--plugin .*b.inputs.size.py"):
        calibrate.changes(*results, why=True, plugins=plugins[:1])
    table = calibrate.changes(*results, why=True, plugins=plugins).table
    assert table["difference"].tolist() == pytest.approx(-gammas() / 2, abs=1e-4)
