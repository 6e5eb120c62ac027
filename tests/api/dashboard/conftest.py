import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from rigs.daemon import TOKEN, Daemon
from tests.api.dashboard.browsing import go

expect.set_options(timeout=30_000)


@pytest.fixture(scope="module")
def browser():
    if not (chromium := shutil.which("chromium")):
        pytest.skip("needs Chromium: apt-get install chromium")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium)


@pytest.fixture(scope="module")
def gateway(tmp_path_factory):
    """One of the module's own, since these tests look at whole lists."""
    with Daemon(tmp_path_factory.mktemp("dashboard")) as daemon:
        yield daemon


@pytest.fixture
def visit(browser):
    """Open a page signed in. The test fails on a script's error, or a request to elsewhere."""
    faults, pages = [], []

    def visit(gateway, route="", token=TOKEN, width=1280):
        pages.append(page := browser.new_page(viewport={"width": width, "height": 800}))
        own = (gateway.url, f"blob:{gateway.url}", "data:")
        page.on("pageerror", faults.append)
        page.on("dialog", faults.append)
        page.on("request", lambda asked: asked.url.startswith(own) or faults.append(asked.url))
        page.on("console", lambda said: "Failed to load" in said.text or faults.append(said.text))
        page.goto(f"{gateway.url}/#token={token}" if token else gateway.url)
        expect(page.locator("h1")).to_be_visible()
        if route:
            go(page, route)
        return page

    yield visit
    for page in pages:
        page.close()
    assert faults == []
