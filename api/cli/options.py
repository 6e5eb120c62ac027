"""The arguments that several commands share, and opening the recording that they describe."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from api.cli.output import working

if TYPE_CHECKING:
    from pipelines.recordings.recording import Recording

File = Annotated[Path, typer.Argument(help="A recording: gaitpdb, Pedar .asc or Solebase CSV.")]
Layout = Annotated[
    str | None,
    typer.Option(
        help="ultraflex-8, moticon-16, pedar-99 or a JSON file, if the file does not say."
    ),
]
RateHz = Annotated[float | None, typer.Option(help="Frames a second, if the file does not say.")]
Foot = Annotated[
    Literal["left", "right"] | None, typer.Option(help="Only this foot.", case_sensitive=False)
]
K = Annotated[int, typer.Option("-k", "--k", help="The most sensors to read in one epoch.")]
Planner = Annotated[str, typer.Option(help="field, or a published method: cica, pcss or svd.")]
Json = Annotated[bool, typer.Option("--json", help="Print JSON instead of a table.")]


def open_recording(file: Path, layout: Layout, rate_hz: RateHz, foot: Foot) -> "Recording":
    """Read a recording as the command line describes it."""
    with working(f"Reading {file.name}"):
        from pipelines.recordings.files import read_layout, read_recording

        return read_recording(file, read_layout(layout) if layout else None, rate_hz, foot)
