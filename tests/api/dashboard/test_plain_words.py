"""No page or dialog that a link or button leads to shows a word that was meant for programs."""

import re

import pytest
from playwright.sync_api import expect

from tests.api.dashboard.browsing import go
from tests.shoes import KPA_LAYOUT, admit, register, stance, walked
from tests.walks import table

pytestmark = pytest.mark.slow

INTERNAL = re.compile(
    r"\b[a-z\d]+(?:_[a-z\d]+)+\b|`|\b(?:null|undefined|NaN)\b|\[object|Invalid Date"
)
# What is set as <code> is meant to be typed, or is a name of the device protocol.
TEXTS = """(root) => {
  const texts = document.createTreeWalker(root, NodeFilter.SHOW_TEXT);
  const found = [];
  while (texts.nextNode())
    if (!texts.currentNode.parentElement.closest("code, style")) found.push(texts.currentNode.data);
  for (const name of ["title", "aria-label", "placeholder", "label"])
    for (const one of root.querySelectorAll(`[${name}]`)) found.push(one.getAttribute(name));
  return found;
}"""
LINKS = (
    """() => [...document.querySelectorAll("a[href^='#/']")].map((link) => link.hash.slice(1))"""
)
PRESS = """async (button) => {
  button.click();
  while (button.ariaBusy) await new Promise(requestAnimationFrame);
}"""


def internal_words(page):
    texts = [text for frame in page.frames for text in frame.locator("body").evaluate(TEXTS)]
    return {text for text in texts if INTERNAL.search(text)}


def in_dialogs(page):
    """Press one button of each name, and look at whatever opens."""
    found, buttons = set(), page.locator("main button")
    for name in set(buttons.all_inner_texts()) - {"Print", "Download", "CSV"}:
        for button in buttons.get_by_text(name, exact=True).element_handles()[:1]:
            button.evaluate(PRESS)
            found |= internal_words(page)
            page.evaluate("document.querySelectorAll('dialog').forEach((one) => one.close())")
    return found


def a_busy_clinic(gateway):
    limits = [
        {"metric": "forefoot_peak", "above": 200},
        {"metric": "mth2_3_contact_s", "above": 0.1},
        {"metric": "old_ulcer_peak", "above": 10},
        {"metric": "force_peak_pct_bw", "above": 50},
        {"metric": "worn_s", "below": 3600},
    ]
    band = {"foot": "left", "unit": "pct_bw", "start": "2024-01-01"}
    patient = admit(
        gateway,
        limits=limits,
        weight_kg=70,
        sites=[{"name": "Old ulcer", "foot": "left", "x": -0.04, "y": 0.92}],
        sustained_limits=[{"region": "lateral_heel", "above": 40, "minutes": 15}],
        prescriptions=[band | {"weeks": [{"week": 1, "high": 50}]}],
    )
    for seed, label in enumerate(["Old shoes", "New shoes"]):
        query = {"layout": "moticon-16", "name": "walk.csv", "label": label}
        query["start"] = f"2024-06-0{seed + 1}T10:00"
        route = f"/v1/patients/{patient}/recordings"
        gateway.http.post(route, params=query, content=table(6, seed)).raise_for_status()
    left, _ = walked(gateway, patient, layout=KPA_LAYOUT)
    left.post([stance(21, t_ms=5), {"type": "nonsense"}])
    register(gateway)
    admit(gateway)
    gateway.get(f"/v1/patients/{patient}/walks")
    return patient


def test_no_page_or_dialog_shows_an_internal_word(visit, gateway):
    patient = a_busy_clinic(gateway)
    page = visit(gateway)
    page.route("**/v1/**", lambda it: it.fallback() if it.request.method == "GET" else it.abort())
    found, waiting, seen = {}, ["/gateways"], set()
    while waiting:
        route = waiting.pop()
        if (kind := re.sub(r"\?.*|(?<=/)[\d-]+(?=/)", "", route)) in seen:
            continue
        seen.add(kind)
        go(page, route)
        waiting += page.evaluate(LINKS)
        for box in page.get_by_label("Show all").all():
            with page.expect_response("**/events?*"):
                box.check()
        for frame in page.locator("iframe").all():
            expect(frame.content_frame.locator("footer")).to_be_visible()
        found |= dict.fromkeys(internal_words(page) | in_dialogs(page), route)
    assert found == {}
    own = f"/patients/{patient}"
    assert seen > {"/", "/devices", own, f"{own}/walks", f"{own}/comparison"}
    assert any(kind.endswith("/report") for kind in seen)

    page.locator("main").evaluate("main => main.append('Unlike in heel_to_toe_s.')")
    assert internal_words(page) == {"Unlike in heel_to_toe_s."}


def test_a_stored_sentence_gets_labels_and_a_persons_own_words_stay(visit, gateway):
    said = "Unlike in mean_peak, heel_to_toe_s. `$.a[0].weight_kg` of p_1 in heel_peak.csv"
    plain = "async (said) => (await import('./static/wording.js')).inPlainWords(said)"
    assert visit(gateway).evaluate(plain, said) == (
        "Unlike in mean peak, heel to toe. “weight” of p_1 in heel_peak.csv"
    )
