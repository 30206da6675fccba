"""Remake this folder from the shipped studies: python reports/remake.py"""

import io
from collections.abc import Callable, Iterator
from functools import cache, partial
from pathlib import Path
from typing import Any

from PIL import Image
from validation import validation_page

import calibrate
from calibrate import plots
from calibrate.reporting.documents import output
from calibrate.reporting.figures import canvas, drawing, trade_figure
from calibrate.reporting.tables import by_label, evidence, findings
from calibrate.study.file.library import catalogue

FOLDER = Path(__file__).parent
CATALOGUE = catalogue()
Figures = dict[str, Callable[..., Any]]


def _by_group(pairs: dict[str, str], x: str) -> Figures:
    return {
        f"β against {x} as {by} varies": partial(plots.curves, x=x, by=by, group=group) for group, by in pairs.items()
    }


def _azhari_factor(result: calibrate.Result, factor: str, group: str, ax: Any) -> None:
    for i, mode in enumerate(("shear_torsion", "bending_torsion", "bending_shear")):
        rows = result.components.groupby("group").get_group(group)
        ax.plot(rows[factor], rows[f"{mode}.beta"], label=mode.replace("_", " + "), **drawing.style(i))
    drawing.axes(ax).set(xlabel=drawing.symbol(factor), ylabel="reliability index β")
    drawing.legend(ax)


def _trade(result: calibrate.Result, ax: Any) -> None:
    key, runs = trade_figure.trades(result._outcome)[0]
    trade_figure.trade(runs, key, ax)


def _along(axis: str) -> Figures:
    return {f"β against {axis}": partial(plots.beta_against, axis=axis)}


_TARGET: Figures = {"Factors against the target": plots.factors_against_target}
_SHARES: Figures = {"CoV against eccentricity": partial(plots.curves, x="alpha", y="cov", by="group")}
FIGURES: dict[str, Figures] = {
    "agrawal-stated": _TARGET,
    "agrawal-table6": _TARGET | _along("ratio"),
    "agrawal-capacity": {
        "Bias against prestress": partial(plots.curves, x="Pn", y="mean", by="fck"),
        "CoV against prestress": partial(plots.curves, x="Pn", y="cov", by="fck"),
    },
    "agrawal-interaction": {"Nominal moment against thrust": partial(plots.curves, x="Pn", y="mean", by="p")},
    "agrawal-parameters": _by_group(
        {
            "live_load_factor": "gamma_L",
            "reinforcement": "p",
            "concrete": "fck",
            "prestress": "Pn",
            "eccentricity": "e",
        },
        "ratio",
    ),
    "aisi-phi": {},
    "asce-snow": _along("station"),
    "azhari-beams": _along("t"),
    "azhari-factors": {
        f"β against {factor}": partial(_azhari_factor, factor=factor, group=group)
        for group, factor in {"dead": "gamma_D", "live": "gamma_L", "steel": "phi_s", "concrete": "phi_c"}.items()
    },
    "belarus-steel": _along("chi"),
    "bridge-girders": _along("section"),
    "footing-approaches": _along("angle"),
    "pile-methods": _along("ratio"),
    "national-annex": _along("cc"),
    "eurocode-committee": _along("load"),
    "eurocode-climate": {"The factors against the rate of drift": partial(plots.factors_against_target, key="rate")},
    "corroding-member": {"The factor against the remaining life": partial(plots.factors_against_target, key="life")},
    "load-combination": _along("wind"),
    "fatigue-factor": _along("year"),
    "few-tests": {"The factor by scenario": partial(plots.factors_against_target, key="scenario")},
    "optimal-target": {"Expected cost against the factor": plots.objective_contours},
    "proof-load": {},
    "snow-record": _along("chi"),
    "eurocode-formats": {"What each further change buys": _trade},
    "eurocode-generic": _along("chi"),
    "eurocode-psi": _along("loads"),
    "lrfd-resistance": _TARGET,
    "lrfd-tests": _along("ratio"),
    "lu-sensitivities": {"Governing variables": plots.importance},
    "mir-compatibility-torque": _along("multiple"),
    "mir-equilibrium-torque": _along("multiple"),
    "mir-phi": _TARGET,
    "mir-torsion": {"Governing variables": plots.importance},
    "mlakar-column": _SHARES,
    "mlakar-model-error": _SHARES,
    "mlakar-monte-carlo": _SHARES,
    "mlakar-phi": _along("alpha"),
    "shear-resistance": _along("pair"),
    "sorensen": {},
    "starter": _along("chi"),
    "timber-formats": _along("chi_G"),
    "usgs-ground-motion": {},
}


@cache
def solved(name: str) -> calibrate.Result:
    """A shipped study, by its own command."""
    (command,) = (study["command"] for study in CATALOGUE if study["name"] == name)
    return getattr(calibrate.load(name), command.replace("-", "_"))()


def solve_all() -> dict[str, calibrate.Result]:
    return {study["name"]: solved(study["name"]) for study in CATALOGUE}


def _figures(name: str) -> Iterator[tuple[str, str, Callable[..., Any]]]:
    for i, (caption, draw) in enumerate(FIGURES.get(name, _along("ratio")).items(), 1):
        yield f"figures/{name}-{i}.png", caption, draw


def pages(results: dict[str, calibrate.Result]) -> dict[str, str]:
    """The text of every page, by its file name."""
    found, index = {}, []
    for study in CATALOGUE:
        name, result = study["name"], results[study["name"]]._outcome
        tables = (
            findings.answer_tables(result)
            + by_label.beta_grids([result.featured])
            + evidence.requested_tables(result.runs[0])
        )
        figures = "".join(f"![{caption}]({file})\n" for file, caption, _ in _figures(name))
        found[f"{name}.md"] = (
            f"{output.factors_markdown(result, tables)}\n{figures}\nMade by `calibrate {study['command']} {name}`.\n"
        )
        index.append(f"| [{name}]({name}.md) | {study['title']} |\n")
    found["README.md"] = (
        "# Results of the shipped studies\n\n`python reports/remake.py` remakes every page and figure here. "
        "[Validation](validation.md) sets our values beside the published ones.\n\n| Study | For |\n|:--|:--|\n"
        + "".join(index)
    )
    return found | {"validation.md": validation_page(results)}


def main() -> None:
    results = solve_all()
    for old in [*FOLDER.glob("*.md"), *FOLDER.glob("figures/*.png")]:
        old.unlink()
    for file, text in pages(results).items():
        (FOLDER / file).write_text(text, encoding="utf-8")
    (FOLDER / "figures").mkdir(exist_ok=True)
    for name, result in results.items():
        for file, caption, draw in _figures(name):
            picture = Image.open(io.BytesIO(canvas.draw(file, caption, partial(draw, result)).png)).convert("RGB")
            picture.resize((624, 444), Image.Resampling.LANCZOS).quantize(96, Image.Quantize.FASTOCTREE).save(
                FOLDER / file, optimize=True
            )


if __name__ == "__main__":
    main()
