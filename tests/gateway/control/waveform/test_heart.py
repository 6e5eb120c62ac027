"""A sleeping ECG's and a strap's whole loop, on a real database."""

import numpy as np
import pytest
import wfdb
from msgspec import structs

from gateway.control.waveform.device import WaveformDevice
from gateway.emulator.waveform import HeartPatch
from gateway.protocol.codec import Encoding
from gateway.protocol.messages import Ack, Pulse
from gateway.store import retention, schema
from gateway.views import pulse, traces
from tests.sensors import ONE_STORE, Worn

DEVICE = WaveformDevice(id="ecg", mode="heart", rate_hz=360, scale=0.005, rails=(-1024, 1023))
WHOSE = [schema.windows.c.device == "ecg"]


async def play(worn, signal):
    for piece in signal.reshape(-1, 720):
        worn.firmware.read(piece, round(worn.clock_s))
        worn.harness.now += 2
        if worn.firmware.outbox.held:
            await worn.talk()


async def minutes(harness):
    return (
        await harness.services.database.read(lambda db: pulse.minutes(db, WHOSE, 0, harness.now))
    ).minutes


@ONE_STORE
async def test_a_steady_rhythm_is_mostly_slept_through_and_its_beats_are_found(harness, ecg, data):
    worn = await Worn.put_on(harness, DEVICE, HeartPatch(DEVICE, boot=1))
    await play(worn, ecg[: 190 * 360])
    labelled = wfdb.rdann(str(data / "mitdb" / "100"), "atr").sample[1:] / 360
    own = labelled[(labelled > 60) & (labelled < 180)]
    span = worn.began + 60, worn.began + 180
    trace = await harness.services.database.read(lambda db: traces.trace(db, DEVICE, WHOSE, *span))
    seen = np.array([b.time.timestamp() - worn.began for b in trace.beats if not b.guessed])
    assert np.mean(np.abs(seen[:, None] - own).min(axis=0) < 0.05) > 0.98
    assert max(max(piece.values) for piece in trace.pieces) == ecg[
        60 * 360 : 180 * 360
    ].max().round(4)

    second = (await minutes(harness))[1]
    assert second.heart_rate_bpm == pytest.approx(60 / np.diff(own[own < 120]).mean(), abs=1)
    assert second.awake_s < 0.3 * 60
    assert (worn.view.state, worn.events) == ("sparse", [])
    assert worn.firmware.tally.acked == worn.firmware.tally.made

    def awake(device):
        return structs.replace(device, settings=structs.replace(device.settings, sleep=False))

    await harness.services.devices.configure("ecg", awake)
    await worn.talk()
    assert (worn.firmware.flash.omega, worn.view.state) == (0, "full")


@pytest.mark.parametrize("level", [0.0, 1023 * 0.005, np.nan], ids=["flat", "railed", "gap"])
@ONE_STORE
async def test_a_bad_signal_gives_no_rate_and_the_sensor_comes_back(harness, ecg, level):
    worn = await Worn.put_on(harness, DEVICE, HeartPatch(DEVICE, boot=1))
    await play(worn, ecg[: 30 * 360])
    await play(worn, np.full(20 * 360, level))
    assert worn.view.latest.troubles
    assert (worn.view.latest.heart_rate_bpm, worn.view.latest.beats) == (None, 0)
    await play(worn, ecg[: 30 * 360])
    assert worn.view.latest.heart_rate_bpm == pytest.approx(74, abs=5)
    assert worn.events == ["signal_trouble", "signal_restored"]


@ONE_STORE
async def test_beats_whose_samples_were_dropped_are_marked_in_the_trace(harness, ecg):
    worn = await Worn.put_on(harness, DEVICE, HeartPatch(DEVICE, boot=1))
    await play(worn, ecg[: 14 * 360])
    await harness.services.database.write(lambda db: retention.drop_samples(db, "ecg", [1]))
    trace = await harness.services.database.read(
        lambda db: traces.trace(db, DEVICE, WHOSE, worn.began, harness.now)
    )
    assert [piece.source for piece in trace.pieces[:2]] == ["not_kept", "measured"]


async def test_a_straps_variability_skips_breaks_and_no_contact_gives_no_rate(harness):
    await harness.services.devices.register(WaveformDevice(id="ecg", mode="strap"))

    async def says(seq, **told):
        harness.now += 10
        message = Pulse(boot=1, seq=seq, t_ms=10_000 * (seq - 1), duration_ms=10_000, **told)
        assert await harness.services.ingest.relay("ecg", [Encoding.JSON.encode(message)]) == [
            Ack(1, seq)
        ]
        return harness.services.database.queries.device("ecg").latest

    await says(1, heart_rate_bpm=75, intervals_ms=(780, 820) * 6)
    latest = await says(2, heart_rate_bpm=60, intervals_ms=(None, *(980, 1020) * 5))
    assert (latest.heart_rate_bpm, latest.rmssd_ms) == (60, 40)
    latest = await says(3, intervals_ms=(300, 1500))
    assert (latest.heart_rate_bpm, latest.rmssd_ms, latest.troubles) == (None, None, ("lead_off",))
    (minute,) = await minutes(harness)
    assert (minute.beats, minute.rmssd_ms, minute.troubles) == (22, 40, ["lead_off"])
