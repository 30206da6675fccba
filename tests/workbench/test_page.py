"""The workbench as a user has it, in Chromium. Every number is compared with the command's."""

import time
import zipfile

import numpy as np
import openpyxl
import pytest
from driving import (
    MEMBERS,
    STUDY,
    downloaded,
    dropped,
    factors,
    opened,
    pin,
    printed,
    rows,
    serving,
    settled,
    typed,
    visiting,
    written,
)
from helpers import CHROMIUM, ROOT

pytestmark = pytest.mark.skipif(CHROMIUM is None, reason="Chromium is not installed")


@pytest.mark.slow
def test_a_library_study_from_the_first_page(browser, server, cli, tmp_path):
    run = cli("run", "eurocode-committee", "--scenario", "eq-8.12", "--json").json["runs"][0]
    with visiting(browser, server.library) as page:
        page.click("[data-study=eurocode-committee]")
        settled(page)
        assert factors(page) == printed(run)
        today = [cell for own in rows(page, ".grids table").values() for cell in own]
        assert today == [f"{cell['beta_start']:.2f}" for cell in run["beta_by"]]
        assert rows(page, "#answer .effect")["change in z"][1] == f"{run['design_change']['z']:+.1%}"
        assert page.locator("#answer svg.chart").count() == 2

        page.locator(".grids button").first.click()
        page.wait_for_selector("#details[open]")
        own = [c for c in run["components"] if (c["values"]["mode"], c["values"]["load"]) == ("steel bending", "wind")]
        assert page.locator("#details tbody tr").count() == len(own)
        assert f"{min(c['beta_start'] for c in own):.3f}" in page.locator("#details tbody tr").first.inner_text()
        page.keyboard.press("Escape")

        page.select_option("#scenario", "eq-8.12-by-load")
        settled(page)
        typed(page, "gamma_Q[snow] held at", 2)
        assert factors(page)[2] == "2.000"
        with zipfile.ZipFile(downloaded(page, "folder", tmp_path)) as archive:
            archive.extractall(tmp_path)
        again = cli("run", "eurocode-committee.toml", "--scenario", "what-if", "--json").json["runs"][0]
        assert factors(page) == printed(again)


def test_a_study_of_ones_own_with_its_table(browser, server, cli, study):
    with visiting(browser, server.library) as page:
        page.set_input_files("#upload", study)
        page.wait_for_selector("#errors li:has-text('members.csv')")  # the folder beside it is not the served one
        opened(page, "editor")
        page.set_input_files("#upload", study.parent / "members.csv")
        settled(page)
        assert factors(page) == printed(cli("run", study, "--json").json["runs"][0])
        assert page.inner_text("#title") == "Beams <img src=x onerror=alert(1)>"
        assert "<script>alert(1)</script>" in rows(page, ".grids table")
        assert page.locator("img, body script").count() == 0


@pytest.mark.slow
def test_what_ifs_pins_and_downloads(page, cli, study):
    def command(*words):
        return cli("run", study, "--json", *words).json["runs"][0]

    page.get_by_label("Target β, slider").focus()
    for _ in range(6):
        page.keyboard.press("ArrowLeft")
    page.wait_for_selector("#answer:not(.stale) .opening:has-text('β = 3.5.')")
    assert factors(page) == printed(command("--set", "beta=3.5"))
    typed(page, "v", "30%")
    page.select_option("[data-title=Objective]", "hansen-ditlevsen")
    settled(page)
    settings = ["--set", "beta=3.5", "--set", "v=0.3"]
    assert factors(page) == printed(command(*settings, "--objective", "hansen-ditlevsen"))

    typed(page, "gamma_G proposed", 1.3)
    typed(page, "gamma_Q proposed", 1.6)
    proposed = cli("assess", study, "--json", *settings, "--set", "gamma_G=1.3", "--set", "gamma_Q=1.6").json
    assert rows(page, "#answer .effect")["mean β"][-1] == f"{proposed['runs'][0]['beta']['mean']:.3f}"
    first = factors(page)
    pin(page, 'low "target"')

    typed(page, "G cov", 0.07)
    typed(page, "Rounding step", 0.05)
    page.get_by_label("hold gamma_G").check()
    page.get_by_label("hold gamma_M").uncheck()
    settled(page)
    second = factors(page)
    assert (second[0], second[2] != "1.100") == ("1.350", True)
    page.reload()
    settled(page)
    assert factors(page) == second
    assert page.get_by_label("gamma_G proposed").input_value() == "1.3"
    pin(page, "held")

    opened(page, "compare")
    assert rows(page, "#compare .grid")["γQ"][2:] == [first[1], second[1], "1.600"]
    assert study.read_text() == STUDY
    (copy := study.with_name("copy.toml")).write_bytes(downloaded(page, "study", study.parent).read_bytes())
    runs = cli("run", copy, "--json").json["runs"]
    assert list(map(printed, runs)) == [printed(command()), first, second, ["1.300", "1.600", second[2]]]
    assert runs[2]["rounded"]["step"] == 0.05
    assert second[1] in downloaded(page, "report", study.parent).read_text(encoding="utf-8")
    sheet = openpyxl.load_workbook(downloaded(page, "workbook", study.parent))["factors"]
    assert sheet["C4"].value == pytest.approx(runs[2]["factors"]["gamma_Q"])

    page.get_by_label("Remove held").click()
    page.wait_for_function("() => !document.querySelector('#text').value.includes('held')")
    assert "must survive" in page.input_value("#text")


@pytest.mark.slow
def test_curves_a_point_and_the_sampling_check(page, cli, study):
    page.locator("#answer g[data-pick]").first.focus()
    page.keyboard.press("Enter")
    page.wait_for_selector("#details[open] td:has-text('%')")
    page.keyboard.press("Escape")
    page.focus("#tab-answer")
    page.keyboard.press("ArrowRight")
    settled(page, "curves")
    for i, (name, value) in enumerate([("beta", "3.4"), ("v", "0.3")]):
        run = cli("run", study, "--json", "--set", f"{name}={value}").json["runs"][0]
        assert rows(page, f"#curves figure:nth-child({i + 1}) table")[value][:2] == printed(run)[:2]
    opened(page, "check")
    page.click("#run-check")
    settled(page, "check")
    found = cli("run", study, "--json", "--verify").json["runs"][0]["verification"]
    assert f"largest difference is {abs(found['largest_difference']):.3f}" in page.inner_text("#check")
    typed(page, "Target β", 3)
    assert page.locator("#check.stale").count() == 1
    page.select_option("[data-title=Method]", "sorm")
    settled(page)
    assert factors(page) == printed(cli("run", study, "--json", "--set", "beta=3", "--method", "sorm").json["runs"][0])


@pytest.mark.slow
def test_a_mistake_is_shown_at_its_line_beside_the_last_good_answer(page):
    before = factors(page)
    opened(page, "editor")
    for wrong, line in [(("z * R", "z * Rr"), 25), (("cov = 0.1", "cov = = 0.1"), 13)]:
        page.fill("#text", STUDY.replace(*wrong))
        page.wait_for_selector(f"#lines div:nth-child({line}).wrong")
        assert (factors(page), page.is_visible("#answer .stale-mark b")) == (before, True)
    page.reload()
    page.wait_for_selector("#errors li:has-text('Line 13')")
    page.fill("#text", STUDY.replace("3.8", "4.2"))
    settled(page)
    assert factors(page) != before
    assert not page.is_visible("#errors")


def test_saving_keeps_comments_and_notices_a_change_on_disk(page, study):
    typed(page, "Target β", 3.5)
    pin(page, "lower")
    page.click("#save")
    page.wait_for_selector("#save:disabled")
    assert study.read_text().startswith(STUDY)
    assert "target.beta = 3.5" in study.read_text()
    study.write_text(theirs := STUDY + "# edited elsewhere\n")
    pin(page, "again")
    page.click("#save")
    page.wait_for_selector("#conflict[open]")
    assert study.read_text() == theirs
    page.click("text=Replace it with mine")
    page.wait_for_selector("#save:disabled")
    assert "[scenarios.again]" in study.read_text()


@pytest.mark.slow
def test_long_work_can_be_stopped_and_a_newer_change_cancels_it(page):
    before = factors(page)
    opened(page, "editor")
    page.fill("#text", STUDY.replace('cov = "v"', 'cov = "slowly(v)"'))
    settled(page)
    opened(page, "controls")
    page.get_by_label("v", exact=True).fill("0.9")  # never ends
    page.click("#stop")
    page.wait_for_selector("#status:has-text('Stopped')")
    assert page.locator("#answer.stale").count() == 1
    page.get_by_label("v", exact=True).fill("0.8")
    time.sleep(0.2)
    typed(page, "v", 0.25)
    assert factors(page) == before


@pytest.mark.slow
def test_a_sweep_shows_its_grid_and_narrows(browser, server, cli):
    with visiting(browser, server.library) as page:
        page.click("[data-study=agrawal-table6]")
        settled(page)
        assert len(rows(page, "#answer .grid")) == 4
        assert "lower bound" in page.inner_text("#answer .warnings")
        typed(page, "Target β", 3.2)
        typed(page, "fck", 45)
        run = cli("run", "agrawal-table6", "--set", "beta=3.2", "--set", "fck=45", "--json").json["runs"][0]
        assert factors(page) == printed(run)
        assert page.locator("#save").count() == 0
    assert "3.2" not in (ROOT / "designspaces/agrawal-table6.toml").read_text(encoding="utf-8")


@pytest.mark.slow
def test_the_whole_study(browser, server, cli, tmp_path):
    def command(*words):
        return cli("run", "eurocode-committee", "--scenario", "eq-8.12", "--json", *words).json["runs"][0]

    with visiting(browser, server.library) as page:
        page.click("[data-study=eurocode-committee]")
        settled(page)
        page.get_by_role("switch").check()
        settled(page)
        assert factors(page) == printed(command("--method", "line-sampling"))
        page.get_by_role("switch").uncheck()
        typed(page, "Factors that may change", 1)
        assert factors(page) == printed(command("--set", "max_changes=1"))
        assert "next best" in page.inner_text("#answer")
        typed(page, "Factors that may change", "")

        opened(page, "sheets")
        assert page.get_by_label("mean_TR[masonry]", exact=True).input_value() == "1.16"
        typed(page, "cov_Q[snow]", 0.3)
        typed(page, "weight[pile]", 0.2)
        settings = ["--set", "cov_Q[snow]=0.3", "--set", "weight[pile]=0.2"]
        assert factors(page) == (wetter := printed(command(*settings)))
        pin(page, "wetter")
        assert (factors(page), page.get_by_label("cov_Q[snow]", exact=True).input_value()) == (wetter, "0.3")

        page.locator(".grids button").nth(4).click()
        number = page.locator("#details[open] tbody button").first.inner_text()
        page.locator("#details tbody td").first.click()
        page.wait_for_selector("#explain[open]")
        words = ["explain", "eurocode-committee", "--scenario", "eq-8.12", "--component", number, "--json"]
        found = cli(*words, *settings).json["runs"][0]["explanation"]
        assert (found["values"]["mode"], found["values"]["load"]) == ("concrete compression", "snow")
        assert rows(page, "#explain .worked-steps")["Q"] == [" ".join(found["variables"]["Q"]["steps"])]
        page.keyboard.press("Escape")
        page.keyboard.press("Escape")

        book = openpyxl.load_workbook(downloaded(page, "calculator", tmp_path), data_only=True)
        assert [f"{book['calculator'][cell].value:.3f}" for cell in ("B7", "B8")] == wetter

        opened(page, "controls")
        page.select_option("#scenario", "eq-8.12-by-load")
        typed(page, "Classes of gamma_Q", 2)
        assert page.locator("#answer .proposal tbody tr").count() == 3


@pytest.mark.slow
def test_dropped_data_become_variables_and_are_saved(page, cli, study):
    random = np.random.default_rng(1)  # synthetic
    dropped(
        page, "Tests.csv", "V_test,V_calc\n" + "".join(f"{own:.1f},100\n" for own in random.lognormal(4.7, 0.1, 30))
    )
    page.wait_for_selector("#fit[open] img")
    assert page.get_by_label("Or measured").input_value() == "V_test"
    page.get_by_label("Variable's name").fill("R")
    page.click("text=Add to the study")
    page.wait_for_selector("#remark:has-text('R now follows the data')")

    peaks = "".join(f"{1970 + i},{own:.3f},0\n" for i, own in enumerate(random.gumbel(0.1, 0.02, 40)))
    dropped(page, "wind.csv", f"year,peak,flag\n{peaks}2010,-999,1\n")
    page.wait_for_selector("#fit[open] .error")
    page.get_by_label("Column", exact=True).select_option("peak")
    page.wait_for_selector("#fit .error:has-text('-999')")
    page.fill("#fit [name=missing]", "-999")
    page.press("#fit [name=missing]", "Tab")
    page.get_by_label("Variable's name").fill("W")
    assert page.locator("#fit img").count() == 2
    page.click("text=Add to the study")
    page.wait_for_selector("#remark:has-text('W is now a variable')")
    opened(page, "editor")
    page.fill("#text", page.input_value("#text").replace("G - Q", "G - Q - W") + "period = 50\n")
    settled(page)

    page.click("#save")
    page.wait_for_selector("#save:disabled")
    assert '# was: R = { dist = "lognormal", mean = 1, cov = "cov_R" }' in study.read_text()
    assert factors(page) == printed(cli("run", study, "--json").json["runs"][0])


@pytest.mark.slow
def test_no_text_is_lost_in_the_page(browser, page, study):
    opened(page, "editor")
    with visiting(browser, page.url) as other:
        settled(other)
        opened(other, "editor")
        page.fill("#text", STUDY + "# first\n")
        settled(page)
        other.fill("#text", STUDY + "# second\n")
        other.wait_for_selector("#remark:has-text('another window')")
        for own, line in ((page, "# first\n"), (other, "# second\n")):
            own.reload()
            settled(own)
            assert own.input_value("#text") == STUDY + line

    page.press("#text", "Control+End")
    page.keyboard.type("# typed")
    settled(page)  # a new text brings new controls, and keys that are sent to the old ones are lost
    opened(page, "controls")
    typed(page, "Target β", 3.5)
    pin(page, "lower")
    opened(page, "editor")
    pinned = page.input_value("#text")
    page.press("#text", "Control+z")
    assert page.input_value("#text") == STUDY + "# first\n# typed"
    page.press("#text", "Control+y")
    assert page.input_value("#text") == pinned

    page.evaluate("() => { const area = one('#text'); area.value += '#'.repeat(5e6); bench.changed() }")
    page.wait_for_selector("#notice:has-text('limit')")
    page.click("#save")
    page.wait_for_selector("#status:has-text('Not saved')")
    assert study.read_text() == STUDY
    assert downloaded(page, "study", study.parent).stat().st_size > 5e6


@pytest.mark.slow
def test_unsaved_work_is_offered_at_the_next_start(browser, tmp_path):
    study = written(tmp_path)
    with serving(study.parent, study.name, end="kill") as address, visiting(browser, address) as page:
        settled(page)
        typed(page, "v", 0.3)
        pin(page, "rough")
        typed(page, "Target β", 3.5)
        typed(page, "gamma_Q proposed", 1.7)
        before = factors(page)
    with serving(study.parent, study.name) as address, visiting(browser, address) as page:
        page.click("text=Restore")
        page.wait_for_selector("#changes li:has-text('3.5')")
        settled(page)
        assert (factors(page), page.locator("[data-restore]").count()) == (before, 0)
        assert page.get_by_label("gamma_Q proposed").input_value() == "1.7"
        page.click("#save")
        page.wait_for_selector("#save:disabled")
        assert "[scenarios.rough]" in study.read_text()

        (study.parent / "members.csv").write_text(MEMBERS.replace("0.08", "0.095"))
        typed(page, "Target β", 3.6)
        assert "members.csv has changed on disk" in page.inner_text("#remark")
        assert page.get_by_label("cov_R[steel]", exact=True).input_value() == "0.095"
