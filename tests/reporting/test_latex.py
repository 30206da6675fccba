import re
import shutil
import subprocess

import pytest
from helpers import case

import calibrate
from calibrate.reporting.documents.output import factors_latex

pytestmark = pytest.mark.skipif(not (shutil.which("pdflatex") and shutil.which("pdftotext")), reason="needs LaTeX")


def typeset(result, folder):
    """The text of the compiled factors.tex. Nothing may stick out of the page."""
    (folder / "factors.tex").write_text(factors_latex(result._outcome), encoding="utf-8")
    (folder / "t.tex").write_text(
        "\\documentclass{article}\\usepackage{booktabs}\\begin{document}\\input{factors}\\end{document}"
    )
    done = subprocess.run(
        ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "t.tex"], cwd=folder, capture_output=True
    )
    log = done.stdout.decode(errors="replace")
    assert done.returncode == 0, log[-800:]
    assert "Float too large" not in log and "Missing character" not in (folder / "t.log").read_text(errors="replace")
    assert all(float(points) < 12 for points in re.findall(r"Overfull \\hbox \(([\d.]+)pt", log))
    return subprocess.run(["pdftotext", "t.pdf", "-"], cwd=folder, capture_output=True, encoding="utf-8").stdout


@pytest.mark.parametrize(
    "sweep",
    [
        {"beta": [3, 3.2, 3.4, 3.6, 3.8, 4], "gamma_M": [1, 1.1]},
        {"beta": [3, 3.2, 3.4, 3.6, 3.8, 4]},
        {"beta": [3 + i / 69 for i in range(70)]},
    ],
)
def test_every_number_is_on_a_page(tmp_path, sweep):
    result = calibrate.load(case("steel", sweep=sweep, calibration={"round_to": 0.05})).run(summary=True)
    text = typeset(result, tmp_path)
    assert [value for value in result.factors["gamma_Q"] if f"{value:.3f}" not in text] == []


@pytest.mark.parametrize(
    "title", ["Βαθμονόμηση Ώ ϊ ΐ ς", "Zażółć gęślą jaźń ĄĘŁ", '« β ≈ 3,8 » „x” ± 5 ‰ m⁴ γ₁ ✓ Þ ğ ș ệ " ½ №']
)
def test_titles_in_latin_and_greek_scripts_compile(tmp_path, title):
    assert "1.747" in typeset(calibrate.load(case("steel", title=title)).run(), tmp_path)
