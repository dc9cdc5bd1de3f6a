"""An error is 0 only where chance has no say, in every analysis."""

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.lib.recfunctions import append_fields
from support import graphs, models, outbreak, sample, warnings_of

import hpcepi
from hpcepi.analyses.outbreak import OutbreakJob
from hpcepi.engines.choose import pooled_engine
from hpcepi.estimates.bounds.pooled import FixedDraws, count_bounds, fixed_draws
from hpcepi.model.parameters import NUMBERS
from hpcepi.model.rules.registry import RULE
from hpcepi.store.runs import DiskRun

# Person 0 starts. Under sure transmission, 1 and 3 tie to infect 2, and nobody can infect 5 or 6.
KITE = nx.Graph([(0, 1), (1, 2), (2, 3), (3, 0), (2, 4), (5, 6)])
nx.set_node_attributes(KITE, dict(enumerate("abcdeff")), "ward")
TOO_LATE = {"isolate": {"delay": 9, "lasting": 2}}  # it changes nothing, but needs the engine of events
DISEASES = {
    "sure": {"beta": 1, "infectious_period": 2},
    "nearly sure": {"beta": 0.99, "infectious_period": 1},
    "sure, with random periods": {"beta": 1, "infectious_period": "geometric:mean=1.05"},
}
POLICIES = {
    "percolation": {"cut": {"without": [1]}, "leaky": {"vaccinate": [4], "efficacy": 0.02}, "same": {"scale": 1}},
    "events": {
        "late": TOO_LATE,
        "missed": {"isolate": {"chance": 0.98, "lasting": 2}},
        "tested": {"test": {"every": 2, "first": 1, "among": "ward=c", "lasting": 2}},
        "wrongly": {"test": {"every": 2, "first": 1, "specificity": 0.995, "lasting": 2}},
    },
}


def assert_zero_errors_hold(few, many):
    """What a few samples call certain is just what many other samples give. Return how many entries that is."""
    claims = 0
    for name in (name for name in few if f"{name}_se" in few):
        certain = (few[f"{name}_se"] == 0).values
        np.testing.assert_allclose(few[name].values[certain], many[name].values[certain], rtol=1e-12, err_msg=name)
        claims += certain.sum()
    return claims


@pytest.mark.slow
@given(graphs(st.integers(4, 8)), models(), st.sampled_from([None, [2]]), st.sampled_from([None, [0, 3]]))
def test_an_error_of_zero_is_never_contradicted(graph, model, without, infected):
    options = model(graph) | {"targets": [1], "fractions": [0.5], "curve": 5, "without": without, "infected": infected}
    assert_zero_errors_hold(sample(graph, samples=3, **options), sample(graph, samples=3000, seed=1, **options))


def test_what_is_certain_keeps_an_error_of_zero():
    graph = nx.Graph([(1, 2), (2, 3), (3, 4), (4, 1), (4, 5), (5, 6), (7, 8)])
    options = {"fractions": [0.25], "curve": 3, "without": [2], "targets": [6]}
    for period in None, 3:
        fixed = sample(graph, beta=1, infectious_period=period, **options)
        assert not any(fixed[name].fillna(0).any() for name in fixed if name.endswith("_se"))
        assert fixed.attrs["few_events"] == {}
    result = sample(graph, infectious_period=3, **options)
    certain = result.sel(source="4", target=["4", "5", "6"]).mit_change_se, result.sel(source="7").reach_change_se
    assert not any(errors.any() for errors in (*certain, result.curve_se[:, 0], result.time_to_targets_change_se[2]))
    assert ((result.p_infected_se == 0) == ((result.source == result.target) | np.isinf(fixed.mit))).all()
    assert result.mit_change_se.sel(source="1", target="4") > 0


@pytest.mark.parametrize("engine", POLICIES)
@pytest.mark.parametrize("disease", DISEASES)
def test_an_error_of_zero_is_never_contradicted_in_pooled_outbreaks(disease, engine):
    options = DISEASES[disease] | {"scenarios": POLICIES[engine], "groups": "ward", "infected": [0], "until": 4}
    with warnings_of():
        many = outbreak(KITE, samples=2000, seed=9, major=3, **options)
        for seed in range(3):
            assert assert_zero_errors_hold(outbreak(KITE, samples=2, seed=seed, major=3, **options), many)


@pytest.mark.parametrize("beta", [1, 0.99])
@pytest.mark.parametrize(
    ("analysis", "options"),
    [
        (hpcepi.simulate_sis, {"recovery": 1, "steps": 4, "by": ["degree"]}),
        (hpcepi.compare_testing, {"tests": [0, 1], "days": 3, "by": ["none"], "sensitivity": 0.9}),
    ],
    ids=["sis", "testing"],
)
def test_an_error_of_zero_is_never_contradicted_in_a_preset(analysis, options, beta):
    few, many = (analysis(KITE, beta=beta, infected=[0], runs=runs, quiet=True, **options) for runs in (2, 100))
    assert assert_zero_errors_hold(few, many)


def test_a_tie_between_infectors_is_shared_or_has_an_error():
    """Each of the two has half of the case. Percolation gives just that, and the engine of events draws lots."""
    options = DISEASES["sure"] | {"groups": "ward", "infected": [0], "samples": 2}
    tie = {"scenario": "baseline", "source_group": "b", "target_group": "c"}
    shared = outbreak(KITE, **options).sel(tie)
    assert shared.transmissions == 0.5 and shared.transmissions_se == 0
    drawn = [outbreak(KITE, scenarios={"late": TOO_LATE}, seed=seed, **options).sel(tie) for seed in range(6)]
    assert any(result.transmissions != 0.5 for result in drawn)
    assert all(abs(result.transmissions - 0.5) < result.transmissions_se for result in drawn)


@pytest.mark.parametrize("scenarios", [None, {"late": TOO_LATE}], ids=["percolation", "events"])
def test_a_named_first_case_is_certain_to_be_infected(scenarios):
    result = outbreak(KITE, beta=0.3, infectious_period=2, infected=[0], scenarios=scenarios, samples=50)
    assert (result.risk.sel(node="0") == 1).all() and ((result.risk_se == 0) == (result.node == "0")).all()


@pytest.mark.parametrize("made_up", ["kind", "field", "number"])
def test_nothing_is_certain_under_a_rule_or_a_number_that_the_bounds_do_not_know(made_up, monkeypatch):
    outbreak(KITE, **DISEASES["sure"], infected=[0], scenarios={"late": TOO_LATE}, until=4, samples=2, out="run.zarr")
    study = OutbreakJob.study_of(DiskRun("run.zarr").plan())
    queries, scenario = pooled_engine(study).full_queries, study.compiled(0, 1)

    def claims(value):
        """What is called certain if the made-up thing has this value, where 0 is its default."""
        rules, numbers = scenario.events.policy.rules.copy(), scenario.events.numbers
        if made_up == "kind":
            rules["kind"] += 100 * value
        elif made_up == "field":
            monkeypatch.setitem(RULE.defaults, "relapse", 0)
            rules = append_fields(rules, "relapse", [value], usemask=False)
        else:
            monkeypatch.setitem(NUMBERS.defaults, "relapse", 0)
            numbers = append_fields(numbers, "relapse", [value], usemask=False)
        model = scenario.events._replace(numbers=numbers, policy=scenario.events.policy._replace(rules=rules))
        changed = scenario._replace(events=model)
        counts = [count_bounds(field, queries, changed).is_certain.any() for field in ("risks", "tests")]
        return fixed_draws(queries, changed), counts

    assert claims(0) == (FixedDraws(cases=True, ongoing=True, times=True, tests=True), [True, True])
    assert claims(1) == (FixedDraws(), [False, False])
