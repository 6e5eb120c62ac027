"""What a training job reads from the database."""

from collections.abc import Sequence
from dataclasses import dataclass

from gateway.control.insole_model import CalibrationStance
from gateway.control.motion.training import Labelled
from gateway.control.waveform.training import WaveformModel
from gateway.protocol.messages import Samples
from gateway.store.queries import Queries
from gateway.store.sensors import examples, traces


@dataclass(frozen=True)
class StoredTrainingData:
    """One device's. Each kind of job declares, as a protocol, the methods that it uses."""

    queries: Queries
    device: str

    def stances(self, packets: Sequence[int]) -> list[CalibrationStance]:
        return self.queries.examples(self.device, packets)

    def labelled(self, wearing: int) -> list[Labelled]:
        return self.queries.read(lambda db: examples.load(db, self.device, wearing))

    def full_windows(self, packets: Sequence[int]) -> list[Samples]:
        return self.queries.read(lambda db: traces.full_windows(db, self.device, packets))

    def waveform_model(self, number: int) -> WaveformModel:
        return self.queries.read(lambda db: traces.calibrated(db, self.device, number))
