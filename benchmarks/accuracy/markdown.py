"""Markdown tables, and their places in a page."""

import textwrap
from collections.abc import Iterable, Sequence
from pathlib import Path

ROOT = Path(__file__).parents[2]


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """Return a Markdown table."""
    head, *body = (f"| {' | '.join(cells)} |" for cells in (header, *rows))
    return "\n".join([head, "|---" * len(header) + "|", *body])


def with_table(page: str, name: str, content: str) -> str:
    """Return a page with new content between `<!-- name -->` and `<!-- /name -->`."""
    before, opening, rest = page.partition(f"<!-- {name} -->")
    _, closing, after = rest.partition(f"<!-- /{name} -->")
    if not closing:
        raise ValueError(f"The page has no markers for {name}.")
    return f"{before}{opening}\n\n{content}\n\n{closing}{after}"


def write_table(page: str, name: str, content: str) -> None:
    """Replace what lies between a name's markers in one of the repository's pages."""
    path = ROOT / page
    path.write_text(with_table(path.read_text("utf-8"), name, content), "utf-8")


def blocks(*parts: str) -> str:
    """Join headings, tables and paragraphs, and wrap the paragraphs."""
    return "\n\n".join(
        part
        if part.startswith(("#", "|"))
        else textwrap.fill(" ".join(part.split()), 100, break_on_hyphens=False)
        for part in parts
    )
