"""Redrawing, in a real browser, on a page that holds nothing but the dashboard's modules."""

from pathlib import Path

import pytest
from playwright.sync_api import expect

import api.dashboard

pytestmark = pytest.mark.slow

STATIC = Path(api.dashboard.__file__).parent / "static"
VIEW = """async () => {
  const { action, card, fill, h, table } = await import("/dom.js");
  const { select } = await import("/components/dialog.js");
  const { timeAgo } = await import("/format.js");
  const panel = fill(h("div"), h("button", { onclick: () => clicks.push("panel") }, "Panel"));
  const began = Date.now();
  Object.assign(window, { clicks: [], rows: ["a", "b", "c"], day: "1", drawn: 0 });
  window.draw = () => {
    const n = ++drawn;
    const row = (id) => [id, h("button", { onclick: () => clicks.push(id) }, "Remove")];
    fill(document.querySelector("main"),
      n % 2 === 0 && card("Alert", null, "It comes and goes."),
      card("Shoe", h("button", { onclick: () => clicks.push(n) }, "Press"),
        h("p.count", `Strides so far: ${n}`),
        action("button", "Slow", () => new Promise((done) => { window.finish = done; })),
        h("details", h("summary", `${n} more`), "Detail"),
        h("input", { name: "note" }),
        h("input", { name: "day", value: day }),
        select("walk", [["1", `${n} steps`], "2", "3"], "1"),
        h("div.wide", { style: { overflow: "auto" } }, h("p", { style: { width: "900em" } }, n)),
        table(["Limit", ""], rows.map(row)),
        h("div.stack", panel), timeAgo(began)));
  };
  draw();
}"""


@pytest.fixture
def page(browser):
    def serve(route):
        if name := route.request.url.removeprefix("http://localhost/"):
            return route.fulfill(path=STATIC / name)
        return route.fulfill(content_type="text/html", body="<!doctype html><main></main>")

    page = browser.new_page()
    page.clock.install()
    page.route("**/*", serve)
    page.goto("http://localhost/")
    page.evaluate(VIEW)
    yield page
    page.close()


def click_during(page, button, script):
    button.hover()
    page.mouse.down()
    page.evaluate(script)
    page.mouse.up()


def test_a_click_that_spans_a_redraw_counts_and_acts_on_the_newest_data(page):
    for name in "Press", "Panel":
        click_during(page, page.get_by_role("button", name=name), "draw(); draw()")
    assert page.evaluate("clicks") == [3, "panel"]


def test_a_click_never_lands_on_the_row_that_took_anothers_place(page):
    second = page.get_by_role("button", name="Remove").nth(1)
    click_during(page, second, "rows = ['a', 'c']; draw(); draw()")
    assert page.evaluate("clicks") == []
    second.focus()
    page.evaluate("rows = ['c', 'z', 'a']; draw()")
    page.keyboard.press("Enter")
    assert page.evaluate("clicks") == ["c"]


def test_what_the_person_did_outlasts_a_redraw(page):
    page.get_by_role("button", name="Slow").click()
    page.locator("summary").click()
    page.locator("select").select_option("3")
    page.locator(".wide").evaluate("wide => wide.scrollLeft = 300")
    page.locator("[name=note]").press_sequentially("hlf")
    page.keyboard.press("ArrowLeft")
    page.keyboard.press("ArrowLeft")
    page.evaluate("day = '2'; draw()")
    page.keyboard.type("a")
    expect(page.locator("[name=note]")).to_have_value("half")
    expect(page.locator("[name=day]")).to_have_value("2")
    expect(page.locator("select")).to_have_value("3")
    expect(page.locator("details[open] summary")).to_have_text("2 more")
    assert page.locator(".wide").evaluate("wide => wide.scrollLeft") == 300
    expect(page.locator("[aria-busy]")).to_have_text("Slow")
    page.evaluate("finish()")
    expect(page.locator("[aria-busy]")).to_have_count(0)


def test_selected_text_and_an_open_list_stay_while_their_figures_change(page):
    page.locator(".count").dblclick(position={"x": 10, "y": 8})
    page.evaluate("draw()")
    expect(page.locator(".count")).to_have_text("Strides so far: 2")
    assert page.evaluate("String(getSelection())").strip() == "Strides"
    page.locator("select").click()
    expect(page.locator("select:open")).to_have_count(1)
    page.evaluate("draw(); draw()")
    expect(page.locator("select:open")).to_have_count(1)


def test_a_relative_time_moves_with_no_new_data(page):
    expect(page.locator("time")).to_have_text("just now")
    page.clock.fast_forward("07:00")
    expect(page.locator("time")).to_have_text("7 min ago")
