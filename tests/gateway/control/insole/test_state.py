"""The insole's state machine, by itself and under its controller."""

import ast
import random
from pathlib import Path

import msgspec
import pytest

from gateway.control import insole
from gateway.control.controller import PlanRequest
from gateway.control.insole.state import TRANSITIONS, InsoleState, Stage, Trigger
from tests.shoes import stance

ACTIVITIES = ["", "walk", "stairs"]
BY_A_PERSON = {
    Trigger.SETTINGS_CHANGED,
    Trigger.RECALIBRATION_ASKED,
    Trigger.HARDWARE_CHANGED,
    Trigger.HANDED_OVER,
    Trigger.PLAN_CHOSEN,
    Trigger.PLAN_RELEASED,
}


def stored(state):
    return msgspec.json.decode(msgspec.json.encode(state), type=InsoleState)


def wander(seed, steps=300):
    """Yield each trigger of a random life, with the state before and after it."""
    chance, state = random.Random(seed), InsoleState()
    triggers = [one for one in Trigger if one is not Trigger.ENOUGH_STANCES]
    for packet in range(1, steps):
        if chance.random() < 0.1:
            state.switch_activity(chance.choice(ACTIVITIES))
        before = stored(state)
        if chance.random() < 0.6:
            state.gather([packet], needed=2)
            yield Trigger.ENOUGH_STANCES, before, state
        else:
            state.advance(trigger := chance.choice(triggers))
            yield trigger, before, state


def test_every_trigger_has_its_row():
    assert set(TRANSITIONS) == set(Trigger)


@pytest.mark.parametrize("seed", range(8))
def test_whatever_happens_the_stages_keep_their_promises(seed):
    seen = set()
    for trigger, before, after in wander(seed):
        old, new = before.calibration, after.calibration
        seen.add((before.stage, after.stage))
        assert not (new.gathering and new.training)
        assert (len(new.packets) >= 2) == (after.stage is not Stage.GATHERING)
        assert (before.stage, after.stage) != (Stage.GATHERING, Stage.READY)
        assert new.job_number >= old.job_number
        if after.stage is Stage.TRAINING and before.stage is not Stage.TRAINING:
            assert new.job_number > old.job_number
        assert after.manual_override == before.manual_override or trigger in BY_A_PERSON
        if trigger in (Trigger.FAULTS_CHANGED, Trigger.SETTINGS_CHANGED):
            profiles = [one.calibration for one in after.profiles.inactive.values()]
            assert all(one.gathering or one.training for one in [new, *profiles])
            assert new.packets == old.packets
            assert new.job_number > old.job_number or new.gathering
        assert stored(after).stage is after.stage
    assert len(seen) >= 6


@pytest.mark.parametrize("seed", range(8))
def test_from_any_state_full_stances_and_one_job_lead_to_a_checked_model(seed):
    for _, _, reached in wander(seed, steps=100):
        state = stored(reached)
        state.gather([1001, 1002], needed=2)
        state.advance(Trigger.TRAINING_ENDED)
        assert (state.stage, state.calibration.skip_fault_check) == (Stage.READY, False)


def test_the_phase_follows_the_stage_and_then_the_shoe(table):
    phases = [table.phase]
    table.say(*(stance(seq) for seq in range(1, 6)))
    for step in (table.learn, table.confirm, lambda: table.order(PlanRequest(0)), table.confirm):
        phases.append(table.phase)
        step()
    assert phases == ["calibrating", "planning", "planning", "sparse", "planning"]
    assert (table.phase, table.controller.state.manual_override) == ("full", True)


def test_only_the_state_machine_sets_the_stage_and_its_flags():
    flags = {"gathering", "training", "job_number", "manual_override", "skip_fault_check"}
    setters = {
        path.name
        for path in Path(insole.__file__).parent.glob("*.py")
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store)
        if node.attr in flags
    }
    assert setters == {"state.py"}
