"""What a walk or a day leaves out of its figures is said, and is still held against the limits."""

import pytest
from msgspec import structs

from gateway.clinic import patient_changes
from pipelines.walks.labels import caveats
from pipelines.walks.limits import Limit
from tests.shoes import IN_KPA

pytestmark = pytest.mark.slow

OTHER_KIND = structs.replace(IN_KPA, name="other")


async def set_limit(harness, above):
    limits = (Limit("peak", above=above, foot="left"),)
    await harness.do(
        patient_changes.change, patient="a", changed=lambda one: structs.replace(one, limits=limits)
    )


@pytest.mark.parametrize("layout", [IN_KPA, OTHER_KIND])
async def test_strides_that_read_all_zero_leave_the_days_peak_alone(harness, layout):
    await set_limit(harness, 1000)
    await (await harness.shoe("l", "a")).walks(60)
    (good,) = await harness.walks("a")
    await (await harness.shoe("m", "a", layout=layout)).walks(206, gain=0)
    (day,) = await harness.days("a")
    assert day.feet["left"].metrics["peak"] == good.feet["left"].metrics["peak"]
    assert day.steps == 2 * 266
    assert any(note.startswith("206 of 266 left strides read zero") for note in caveats(day))
    assert [walk.limits[0].verdict for walk in await harness.walks("a")] == [
        "within",
        "not_checked",
    ]
    assert day.limits[0].verdict == "uncertain"


@pytest.mark.parametrize("at_once", [False, True])
async def test_a_limit_is_checked_on_the_insole_that_the_figures_leave_out(harness, at_once):
    await set_limit(harness, 450)
    main, other = await harness.shoe("l", "a"), await harness.shoe("m", "a", layout=OTHER_KIND)
    made = main.walk(harness.now, 30), other.walk(harness.now + 100 * (not at_once), 15, gain=2)
    harness.now += 200
    for shoe, stances in zip((main, other), made, strict=True):
        await shoe.status()
        await shoe.send(stances)
    (day,) = await harness.days("a")
    assert day.feet["left"].metrics["peak"].value < 450
    assert [one.verdict for one in day.limits] == ["past"]
    assert len(await harness.alerts("a", "limit")) == 1
    assert ("15 strides are left out" if at_once else "also count other") in day.pooled[0]
