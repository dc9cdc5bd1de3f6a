"""The engine of events against the reference, outbreak by outbreak, on small random cases that mix every rule."""

import re
from collections import Counter
from random import Random

import numpy as np
import pandas as pd
import pytest
from references.event_model import REACTIONS, Model
from references.events import OUTSIDE, ReferenceOutbreak
from support import outbreak

from hpcepi import InputError
from hpcepi.analyses.outbreak import OutbreakJob
from hpcepi.engines.choose import pooled_engine
from hpcepi.engines.pooled.events import simulator
from hpcepi.store.datasets import plan_of

# Each time ends in "t", which stands for the unit that is drawn for the case.
DURATIONS = ["1t", "2t", "3t", "1.5t", "exponential:mean=2t", "gamma:mean=3t,sd=2t", "tabulated:0t=0.3,2t=0.7"]
GEOMETRIC = "geometric:mean=2"
DRAWN_DURATIONS = [*DURATIONS[4:], GEOMETRIC]
PEOPLE = ["room=0", "room!=1", "age>=3", ["0", "1"]]
QUARANTINING = {
    "delay": [*DURATIONS, GEOMETRIC],
    "lasting": [0, "forever", *DURATIONS, GEOMETRIC],
    "catching": [0.3, 1],
    "spreading": [0.5, 1],
}
SETTINGS = {
    "isolate": {"chance": [0.6]},
    "test": {"first": [0, "1t", "1.5t"], "sensitivity": [0.6], "specificity": [0.8, 0.95]},
    "trace": {"chance": [0.6], "look_back": ["1t", "3t"], "depth": [2, 3], "capacity": [1, 1, 2]},
    "close": {"group": ["room"], "after_cases": [2, 3], "within": ["1t", "2.5t", "4t"], "once": [True]},
}
QUARANTINED_LAYERS = [{"except_layer": []}, {"except_layer": "a"}, {"except_layer": ["b", "c"]}, {"layer": "b"}]
SCALED_LAYERS = [{}, {"layer": "a"}, {"except_layer": "b"}, {"layer": ["a", "b"]}]
QUALIFIERS = {"start": [0, "1t", "2.5t"], "end": ["3t", "4t", "7t"], "after_cases": [1, 3], "coverage": [0.6]}
DISEASE = {
    "latent_period": ["1t", "2t", *DRAWN_DURATIONS],
    "incubation_period": [0, *DURATIONS, GEOMETRIC],
    "immunity": [0, 0, *DURATIONS, GEOMETRIC],
    "importation": [0.03, 0.5],
    "first_cases": [2, 3, 0.3],
    "profile": ["tabulated:-1t=0.5,0t=2,1.5t=1,3t=0.3"],
    "sources": [["0", "1", "2"], ["1"]],
    "infected": [["0", "3"]],
}
DELAYS = ["exponential:mean=3t", "gamma:mean=2t,sd=1t", "fixed:1t", DURATIONS[6]]
ACTIONS = [*REACTIONS, *REACTIONS, "trace", "without", "scale", "scale", "scale", "vaccinate", "isolate_after"]
HOURS = 6  # in a "t" that has a unit, so that a day is neither one tick nor one unit of the stamps
TIMES = ("infected_at", "infectious_from", "infectious_until", "onset", "recovery")  # of a case
LATE_SAMPLE = 2**31 + 5  # whose number does not fit a signed 32-bit integer
FIRST_DATE = pd.Timestamp("2024-03-04 09:00")


def some(random, choices, chance=0.35):
    return {key: random.choice(values) for key, values in choices.items() if random.random() < chance}


def random_change(random, action, has_layers):
    change = some(random, QUALIFIERS, 0.25)
    if change.keys() & {"after_cases", "start"}:
        change |= some(random, {"lasting": ["1.5t", "3t"]})
    if action == "without":
        return change | {action: random.choice(PEOPLE)}
    if action == "vaccinate":
        return change | {action: random.choice(PEOPLE)} | some(random, {"efficacy": [0.5]})
    change |= some(random, {"among": PEOPLE}, 0.25)
    if action == "scale":
        change |= some(random, {"between": ["room"], "involving": PEOPLE}) | {"scale": random.choice([0, 0.4, 1.5, 2])}
        change |= random.choice(SCALED_LAYERS) if has_layers else {}
        return change if "among" in change or "involving" in change else change | {"involving": "everyone"}
    if action == "isolate_after":
        return change | {action: random.choice(["1t", "1.5t"])}
    settings = some(random, SETTINGS[action] | QUARANTINING, 0.45)
    settings |= random.choice(QUARANTINED_LAYERS) if has_layers else {}
    if action in ("trace", "close") or "specificity" in settings:
        settings.setdefault("lasting", "forever")
    if action == "test":
        settings["every"] = random.choice(["1t", "2.5t", "3t"])
        settings |= random.choice([{}, {}, {"capacity": 3, "by": "degree"}])
    if random.random() < 0.3:
        settings |= {key: change.pop(key) for key in ("among", "coverage", "start", "end") if key in change}
    return change | {action: settings}


def random_scenarios(random, has_layers):
    """Return a policy that detects cases, and at times a baseline whose action the policy adds to or replaces."""
    actions = [*random.choices(ACTIONS, k=random.randint(1, 5)), random.choice(["isolate", "isolate", "test"])]
    changes = [random_change(random, action, has_layers) for action in actions]
    if random.random() < 0.15 and actions[0] != actions[1]:  # two actions in one change
        return {"policy": [changes[0] | changes[1], *changes[2:]]}
    if random.random() < 0.6:
        return {"policy": changes}
    restated = random.choice(actions)
    for action, change in zip(actions, changes, strict=True):
        if action == restated:
            change["replace"] = False
    changes[actions.index(restated)]["replace"] = random.random() < 0.5
    return {"baseline": random_change(random, restated, has_layers), "policy": changes}


def random_times(random, contacts, is_looped, unit):
    """Stamp the contacts, and return the options that say how the stamps are followed."""
    stamps = np.array([random.randrange(5 if is_looped else 16) for _ in range(len(contacts))])
    dates = FIRST_DATE + pd.to_timedelta(stamps * HOURS, "h")
    contacts["time"] = {None: stamps + 3, "dates": dates, "3h": 2 * stamps + 10}[unit]
    later_start = {None: 5, "dates": str(FIRST_DATE + pd.Timedelta(hours=2 * HOURS)), "3h": 13}[unit]
    options = {"temporal": True, "repeat_every": "6t" if is_looped else "never"}
    return options | some(random, {"outbreak_start": ["random", "first", "first", "first-contact", later_start]}, 0.6)


def with_unit(given, unit, random):
    """Write each time that ends in "t" as a plain number or, if the contacts have a unit, in hours or in days."""
    if isinstance(given, dict):
        return {key: with_unit(value, unit, random) for key, value in given.items()}
    if isinstance(given, list):
        return [with_unit(value, unit, random) for value in given]
    if not isinstance(given, str):
        return given
    if unit and given == GEOMETRIC:  # it counts whole units of the stamps, which are seconds for dates
        given = "exponential:mean=2t"
    factor, suffix = random.choice([(HOURS, "h"), (HOURS / 24, "d")]) if unit else (1, "")
    text = re.sub(r"([\d.]+)t\b", lambda time: f"{float(time[1]) * factor:g}{suffix}", given)
    return float(text) if text != given and not unit and ":" not in text else text


def random_case(random):
    """Return a table of contacts, and the keywords of `simulate_outbreaks`."""
    size, clock = random.randint(5, 9), random.choice(["steps", "steps", "delays", "records", "records", "loop"])
    is_timed = clock in ("records", "loop")
    pairs = [random.sample(range(size), 2) for _ in range(size * (5 if is_timed else 2))]
    contacts = pd.DataFrame([*pairs, *((i, i + 1) for i in range(size - 1))], columns=["from", "to"])
    listed = size + random.choice([0, 0, 1])  # the roster may have someone who is in no contact
    roster = pd.DataFrame({"id": range(listed), "room": [*"012", "", *"010120"][:listed], "age": range(listed)})
    for factor, ends in ("infectiousness", (0, 2)), ("susceptibility", (1.5, 0.5)):
        if random.random() < 0.2:
            roster[factor] = np.linspace(*ends, listed)
    options = {"people": roster, "groups": "room", "seed": random.randrange(99), "directed": random.random() < 0.3}
    options |= {"infectious_period": random.choice(["3t", "6t", "12t", "1.5t", *DRAWN_DURATIONS])}
    options |= some(random, DISEASE, 0.3)
    options |= random.choice([{}, {"asymptomatic": 0.4, "asymptomatic_infectiousness": random.choice([0.5, 2])}])
    if "immunity" in options or "importation" in options or random.random() < 0.5:
        options["until"] = random.choice(["6t", "7.5t", "14t", "25t"])
    if random.random() < 0.4:
        contacts["weight"], options["weight"] = random.choices([0.3, 1, 4], k=len(contacts)), "weight"
    if random.random() < 0.4:
        contacts["layer"] = random.choices("abc", k=len(contacts))
        options |= some(random, {"layer_weight": ["a=3,b=0.5"]})
    options |= (
        {"delay": random.choice(DELAYS)} if clock == "delays" else {"beta": random.choice([0.2, 0.6, 1, [0.1, 0.5]])}
    )
    unit = random.choice([None, "dates", "dates", "3h"] if is_timed else [None, None, f"{HOURS}h"])
    if unit not in (None, "dates"):
        options["time_unit"] = unit
    if is_timed:
        options |= random_times(random, contacts, clock == "loop", unit)
        options["same_time_chains"] = "latent_period" not in options and random.random() < 0.5
    options["scenarios"] = random_scenarios(random, "layer" in contacts)
    return contacts, with_unit(options, unit, random)


def one_outbreak(contacts, options):
    """Return hpcepi's result for a single sample, whose means are then the figures of one outbreak."""
    return outbreak(contacts, samples=1, major=1, **options)


def accepted_case(seed):
    """Return the first of this seed's cases that hpcepi does not refuse, with its result."""
    random = Random(seed)
    while True:
        contacts, options = random_case(random)
        try:
            return contacts, options, one_outbreak(contacts, options)
        except InputError:
            continue


def compare_counts(result, expected):
    model = expected.model
    groups = [model.attribute("room", person) or "(none)" for person in model.people]

    def by_group(values):
        return [sum(values[p] for p in model.people if groups[p] == group) for group in result["group"]]

    cases = Counter(case.person for case in expected.infections)
    assert result["cases"] == cases.total() and result["group_cases"].tolist() == by_group(cases)
    assert np.flatnonzero(result["risk"]).tolist() == sorted(cases) and result["cases_distribution"][len(cases)] == 1
    if "detected" not in result:  # since no scenario has a rule
        assert not expected.detections and not expected.tests.total()
        return
    assert result["detected"] == len(expected.detections)
    assert result["tests_used"] == expected.tests.total()
    assert result["group_tests_used"].tolist() == by_group(expected.tests)

    # Once a case is detected, the result is infinite wherever a rule could quarantine someone for ever.
    quarantined = [float(expected.time_quarantined(person) * model.subtick) for person in model.people]
    endless = [rule for rule in model.actions if rule.settings.get("lasting") == "forever" and not model.counting_stops]
    is_at_risk = [bool(expected.detections) and any(p in rule.chosen for rule in endless) for p in model.people]
    times = np.where([any(is_at_risk), *by_group(is_at_risk)], np.inf, [sum(quarantined), *by_group(quarantined)])
    rounding = 1e-6 * float(model.time(model.options["until"]) if "until" in model.options else model.generation)
    assert [result["time_confined"], *result["group_time_confined"]] == pytest.approx(times, abs=rounding)


def compare_infectors(result, expected):
    """Where several infectors tie, the kernel draws one, so a count need only lie between the least and the most."""
    model, names = expected.model, result["group"].tolist()
    groups = [names.index(model.attribute("room", person) or "(none)") for person in model.people]
    least, most = np.zeros((2, len(names), len(names)))
    for person, infectors, _ in expected.infections:
        sources = {source for source, _ in infectors}
        possible = list({groups[source] for source in sources - {OUTSIDE}})
        most[possible, groups[person]] += 1
        if len(possible) == 1 and OUTSIDE not in sources:
            least[possible, groups[person]] += 1
    transmissions = result["transmissions"].round(9)
    assert (least <= transmissions).all() and (transmissions <= most).all()
    sources = [{source for source, _ in case.infectors} for case in expected.infections]
    assert (
        sum(OUTSIDE not in tied for tied in sources) <= transmissions.sum() <= len(sources) - sources.count({OUTSIDE})
    )
    if "layer" in result:
        layers = [{layer for _, layer in case.infectors} for case in expected.infections]
        for layer, count in zip(result["layer"], result["layer_cases"].round(9), strict=True):
            assert layers.count({layer}) <= count <= sum(layer in tied for tied in layers)
        assert result["layer_cases"].sum() == pytest.approx(transmissions.sum())


def compare_curves(result, expected, interval):
    model, courses = expected.model, [case.course for case in expected.infections]
    is_reported = ~np.isnan(result["incidence_mean"])
    starts = np.rint(result["time"][is_reported] / float(model.subtick))
    ends = np.rint((result["time"][is_reported] + interval) / float(model.subtick))
    assert len(starts)
    incidence = [
        sum(start <= max(c.infected_at, 0) < end for c in courses) for start, end in zip(starts, ends, strict=True)
    ]
    assert result["incidence_mean"][is_reported].tolist() == incidence
    prevalence = [sum(course.infected_at <= start < course.recovery for course in courses) for start in starts]
    assert result["prevalence"][0, is_reported].tolist() == prevalence
    last_infection = max(course.infected_at for course in courses) * model.subtick
    assert abs(result["duration"] - last_infection) <= 0.5001 * model.tick


def logged_cases(study, level, scenario, sample):
    """Return the kernel's log of one outbreak. Only this function knows how the kernel is called."""
    kernel = simulator.EventSimulator(pooled_engine(study).full_queries, study.at_level(level))
    (log,) = kernel.logs(scenario, kernel.batch(scenario, np.array([sample])))
    return log.cases


def compare_log(cases, expected):
    model = expected.model
    layers = sorted({exposure.layer for exposure in model.exposures})
    infections = {(case.person, case.course.episode): case for case in expected.infections}
    assert sorted(cases[["person", "episode"]].tolist()) == sorted(infections)
    assert (np.diff(cases["infected_at"]) >= 0).all()
    for case in cases:
        _, infectors, course = infections[case["person"], case["episode"]]
        is_from_outside = case["infector"] == len(model.people)
        assert ((OUTSIDE, None) if is_from_outside else (case["infector"], layers[case["layer"]])) in infectors
        # The log counts its times from the infection of the first cases.
        times = {name: case[name] + model.time_of_first_cases for name in TIMES}
        assert times == {name: getattr(course, name) for name in TIMES}
        assert case["has_symptoms"] == course.has_symptoms


def compare(contacts, options, results):
    """Check each scenario at each level against the reference, and return counts of what happened in them."""
    happened, tick = Counter(), results.attrs["parameters"]["tick"]
    study = OutbreakJob.study_of(plan_of(results))
    for level in range(results.sizes["level"]):
        for number, scenario in enumerate(results.scenario.values):
            model = Model(contacts, options, scenario, level, tick)
            expected = ReferenceOutbreak(model, sample=0)
            compare_log(logged_cases(study, level, number, 0), expected)
            if scenario != "baseline":
                compare_log(logged_cases(study, level, number, LATE_SAMPLE), ReferenceOutbreak(model, LATE_SAMPLE))
            chosen = results.isel(level=level).sel(scenario=scenario)
            result = {name: variable.values for name, variable in chosen.variables.items()}
            compare_counts(result, expected)
            compare_infectors(result, expected)
            if expected.infections:
                compare_curves(result, expected, result.get("curve_interval", results.attrs.get("interval")))
            happened.update(cases=len(expected.infections), detected=len(expected.detections))
            happened.update(quarantined=sum(map(bool, expected.quarantines.values())))
    return happened


@pytest.mark.long(but_the_first=2)
@pytest.mark.parametrize("first", range(0, 2000, 40))
def test_every_outbreak_is_the_references(first):
    happened = sum((compare(*accepted_case(seed)) for seed in range(first, first + 40)), Counter())
    assert min(happened["cases"], happened["detected"], happened["quarantined"]) > 60


# In the random cases, one rule often hides another. In these, each acts alone on an outbreak with many cases.
# A case is the changes of a policy, and any further options.
DETECTING = {"isolate": {"delay": "3h", "lasting": 0}}
ON_DATES = [
    ([{"scale": 0, "start": "6h", "end": "18h"}], {}),
    ([{"scale": 0.2, "after_cases": 3, "lasting": "12h"}, DETECTING], {}),
    ([{"scale": 1.5, "end": "6h"}, {"scale": 2, "start": "6h", "lasting": "1d"}, {"scale": 1.2, "start": "1d"}], {}),
    ([{"test": {"first": "6h", "every": "0.5d", "lasting": "9h"}}], {}),
    ([{"trace": {"capacity": 1, "look_back": "12h", "lasting": "3h"}}, DETECTING], {}),
    ([{"trace": {"look_back": "6h", "lasting": "3h"}}, DETECTING], {}),
    ([{"close": {"group": "room", "after_cases": 2, "within": "6h", "lasting": "6h"}}, DETECTING], {}),
    ([{"isolate": {"delay": "exponential:mean=6h", "lasting": "1d"}}], {"importation": 0.2, "immunity": "6h"}),
]
IN_STEPS = [
    ([{"isolate_after": 1.5}], {"latent_period": "geometric:mean=2"}),
    ([{"isolate": {"layer": "a"}, "close": {"layer": "b", "lasting": 9}}], {"importation": 0.1}),
    ([{"scale": 0, "start": 1.5, "lasting": 1.5}], {}),
    ([{"vaccinate": "room=a"}, {"without": "room=b", "coverage": 0.5}, {"test": {"every": 2, "layer": "a"}}], {}),
]


def compare_busy_outbreaks(policy, options, column, values):
    """Compare two outbreaks among 24 people, whose 300 contacts have a further column with these values."""
    random = Random(0)
    contacts = pd.DataFrame([random.sample(range(24), 2) for _ in range(300)], columns=["from", "to"])
    contacts[column] = random.choices(values, k=len(contacts))
    roster = pd.DataFrame({"id": range(24), "room": ["a", "b", ""] * 8})
    options = {"people": roster, "groups": "room", "first_cases": 4, "scenarios": {"policy": policy}} | options
    assert compare_seeds(contacts, options, range(2))["cases"] > 40


def compare_seeds(contacts, options, seeds):
    seeded = [options | {"seed": seed} for seed in seeds]
    return sum((compare(contacts, each, one_outbreak(contacts, each)) for each in seeded), Counter())


@pytest.mark.parametrize(("policy", "options"), ON_DATES)
def test_a_rule_alone_on_dates(policy, options):
    usual = {"beta": 0.5, "infectious_period": "1d", "until": "2d", "repeat_every": "never", "same_time_chains": False}
    compare_busy_outbreaks(policy, usual | options, "time", list(pd.date_range(FIRST_DATE, periods=20, freq="3h")))


@pytest.mark.parametrize(("policy", "options"), IN_STEPS)
def test_a_rule_alone_in_steps(policy, options):
    compare_busy_outbreaks(policy, {"beta": 0.05, "infectious_period": 4, "until": 12} | options, "layer", "ab")


def test_a_queue_that_fills_up_grows_and_changes_nothing(monkeypatch):
    monkeypatch.setattr(simulator, "EVENTS_PER_PERSON", 0)
    monkeypatch.setattr(simulator, "SPARE_EVENTS", 16)
    assert sum((compare(*accepted_case(seed)) for seed in range(8)), Counter())["cases"] > 20


def test_a_case_with_very_many_attempts_takes_them_up_where_it_paused():
    contacts = pd.DataFrame([(one, other) for one in range(7) for other in range(one)], columns=["from", "to"])
    options = {"beta": 0.7, "infectious_period": 90, "people": pd.DataFrame({"id": range(7), "room": list("aaabbbb")})}
    options |= {"groups": "room", "scenarios": {"policy": {"scale": 0.004, "start": 0}}, "until": 120}
    assert compare_seeds(contacts, options, range(4))["cases"] > 32
