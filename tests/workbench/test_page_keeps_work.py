"""In Chromium: two windows, other programs, undo and restarts lose nothing."""

import socket
import tomllib
import zipfile

import pytest
from driving import STUDY, downloaded, dropped, factors, opened, pin, serving, settled, typed, visiting, written
from helpers import CHROMIUM

pytestmark = pytest.mark.skipif(CHROMIUM is None, reason="Chromium is not installed")


def edited(page, text):
    opened(page, "editor")
    page.fill("#text", text)
    settled(page)


def saved(page):
    page.click("#save")
    page.wait_for_selector("#save:disabled")


@pytest.mark.slow
def test_a_second_window_asks_before_it_replaces_the_firsts_work(browser, server, page, study):
    with visiting(browser, page.url) as other:
        settled(other)
        edited(page, STUDY + "# first\n")
        saved(page)
        edited(other, STUDY + "# second\n")
        other.click("#save")
        other.wait_for_selector("#conflict[open]")
        assert study.read_text().endswith("# first\n")
        other.click("text=Replace it with mine")
        other.wait_for_selector("#remark:has-text('.original')")
        assert study.read_text().endswith("# second\n")

        page.wait_for_selector("#elsewhere:has-text('changed on disk')")
        assert page.is_enabled("#save")
        other.goto(server.library)
        cards = other.locator(".shelf a").all_inner_texts()
        assert "Its text has: “# first”" in cards[-2] and "Nothing that is not saved" in cards[-1]


def test_an_edit_in_another_program_is_noticed(page, study):
    study.write_text(STUDY.replace("3.8", "4.2"))
    page.reload()
    page.wait_for_selector("#elsewhere:has-text('changed on disk')")
    assert page.is_enabled("#save")
    with page.expect_navigation():
        page.click("#reopen")
    page.wait_for_selector("#answer .opening:has-text('4.2')")
    assert page.is_disabled("#save") and not page.is_visible("#elsewhere")


@pytest.mark.slow
def test_undo_takes_back_a_pin_and_brings_back_its_what_if(page):
    typed(page, "gamma_Q proposed", 1.7)
    typed(page, "Target β", 3.5)
    before = factors(page)
    pin(page, "lower")
    opened(page, "editor")
    page.press("#text", "Control+z")
    settled(page)
    assert (page.input_value("#text"), factors(page)) == (STUDY, before)
    assert page.locator("#changes li").all_inner_texts() == ["Target β: 3.5×", "proposed gamma_Q: 1.7×"]
    page.click("#undo")
    page.click("#undo")
    settled(page)
    assert page.locator("#changes li").count() == 0 and page.is_disabled("#undo")


def test_a_broken_what_if_is_not_pinned_and_a_double_click_pins_once(page):
    page.get_by_label("Target β", exact=True).fill("abc")
    page.fill("#pin-name", "mine")
    page.click("#pin .primary")
    page.wait_for_selector("#notice:has-text('abc')")
    assert page.input_value("#text") == STUDY
    typed(page, "Target β", 3.5)
    page.dblclick("#pin .primary")
    page.wait_for_selector("#scenario")
    settled(page)
    assert list(tomllib.loads(page.input_value("#text"))["scenarios"]) == ["as-written", "mine"]
    assert not page.is_visible("#notice")


@pytest.mark.slow
def test_two_downloads_both_come(page):
    names = []
    page.on("download", lambda download: names.append(download.suggested_filename))
    for what in ("report", "workbook", "study"):
        page.click("#downloads summary")
        page.click(f"[data-download={what}]")
    while len(names) < 3:
        page.wait_for_event("download")
    assert sorted(names) == ["beams-report.html", "beams-results.xlsx", "beams.toml"]
    assert "also needs members.csv" in page.inner_text("#remark")


def test_its_own_zip_opens_again(browser, server, page, tmp_path):
    before, archive = factors(page), downloaded(page, "folder", tmp_path)
    assert sorted(zipfile.ZipFile(archive).namelist()) == ["beams.toml", "members.csv"]
    with visiting(browser, server.library) as other:
        other.set_input_files("#upload", archive)
        settled(other)
        assert factors(other) == before


def test_uploads_are_announced_listed_and_can_be_removed(page, study):
    before = factors(page)
    dropped(page, "members.csv", "kind,cov_R\nglass,0.2\n")
    page.wait_for_selector("#remark:has-text('stands in for')")
    settled(page)
    assert factors(page) != before
    page.set_input_files("#upload-data", [{"name": n, "mimeType": "text/csv", "buffer": b"r\n1\n"} for n in ("a", "b")])
    page.wait_for_selector("#remark:has-text('does not name a, b')")
    assert page.locator("#uploads [data-fit]").count() == 2
    page.get_by_label("Remove members.csv").click()
    page.wait_for_selector("#uploads:not(:has-text('members'))")
    settled(page)
    assert factors(page) == before


@pytest.mark.slow
def test_a_restart_offers_each_windows_work_and_tells_an_old_window(browser, tmp_path):
    study = written(tmp_path)
    with socket.create_server(("127.0.0.1", 0)) as free:
        words = study.name, "--port", free.getsockname()[1]
    first, second = browser.new_page(), browser.new_page()
    with serving(tmp_path, *words, end="kill") as address:
        for window in (first, second):
            window.goto(address)
            settled(window)
        typed(first, "gamma_Q proposed", 1.61)
        opened(second, "editor")
        second.fill("#text", STUDY + "= mistake\n")
        second.wait_for_selector("#errors li")
        opened(second, "controls")
        with second.expect_response("**/api/edit*"):
            second.get_by_label("gamma_Q proposed").fill("1.72")
    second.close()

    with serving(tmp_path, *words) as address, visiting(browser, address) as page:
        offers = page.locator(".offer:has([data-restore])").all_inner_texts()
        assert len(offers) == 2 and "1.72" in offers[0] and "= mistake" in offers[0] and "1.61" in offers[1]
        first.get_by_label("v", exact=True).fill("0.33")
        first.wait_for_selector("#notice:has-text('kept nowhere else')")
        assert "# v: 0.33\n# proposed gamma_Q: 1.61" in downloaded(first, "study", tmp_path).read_text(encoding="utf-8")
    first.close()
