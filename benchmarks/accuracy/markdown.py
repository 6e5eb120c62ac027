"""Markdown tables, and their places in a page."""

import textwrap
from collections.abc import Iterable, Sequence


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


def blocks(*parts: str) -> str:
    """Join headings, tables and paragraphs, and wrap the paragraphs."""
    return "\n\n".join(
        part
        if part.startswith(("#", "|"))
        else textwrap.fill(" ".join(part.split()), 100, break_on_hyphens=False)
        for part in parts
    )
