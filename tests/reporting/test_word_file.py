"""report.docx has what the page has, as Word's own tables, headings and captions."""

import shutil
import subprocess
from collections import Counter
from itertools import chain

import docx
import pytest
from helpers import closed_form
from read_back import from_page
from remake import solved

import calibrate

NASTY = '</w:t><w:fldSimple w:instr="INCLUDETEXT x"/> & =1+1 \x07'


@pytest.fixture(scope="module")
def annex(tmp_path_factory):
    return solved("national-annex").report(tmp_path_factory.mktemp("annex")).parent


def numbers(rows):
    return [[text.lstrip("▲▼ ") for text in row if text.lstrip("▲▼ +-").replace(".", "").isdigit()] for row in rows]


@pytest.mark.slow
def test_it_has_every_table_and_figure_of_the_page(annex):
    document, page = docx.Document(annex / "report.docx"), (annex / "report.html").read_text(encoding="utf-8")
    ours = [numbers([cell.text for cell in row.cells] for row in table.rows[1:]) for table in document.tables]
    theirs = [numbers(table.rows) for table in from_page(page)]
    assert ours[:3] == theirs[:3] and ours[0][0] == ["1.82", "2.05", "2.32"]
    # A table that is too wide for the paper comes in parts.
    assert Counter(chain(*chain(*ours))) == Counter(chain(*chain(*theirs)))
    styles = [paragraph.style.name for paragraph in document.paragraphs]
    assert len(document.inline_shapes) == page.count("<figure") > 3
    assert styles.count("Caption") == len(theirs) + page.count("<figure") and styles.count("Heading 1") == 3


@pytest.mark.slow
@pytest.mark.skipif(not (shutil.which("soffice") and shutil.which("pdftotext")), reason="LibreOffice is not installed")
def test_libreoffice_sets_its_pages_and_users_text_stays_text(annex, tmp_path):
    study = closed_form("a", title=NASTY, report={"tables": [{"title": NASTY, "rows": "kind", "value": "a"}]})
    study["space"]["kind"] = [NASTY]
    calibrate.load(study).run().report(tmp_path)
    shutil.copy(annex / "report.docx", tmp_path / "annex.docx")
    profile = f"-env:UserInstallation={(tmp_path / 'profile').as_uri()}"
    words = ["soffice", profile, "--headless", "--convert-to", "pdf", "report.docx", "annex.docx"]
    subprocess.run(words, cwd=tmp_path, check=True, capture_output=True, timeout=300)
    annex_pages, nasty_pages = (
        subprocess.check_output(["pdftotext", "-layout", tmp_path / name, "-"], text=True).split("\f")
        for name in ("annex.pdf", "report.pdf")
    )
    assert "wind 1.82 2.05 2.32" in " ".join(annex_pages[0].split()) and "Table 1." in "".join(annex_pages[:2])
    assert len(annex_pages) <= 14 and " ".join(nasty_pages[0].split()).count("INCLUDETEXT") >= 3
