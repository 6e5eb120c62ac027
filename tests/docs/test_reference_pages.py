"""The reference pages against the product: generated blocks are current, and no name is missing."""

import re

import pytest

from docs.generate import COMMAND, REFERENCE, fill, pages


@pytest.fixture(scope="module")
def openapi(gateway):
    return gateway.get("/openapi.json")


def written(name):
    """Return a page without its generated blocks."""
    text = (REFERENCE / name).read_text(encoding="utf-8")
    return re.sub(r"(?s)<!-- (\w+) -->.*?<!-- /\1 -->", "", text)


def test_the_generated_blocks_are_up_to_date(openapi):
    fresh = pages(openapi)
    stale = [page.name for page in fresh if page.read_text(encoding="utf-8") != fresh[page]]
    assert stale == [], f"Run `{COMMAND}` in the checkout, and commit the pages."


def test_a_block_is_replaced_and_the_text_around_it_stays():
    page = fill("before\n<!-- a -->\nold\n<!-- /a -->\nafter", {"a": "new"})
    assert re.sub(r"<!--.*?-->", "", page).split() == ["before", "new", "after"]
    with pytest.raises(ValueError, match="<!-- /b -->"):
        fill(page, {"b": "new"})


def test_every_setting_has_a_description(openapi):
    rows = re.findall(r"(?m)^\| `.*", pages(openapi)[REFERENCE / "settings.md"])
    assert len(rows) > 50
    assert [row for row in rows if row.endswith("|  |")] == []


@pytest.mark.parametrize(
    ("schema", "field"), [("EventView", "kind"), ("InsoleView", "state"), ("CommandView", "state")]
)
def test_every_event_kind_and_state_is_explained(openapi, schema, field):
    described = openapi["components"]["schemas"][schema]["properties"][field]
    values = [value for form in described.get("anyOf", [described]) for value in form["enum"]]
    assert [value for value in values if f"`{value}`" not in written("rest.md")] == []


def test_every_field_of_a_stride_is_explained(openapi):
    fields = openapi["components"]["schemas"]["StrideView"]["properties"]
    page = written("metrics.md")
    assert [name for name in fields if not re.search(f'[`"]{name}[`"]', page)] == []
