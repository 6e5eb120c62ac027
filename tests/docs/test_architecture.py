import re

from tests.conftest import ROOT

PAGE = (ROOT / "docs/development/architecture.md").read_text("utf-8")


def test_each_step_of_a_stances_way_names_a_file_and_what_it_defines():
    steps = re.findall(r"^\| \d+ \| `(\S+)` \| (.*?) \|", PAGE, re.MULTILINE)
    assert len(steps) >= 10
    for path, names in steps:
        source = (ROOT / path).read_text("utf-8")
        for name in re.findall(r"`(\w+)`", names):
            assert re.search(rf"(def|class) {name}\b", source), f"{path} has no {name}"


def test_every_path_that_the_page_names_exists():
    paths = re.findall(r"`((?:api|gateway|pipelines|tests)/[\w./]+)`", PAGE)
    assert len(paths) > 20
    assert [path for path in paths if not (ROOT / path).exists()] == []
