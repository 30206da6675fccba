"""What-ifs as scenarios, errors at their lines, and the views of every shipped study."""

import tomllib
from dataclasses import replace

import numpy as np
import pytest
import tomlkit
from helpers import betas, closed_beta, closed_form, least_squares
from hypothesis import example, given
from hypothesis import strategies as st
from remake import solved
from reporting.read_back import from_page

import calibrate
from calibrate.errors import InputError
from calibrate.study.file.library import catalogue
from calibrate.workbench import answer, details, pins
from calibrate.workbench.documents import Document
from calibrate.workbench.mistakes import located
from calibrate.workbench.what_if import control_name

MOST_LISTED = 40  # components in the view of details
PRINTED = 6e-4  # half of the third decimal, and the optimiser's tolerance


def draft_of(name):
    return Document.served(name, ()).draft


def quietly(*_):
    pass


def printed_row(page, label):
    """The cells of the last row with this label. A sweep's table comes before those of the run that is shown."""
    return [row[1:] for table in from_page(page) for row in table.rows if row[0] == label][-1]


def listed_components(draft, **view):
    """The rows of the view of details, each by its headings. They are keyed by the component's index, from zero."""
    (table,) = from_page(details.details(draft, {"pick": {}} | view, quietly)["html"])
    return {int(row[0]) - 1: dict(zip(table.header, row)) for row in table.rows}


def listed_beta(row):
    """The β with the factors that were clicked, which follows today's."""
    return float([cell for heading, cell in row.items() if heading.startswith("β ")][-1])


@pytest.mark.slow
@pytest.mark.parametrize(("name", "command"), [(study["name"], study["command"]) for study in catalogue()])
def test_every_shipped_study_shows_the_numbers_of_its_command(name, command):
    """test_committed_reports.py holds the command's numbers. What cannot be calibrated is assessed."""
    draft = draft_of(name)
    assert "Objective" in answer.panel(draft, {}, quietly)["html"]
    reply = answer.answer(draft, {}, quietly)
    result = solved(name) if command in ("run", "assess") else calibrate.load(name).assess()
    scenario = {"scenario": draft.chosen()} if draft.chosen() else {}
    (run,) = (run for run in result.to_dict()["runs"] if run["case"] == scenario | reply["case"])

    assert reply["factors"] == pytest.approx(run["factors"], abs=1e-4)
    assert reply["target"] == pytest.approx((run.get("target") or {}).get("mean"), abs=1e-6)
    beta, is_today = betas(run), run.get("baseline", False) == draft.chosen() and not run.get("evaluations")
    column = 1 if run.get("start") and not is_today else 0
    expected = {f"{key} β": run["beta"][key] for key in ("mean", "min", "max")}
    if beta.size == 1 and not run["beta"]["sd"]:
        expected = {"β": beta[0]}
    shown = {label: float(printed_row(reply["html"], label)[column]) for label in expected}
    assert shown == pytest.approx(expected, abs=PRINTED)

    listed = {index: listed_beta(row) for index, row in listed_components(draft).items()}
    assert list(listed.values()) == pytest.approx(np.sort(beta)[:MOST_LISTED], abs=PRINTED)
    assert list(listed.values()) == pytest.approx(beta[list(listed)], abs=PRINTED)


@pytest.mark.parametrize("target", [None, 3.1])
def test_the_views_of_a_what_if_have_the_values_of_a_closed_form(target):
    chi = np.array([0.2, 0.4, 0.6, 0.8])
    text = tomlkit.dumps(closed_form("a * (1 - chi) + b * chi", chi.tolist()))
    changes = {control_name("target", "beta"): str(target)} if target else {}
    draft = replace(Document.of_text("s.toml", text, ()).draft, changes=changes, proposed={"a": "1.25", "b": "1.9"})
    stages = {"today": (1.3, 1.6), "calibrated": least_squares(chi, [1] * 4, target or 3.5), "proposed": (1.25, 1.9)}
    beta = {stage: closed_beta(a * (1 - chi) + b * chi, chi) for stage, (a, b) in stages.items()}

    reply = answer.answer(draft, {}, quietly)
    assert list(reply["factors"].values()) == pytest.approx(stages["calibrated"], abs=1e-5)
    assert reply["target"] == pytest.approx(target or 3.5)
    expected = dict(zip("ab", zip(*stages.values())))
    for label, measure in {"mean β": np.mean, "sd of β": np.std, "min β": np.min, "max β": np.max}.items():
        expected[label] = list(map(measure, beta.values()))
    for label, values in expected.items():
        assert list(map(float, printed_row(reply["html"], label)[:3])) == pytest.approx(values, abs=PRINTED), label

    variances = {"R": 0.08**2 + 0 * chi, "G": (0.1 * (1 - chi)) ** 2, "Q": (0.25 * chi) ** 2}
    for stage in stages:
        rows = listed_components(draft, stage=stage)
        assert list(rows) == list(np.argsort(beta[stage]))
        for index, row in rows.items():
            assert listed_beta(row) == pytest.approx(beta[stage][index], abs=PRINTED)
            shares = {f"{name} {(part / sum(variances.values()))[index]:.0%}" for name, part in variances.items()}
            assert set(list(row.values())[-1].split(", ")) == shares
    assert set(listed_components(draft, pick={"chi": [0.3, 0.7]})) == {1, 2}


@pytest.mark.slow
@given(st.text(min_size=1).filter(lambda name: name != pins.AS_WRITTEN), st.text(), st.floats(allow_nan=False))
@example('a "quoted" name', "", 0.0)
def test_any_name_and_text_can_be_pinned_and_removed(name, text, number):
    entries = {"define": {text: text}, "groups": {text: {"constants": {"a": number}}}, "sweep": {"pool": []}}
    pinned = pins.added("# kept\ntitle = 'x'", "s.toml", name, entries)
    assert tomllib.loads(pinned)["scenarios"] == {pins.AS_WRITTEN: {}, name: entries}
    assert pins.removed(pins.removed(pinned, "s.toml", name), "s.toml", pins.AS_WRITTEN) == "# kept\ntitle = 'x'\n"


def test_a_groups_variable_and_a_fitted_constant():
    changes = {control_name("groups", "snow", "variables", "Q", "cov"): "0.6"}
    pinned = tomllib.loads(replace(draft_of("belarus-steel"), changes=changes).pinned("x"))["scenarios"]["x"]
    assert pinned == {"groups": {"snow": {"variables": {"Q": {"model": "belarus-snow", "nominal": "chi", "cov": 0.6}}}}}
    draft = draft_of("few-tests")
    changed = replace(draft, changes={control_name("sweep", "R.cov"): "0.2"})
    assert control_name("sweep", "R.cov").replace('"', "&#34;") in answer.panel(draft, {}, quietly)["html"]
    expected = draft.whole().run(scenario="sample", set={"R.cov": 0.2}).factors["gamma_M"][0]
    assert answer.answer(changed, {}, quietly)["factors"]["gamma_M"] == expected


def test_a_change_to_what_is_gone_is_refused():
    with pytest.raises(InputError, match="undo"):
        replace(draft_of("starter"), changes={control_name("variables", "gone", "cov"): "1"}).whole()


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("eurocode-committee", '"cov_G" }', '"cov_X" }'),
        ("eurocode-committee", "xi = { start = 0.85, min = 0.5", "xi = { start = 0.85, min = 0.9"),
        ("eurocode-committee", "[target]", "[targt]"),
        ("eurocode-committee", "en1990-rc2-50y", "en1990-rc9"),
        ("eurocode-committee", "-loads.csv", "-lodas.csv"),
        ("belarus-steel", '"belarus-wind",', '"belarus-wnd",'),
        ("proof-load", 'g = "R - G - Q"', 'g = "R * R + 1"'),
        ("proof-load", "cov = 0.1 }", "cov = -0.1 }"),
    ],
)
def test_an_error_finds_its_line(name, old, new):
    draft = draft_of(name)
    draft = replace(draft, text=draft.text.replace(old, new, 1))
    with pytest.raises(Exception, match=name) as error:
        draft.whole().assess()
    assert new in draft.text.split("\n")[located(str(error.value), draft.name, draft.text)[0]["line"] - 1]


def test_saving_keeps_the_files_line_ends_and_mark(tmp_path):
    (path := tmp_path / "s.toml").write_bytes("\ufeff# β\r\ntitle = 'a'\r\n".encode())
    document = Document.served(str(path), ())
    document.change(text=document.draft.text.replace("'a'", "'b'"))
    document.save(overwrite=False)
    assert path.read_bytes() == "\ufeff# β\r\ntitle = 'b'\r\n".encode()
    assert [own.name for own in tmp_path.iterdir()] == ["s.toml"]
