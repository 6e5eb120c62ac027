"""`solebase compress replay` and `tone`: compressed sampling of a recorded waveform, offline."""

from dataclasses import replace
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from api.cli import options
from api.cli.output import console, print_json, remark, table, tracked, working
from pipelines.errors import InputError

if TYPE_CHECKING:
    from pipelines.compressive.replay import ReplayReport
    from pipelines.compressive.tones import ToneReport
    from pipelines.recordings.waveforms import Waveform

app = typer.Typer(help="Compressed sampling of a waveform, over a link that loses packets.")

Record = Annotated[
    Path, typer.Argument(help="A WFDB record, such as mitdb/100, or a table of time_s and values.")
]
Channel = Annotated[
    str | None, typer.Option(help="By name, or by number from 0.", show_default="the first")
]
RateHz = Annotated[float | None, typer.Option(help="Samples a second, if the file does not say.")]
Method = Annotated[
    Literal["bp", "weighted", "union", "learned"],
    typer.Option(help="How windows are recovered.", case_sensitive=False),
]
Keep = Annotated[float, typer.Option(help="The ratio of measurements sent to samples.")]
Loss = Annotated[float, typer.Option(help="The share of packets that the link loses.")]
Burst = Annotated[
    float | None,
    typer.Option(help="Lose packets in runs of this mean length.", show_default="each by itself"),
]
Kind = Annotated[
    Literal["projections", "sampling"],
    typer.Option(help="Sparse binary projections, or samples at random times."),
]
Basis = Annotated[
    Literal["wavelet", "dct"] | None,
    typer.Option(help="For bp, weighted and union.", show_default="the better in calibration"),
]
Seed = Annotated[int, typer.Option(help="The seed of the matrices and the losses.")]

_ROWS_SHOWN = 20


@app.command()
def replay(
    record: Record,
    method: Method = "learned",
    keep: Keep = 0.4,
    loss: Loss = 0.0,
    out: Annotated[Path | None, typer.Option(help="Write time_s,value to this CSV.")] = None,
    burst: Burst = None,
    matrix: Kind = "projections",
    basis: Basis = None,
    window: Annotated[int, typer.Option(help="Samples in a window.")] = 1024,
    packets: Annotated[int, typer.Option(help="Packets that a window is sent in.")] = 32,
    calibration_s: Annotated[float, typer.Option(help="Seconds that are sent in full.")] = 60.0,
    seed: Seed = 0,
    channel: Channel = None,
    rate_hz: RateHz = None,
    json: options.Json = False,
) -> None:
    """Calibrate on a record's first minute, then compress, lose and recover the rest."""
    from pipelines.compressive import replay as replaying
    from pipelines.compressive.link import Link
    from pipelines.compressive.replay import replay_report
    from pipelines.recordings.waveforms import write_waveform

    link = Link(keep, loss, burst, matrix, window, packets, seed)
    if not 0 <= calibration_s <= 3600:
        raise InputError("--calibration-s must be from 0 to 3600.")
    waveform = options.open_waveform(record, rate_hz, channel)
    if out:
        _check_output(out, waveform)
    if (calibration := round(calibration_s * waveform.rate_hz)) >= len(waveform.values):
        raise InputError(
            f"{record} lasts {len(waveform.values) / waveform.rate_hz:.4g} s, and the first "
            f"{calibration_s:g} s calibrate. Give a longer record, or a shorter --calibration-s."
        )
    with working("Recovering") as progress:
        values, limits = waveform.values, waveform.limits
        result = replaying.replay(values, limits, calibration, method, link, basis, progress)
    if method != "bp" and result.model.samples < calibration / 2:
        remark(f"Only {result.model.samples / calibration:.0%} of the calibration is usable.")
    if out:
        write_waveform(replace(waveform, values=result.values), out)
    report = replay_report(waveform, calibration, method, result)
    if json:
        print_json(report)
    else:
        _print_replay(report, record)


@app.command()
def tone(
    record: Record,
    tone_hz: Annotated[float, typer.Option(help="The frequency to look for.")],
    samples_per_s: Annotated[float, typer.Option(help="Samples taken, at random times.")] = 30.0,
    false_alarms: Annotated[
        float, typer.Option(help="The share of windows of white noise that may pass for the tone.")
    ] = 0.02,
    loss: Loss = 0.0,
    burst: Burst = None,
    seed: Seed = 0,
    channel: Channel = None,
    rate_hz: RateHz = None,
    json: options.Json = False,
) -> None:
    """Look for a known tone in each second of a record, from a few random samples."""
    from pipelines.compressive.tones import ToneSearch

    waveform = options.open_waveform(record, rate_hz, channel)
    search = ToneSearch(waveform, tone_hz, samples_per_s, false_alarms)
    report = search.report(tracked(search.windows(loss, burst, seed), "Searching"))
    if json:
        print_json(report)
    else:
        _print_tone(report, record)


def _check_output(out: Path, waveform: "Waveform") -> None:
    try:
        if out.is_dir() or not out.parent.is_dir():
            raise InputError(f"{out}: --out must be a file in a folder that exists.")
        if out.exists() and any(file.exists() and out.samefile(file) for file in waveform.files):
            raise InputError(f"{out} is the record itself. Give another --out.")
    except OSError as error:
        raise InputError(f"{out}: {error.strerror}.") from error


def _print_replay(report: "ReplayReport", record: Path) -> None:
    error = "-" if report.rms_error is None else f"{report.rms_error:.3g} {report.unit}".strip()
    rows = [
        ["SNR, mean removed", "-" if report.snr_db is None else f"{report.snr_db:.1f} dB"],
        ["RMS error", error],
        ["measurements sent over samples", f"{report.keep:.1%}"],
        ["measurements lost", f"{report.loss:.1%}"],
        ["windows", f"{report.windows:,}"],
        ["marked: too few arrived", f"{report.marked_windows:,}"],
    ]
    method = f"{report.method} ({report.basis})" if report.basis else report.method
    title = f"{record.name} {report.channel}".strip() + f": {method}"
    console().print(table(title, [f"after the first {report.calibration_s:g} s", ""], rows))
    if report.marked_windows:
        console().print("A marked window has no values. Recovery needs a tenth of its samples.")
    spans = [(span.kind.replace("_", " "), span.from_s, span.to_s) for span in report.troubles]
    _print_spans("Signal faults", spans, "No flat line, clipping, gap or loose lead.")


def _print_tone(report: "ToneReport", record: Path) -> None:
    words = {True: "present", False: "absent", None: "too few samples"}
    spans = []
    for present, group in groupby(report.windows, key=lambda window: window.present):
        windows = list(group)
        spans.append((words[present], windows[0].from_s, windows[-1].to_s))
    _print_spans(f"{record.name}: {report.tone_hz:g} Hz", spans, "")
    found = sum(bool(window.present) for window in report.windows)
    console().print(
        f"The tone is in {found:,} of {len(report.windows):,} windows, "
        f"judged from {report.samples_per_s:.3g} samples a second."
    )


def _print_spans(title: str, spans: list[tuple[str, float, float]], if_none: str) -> None:
    rows = [[kind, f"{start:.2f}", f"{end:.2f}"] for kind, start, end in spans[:_ROWS_SHOWN]]
    console().print(table(title, ["", "from, s", "to, s"], rows) if rows else if_none)
    if len(spans) > _ROWS_SHOWN:
        console().print(f"And {len(spans) - _ROWS_SHOWN:,} more, which --json lists.")
