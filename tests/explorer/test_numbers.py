"""The page, opened as a file, shows what the command on it gives. All the studies are synthetic.

A long run is `EXPLORER_STUDIES=200 EXPLORER_SEED=1 pytest tests/explorer/test_numbers.py`.
"""

import os
import random

import numpy as np
import pytest
import tomlkit
from helpers import betas, closed_beta, closed_form, least_squares
from scipy import special
from test_calculator import BASE, STUDIES
from test_words import is_printed_as, question

import calibrate
from calibrate.expressions import spreadsheet

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("undrawn")]
KEYS = [f"{os.environ.get('EXPLORER_SEED', 0)}-{i}" for i in range(int(os.environ.get("EXPLORER_STUDIES", 14)))]
EXPLORED = {
    "k": [0.95, 1.1],
    "m": [1.2],
    "v[snow]": [0.35],
    "R.sd": [0.06],
    "objective": ["squared", "log-pf"],
    "beta": [3.0, 4.1],
}
OPTIMISER = 2e-5  # runs that are calibrated together agree with lone ones so closely


def is_shown_as(text, value):
    return any(is_printed_as(text, value + slack) for slack in (0, -OPTIMISER, OPTIMISER))


def check_answer(explorer, run):
    """The factors, the statistics of β, the material, the table by label and the warnings."""
    answer = run["rounded"] or run
    factors, effect = explorer.table("#answer .proposal"), explorer.table("#answer .effect")
    stage = explorer.cells("#answer .effect")[0][-1]
    for name in () if run.get("classes") else answer["factors"]:
        assert is_shown_as(factors[name][stage], answer["factors"][name]), name
    for key in ("mean", "min", "max"):
        assert is_shown_as(effect[f"{key} β"][stage], answer["beta"][key])
        if stage != "today" and "today" in effect["mean β"]:
            assert is_shown_as(effect[f"{key} β"]["today"], run["start"]["beta"][key])
    if "change in z" in effect:
        assert is_shown_as(effect["change in z"][stage], 100 * answer["design_change"]["z"])
    grid = explorer.cells("#answer .shaded") if "beta_by" in run else []
    shown = [text for row in grid[1:] for text in row[1:] if text != "–"]
    for cell in run.get("beta_by", ()):
        assert any(is_shown_as(text, cell.get("beta_rounded") or cell["beta"]) for text in shown)
    # The report's own runs come from a sweep, and lack the warning that the same value gets from --set.
    of_flags = tuple(f"setting {name} also" for name in run["case"])
    warnings = [warning for warning in run["warnings"] if not warning["message"].startswith(of_flags)]
    assert explorer.page.locator("#answer .warnings li").count() >= len(warnings)
    assert explorer.page.locator("#answer svg.chart").count() >= 1


def check_typed(explorer, assessed, generator, tolerance=0.01):
    """Type factors from all over the stated ranges. `assessed` gives the engine's run for them."""
    factors = {name: round(generator.uniform(*ends), 4) for name, ends in explorer.ranges().items()}
    factors = {name: float(np.clip(value, *explorer.ranges()[name])) for name, value in factors.items()}
    explorer.type(factors)
    run = assessed(factors)
    assert explorer.betas() == pytest.approx(betas(run), abs=tolerance)
    for key in ("mean", "min", "max"):
        assert float(explorer.table("#judged")[f"{key} β"]["yours"]) == pytest.approx(run["beta"][key], abs=0.015)
    return run


@pytest.mark.parametrize("key", KEYS)
def test_a_generated_study_shows_the_numbers_of_its_commands(key, opened, cli, tmp_path):
    (study, flags), generator = question(key), random.Random(key)
    names = generator.sample(sorted(EXPLORED), generator.choice([0, 1, 1, 2]))
    study["sweep"] = dict(list(study["sweep"].items())[:1])
    study["report"] |= {"explore": {name: EXPLORED[name] for name in names}} if names else {}
    (tmp_path / "study.toml").write_text(tomlkit.dumps(study))
    (tmp_path / "loads.csv").write_text("load,v\nwind,0.15\nsnow,0.3\nimposed,0.22\n")
    finished = cli("run", "study.toml", "--out", "out", *flags)
    if "no free factor" in finished.err:
        finished = cli("assess", "study.toml", "--out", "out", *flags)
    if "combinations are above the limit" in finished.err:
        finished = cli("run", "study.toml", "--out", "out", "--scenario", next(iter(study["scenarios"])))
    assert finished.code == 0 and "explorer.html" not in finished.err, finished.err

    with opened(tmp_path / "out/explorer.html") as explorer:
        for _ in range(3):
            explorer.move_at_random(generator)
            finished = cli(*explorer.command(), "--json")
            if finished.code:
                assert "no answer" in explorer.text("#answer .error")
                continue
            (run,) = finished.json["runs"]
            check_answer(explorer, run)
            assessed = check_typed(
                explorer, lambda _: cli(*explorer.command("#assess"), "--json").json["runs"][0], generator
            )
            assert assessed["factors"].keys() == run["factors"].keys()

            # Without typed factors, the curves must give the answer's own figures, at the target that is chosen.
            explorer.page.click("#clear")
            for label, row in explorer.table("#judged").items():
                _, engine, typed = (text.rstrip("%") for text in row.values())
                if label != "weight below target" and "–" not in (engine, typed):
                    assert float(typed) == pytest.approx(float(engine), rel=0.02, abs=0.011), label

            with opened(tmp_path / "out/explorer.html", "#" + explorer.page.url.partition("#")[2]) as passed_on:
                assert (
                    passed_on.text("main").partition("Each component")[0]
                    == explorer.text("main").partition("Each component")[0]
                )


def test_each_target_gives_the_closed_form(opened, tmp_path):
    chi = np.array([0.2, 0.4, 0.6, 0.8])
    calibrate.load(closed_form("a * (1 - chi) + b * chi")).run().report(tmp_path)
    with opened(tmp_path / "explorer.html", "#beta=3.2&yours.a=1.45&yours.b=1,9") as explorer:
        along = explorer.table("#answer .along")
        assert list(along) == [f"{target / 10:.1f}" for target in range(30, 41)]
        for target, row in along.items():
            exact = least_squares(chi, np.ones(4), float(target))
            assert [float(row["a"]), float(row["b"])] == pytest.approx(exact, abs=6e-4)
        assert explorer.table("#answer .proposal")["a"]["calibrated"] == along["3.2"]["a"]
        assert explorer.text("#answer .along tr.chosen").startswith("3.2")
        assert explorer.betas() == pytest.approx(closed_beta(1.45 * (1 - chi) + 1.9 * chi, chi), abs=0.003)
        assert "made in Python" in explorer.text("#answer .reproduce")


@pytest.mark.parametrize("name", STUDIES)
def test_typed_factors_give_the_engines_beta(name, opened, tmp_path):
    sections = {key: section for key, section in STUDIES[name].items() if key != "assess"}
    study = calibrate.load(BASE | sections | {"report": {"explore": {"target.shift": [0.3]}}})
    (study.assess if "assess" in STUDIES[name] else study.run)().report(tmp_path)
    with opened(tmp_path / "explorer.html", "#target.shift=0.3") as explorer:
        assert explorer.page.is_hidden("#alert")

        def assessed(factors):
            return study.assess(set=factors | {"target.shift": 0.3}).to_dict()["runs"][0]

        run = check_typed(explorer, assessed, random.Random(name))
        rows = explorer.table("#judged")
        if name not in ("cost", "groups"):  # today's cost is then that of the typed factors; "resistance" is left out
            objective = rows[f"objective ({run['objective_name']})"]["yours"]
            assert float(objective) == pytest.approx(run["objective"], rel=0.04)
        assert float(rows["weight below target"]["yours"][:-1]) == round(100 * run["beta"]["share_below_target"])


def test_the_script_has_every_operation_of_a_saved_formula(opened, tmp_path):
    calibrate.load(closed_form("a * (1 - chi) + b * chi")).assess().report(tmp_path)
    points = [-7.5, -3.0, -1.0, -0.3, 0.0, 1e-9, 0.3, 0.9999, 1.0, 2.9, 0.1 * 30, 3.5]
    triples = [[a, b, 7.0] for a in points for b in points[1::2]]
    with opened(tmp_path / "explorer.html") as explorer:
        for name, operation in spreadsheet._BY_NAME.items():
            count = {"where": 3, "select": 3}.get(name) or (
                2 if "{1}" in spreadsheet._FUNCTIONS.get(operation, "{1}") else 1
            )
            arguments = [triple[:count] for triple in triples]
            script = "([name, rows]) => rows.map(row => OPERATIONS.get(name)(...row))"
            with np.errstate(all="ignore"):
                expected = np.asarray(operation.evaluate(*np.array(arguments).T), float)
            shown = explorer.page.evaluate(script, [name, arguments])
            assert shown == pytest.approx(expected, rel=1e-11, abs=1e-14, nan_ok=True), name
        assert explorer.page.evaluate("Phi(-8)") == pytest.approx(special.ndtr(-8), rel=1e-12, abs=0)
