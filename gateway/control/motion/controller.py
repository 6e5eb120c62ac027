"""The controller of a motion sensor: in full until it is taught, and then as the activity needs."""

from functools import lru_cache, partial

from msgspec import structs

from gateway.control.bandwidth import Demand, LinkBudget
from gateway.control.history import DeviceHistory
from gateway.control.motion.device import MotionDevice, MotionResult, MotionState
from gateway.control.motion.training import MotionTrainingJob
from gateway.control.outcome import LONGEST_BOUT_S, ActivityUpdate, Bout, ModelRecord, Outcome
from gateway.control.sensor.controller import SensorController, WindowContext
from gateway.control.sensor.state import IDLE_S
from gateway.errors import ConflictError
from gateway.protocol.codec import MOTION
from gateway.protocol.messages import Allocate, MotionWindow, RunTree
from pipelines.activity.model import Model
from pipelines.activity.tracking import Belief, Verdict, judge, track
from pipelines.activity.window import Window


class MotionController(SensorController[MotionDevice, MotionState]):
    """See `Controller` for what each public method promises."""

    dialect = MOTION
    reports_activity = True

    def __init__(
        self,
        device: MotionDevice,
        state: MotionState,
        archive: DeviceHistory,
        link: LinkBudget,
    ) -> None:
        super().__init__(device, state, archive, link)
        self._model = lru_cache(maxsize=2)(partial(archive.model, kind=Model))

    @property
    def training_job(self) -> MotionTrainingJob | None:
        state = self.state
        return (
            MotionTrainingJob(state.lessons, self.device, self.wearing) if state.learning else None
        )

    def teach(self, *, enough: bool) -> Outcome:
        """Learn from the examples as they now are or, if they are too few, forget the model."""
        outcome, state = Outcome(), self.state
        if enough:
            state.begin_lesson()
        else:
            state.model, state.learning, state.activities = 0, False, ()
            self._steer(outcome)
        return outcome

    def on_trained(
        self, lesson: MotionTrainingJob, result: ModelRecord | str, now: float
    ) -> Outcome:
        outcome, state = Outcome(), self.state
        if isinstance(model := self._adopt(lesson.number, result, outcome), Model):
            state.activities, state.tree_from = model.activities, None
            self._command(model, outcome)
        return outcome

    def configure(self, device: MotionDevice, now: float) -> Outcome:
        device.check()
        outcome, state = Outcome(), self.state
        before, self.device = self.device.settings, device
        replans = structs.replace(before, method=device.settings.method) != device.settings
        if replans and (state.model or state.learning):
            state.begin_lesson()
        self._steer(outcome)
        return outcome

    def recalibrate(self, now: float, *, forget_faults: bool = False) -> Outcome:
        raise ConflictError("A motion sensor learns from its examples. Add or remove one.")

    def demand(self, now: float) -> Demand:
        state = self.state
        if state.idle(now, self.device.body.window_s):
            return Demand("idle", 1.0, reason="It sends nothing.")
        if not state.model:
            reason = "It is not taught yet, so it reads everything and may exceed the limit."
            return Demand("calibrating", 1.0, state.samples_per_s, reason=reason)
        reason = "It tells the activity that steers the others, so it is not thinned."
        return Demand("fixed", 1.0, state.samples_per_s, reason=reason)

    def _duration_s(self, message: MotionWindow) -> float:
        body = self.device.body
        Window.unpack(body, message.counts, message.samples)
        return body.frames / body.rate_hz

    def _read(self, message: MotionWindow, visit: WindowContext) -> None:
        state, body, window = self.state, self.device.body, self.device.window_of(message)
        verdict = self._verdict(window, message.plan, visit)
        result = MotionResult(
            activity=verdict.activity if verdict else None,
            confidence=verdict.confidence if verdict else None,
            nearest=verdict.nearest if verdict else None,
            full=window.counts == body.full,
            samples=len(message.samples),
            power_mw=round(body.power_mw(window.counts), 4),
        )
        visit.outcome.windows.append(self._window(visit, result))
        visit.outcome.bout = self._bout(visit, result.activity)
        if not visit.live:
            return
        visit.outcome.changed |= state.latest is None or state.latest.activity != result.activity
        state.bout, state.latest = visit.outcome.bout, result
        state.meter(result.samples, visit.duration_s, visit.now)
        ended_at = visit.began_at + visit.duration_s
        if verdict and visit.now - ended_at < IDLE_S:
            visit.outcome.activity = ActivityUpdate(verdict.activity, visit.began_at, ended_at)
            self._steer(visit.outcome)

    def _verdict(self, window: Window, plan: int, visit: WindowContext) -> Verdict | None:
        """Judge a window by its own wearer's model, if they have one."""
        state = self.state
        own = visit.wearing is state.wearers.current
        if not (number := state.model if own else state.wearers.last_learned(visit.wearing)):
            return None
        model: Model = self._model(number)
        by_tree = own and state.tree_from is not None and plan >= state.tree_from
        if by_tree and window.counts != model.body.full:
            return judge(model, window)
        verdict, belief, _ = track(model, state.belief if visit.live else Belief(), window)
        if visit.live:
            state.belief = belief
        return verdict

    def _bout(self, visit: WindowContext, activity: str | None) -> Bout:
        """Return the latest bout made longer, or a new one."""
        kind = visit.boot.boot, visit.stretch, visit.wearing.number, activity
        end_s, last = visit.end_s, self.state.bout
        if last and visit.live and (last.boot, last.clock, last.wearing, last.activity) == kind:
            adjoins = abs(visit.start_s - last.end_s) < visit.duration_s / 2
            if adjoins and end_s - last.start_s <= LONGEST_BOUT_S:
                return structs.replace(last, end_s=end_s)
        return Bout(visit.number, *kind, visit.start_s, end_s)

    def _steer(self, outcome: Outcome) -> None:
        self._command(self._model(self.state.model) if self.state.model else None, outcome)

    def _command(self, model: Model | None, outcome: Outcome) -> None:
        state, method, full = self.state, self.device.settings.method, self.device.body.full
        if model and method == "power_tree":
            state.orders.stand(RunTree(0, model.tree), outcome)
            state.tree_from = state.tree_from or state.orders.number
            return
        state.tree_from = None
        if model and method == "allocated":
            shares = model.allocation(state.belief.activity)
            state.orders.stand(Allocate(0, shares.counts, shares.equal, shares.every), outcome)
        elif state.orders.wanted:
            state.orders.stand(Allocate(0, full, full, 1), outcome)

    def _forget(self) -> None:
        state = self.state
        state.activities, state.belief, state.bout, state.latest = (), Belief(), None, None
