"""The summary of a recording's walks, as the gateway gives it for a patient's."""

from collections.abc import Sequence

from api.cli.output import console, table
from pipelines.walks.labels import amount, caveats, label_of, left_out, spread, unit_for
from pipelines.walks.summary import Summary, combine


def print_summary(walks: Sequence[Summary]) -> None:
    """Print the summary of all the walks together."""
    whole = combine(walks)
    title = "The walk" if len(walks) == 1 else f"{len(walks)} walks together"
    counts = [["Steps", "", f"{whole.steps:,}"], ["Time walking", "s", f"{whole.walking_s:.1f}"]]
    rhythm = [
        [label_of(name), unit_for(name), spread(figure, unit_for(name))]
        for name, figure in whole.metrics.items()
    ]
    console().print(table(title, ["", "unit", ""], [*counts, *rhythm]))
    _print_feet(whole)
    for note in [left_out(whole), *caveats(whole)]:
        console().print(note, soft_wrap=True)


def _print_feet(whole: Summary) -> None:
    feet = list(whole.feet.values())
    rows = []
    for name in feet[0].metrics:
        unit, index = unit_for(name, feet[0].unit), whole.symmetry.get(name)
        row = [label_of(name), unit, *(spread(foot.metrics[name], unit) for foot in feet)]
        rows.append([*row, amount(index.value, "%") if index else ""])
    sides = [f"{side}\n{foot.steady} strides" for side, foot in whole.feet.items()]
    columns = ["", "unit", *sides, *(["symmetry\n%"] if whole.symmetry else [])]
    rows = [row[: len(columns)] for row in rows]
    console().print(table("Steady strides: mean ± standard deviation", columns, rows))
