"""Saving an outbreak's state and continuing it, against unbroken runs and closed forms."""

import io

import numpy as np
import pandas as pd
import pytest

from hpcepi.analyses.options import OutbreakOptions
from hpcepi.analyses.outbreak import OutbreakJob
from hpcepi.engines.choose import pooled_engine
from hpcepi.engines.pooled.events import simulator as simulating
from hpcepi.engines.pooled.events.log import CASE, NEW_OUTBREAK, InitialState, state_of_cases
from hpcepi.engines.pooled.events.simulator import EventSimulator
from hpcepi.engines.pooled.totals import empty_totals
from hpcepi.network.contacts import Contacts
from hpcepi.network.options import Reading
from hpcepi.notices import quietly
from hpcepi.store.tables import flatten_table, load_table

PEOPLE = 24
RING = pd.DataFrame([(i, (i + step) % PEOPLE) for i in range(PEOPLE) for step in (1, 3)], columns=["from", "to"])
RECORDS = pd.concat([RING] * 3).assign(time=np.random.default_rng(1).integers(0, 6, 3 * len(RING)))
ROOMS = {"people": pd.DataFrame({"id": range(PEOPLE), "room": np.arange(PEOPLE) // 6}), "groups": "room"}
IN_A_LOOP = {"temporal": True, "repeat_every": 6, "latent_period": 1}
POLICY = 1  # the number of the scenario beside the baseline
COSTS = ("detected", "tests", "time_isolated")


def engine_for(contacts, changes, **options):
    given = options | {"scenarios": {"policy": changes}}
    with quietly():
        plan = OutbreakJob.request(Contacts(contacts, Reading.checked(given)), OutbreakOptions.checked(given))
    return pooled_engine(OutbreakJob.study_of(plan))


def simulator_for(contacts, changes, **options):
    engine = engine_for(contacts, changes, **options)
    return EventSimulator(engine.full_queries, engine.study.at_level(0))


def ticks(simulator, time):
    timing = simulator.parameters(POLICY).timing
    return time if timing.subticks_per_tick == 1 else timing.until * time // 20  # these all run until 20


def run(simulator, samples, initial=NEW_OUTBREAK, scenario=POLICY):
    """Yield the cases, the record and the costs by group of each outbreak."""
    for log in simulator.logs(scenario, simulator.batch(scenario, np.array(samples)), initial):
        for place, record in enumerate(log.outbreaks):
            yield log.cases_of(place).copy(), record, [*log.group_tests[place], *log.group_time_isolated[place]]


def state_at(simulator, time, sample, initial=NEW_OUTBREAK):
    return simulator.state_at(time, POLICY, simulator.batch(POLICY, np.array([sample])), initial)


def through_a_file(state):
    file = io.BytesIO()
    np.savez(file, **flatten_table(state, "state"))
    file.seek(0)
    return load_table(InitialState, dict(np.load(file)), "state")


CERTAIN_RULES = [
    {"isolate": {"delay": 3, "lasting": 4}, "among": "room!=1"},
    {"test": {"every": 3, "first": 2, "delay": 2, "lasting": 2}, "among": "room=1"},
    {"trace": {"delay": 2, "lasting": 2}, "after_cases": 3, "lasting": 6},
    {"close": {"group": "room", "after_cases": 3, "within": 5, "delay": 1, "lasting": 3}},
    {"without": "room=3", "start": 3, "end": 6},
]


@pytest.mark.parametrize("model", [{}, {"immunity": 2}, IN_A_LOOP | {"outbreak_start": 0}], ids=str)
def test_where_chance_has_no_say_a_continued_outbreak_is_the_unbroken_one(model):
    options = {"beta": 1, "latent_period": 1, "infectious_period": 5, "infected": [0], "until": 20} | ROOMS | model
    simulator = simulator_for(RECORDS if "temporal" in model else RING, CERTAIN_RULES, **options)

    def course(cases, record, by_group):
        times = sorted(cases[["infected_at", "person", "episode", "infectious_from", "recovery"]].tolist())
        return times, [record[name] for name in COSTS], by_group

    (unbroken,) = run(simulator, [0])
    assert len(unbroken[0]) > 12 and all(unbroken[1][name] > 0 for name in COSTS)
    step_by_step = NEW_OUTBREAK
    for time in range(22):
        saved = through_a_file(state_at(simulator, ticks(simulator, time), 0))
        assert (saved.log.cases["infected_at"] <= ticks(simulator, time)).all()
        step_by_step = state_at(simulator, ticks(simulator, time), time, step_by_step)
        for state in saved, step_by_step:
            assert [course(*outbreak) for outbreak in run(simulator, [5, 6], state)] == [course(*unbroken)] * 2


CHANCY_RULES = [
    {"isolate": {"chance": 0.5, "delay": "exponential:mean=2", "lasting": "gamma:mean=3,sd=2"}, "coverage": 0.7},
    {"test": {"every": 3, "sensitivity": 0.6, "specificity": 0.97, "delay": 1, "lasting": "exponential:mean=2"}},
    {"trace": {"chance": 0.4, "delay": 1, "lasting": 2, "capacity": 1}},
    {"close": {"group": "room", "after_cases": 4, "within": 6, "lasting": 2, "once": True}},
]
VACCINES = [{"vaccinate": "everyone", "efficacy": 0.3}, {"vaccinate": "everyone", "coverage": 0.3, "start": 1}]
MODELS = {
    "rules": (RING, CHANCY_RULES, {"beta": 0.25, "asymptomatic": 0.3, "asymptomatic_infectiousness": 0.4}),
    "vaccines": (RING, VACCINES, {"beta": 0.15, "first_cases": 4, "importation": 0.02}),
    "delays": (RING, CHANCY_RULES[:1], {"delay": "gamma:mean=4,sd=3", "first_cases": 2, "immunity": 2}),
    "records": (RECORDS, CHANCY_RULES, {"beta": 0.35, "importation": 0.01, "first_cases": 2} | IN_A_LOOP),
}


@pytest.mark.slow
@pytest.mark.parametrize("outbreaks", [600, pytest.param(10_000, marks=pytest.mark.long)])
@pytest.mark.parametrize("name", MODELS)
def test_a_continued_outbreak_has_the_distribution_of_an_unbroken_one(name, outbreaks):
    """The two share their course up to the break, so their differences are paired, and each has a mean of 0."""
    contacts, changes, model = MODELS[name]
    simulator = simulator_for(contacts, changes, infectious_period="gamma:mean=6,sd=3", until=20, **ROOMS, **model)
    pause = ticks(simulator, 4)

    def measures(cases, record, _):
        times = cases["infected_at"]
        soon = np.count_nonzero((times > pause) & (times <= ticks(simulator, 6)))
        return [len(cases), len(cases) ** 2, soon, times.sum(), *(record[name] for name in COSTS)]

    unbroken = [measures(*outbreak) for outbreak in run(simulator, range(outbreaks))]
    continued = [measures(*next(run(simulator, [i], state_at(simulator, pause, i)))) for i in range(outbreaks)]
    differences = np.subtract(continued, unbroken)
    assert np.count_nonzero(differences[:, 0]) > outbreaks / 3
    assert (abs(differences.mean(axis=0)) <= 3.5 * differences.std(axis=0) / np.sqrt(outbreaks)).all()


STAR = pd.DataFrame({"from": 0, "to": range(1, 11)})


def mean_cases(simulator, state, scenario=POLICY):
    return np.mean([len(cases) for cases, *_ in run(simulator, range(20_000), state, scenario)])


def test_the_continuations_of_one_state_are_independent():
    """The hub of a star has three of its five steps left, in each of which it infects a leaf with the chance 0.2."""
    simulator = simulator_for(STAR, {"isolate": {"delay": 9}}, beta=0.2, infectious_period=5, infected=[0])
    for sample in range(3):
        state = state_at(simulator, 2, sample)
        so_far = len(state.log.cases)
        assert mean_cases(simulator, state) == pytest.approx(so_far + (11 - so_far) * (1 - 0.8**3), abs=0.04)


def test_known_cases_can_be_continued_in_any_scenario():
    """The hub transmits in steps 4 to 7. Half the time it is detected in step 5, and then it misses the last two."""
    changes = {"isolate": {"delay": 4, "chance": 0.5}}
    simulator = simulator_for(STAR, changes, beta=0.2, infectious_period=5, infected=[0])
    cases = np.zeros(2, CASE)
    cases["person"], cases["infected_at"], cases["has_symptoms"] = [1, 0], [0, 1], True
    cases["infectious_from"] = cases["onset"] = cases["infected_at"]
    cases["recovery"] = [2, 7]
    state = state_of_cases(cases, time=3)
    assert mean_cases(simulator, state, scenario=0) == pytest.approx(2 + 9 * (1 - 0.8**4), abs=0.04)
    assert mean_cases(simulator, state) == pytest.approx(2 + 9 * (1 - (0.8**4 + 0.8**2) / 2), abs=0.04)


def test_a_state_that_cannot_be_continued_is_refused():
    simulator = simulator_for(STAR, {"isolate": {"delay": 4}}, beta=0.2, infectious_period=5, infected=[0])
    state = state_at(simulator, 2, 0)
    with pytest.raises(ValueError, match="only under the rules that it was saved with"):
        next(run(simulator, [0], state, scenario=0))
    with pytest.raises(ValueError, match="none may be infected after"):
        state_of_cases(state.log.cases, time=-1)
    with pytest.raises(ValueError, match="the same episode of the same person"):
        state_of_cases(np.zeros(2, CASE), time=0)
    stranger = np.zeros(1, CASE)
    stranger["person"] = 11
    with pytest.raises(ValueError, match="not in this network"):
        next(run(simulator, [0], state_of_cases(stranger, time=0)))


def test_totals_do_not_depend_on_how_the_log_is_cut(monkeypatch):
    """With so little room, each outbreak comes in many parts, and some start again when the queue has grown."""
    options = {"beta": 0.3, "infectious_period": 4, "immunity": 1, "importation": 0.02, "until": 60} | ROOMS
    engine = engine_for(RING, CHANCY_RULES, **options)
    queries = engine.full_queries._replace(major=1, bins=30, bins_per_tick=0.5)

    def totals():
        counted, counter = empty_totals(queries), engine.counter(queries, engine.study.at_level(0))
        counter.count(POLICY, range(20), counted)
        return counted

    expected = totals()
    assert expected.cases.sum() > 20 * 3 * PEOPLE
    for name, room in {
        "CASES_IN_A_LOG": 0,
        "OUTBREAKS_IN_A_LOG": 2,
        "EVENTS_PER_PERSON": 0,
        "SPARE_EVENTS": 16,
    }.items():
        monkeypatch.setattr(simulating, name, room)
    np.testing.assert_equal(tuple(totals()), tuple(expected))
