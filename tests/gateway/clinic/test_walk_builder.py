"""New strides are added to the walk under way, and give what reading it whole again would."""

import pytest
from msgspec import structs

from gateway.clinic import labelling
from gateway.clinic.pace import LONGEST_PAUSE_S, Pace
from gateway.store.clinic import stale
from gateway.views.derived import DerivedMetrics
from pipelines.walks.limits import Limit


@pytest.fixture
def read(monkeypatch):
    """How many strides each update of a summary has read."""
    counts, steps = [], DerivedMetrics.steps

    def counted(self, rows):
        counts.append(len(rows))
        return steps(self, rows)

    monkeypatch.setattr(DerivedMetrics, "steps", counted)
    return counts


@pytest.fixture
async def shoes(harness):
    await harness.admit("b", limits=(Limit("peak", above=300),))
    pair = [await harness.shoe(foot, "b", foot) for foot in ("left", "right")]
    for shoe in pair:
        await shoe.status()
    return pair


async def go_on(harness, shoes, strides, pause_s=0.0):
    """Each foot's strides are summarised before the other's arrive."""
    began = harness.now + pause_s
    harness.now = began + 1.1 * strides
    for shoe, late_s in zip(shoes, (-0.8, -0.25), strict=False):
        await shoe.send(shoe.walk(began + late_s, strides))
        await harness.walks("b")


async def afresh(harness):
    await harness.services.database.write(lambda db: stale.mark(db, stale.of_history(db, "b"), 0.0))
    return await harness.walks("b")


async def test_each_stride_of_a_long_walk_is_read_once(harness, shoes, read):
    for _ in range(15):  # It crosses into another slot, and fills several parts.
        await go_on(harness, shoes, 40)
    grown = await harness.walks("b")
    assert ([walk.steps for walk in grown], sum(read)) == ([1200], 1200)
    assert grown[0].limits[0].verdict == "past"
    assert grown == await afresh(harness)


@pytest.mark.parametrize(
    "what", ["a pause", "a late stride", "a label ahead", "a label", "a restart of the shoe"]
)
async def test_anything_but_more_steps_gives_what_is_computed_afresh(harness, shoes, what):
    left = shoes[0]
    await go_on(harness, shoes, 10)
    held_back = left.walk(harness.now - 0.8, 1)
    harness.now += 1.1
    await left.send([] if what == "a late stride" else held_back)
    await go_on(harness, shoes, 10)
    (walk,) = await harness.walks("b")
    if what == "a label ahead":
        await harness.do(labelling.label_ahead, patient="b", label="Boots")
    elif what == "a label":
        await harness.do(labelling.label_walk, patient="b", number=walk.id, label="Boots")
    elif what == "a restart of the shoe":
        left.reboot()
        await left.status()
    await left.send(held_back if what == "a late stride" else [])
    for pause_s in (60 if what == "a pause" else 2, 0):
        await go_on(harness, shoes, 10, pause_s)
    grown = await harness.walks("b")
    assert sum(foot.strides for one in grown for foot in one.feet.values()) == 81
    assert (len(grown), grown[0].id) == (1 + (what in ("a pause", "a label ahead")), walk.id)
    assert list(map(structs.asdict, grown)) == list(map(structs.asdict, await afresh(harness)))


def test_updates_thin_out_while_a_patient_walks_and_are_prompt_again_after_a_rest():
    now, times = 0.0, []
    pace = Pace(lambda: now)
    while now < 600:
        pace.note_update("a", behind=False)
        times.append(now := max(pace.due_at("a"), now + 0.5))
    assert (times[1], times[-1] - times[-2]) == (1.0, pytest.approx(LONGEST_PAUSE_S))
    now += 3 * LONGEST_PAUSE_S
    pace.note_update("a", behind=False)
    assert pace.due_at("a") == now
