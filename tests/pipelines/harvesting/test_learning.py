from dataclasses import replace

import msgspec
import numpy as np
import pytest
from msgspec import structs

from pipelines.errors import InputError
from pipelines.gait.insoles import STAPPONE_12
from pipelines.harvesting import cox, kernel
from pipelines.harvesting.design import design
from pipelines.harvesting.insole import Insole
from pipelines.harvesting.learning import learn, learn_each, prepare
from pipelines.harvesting.parameters import Harvester
from pipelines.harvesting.placement import greedy
from pipelines.harvesting.table import Generator, Rule, Table, Term, Trigger, switch
from pipelines.harvesting.triggers import prolonged
from pipelines.sampling.schedule import mask_of

SCHEDULE = tuple((5 * epoch % 16,) for epoch in range(16))


def mean_mj(insole, table, fields):
    return np.mean([insole.run(table, SCHEDULE, field).net_mj for field in fields])


@pytest.fixture(scope="module")
def staged(insole, stances):
    return prepare(insole, stances[0], SCHEDULE)


@pytest.fixture(scope="module")
def tables(staged):
    """Each method's, and both regressions' without the help of a watch."""
    bare = {
        f"bare {name}": one.predict(staged.training, staged.budget, staged.median, greedy)
        for name, one in (("kernel", kernel), ("cox", cox))
    }
    return learn_each(staged).tables | bare


@pytest.mark.parametrize("method", ["kernel", "cox", "bare kernel", "bare cox"])
def test_a_predictor_beats_the_median_on_unseen_strides(insole, stances, tables, method):
    unseen = stances[1]
    assert mean_mj(insole, tables[method], unseen) > mean_mj(insole, tables["median"], unseen)


def test_a_walker_too_steady_to_gain_by_a_predictor_does_not_pay_for_one(insole, steady):
    tables = learn_each(prepare(insole, steady[:10], SCHEDULE)).tables
    gained = {name: mean_mj(insole, table, steady[10:]) for name, table in tables.items()}
    assert min(gained["kernel"], gained["cox"]) >= gained["median"]


def test_a_trigger_waits_for_a_step_slower_than_any_seen_while_there_is_room(staged):
    watches = tuple(Trigger(sensor, 0, 3, 50) for sensor in range(4))
    rule = Rule((21, 22), None, (1,), (Term(20, 15),))
    table = prolonged(Table((Generator(0, 3, 900, rule),), watches), staged.budget)
    # At frame 20 the schedule's reading and the term leave room for three of the four.
    assert [watch.last for watch in table.watches] == [*[len(staged.budget.read) - 1] * 3, 19]


def test_no_decision_rests_on_the_future_or_on_a_sample_that_is_not_paid_for(stances, tables):
    random, field = np.random.default_rng(0), stances[1][0]
    for table in tables.values():
        charge, _, read = switch(table, field)
        assert (switch(table, np.where(read, field, 999)).charge == charge).all()
        for now in range(len(field)):
            future = random.uniform(0, 400, (random.integers(1, 40), 16))
            other = switch(table, np.vstack([field[:now], future])).charge
            assert (np.minimum(other, now + 1) == np.minimum(charge, now + 1)).all()


def test_the_training_set_scores_a_table_as_the_shoe_does(insole, stances, staged, tables):
    for table in tables.values():
        runs = [insole.run(table, SCHEDULE, field) for field in stances[0]]
        yields, spent = (
            staged.training.follow(table),
            staged.budget.spent_mj(table, staged.training),
        )
        assert yields[:10] == pytest.approx(np.array([run.yields_mj for run in runs]), abs=1e-4)
        assert spent[:10] == pytest.approx([run.sampling_mj for run in runs], abs=0.05)


def test_only_readings_beyond_the_schedule_are_paid_for(insole, stances):
    terms = (Term(1, 5), Term(1, 6))
    table = Table((Generator(0, 9, 900, Rule((6, 7), None, (50,), terms)),))
    run = insole.run(table, SCHEDULE, stances[0][0])
    assert run.samples == 1
    assert run.yields_mj[0] - run.net_mj == pytest.approx(0.02005, rel=1e-3)


def test_the_timing_keeps_to_the_room_in_each_frame_and_off_broken_sensors(insole, stances):
    tight = replace(insole, harvester=Harvester(most_per_epoch=2, most_generators=9))
    table = learn(tight, stances[0], SCHEDULE, broken=[8, 9])
    read = table.reads(80, 16)
    assert (read | mask_of(SCHEDULE, 80, 16)).sum(axis=1).max() == 2
    assert not read[:, [8, 9]].any()
    assert len(set(table.sensors) - {8, 9}) == 9
    assert msgspec.json.decode(msgspec.json.encode(table), type=Table) == table


def test_a_table_can_keep_to_the_schedules_readings_even_at_a_high_rate(insole, stances):
    fields = [np.repeat(field, 4, axis=0) for field in stances[0]]
    table = learn(replace(insole, rate_hz=200), fields, SCHEDULE, scheduled_only=True)
    read = table.reads(400, 16)
    assert read.any()
    assert not (read & ~mask_of(SCHEDULE, 400, 16)).any()


def test_with_nothing_to_read_every_generator_keeps_its_median(insole, stances, staged):
    assert learn(insole, stances[0], ((),), scheduled_only=True) == staged.median


def test_a_leaky_film_is_discharged_early_and_gains_by_it(insole, stances, tables):
    assert all(not one.discharge.terms for one in tables["cox"].generators)
    leaky = replace(insole, harvester=Harvester(resistivity_ohm_m=3e10))
    table = learn(leaky, stances[0], SCHEDULE)
    late = [Generator(*structs.astuple(one)[:4]) for one in table.generators]
    in_the_swing = Table(tuple(late), table.watches)
    assert any(one.discharge.terms for one in table.generators)
    assert mean_mj(leaky, table, stances[1]) > 1.03 * mean_mj(leaky, in_the_swing, stances[1])


def test_harder_pressed_places_get_thicker_film_and_idle_ones_no_generator(insole):
    # A layer meets the stop at 23.6 kPa, and the light load hardly moves a thick film.
    peaks_kpa = np.array([25, 75, 150, 600, *[0] * 12])
    fields = [np.outer([0, 0.5, 1, 0.5, 0], peaks_kpa)] * 3
    table = design(insole, fields, fields)
    assert table.sensors == [0, 1, 2, 3]
    assert [one.layers for one in table.generators] == [3, 6, 9, 9]
    assert {one.charge for one in table.generators} == {Rule((2,))}


def test_stances_without_load_give_an_empty_table_and_too_few_an_error(insole):
    idle = [np.zeros((30, 16))] * 3
    assert learn(insole, idle, SCHEDULE) == Table()
    assert insole.run(Table(), SCHEDULE, idle[0]).net_mj == 0
    with pytest.raises(InputError, match="at least 3 strides"):
        learn(insole, idle[:2], SCHEDULE)


def test_newtons_over_an_area_press_as_the_same_pressure_does(insole):
    in_newtons = structs.replace(insole.layout, unit="N")
    forces = Insole(in_newtons, 50, Harvester(sensor_area_mm2=500)).forces_n(np.full((1, 16), 50))
    assert forces == pytest.approx(insole.forces_n(np.full((1, 16), 100)))
    assert forces == pytest.approx(7.854, rel=1e-4)


def test_an_insole_whose_loads_are_unknown_or_shared_is_refused(insole):
    with pytest.raises(InputError, match="neither pressures"):
        Insole(STAPPONE_12, 50, Harvester())
    with pytest.raises(InputError, match="lists 2 areas"):
        Insole(insole.layout, 50, Harvester(sensor_area_mm2=(100, 100)))
    with pytest.raises(InputError, match=r"lower radius_mm to 2\.82"):
        Insole(insole.layout, 50, Harvester(sensor_area_mm2=25))
