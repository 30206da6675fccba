"""Generated studies go through every writer, and what is printed is read back. All their numbers are synthetic.

A long run is `WORDS_STUDIES=500 WORDS_SEED=1 pytest tests/reporting/test_words.py`.
"""

import json
import os
import random
import re

import openpyxl
import pandas as pd
import pytest
import tomlkit
from helpers import CASES, closed_form
from read_back import claims, from_markdown, from_page, plain

KEYS = [f"{os.environ.get('WORDS_SEED', 0)}-{i}" for i in range(int(os.environ.get("WORDS_STUDIES", 24)))]
STATISTICS = {"β": "mean", "mean β": "mean", "sd of β": "sd", "min β": "min", "max β": "max"}


def free(start, **more):
    return {"start": start, "min": 0.8, "max": 3} | more


SCENARIOS = {
    "as-is": {},
    "a-fixed": {"factors": {"a": 1.15}},
    "proposal": {"factors": {"a": 1.25, "b": 1.9}},
    "other-m": {"factors": {"m": 1.1}},
    "other-start": {"factors": {"b": free(2.1)}},
    "new-rule": {"design": {"z": "f * m * k"}, "factors": {"a": 1, "b": 1, "f": free(1.1)}},
    "by-load": {"factors": {"b": free(1.6, per="load")}},
    "classes": {"factors": {"b": free(1.6, per="load", classes=2)}},
    "few": {"calibration": {"max_changes": 1}},
    "side": {"target": {"beta": 3.6, "alpha": 0.8}},
    "by-share": {"target": {"beta": "3 + chi"}},
    "rounded": {"calibration": {"round_to": 0.1}},
}


def question(key):
    """A study, and the flags for it."""
    generator = random.Random(key)

    def pick(*choices):
        return generator.choice(choices)

    study = closed_form("m * k * (a * (1 - chi) + b * chi)", chi=pick((0.2, 0.7), (0.2, 0.5, 0.7)))
    study["space"]["table"] = "loads.csv"
    study["variables"]["Q"]["cov"] = "v"
    study["constants"], study["report"] = {"k": 1}, {"by": pick([], ["load"], ["load", "chi"])}
    study["factors"] = {"a": free(1.3), "b": free(1.6), "m": 1.05}
    study["target"] = pick({"beta": 3.5}, {"beta": 3.5}, {"beta": 3.5, "period": 50}, {"name": "current"})
    study["calibration"] = pick({}, {}, {"round_to": 0.05}) | pick({}, {}, {"objective": "hansen-ditlevsen"})
    if pick(True, False, False, False):
        study["groups"] = {"steel": {}, "timber": {"weight": 2} | pick({}, {"target": {"beta": 3.1}})}
    names = generator.sample(sorted(SCENARIOS), pick(0, 1, 2, 2, 3, 4))
    if has_baseline := names and pick(True, False):
        study["baseline"], study["scenarios"] = "today", {"today": pick({}, {"factors": {"a": 1.3, "b": 1.6}})}
        names = [name for name in names if name != "few" or "new-rule" not in names]
    if names:
        study["scenarios"] = study.get("scenarios", {}) | {name: SCENARIOS[name] for name in names}
    sweeps = {"beta": [3.2, 3.9], "k": [1, 1.1], "m": [1, 1.2]}
    study["sweep"] = {name: sweeps[name] for name in generator.sample(sorted(sweeps), pick(0, 0, 1, 1, 2))}
    flags = pick(
        [], [], [], ["--set", "beta=3.3"], ["--set", "m=1.15"], ["--scenario", names[0]] if has_baseline else []
    )
    return study, flags


def value_today(run, name):
    start = run["start"]["factors"]
    of_members = {value for member, value in start.items() if member.startswith(f"{name}[")}
    return of_members.pop() if len(of_members) == 1 else start.get(name, start.get(name.partition("[")[0]))


def is_held(run):
    return run["case"].get("scenario") in ("proposal", "today") and run["factors"] == run["start"]["factors"]


def true_value(claim, runs):
    """Ellipsis for what is not checked here."""
    run = runs[claim.run]
    if claim.text == "not used":
        return None if claim.subject in run["factors"] else ...
    if claim.stage == "today" and claim.subject in run["factors"] and is_held(run) and not run.get("baseline"):
        # Held factors are set beside the start of the scenarios that calibrate.
        swept = {key: value for key, value in run["case"].items() if key != "scenario"}
        started = [other for other in runs if not is_held(other) and swept.items() <= other["case"].items()]
        return next(filter(None, (value_today(other, claim.subject) for other in started)), None)
    stage = {"today": run["start"], "calibrated": run, "rounded": run["rounded"]}[claim.stage]
    if claim.subject in run["factors"] and stage:
        return value_today(run, claim.subject) if claim.stage == "today" else stage["factors"][claim.subject]
    if claim.subject in STATISTICS and stage:
        return stage["beta"][STATISTICS[claim.subject]]
    if claim.subject.endswith("β − β_T") and stage:
        return stage["deviation"][claim.subject.split()[0]]
    if claim.subject == "change in z" and stage:
        return 100 * stage["design_change"]["z"]
    return run["target"]["mean"] if claim.subject in ("target β", "its target") and " to " not in claim.text else ...


def is_printed_as(text, value):
    digits = text.rstrip("%")
    return abs(float(digits) - value) <= 0.501 * 10 ** -len(digits.partition(".")[2])


def must_be_shown(run, runs):
    """Its factors that differ from today or from another run's, unless its label gives them."""
    for name, value in run["factors"].items():
        others = {other["factors"].get(name, value) for other in runs} | {value_today(run, name)}
        starts = {value_today(other, name) for other in runs if not is_held(other)} - {None}
        is_todays = value == value_today(run, name) and (run.get("baseline") or starts <= {value})  # so not listed
        has_formats = any("proven" in other for other in runs)
        if others != {value} and name not in run["case"] and not (is_todays and has_formats):
            yield name


def check_tables(tables, runs):
    told = [claim for claim in claims(tables, runs) if claim.text not in ("", "–")]
    for claim in told:
        value = true_value(claim, runs)
        assert value is ... or (value is not None and is_printed_as(claim.text, value)), (claim, value)
    shown = {claim[:3] for claim in told}
    for index, run in enumerate(runs):
        stage = "rounded" if run["rounded"] else "calibrated"
        for name in must_be_shown(run, runs):
            is_the_baseline = run.get("baseline") == run["case"].get("scenario") and (index, name, "today") in shown
            assert (index, name, stage) in shown or is_the_baseline, (run["case"], name)
        assert {(index, "mean β", stage), (index, "mean β", "today")} & shown


def check_sentences(page, runs):
    """One that names factors gives some run's answer, and leaves out none that changes."""
    for sentence in re.findall(r"For that, (.*?)\.(?:\s|$)", plain(re.sub("</p>", " ", page))):
        named = dict(re.findall(r"(\S+) (?:is|(?:rises|falls) from \S+ to) ([\d.]+)", sentence))

        def is_told(run, named=named):
            factors = (run["rounded"] or run)["factors"]
            return all(
                is_printed_as(named[name], value)
                if name in named
                else name.partition("[")[0] in named or abs(value - (value_today(run, name) or 0)) <= 0.005
                for name, value in factors.items()
            )

        assert any(map(is_told, runs)), sentence


def check_rows(table, runs):
    """Of factors.csv, or of the workbook's first sheet."""
    assert len(table) == len(runs)
    for (_, row), run in zip(table.iterrows(), runs):
        expected = run["factors"] | {"beta_mean": run["beta"]["mean"], "target.max": run["target"]["max"]}
        assert {name: row[name] for name in expected} == pytest.approx(expected)


@pytest.mark.slow
@pytest.mark.parametrize("key", KEYS)
def test_what_is_printed_is_what_was_solved(key, cli, tmp_path):
    study, flags = question(key)
    (tmp_path / "study.toml").write_text(tomlkit.dumps(study))
    (tmp_path / "loads.csv").write_text("load,v\nwind,0.25\nsnow,0.35\nimposed,0.2\n")
    done, out = cli("run", "study.toml", "--out", "out", *flags), tmp_path / "out"
    if done.code and re.search("no free factor|max_changes|alpha", done.err):
        pytest.skip(f"the generator made a study that is rightly refused: {done.err}")
    assert (done.code, re.findall(".*(?:could not|failed).*", done.err)) == (0, [])

    runs = json.loads((out / "result.json").read_text(encoding="utf-8"))["runs"]
    pasted = list(from_markdown((out / "factors.md").read_text(encoding="utf-8")))
    page = (out / "report.html").read_text(encoding="utf-8")
    check_tables(pasted, runs)
    check_tables(from_page(page), runs)
    check_sentences(page, runs)
    check_rows(pd.read_csv(out / "factors.csv"), runs)
    check_rows(pd.read_excel(out / "results.xlsx", engine="openpyxl"), runs)

    # The terminal and the LaTeX give the rows that have just been checked.
    lines = [re.split(r"\s{2,}", line.strip()) for line in done.out.splitlines()]
    typeset = set(re.findall(r"\d+\.\d+", (out / "factors.tex").read_text(encoding="utf-8")))
    for table in (table for table in pasted if list(claims([table], runs))):
        assert [row for row in table.rows if list(filter(None, row)) not in lines] == []
        assert set(re.findall(r"\d+\.\d+", str(table.rows))) <= typeset
    if len(runs) == 1:
        sheet = openpyxl.load_workbook(out / "results.xlsx")["proposal"]
        assert {row[0] for row in sheet.values} >= {name for name in runs[0]["factors"] if "[" not in name}


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("held-beside-format", r"proposal +gamma_G +1.350 +1.250\n +gamma_Q +1.500 +1.900"),
        ("fixed-beside-format", r"G-fixed +gamma_G +\S+ +1.150"),
        ("alpha-sweep", r"side, target β = 3.04 \(from 3.8\) +side, target β = 3.44 \(from 4.3\)"),
        ("several-targets", r"sd of β − β_T +0.775 +0.000"),
        ("anchors", r"members that newly need z +– +2"),
        ("long-labels", r"gamma_M\[steel \[S355\] bending\]"),
        ("three-approaches", r"their\s+β,\s+so\s+each\s+change\s+is\s+measured\s+from\s+a\s+different\s+start"),
    ],
)
def test_the_terminal_says_what_was_solved(name, words, cli):
    assert re.search(words, cli("run", CASES / "today" / f"{name}.toml").out)
