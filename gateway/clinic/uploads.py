"""Adding a recording to a patient. Each foot becomes a retired device that sent it all in full.

So its strides, fields and walks are served like any others, and erased like them.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from itertools import count

from msgspec import structs

from gateway.clinic import labelling, upload_times
from gateway.clinic.upload_duplicates import Duplicate, duplicates_of
from gateway.clinic.upload_encoding import EncodedFoot, EncodedRecording, encode
from gateway.control.insole.state import InsoleState
from gateway.errors import ConflictError
from gateway.ingest.transaction import Transaction
from gateway.store import schema
from gateway.store.clinic import assignments, patients, recordings, stale
from gateway.store.clinic.patients import Patient
from gateway.store.clinic.recordings import Upload as Upload
from gateway.store.clinic.recordings import listing as listing
from gateway.store.rows import utc
from gateway.store.write_batch import DeviceWearing
from pipelines.recordings.parts import RecordingParts
from pipelines.recordings.recording import Recording


@dataclass(frozen=True)
class ParsedUpload:
    """A recording that was analysed and encoded off the writer thread."""

    name: str
    encoded: EncodedRecording

    @classmethod
    def of(cls, name: str, recording: Recording, patient: str) -> "ParsedUpload":
        return cls(name, encode(name, RecordingParts.whole(recording), patient))

    def store(
        self, tx: Transaction, patient: str, start: datetime | None, label: str | None = None
    ) -> tuple[Upload, bool]:
        """Return the upload, and whether anything of it is new. Its walks get the `label`."""
        owner = patients.get(tx.db, patient)
        if start:
            upload_times.check_start(start, owner, tx.now)
        upload, new = self._add(tx, owner, start)
        if label:
            labelling.label_upload(tx, patient, upload.devices, label)
        return upload, new

    def _add(
        self, tx: Transaction, patient: Patient, start: datetime | None
    ) -> tuple[Upload, bool]:
        encoded = self.encoded
        if known := recordings.with_digest(tx.db, patient.id, encoded.digest):
            return known, False
        earlier = duplicates_of(tx.db, patient.id, [foot.outline for foot in encoded.feet])
        if whole := next((one for one in earlier if len(one.same) == len(encoded.feet)), None):
            return whole.upload, False
        upload = Upload(
            name=self.name,
            format=encoded.format,
            strides=sum(foot.outline.strides for foot in encoded.feet),
            devices=[],
            start=utc(0),
            end=utc(encoded.length_s),
            time_uncertain=True,
            notes=encoded.notes,
            uploaded=utc(tx.now),
        )
        if earlier:
            upload = self._in_place_of(tx, patient, upload, start, earlier)
        else:
            upload = upload_times.dated(tx, patient, upload, start or encoded.started)
            upload = recordings.add(tx.db, patient.id, upload, encoded.digest, tx.now)
        kept = {old.device.foot: old.device.id for one in earlier for _, old in one.same}
        upload.devices = [
            kept.get(foot.outline.device.foot) or _add_foot(tx, patient.id, upload, foot)
            for foot in encoded.feet
        ]
        recordings.put(tx.db, patient.id, upload, tx.now)
        return upload, True

    def _in_place_of(
        self,
        tx: Transaction,
        patient: Patient,
        upload: Upload,
        start: datetime | None,
        earlier: Sequence[Duplicate],
    ) -> Upload:
        """Take over the recordings of its single feet: their strides, an id, and a known time."""
        first = min(earlier, key=lambda one: one.upload.time_uncertain)
        later_s = {
            old.device.id: float(new.times_s[0] - old.times_s[0])
            for one in earlier
            for new, old in one.same
        }
        began = first.upload.start.timestamp() - later_s[first.upload.devices[0]]
        upload = structs.replace(upload, id=first.upload.id)
        if start or (first.upload.time_uncertain and self.encoded.started):
            upload = upload_times.dated(tx, patient, upload, start or self.encoded.started)
        else:
            upload = upload_times.like(upload, first.upload, began, patient)
        for one in earlier:
            origin = upload.start.timestamp() + later_s[one.upload.devices[0]]
            upload_times.move_feet(tx, patient.id, one.upload, origin, not upload.time_uncertain)
            if one is not first:
                recordings.absorb(tx.db, upload, one.upload)
        recordings.set_digest(tx.db, upload, self.encoded.digest)
        stale.mark(tx.db, stale.of_strides(tx.db, schema.strides.c.device.in_(later_s)), tx.now)
        return upload


def _add_foot(tx: Transaction, patient: str, upload: Upload, foot: EncodedFoot) -> str:
    """Store a foot as a device, and return its id."""
    device = structs.replace(foot.outline.device, id=_free_id(tx, foot.outline.device.id))
    strides = foot.outline.strides
    tx.writer.add_device(device, "recording", tx.now)
    tx.writer.set_state(device.id, InsoleState(packets=strides, strides=strides))
    for outcome in foot.outcomes():
        tx.writer.record(DeviceWearing(device.id, 0), outcome, tx.now)
        _ = tx.db  # Asking for it writes the rows, which would otherwise gather in memory.
    upload_times.set_clock(tx, device.id, upload.start.timestamp(), not upload.time_uncertain)
    tx.writer.retire_device(device.id, tx.now)
    assignments.add(tx.db, device.id, 0, patient, tx.now, tx.now, upload.id)
    return device.id


def _free_id(tx: Transaction, device: str) -> str:
    """The id that follows from the content is taken if that recording went to another patient."""
    stem, _, foot = device.rpartition("-")
    numbers = count(2)
    while same := tx.writer.find_device(device):
        if same.gateway:
            raise ConflictError(f"The gateway {same.gateway} has forwarded this recording.")
        device = f"{stem}-{next(numbers)}-{foot}"
    return device
