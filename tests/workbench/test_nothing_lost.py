"""Saving, downloading and unsaved work, without a browser."""

import asyncio
import io
import json
import mimetypes
import os
import time
import tomllib
import unicodedata
import zipfile
from dataclasses import replace

import psutil
import pytest
from helpers import CASES
from hypothesis import given
from hypothesis import strategies as st

import calibrate
from calibrate.workbench import downloads, pins, routes, saving, statements, worker
from calibrate.workbench.cards import card_of
from calibrate.workbench.desk import Desk, Order
from calibrate.workbench.disk import ChangedOnDisk
from calibrate.workbench.documents import Document
from calibrate.workbench.sheets import sheets
from calibrate.workbench.what_if import control_name

STEEL = (CASES / "steel.toml").read_text(encoding="utf-8")
TABLED = """[space]
table = "{}"
[variables]
R = {{ dist = "normal", mean = "b", sd = 1 }}
[limit_states]
g = "R"
"""
COMMENTED = """# about the study
[constants]
v = 10%   # pasted

# about a
[scenarios.a]
# inside a
constants.v = 20%
description = \"\"\"
[scenarios.b]
\"\"\"

# about b
[scenarios.b]  # beside b

# about the target
[target]
beta = 3

[scenarios.a.target]
beta = 4
# the last word
"""


@pytest.fixture(autouse=True)
def _fresh_state(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "state"))


def served(path, content):
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return Document.served(str(path), ())


async def asked(desk, action, study=0, **order):
    revision = desk.documents[study].revision if desk.documents else None
    return await desk.carry_out(action, Order(study=study, revision=revision, **order))


def test_removing_a_pin_leaves_the_comments_of_others():
    shorter = pins.removed(COMMENTED, "s.toml", "a")
    assert [line for line in shorter.splitlines() if "#" in line] == [
        line for line in COMMENTED.splitlines() if "#" in line and "inside" not in line
    ]
    assert ("20%" in shorter, "beta = 4" in shorter, shorter.count("[scenarios.b]")) == (False, False, 1)


@given(
    st.sampled_from(["", "[variables]\n", "[variables.X]\ndist = 'a'\n", "variables.X.cov = [\n1]\n"]), st.booleans()
)
def test_a_variable_is_written_into_any_layout(start, has_more):
    text = statements.with_entry(start + "[target]\nbeta = 3\n" * has_more, ("variables", "X"), "{ mean = 1 }")
    assert tomllib.loads(text) == {"variables": {"X": {"mean": 1}}} | ({"target": {"beta": 3}} if has_more else {})


def test_every_number_of_a_table_is_a_what_if_of_its_own():
    files = {"s.toml": TABLED.format("t.csv").encode(), "t.csv": b"kind,b\nx,2\nx,3\ny,4\n"}
    draft = Document.of_files(files, ()).draft
    cells = [row[1] for row in sheets(draft.whole()._compiled.first, draft.edition)[0].rows]
    assert [own.label for own in cells] == ["b[row 2]", "b[row 3]", "b[y]"]
    changed = replace(draft, changes={cells[1].name: "5"}).shown().assess()
    assert list(changed.components["beta"]) == pytest.approx([2, 5, 4])


@pytest.mark.parametrize(("added", "copies"), [("# x\n", 0), ("# β\n", 1)])
def test_a_wrong_guess_of_the_code_page_costs_no_letter(tmp_path, added, copies):
    original = "title = 'Obciążenie'\n".encode("cp1250")
    document = served(path := tmp_path / "s.toml", original)
    assert "Obciążenie" not in document.draft.text and "cp1252" in document.state()["notice"]
    document.change(text=document.draft.text + added)
    document.save(overwrite=False)
    kept = list(tmp_path.glob("*.original"))
    assert len(kept) == copies and [*kept, path][0].read_bytes().startswith(original)


def test_saving_keeps_links_and_the_owner(tmp_path):
    document = served(path := tmp_path / "s.toml", "title = 'a long one'\n")
    os.link(path, tmp_path / "link.toml")
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        os.chown(path, 1234, 1234)
    before = path.stat()
    document.change(text="title = 'b'\n")
    document.save(overwrite=False)
    assert (tmp_path / "link.toml").read_text() == "title = 'b'\n"
    assert (path.stat().st_uid, len(list(tmp_path.glob("*.toml*")))) == (before.st_uid, 2)


def test_saving_asks_before_an_upload_replaces_a_table(tmp_path):
    document = served(tmp_path / "s.toml", TABLED.format("t.csv"))
    (tmp_path / "t.csv").write_bytes(b"b\n1\n")
    document.add_tables({"T.CSV": b"b\n2\n"})
    with pytest.raises(ChangedOnDisk, match=r"t\.csv"):
        document.save(overwrite=False)
    assert (tmp_path / "t.csv").read_bytes() == b"b\n1\n"
    document.save(overwrite=True)
    assert (tmp_path / "t.csv").read_bytes() == b"b\n2\n"
    assert (tmp_path / "t.csv.original").read_bytes() == b"b\n1\n"

    (tmp_path / "t.csv").write_bytes(b"b\n3.5\n")  # the upload no longer hides it
    assert document.notice_tables() and document.draft.whole().assess().components["beta"][0] == pytest.approx(3.5)


def test_a_file_keeps_its_tags_where_they_cannot_be_listed(tmp_path, monkeypatch):
    monkeypatch.delattr(os, "listxattr", raising=False)  # as on a Mac
    (path := tmp_path / "s.toml").write_text("old text")
    number = path.stat().st_ino
    saving.write(path, b"new")
    assert (path.read_bytes(), path.stat().st_ino, len(list(tmp_path.iterdir()))) == (b"new", number, 1)


def test_work_that_release_0_3_kept_is_offered(tmp_path):
    served(path := tmp_path / "s.toml", "# old\n")
    desk, what_if = Desk(str(path), ()), {control_name("target", "beta"): "3.5"}
    record = {"name": "s.toml", "path": str(path), "text": "# new\n", "tables": {}, "scenario": None}
    record |= {"changes": what_if, "proposed": {"phi": "0.9"}, "on_disk": "IyBvbGQK"}
    (desk.unsaved.folder / "key").mkdir(parents=True)
    (desk.unsaved.folder / "key/work.json").write_text(json.dumps(record))
    holds = ["Its text has: “# new”", "Its text lacks: “# old”", "What if: beta = 3.5", "Proposed: phi = 0.9"]
    assert [card_of(offer).holds for offer in desk.offers()] == [holds]
    asyncio.run(asked(desk, "restore", name="key"))
    assert asyncio.run(asked(desk, "save", study=1))["changes"] == what_if and path.read_text() == "# new\n"


def test_a_zip_opens_and_two_tables_of_one_name_are_refused():
    draft = Document.served("eurocode-committee", ()).draft
    again = Document.of_files({"study.zip": downloads.zipped(draft)}, ()).draft
    assert (again.text, again.uploads) == (draft.text, draft.uploads)
    for files, words in (
        ({"s.toml": b"", "a/t.csv": b"1", "b/t.csv": b"2"}, "the same uploaded file"),
        ({"broken.zip": b"PK"}, "cannot be unpacked"),
    ):
        with pytest.raises(calibrate.InputError, match=words):
            Document.of_files(files, ())


@pytest.mark.parametrize("reference", ["../Träger.csv", "/data/träger.csv", "..\\\\Träger.csv", "sub/TRÄGER.csv"])
def test_an_archive_runs_as_it_is_unpacked(tmp_path, reference):
    files = {"s.toml": TABLED.format(reference).encode(), unicodedata.normalize("NFD", "Träger.csv"): b"b\n3.21\n"}
    zipfile.ZipFile(io.BytesIO(downloads.zipped(Document.of_files(files, ()).draft))).extractall(tmp_path / "out")
    assert calibrate.load(tmp_path / "out/s.toml").assess().components["beta"][0] == pytest.approx(3.21)


def test_a_study_with_a_mistake_can_be_downloaded():
    draft = Document.served("eurocode-committee", ()).draft
    draft = replace(draft, text=draft.text + "= mistake", changes={control_name("target", "beta"): "3.5"})
    assert downloads.study_text(draft).startswith(draft.text) and "3.5" in downloads.study_text(draft)
    assert len(zipfile.ZipFile(io.BytesIO(downloads.zipped(draft))).namelist()) == 3


def test_unsaved_work_keeps_its_uploads_and_reads_no_other_folder(tmp_path):
    served(path := tmp_path / "s.toml", STEEL)
    desk = Desk(str(path), ())
    asyncio.run(asked(desk, "edit", text=TABLED.format("t.csv")))
    asyncio.run(asked(desk, "tables", files={"t.csv": "YgozCg=="}))
    assert desk.unsaved.offers(desk.documents) == []

    later = Desk(None, ())
    (offer,) = later.unsaved.offers([])
    asyncio.run(asked(later, "restore", name=offer.key))
    draft = later.documents[0].draft
    assert (draft.home, draft.whole().assess().components["beta"][0]) == (None, pytest.approx(3))
    asyncio.run(asked(desk, "save"))
    assert [offer.key for offer in later.unsaved.offers([])] == [later.documents[0].key]  # each has its own


def test_it_says_when_work_cannot_be_kept(tmp_path):
    (tmp_path / "state").write_text("a file, where a folder should be")
    assert "cannot be kept" in asyncio.run(asked(Desk("starter", ()), "edit", text="# new"))["notice"]


def test_scripts_are_scripts_whatever_the_registry_says():
    mimetypes.add_type("text/plain", ".js")
    routes.routes(Desk(None, ()), "token")
    assert mimetypes.guess_type("bench.js")[0] == "text/javascript"


def test_running_out_of_memory_is_called_so():
    def greedy(*_):
        raise MemoryError

    assert "memory" in worker._reply(None, [True], greedy, None, {})["errors"][0]["message"]


PLUGIN = """import math, multiprocessing, pathlib, subprocess, sys
import numpy as np

def scaled(v):
    if np.max(v) > 1.5:
        solver = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(100)"])
        pathlib.Path(__file__).with_name("pid").write_text(str(solver.pid))
        solver.wait()
    with multiprocessing.Pool(1) as pool:
        return v * pool.apply(math.sqrt, [1.0])
"""


def is_running(pid):
    return psutil.pid_exists(pid) and psutil.Process(pid).status() != psutil.STATUS_ZOMBIE


@pytest.mark.slow
def test_plugins_and_two_open_studies(tmp_path):
    text = '[constants]\nv = 1\n[variables]\nR = { dist = "normal", mean = "3 * scaled(v)", sd = 1 }\n'
    served(tmp_path / "s.toml", text + '[limit_states]\ng = "R"\n')
    (plugin := tmp_path / "plugin.py").write_text(PLUGIN)
    desk = Desk(str(tmp_path / "s.toml"), (plugin,))
    desk.documents.append(desk.documents[0].branch(0))

    async def story():
        assert "3.000" in (await asked(desk, "answer"))["html"]
        plugin.write_text(PLUGIN.replace("[1.0]", "[1.21]"))
        assert (await asked(desk, "download", view={"what": "report"}))["new_on_disk"]
        assert "3.300" in (await asked(desk, "answer"))["html"]

        await asked(desk, "edit", changes={control_name("constants", "v"): "2"})
        endless = asyncio.create_task(asked(desk, "answer"))
        while not (tmp_path / "pid").exists() or not (tmp_path / "pid").read_text():
            await asyncio.sleep(0.05)
        await asked(desk, "stop", study=1)
        assert "3.300" in (await asked(desk, "answer", study=1))["html"]
        assert not endless.done()
        desk.lanes["answer"].close()
        assert (await endless)["stopped"]

    try:
        asyncio.run(asyncio.wait_for(story(), 120))
    finally:
        desk.lanes["answer"].close()
    pid, deadline = int((tmp_path / "pid").read_text()), time.monotonic() + 20
    while is_running(pid) and time.monotonic() < deadline:
        time.sleep(0.05)
    assert not is_running(pid)


@pytest.mark.parametrize("how", ["on disk", "by an upload", "by a scenario"])
def test_a_cell_that_is_found_by_number_never_moves_to_another_row(tmp_path, how):
    (tmp_path / "t.csv").write_bytes(b"kind,b\nx,2\nx,3\n")
    (tmp_path / "u.csv").write_bytes(other := b"kind,b\nx,3\nx,2\n")
    text = TABLED.format("t.csv") + '[scenarios.a]\n[scenarios.same]\n[scenarios.b]\nspace.table = "u.csv"\n'
    document = served(tmp_path / "s.toml", text)
    cell = sheets(document.draft.whole()._compiled.first, document.draft.edition)[0].rows[0][1]
    document.change(changes={cell.name: "5"}, scenario="same")
    assert list(document.draft.shown().assess().components["beta"]) == pytest.approx([5, 3])

    assert not document.notice_tables()
    if how == "on disk":
        (tmp_path / "t.csv").write_bytes(other + b"\n")
        assert document.notice_tables() and document.reread == ["t.csv"]
    document.change(**{"by an upload": {"uploads": {"t.csv": other}}, "by a scenario": {"scenario": "b"}}.get(how, {}))
    with pytest.raises(calibrate.InputError, match=r"since b\[row 2\] was typed"):
        document.draft.shown()


def test_a_download_does_not_disarm_the_check_of_a_numbered_cell(tmp_path):
    (tmp_path / "t.csv").write_bytes(b"kind,b\nx,2\nx,3\n")
    document = served(tmp_path / "s.toml", TABLED.format("t.csv"))
    cell = sheets(document.draft.whole()._compiled.first, document.draft.edition)[0].rows[0][1]
    document.change(changes={cell.name: "5"})
    assert not document.notice_tables() and "b[row 2]" in downloads.study_text(document.draft)
    (tmp_path / "t.csv").write_bytes(b"kind,b\nx,3\nx,2\n\n")
    assert document.notice_tables()
    with pytest.raises(calibrate.InputError, match="undo that change"):
        document.draft.shown()
