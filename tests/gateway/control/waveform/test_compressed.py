"""A compressing sensor's whole loop, on a real ECG and a real database."""

import random

import numpy as np
import pytest
from msgspec import structs

from gateway.clinic import patient_changes
from gateway.control.waveform.device import WaveformDevice, WaveformSettings
from gateway.emulator.waveform import CompressingPatch
from gateway.protocol.codec import Encoding
from gateway.protocol.messages import Ack, Measurements, Status
from gateway.store import schema
from gateway.views import traces
from pipelines.compressive.matrices import Gains
from tests.sensors import ONE_STORE, Worn

FRAMES = 1024


class Patched(Worn):
    @classmethod
    async def on(cls, harness, signal, gains=None, **settings):
        settings = WaveformSettings(**{"calibration_s": 20, "audit_windows": 8} | settings)
        device = WaveformDevice(
            id="patch", rate_hz=360, scale=0.005, rails=(-1024, 1023), settings=settings
        )
        worn = await cls.put_on(harness, device, CompressingPatch(device, boot=1, gains=gains))
        worn.device, worn.signal, worn.windows = device, signal, 0
        await worn.sends(8)
        return worn

    def read(self, window=None):
        self.harness.now += self.device.window_s
        first, self.windows = self.windows * FRAMES, self.windows + 1
        window = self.signal[first : first + FRAMES] if window is None else window
        return self.firmware.read(window, first / 360)

    async def sends(self, windows):
        for _ in range(windows):
            self.read()
            await self.talk()

    async def pieces(self, windows):
        """Return the latest windows."""
        since, until = self.harness.now - windows * self.device.window_s + 1, self.harness.now - 1
        whose = [schema.windows.c.device == "patch"]
        found = await self.harness.services.database.read(
            lambda db: traces.trace(db, self.device, whose, since, until)
        )
        return found.pieces

    async def snr_db(self, windows):
        pieces = await self.pieces(windows)
        true = self.signal[(self.windows - windows) * FRAMES : self.windows * FRAMES]
        rebuilt = np.repeat([piece.source == "rebuilt" for piece in pieces], FRAMES)
        errors = (np.concatenate([piece.values for piece in pieces]) - true)[rebuilt]
        return 10 * np.log10(true.var() / np.mean(errors**2))


async def set_to(patch, **settings):
    def change(device):
        return structs.replace(device, settings=structs.replace(device.settings, **settings))

    await patch.harness.services.devices.configure("patch", change)
    await patch.talk()


@ONE_STORE
async def test_the_count_follows_the_snr_that_is_asked_for_and_the_trace_holds_it(harness, ecg):
    patch, counts = await Patched.on(harness, ecg), []
    for min_snr_db in (16, 26):
        await set_to(patch, min_snr_db=min_snr_db)
        await patch.sends(10)
        assert min_snr_db - 1 < await patch.snr_db(6) < min_snr_db + 5
        counts.append(patch.view.measurements)
    assert 1.4 * counts[0] < counts[1] < 0.7 * FRAMES
    assert not any(isinstance(message, Ack) for message in patch.heard)
    assert any(window.result.audited_snr_db for window in patch.all("windows"))
    assert (patch.view.state, patch.events) == ("sparse", [])
    assert harness.problems() == []


@ONE_STORE
async def test_loss_raises_the_count_and_the_quality_holds_without_a_resend(harness, ecg):
    patch, chance = await Patched.on(harness, ecg), random.Random(0)
    await patch.sends(9)
    whole = patch.view.measurements
    patch.arrives = lambda one: not isinstance(one, Measurements) or chance.random() > 0.3
    await patch.sends(22)
    assert 0.2 < patch.view.loss < 0.35
    assert patch.view.measurements > whole / 0.8
    assert await patch.snr_db(6) > 19


async def test_packets_in_any_order_and_twice_make_one_window_and_too_few_mark_it(harness, ecg):
    patch = await Patched.on(harness, ecg, audit_windows=1000)
    await patch.sends(1)
    patch.arrives = lambda one: not isinstance(one, Measurements)
    first, second, third = patch.read(), patch.read(), patch.read()
    messages = [*first, *first[:3], *second[:1], *third]
    random.Random(0).shuffle(messages)
    await harness.services.ingest.relay("patch", [Encoding.JSON.encode(one) for one in messages])
    pieces = await patch.pieces(3)
    assert [(one.source, len(one.values)) for one in pieces] == [
        ("rebuilt", FRAMES),
        ("too_few", 0),
        ("rebuilt", FRAMES),
    ]
    results = sorted(patch.all("windows")[-3:], key=lambda window: window.start_s)
    assert [len(one.result.packets) for one in results] == [16, 1, 16]
    assert [one.result.too_few for one in results] == [False, True, False]


@ONE_STORE
async def test_a_window_outlasts_a_new_dating_and_a_late_one_is_not_the_latest(harness, ecg):
    patch = await Patched.on(harness, ecg, audit_windows=1000)
    await patch.sends(1)
    harness.now += 100
    before, late, gapped = len(patch.all("windows")), patch.read(), patch.read()
    gapped = [structs.replace(one, gaps=((0, 9),)) for one in gapped]
    ahead = Status(1, round(1000 * (patch.clock_s + 30)))
    messages = [*gapped[:8], ahead, *gapped[8:], *late]
    await harness.services.ingest.relay("patch", [Encoding.JSON.encode(one) for one in messages])
    newest, older = patch.all("windows")[before:]
    assert (len(newest.result.packets), newest.result.troubles) == (16, ("gap",))
    whose = [schema.windows.c.device == "patch"]
    end = await harness.services.database.read(lambda db: traces.latest_end(db, whose))
    assert end == pytest.approx(newest.time.timestamp() + newest.duration_s, abs=0.1)
    assert older.time < newest.time


@ONE_STORE
async def test_a_budget_caps_the_count_and_says_what_that_costs(harness, ecg):
    patch = await Patched.on(harness, ecg, min_snr_db=26, audit_windows=50)
    await patch.sends(2)
    wanted = patch.view.measurements
    await harness.services.link.set_budget(100)
    await patch.talk()
    sent = patch.firmware.tally.samples
    await patch.sends(4)
    assert 50 < (patch.firmware.tally.samples - sent) / (4 * patch.device.window_s) < 100
    assert patch.events == ["quality_short"]
    await harness.services.link.set_budget(None)
    assert patch.view.measurements == pytest.approx(wanted, rel=0.1)


@ONE_STORE
async def test_troubles_are_flagged_and_a_gap_is_left_empty(harness, ecg):
    patch = await Patched.on(harness, ecg, audit_windows=1000)
    await patch.sends(1)
    gapped = ecg[:FRAMES].copy()
    gapped[100:200] = np.nan
    for window in (np.zeros(FRAMES), np.full(FRAMES, 1023 * 0.005), gapped, None, None):
        patch.read(window)
        await patch.talk()
    flat, railed, gap, *_ = await patch.pieces(5)
    assert "flat" in flat.troubles
    assert {"clipped", "lead_off"} <= set(railed.troubles)
    assert [at for at, value in enumerate(gap.values) if value is None] == list(range(100, 200))
    assert patch.events == ["signal_trouble", "signal_restored"]


@ONE_STORE
async def test_uneven_channels_are_calibrated_from_the_first_windows(harness, ecg):
    chance = np.random.default_rng(0)
    gains = Gains(chance.normal(1, 0.1, 256), chance.normal(0, 20, 256))
    patch = await Patched.on(harness, ecg, gains=gains)
    await patch.sends(6)
    assert await patch.snr_db(4) > 19


@ONE_STORE
async def test_a_new_wearer_is_calibrated_anew_and_nothing_is_rebuilt_by_the_last_ones_model(
    harness, ecg
):
    await harness.admit("b")
    patch = await Patched.on(harness, ecg, audit_windows=1000)
    await patch.sends(1)
    await harness.do(patient_changes.assign, device="patch", patient="b")
    await patch.sends(2)
    assert [piece.source for piece in await patch.pieces(2)] == ["uncalibrated", "measured"]
    assert patch.view.state == "calibrating"
