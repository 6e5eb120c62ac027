"""What a person should know of a bridge: what it assumed or changed, and why no stride came."""

from collections.abc import Iterator, Mapping

from gateway.bridge.access import GatewayAccess
from gateway.bridge.foot import FootReader
from gateway.bridge.sender import StanceSender
from gateway.bridge.stream import FootStream, Interpretation, StreamReader
from gateway.control.insole.device import Device
from pipelines.gait.layout import Foot, Layout
from pipelines.gait.stances import SHORTEST_S, STANDING_S, faint_load
from pipelines.recordings.walking import doubt_about

_RATE_TOLERANCE = 0.04
_MOTICON_NUMBERS = 50
_FEWEST_JUDGED = 6


def remarks_on(
    reader: StreamReader, senders: Mapping[Foot, StanceSender], access: GatewayAccess
) -> Iterator[tuple[str, str]]:
    """Yield each remark that holds now, after a key that stays the same when its figures change."""
    yield from ((note, note) for note in reader.driver.notes)
    for foot, sender in senders.items():
        if not sender.following:
            continue
        stream, device = reader.feet[foot], sender.device
        if sender.registered:
            unit = f"in {device.layout.unit}" if device.layout.unit else "with no unit"
            wearer = f", worn by {patient}" if (patient := access.wearer(device.id)) else ""
            sensors = f"{device.layout.size} sensors {unit} at {device.rate_hz:g} Hz"
            yield device.id, f"Sending as {device.id}{wearer}: {sensors}."
        yield from _on_device(device, reader.interpretation, stream)
        if stream.reader and (offsets := stream.reader.offsets.offsets) is not None:
            amount = f"{abs(offsets.mean()):.4g} {stream.scaling.layout.unit}".strip()
            remark = f"The {foot} foot reads {amount} a sensor unloaded. That is taken off."
            yield f"{foot} offsets", remark
        if stream.reader and len(latest := list(stream.reader.latest)) > _FEWEST_JUDGED:
            doubt = doubt_about(latest, device.layout.unit, bool(stream.scaling.invert))
            if doubt:
                yield "doubt", f"The {foot} foot's strides {doubt}"
        if sender.outbox.dropped:
            yield "full", "The stances on disk have reached --buffer-mb, so the oldest are dropped."
        yield from _on_rate(stream, device.rate_hz, reader.driver.options.rate_hz)


def _on_device(
    device: Device, said: Interpretation, stream: FootStream
) -> Iterator[tuple[str, str]]:
    if said.only_these and device.scale != 1 and not (said.unit or stream.scaling.curve):
        unit = device.layout.unit or "they are"
        yield "scale", f"Readings are taken as {unit}. For counts to be scaled, give --unit raw."
    if not device.layout.placed:
        yield "unplaced", "With no --layout, there are times and peaks, but no regions."
        if device.layout.size == _MOTICON_NUMBERS:
            yield "moticon", "If these lines are Moticon OpenGo's, give --driver moticon."


def _on_rate(
    stream: FootStream, registered_hz: float, stated_hz: float | None
) -> Iterator[tuple[str, str]]:
    if (timing := stream.timeline.timing) is None:
        return
    rate_hz, arriving_hz = timing.rate_hz, stream.timeline.arriving_hz
    if timing.measured:
        yield "measured", "With no clock to go by, the rate is measured as the frames arrive."
    elif timing.by_clock and stated_hz and abs(rate_hz / stated_hz - 1) > 0.01:
        yield "clock", f"The insole's clock gives {rate_hz:g} Hz, which outranks --rate-hz."
    elif not timing.by_clock and arriving_hz and abs(arriving_hz / rate_hz - 1) > _RATE_TOLERANCE:
        remark = (
            f"Frames arrive at {arriving_hz:.3g} Hz, but are timed at {rate_hz:g}. Unless they are "
            "a replay, all times are wrong by that much: print a time with each frame."
        )
        yield "arriving", remark
    if abs(rate_hz / registered_hz - 1) > _RATE_TOLERANCE:
        yield (
            "resampled",
            f"Frames at {rate_hz:g} Hz are resampled to the device's {registered_hz:g}.",
        )


def why_no_stride(reader: StreamReader) -> str:
    """Return the likeliest reason why nothing so far was a stride, and what to try."""
    if not reader.bytes:
        return "Nothing has come from the insole. Is it switched on, and sending to here?"
    if not reader.feet and reader.other_feet:
        return f"The stream has only the {reader.other_feet.copy().pop()} foot. Check --foot."
    if not reader.feet:
        cause, count = next(iter(reader.dropped.items()), ("", 0))
        sample = reader.driver.unread.decode(errors="replace")
        return (
            f"{reader.bytes:,} bytes came, but too few frames for the driver {reader.driver.name}"
            + (f" ({cause}: {count:,})" if count else "")
            + (f". The last was {sample!r}" if sample else "")
            + (". Check --driver and, on a serial port, --baud." if sample or not count else ".")
        )
    foot, stream = max(reader.feet.items(), key=lambda item: _frames_of(item[1]))
    if stream.reader is None:
        return "Too few frames have come to tell their rate."
    return _why_no_stance(foot, stream.reader)


def _frames_of(stream: FootStream) -> int:
    return stream.reader.frames if stream.reader else 0


def _why_no_stance(foot: Foot, reader: FootReader) -> str:
    layout: Layout | None = reader.layout
    swing = reader.highest - reader.lowest
    kind = max(reader.loads, key=lambda one: reader.loads[one] - (one == "cut"), default=None)
    if not swing:
        return f"The {foot} foot's readings never change. Check the wiring, and --columns."
    if layout and (swing <= faint_load(layout) or kind in ("faint", "swing")):
        return (
            f"The {foot} foot's total load changes by at most {swing:.4g} {layout.unit}".rstrip()
            + f", and a stance takes over {faint_load(layout):.4g}. If the readings are in "
            "another unit, give --unit, such as --unit raw, or a --curve."
        )
    if kind == "tap":
        return f"Each load lasts under {SHORTEST_S:g} s. Is the rate right? Give --rate-hz."
    if kind == "standing" or reader.loaded:
        return (
            f"The {foot} foot stays loaded for over {STANDING_S:g} s, as in standing. "
            "If it is walking, check --rate-hz and --columns."
        )
    return (
        f"The {foot} foot's load has not yet risen and fallen as in a step. Walk, or press for "
        "half a second. If the readings fall under load, give --invert."
    )
