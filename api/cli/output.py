"""Results go to standard output, as a table or JSON. Progress and remarks go to standard error."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

import msgspec
import typer

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from rich.console import Console
    from rich.progress import Progress
    from rich.table import Table

Item = TypeVar("Item")


def console(*, stderr: bool = False) -> "Console":
    """Return a console that prints text literally, with no markup: much of it comes from users."""
    from rich.console import Console

    return Console(stderr=stderr, markup=False, highlight=False, emoji=False)


def print_json(value: object) -> None:
    typer.echo(msgspec.json.encode(value).decode())


def printable(text: str) -> str:
    """Replace control characters, other than newlines, with spaces."""
    return "".join(c if c.isprintable() or c == "\n" else " " for c in text)


def remark(text: str) -> None:
    """Print a note, which is not a result, to standard error."""
    console(stderr=True).print(printable(text), soft_wrap=True)


def table(title: str, columns: Sequence[str], rows: Iterable[Sequence[str]]) -> "Table":
    """Return a table whose first column is a label, and whose others are numbers."""
    from rich import box
    from rich.table import Table

    title = printable(title)
    result = Table(title=title, title_justify="left", title_style="bold", box=box.SIMPLE_HEAD)
    for at, column in enumerate(columns):
        result.add_column(column, justify="right" if at else "left", overflow="fold")
    for row in rows:
        result.add_row(*map(printable, row))
    return result


def number(value: float | None, unit: str) -> str:
    """Format a metric: milliseconds for times, otherwise about four digits."""
    if value is None:
        return "-"
    return f"{value:.3f}" if unit == "s" or abs(value) < 1 else f"{value:.1f}"


def progress_bars() -> "Progress":
    """Return progress bars that show only on a terminal, and vanish when done."""
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

    errors = console(stderr=True)
    label = TextColumn("{task.description}", markup=False)
    columns = (label, BarColumn(), TaskProgressColumn(), TimeElapsedColumn())
    return Progress(*columns, console=errors, transient=True, disable=not errors.is_terminal)


@contextmanager
def working(description: str) -> Iterator[Callable[[float], None]]:
    """Show a progress bar while the block runs. Yield a function that sets the share done."""
    with progress_bars() as bars:
        bar = bars.add_task(printable(description), total=None)
        yield lambda share: bars.update(bar, total=1, completed=share)


def tracked(items: Sequence[Item], description: str) -> Iterator[Item]:
    """Yield the items, with a bar that shows how many are done."""
    with progress_bars() as bars:
        yield from bars.track(items, description=description)


def save_plot(figure: "Figure", path: Path) -> None:
    """Write a plot in the format that its name ends in, whole or not at all."""
    from pipelines.recordings.writing import replacing

    with replacing(path) as file:
        figure.savefig(file.buffer, format=path.suffix[1:].lower())
