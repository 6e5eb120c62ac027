import os
import shutil

import pytest
from playwright.sync_api import sync_playwright

from tests.api.relay.phone import NOTIFY_HOOK


@pytest.fixture(scope="module")
def playwright():
    with sync_playwright() as playwright:
        yield playwright


@pytest.fixture
def browser(playwright, tmp_path):
    """One for each test: switching its Bluetooth emulation off can crash it."""
    if not (chromium := shutil.which("chromium")):
        pytest.skip("needs Chromium: apt-get install chromium")
    with playwright.chromium.launch(
        executable_path=chromium,
        args=["--enable-features=WebBluetooth"],
        env=os.environ | {"DBUS_SYSTEM_BUS_ADDRESS": f"unix:path={tmp_path}/nothing"},
    ) as browser:
        yield browser


@pytest.fixture
def page(browser, gateway):
    """A phone's screen. No script on it may fail, break the policy or load from elsewhere."""
    asked, faults = [], []
    with browser.new_context(base_url=gateway.url, viewport={"width": 390, "height": 780}) as phone:
        phone.grant_permissions(["screen-wake-lock"])
        phone.add_init_script(NOTIFY_HOOK)
        page = phone.new_page()
        page.on("request", lambda request: asked.append(request.url))
        page.on("pageerror", lambda error: faults.append(error))
        page.on("console", lambda line: "Security Policy" in line.text and faults.append(line.text))
        yield page
    assert faults == []
    assert [url for url in asked if not url.startswith(gateway.url)] == []
