"""What a user does in the dashboard."""

from playwright.sync_api import expect

HOSTILE = "<script>alert(1)</script><img src=x onerror=alert(2)>"


def press(page, name):
    in_front = page.locator("dialog[open]:last-of-type, body:not(:has(dialog[open]))")
    in_front.get_by_role("button", name=name, exact=True).click()


def go(page, route):
    """Wait for another view. `page.goto` alone may return while the old one is still shown."""
    page.locator("main > *").first.evaluate("shown => shown.classList.add('old')")
    page.goto(f"{page.url.partition('#')[0]}#{route}")
    expect(page.locator("main > :first-child:not(.old, .loading)")).to_be_attached()
