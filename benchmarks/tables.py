"""Markdown tables, and the blocks of the manual that hold them.

A block lies between `<!-- name -->` and `<!-- /name -->`, in the README or one page under docs/.
The benchmark that owns it declares it at the top of its module, and publishes what it measured:

    LATENCY = Block("latency", "python -m benchmarks.latency", timed=True)
    LATENCY.publish(table(header, rows), write=at_default_size)

A reduced run, or one on the tuning people, only prints: its figures are not the manual's.
"""

import os
import platform
import re
import sys
import textwrap
from collections.abc import Collection, Iterable, Sequence
from pathlib import Path

ROOT = Path(__file__).parents[1]
DECLARED: list["Block"] = []
"""Every block of the benchmarks that have been imported."""

_BLOCK = re.compile(r"<!-- (?P<name>[\w-]+) -->(?P<content>.*?)<!-- /(?P=name) -->", re.DOTALL)


class Block:
    """A place in the manual, and the command that fills it. A `timed` one names the machine."""

    def __init__(self, name: str, command: str, *, timed: bool = False) -> None:
        self.name = name
        self.command = command
        self.timed = timed
        DECLARED.append(self)

    def publish(self, content: str, *, write: bool = True) -> None:
        """Print measured figures and, if `write`, put them into the page that holds this block."""
        print(f"{self.name}\n\n{content}\n", flush=True)
        if not write:
            return
        holders = [page for page in pages() if self.name in blocks_in(page)]
        if len(holders) != 1:
            raise LookupError(f"{len(holders)} pages have a block <!-- {self.name} -->. One must.")
        [page] = holders
        machine = f", on {_machine()}" if self.timed else ""
        filled = f"\n\n{content}\n\n<sub>From `{self.command}`{machine}</sub>\n\n"
        text = page.read_text("utf-8")
        [(start, end)] = [m.span("content") for m in _BLOCK.finditer(text) if m[1] == self.name]
        page.write_text(text[:start] + filled + text[end:], "utf-8")


def chosen(parts: Collection[str]) -> list[str]:
    """Return the parts of a benchmark that the command line names, or all if it names none."""
    if unknown := set(sys.argv[1:]) - set(parts):
        raise SystemExit(f"There is no part {min(unknown)!r}. There are: {', '.join(parts)}.")
    return sys.argv[1:] or list(parts)


def _machine() -> str:
    described = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", described.read_text()) if described.exists() else None
    return f"{named[1] if named else platform.machine()} ({os.cpu_count()} cores)"


def pages() -> list[Path]:
    """Return the README and the manual, less the reference, whose blocks docs/generate.py fills."""
    manual = sorted((ROOT / "docs").rglob("*.md"))
    return [ROOT / "README.md", *(page for page in manual if page.parent.name != "reference")]


def blocks_in(page: Path) -> list[str]:
    """Return the names of a page's blocks, in order."""
    return [match["name"] for match in _BLOCK.finditer(page.read_text("utf-8"))]


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """Return a Markdown table."""
    head, *body = (f"| {' | '.join(cells)} |" for cells in (header, *rows))
    return "\n".join([head, "|---" * len(header) + "|", *body])


def percent(share: float, decimals: int = 0) -> str:
    """Return a share such as 0.25 as "25 %"."""
    return f"{100 * share:.{decimals}f} %"


def span(values: Sequence[float], form: str = ".0f") -> str:
    """Return "LEAST to MOST", or one number if the two read the same."""
    return " to ".join(dict.fromkeys(format(end, form) for end in (min(values), max(values))))


def paragraphs(*parts: str) -> str:
    """Join tables and sentences with blank lines, and wrap the sentences."""
    return "\n\n".join(
        part
        if part.startswith("|")
        else textwrap.fill(" ".join(part.split()), 100, break_on_hyphens=False)
        for part in parts
    )
