"""Walking a shoe through its stances in time, with a radio to the gateway."""

import logging
from collections.abc import Iterable

from gateway.control.device import Device
from gateway.emulator.radios import RadioMaker
from gateway.emulator.runner import DeviceRunner, Scenario
from gateway.emulator.shoe import Shoe
from pipelines.arrays import Floats

log = logging.getLogger(__name__)

Step = tuple[float, Floats]
"""When a stance strikes, in seconds, and its readings (epochs, sensors)."""


class ShoeRunner(DeviceRunner):
    """One shoe on one foot. After its calibration strides, it waits for the first plan."""

    def __init__(
        self, device: Device, shoe: Shoe, make_radio: RadioMaker, script: Scenario
    ) -> None:
        super().__init__(shoe, make_radio, script)
        self.shoe, self._device = shoe, device

    async def walk(self, steps: Iterable[Step], from_s: float = 0.0) -> None:
        """Take every step, and then wait until all are acknowledged or patience ends."""
        shoe, script = self.shoe, self._script
        calibration_strides = self._device.settings.calibration_strides
        async with self.switched_on(from_s):
            for start_s, field in steps:
                if shoe.battery and not shoe.battery.charge:
                    log.warning("The battery is flat after %d stances.", shoe.tally.made)
                    break
                end_s = start_s + len(field) / self._device.rate_hz
                hurrying = script.hurry and shoe.tally.made < calibration_strides
                async with self.reading(start_s, end_s, hurrying=hurrying):
                    shoe.step(field, start_s)
                if shoe.tally.made == calibration_strides and not await self.await_plan():
                    waited = script.patience_s
                    log.warning("No plan came in %g s. Going on in full; see the events.", waited)
