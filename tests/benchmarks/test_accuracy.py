import pytest

from benchmarks.accuracy.__main__ import SECTIONS, page_of
from benchmarks.accuracy.markdown import ROOT, with_table


def test_a_table_replaces_only_what_lies_between_its_markers():
    page = "a\n<!-- one -->\nold\n<!-- /one -->\nb\n<!-- two -->\nkept\n<!-- /two -->\n"
    assert with_table(page, "one", r"| \1 |") == page.replace("old", "\n| \\1 |\n")
    with pytest.raises(ValueError, match="three"):
        with_table(page, "three", "")


@pytest.mark.parametrize("section", SECTIONS)
def test_the_manual_has_a_place_for_every_section(section):
    assert "| new |" in with_table((ROOT / page_of(section)).read_text(), section, "| new |")
