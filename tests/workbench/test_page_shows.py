"""In Chromium: the page shows the numbers of what was clicked, and says what a change will do."""

import numpy as np
import openpyxl
import pytest
from driving import downloaded, dropped, factors, opened, printed, rows, settled, typed, visiting
from helpers import CHROMIUM

import calibrate

pytestmark = pytest.mark.skipif(CHROMIUM is None, reason="Chromium is not installed")


def from_library(page, name):
    page.click(f"[data-study={name}]")
    settled(page)


@pytest.mark.slow
def test_a_click_leads_to_the_factors_of_its_own_grid(page, cli, study):
    typed(page, "gamma_Q proposed", 1.9)
    optimum = cli("run", study, "--json").json["runs"][0]["factors"]
    for stage, values in {"today": {}, "calibrated": optimum, "proposed": optimum | {"gamma_Q": 1.9}}.items():
        run = calibrate.load(study).assess(set=values).to_dict()["runs"][0]
        component = run["components"][0]
        page.locator(f".grids [data-stage={stage}] button").first.click()
        page.wait_for_selector("#details[open]")
        assert f"{component['beta']:.3f}" in rows(page, "#details table")["1"]
        page.click("#details button[data-explain='1']")
        page.wait_for_selector(f"#explain[open] p:has-text('its β is {component['beta']:.3f}')")
        assert float(rows(page, "#explain .worked-inputs")["γQ"][0]) == pytest.approx(run["factors"]["gamma_Q"], 1e-5)
        point = component["limit_states"]["g"]["design_point"]["Q"]
        assert float(rows(page, "#explain .design-point")["Q"][0]) == pytest.approx(point, rel=1e-3)
        page.keyboard.press("Escape")
        page.keyboard.press("Escape")


@pytest.mark.slow
def test_a_proposal_is_in_the_report_and_the_calculator_and_can_be_pinned(page, tmp_path):
    typed(page, "gamma_G proposed", 1.111)
    typed(page, "gamma_Q proposed", 1.777)
    mean, change = (rows(page, "#answer .effect")[label][-1] for label in ("mean β", "change in z"))
    by_hand = np.mean([(1.111 * (1 - x) + 1.777 * x) / (1.35 * (1 - x) + 1.5 * x) - 1 for x in (0.2, 0.5, 0.8)])
    assert change == f"{by_hand:+.1%}"
    report = downloaded(page, "report", tmp_path).read_text(encoding="utf-8")
    assert all(text in report for text in ("1.777", mean, change))
    front = {
        row[0]: row[1]
        for row in openpyxl.load_workbook(downloaded(page, "calculator", tmp_path), data_only=True).active.values
    }
    assert (front["gamma_Q"], front["mean β"]) == (1.777, pytest.approx(float(mean), abs=2e-3))
    page.fill("#pin-name", "draft")
    page.press("#pin-name", "Enter")
    page.wait_for_selector("#remark:has-text('now the scenario draft')")
    assert "factors.gamma_Q = 1.777" in page.input_value("#text")


def test_a_component_of_a_pooled_run_and_a_studys_caveat(browser, server):
    with visiting(browser, server.library) as page:
        from_library(page, "agrawal-table6")
        assert "no proof" in page.inner_text("#answer .about")
        page.locator(".grids [data-stage=calibrated] button").nth(4).click()
        number = max(map(int, (page.wait_for_selector("#details[open]"), rows(page, "#details table"))[1]))
        page.click(f"#details button[data-explain='{number}']")
        page.wait_for_selector(f"#explain[open] h2:has-text('Component {number},')")
        assert number > 30


def test_no_bar_is_below_a_target_that_all_meet(browser, server):
    with visiting(browser, server.library) as page:
        from_library(page, "asce-snow")
        bars = page.locator("[data-stage=calibrated] g:has(.column) title").all_text_contents()
        assert len(bars) == 1 and bars[0].startswith("calibrated β from 3 to") and "psf" in page.inner_text(".about")


@pytest.mark.slow
def test_a_count_of_classes_holds_in_every_scenario(browser, server, cli):
    words = ["run", "eurocode-formats", "--scenario", "material-classes", "--set", "gamma_R.classes=3", "--json"]
    with visiting(browser, server.library) as page:
        from_library(page, "eurocode-formats")
        typed(page, "Classes of gamma_R", 3)
        assert page.locator("#answer .proposal tbody tr:has-text('γR')").count() == 3
        page.select_option("#scenario", "material-classes")
        settled(page)
        assert page.get_by_label("Classes of gamma_R", exact=True).input_value() == "3"
        assert set(page.locator(".proposal td.answer").all_inner_texts()) == set(printed(cli(*words).json["runs"][0]))
        assert page.locator(".runners-up").evaluate("table => table.scrollWidth <= table.clientWidth")


def test_a_what_if_that_another_scenario_lacks_is_named_and_can_be_undone(browser, server):
    with visiting(browser, server.library) as page:
        from_library(page, "eurocode-committee")
        before = factors(page)
        page.select_option("#scenario", "eq-8.12-by-load")
        page.get_by_label("hold gamma_Q[snow]").check()
        page.select_option("#scenario", "eq-8.12")
        page.wait_for_selector("#errors li:has-text('hold gamma_Q[snow]')")
        assert page.locator("#lines .wrong").count() == 0
        page.click("text=Undo this change")
        settled(page)
        assert factors(page) == before


@pytest.mark.slow
def test_a_replacement_is_shown_before_it_is_written(page, study):
    tests = np.random.default_rng(1).lognormal(4.7, 0.1, 30)  # synthetic
    dropped(
        page, "tests.csv", "lab,V_test,V_calc\n" + "".join(f"{'ab'[i % 2]},{v:.1f},100\n" for i, v in enumerate(tests))
    )
    name = page.get_by_label("Variable's name")
    name.fill("v")
    page.wait_for_selector("#preview .error:has-text('taken')")
    assert page.is_disabled("#fit-add")
    name.fill("R")
    page.fill("#fit [name=basic_cov]", "0.06")
    page.press("#fit [name=basic_cov]", "Tab")
    page.wait_for_selector("#new-line:has-text('basic_cov = 0.06')")
    assert name.input_value() == "R" and 'cov = "cov_R"' in page.inner_text("#old-line")
    assert "no longer follows “cov_R”" in page.inner_text("#preview") and "tests.csv" not in page.input_value("#text")
    line = page.inner_text("#new-line")
    page.dblclick("#fit-add")
    page.wait_for_selector("#remark:has-text('R now follows the data')")
    assert line in page.input_value("#text") and page.input_value("#text").count("# was:") == 1

    settled(page)
    opened(page, "sheets")
    page.click("#cells summary:has-text('tests.csv')")
    page.click("text=Fit and plot R")
    page.wait_for_selector("#fit-in-study")
    assert page.input_value("#fit [name=basic_cov]") == "0.06"


def test_a_table_of_several_stations_has_a_field_for_them(page):
    peaks = np.random.default_rng(2).gumbel(20, 3, 60)  # synthetic
    lines = [f"{'AB'[i % 2]},{1980 + i // 2}-02-{10 + i % 9},{peak:.1f}\n" for i, peak in enumerate(peaks)]
    dropped(page, "wind.csv", "station,date,gust\n" + "".join(lines))
    page.wait_for_selector("#fit .error:has-text('--by station')")
    page.get_by_label("A fit for each value of").select_option("station")
    page.wait_for_selector("#fit img")
    assert page.locator("#fit img").count() == 4


@pytest.mark.slow
def test_a_report_can_be_read_on_a_phone(browser, tmp_path):
    report = calibrate.load("eurocode-committee").run().report(tmp_path)
    page = browser.new_page()
    page.set_viewport_size({"width": 390, "height": 800})
    page.goto(report.as_uri())
    assert page.evaluate("document.documentElement.scrollWidth") == 390
    links = page.locator("nav a").evaluate_all("links => links.map(link => link.hash)")
    assert len(links) > 6 and all(page.locator(link).count() == 1 for link in links)
    shown = page.locator("#answer .shaded:visible")
    assert "calibrated" in shown.first.inner_text()
    assert all(shown.evaluate_all("tables => tables.map(table => table.scrollWidth <= table.clientWidth)"))
    assert min(page.locator(".whole img").evaluate_all("images => images.map(image => image.width)")) >= 600
    page.close()
