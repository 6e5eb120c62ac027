"""The reference motion sensor, which reads a sensor only when its command calls for that."""

from dataclasses import dataclass

import numpy as np

from gateway.control.motion.device import MotionDevice
from gateway.emulator.firmware import Firmware, Flash, as_samples
from gateway.protocol.messages import Allocate, Command, MotionWindow, Record, RunTree
from pipelines.activity.allocation import SampleAllocation
from pipelines.activity.body import Window
from pipelines.activity.evaluator import TreeEvaluator
from pipelines.arrays import Floats


@dataclass
class MotionFlash(Flash):
    program: SampleAllocation | TreeEvaluator | None = None


class MotionSensor(Firmware):
    """Give it each window of the wearer's motion with `read`."""

    flash: MotionFlash

    def __init__(self, device: MotionDevice, boot: int | None = None) -> None:
        super().__init__(boot=boot)
        self.flash = MotionFlash()
        self._body = device.body
        self._scales = device.scales

    def read(self, motion: Floats, start_s: float) -> MotionWindow:
        """Sample a window, shape (frames, channels), in the sensors' units, as commanded."""
        body, seq = self._body, self._next_seq()

        def sense(sensor: int, frames: range) -> Floats:
            scale = self._scales[sensor]
            return as_samples(motion[frames, body.columns[sensor]] / scale) * scale

        program = None if self._in_full() else self.flash.program
        if isinstance(program, TreeEvaluator):
            window, _ = program.run(sense)
        else:
            counts = program.counts_at(seq) if program else body.full
            window = Window(tuple(sense(at, body.frames_read(n)) for at, n in enumerate(counts)))
        in_counts = Window(tuple(map(np.divide, window.readings, self._scales)))
        message = MotionWindow(
            boot=self.boot,
            seq=seq,
            t_ms=self._ms(start_s),
            plan=self.flash.plan,
            counts=window.counts,
            samples=in_counts.samples.round().astype(int).tolist(),
        )
        self.tally.made += 1
        self.tally.sparse += window.counts != body.full
        self.tally.samples += len(message.samples)
        self.outbox.add(message)
        return message

    def _apply(self, command: Command) -> str | None:
        body = self._body
        match command:
            case Record():
                self._full_left = max(self._full_left, command.windows)
                return None
            case RunTree():
                self.flash.program = TreeEvaluator(body, command.tree)
            case Allocate():
                for counts in (command.counts, command.equal):
                    if len(counts) != len(body.sensors) or max(counts) > body.frames:
                        return "the counts do not fit the sensors"
                self.flash.program = SampleAllocation(command.counts, command.equal, command.every)
            case _:
                return "not a command for a motion sensor"
        self.flash.plan = command.command
        return None
