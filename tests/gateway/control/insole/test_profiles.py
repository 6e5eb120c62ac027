"""Shoes that follow their wearer's motion sensor, through the real services."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gateway.control.controller import PlanRequest
from gateway.control.insole.device import Device, Settings
from gateway.control.insole.profiles import (
    GENERAL,
    MOST_PROFILES,
    ActivityProfile,
    ActivityProfiles,
)
from gateway.control.outcome import ActivityUpdate
from gateway.emulator.shoe import Shoe
from gateway.protocol.messages import SendFull, UsePlan
from gateway.store.rows import unpack_model
from gateway.store.schema import knowledge
from pipelines.gait.insoles import ULTRAFLEX_8
from tests.sensors import ONE_STORE, Mover, Worn
from tests.shoes import FIELDS, SCALE

pytestmark = pytest.mark.slow

ON_STAIRS = np.array([0.3, 0.3, 0.3, 0.7, 0.7, 1.6, 1.6, 1.3])
"""The load moves to the forefoot."""


class Person:
    """Takes four strides in each window, unless sitting."""

    def __init__(self, harness, mover, shoe):
        self.harness, self.mover, self.shoe, self.truth = harness, mover, shoe, []
        self.loads = {"walk": 1, "stairs": ON_STAIRS}

    @classmethod
    async def on(cls, harness, patient="a", name="left"):
        settings = Settings(calibration_strides=8, escalated_share=0, full_share=0)
        device = Device(name, "left", ULTRAFLEX_8, 100.0, SCALE, settings)
        shoe = await Worn.put_on(harness, device, Shoe(8, SCALE, boot=1), patient)
        mover = await Mover.on(harness, patient, f"{name}-hip")
        await mover.teach()
        await mover.does("sit", 1)
        return cls(harness, mover, shoe)

    async def strides(self, activity, count):
        for _ in range(count):
            self.harness.now += 1
            if activity != "sit":
                field = FIELDS[len(self.truth) % len(FIELDS)] * self.loads[activity]
                self.shoe.firmware.step(field, self.shoe.clock_s - len(field) / 100)
                self.truth.append((activity, field.max(axis=0).mean()))
                await self.shoe.talk()

    async def does(self, activity, windows):
        for _ in range(windows):
            await self.strides(activity, 4)
            self.mover.read(activity)
            await self.mover.talk()
            await self.shoe.talk()

    @property
    def plan(self):
        return self.harness.services.database.queries.plan(
            self.shoe.id, self.shoe.firmware.flash.plan
        )


async def test_each_activity_gets_its_own_plan_from_its_own_strides_only(harness):
    person = await Person.on(harness)
    await person.does("walk", 5)
    level = person.plan
    for _ in range(2):  # Neither flight is long enough by itself.
        await person.does("stairs", 2)
        assert person.shoe.view.activity == "stairs"
        await person.does("walk", 1)
        assert person.plan == level
    await person.does("stairs", 4)
    assert (level.activity, person.plan.activity) == ("walk", "stairs")
    assert person.shoe.view.activities == ["stairs", "walk"]

    rows = await harness.services.database.read(
        lambda db: db.execute(knowledge.select().filter_by(device="left")).all()
    )
    for row in rows:
        trained = {person.truth[packet - 1][0] for packet in unpack_model(row).packets}
        assert trained == {row.activity}
    latest = zip(person.shoe.all("strides")[-8:], person.truth[-8:], strict=True)
    errors = [s.metrics["mean_peak"].value / true - 1 for s, (_, true) in latest if s.plan]
    assert len(errors) >= 6
    assert np.abs(errors).max() < 0.05
    assert not {"sensor_fault", "gait_changed", "plan_lost"} & set(person.shoe.events)


@ONE_STORE
async def test_a_rest_frees_the_link_at_once_and_costs_no_command(harness):
    await harness.admit("b")
    resting, walking = await Person.on(harness), await Person.on(harness, "b", "other")
    await resting.does("walk", 4)
    told = len([one for one in resting.shoe.heard if isinstance(one, UsePlan)])

    async def share():
        return next(
            one for one in (await harness.services.link.report()).devices if one.id == "left"
        )

    assert (await share()).samples_per_s > 40
    await resting.does("sit", 2)
    assert ((await share()).state, (await share()).samples_per_s) == ("resting", 0)
    await resting.strides("walk", 3)  # Before any window tells of them.
    assert (await share()).state == "steered"
    assert len([one for one in resting.shoe.heard if isinstance(one, UsePlan)]) == told
    assert walking.shoe.view.activity is None


@ONE_STORE
async def test_a_shoe_whose_motion_sensor_falls_silent_learns_a_general_plan(harness):
    person = await Person.on(harness)
    await person.does("walk", 4)
    await person.strides("walk", 46)
    assert (person.plan.activity, person.shoe.view.state) == (None, "sparse")
    await person.does("walk", 1)
    assert person.plan.activity == "walk"


@ONE_STORE
async def test_the_first_strides_of_stairs_break_no_sensor(harness):
    person = await Person.on(harness)
    person.loads["stairs"] = np.arange(8) != 0  # The heel stays in the air.
    await person.does("walk", 4)
    await person.strides("stairs", 1)
    await person.does("stairs", 4)
    assert {"sensor_suspect", "sensor_cleared"} == set(person.shoe.events) - {"outlier"}


@ONE_STORE
async def test_a_dead_sensor_is_found_though_two_like_gaits_change_with_every_window(harness):
    person = await Person.on(harness)
    person.loads["stairs"] = 1
    await person.does("walk", 3)
    await person.does("stairs", 4)
    sound = len(person.truth)
    person.loads = dict.fromkeys(person.loads, np.arange(8) != 5)
    for activity in ("walk", "stairs") * 3:
        await person.does(activity, 1)
    faults = [event.sensor for event in person.shoe.all("events") if event.kind == "sensor_fault"]
    assert faults == [5]
    assert all("sensor_fault" in one.flags for one in person.shoe.all("strides")[sound:])


@ONE_STORE
async def test_a_persons_plan_holds_and_a_calibration_asks_only_within_its_activity(harness):
    person = await Person.on(harness)
    await person.does("walk", 4)
    level = person.plan
    await person.does("stairs", 4)
    await harness.services.devices.command("left", PlanRequest(level.plan))
    await person.does("walk", 1)
    assert (person.plan, person.shoe.view.activity) == (level, "walk")

    await harness.services.devices.recalibrate("left")
    await harness.services.devices.command("left", PlanRequest(level.plan))
    await person.does("stairs", 3)
    assert [one.strides for one in person.shoe.heard if isinstance(one, SendFull)][-1] == 5
    assert [one.source for one in person.shoe.all("strides")[-6:]] == ["sparse"] * 6


def test_of_two_sensors_that_disagree_the_first_counts_and_a_clock_may_be_set_back():
    profiles = ActivityProfiles()
    for since in range(100, 120, 4):
        profiles.update(ActivityUpdate("walk", since, since + 4))
        profiles.update(ActivityUpdate("stairs", since + 2, since + 6))
        assert profiles.bout == ActivityUpdate("walk", 100, since + 4)
    profiles.update(ActivityUpdate("walk", 0, 4))
    assert profiles.bout == ActivityUpdate("walk", 0, 4)


def test_misread_windows_leave_room_for_gaits():
    profiles = ActivityProfiles()
    for name in range(2 * MOST_PROFILES):
        profiles.swap(str(name), ActivityProfile())
    assert profiles.inactive == {}


@given(st.lists(st.tuples(st.sampled_from(["unknown", *map(str, range(20))]), st.integers(0, 4))))
def test_only_strides_within_a_window_of_the_activity_in_force_are_confirmed(windows):
    profiles, truth = ActivityProfiles(), {}
    for at, (activity, strides) in enumerate(windows):
        for stride in range(strides):
            truth[len(truth)] = activity
            profiles.step(4 * at + stride + 0.5)
            profiles.hold(len(truth) - 1, 4 * at + stride + 0.5)
        profiles.update(ActivityUpdate(activity, 4 * at, 4 * at + 4))
        assert {truth[packet] for packet in profiles.confirmed()} <= {profiles.activity}
        if (wanted := profiles.desired(4 * at + 4)) != profiles.activity:
            assert wanted in (activity, GENERAL)
            profiles.swap(wanted, ActivityProfile(model_version=at % 3))
        assert profiles.activity != "unknown"
        assert len(profiles.inactive) <= MOST_PROFILES
