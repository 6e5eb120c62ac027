"""Checking the newest stance's sensors, and acting on a fault or a change of load."""

from msgspec import structs

from gateway.control.insole.amendments import StrideAmender
from gateway.control.insole.device import Device
from gateway.control.insole.estimator import StanceContext
from gateway.control.insole.load_changes import Amendment, LoadChanges
from gateway.control.insole.model import WearerModel
from gateway.control.insole.profiles import ActivityProfiles
from gateway.control.insole.quality import QualityMonitor, QualityReport
from gateway.control.insole.state import Trigger
from gateway.control.outcome import DeviceChanged, Result
from pipelines.faults.baseline import load_of
from pipelines.faults.detector import LONGEST_AMENDMENT, Finding
from pipelines.sampling.schedule import Schedule


class StanceChecks:
    """Returns the events, the triggers and the amended strides that a stance leads to."""

    def __init__(
        self, device: Device, quality: QualityMonitor, changes: LoadChanges, amender: StrideAmender
    ) -> None:
        self._device = device
        self._quality = quality
        self._changes = changes
        self._amender = amender

    def inspect(
        self,
        context: StanceContext,
        model: WearerModel | None,
        schedule: Schedule,
        profiles: ActivityProfiles,
    ) -> list[Result | Trigger]:
        """Look for clipping and, given a model to compare with, for faults and changes."""
        device, quality, received = self._device, self._quality, context.received
        results: list[Result | Trigger] = []
        since_full = quality.detector.since_clean_stride
        unchecked = profiles.unchecked
        amendments = []
        if quality.note_range(context.readings, device.layout.threshold):
            amendments.append(self._amendment(context, since_full + 1))
        if model and (report := self._cross_check(context, model, schedule, profiles)):
            results += map(received.about, report.events)
            if report.unseen_sensor_recovered:
                results.append(Trigger.UNSEEN_SENSOR_RECOVERED)
            elif report.faults_changed and len(quality.broken) < device.layout.size:
                results.append(Trigger.FAULTS_CHANGED)
            for fault in report.of("fault"):
                strides = fault.strides + unchecked
                amendments.append(self._amendment(context, strides, fault.sensor))
            for change in (changes := report.of("changed")):
                amendments += (spoiled := self._since_change(context, change, unchecked))
                since, wearing = spoiled[0].since, received.wearing.number
                events = self._changes.add(change.factors, since, wearing, device.layout)
                results += map(received.about, events)
            if changes:
                kept = not device.settings.relearn
                results.append(Trigger.LOAD_CHANGED_MODELS_KEPT if kept else Trigger.LOAD_CHANGED)
                results.append(DeviceChanged())
                if not self._amender.waiting:
                    self._changes.prune()
        return [*results, *self._amender.at_once(amendments, received.packet)]

    def _cross_check(
        self,
        context: StanceContext,
        model: WearerModel,
        schedule: Schedule,
        profiles: ActivityProfiles,
    ) -> QualityReport | None:
        quality, received = self._quality, context.received
        if quality.suspecting and profiles.awaits_window(received.now):
            profiles.unchecked += 1
            return None
        report = quality.inspect(
            context.readings,
            load_of(context.inference.result.field) if context.inference else None,
            model,
            schedule,
            overruled=self._changes.overruled(received.wearing.number),
            gain_faults=self._device.settings.estimate_gain_faults,
        )
        profiles.note_suspicion(received.began_at, suspecting=quality.suspecting)
        return report

    def _since_change(
        self, context: StanceContext, change: Finding, unchecked: int
    ) -> list[Amendment]:
        """Return the strides that had the new load, and then those before that may have had it."""
        certain = self._amendment(context, strides := change.strides + unchecked)
        if not change.unseen:
            return [certain]
        unseen, last = self._amendment(context, strides + change.unseen), certain.since.packet - 1
        return [certain, structs.replace(unseen, last=last, later=context.position)]

    def _amendment(self, context: StanceContext, strides: int, *ignored: int) -> Amendment:
        """Return an amendment of the latest strides, this one included."""
        since = self._amender.began(min(strides, LONGEST_AMENDMENT), context.position)
        return Amendment(since, context.received.packet, context.received.wearing.number, ignored)
