"""Each rule and qualifier, against values that were worked out on paper."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import hpcepi
from hpcepi.store.datasets import plan_of

PATH = {"network": "path:12", "beta": 1, "infectious_period": 1, "infected": [1]}
SLOW_PATH = PATH | {"infectious_period": 50, "until": 10}  # the first case is at 0, and the k-th at k − 1
STAR = {"network": "star:11", "beta": 0.2, "infectious_period": 5, "infected": [1]}
ENDLESS = {"lasting": "forever"}
THIRDS = pd.DataFrame({"id": range(1, 13), "age": range(1, 13), "room": list("aaaabbbbcccc")})


def under(change, model, samples=4000, **options):
    options = model | options | {"scenarios": {"policy": change}, "samples": samples}
    return hpcepi.simulate_outbreaks(quiet=True, **options).sel(scenario="policy").isel(level=0)


def assert_near(result, name, expected):
    assert abs(result[name] - expected) <= 4 * result[f"{name}_se"] < 0.08 * expected


def test_tracing_on_a_path():
    change = {"isolate": {"delay": 1}, "trace": {"chance": 0.25, "lasting": "forever"}}
    assert_near(under(change, PATH, network="path:100", latent_period=2, samples=8000), "cases", 1 + 1 / 0.25)


@pytest.mark.parametrize(
    ("change", "steps"),
    [
        ({"isolate": {"delay": 2, "lasting": 2}}, 3),
        ({"isolate": {"delay": 2, "spreading": 0.5}}, 3.5),
        ({"scale": 0, "start": 1, "end": 3}, 3),
        ({"scale": 2, "start": 3}, 7),
        ({"scale": 0, "start": 1.5, "lasting": 1.5}, 3),
        ({"scale": 0, "start": 1.7, "lasting": 0.3}, 4),
        ({"scale": 0, "start": 1.5, "end": 3.5}, 3),
        ({"test": {"every": 9, "first": 2.5, "among": "1"}}, 3),
        ({"without": "1", "start": 4}, 4),
        ({"isolate_after": 1, "end": 4}, 2),
        ({"isolate": {"delay": 1, "lasting": 0}, "scale": 1}, 5),
        ([{"isolate": {"delay": 1, "lasting": 0}}, {"scale": 0, "after_cases": 1, "lasting": 3}], 2),
        ({"test": {"every": 9, "first": 1, "delay": 1, "among": "1"}}, 2),
    ],
)
def test_the_steps_that_are_left_to_the_hub_of_a_star(change, steps):
    assert_near(under(change, STAR), "cases", 1 + 10 * (1 - 0.8**steps))


@pytest.mark.parametrize(
    ("change", "cases"),
    [
        ({"vaccinate": "everyone", "efficacy": 0.5, "coverage": 0.6, "start": 0}, 1 + 10 * 0.7),
        ({"scale": 0, "involving": "everyone", "coverage": 0.5}, 1 + 10 * 0.25),
        ({"scale": 0, "among": "everyone", "coverage": 0.5}, 1 + 10 * 0.75),
        ({"scale": 0, "involving": ["2", "3"]}, 9),
        ({"without": list(map(str, range(2, 12))), "coverage": 0.3}, 8),
        ({"isolate": {"chance": 0.5}, "coverage": 0.8}, 1 + 10 * 0.6),
    ],
)
def test_who_takes_part(change, cases):
    result = under(change, STAR, beta=1)
    assert abs(result.cases - cases) <= 4 * result.cases_se < 0.5


def test_fixed_qualifiers_keep_to_the_fast_engine():
    changes = [{"scale": 0.5, "involving": "2"}, {"vaccinate": "3", "coverage": 0.5}, {"without": "4", "coverage": 0.5}]
    engines = [plan_of(under(change, STAR)).layout["engine"] for change in (changes, {"scale": 0.5, "end": 3})]
    assert engines == ["Percolation", "Events"]


@pytest.mark.parametrize(
    ("change", "cases", "detected", "confined"),
    [
        ({"isolate": {"delay": 3, "lasting": 2}}, 11, 8, 6 * 2 + 1),
        ({"isolate": {"delay": 3, "start": 5, "end": 7}}, 11, 2, 4 + 3),
        ({"isolate": {"delay": 2}, "trace": {"depth": 2} | ENDLESS}, 3, 3, 3 * 8 + 7 + 6),
        ({"isolate": {"delay": 2}, "trace": {"depth": 1} | ENDLESS}, 11, 9, 8 + 8 + 7 + 6 + 5 + 4 + 3 + 2 + 1),
        ({"isolate": {"delay": 1, "lasting": 0}, "close": {"group": "room", "after_cases": 2} | ENDLESS}, 3, 3, 4 * 8),
        ({"isolate": {"delay": 1, "lasting": 0}, "close": {"after_cases": 2, "within": 1} | ENDLESS}, 11, 10, 0),
        ({"isolate": {"delay": 1, "lasting": 0}, "close": {"lasting": 2, "once": True}}, 9, 8, 12 * 2),
    ],
)
def test_cases_and_costs_on_a_path(change, cases, detected, confined):
    result = under(change, SLOW_PATH, samples=30, people=THIRDS)
    assert [result[name].item() for name in ("cases", "detected", "time_confined")] == [cases, detected, confined]
    assert result.cases_se == result.time_confined_se == 0


def test_tests_and_false_positives_by_group():
    test = {"every": 5, "among": "age>=3", "coverage": 0.5, "specificity": 0.9, "lasting": 1, "first": 2}
    result = under({"test": test}, SLOW_PATH, beta=1e-12, people=THIRDS, groups="room", samples=20_000)
    assert_near(result, "tests_used", 2 * 10 * 0.5)
    assert_near(result, "detected", 1)
    assert (abs(result.group_tests_used - [2, 4, 4]) < 4 * result.group_tests_used_se).all()
    assert (abs(result.group_time_confined - [0.2, 0.4, 0.4]) < 4 * result.group_time_confined_se).all()


def test_a_random_phase_and_the_top_ranked():
    result = under({"test": {"every": 4, "capacity": 1, "by": "degree"}}, STAR, until=8, samples=8000)
    assert result.tests_used == 2 and result.tests_used_se == 0
    assert_near(result, "cases", 1 + 10 * np.mean(1 - 0.8 ** np.arange(1, 5)))


def test_the_capacity_of_tracing():
    pairs = nx.Graph([(0, 1), (2, 3), (4, 5)])
    change = {"isolate": {"lasting": 0}, "trace": {"capacity": 2} | ENDLESS}
    result = under(change, PATH, network=pairs, infected=[0, 2, 4], samples=3000)
    assert result.cases == 4 and result.risk[1::2].values == pytest.approx(1 / 3, abs=0.03)


@pytest.mark.parametrize(("look_back", "traced"), [("1d", 1), ("36h", 1), ("2d", 2), ("5d", 3)])
def test_contacts_are_those_met_within_the_look_back(look_back, traced):
    days = pd.to_datetime("2024-03-04") + pd.to_timedelta([0, 2.25, 3.5, 5, 9], "D")
    log = pd.DataFrame({"from": "a", "to": list("bcdef"), "time": days})
    change = {"isolate": {"delay": "4d", "lasting": 0}, "trace": {"look_back": look_back, "lasting": "12h"}}
    model = {"network": log, "beta": 1e-12, "infectious_period": "1d", "infected": "a", "repeat_every": "never"}
    assert under(change, model, samples=5).time_confined == traced * 12 * 3600


@pytest.mark.parametrize(("look_back", "traced"), [(2, 0), (3, 1)])
def test_a_meeting_just_as_long_ago_as_the_look_back_is_forgotten(look_back, traced):
    log = pd.DataFrame({"from": list("abd"), "to": list("bce"), "time": [0, 2, 9]})
    rules = {"isolate": {"delay": 4, "lasting": 0, "among": "b"}, "trace": {"look_back": look_back, "lasting": 1}}
    model = {"network": log, "temporal": True, "beta": 1, "infectious_period": 6, "repeat_every": "never"}
    assert under(rules, model, samples=5, infected="a").time_confined == traced


def test_a_rule_that_never_fires_changes_nothing():
    never = [
        {"isolate": {"chance": 0}, "trace": ENDLESS, "close": ENDLESS},
        {"test": {"every": 3, "sensitivity": 0}},
        {"scale": 0, "after_cases": 1},
    ]
    model = {"beta": 0.2, "infectious_period": "exponential:mean=3", "scenarios": {"never": never}, "quiet": True}
    result = hpcepi.simulate_outbreaks("karate", **model)
    for name in "cases", "risk", "incidence", "prevalence", "cases_distribution":
        np.testing.assert_array_equal(*result[name])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"isolate": {"chanse": 1}}, "isolate has the unknown key 'chanse'. Its keys are chance, delay, lasting"),
        ({"isolate": True}, "isolate is True, but must be a table"),
        ({"isolate": {"chance": 80}}, "isolate.chance is 80"),
        ({"isolate": {"delay": "gama:mean=1"}}, "isolate.delay is 'gama:mean=1'"),
        ({"isolate": {"delay": "1d"}}, "isolate.delay has a unit"),
        ({"isolate": {}, "lasting": 7}, "lasting would be ignored without after_cases or start"),
        ({"isolate": {"among": "1"}, "among": "2"}, "both inside isolate and beside it"),
        ({"test": {}}, "test needs every"),
        ({"test": {"every": 0.5}}, "test.every is too short"),
        ({"test": {"every": 1, "capacity": 3}}, "capacity and by together"),
        ({"scale": 2, "start": "2026-10-01"}, "the date 2026-10-01, but must be a time since the outbreak starts"),
        ({"test": {"every": 1, "capacity": 3, "by": "hubs"}}, "test.by is 'hubs', but must be one of mict"),
        ({"trace": ENDLESS}, "trace can never act, since no rule detects"),
        ({"isolate": {}, "after_cases": 2}, "after_cases can never act"),
        ({"isolate": {}, "close": {"group": "form"} | ENDLESS}, "close.group is 'form'"),
        ({"isolate": {"lasting": 1e12}}, "too long to be added up"),
        ({"isolate": {"lasting": "always"}}, 'For no end, write "forever"'),
        ({"isolate": {}, "trace": {"lasting": "recovery"}}, 'cannot last until "recovery"'),
        ({"isolate": {"layer": "home"}}, "isolate.layer needs layers"),
        ({"isolate": {"layer": []}}, "names no layer"),
        ({"isolate": {"layer": "a", "except_layer": "b"}}, "set the same thing"),
        ({"isolate": {}, "layer": "a"}, "write it inside the braces"),
        ({"isolate": {}, "replace": True}, "has no isolate to replace"),
        ({"isolate": {}, "replace": "yes"}, "must be true or false"),
        ({"scale": 0.5, "start": 1.2, "lasting": 0.5}, "ends before it holds"),
        ({"scale": 0.5, "start": 5, "end": 5}, "ends before it holds"),
        ({"scale": 0.5, "coverage": 0.5}, 'involving = "everyone"'),
    ],
)
def test_a_mistake_is_refused_by_name(change, message):
    with pytest.raises(hpcepi.InputError, match="'policy'") as refusal:
        under(change, STAR)
    assert message in str(refusal.value)
