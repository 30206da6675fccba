"""A study that extends another, in a real browser: its files, its what-ifs, and why a factor moved."""

import zipfile

import docx
import pytest
from driving import downloaded, opened, pin, rows, serving, settled, typed, visiting

import calibrate

BASE = """
[space]
tables = ["loads.csv", { load = ["wind", "snow"], cov_Q = [0.2, 0.3] }]
[variables]
Q = { dist = "normal", mean = 1, cov = "cov_Q" }
[factors]
gamma = { start = 1.5, min = 1, max = 4, per = "load" }
[limit_states]
g = "gamma * k - Q"
[target]
beta = 3
[scenarios.first]
[scenarios.second]
set = { "Q.mean" = 1.1 }
"""
DRAFT = 'extends = "model/base.toml"\n[[report.tables]]\ntitle = "Table 1"\nrows = "load"\nvalue = "gamma"\n'


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "served/model").mkdir(parents=True)
    for name, text in {
        "model/base.toml": BASE,
        "model/loads.csv": "load,k\nwind,1\nsnow,1\n",
        "draft.toml": DRAFT,
    }.items():
        (tmp_path / "served" / name).write_text(text, encoding="utf-8")
    return tmp_path / "served"


@pytest.mark.slow
def test_a_pin_keeps_the_inherited_scenarios_and_compare_says_why(browser, folder):
    with serving(folder, "draft.toml") as address, visiting(browser, address) as page:
        settled(page)
        assert rows(page, "#answer .code") == {"wind": ["1.60"], "snow": ["1.90"]}
        typed(page, "Target β", 4)
        opened(page, "sheets")
        typed(page, "cov_Q[snow]", 0.4)
        opened(page, "controls")
        pin(page, "higher")
        opened(page, "compare")
        page.select_option("#view-why", "why each factor moved")
        page.wait_for_selector("#compare .effects")
        assert rows(page, "#compare .changes") == {"cov_Q[snow]": ["0.3", "0.4"], "beta": ["3", "4"]}
        assert [row[1] for row in rows(page, "#compare .effects").values()] == [
            "1.9000",
            "+0.3500",
            "+0.3500",
            "2.6000",
        ]
        assert page.locator("#compare figure img").count() == 2

        assert docx.Document(downloaded(page, "word", folder.parent)).tables
        zipfile.ZipFile(downloaded(page, "folder", folder.parent)).extractall(folder.parent / "copy")
    runs = calibrate.load(folder.parent / "copy/draft.toml").run().factors
    assert list(runs["scenario"]) == ["first", "second", "higher"]
    assert list(runs["gamma[snow]"]) == pytest.approx([1.9, 2.09, 2.6], abs=1e-4)


@pytest.mark.slow
def test_it_follows_the_other_file_on_disk_and_reads_none_outside_its_folder(browser, folder):
    (folder.parent / "outside.toml").write_text(BASE, encoding="utf-8")
    with serving(folder, "draft.toml") as address, visiting(browser, address) as page:
        settled(page)
        (folder / "model/base.toml").write_text(BASE.replace("beta = 3", "beta = 2.5"), encoding="utf-8")
        page.wait_for_selector("#answer .code:has-text('1.75')")
        opened(page, "editor")
        page.fill("#text", 'extends = "../outside.toml"\n')
        page.wait_for_selector("text=reads only uploaded files")
        page.fill("#text", 'extends = "starter"\n')
        page.wait_for_selector("#answer:not(.stale) .proposal:has-text('γ')")
