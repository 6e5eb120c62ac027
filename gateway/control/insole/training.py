"""An insole's training job: what it is given, and what becomes of its result."""

from dataclasses import replace

from gateway.control.insole.calibration import InsoleTrainingJob
from gateway.control.insole.commander import Commander
from gateway.control.insole.device import Device
from gateway.control.insole.model import WearerModel
from gateway.control.insole.policy import PlanPolicy
from gateway.control.insole.state import TRAINING, InsoleState, Trigger
from gateway.control.outcome import (
    Event,
    Outcome,
    WearerModelRecord,
)


def job_of(device: Device, state: InsoleState) -> InsoleTrainingJob | None:
    """Return the job that should be running."""
    if state.stage is not TRAINING:
        return None
    first = min(state.calibration.packets, default=0)
    if any(one.last >= first for one in state.backlog.amendments):
        return None  # It trains on the strides as they are stored.
    return InsoleTrainingJob(
        number=state.calibration.job_number,
        planner=device.settings.planner,
        task=replace(
            device.task,
            broken=frozenset(state.quality.broken),
            aims=state.aiming.followed(device),
        ),
        cross_check=device.settings.cross_check,
        packets=tuple(state.calibration.packets),
        harvesting=device.harvesting,
        discounted=state.changes.discounted(state.wearers.current.number, first),
        conversion=device.conversion,
    )


def finish(
    job: InsoleTrainingJob,
    result: WearerModel | str,
    state: InsoleState,
    policy: PlanPolicy,
    commander: Commander,
) -> Outcome:
    """Put a job's model in force, or report why it failed. An outdated job changes nothing."""
    if state.stage is not TRAINING or job.number != state.calibration.job_number:
        return Outcome()
    earlier = policy.model.packets if state.model_version else ()
    if isinstance(result, str):
        state.calibration.packets = list(earlier)
        state.advance(Trigger.TRAINING_ENDED if earlier else Trigger.FIRST_TRAINING_FAILED)
        return Outcome(events=[Event(kind="plan_failed", reason=result)])
    state.advance(Trigger.TRAINING_ENDED)
    if result.packets != earlier:
        state.quality.begin_calibration(result, state.packets)
    state.model_version = state.last_model = state.last_model + 1
    state.aiming.trained = tuple(dict.fromkeys(aim.metric for aim in job.task.aims))
    record = WearerModelRecord(state.model_version, result, state.profiles.activity)
    return Outcome(wearer_model=record).add(commander.adopt(result))
