"""The manual against the product: its links lead somewhere, and it names all that users meet."""

import re
from typing import get_args

import pytest

from gateway.config import Config
from gateway.control.device import Settings
from gateway.control.outcome import EventKind
from tests.conftest import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def anchors(page):
    titles = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_somewhere_and_the_readme_to_every_page(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        assert not anchor or anchor in anchors(linked), f"{target}#{anchor}"
    assert page == PAGES[0] or f"(docs/{page.name})" in PAGES[0].read_text()


def test_every_setting_and_event_is_documented():
    rest, operations = ((ROOT / "docs" / name).read_text() for name in ("rest.md", "operations.md"))
    assert [
        n for n in [*Settings.__struct_fields__, *get_args(EventKind)] if f"`{n}`" not in rest
    ] == []
    assert [n for n in Config.model_fields if f"`SOLEBASE_{n.upper()}`" not in operations] == []
