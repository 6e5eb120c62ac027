"""The controller of a motion sensor: in full until it is trained, then as the activity needs."""

from functools import partial

from cachetools import LRUCache, cached
from msgspec import structs

from gateway.control.bandwidth import Demand, LinkBudget
from gateway.control.history import DeviceHistory
from gateway.control.motion.device import MotionDevice, MotionResult, MotionState
from gateway.control.motion.training import MotionTrainingJob
from gateway.control.outcome import (
    LONGEST_BOUT_S,
    ActivityUpdate,
    Bout,
    DeviceChanged,
    ModelRecord,
    Outcome,
    Results,
)
from gateway.control.recorder import Received
from gateway.control.sensor.controller import SensorController
from gateway.control.sensor.state import IDLE_S
from gateway.errors import ConflictError
from gateway.protocol.codec import MOTION
from gateway.protocol.messages import Allocate, MotionWindow, RunTree
from pipelines.activity.body import Window
from pipelines.activity.model import ActivityModel, Belief, Classification, classify_by_tree, track


class MotionController(SensorController):
    """See `Controller` for what each public method promises."""

    schema = MOTION
    reports_activity = True
    device: MotionDevice
    state: MotionState

    def __init__(
        self, device: MotionDevice, state: MotionState, history: DeviceHistory, link: LinkBudget
    ) -> None:
        super().__init__(device, state, history, link)
        self._model = cached(LRUCache(2))(partial(history.model, kind=ActivityModel))

    @property
    def training_job(self) -> MotionTrainingJob | None:
        state = self.state
        job = MotionTrainingJob(state.job_number, self.device, self.wearing)
        return job if state.training else None

    def teach(self, *, enough: bool) -> Outcome:
        """Train on the examples as they now are or, if they are too few, forget the model."""
        state = self.state
        if enough:
            state.begin_training()
            return Outcome()
        state.model = 0
        state.training = False
        state.activities = ()
        return Outcome().add(self._update_command())

    def on_trained(self, job: MotionTrainingJob, result: ModelRecord | str, now: float) -> Outcome:
        if not self.state.awaits(job.number):
            return Outcome()
        results = self._adopt(result)
        if isinstance(result, ModelRecord) and isinstance(model := result.model, ActivityModel):
            self.state.activities = model.activities
            self.state.tree_from = None
            results += self._command_for(model)
        return Outcome().add(results)

    def configure(self, device: MotionDevice, now: float) -> Outcome:
        device.check()
        state, before = self.state, self.device.settings
        self.device = device
        retrains = structs.replace(before, method=device.settings.method) != device.settings
        if retrains and (state.model or state.training):
            state.begin_training()
        return Outcome().add(self._update_command())

    def recalibrate(self, now: float, *, forget_faults: bool = False) -> Outcome:
        raise ConflictError("A motion sensor learns from its examples. Add or remove one.")

    def demand(self, now: float) -> Demand:
        state = self.state
        if state.idle(now, self.device.body.window_s):
            return Demand("idle", 1.0, reason="It sends nothing.")
        if not state.model:
            reason = "It is not trained yet, so it reads everything and may exceed the limit."
            return Demand("calibrating", 1.0, state.samples_per_s, reason=reason)
        reason = "The shoes' plans follow its activity, so its samples are not cut."
        return Demand("fixed", 1.0, state.samples_per_s, reason=reason)

    def _duration_s(self, message: MotionWindow) -> float:
        body = self.device.body
        Window.unpack(body, message.counts, message.samples)
        return body.frames / body.rate_hz

    def _read_window(self, message: MotionWindow, received: Received) -> Results:
        state, body, window = self.state, self.device.body, self.device.window_of(message)
        verdict = self._classify(window, message.plan, received)
        result = MotionResult(
            activity=verdict.activity if verdict else None,
            confidence=verdict.confidence if verdict else None,
            nearest=verdict.nearest if verdict else None,
            full=window.counts == body.full,
            samples=len(message.samples),
            power_mw=round(body.power_mw(window.counts), 4),
        )
        bout = self._bout(received, result.activity)
        results: Results = [self._new_window(received, result), bout]
        if not received.live:
            return results
        if state.latest is None or state.latest.activity != result.activity:
            results.append(DeviceChanged())
        state.bout = bout
        state.latest = result
        state.note_rate(result.samples, received.span.stance_s, received.now)
        ended_at = received.began_at + received.span.stance_s
        if verdict and received.now - ended_at < IDLE_S:
            results.append(ActivityUpdate(verdict.activity, received.began_at, ended_at))
            results += self._update_command()
        return results

    def _classify(self, window: Window, plan: int, received: Received) -> Classification | None:
        """Classify a window by its own wearer's model, if they have one."""
        state = self.state
        own = received.wearing is state.wearers.current
        if not (number := state.model if own else state.wearers.last_model_of(received.wearing)):
            return None
        model: ActivityModel = self._model(number)
        by_tree = own and state.tree_from is not None and plan >= state.tree_from
        if by_tree and window.counts != model.body.full:
            return classify_by_tree(model, window)
        verdict, belief, _ = track(model, state.belief if received.live else Belief(), window)
        if received.live:
            state.belief = belief
        return verdict

    def _bout(self, received: Received, activity: str | None) -> Bout:
        """Return the latest bout made longer, or a new one."""
        kind = received.boot.boot, received.segment, received.wearing.number, activity
        (start_s, duration_s), last = received.span, self.state.bout
        end_s = start_s + duration_s
        if last and received.live and (last.boot, last.clock, last.wearing, last.activity) == kind:
            adjoins = abs(start_s - last.end_s) < duration_s / 2
            if adjoins and end_s - last.start_s <= LONGEST_BOUT_S:
                return structs.replace(last, end_s=end_s)
        return Bout(received.packet, *kind, start_s, end_s)

    def _update_command(self) -> Results:
        return self._command_for(self._model(self.state.model) if self.state.model else None)

    def _command_for(self, model: ActivityModel | None) -> Results:
        state, method, full = self.state, self.device.settings.method, self.device.body.full
        if model and method == "power_tree":
            results = state.reconciler.send(RunTree(0, model.tree))
            state.tree_from = state.tree_from or state.reconciler.number
            return results
        state.tree_from = None
        if model and method == "allocated":
            shares = model.allocation(state.belief.activity)
            return state.reconciler.send(Allocate(0, shares.counts, shares.equal, shares.every))
        return state.reconciler.send(Allocate(0, full, full, 1)) if state.reconciler.desired else []

    def _forget(self) -> None:
        state = self.state
        state.activities = ()
        state.belief = Belief()
        state.bout = state.latest = None
