"""The kernel against the readable version, on small random cases that mix every rule."""

import math
from collections import Counter
from random import Random

import numpy as np
import pandas as pd
import pytest
from references.events import OUTSIDE, ReferenceOutbreak

from hpcepi import InputError
from hpcepi.analyses.options import OutbreakOptions
from hpcepi.analyses.outbreak import OutbreakJob
from hpcepi.engines.pooled.events import state
from hpcepi.engines.pooled.events.counter import EventCounter
from hpcepi.engines.pooled.queries import full_queries
from hpcepi.engines.pooled.totals import empty_totals
from hpcepi.model.rules.policy_tables import confined_without_end
from hpcepi.network.contacts import Contacts
from hpcepi.network.options import Reading
from hpcepi.notices import quietly

LENGTHS = [1, 2, 3, 1.5, "exponential:mean=2", "gamma:mean=3,sd=2", "tabulated:0=0.3,2=0.7", "geometric:mean=2"]
PEOPLE = ["room=0", "room!=1", "age>=3", ["0", "1"]]
CONFINING = {"delay": LENGTHS, "lasting": [0, "forever", *LENGTHS], "catching": [0.3, 1], "spreading": [0.5, 1]}
RULES = {
    "isolate": {"chance": [0.6]},
    "test": {"first": [0, 1, 1.5], "sensitivity": [0.6], "specificity": [0.8, 0.95]},
    "trace": {"chance": [0.6], "look_back": [1, 3], "depth": [2, 3], "capacity": [1, 2]},
    "close": {"group": ["room"], "after_cases": [2, 3], "within": [1, 2.5, 4], "once": [True]},
}
LAYERS_CONFINED = [{"except_layer": []}, {"except_layer": "a"}, {"except_layer": ["b", "c"]}, {"layer": "b"}]
QUALIFIERS = {"start": [0, 1, 2.5], "end": [4, 7], "after_cases": [1, 3], "coverage": [0.6]}
DISEASE = {
    "latent_period": [1, 2, *LENGTHS[4:]],
    "incubation_period": [0, *LENGTHS],
    "immunity": [0, 0, *LENGTHS],
    "importation": [0.03, 0.5],
    "first_cases": [2, 3, 0.3],
    "profile": ["tabulated:-1=0.5,0=2,1.5=1,3=0.3"],
    "sources": [["0", "1", "2"], ["1"]],
    "infected": [["0", "3"]],
}


def some(random, choices, chance=0.35):
    return {key: random.choice(values) for key, values in choices.items() if random.random() < chance}


def random_change(random, action):
    change = some(random, QUALIFIERS, 0.25)
    change |= some(random, {"lasting": [1.5, 3]}) if change.keys() & {"after_cases", "start"} else {}
    if action in ("without", "vaccinate"):
        return (
            change | {action: random.choice(PEOPLE)} | some(random, {"efficacy": [0.5]} if action != "without" else {})
        )
    change |= some(random, {"among": PEOPLE}, 0.25)
    if action == "scale":
        change |= some(random, {"between": ["room"], "involving": PEOPLE}) | {"scale": random.choice([0, 0.4, 2])}
        return change if "among" in change or "involving" in change else change | {"involving": "everyone"}
    if action == "isolate_after":
        return change | {action: random.choice([1, 1.5])}
    rule = some(random, RULES[action] | CONFINING, 0.45)
    if action in ("trace", "close") or "specificity" in rule:
        rule.setdefault("lasting", "forever")
    if action == "test":
        rule |= {"every": random.choice([1, 2.5, 3])} | random.choice([{}, {}, {"capacity": 3, "by": "degree"}])
    return change | {action: rule}


def random_case(random):
    size, clock = random.randint(5, 9), random.choice(["steps", "steps", "law", "records", "loop"])
    pairs = [random.sample(range(size), 2) for _ in range(size * (5 if clock in ("records", "loop") else 2))]
    table = pd.DataFrame([*pairs, *((i, i + 1) for i in range(size - 1))], columns=["from", "to"])
    roster = pd.DataFrame({"id": range(size), "room": [*"012", "", *"01012"][:size], "age": range(size)})
    if random.random() < 0.2:
        roster["infectiousness"] = np.linspace(0, 2, size)
    options = {"people": roster, "groups": "room", "seed": random.randrange(99), "directed": random.random() < 0.3}
    options |= {"infectious_period": random.choice([3, 6, 12, *LENGTHS[3:]])} | some(random, DISEASE, 0.3)
    options |= random.choice([{}, {"asymptomatic": 0.4, "asymptomatic_infectiousness": random.choice([0.5, 2])}])
    if "immunity" in options or "importation" in options or random.random() < 0.5:
        options["until"] = random.choice([6, 14, 25])
    if random.random() < 0.4:
        table["weight"], options["weight"] = [random.choice([0.3, 1, 4]) for _ in range(len(table))], "weight"
    if clock == "law":
        options["delay"] = random.choice(["exponential:mean=3", "gamma:mean=2,sd=1", "fixed:1", LENGTHS[6]])
    else:
        options["beta"] = random.choice([0.2, 0.6, 1])
    if clock in ("records", "loop"):
        table["time"] = [random.randrange(5 if clock == "loop" else 16) for _ in range(len(table))]
        options |= {"temporal": True, "repeat_every": 6 if clock == "loop" else "never"}
        options["same_time_chains"] = "latent_period" not in options and random.random() < 0.5
        options |= some(random, {"outbreak_start": ["random", "first", "first-contact", 2]})
    actions = [*RULES, *RULES, "without", "scale", "scale", "vaccinate", "isolate_after"]
    changes = [random_change(random, random.choice(actions)) for _ in range(random.randint(1, 5))]
    detecting = random_change(random, random.choice(["isolate", "test"]))
    if random.random() < 0.4:
        table["layer"] = [random.choice("abc") for _ in range(len(table))]
        options |= some(random, {"layer_weight": ["a=3,b=0.5"]})
        for change in (*changes, detecting):
            if "scale" in change:
                change |= random.choice([{}, {"layer": "a"}, {"except_layer": "b"}, {"layer": ["a", "b"]}])
            for rule in sorted(change.keys() & RULES.keys()):
                change[rule] |= random.choice(LAYERS_CONFINED)
    return table, options | {"scenarios": {"policy": [*changes, detecting]}}


def random_study(seed):
    """The first of this seed's cases that is not refused."""
    random = Random(seed)
    while True:
        table, given = random_case(random)
        try:
            with quietly():
                plan = OutbreakJob.request(Contacts(table, Reading.checked(given)), OutbreakOptions.checked(given))
            return OutbreakJob.study_of(plan)
        except InputError:
            continue


def compare(study, queries, counter, scenario, sample):
    totals, expected = empty_totals(queries), ReferenceOutbreak(study.compiled(0, scenario), queries, sample)
    counter.count(scenario, range(sample, sample + 1), totals)
    timing, groups, infections = expected.model.timing, queries.groups, expected.infections
    people = range(len(groups))

    def by_group(values):
        return np.bincount(groups, [values[person] for person in people]).tolist()

    cases, confined = Counter(own.person for own in infections), list(map(expected.time_confined, people))
    assert totals.cases.sum() == len(infections) and totals.group_cases.sum(0).tolist() == by_group(cases)
    assert np.flatnonzero(totals.risks[0]).tolist() == sorted(cases) and totals.sizes[0, len(cases)] == 1
    assert totals.detected.sum() == len(expected.detections)
    assert totals.tests.sum() == expected.tests.total() and totals.group_tests.sum(0).tolist() == by_group(
        expected.tests
    )
    assert confined_without_end(expected.model)[np.isinf(confined)].all()
    if math.inf not in confined:
        assert totals.confined.sum() == pytest.approx(sum(confined) / timing.confined_unit, abs=0.5)
    group_confined = np.divide(by_group(confined), timing.confined_unit)
    has_end = np.isfinite(group_confined)
    assert totals.group_confined.sum(0)[has_end] == pytest.approx(group_confined[has_end], abs=0.5)

    least, most = np.zeros((2, *totals.transmissions.shape[1:]))
    for person, infectors, _ in infections:
        sources = {source for source, _ in infectors}
        possible = list({groups[own] for own in sources - {OUTSIDE}})
        most[possible, groups[person]] += 1
        least[possible, groups[person]] += len(possible) == 1 and OUTSIDE not in sources
    if totals.layer_cases.size:
        ways = [{-1 if source == OUTSIDE else layer for source, layer in own.infectors} for own in infections]
        for layer, count in enumerate(totals.layer_cases.sum(0)):
            assert ways.count({layer}) <= count <= sum(layer in own for own in ways)
        assert totals.layer_cases.sum() == totals.transmissions.sum()
    assert (least <= totals.transmissions.sum(0)).all() and (totals.transmissions.sum(0) <= most).all()
    assert totals.transmissions.sum() + totals.group_first_cases.sum() == len(infections)

    starts = np.rint(np.arange(queries.bins + 1) / queries.bins_per_tick * timing.subticks_per_tick) + timing.origin
    times, ends = (np.array([getattr(own.course, name) for own in infections]) for name in ("infected_at", "recovery"))
    heights = np.arange(totals.incidence.shape[1])
    assert (totals.incidence @ heights).tolist() == np.histogram(times.clip(starts[0]), starts - 0.5)[0].tolist()
    prevalence = [((times <= start) & (start < ends)).sum() for start in starts[:-1]]
    assert (totals.prevalence @ heights[: len(people) + 1]).tolist() == prevalence
    return Counter(cases=len(infections), detected=len(expected.detections), confined=sum(map(bool, confined)))


def check(study, samples):
    queries = full_queries(study)._replace(major=1, bins=12, bins_per_tick=study.tick)
    counter = EventCounter(queries, study.at_level(0))
    seen = (compare(study, queries, counter, scenario, sample) for sample in samples for scenario in (0, 1))
    return sum(seen, Counter())


@pytest.mark.long(but_the_first=2)
@pytest.mark.parametrize("first", range(0, 1000, 40))
def test_every_outbreak_is_the_references(first):
    seen = sum((check(random_study(seed), [seed, 2**31 + 5]) for seed in range(first, first + 40)), Counter())
    assert min(seen["cases"], seen["detected"], seen["confined"]) > 100


def test_a_queue_that_fills_up_grows_and_changes_nothing(monkeypatch):
    monkeypatch.setattr(state, "EVENTS_EACH", 0)
    monkeypatch.setattr(state, "SPARE_EVENTS", 16)
    assert sum((check(random_study(seed), [0, 1]) for seed in range(6)), Counter())["cases"] > 20


def test_a_case_with_very_many_attempts_takes_them_up_where_it_paused():
    given = {"beta": 0.7, "infectious_period": 90, "people": pd.DataFrame({"id": range(1, 8), "room": list("aaabbbb")})}
    given |= {"groups": "room", "scenarios": {"policy": {"scale": 0.004, "start": 0}}, "until": 120}
    plan = OutbreakJob.request(Contacts("complete:7", Reading.checked(given)), OutbreakOptions.checked(given))
    assert check(OutbreakJob.study_of(plan), range(20))["cases"] > 160
