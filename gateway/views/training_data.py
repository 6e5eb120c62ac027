"""What a training job reads from the database, and the windows of a period that is labelled."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from sqlalchemy import Connection

from gateway.control.insole.calibration import CalibrationStance
from gateway.control.motion.device import MotionDevice, MotionResult
from gateway.control.motion.training import Labelled
from gateway.control.waveform.training import WaveformModel
from gateway.protocol.codec import MOTION
from gateway.protocol.messages import MotionWindow, Samples
from gateway.store import examples, schema
from gateway.store.examples import MOST_BYTES
from gateway.store.packed_packets import unpack_packet
from gateway.store.rows import unpack_result
from gateway.store.selects import same
from gateway.views import traces, windows
from gateway.views.queries import Queries
from gateway.views.reconstruction import FieldReconstructor
from pipelines.errors import InputError

_SLACK_S = 0.25


@dataclass(frozen=True)
class StoredTrainingData:
    """One device's data. Each kind of job declares, as a protocol, the methods that it uses."""

    queries: Queries
    device: str

    def stances(self, packets: Sequence[int]) -> list[CalibrationStance]:
        """Return stances that were sent in full, with any faulty sensor estimated from the rest."""
        swings = [self.queries.stride(self.device, one).metrics["swing_s"] for one in packets]
        with self.queries.snapshot() as db:
            fields = FieldReconstructor(db, self.device)
            return [
                CalibrationStance(fields.rebuilt(packet)[0], swing.value if swing else None)
                for packet, swing in zip(packets, swings, strict=True)
            ]

    def labelled(self, wearing: int) -> list[Labelled]:
        return self.queries.read(lambda db: examples.load(db, self.device, wearing))

    def full_windows(self, packets: Sequence[int]) -> list[Samples]:
        return self.queries.read(lambda db: traces.full_windows(db, self.device, packets))

    def waveform_model(self, number: int) -> WaveformModel:
        return self.queries.read(lambda db: traces.calibrated(db, self.device, number))


def labelled_period(
    db: Connection, device: MotionDevice, wearing: int, activity: str, since: float, until: float
) -> Labelled:
    table, packets, body = schema.windows, schema.packets, device.body
    last = until - body.window_s + _SLACK_S
    inside = windows.between(since - _SLACK_S, last).where(
        table.c.device == device.id, table.c.wearing == wearing
    )
    query = inside.query.add_columns(packets.c.payload).order_by(windows.TIME)
    found, seen = [], 0
    for row in db.execute(query.join(packets, same(packets, table, "device", "number"))):
        result, seen = unpack_result(row.result), seen + 1
        full = isinstance(result, MotionResult) and result.full
        if full and isinstance(message := MOTION.decode(unpack_packet(row.payload)), MotionWindow):
            found.append(np.hstack(device.window_of(message).readings).astype(np.float32))
        if 4 * len(found) * body.samples(body.full) > MOST_BYTES:
            raise InputError(f"This period holds over {MOST_BYTES >> 20} MiB. Label less of it.")
    if not found and seen:
        raise InputError(
            f"None of this period's {seen:,} windows is kept in full. Have the device record in "
            "full while the wearer does the activity, and label that."
        )
    if not found:
        raise InputError(f"{device.id} has no whole window of {body.window_s:g} s in this period.")
    return Labelled(np.stack(found), (activity,) * len(found))
