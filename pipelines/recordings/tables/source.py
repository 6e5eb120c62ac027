"""A text file or a worksheet as numbered lines, which are read in blocks and never held whole."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from pipelines.errors import InputError

MAX_COLUMNS = 4096

Progress = Callable[[float], object]
"""Called with the share of the work that is done."""

_HEAD_LINES = 300
_HEAD_CHARACTERS = 300_000
_HEAD_BLOCKS = 16
_BLANK = ' \t,;|"\0\x1a\xa0\ufeff'
_SPREADSHEET_ERROR = re.compile(r"#(N/A|NV\b|[A-Z][A-Z/0]+[!?]|#{3,}[,;\t])")


class NoRecordingError(InputError):
    """The file is no recording at all, as opposed to a faulty one."""


class Line(NamedTuple):
    """A line that holds something, and its number in the file, counted from 1."""

    number: int
    text: str

    @property
    def is_comment(self) -> bool:
        """Whether it is a remark, or the fence around text that was copied from a page."""
        return self.text.startswith(("#", "```")) and not _SPREADSHEET_ERROR.match(self.text)


@dataclass(frozen=True)
class Source:
    """Lines that can be read any number of times."""

    name: str
    read: Callable[[], Iterator[tuple[list[str], float]]]
    """Yields each block of lines, and the share of the source that lies behind it."""
    progress: Progress | None = None
    sheet: str | None = None
    on_disk: bool = False
    """Whether its numbers are gathered in a temporary file."""

    @cached_property
    def head(self) -> list[Line]:
        """The first lines, by which a format is recognised."""
        head: list[Line] = []
        characters = 0
        for _, (block, _) in zip(range(_HEAD_BLOCKS), self._numbered(), strict=False):
            for line in block:
                head.append(line)
                characters += len(line.text)
                if len(head) == _HEAD_LINES or characters > _HEAD_CHARACTERS:
                    return head
        return head

    @property
    def is_all_head(self) -> bool:
        characters = sum(len(line.text) for line in self.head)
        return len(self.head) < _HEAD_LINES and characters <= _HEAD_CHARACTERS

    def blocks(self, first: int = 1) -> Iterator[list[Line]]:
        """Yield the lines from number `first` on, less the empty ones and comments."""
        for block, share in self._numbered():
            if kept := [line for line in block if line.number >= first and not line.is_comment]:
                yield kept
            if self.progress:
                self.progress(share)

    def lines(self, first: int = 1) -> Iterator[Line]:
        for block in self.blocks(first):
            yield from block

    def find(self, pattern: str) -> re.Match[str] | None:
        """Return the first match in the head, in any letter case."""
        matches = (re.search(pattern, line.text[:500], re.IGNORECASE) for line in self.head)
        return next(filter(None, matches), None)

    def error(self, line: Line, problem: str) -> InputError:
        place = f"line {line.number}" if self.sheet is None else f"row {line.number}"
        return InputError(f"{self.name}, {place}: {problem}")

    def _numbered(self) -> Iterator[tuple[list[Line], float]]:
        first = 1
        for texts, share in self.read():
            yield [Line(*pair) for pair in enumerate(texts, first) if pair[1].strip(_BLANK)], share
            first += len(texts)
