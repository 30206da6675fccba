"""Factors are typed into calculator.xlsx, LibreOffice recalculates it, and the engine says what it should find."""

import json
import re
import shutil
import subprocess

import numpy as np
import openpyxl
import pandas as pd
import pytest
from helpers import case
from hypothesis import given
from hypothesis import strategies as st
from openpyxl.formula.translate import Translator

import calibrate
from calibrate.optimise.objectives import NAMES
from calibrate.reporting.calculator.front import write_calculator
from calibrate.reporting.calculator.names import defined_names
from calibrate.results import calculator as keys

SOFFICE = shutil.which("soffice") or shutil.which("libreoffice")
NASTY = "=cmd|'/c calc'!A1 *"
FREE = {"start": 1.4, "min": 1, "max": 2.5}
LOADS = "gamma_G * (1 - chi) + gamma_Q * chi"
BASE = {
    "space": {"chi": {"values": [0.2, 0.5, 0.8], "weights": [2, 1, 0]}, "kind": [NASTY, "=*"]},
    "variables": {
        "R": {"dist": "lognormal", "mean": 1.15, "cov": 0.1},
        "G": {"dist": "normal", "mean": "1 - chi", "cov": 0.1},
        "Q": {"dist": "gumbel", "mean": "0.6 * chi", "cov": 0.3, "period": 50},
    },
    "factors": {"gamma_G": FREE, "gamma_Q": FREE | {"per": "kind"}, "phi1": 0.9},
    "design": {"z": f"({LOADS}) / phi1"},
    "limit_states": {"g": "z * R - G - Q"},
    "target": {"beta": 3.8, "period": 50},
}
TWO = {
    "design": {"z": f"({LOADS}) / phi1", "y": "gamma_Q * 1.2"},
    "limit_states": {"g": "z * R - G - Q", "h": "y * R - 0.3 * G - 1.5 * Q"},
}
STUDIES = {
    "plain": {"calibration": {"objective": "hansen-ditlevsen", "round_to": 0.05}},
    "functions": {
        "design": {"z": f"max(ceil(20 * ({LOADS})) / 20, where(kind == '=*', 1.4, -sqrt(2)^-1)) / abs(-phi1)"},
        "limit_states": {"g": "z * gamma_G^0 * R - G - Q"},
        "assess": True,
    },
    "sized by a search": {
        "design": {"z": {"satisfies": [f"phi1 * z * (1 - 0.02 * z) >= {LOADS}", "z >= 1.5"], "between": [0, 9]}},
        "calibration": {"objective": "log-pf"},
    },
    "two targets": TWO | {"target": {"beta": {"g": 3.8, "h": 3.2}, "period": 50}, "calibration": {"objective": "pf"}},
    "each": TWO | {"calibration": {"combine": "each", "method": "sorm"}},
    "series": TWO | {"calibration": {"combine": "series"}},
    "a lever with long parts": {  # a footing
        "variables": BASE["variables"] | {"R": {"dist": "lognormal", "nominal": 32, "fractile": 0.05, "cov": 0.08}},
        "factors": {"gamma_G": {"start": 1.25, "min": 1, "max": 1.6}},
        "define": {
            "Nq(t)": "exp(pi * t) * tan(pi / 4 + atan(t) / 2)^2",
            "Rb(t, B)": "B * (18 * Nq(t) + 18 * B * (Nq(t) - 1) * t)",
        },
        "design": {"z": {"satisfies": ["Rb(tan(R.nominal * pi / 180) / gamma_G, z) >= 600"], "between": [0.2, 10]}},
        "limit_states": {"g": "Rb(tan(R * pi / 180), z) - 600 * (G + Q)"},
    },
    "names like cells": {
        "factors": BASE["factors"] | {"c1": 1, "r1_steel": 1},
        "design": {"z": f"c1 * r1_steel * ({LOADS})"},
    },
    "cost": {"calibration": {"objective": "cost", "cost": "z / today(z) + 2000 * pf"}},
    "groups": {
        "groups": {NASTY: {}, "b": {"design": {"z": f"1.1 * ({LOADS})"}}},
        "calibration": {"objective": "resistance"},
    },
    "lines": {"calibration": {"method": "line-sampling", "starts": 1}, "space": {"chi": [0.3], "kind": ["a", "b"]}},
    "history": {
        "limit_states": {"g": "lowest(z * R - G - Q)"},
        "space": {"chi": [0.4], "kind": ["a", "b"]},
    },
}


def study_of(name):
    if name == "committee":
        return calibrate.load("eurocode-committee"), {"scenario": "eq-8.13-by-load"}
    return calibrate.load(BASE | {key: own for key, own in STUDIES[name].items() if key != "assess"}), {}


def cell(book, name):
    ((sheet, address),) = book.defined_names[name].destinations
    return book[sheet][address.replace("$", "")]


def column(book, header):
    head, *rows = book["components"].values
    return np.array([row[head.index(header)] for row in rows], dtype=object)


def front(book):
    return {row[0]: row[1:] for row in book["calculator"].values}


def turn_round(sheet, first, last, columns=None):
    """As a spreadsheet sorts these rows: a formula moves as if it were copied, and nothing else follows it."""
    rows = [[(c.value, c.coordinate) for c in row[columns or slice(None)]] for row in sheet[first:last]]
    for new, old in zip(rows, reversed(rows)):
        for (_, place), (value, origin) in zip(new, old):
            is_formula = str(value).startswith("=") and value not in (NASTY, "=*")
            sheet[place] = Translator(value, origin).translate_formula(place) if is_formula else value
            if value in (NASTY, "=*"):
                sheet[place].data_type = "s"


def sort(book):
    turn_round(book["components"], 2, book["components"].max_row)


def filter_out(book):
    book["components"].row_dimensions[2].hidden = True


def sort_the_weights_alone(book):
    place = next(book["components"].values).index("weight")
    turn_round(book["components"], 2, 7, slice(place, place + 1))


def clear_a_row(book):
    for emptied in book["components"][3]:
        emptied.value = None


def sort_the_factors(book):
    turn_round(book["calculator"], 7, 9)


def clear_one_beta(book):
    book["components"].cell(3, next(book["components"].values).index("β") + 1).value = None


def insert_a_subtotal(book):
    """As a spreadsheet does it: every range over the components grows by the new row."""
    last = book["components"].max_row
    for sheet in (book["calculator"], book["checks"]):
        for changed in (c for row in sheet for c in row if str(c.value).startswith("=")):
            changed.value = re.sub(rf"(components!\$\w+\$2:\$\w+\$){last}\b", rf"\g<1>{last + 1}", changed.value)
    for header, value in (("weight", 0.5), ("β", 3.8)):
        book["components"].cell(last + 1, next(book["components"].values).index(header) + 1).value = value


def sort_the_labels_alone(book):
    place = next(book["components"].values).index("load")
    turn_round(book["components"], 2, book["components"].max_row, slice(place, place + 1))


HARMFUL = [
    sort_the_weights_alone,
    clear_a_row,
    sort_the_factors,
    clear_one_beta,
    insert_a_subtotal,
    sort_the_labels_alone,
]
EDITS = {
    "committee": [sort, sort_the_labels_alone],
    "series": [sort],
    "groups": [sort],
    "plain": [sort, filter_out, *HARMFUL[:-1]],
}


@pytest.fixture(scope="module")
def typed(tmp_path_factory):
    """By study: the workbook as it was saved, the factors typed into it, and the workbook recalculated."""
    folder, found = tmp_path_factory.mktemp("calculators"), {}
    for name in ["committee", *STUDIES]:
        study, options = study_of(name)
        result = (study.assess if STUDIES.get(name, {}).get("assess") else study.run)(**options)._with_report_data()
        calculator = result.featured.calculator
        assert not calculator.refused and "objective is left" not in str(calculator.remarks), name
        write_calculator(result, calculator, folder / "saved.xlsx")
        saved, book = (openpyxl.load_workbook(folder / "saved.xlsx", data_only=only) for only in (True, False))
        random = np.random.default_rng(1)
        factors = {factor: random.uniform(*ends) for factor, ends in calculator.ranges.items()}
        for factor, defined in defined_names(factors).items():
            cell(book, defined).value = factors[factor]
        book.save(folder / f"{name}.xlsx")
        found[name] = result.featured, saved, factors
        for wrong, value in (("too high", 9), ("text", "1,5")) if name == "plain" else ():
            cell(book, "gamma_G").value = value
            book.save(folder / f"{wrong}.xlsx")
        for edit in EDITS.get(name, ()):
            edit(book := openpyxl.load_workbook(folder / f"{name}.xlsx"))
            book.save(folder / f"{name} {edit.__name__}.xlsx")

    profile = f"-env:UserInstallation={(folder / 'profile').as_uri()}"
    command = [SOFFICE, profile, "--headless", "--convert-to", "xlsx", "--outdir", folder / "out"]
    subprocess.run([*command, *folder.glob("*.xlsx")], check=True, capture_output=True, timeout=300)
    return found, lambda name: openpyxl.load_workbook(folder / f"out/{name}.xlsx", data_only=True)


@pytest.mark.slow
@pytest.mark.skipif(SOFFICE is None, reason="LibreOffice is not installed")
def test_recalculated_in_libreoffice(typed):
    found, recalculated = typed
    for name, (run, saved, factors) in found.items():
        assert cell(saved, "mean_beta").value == pytest.approx((run.rounded or run).beta.mean, abs=1e-3), name
        assert cell(saved, "objective").value == pytest.approx((run.rounded or run).objective, rel=0.01, abs=1e-4), name

        (study, options), book = study_of(name), recalculated(name)
        result = study.assess(set=factors, **options, by=run.calculator.by or None)
        engine, components, shown = result._outcome.featured, result.components, front(book)
        assert column(book, "β") == pytest.approx(components["beta"].to_numpy(), abs=0.01), name
        assert column(book, "z") == pytest.approx(components["z"].to_numpy(), rel=5e-4), name
        expected = {"mean β": engine.beta.mean, "min β": engine.beta.min, "max β": engine.beta.max}
        expected |= (
            {"sd of β − β_T": engine.deviation.sd} if engine.has_several_targets else {"sd of β": engine.beta.sd}
        )
        assert {label: shown[label][0] for label in expected} == pytest.approx(expected, abs=0.01), name
        if name != "cost":  # whose today is then the typed factors
            assert cell(book, "objective").value == pytest.approx(engine.objective, rel=0.03), name
        today = study.assess(**options).components
        change = (components["z"] / today["z"] - 1) @ today["weight"]
        assert "material: change in z" in shown, name
        assert shown["material: change in z"][0] == pytest.approx(change, abs=1e-3), name
        first = engine.beta_by[0]
        assert shown[next(iter(first.model_extra.values()))][0] == pytest.approx(first.beta, abs=0.01), name

    for wrong in ("too high", "text"):
        book = recalculated(wrong)
        assert cell(book, "mean_beta").value == cell(book, "objective").value == "out of range"
        assert "out of range" in front(book)["gamma_G"] and set(column(book, "β")) == {"#N/A"}
    assert {"gamma_Q.wind", "xi"} <= set(found["committee"][1].defined_names)
    assert list(column(recalculated("groups"), "group")[:6]) == [NASTY] * 6


@pytest.mark.slow
@pytest.mark.skipif(SOFFICE is None, reason="LibreOffice is not installed")
@pytest.mark.parametrize(("name", "edit"), [(name, edit) for name, edits in EDITS.items() for edit in edits])
def test_an_edited_sheet_gives_the_same_numbers_or_none(typed, name, edit):
    before, after = typed[1](name), typed[1](f"{name} {edit.__name__}")
    if edit in HARMFUL:
        assert cell(after, "mean_beta").value == "see above"
        assert "changed" in (after["calculator"]["B4"].value or after["calculator"]["B5"].value)
        return
    for label in ("mean β", "sd of β", "min β", "material: change in z"):
        assert front(after)[label][0] == pytest.approx(front(before)[label][0], abs=1e-9)
    assert list(column(after, "β")) == pytest.approx(list(column(before, "β")[:: -1 if edit is sort else 1]))


LIMITS = ["gamma_G <= 1.5", "mean(z) <= 1.3 * today(mean(z))", "beta >= 2.5", "z >= 0.9 * today(z)"]


@pytest.mark.slow
@pytest.mark.skipif(SOFFICE is None, reason="LibreOffice is not installed")
@pytest.mark.parametrize(("target", "cell_name", "typed"), [(3.8, "target", 3.3), ("3.4 + chi", "target_shift", -0.5)])
def test_a_typed_target_and_the_studys_limits_are_recalculated(target, cell_name, typed, tmp_path):
    study = calibrate.load(BASE | {"target": {"beta": target}, "calibration": {"constraints": LIMITS}})
    result, factors = study.run()._with_report_data(), {"gamma_G": 1.55, f"gamma_Q[{NASTY}]": 1.1, "gamma_Q[=*]": 1.7}
    write_calculator(result, result.featured.calculator, tmp_path / "typed.xlsx")
    book = openpyxl.load_workbook(tmp_path / "typed.xlsx")
    for factor, defined in defined_names(result.featured.factors).items():
        cell(book, defined).value = factors.get(factor, 0.9)
    cell(book, cell_name).value = typed
    book.save(tmp_path / "typed.xlsx")
    profile = f"-env:UserInstallation={(tmp_path / 'profile').as_uri()}"
    command = [SOFFICE, profile, "--headless", "--convert-to", "xlsx", "--outdir", tmp_path / "out"]
    subprocess.run([*command, tmp_path / "typed.xlsx"], check=True, capture_output=True, timeout=300)
    shown = front(openpyxl.load_workbook(tmp_path / "out/typed.xlsx", data_only=True))

    assessed, today = study.assess(set=factors | {"target.shift": -0.5}), study.assess().components
    engine, components = assessed._outcome.featured, assessed.components
    assert shown["objective (squared)"][0] == pytest.approx(engine.objective, rel=0.02)
    assert shown["weight below target"][0] == pytest.approx(engine.beta.share_below_target)
    has_weight = components["weight"] > 0
    margins = [
        1.5 - 1.55,
        (1.3 * today["z"] - components["z"]) @ today["weight"],
        components["beta"][has_weight].min() - 2.5,
        (components["z"] - 0.9 * today["z"])[has_weight].min(),
    ]
    assert [shown[limit][0] for limit in LIMITS] == pytest.approx(margins, abs=0.005)
    assert [shown[limit][1] for limit in LIMITS] == ["met" if margin > 0 else "broken" for margin in margins]


@pytest.mark.parametrize("objective", NAMES)
def test_the_calculator_has_the_penalty_of_every_objective(objective):
    calibration = {"objective": objective} | ({"cost": "z + 2000 * pf"} if objective == "cost" else {})
    space = {"chi": [0.1, 0.4, 0.9], "kind": ["a"]}  # two factors cannot bring all three to the target
    run = calibrate.load(BASE | {"space": space, "calibration": calibration}).run()._with_report_data().featured
    columns = run.calculator.parts[0].at(run.factors)
    assert columns[keys.WEIGHT] @ columns[keys.PENALTY] == pytest.approx(run.objective, rel=0.01)


def test_a_name_that_begins_like_a_cell_gets_an_underscore_in_front():
    assert list(defined_names(["c1", "r1_steel", "RC2", "phi1", "cov"]).values()) == [
        *["_c1", "_r1_steel", "_RC2"],
        *["phi1_", "cov"],
    ]


@given(
    st.lists(
        st.sampled_from(["R1", "r", "c", "RC", "phi1", "objective", "a", "A", "a[b c]", "a[b_c]", "a[²]"]), unique=True
    )
)
def test_names_suit_excel_and_stay_apart(factors):
    names = [own.casefold() for own in defined_names(factors).values()]
    assert len(set(names)) == len(factors) and not {"r1", "r", "c", "rc", "phi1", "objective"} & set(names)
    assert all(own.replace(".", "").isidentifier() and own.isascii() for own in names)


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"calibration": {"method": "importance"}}, "too noisy"),
        ({"space": {"chi": {"from": 0.2, "to": 0.8, "count": 5001}}}, "5,001 components"),
        ({"define": {"one": lambda chi: 1 + 0 * chi}, "limit_states": {"g": "one * z * R - G - Q"}}, "Python model"),
    ],
)
def test_it_says_why_there_is_none(changes, reason):
    assert reason in calibrate.load(case("steel") | changes).assess()._with_report_data().featured.calculator.refused


def test_a_narrow_notch_is_not_passed_over():
    notch = "interp(z, [2.30, 2.32, 2.34, 2.36], [1, 0.95, 0.95, 1])"
    study = calibrate.load(
        BASE | {"space": {"chi": [0.5], "kind": ["a"]}, "limit_states": {"g": f"z * R * {notch} - G - Q"}}
    )
    calculator = study.run()._with_report_data().featured.calculator
    ends = np.transpose(list(calculator.ranges.values()))
    line = [dict(zip(calculator.ranges, own)) for own in np.linspace(*ends, 200)]
    for factors in line:
        found = calculator.parts[0].at(factors)
        if 2.29 < found[keys.DESIGN + "z"][0] < 2.37 or factors is line[0]:
            assert found[keys.BETA] == pytest.approx(study.assess(set=factors).components["beta"].to_numpy(), abs=0.01)


def test_a_searched_design_is_not_rounded_from_a_table():
    design = {"y": {"satisfies": [f"y >= {LOADS}"], "between": [0, 9]}, "z": "ceil(10 * y) / 10"}
    assert "ceil" in calibrate.load(BASE | {"design": design}).assess()._with_report_data().featured.calculator.refused


def test_two_checks_get_a_table_each():
    checks = ["z >= gamma_G * (1 - chi) + 0.7 * gamma_Q * chi", "z >= 0.85 * gamma_G * (1 - chi) + gamma_Q * chi"]
    study = calibrate.load(BASE | {"design": {"z": {"satisfies": checks, "between": [0, 9]}}})
    calculator = study.assess()._with_report_data().featured.calculator
    assert calculator.ranges["gamma_G"][1] >= 2.5
    factors = dict.fromkeys(calculator.ranges, 1.5) | {"gamma_G": 2.4, "phi1": 0.9}
    by_hand = [max(2.4 * (1 - chi) + 1.05 * chi, 2.04 * (1 - chi) + 1.5 * chi) for chi in (0.2, 0.5, 0.8)]
    assert np.unique(calculator.parts[0].at(factors)[keys.DESIGN + "z"].round(5)) == pytest.approx(sorted(by_hand))


def test_the_other_files_are_written_and_an_old_calculator_goes(cli, tmp_path, undrawn):
    assert cli("run", "starter", "--out", "out").code == 0
    made = (tmp_path / "out/calculator.xlsx").read_bytes()
    assert cli("report", "out", "--out", "again").code == 0
    assert (tmp_path / "again/calculator.xlsx").read_bytes() == made

    saved = json.loads((tmp_path / "out/result.json").read_text())
    next(own for own in saved["runs"][0]["calculator"]["parts"][0]["columns"] if "term" in own)["term"] = ["DDE", 1]
    (tmp_path / "foreign.json").write_text(json.dumps(saved))
    assert cli("report", "foreign.json").code == 2

    done = cli("run", "starter", "--out", "out", "--summary")
    assert (done.code, "no calculator.xlsx, because --summary" in done.err) == (0, True)
    assert not (tmp_path / "out/calculator.xlsx").exists() and len(pd.read_csv(tmp_path / "out/factors.csv"))
