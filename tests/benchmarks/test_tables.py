import pytest

from benchmarks import tables
from benchmarks.tables import Block

PAGE = "a\n<!-- one -->\nold\n<!-- /one -->\nb\n<!-- two -->\nkept\n<!-- /two -->\n"


@pytest.fixture
def page(tmp_path, monkeypatch):
    monkeypatch.setattr(tables, "ROOT", tmp_path)
    monkeypatch.setattr(tables, "DECLARED", [])
    (tmp_path / "README.md").write_text("No blocks.\n")
    path = tmp_path / "docs" / "research" / "page.md"
    path.parent.mkdir(parents=True)
    path.write_text(PAGE)
    return path


def test_figures_replace_only_their_own_block_and_name_their_command(page):
    Block("one", "measure it").publish(r"| \1 |")
    assert page.read_text() == PAGE.replace("old", "\n| \\1 |\n\n<sub>From `measure it`</sub>\n")


def test_a_reduced_run_only_prints(page, capsys):
    Block("one", "measure it").publish("| new |", write=False)
    assert page.read_text() == PAGE
    assert "| new |" in capsys.readouterr().out


def test_figures_are_still_printed_when_no_page_has_their_block(page, capsys):
    with pytest.raises(LookupError, match="0 pages have a block <!-- three -->"):
        Block("three", "measure it").publish("| new |")
    assert "| new |" in capsys.readouterr().out


def test_a_block_that_stands_in_two_pages_is_refused(page):
    page.with_name("copy.md").write_text(PAGE)
    with pytest.raises(LookupError, match="2 pages"):
        Block("one", "measure it").publish("| new |")
    assert page.read_text() == PAGE
