from contextlib import contextmanager

import pytest
from helpers import CHROMIUM
from reading import Explorer
from workbench.driving import chromium


@pytest.fixture(scope="module")
def browser():
    if CHROMIUM is None:
        pytest.skip("Chromium is not installed")
    with chromium() as window:
        yield window


@pytest.fixture
def opened(browser):
    """Opens a file from disk. The page must show no error or dialog, and ask for nothing else."""

    @contextmanager
    def opening(file, address=""):
        page, troubles = browser.new_page(), []
        page.on("console", lambda message: message.type == "error" and troubles.append(message.text))
        page.on("pageerror", lambda error: troubles.append(str(error)))
        page.on("dialog", lambda dialog: (troubles.append(dialog.message), dialog.dismiss()))
        page.on("request", lambda request: request.url.startswith(file.as_uri()) or troubles.append(request.url))
        page.goto(file.as_uri() + address)
        yield Explorer(page)
        page.close()
        assert troubles == []

    return opening
