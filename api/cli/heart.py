"""`solebase heart replay`: runs the duty-cycled ECG on a record, offline."""

from collections import Counter
from typing import TYPE_CHECKING, Annotated

import typer

from api.cli import options
from api.cli.compress import Channel, RateHz, Record
from api.cli.output import console, print_json, table, working
from pipelines.errors import InputError

if TYPE_CHECKING:
    from pipelines.heart.replay import HeartReplay

app = typer.Typer(help="An ECG sensor that sleeps between beats.")

Omega = Annotated[
    float | None,
    typer.Option(help="Hold the tolerance at this share of an interval. At 0 it never sleeps."),
]


@app.command()
def replay(
    record: Record,
    channel: Channel = None,
    rate_hz: RateHz = None,
    omega: Omega = None,
    json: options.Json = False,
) -> None:
    """Play an ECG to a sleeping sensor and its gateway, and report the beats that they find."""
    from pipelines.heart.replay import replay as play
    from pipelines.heart.report import MOST_OMEGA, NEVER_SLEEP

    if omega is not None and not NEVER_SLEEP <= omega <= MOST_OMEGA:
        raise InputError(f"--omega must be from {NEVER_SLEEP:g} to {MOST_OMEGA}, not {omega:g}.")
    waveform = options.open_waveform(record, rate_hz, channel)
    with working("Replaying") as progress:
        result = play(waveform.values, waveform.limits, omega, progress=progress)
    if json:
        print_json(_as_json(result, waveform.start_s))
    else:
        _print_table(result, f"{record.name}, {waveform.name}")


def _as_json(result: "HeartReplay", start_s: float) -> dict[str, object]:
    from pipelines.heart.report import summarise

    def clock(time_s: float) -> float:
        return round(start_s + time_s, 6)

    return {
        "awake": [[clock(start), clock(stop)] for start, stop in result.awake],
        "beats": [
            {"time_s": clock(report.time_s), "guessed": report.guessed}
            for report in result.reports
            if report.is_beat
        ],
        "troubles": [
            {"time_s": clock(report.time_s), "kinds": report.troubles}
            for report in result.reports
            if report.troubles
        ],
        "commands": [{"time_s": clock(at_s), "omega": omega} for at_s, omega in result.commands],
        "duration_s": round(result.duration_s, 6),
        "awake_share": round(result.awake_share, 4),
        "summary": summarise(result.reports),
    }


def _print_table(result: "HeartReplay", title: str) -> None:
    from pipelines.heart.report import summarise

    def cell(value: float | None, unit: str, factor: int = 1) -> str:
        return "-" if value is None else f"{factor * value:.1f} {unit}"

    summary = summarise(result.reports)
    beats = Counter(report.guessed for report in result.reports if report.is_beat)
    troubles = Counter(kind for report in result.reports for kind in report.troubles)
    rows = [
        ("length", cell(result.duration_s, "s")),
        ("awake", cell(result.awake_share, "%", 100)),
        ("beats seen", str(beats[False])),
        ("beats guessed", str(beats[True])),
        ("heart rate", cell(summary.heart_rate_bpm, "bpm")),
        ("SDNN", cell(summary.sdnn_ms, "ms")),
        ("RMSSD", cell(summary.rmssd_ms, "ms")),
        ("pNN50", cell(summary.pnn50, "%", 100)),
        ("commands", str(len(result.commands))),
        *((f"reports flagged {kind}", str(count)) for kind, count in troubles.items()),
    ]
    console().print(table(title, ["measure", "value"], rows))
    console().print("A sleeping sensor cannot watch for arrhythmia: it misses early beats.")
