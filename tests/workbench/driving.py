"""A workbench on loopback, and Chromium to use it with."""

import http.client
import json
import subprocess
import sys
from contextlib import closing, contextmanager
from urllib.parse import urlsplit

from helpers import CHROMIUM
from playwright.sync_api import sync_playwright

STUDY = """# A comment that must survive
title = "Beams <img src=x onerror=alert(1)>"

[constants]
v = 0.25   # of the load

[space]
table = "members.csv"
chi = [0.2, 0.5, 0.8]

[variables]
R = { dist = "lognormal", mean = 1, cov = "cov_R" }
G = { dist = "normal", mean = "1 - chi", cov = 0.1 }
Q = { dist = "gumbel", mean = "0.7 * chi", cov = "v" }

[factors]
gamma_G = { start = 1.35, min = 1, max = 3 }
gamma_Q = { start = 1.5, min = 1, max = 3 }
gamma_M = 1.1

[design]
z = "gamma_M * (gamma_G * (1 - chi) + gamma_Q * chi)"

[limit_states]
g = "z * R - G - Q"

[target]
beta = 3.8
"""
SLOW = "import time, numpy\n\ndef slowly(v):\n    while numpy.max(v) > 0.5:\n        time.sleep(0.01)\n    return v\n"
MEMBERS = "kind,cov_R\nsteel,0.08\n<script>alert(1)</script>,0.12\n"


@contextmanager
def serving(folder, *words, end="terminate"):
    """The address that `calibrate serve` prints."""
    command = [sys.executable, "-m", "calibrate", "serve", "--no-browser", *map(str, words)]
    with subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE, text=True) as server:
        try:
            yield server.stdout.readline().strip()
        finally:
            getattr(server, end)()
            server.wait(20)


def asked(address, action, **order):
    """A request as the page makes it."""
    home = urlsplit(address)
    connection = http.client.HTTPConnection(home.netloc)
    with closing(connection):
        connection.request(
            "POST", f"/api/{action}?{home.query}", json.dumps(order), {"Origin": f"http://{home.netloc}"}
        )
        return json.load(connection.getresponse())


@contextmanager
def chromium():
    """One window, which costs three times as much to open as a tab. The page keeps nothing beyond its tab."""
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=CHROMIUM, args=["--disable-gpu", "--disable-software-rasterizer"]
        )
        window = browser.new_context(viewport={"width": 1440, "height": 900})
        window.new_page()
        yield window
        browser.close()


@contextmanager
def visiting(browser, address):
    """A page that must show no error in its console, and ask no other host for anything."""
    page, troubles, home = browser.new_page(), [], urlsplit(address)
    page.set_default_timeout(90_000)
    page.on("console", lambda message: message.type == "error" and troubles.append(message.text))
    page.on("pageerror", lambda error: troubles.append(str(error)))
    page.on("request", lambda asked: home.netloc in asked.url or troubles.append(asked.url))
    page.on("dialog", lambda dialog: dialog.accept())
    try:
        page.goto(address)
        yield page
    finally:
        page.close()
    assert not troubles, troubles


def settled(page, view="answer"):
    """Waits until a view is for the inputs on the page."""
    page.wait_for_selector(f"body:not(.busy) #{view}:not(.stale) .content > *", state="attached")


def opened(page, view):
    page.click(f"#tab-{view}")
    if view not in ("editor", "controls", "sheets", "check"):
        settled(page, view)


def typed(page, label, text):
    page.get_by_label(label, exact=True).fill(str(text))
    settled(page)


def rows(page, selector):
    """A table's rows by their first cell."""
    cells = page.locator(selector).first.evaluate(
        "table => [...table.querySelectorAll('tbody tr')].map(row => [...row.cells].map(cell => cell.textContent))"
    )
    return {row[0]: row[1:] for row in cells}


def written(folder):
    (folder / "members.csv").write_text(MEMBERS)
    (folder / "beams.toml").write_text(STUDY)
    return folder / "beams.toml"


def factors(page):
    return [cells[1] for cells in rows(page, "#answer .proposal").values()]


def printed(run):
    return [f"{value:.3f}" for value in run["factors"].values()]


def downloaded(page, what, folder):
    page.click("#downloads summary")
    with page.expect_download() as download:
        page.click(f"[data-download={what}]")
    download.value.save_as(path := folder / "downloads" / download.value.suggested_filename)
    return path


def pin(page, name):
    page.fill("#pin-name", name)
    page.press("#pin-name", "Enter")
    page.wait_for_function("name => document.querySelector('#scenario')?.value === name", arg=name)
    settled(page)


def dropped(page, name, text):
    files = page.evaluate_handle(
        "([name, text]) => { const own = new DataTransfer(); own.items.add(new File([text], name)); return own }",
        [name, text],
    )
    page.dispatch_event("main", "drop", {"dataTransfer": files})
