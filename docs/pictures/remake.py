"""Remake the manual's pictures from the product in this checkout.

    python docs/pictures/remake.py                     # every picture
    python docs/pictures/remake.py report workbench    # only report.png and workbench.png

It needs Playwright, from the `test` extra, and Chromium on the path. Look at each picture before you commit it.
"""

import io
import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from PIL import Image
from playwright.sync_api import sync_playwright

PICTURES = Path(__file__).resolve().parent
ROOT = PICTURES.parents[1]
COMMAND = [sys.executable, "-m", "calibrate"]
BROWSERS = ("chromium-headless-shell", "chromium", "chromium-browser")
#: In pixels. A figure of this width fits beside the text without being scaled.
FIGURE_WIDTH = 624
#: In pixels: the blank edge that is left where a picture is cut out of a page.
MARGIN = 12
SECOND_DRAFT = """extends = "national-annex"
title = "National Annex, draft 2"
set = { "cov_Q[snow]" = 0.28, "TE.cov" = 0.075 }
"""


class Studio:
    """A scratch folder and a browser. Each method that `RECIPES` lists returns one picture, as the bytes of a PNG."""

    def __init__(self, folder, browser):
        self.folder, self.browser = folder, browser
        # The workbench must neither show nor change the unsaved work of whoever runs this script.
        self.environment = os.environ | {"PYTHONPATH": str(ROOT), "XDG_STATE_HOME": str(folder / "state")}

    def calibrate(self, *words):
        """Run the command in the scratch folder, and return what it prints."""
        return subprocess.check_output([*COMMAND, *words], cwd=self.folder, env=self.environment, encoding="utf-8")

    @contextmanager
    def page(self, address, width, height):
        with self.browser.new_context(viewport={"width": width, "height": height}) as window:
            page = window.new_page()
            page.set_default_timeout(120_000)
            page.goto(address)
            yield page

    def photograph(self, file, width, down_to):
        """Return the top of an HTML file, down to the end of the first element that matches the selector `down_to`."""
        with self.page(file.as_uri(), width, 900) as page:
            page.wait_for_load_state("networkidle")
            last = page.locator(down_to).first.bounding_box()
            top = {"x": 0, "y": 0, "width": width, "height": last["y"] + last["height"] + MARGIN}
            return page.screenshot(clip=top, full_page=True)

    @contextmanager
    def committee_workbench(self, width, height):
        """Open the workbench on the Eurocode committee's model, and wait for its answer."""
        command = [*COMMAND, "serve", "--no-browser", "eurocode-committee"]
        with subprocess.Popen(
            command, cwd=self.folder, env=self.environment, stdout=subprocess.PIPE, text=True
        ) as server:
            try:
                with self.page(server.stdout.readline().strip(), width, height) as page:
                    wait_for_answer(page)
                    yield page
            finally:
                server.terminate()

    @cached_property
    def tutorial_study(self):
        """The tutorial's study as it stands when the report is written, before any line of it is replaced."""
        page = (ROOT / "docs/tutorial.md").read_text(encoding="utf-8")
        blocks = re.findall(r"```toml\n(.*?)```", page[: page.index("--out ties")], re.DOTALL)
        return "\n".join(blocks)

    @cached_property
    def tutorial_folder(self):
        (self.folder / "ties.toml").write_text(self.tutorial_study, encoding="utf-8")
        self.calibrate("run", "ties.toml", "--verify", "--out", "ties")
        return self.folder / "ties"

    @cached_property
    def annex_folder(self):
        self.calibrate("run", "national-annex", "--out", "first")
        return self.folder / "first"

    def tutorial_beta(self):
        return narrowed(self.tutorial_folder / "figures/beta-axis-1.png")

    def tutorial_contours(self):
        return narrowed(self.tutorial_folder / "figures/contours.png")

    def tutorial_report(self):
        return self.photograph(self.tutorial_folder / "report.html", 860, down_to="table")

    def curves(self):
        """Draw β against the size for the tutorial's ties. The curves are an assessment of each tie at many sizes."""
        sizes = np.linspace(1.3, 1.9, 25)
        study = re.sub(r"(?m)^z = .*", 'z = "size"', self.tutorial_study)
        study = study.replace("[space]", f"[space]\nsize = {sizes.tolist()}")
        (self.folder / "sizes.toml").write_text(study, encoding="utf-8")
        assessed = json.loads(self.calibrate("assess", "sizes.toml", "--json"))["runs"][0]["components"]
        ties = json.loads((self.tutorial_folder / "result.json").read_bytes())["runs"][0]["components"]

        figure = Figure(figsize=(FIGURE_WIDTH / 100, 3.8), dpi=100, layout="constrained")
        axes = figure.subplots()
        for tie in ties:
            chi = tie["values"]["chi"]
            betas = [component["beta"] for component in assessed if component["values"]["chi"] == chi]
            axes.plot(sizes, betas, color="0.35", linewidth=1)
            axes.text(sizes[-1] + 0.01, betas[-1], f"χ = {chi}", verticalalignment="center")
        today = np.array([(tie["design_start"]["z"], tie["beta_start"]) for tie in ties])
        calibrated = np.array([(tie["design"]["z"], tie["beta"]) for tie in ties])
        axes.plot(*today.T, "o", color="0.35", markerfacecolor="white", label="today")
        axes.plot(*calibrated.T, "o", color="#0072b2", label="calibrated")
        axes.axhline(ties[0]["target"], color="black", linestyle=":", label="target")
        axes.set(xlabel="size z", ylabel="reliability index β", xlim=(sizes[0], sizes[-1] + 0.09))
        axes.spines[["top", "right"]].set_visible(False)
        axes.legend(frameon=False)
        figure.savefig(png := io.BytesIO(), format="png")
        return png.getvalue()

    def overview(self):
        """Return the workbench's two tables of mean β alone, which are low enough for the README's first screen."""
        with self.committee_workbench(1440, 1400) as page:
            page.select_option("#scenario", "eq-8.12-by-load")
            page.wait_for_selector("#answer .proposal >> text=snow")
            wait_for_answer(page)
            left, right = (table.bounding_box() for table in page.locator("#answer .grids table").all())
            width = right["x"] + right["width"] - left["x"]
            both = {"x": left["x"] - MARGIN, "y": left["y"], "width": width + 2 * MARGIN, "height": left["height"] + 2}
            return page.screenshot(clip=both)

    def workbench(self):
        with self.committee_workbench(1440, 1300) as page:
            return page.screenshot()

    def report(self):
        self.calibrate("run", "eurocode-committee", "--scenario", "eq-8.12-by-load", "--out", "committee")
        return self.photograph(self.folder / "committee/report.html", 860, down_to="figure")

    def comparison(self):
        (self.folder / "second.toml").write_text(SECOND_DRAFT, encoding="utf-8")
        self.calibrate("run", "second.toml", "--out", "second")
        self.calibrate("compare", self.annex_folder.name, "second", "--why", "--out", "why")
        return self.photograph(self.folder / "why/comparison.html", 1000, down_to="figure >> nth=3")

    def explorer(self):
        with self.page((self.annex_folder / "explorer.html").as_uri(), 1200, 900) as page:
            page.wait_for_load_state("networkidle")
            return page.screenshot()


#: By the name of the picture's file, without ".png".
RECIPES = {
    "overview": Studio.overview,
    "tutorial-beta": Studio.tutorial_beta,
    "tutorial-contours": Studio.tutorial_contours,
    "tutorial-report": Studio.tutorial_report,
    "curves": Studio.curves,
    "report": Studio.report,
    "workbench": Studio.workbench,
    "comparison": Studio.comparison,
    "explorer": Studio.explorer,
}


def wait_for_answer(page):
    page.wait_for_selector("body:not(.busy) #answer:not(.stale) .content > *", state="attached")


def narrowed(file):
    """Return one of the report's figures, scaled down to `FIGURE_WIDTH`."""
    with Image.open(file) as image:
        image.thumbnail((FIGURE_WIDTH, image.height), Image.Resampling.LANCZOS)
        image.save(png := io.BytesIO(), format="png")
    return png.getvalue()


def save(png, file):
    """Save a picture with a palette of 256 colours, which takes about a third of the space."""
    image = Image.open(io.BytesIO(png)).convert("RGB")
    image.quantize(256, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE).save(file, optimize=True)
    print(f"{file.name}: {image.width} × {image.height}, {file.stat().st_size // 1000} kB")


def main(names):
    if unknown := [name for name in names if name not in RECIPES]:
        sys.exit(f"There is no picture called {', '.join(unknown)}. Choose from {', '.join(RECIPES)}.")
    chromium = next(filter(None, map(shutil.which, BROWSERS)), None)
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=["--disable-gpu", "--disable-lcd-text"])
        studio = Studio(Path(folder), browser)
        for name in names:
            save(RECIPES[name](studio), PICTURES / f"{name}.png")


if __name__ == "__main__":
    main([name.removesuffix(".png") for name in sys.argv[1:]] or list(RECIPES))
