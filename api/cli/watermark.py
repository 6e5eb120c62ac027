"""solebase watermark embed, detect and verify"""

import os
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from msgspec import Struct

from api.cli import options
from api.cli.output import console, print_json, printable, remark, tracked, working
from pipelines.errors import InputError
from pipelines.watermark.keys import SHORTEST_KEY, recipient_name

if TYPE_CHECKING:
    from pipelines.recordings.recording import Recording

KEY_VARIABLE = "SOLEBASE_WATERMARK_KEY"
_SAFE_KEY = 16

app = typer.Typer(
    help="Mark a copy for its recipient, trace it, and see what was changed. The secret key is "
    f"in {KEY_VARIABLE}."
)

Recipient = Annotated[str, typer.Option(help="Whom the copy is for. Upper and lower case differ.")]
Recipients = Annotated[list[str], typer.Option(help="Whose mark to look for. May be repeated.")]
Out = Annotated[Path, typer.Option("--out", "-o", help="The CSV to write.")]


class Embedded(Struct):
    """A copy that was written. `largest_change` is a share of its sample."""

    out: str
    layout: str
    recipient: str
    strides: int
    largest_change: float


@app.callback(invoke_without_command=True)
def _group(context: typer.Context) -> None:
    if context.invoked_subcommand is None:
        typer.echo(context.get_help())


@app.command()
def embed(
    file: options.Pair,
    recipient: Recipient,
    out: Out,
    layout: options.Layout = None,
    rate_hz: options.RateHz = None,
    foot: options.Foot = None,
    unit: options.Unit = None,
    json: options.Json = False,
) -> None:
    """Write one recipient's copy of a recording, with the same strides and metrics."""
    from pipelines.recordings.writing import layout_path, write_layout, write_recording
    from pipelines.watermark import embedding
    from pipelines.watermark.bounds import largest_change

    key, name = _key(), recipient_name(recipient)
    if len(key) < _SAFE_KEY:
        remark(f"{KEY_VARIABLE} is short. Whoever guesses it can remove or forge the mark.")
    _check_out(out, file)
    recording = options.open_recording(file, layout, rate_hz, foot, unit)
    try:
        copy = embedding.embed(recording, key, name, lambda found: tracked(found, "Marking"))
    except InputError as error:
        raise InputError(f"{options.name_of(file)}: {error}") from error
    with working(f"Writing {out.name}") as progress:
        write_recording(copy, out, progress)
    if out.is_file():
        write_layout(copy.layout, layout_path(out))
    strides = sum(len(recording.stances(side)) for side in recording.feet)
    change = max(largest_change(recording.feet[side], copy.feet[side]) for side in copy.feet)
    if json:
        print_json(Embedded(str(out), str(layout_path(out)), name, strides, round(change, 5)))
        return
    said = (
        f"Wrote {out} for {name}: {strides:,} strides, and no sample moved by more than "
        f"{change:.1%}. Hand out its layout, {layout_path(out)}, with it."
    )
    console().print(printable(said), soft_wrap=True)


@app.command()
def detect(
    file: options.File,
    recipient: Recipients,
    layout: options.Layout = None,
    rate_hz: options.RateHz = None,
    foot: options.Foot = None,
    json: options.Json = False,
) -> None:
    """Tell whose copy a file is, even after noise, rounding, a change of unit or a cut."""
    from api.cli.watermark_tables import print_detection
    from pipelines.watermark import detection

    key = _key()
    recording = _open_copy(file, layout, rate_hz, foot)
    result = detection.detect(recording, key, recipient)
    if not result.strides:
        remark(f"{file} has no whole stride, so no mark can be found in it.")
    if json:
        print_json(result)
    else:
        print_detection(file.name, result)


@app.command()
def verify(
    file: options.File,
    recipient: Recipient,
    layout: options.Layout = None,
    rate_hz: options.RateHz = None,
    foot: options.Foot = None,
    json: options.Json = False,
) -> None:
    """Name the strides of a recipient's copy that were altered, and exit with 1 if any were."""
    from api.cli.watermark_tables import print_verification, why_unsealed
    from pipelines.watermark import detection, verification

    key, name = _key(), recipient_name(recipient)
    recording = _open_copy(file, layout, rate_hz, foot)
    result = verification.verify(recording, key, name, foot)
    if json:
        print_json(result)
    if not result.sealed:
        said = why_unsealed(file.name, detection.detect(recording, key, [name]))
        console(stderr=json).print(printable(said), soft_wrap=True)
    elif not json:
        print_verification(file.name, result)
    if not result.intact:
        raise typer.Exit(1)


def _key() -> str:
    key = os.environ.get(KEY_VARIABLE, "").strip()
    if len(key) < SHORTEST_KEY:
        problem = f"is too short, with under {SHORTEST_KEY} characters" if key else "is not set"
        raise InputError(
            f"{KEY_VARIABLE} {problem}. Set it to the secret key of your copies. "
            "To make a first one: openssl rand -hex 32"
        )
    return key


def _check_out(out: Path, files: list[Path]) -> None:
    from pipelines.recordings.collection import files_in
    from pipelines.recordings.writing import layout_path

    if out.suffix.lower() in (".xlsx", ".xls", ".json") or out.is_dir():
        raise InputError(f"--out {out}: the copy is one CSV file. End the name in .csv.")
    if {out.resolve(), layout_path(out).resolve()} & {path.resolve() for path in files_in(files)}:
        raise InputError(f"--out {out} is the recording itself. Give another name.")


def _open_copy(
    file: Path, layout: options.Layout, rate_hz: options.RateHz, foot: options.Foot
) -> "Recording":
    """Read a copy, which may have lost its layout on its travels."""
    from pipelines.recordings.files import only, read_feet

    hints = replace(options.hints_of(layout, rate_hz, foot), unplaced=True)
    with working(f"Reading {file.name}") as progress:
        recording = read_feet(file, hints, progress=progress)
    for note in recording.notes:
        remark(f"{file}: {note}")
    return only(str(file), recording, foot)
