"""`solebase watermark embed`, `detect` and `verify`: traceable copies of a recording."""

import os
from collections.abc import Iterator
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from msgspec import Struct

from api.cli import options
from api.cli.output import console, print_json, printable, remark, table, tracked, working
from pipelines.errors import InputError
from pipelines.watermark.keys import SHORTEST_KEY, recipient_name

if TYPE_CHECKING:
    from pipelines.recordings.recording import Recording
    from pipelines.watermark.detection import Detection
    from pipelines.watermark.verification import Alteration, Change, Verification


KEY_VARIABLE = "SOLEBASE_WATERMARK_KEY"
_SAFE_KEY = 16
_DESCRIPTIONS: dict["Change", str] = {
    "changed": "readings changed",
    "replaced": "replaced by another stride",
    "inserted": "inserted",
    "removed": "removed",
    "swing": "the frames after it changed",
    "lead_in": "the frames before it changed",
    "foot_removed": "the whole foot removed",
}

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
@options.reads_recordings
def embed(
    file: options.Pair,
    recipient: Recipient,
    out: Out,
    reading: options.Reading,
    json: options.Json = False,
) -> None:
    """Write one recipient's copy of a recording, with the same strides and metrics."""
    from pipelines.recordings.writing import layout_path, write_layout, write_recording
    from pipelines.watermark import embedding
    from pipelines.watermark.lp import largest_change

    key, name = _key(), recipient_name(recipient)
    if len(key) < _SAFE_KEY:
        remark(f"{KEY_VARIABLE} is short. Whoever guesses it can remove or forge the mark.")
    _check_out(out, file)
    recording = options.open_recording(file, reading, placed=True)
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
@options.reads_recordings
def detect(
    file: options.File,
    recipient: Recipients,
    reading: options.Reading,
    json: options.Json = False,
) -> None:
    """Tell whose copy a file is, even after noise, rounding, a change of unit or a cut."""
    from pipelines.watermark import detection

    key = _key()
    recording = _open_copy(file, reading)
    result = detection.detect(recording, key, recipient)
    if not result.strides:
        remark(f"{file} has no whole stride, so no mark can be found in it.")
    if json:
        print_json(result)
    else:
        _print_detection(file.name, result)


@app.command()
@options.reads_recordings
def verify(
    file: options.File,
    recipient: Recipient,
    reading: options.Reading,
    json: options.Json = False,
) -> None:
    """Name the strides of a recipient's copy that were altered, and exit with 1 if any were."""
    from pipelines.watermark import detection, verification

    key, name = _key(), recipient_name(recipient)
    recording = _open_copy(file, reading)
    result = verification.verify(recording, key, name, reading.foot)
    if json:
        print_json(result)
    if not result.sealed:
        said = _why_unsealed(file.name, detection.detect(recording, key, [name]))
        console(stderr=json).print(printable(said), soft_wrap=True)
    elif not json:
        _print_verification(file.name, result)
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


def _open_copy(file: Path, reading: options.Reading) -> "Recording":
    """Read a copy, whose layout file may be missing."""
    from pipelines.recordings.files import only, read_feet

    hints = reading.hints()
    with working(f"Reading {file.name}") as progress:
        recording = read_feet(file, hints, progress=progress)
    for note in recording.notes:
        remark(f"{file}: {note}")
    return only(str(file), recording, reading.foot)


def _print_detection(file: str, result: "Detection") -> None:
    rows = (
        [one.name, "found" if one.found else "not found", f"{one.score:.1f}", f"{one.p_value:.2g}"]
        for one in result.recipients
    )
    columns = ["recipient", "mark", "score", "p-value"]
    console().print(table(f"{file}: {_strides(result.strides)}", columns, rows))


def _print_verification(file: str, result: "Verification") -> None:
    if result.intact:
        said = f"{file} is as it was made for {result.recipient}: {_strides(result.strides)}."
    elif result.sealed and all(one.is_cut_off for one in result.altered):
        said = (
            f"{file} is a part of the copy for {result.recipient}: {_strides(result.strides)}, "
            "each as it was made."
        )
    else:
        said = f"{file} is not as it was made for {result.recipient}."
    console().print(printable(said), soft_wrap=True)
    if result.altered:
        columns = ["foot", "stride", "start, s", "what"]
        title = "Missing" if all(one.is_cut_off for one in result.altered) else "Altered"
        console().print(table(title, columns, _rows(result.altered)))


def _why_unsealed(file: str, detection: "Detection") -> str:
    """Explain a file with no valid integrity tag, by whether it still has the recipient's mark."""
    (finding,) = detection.recipients
    if not detection.strides:
        return f"{file} has no whole stride, so it cannot be verified."
    if finding.found:
        return (
            f"{file} comes from the copy for {finding.name}, but every stride was altered, "
            "as by noise, rounding or a change of unit."
        )
    return (
        f"No stride of {file} has the integrity tag or mark for {finding.name}. It is another "
        "recipient's copy or no copy, the key differs, or every stride was altered."
    )


def _rows(altered: list["Alteration"]) -> Iterator[list[str]]:
    """Yield a row for each alteration, but one for a run of strides that was cut off an end."""
    for (foot, cut), group in groupby(altered, lambda one: (one.foot, _is_cut_off(one))):
        some = list(group)
        if not cut:
            yield from map(_row, some)
            continue
        for _, run in groupby(enumerate(some), lambda pair: (pair[1].stride or 0) - pair[0]):
            first, *rest = (one.stride for _, one in run)
            yield [
                foot,
                f"{first} to {rest[-1]}" if rest else str(first),
                "-",
                _DESCRIPTIONS["removed"],
            ]


def _is_cut_off(one: "Alteration") -> bool:
    return one.change == "removed" and one.is_cut_off


def _row(one: "Alteration") -> list[str]:
    start_s = "-" if one.start_s is None else f"{one.start_s:.2f}"
    return [one.foot, str(one.stride or "-"), start_s, _DESCRIPTIONS[one.change]]


def _strides(count: int) -> str:
    return f"{count:,} stride{'s' * (count != 1)}"
