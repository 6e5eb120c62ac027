"""The page's two building blocks."""

import textwrap
from collections.abc import Iterable, Sequence


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """Return a Markdown table."""
    head, *body = (f"| {' | '.join(cells)} |" for cells in (header, *rows))
    return "\n".join([head, "|---" * len(header) + "|", *body])


def blocks(*parts: str) -> str:
    """Join headings, tables and paragraphs, and wrap the paragraphs."""
    return "\n\n".join(
        part
        if part.startswith(("#", "|"))
        else textwrap.fill(" ".join(part.split()), 100, break_on_hyphens=False)
        for part in parts
    )
