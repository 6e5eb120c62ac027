"""Turning a recording into what its feet would have sent as shoes, a part at a time.

Stances wait in a temporary file until the scale of their samples is known, and then as packets in
another until they are stored. So only one part of the recording is ever in memory.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import datetime
from hashlib import sha256
from typing import NamedTuple

import numpy as np
from msgspec import structs

from gateway.clinic.upload_duplicates import FootOutline, compared_every
from gateway.clinic.upload_frames import StillFrames, frame_records
from gateway.control.insole.device import Device
from gateway.control.outcome import FrameRecord, Outcome, PacketRecord, StrideRecord
from gateway.protocol import messages
from gateway.protocol.codec import Encoding, identity_of, scale_for
from pipelines.arrays import Floats
from pipelines.errors import InputError
from pipelines.gait.layout import Foot
from pipelines.gait.metrics import calculator_for
from pipelines.gait.stride import Stride
from pipelines.recordings.analysis import notes_on
from pipelines.recordings.parts import Part, RecordingParts, notes_of_parts
from pipelines.recordings.recording import Stance, StanceTracker
from pipelines.recordings.scratch import RecordFile
from pipelines.sampling.evaluation import measure

_STRIDES_AT_ONCE = 500
_BYTES_AT_ONCE = 2 << 20

Checkpoint = Callable[[], object]
"""Called often during long work. It raises an exception to end that."""


class _Measured(NamedTuple):
    stride: Stride
    field: bytes


class _Sent(NamedTuple):
    packet: PacketRecord
    stride: StrideRecord


@dataclass(frozen=True)
class EncodedFoot:
    """All that one foot would have sent. Its times count from the recording's first frame."""

    outline: FootOutline
    frames: list[FrameRecord]
    stances: RecordFile[_Sent]
    checkpoint: Checkpoint

    def outcomes(self) -> Iterator[Outcome]:
        """Yield it in pieces of a bounded size."""
        outcome, size = Outcome(frames=self.frames), 0
        for packet, stride in self.stances:
            outcome.packets.append(packet)
            outcome.strides.append(stride)
            size += len(packet.payload)
            if size >= _BYTES_AT_ONCE or len(outcome.strides) == _STRIDES_AT_ONCE:
                yield outcome
                outcome, size = Outcome(), 0
            self.checkpoint()
        yield outcome


@dataclass(frozen=True)
class EncodedRecording:
    """A recording's feet. The `digest` is of their stances, and of the patient's id."""

    format: str
    started: datetime | None
    length_s: float
    notes: tuple[str, ...]
    digest: str
    feet: list[EncodedFoot]


def encode(
    name: str, parts: RecordingParts, patient: str, checkpoint: Checkpoint = lambda: None
) -> EncodedRecording:
    """Measure and encode every stance. Errors call the recording `name`."""
    feet = {foot: _FootReader(foot, parts, checkpoint) for foot in parts.feet}
    content, notes, last_s = sha256(patient.encode()), [], parts.first_s
    for part in parts.read():
        stances = [one for foot in part.recording.feet for one in feet[foot].take(part)]
        for stance in sorted(stances, key=lambda stance: stance.contact.start_s):
            content.update(_rounded(stance.foot, stance.field))
        notes.append(notes_on(part.recording))
        last_s = max(last_s, float(part.recording.time_s[-1]))
        del part, stances  # They would stay in memory while the next part is read.
    still = {foot: reader.still.kept() for foot, reader in feet.items()}
    if not any(reader.strides for reader in feet.values()):
        if not any(len(frames.time_s) for frames in still.values()):
            said = "".join(f"{note} " for note in notes_of_parts(notes))
            raise InputError(f"{name} holds no strides. {said}".strip())
        for foot, frames in still.items():
            content.update(_rounded(foot, frames.readings))
    digest = content.hexdigest()
    encoded = [
        reader.encoded(f"recording-{digest[:16]}-{foot}")
        for foot, reader in feet.items()
        if reader.strides or len(still[foot].time_s)
    ]
    length_s = last_s - parts.first_s
    return EncodedRecording(
        parts.format, parts.started, length_s, notes_of_parts(notes), digest, encoded
    )


def _rounded(foot: Foot, readings: Floats) -> bytes:
    return foot.encode() + (readings.round(3) + 0.0).tobytes()


class _FootReader:
    """Gathers one foot's stances and still frames from the parts, and then encodes them."""

    def __init__(self, foot: Foot, parts: RecordingParts, checkpoint: Checkpoint) -> None:
        self.strides = 0
        self.still = StillFrames(foot, parts)
        self._foot = foot
        self._parts = parts
        self._checkpoint = checkpoint
        self._tracker = StanceTracker(foot)
        self._calculator = calculator_for(parts.layout, parts.rate_hz)
        self._measured = RecordFile(_Measured)
        self._extremes: set[float] = set()
        """Each part's own scale and its highest reading. A scale that fits these fits all."""

    def take(self, part: Part) -> list[Stance]:
        """Measure the stances that end in a part, and return them."""
        stances = list(self._tracker.follow(part.recording, part.own))
        for stance in stances:
            self._checkpoint()
            self._measured.add(_Measured(measure(stance, self._calculator), stance.field.tobytes()))
        if stances:
            values = np.concatenate([np.unique(stance.field) for stance in stances])
            self._extremes |= {scale_for(values), float(np.abs(values).max())}
        self.strides += len(stances)
        self.still.take(part, [stance.contact for stance in stances])
        return stances

    def encoded(self, name: str) -> EncodedFoot:
        parts, still = self._parts, self.still.kept()
        scale = scale_for(np.array(list(self._extremes)) if self.strides else still.readings)
        device = Device(name, self._foot, parts.layout, parts.rate_hz, scale)
        stances, compared, every = RecordFile(_Sent), [], compared_every(self.strides)
        for seq, (stride, field) in enumerate(self._measured, start=1):
            self._checkpoint()
            shifted = structs.replace(stride, start_s=round(stride.start_s - parts.first_s, 6))
            stances.add(_as_sent(seq, shifted, np.frombuffer(field), device))
            compared += [shifted] * ((seq - 1) % every == 0)
        frames = frame_records(still, scale)
        outline = (
            FootOutline.of_strides(device, self.strides, compared)
            if compared
            else FootOutline.of_frames(device, ((one.start_s, one.readings) for one in frames))
        )
        return EncodedFoot(outline, frames, stances, self._checkpoint)


def _as_sent(seq: int, stride: Stride, readings: Floats, device: Device) -> _Sent:
    samples = (readings / device.scale).round().astype(int).tolist()
    frames = len(samples) // device.layout.size
    message = messages.Stance(1, seq, round(stride.start_s * 1000), frames, 0, samples)
    packet = PacketRecord(seq, Encoding.MSGPACK.encode(message), identity_of(message))
    return _Sent(packet, StrideRecord(seq, 1, seq, 0, 0, stride, 0, ()))
