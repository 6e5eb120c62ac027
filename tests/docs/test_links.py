"""The manual's links, and the paths of the manual that the rest of the project mentions."""

import re

import pytest

from tests.conftest import ROOT

README = ROOT / "README.md"
RESEARCH = ROOT / "docs" / "research"
PAGES = [README, *sorted((ROOT / "docs").rglob("*.md"))]
SOURCES = ("api", "gateway", "pipelines", "benchmarks", "rigs", "tests", "deploy", "docs/examples")


def prose(page):
    return re.sub(r"(?ms)^ *```.*?^ *```$", "", page.read_text(encoding="utf-8"))


def anchors(page):
    """Return the anchors of a page's headings, as GitHub makes them."""
    found = []
    for title in re.findall(r"(?m)^#+ (.*)", prose(page)):
        title = re.sub(r"\]\([^)]*\)", "", title)
        found.append(re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-"))
    repeats = {f"{one}-{n}" for one in found for n in range(1, found.count(one))}
    return {*found, *repeats}


def links(page):
    """Return the file and the anchor of each link within the project."""
    text = re.sub(r"`[^`\n]*`", "", prose(page))
    found = re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text)
    return [((page.parent / file).resolve() if file else page, anchor) for file, anchor in found]


def is_broken(file, anchor):
    return not file.exists() or bool(anchor and anchor not in anchors(file))


def test_a_missing_file_or_heading_is_noticed(tmp_path):
    (page := tmp_path / "page.md").write_text(
        "# `ack` (down)\n```sh\n# comment\n```\n"
        "[a](#ack-down) [`b`](page.md) [c](page.md#comment) [d](other.md)"
    )
    assert [is_broken(*link) for link in links(page)] == [False, False, True, True]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_every_link_leads_to_a_file_and_a_heading(page):
    broken = [f"{file}#{anchor}" for file, anchor in links(page) if is_broken(file, anchor)]
    assert not broken, "\n".join(broken)


def test_the_readme_links_to_every_page_and_the_research_index_to_the_research_pages():
    index = RESEARCH / "README.md"
    linked = {README, *(file for file, _ in links(README))}
    linked |= {file for file, _ in links(index) if file.parent == RESEARCH}
    unlinked = [str(page.relative_to(ROOT)) for page in PAGES if page not in linked]
    assert not unlinked, "\n".join(unlinked)


def test_every_page_that_the_code_mentions_exists():
    files = [ROOT / "Makefile", ROOT / "pyproject.toml", *PAGES]
    files += [file for folder in SOURCES for file in (ROOT / folder).rglob("*") if file.is_file()]
    mentions = [
        (str(file.relative_to(ROOT)), path.decode(), anchor.decode())
        for file in files
        if not {"__pycache__", "node_modules"} & set(file.parts)
        for path, anchor in re.findall(rb"\b(docs/[\w/-]+\.md)#?([\w-]*)", file.read_bytes())
    ]
    assert ("deploy/solebase.service", "docs/operations/operating.md", "") in mentions
    broken = [
        f"{file}: {path}#{anchor}"
        for file, path, anchor in mentions
        if is_broken(ROOT / path, anchor)
    ]
    assert not broken, "\n".join(broken)
