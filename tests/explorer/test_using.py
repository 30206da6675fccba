"""The explorer as a member uses it: its address, its flags, copying, a phone, paper and hostile text."""

import shlex
import subprocess

import pytest
import tomlkit
from helpers import closed_form

import calibrate

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("undrawn")]
HOSTILE = """</script><img src=x onerror=alert(1)> $(touch pwned) `id` "it's" {{ 7 * 7 }}"""
FORMULA = "=1+cmd|' /C calc'!A0"


def study(**sections):
    """The closed form with a constant, a fixed factor and a constraint. With R.sd = 0.2 it cannot reach β = 4."""
    return (
        closed_form(
            "m * (a * (1 - chi) + b * chi)",
            constants={"v": 0.08},
            factors={"a": {"start": 1.3, "min": 1.1, "max": 1.6}, "b": {"start": 1.6, "min": 1, "max": 1.95}, "m": 1},
            calibration={"constraints": ["b <= a + 0.7"], "max_shortfall": 0.1},
            report={
                "explore": {"R.sd": [0.06, 0.1, 0.2]},
                "tables": [{"title": "Table 1", "rows": "chi", "value": "a + b * chi"}],
            },
        )
        | sections
    )


@pytest.fixture
def written(cli, tmp_path):
    def write(sections, *flags):
        (tmp_path / "my study.toml").write_text(tomlkit.dumps(sections))
        finished = cli("run", tmp_path / "my study.toml", "--out", "out", *flags)
        assert finished.code == 0, finished.err
        return tmp_path / "out/explorer.html"

    return write


def test_a_combination_without_an_answer_says_why(opened, written, cli, tmp_path):
    file = written(study())
    assert str(tmp_path) not in file.read_text()
    with opened(file, "#beta=4&R.sd=0.2") as explorer:
        finished = cli(*explorer.command())
        assert finished.code == 3 and explorer.command()[1] == "my study.toml"
        reason = explorer.text("#answer .error").removeprefix("This combination has no answer.\n")
        assert reason in finished.err and "infeasible" in reason
        assert explorer.page.locator("#answer .proposal").count() == 0 and explorer.page.is_hidden("#typing")
        assert explorer.table("#answer .along")["4.0"]["solved for"] == "no answer"

        explorer.page.click("#reset")
        assert explorer.page.url.endswith("#beta=3.5&R.sd=0.08")
        table = cli(*explorer.command(), "--json").json["runs"][0]["tables"][0]
        assert list(map(float, explorer.column("#answer .code", "a + b * chi"))) == pytest.approx(
            [row[0] for row in table["values"]], abs=0.005
        )


def test_an_address_that_the_file_lacks_is_never_answered_quietly(opened, written):
    file = written(study(scenarios={"one": {}, "two": {"set": {"m": 1.05}}}))
    for address, named in [
        ("#beta=3.55", "beta = 3.55"),
        ("#scenario=three", "“three”"),
        ("#v=0.2", "sets v"),
        ("#beta=", "beta = ,"),
        ("#yours.c=1", "yours.c"),
        ("#%E0%A4%A", "%E0"),
    ]:
        with opened(file, address) as explorer:
            assert named in explorer.text("#alert") and "not the one" in explorer.text("#alert")
    with opened(file, "#scenario=two&target.beta=3.30&R.sd=6e-2") as explorer:
        assert explorer.page.is_hidden("#alert")
        assert explorer.text(".heading") == "For scenario two, target β = 3.3, R.sd = 0.06"
        explorer.page.select_option("#scenario", "one")
        assert explorer.page.url.endswith("#scenario=one&beta=3.3&R.sd=0.06")
        explorer.page.evaluate("location.hash = 'scenario=two&beta=3.1'")
        explorer.page.wait_for_selector(".heading >> text=two, target β = 3.1, R.sd = 0.08")
        assert explorer.copied("#copy-address")[0] == "explorer.html#scenario=two&beta=3.1&R.sd=0.08"


@pytest.mark.parametrize(
    ("factors", "flag", "has_beta"),
    [
        ({"a": 1.5, "b": 1.9}, "", True),
        ({"a": 9}, "outside its valid range", False),
        ({"a": "1.2.3"}, "is not a number", False),
        ({"a": 1.61, "b": 1.9}, "upper bound of 1.6", False),
        ({"a": 1.09, "b": 1.7}, "lower bound of 1.1", True),
        ({"a": 1.5, "b": 1.9, "m": 1.05}, "m is fixed at 1", True),
        ({"a": 1.15, "b": 1.95, "m": 1.15}, "“b <= a + 0.7”", True),
        ({"a": 1.3, "b": 1.6}, "β ≥ target − 0.1", True),
    ],
)
def test_typed_factors_are_flagged(factors, flag, has_beta, opened, tmp_path):
    calibrate.load(study(report={"explore": {"beta": [3.3]}})).run().report(tmp_path)
    with opened(tmp_path / "explorer.html", "#beta=3.3") as explorer:
        explorer.type(factors)
        assert flag in explorer.text("#flags") and bool(flag) == bool(explorer.text("#flags"))
        assert bool(explorer.text("#judged")) == has_beta == explorer.page.is_visible("#components")


def test_the_limit_on_beta_follows_the_chosen_target(opened, tmp_path):
    calibrate.load(study()).run().report(tmp_path)
    with opened(tmp_path / "explorer.html", "#beta=3.2") as explorer:
        at_target = explorer.table("#answer .proposal")
        explorer.type({name: at_target[name]["calibrated"] for name in "ab"})
        assert "β ≥ target" not in explorer.text("#flags")
        explorer.page.locator("[data-control=beta]").press("ArrowRight")
        explorer.page.locator("[data-control=beta]").press("ArrowRight")
        assert "β ≥ target − 0.1" in explorer.text("#flags")


def test_without_curves_the_page_says_why(opened, written):
    with opened(written(study(), "--summary")) as explorer:
        assert "--summary leaves the components out" in explorer.text("#typed") and explorer.page.is_hidden("#typing")


def test_users_text_stays_text(opened, written, cli, tmp_path):
    sections = study(title=HOSTILE, description=HOSTILE, scenarios={HOSTILE: {"description": HOSTILE}, "b": {}})
    sections["space"]["kind"] = [HOSTILE.replace("[", ""), FORMULA, "__proto__"]
    sections["factors"]["b"]["per"] = "kind"
    sections["report"] = {"by": ["kind"], "tables": [{"title": FORMULA, "rows": "kind", "value": "b"}]}
    with opened(written(sections)) as explorer:
        assert explorer.text("h1") == explorer.text("#about") == HOSTILE
        assert explorer.page.locator("img").count() == 0
        assert explorer.column("#answer .shaded", "kind") == sections["space"]["kind"]
        explorer.type({f"b[{FORMULA}]": 1.9, "b[__proto__]": 1.8})
        assert len(explorer.betas()) == 12 and explorer.page.locator("img").count() == 0
        with opened(tmp_path / "out/explorer.html", "#" + explorer.page.url.partition("#")[2]) as passed_on:
            assert passed_on.page.is_hidden("#alert") and passed_on.betas() == explorer.betas()

        for place in ("#answer", "#assess"):
            line = explorer.copied(f"{place} .command button")[0]
            echoed = subprocess.check_output(["sh", "-c", line.replace("calibrate", "printf '%s\\n'", 1)], cwd=tmp_path)
            assert echoed.decode().splitlines() == shlex.split(line)[1:] and not (tmp_path / "pwned").exists()
            assert cli(*shlex.split(line)[1:]).code == 0

        text, html = explorer.copied("#answer .code button")
        assert not any(cell.startswith("=") for line in text.splitlines() for cell in line.split("\t"))
        assert f"'{FORMULA}\t" in text and "<img" not in html and "<table" in html


def test_a_copied_table_says_what_it_was_solved_for(opened, written):
    with opened(written(study()), "#beta=3.3&R.sd=0.1") as explorer:
        title, solved_for, *rows = explorer.copied("#answer .proposal button")[0].splitlines()
        assert (title, solved_for) == ("Factors", "For target β = 3.3, R.sd = 0.1")
        assert [row.split("\t") for row in rows[:4]] == explorer.cells("#answer .proposal")
        assert explorer.copied("#answer .along button")[0].splitlines()[1] == "For R.sd = 0.1"


def test_it_works_by_keyboard_on_a_phone_on_paper_and_without_scripts(opened, written, browser, tmp_path):
    file = written(study())
    with opened(file) as explorer:
        page = explorer.page
        page.keyboard.press("Tab")
        page.keyboard.press("ArrowLeft")
        assert explorer.text(".heading").startswith("For target β = 3.4")
        assert page.evaluate("document.activeElement.getAttribute('aria-valuetext')") == "3.4"
        for key in ("Tab", "Tab", "Enter"):
            page.keyboard.press(key)
        page.keyboard.type("1.15")
        assert page.url.endswith("yours.m=1.15")

        page.set_viewport_size({"width": 340, "height": 700})
        assert page.evaluate("document.documentElement.scrollWidth") <= 340
        page.pdf(path=tmp_path / "page.pdf")
        printed = subprocess.check_output(["pdftotext", "-layout", tmp_path / "page.pdf", "-"], text=True)
        assert "For target β = 3.4" in printed and "1.15" in printed and "Copy" not in printed

    with browser.browser.new_context(java_script_enabled=False) as window:
        (page := window.new_page()).goto(file.as_uri())
        assert "runs no scripts" in page.inner_text("main") and "target β = 3.5" in page.inner_text(".heading")


def test_the_page_and_its_copies_say_what_else_made_the_answer(opened, written):
    sections = study(baseline="old", scenarios={"old": {"factors": {"a": 1.3, "b": 1.6}}, "new": {}})
    sections["calibration"], sections["report"] = {"constraints": ["a >= 1.5"]}, {"explore": {"m": [1.1]}}
    with opened(written(sections, "--set", "G.cov=0.12"), "#scenario=new&m=1.1") as explorer:
        copied = explorer.copied("#answer .proposal button")[0]
        for words in (
            "G.cov = 0.12",
            "held by the constraint a >= 1.5",
            "apply to today's code",
            "changes the baseline",
        ):
            assert words in explorer.text("#answer") and words in copied
        along = explorer.copied("#answer .along button")[0]
        assert "For scenario new, m = 1.1, G.cov = 0.12\n" in along and "the constraint a >= 1.5" in along
        assert "apply to today's code" in along and "Warning: setting m also changes the baseline" in along
        explorer.type({"b": 1.9})
        assert "b = 1.9" in explorer.copied("#judged button")[0]


@pytest.mark.parametrize(("values", "is_broken"), [((1.5, 1.5, 1.7), False), ((1.5, 1.7, 1.5), True)])
def test_classes_along_an_axis_are_ranges(values, is_broken, opened, tmp_path):
    factors = {"f": {"start": 1.5, "min": 1, "max": 2.5, "per": "chi", "classes": 2}}
    calibrate.load(closed_form("f", chi=(0.2, 0.5, 0.8), factors=factors)).run().report(tmp_path)
    with opened(tmp_path / "explorer.html") as explorer:
        below = explorer.table("#judged")["weight below target"]
        assert below["calibrated"] == below["yours"]  # one class is exactly at the target
        explorer.type(dict(zip(("f[0.2]", "f[0.5]", "f[0.8]"), values)))
        assert ("at most 2 classes" in explorer.text("#flags")) == is_broken


def test_the_reports_own_runs_are_not_said_to_move_todays_code(opened, written):
    file = written(study(sweep={"G.cov": [0.08, 0.15]}, calibration={}))
    for address, is_said in (("#G.cov=0.15", False), ("#G.cov=0.15&R.sd=0.1", True)):
        with opened(file, address) as explorer:
            assert ("apply to today's code" in explorer.text("#answer")) == is_said
