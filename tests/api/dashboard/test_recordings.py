"""Uploading a recording, reading its notes, and correcting it, in a browser."""

import msgspec
import pytest
from playwright.sync_api import expect

from pipelines.gait.insoles import MOTICON_16
from tests.api.dashboard.browsing import go, press
from tests.api.rest.test_copies import resaved, share, values
from tests.api.rest.test_recordings import upload
from tests.shoes import admit
from tests.walks import table

pytestmark = pytest.mark.slow


def test_a_file_is_read_with_ones_own_layout_then_redated_opened_and_moved(
    visit, gateway, tmp_path
):
    rows = [line.split(",")[1:17] for line in table(6).splitlines()[1:]]
    (file := tmp_path / "walk.csv").write_text("\n".join(map(",".join, rows)))
    (layout := tmp_path / "ours.json").write_bytes(msgspec.json.encode(MOTICON_16))
    giver, taker = admit(gateway), admit(gateway, name="The right one")
    page = visit(gateway, f"/patients/{giver}", width=390)
    press(page, "Upload a recording")
    page.locator("[name=file]").set_input_files(file)
    page.locator("[name=own_layout]").set_input_files(layout)
    press(page, "Upload")
    expect(page.get_by_role("alert")).to_contain_text("Give “Frames a second” and “Foot”")
    page.get_by_label("Frames a second").fill("100")
    page.locator("[name=foot]").select_option("left")
    press(page, "Upload")
    note = "If the readings are counts, give “Unit” raw, or a “Calibration curve”."
    expect(page.get_by_role("dialog", name="How the file was read")).to_contain_text(note)
    press(page, "Done")

    press(page, "Open")
    expect(page.get_by_role("dialog")).to_contain_text(note)
    press(page, "Correct the date")
    page.get_by_label("When it began").fill("2019-03-04T10:21")
    press(page, "Save")
    expect(page.get_by_text("6 strides ·")).to_contain_text("2019")
    page.set_viewport_size({"width": 1280, "height": 800})
    press(page, "Open")
    expect(page.get_by_role("dialog")).to_contain_text(note)
    page.get_by_role("dialog").get_by_role("link", name="12 steps").click()
    expect(page.locator(".tiles")).to_contain_text("Steps12")
    assert "walk=" in page.url

    press(page, "Open")
    press(page, "Move")
    page.locator("[name=patient]").select_option(taker)
    press(page, "Move")
    expect(page.get_by_text("walk.csv", exact=True)).to_have_count(0)
    go(page, f"/patients/{taker}")
    expect(page.get_by_text("6 strides ·")).to_contain_text("10:21")


def test_cancel_ends_the_request(visit, gateway, tmp_path):
    (file := tmp_path / "walk.csv").write_text(table(4))
    page = visit(gateway, f"/patients/{admit(gateway)}")
    page.route("**/recordings?name=*", lambda _: None)  # It stays under way.
    press(page, "Upload a recording")
    page.locator("[name=file]").set_input_files(file)
    press(page, "Upload")
    expect(page.get_by_role("progressbar")).to_be_visible()
    with page.expect_event("requestfailed", lambda request: request.method == "POST"):
        press(page, "Cancel")


def test_an_excerpt_of_a_copy_is_not_called_altered(visit, gateway, tmp_path):
    upload(gateway, patient := admit(gateway), table(16, seed=8))
    copy = share(gateway, patient)
    (file := tmp_path / "part.csv").write_text(resaved(copy, values(copy)[400:1400]))
    page = visit(gateway)
    press(page, "Trace a file")
    page.locator("[name=file]").set_input_files(file)
    press(page, "Trace")
    traced = page.get_by_role("dialog", name="The file is traced")
    expect(traced).to_contain_text("The file is an excerpt")
    expect(traced).not_to_contain_text("altered")
