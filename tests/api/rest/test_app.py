import re
import shutil

import pytest

from rigs.daemon import TOKEN


def operations(gateway, device):
    for path, methods in gateway.get("/openapi.json")["paths"].items():
        url = re.sub(r"\{\w+\}", "1", path.replace("{device}", device))
        yield from ((method, url) for method in methods)


def test_every_route_says_when_the_device_is_unknown(gateway):
    for method, url in operations(gateway, "nobody"):
        if "nobody" in url and not url.endswith(("/packets", "/radio", "/session")):
            response = gateway.http.request(method, url, json={"type": "full", "strides": 1})
            assert (response.status_code, "nobody" in response.json()["detail"]) == (404, True), url


def test_the_openapi_document_defines_all_that_it_refers_to(gateway):
    response = gateway.http.get("/openapi.json")
    referred = set(re.findall(r'"#/components/schemas/([^"]+)"', response.text))
    assert {"StrideView", "Registration", "Stance"} <= referred
    assert referred <= set(response.json()["components"]["schemas"])


def test_the_docs_work_in_a_browser_with_nothing_from_elsewhere(gateway_process):
    if not (chromium := shutil.which("chromium")):
        pytest.skip("needs Chromium: apt-get install chromium")
    from playwright.sync_api import expect, sync_playwright

    asked = []
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=chromium).new_page()
        page.on("request", lambda request: asked.append(request.url))
        page.goto(f"{gateway_process.url}/docs")
        page.get_by_role("button", name="Authorize", exact=True).click()
        page.locator(".modal-ux input").fill(TOKEN)
        page.locator(".modal-ux button.authorize").click()
        page.locator(".modal-ux button.btn-done").click()
        page.get_by_text("Register Device", exact=True).click()
        page.get_by_role("button", name="Try it out").click()
        page.get_by_role("button", name="Execute").click()
        expect(page.locator(".live-responses-table")).to_contain_text("sb_", timeout=60_000)
    assert all(url.startswith((gateway_process.url, "data:")) for url in asked)
    assert gateway_process.get("/v1/devices/shoe-1")["foot"] == "left"
