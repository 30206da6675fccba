import csv
import io
import json
import os
import re
import shutil
import subprocess
from xml.etree import ElementTree

import numpy as np
import openpyxl
import pandas as pd
import pytest
from helpers import CASES, CHROMIUM, case
from matplotlib.figure import Figure
from PIL import Image
from playwright.sync_api import sync_playwright

import calibrate
from calibrate.reporting.documents import folder, output, workbook
from calibrate.reporting.figures import canvas

FILES = {
    ".written-by-calibrate.json",
    "result.json",
    "report.html",
    "report.docx",
    "explorer.html",
    "inputs",
    "factors.csv",
    "components.csv",
    "results.xlsx",
    "calculator.xlsx",
    "factors.md",
    "factors.tex",
    "figures",
}
NASTY = "=cmd|'/c calc'!A1 <script>alert(1)</script> \\input{x} $\\frac{$ 100% _a_ ../../up \x1b[31m"


def contents(path):
    return {str(file.relative_to(path)): file.read_bytes() for file in path.rglob("*") if file.is_file()}


@pytest.fixture(scope="module")
def agrawal(tmp_path_factory):
    return calibrate.load("agrawal-table6").run().report(tmp_path_factory.mktemp("agrawal")).parent


@pytest.fixture(scope="module")
def hostile(tmp_path_factory):
    labels = pd.DataFrame({"@label": [NASTY, "+1", "_$x^$"], "χ_1": [0.2, 0.4, 0.6]})
    study = case(
        "steel", title=NASTY, description=NASTY, define={"chi": "χ_1"}, calibration={"round_to": 0.05, "verify": True}
    )
    study |= {"space": labels, "limit_states": {NASTY: "z * R - G - Q"}, "groups": {NASTY: {}, "_b": {}}}
    return calibrate.load(study).run().report(tmp_path_factory.mktemp("hostile")).parent


@pytest.mark.slow
def test_everything_is_written_and_agrees(agrawal):
    assert {path.name for path in agrawal.iterdir()} == FILES
    runs = json.loads((agrawal / "result.json").read_text())["runs"]
    table = pd.read_csv(agrawal / "factors.csv", encoding="utf-8-sig")
    assert list(table["gamma_L"]) == pytest.approx([run["factors"]["gamma_L"] for run in runs])
    components = pd.read_csv(agrawal / "components.csv", encoding="utf-8-sig")
    assert list(components["beta"]) == pytest.approx([c["beta"] for run in runs for c in run["components"]])
    assert list(pd.read_excel(agrawal / "results.xlsx", "components", engine="openpyxl")["beta"]) == pytest.approx(
        list(components["beta"])
    )
    for name in ("factors.md", "factors.tex", "report.html"):
        text = (agrawal / name).read_text(encoding="utf-8")
        assert "1.000, 1.897" in text and "no proof" in text
    stems = {path.stem for path in (agrawal / "figures").iterdir()}
    assert stems >= {"factors", "beta-axis-1", "beta-distribution", "contours", "importance"}
    assert len(list((agrawal / "figures").iterdir())) == 2 * len(stems)


@pytest.mark.slow
@pytest.mark.skipif(CHROMIUM is None, reason="Chromium is not installed")
@pytest.mark.parametrize("which", ["agrawal", "hostile"])
def test_the_page_in_a_browser(request, tmp_path, which):
    probe = """<script>addEventListener("load", () => { const images = [...document.images];
    document.title = JSON.stringify({drawn: images.filter(i => i.naturalWidth > 100).length, images: images.length,
    table: document.querySelector("#answer table").innerText, scripts: document.scripts.length,
    fetched: performance.getEntriesByType("resource").length,
    wide: document.body.scrollWidth > innerWidth}) })</script>"""
    page = (request.getfixturevalue(which) / "report.html").read_text(encoding="utf-8")
    (tmp_path / "page.html").write_text(page + probe, encoding="utf-8")
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking"
    flags += " disable-component-update disable-sync"
    flags += " enable-logging=stderr dump-dom" + " no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [CHROMIUM, *(f"--{flag}" for flag in flags.split()), f"--user-data-dir={tmp_path / 'profile'}"]
    done = subprocess.run(
        [*command, (tmp_path / "page.html").as_uri()], capture_output=True, encoding="utf-8", timeout=120
    )
    seen = json.loads(re.search(r"<title>(.*?)</title>", done.stdout)[1])
    assert seen["drawn"] == seen["images"] >= 4
    assert re.search(r"1\.\d{3}", seen["table"])
    assert (seen["scripts"], seen["fetched"], seen["wide"]) == (1, 0, False)
    assert "CONSOLE" not in done.stderr


@pytest.mark.slow
@pytest.mark.skipif(CHROMIUM is None, reason="Chromium is not installed")
def test_the_flagships_report_has_contents_and_at_most_twelve_pages(cli, tmp_path):
    assert cli("run", "eurocode-committee", "--out", "out").code == 0
    page = (tmp_path / "out/report.html").read_text(encoding="utf-8")
    links = re.findall(r'href="#(.*?)"', page[page.index("<nav") : page.index("</nav>")])
    assert len(links) >= 3 and all(f'id="{link}"' in page for link in links)
    with sync_playwright() as playwright:
        tab = playwright.chromium.launch(executable_path=CHROMIUM).new_page()
        tab.goto((tmp_path / "out/report.html").as_uri())
        assert 5 < len(re.findall(rb"/Type\s*/Page\b", tab.pdf(format="A4", prefer_css_page_size=True))) <= 12


def test_users_text_stays_text(hostile):
    assert {path.name for path in hostile.iterdir()} == FILES
    page, tex, markdown = (
        (hostile / name).read_text(encoding="utf-8") for name in ("report.html", "factors.tex", "factors.md")
    )
    assert "<script" not in page + markdown and "&lt;script&gt;" in page
    assert "\\input" not in tex and "\\textbackslash{}input\\{x\\}" in tex and "100\\%" in tex
    assert (hostile / "components.csv").read_bytes().startswith(b"\xef\xbb\xbf")
    with (hostile / "components.csv").open(encoding="utf-8-sig", newline="") as file:
        cells = [cell for row in csv.reader(file) for cell in row]
    assert "χ_1" in cells and not any(cell.startswith(("=", "+", "@")) for cell in cells)
    cells = [cell for sheet in openpyxl.load_workbook(hostile / "results.xlsx") for row in sheet for cell in row]
    assert all(cell.data_type != "f" for cell in cells) and any(str(cell.value).startswith("=cmd") for cell in cells)
    for picture in (hostile / "figures").glob("*.svg"):
        assert not any(element.tag.endswith("script") for element in ElementTree.parse(picture).iter())
    assert "\x1b" not in repr(loaded := calibrate.load_result(hostile)) and "<script" not in loaded._repr_html_()


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not on PATH")
def test_the_latex_compiles(agrawal, hostile, tmp_path):
    body = "".join((path / "factors.tex").read_text(encoding="utf-8") for path in (agrawal, hostile))
    document = "\\documentclass{article}\\usepackage{booktabs}\\begin{document}\n" + body + "\\end{document}"
    (tmp_path / "t.tex").write_text(document, encoding="utf-8")
    done = subprocess.run(
        ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "t.tex"], cwd=tmp_path, capture_output=True
    )
    assert done.returncode == 0, done.stdout.decode(errors="replace")[-800:]


def test_the_report_is_remade_without_solving(agrawal, cli, tmp_path, monkeypatch):
    monkeypatch.setattr("calibrate.population.solving.stacking.form", None)
    assert cli("report", agrawal / "result.json", "--out", "again").code == 0
    again, original = contents(tmp_path / "again"), contents(agrawal)
    different = {name for name in original if again[name] != original[name]}
    assert different <= {"results.xlsx", ".written-by-calibrate.json"}  # the one holds its date, and the other its hash


def test_a_result_of_format_1_opens_whole(tmp_path):
    result = calibrate.load_result(CASES / "result-format-1.json")
    assert result.to_dict() == json.loads((CASES / "result-format-1.json").read_text())
    assert "1.141" in result.report(tmp_path).read_text(encoding="utf-8")


@pytest.mark.slow
@pytest.mark.parametrize(
    "words",
    [
        ["assess", "agrawal-parameters"],
        ["assess", "lu-sensitivities"],
        ["moments", "mlakar-column"],
        ["design-values", "sorensen"],
        ["run", "lrfd-resistance", "--slopes"],
        ["run", "starter", "--summary"],
    ],
)
def test_each_command_writes_what_applies(cli, tmp_path, words):
    printed = cli(*words, "--json", "--out", "o").json
    assert printed == calibrate.load_result("o").to_dict()
    assert (tmp_path / "o/components.csv").exists() == ("--summary" not in words)
    assert (tmp_path / "o/factors.tex").exists() == (words[0] != "moments")
    assert "<table>" in (tmp_path / "o/report.html").read_text(encoding="utf-8")


def test_a_figure_is_saved_whole_in_both_formats():
    picture = canvas.draw("name", "caption", lambda ax: ax.set(ylabel="reliability index β", ylim=(0, 123456)))
    dots = np.asarray(Image.open(io.BytesIO(picture.png)).convert("L"))
    assert dots.shape == (592, 832) and "reliability index β" in picture.svg.decode()
    assert dots.min() == 0 and min(dots[:, 0].min(), dots[0].min()) == 255  # no label is cut by the edge


@pytest.mark.slow
def test_a_sweep_with_two_pooled_keys(tmp_path):
    sweep = {"a": [1, 1.1], "b": [1, 0.9], "pool": ["a", "b"]}
    study = case("steel", constants={"a": 1, "b": 1}, limit_states={"g": "z * R * a * b - G - Q"}, sweep=sweep)
    result = calibrate.load(study).run()
    assert list(result.components.groupby("run").size()) == [4, 4, 4, 4, 16]
    assert "a = all, b = all" in result.report(tmp_path).read_text(encoding="utf-8")


def test_a_damaged_result_is_refused(cli, tmp_path):
    (tmp_path / "r.json").write_text((CASES / "result-format-1.json").read_text().replace('"beta_start"', '"lost"'))
    done = cli("report", "r.json")
    assert (done.code, "'beta_start' is missing" in done.err) == (2, True)


def test_compare(cli):
    for name, beta in (("a", 3.8), ("b", 3.3)):
        with open(f"{name}.json", "w") as file:
            file.write(cli("run", CASES / "steel.toml", "--json", "--set", f"beta={beta}").out)
    assert re.search(r"target β +3\.8000 +3\.3000 +-0\.5000", cli("compare", "a.json", "b.json").out)
    table = calibrate.compare(calibrate.load_result("a.json"), calibrate.load_result("b.json")).set_index("quantity")
    assert table.loc["gamma_Q", "a"] == pytest.approx(1.746948, abs=1e-4)


@pytest.mark.parametrize("stage", ["drafting", "replacing"])
def test_an_interrupted_write_leaves_the_earlier_output_whole(agrawal, tmp_path, monkeypatch, stage):
    shutil.copytree(agrawal, tmp_path / "o")
    replace, calls = os.replace, []

    def interrupt(*args):
        calls.append(args)
        if stage == "drafting" or len(calls) == 3:
            raise KeyboardInterrupt
        replace(*args)

    monkeypatch.setattr(*((output, "write_workbook") if stage == "drafting" else (folder.os, "replace")), interrupt)
    with pytest.raises(KeyboardInterrupt):
        calibrate.load("sorensen").design_values().report(tmp_path / "o")
    assert contents(tmp_path / "o") == contents(agrawal)


def test_a_new_result_removes_the_old_ones_figures_and_keeps_the_users_files(agrawal, tmp_path):
    shutil.copytree(agrawal, tmp_path / "o")
    (tmp_path / "o/figures/mine.png").write_text("mine")
    calibrate.load("sorensen").design_values().report(tmp_path / "o")
    assert [path.name for path in (tmp_path / "o/figures").iterdir()] == ["mine.png"]


def test_an_unwritable_folder_is_reported_before_the_solve(cli, tmp_path, monkeypatch):
    monkeypatch.setattr("calibrate.population.solving.stacking.form", None)
    (tmp_path / "file").write_text("")
    done = cli("run", "starter", "--out", "file/inside")
    assert (done.code, "cannot write" in done.err) == (2, True)


def test_rows_beyond_excels_limit_continue_on_another_sheet(tmp_path):
    rows = workbook.LongRows(7, ([workbook.xml_cells(np.arange(*ends))] for ends in ((0, 5), (5, 7))))
    workbook.write_workbook(tmp_path / "w.xlsx", [("components", ["n"], rows)], most_rows=4)
    sheets = pd.read_excel(tmp_path / "w.xlsx", None, engine="openpyxl")
    assert {name: list(sheet["n"]) for name, sheet in sheets.items()} == {
        "components": [0, 1, 2],
        "components 2": [3, 4, 5],
        "components 3": [6],
    }


def test_figures_take_and_return_axes_and_stay_small():
    result = calibrate.load(case("steel", space={"chi": {"from": 0.1, "to": 0.9, "count": 100_000}})).run()
    plots = calibrate.plots
    for draw in (
        lambda r, ax: plots.beta_against(r, "chi", ax),
        plots.beta_distribution,
        plots.objective_contours,
        plots.importance,
    ):
        ax = Figure().add_subplot()
        assert draw(result, ax) is ax
        assert ax.get_xlabel() and ax.get_ylabel()
        assert sum(len(line.get_xdata()) for line in ax.lines) < 1000
    calibrated = next(
        line
        for line in plots.beta_against(result, "chi", Figure().add_subplot()).lines
        if line.get_label() == "calibrated"
    )
    assert calibrated.get_ydata().mean() == pytest.approx(result.factors["beta_mean"][0], abs=1e-3)
