"""What-ifs as scenarios, errors at their lines, and the views of every shipped study."""

import tomllib
from dataclasses import replace

import pytest
from helpers import one_cell
from hypothesis import example, given
from hypothesis import strategies as st

from calibrate.errors import InputError
from calibrate.study.file.library import shipped
from calibrate.workbench import answer, details, pins
from calibrate.workbench.documents import Document
from calibrate.workbench.mistakes import located
from calibrate.workbench.what_if import control_name


def draft_of(name):
    return Document.served(name, ()).draft


def quietly(*_):
    pass


@pytest.mark.parametrize("name", [name for name in shipped() if not name.startswith(("azhari", "lu-", "mlakar-mo"))])
def test_every_shipped_study_has_its_views(name, request):
    if name.startswith(("corroding", "shear", "mlakar", "load", "fatigue", "agrawal-stated")):
        request.getfixturevalue("unchecked")  # it takes long for these, and the others show its findings
    draft = draft_of(name)
    assert "Objective" in answer.panel(draft, {}, quietly)["html"]
    if name.startswith(("corroding", "eurocode", "agrawal-stated", "load")):  # one run of a slow sweep will do
        draft = replace(draft, changes={control_name("sweep", k): str(v) for k, v in one_cell(draft.shown()).items()})
    reply = answer.answer(draft, {}, quietly)
    assert "<table" in reply["html"]
    if "factors" in reply:
        assert "%" in details.details(draft, {"pick": {}}, quietly)["html"]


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
