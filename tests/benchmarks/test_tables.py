import os
import pkgutil
import re
from collections import Counter
from importlib import import_module

import pytest

import benchmarks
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


def test_timed_figures_name_the_machine(page):
    Block("one", "measure it", timed=True).publish("| 3 ms |")
    assert re.search(rf"From `measure it`, on .+ \({os.cpu_count()} cores\)", page.read_text())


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


@pytest.fixture(scope="module")
def declared():
    """The blocks of every benchmark."""
    for module in pkgutil.walk_packages(benchmarks.__path__, "benchmarks."):
        import_module(module.name)
    return list(tables.DECLARED)


def test_each_block_stands_once_and_belongs_to_exactly_one_benchmark(declared):
    standing = Counter(name for page in tables.pages() for name in tables.blocks_in(page))
    assert standing == Counter(block.name for block in declared)
    assert [name for name, count in standing.items() if count > 1] == []


def test_the_readmes_figures_are_written_by_benchmarks(declared):
    commands = {block.name: block.command for block in declared}
    assert [commands[name] for name in tables.blocks_in(tables.ROOT / "README.md")] == [
        "python -m benchmarks.accuracy summary",
        "python -m benchmarks.live",
    ]


def test_each_block_of_the_manual_has_figures_and_names_its_command(declared):
    manual = "".join(page.read_text("utf-8") for page in tables.pages()[1:])
    commands = {block.name: block.command for block in declared}
    found = re.findall(r"<!-- ([\w-]+) -->(.*?)<!-- /\1 -->", manual, re.DOTALL)
    assert found
    unwritten = [
        name
        for name, content in found
        if name in commands
        and not re.search(rf"(?s)\d.*<sub>From `{re.escape(commands[name])}`", content)
    ]
    assert unwritten == []


def test_each_blocks_command_names_a_module_that_can_be_run(declared):
    for block in declared:
        path = tables.ROOT / block.command.split()[2].replace(".", "/")
        source = path / "__main__.py" if path.is_dir() else path.with_suffix(".py")
        assert 'if __name__ == "__main__":' in source.read_text("utf-8"), block.command
