"""Intervals cover where a large outbreak is rare, and are no wider for that where it is impossible or common.

A first case meets three others of a family, the last of whom has one weak tie to the hub of a town of 1000. Everyone is
infectious for one step and the network is a tree, so every mean has a closed form.
"""

import math

import networkx as nx
import numpy as np
import pytest
import xarray as xr
from support import outbreak, sample, warnings_of

import hpcepi
from hpcepi.estimates import pooled
from hpcepi.estimates.observables.base import Block
from hpcepi.runtime import rounds

pytestmark = pytest.mark.slow

TIED, HUB, TOWN = 3, 4, 1000
AT_HOME, IN_TOWN, MASKS = 0.5, 0.9, 0.8
MODEL = {"weight": "weight", "beta": 0.5, "infectious_period": 1, "sources": [0], "workers": 1}
ENGINES = {"percolation": {}, "events": {"latent_period": "geometric:mean=2"}}
TARGET = {"target_error": 0.5, "samples": 10**6}


@pytest.fixture(autouse=True)
def one_task_each(monkeypatch):
    monkeypatch.setattr(rounds, "FIRST_ROUND", 2**20)


def family_and_town(tie):
    chances = [(0, member, AT_HOME) for member in range(1, HUB)] + [(TIED, HUB, tie)]
    chances += [(HUB, HUB + person, IN_TOWN) for person in range(1, TOWN)]
    graph = nx.Graph((one, other, {"weight": -math.log2(1 - chance)}) for one, other, chance in chances)
    nx.set_node_attributes(graph, {person: "family" if person < HUB else "town" for person in graph}, "place")
    return graph


def exact_cases(tie, scale=1):
    """In the family and in the town, with every exposure multiplied by `scale`."""
    at_home, tie, in_town = (1 - (1 - chance) ** scale for chance in (AT_HOME, tie, IN_TOWN))
    return np.array([1 + 3 * at_home, at_home * tie * (1 + (TOWN - 1) * in_town)])


def shares_covered(runs, truths):
    """For each variable, the least share of the runs in which one of its entries has the truth in its interval."""

    def share(name, truth):
        hits = [abs(run[name].values.squeeze() - truth) <= 1.96 * run[f"{name}_se"].values.squeeze() for run in runs]
        return float(np.mean(hits, axis=0).min())

    return {name: share(name, truth) for name, truth in truths.items()}


def outbreak_coverage(tie, seeds, **options):
    graph, options = (
        family_and_town(tie),
        MODEL | {"scenarios": {"masks": {"scale": MASKS}}, "groups": "place"} | options,
    )
    by_place = np.array([exact_cases(tie), exact_cases(tie, MASKS)])
    cases = by_place.sum(axis=1)
    runs = [outbreak(graph, seed=seed, **options) for seed in range(seeds)]
    return shares_covered(runs, {"cases": cases, "cases_change": cases - cases[0], "group_cases": by_place})


def mit_coverage(tie, seeds, **options):
    """Removing the second person takes away only their own case, and removing the tied one takes away the town too."""
    graph, (family, town) = family_and_town(tie), exact_cases(tie)
    options = MODEL | {"matrix": False} | options
    kept, cut = ([sample(graph, seed=seed, without=[who], **options) for seed in range(seeds)] for who in (1, TIED))
    reach = shares_covered(kept, {"reach": family + town - AT_HOME})
    return reach | shares_covered(cut, {"reach_change": -AT_HOME - town})


def vaccination_coverage(tie, seeds, **options):
    """The one dose goes to the hub."""
    graph, (family, town) = family_and_town(tie), exact_cases(tie)
    options = MODEL | {"doses": 1, "by": ["degree"], "quiet": True} | options
    runs = [hpcepi.choose_vaccinations(graph, seed=seed, **options).sel(policy="none") for seed in range(seeds)]
    return shares_covered(runs, {"cases": family + town, "cases_change": town})


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("options", [{"samples": 500}, TARGET], ids=["fixed", "target"])
def test_outbreak_covers(engine, options):
    shares = outbreak_coverage(0.002, 10, **ENGINES[engine], **options)
    assert min(shares.values()) >= 0.9, shares


@pytest.mark.parametrize("coverage", [mit_coverage, vaccination_coverage])
def test_other_commands_cover(coverage):
    shares = coverage(0.002, 10, samples=500)
    assert min(shares.values()) >= 0.9, shares


def test_targets_and_costs_allow_for_an_outbreak_that_was_never_seen():
    """The error is that of two such outbreaks in the 400, and of none in a scenario that cuts the tie."""
    scenarios = {"cut": {"scale": 0, "between": "place"}, "found": {"isolate": {"delay": 1, "lasting": 1}}}
    options = MODEL | {"targets": "place=town", "scenarios": scenarios, "samples": 400}
    result = outbreak(family_and_town(1e-9), **options).squeeze()
    two_outbreaks = math.sqrt(2) * IN_TOWN * TOWN / 400
    assert result.target_cases_se.sel(scenario="baseline") == pytest.approx(two_outbreaks, rel=0.05)
    assert result.detected_se.sel(scenario="found") == pytest.approx(two_outbreaks, rel=0.05)
    assert result.cases_se.sel(scenario="cut") == pytest.approx(math.sqrt(0.75 / 400), rel=0.1)


@pytest.mark.parametrize("engine", ENGINES)
def test_ordinary_runs_keep_their_errors(engine, monkeypatch):
    """Outbreaks that never take off, and those that often do."""
    graph = nx.random_regular_graph(6, 1000, seed=0)
    options = {"infectious_period": 1, "sources": [0], "workers": 1}

    def errors():
        pooled_run = outbreak(graph, beta=[0.1, 0.3], scenarios={"masks": {"scale": 0.7}}, **options, **ENGINES[engine])
        by_source = sample(graph, beta=0.1 if engine == "events" else 0.3, matrix=False, **options)
        return xr.merge([pooled_run[["cases_se", "cases_change_se"]], by_source[["reach_se", "mict_se"]]])

    with warnings_of():
        allowing = errors()
        monkeypatch.setattr(pooled.ScenarioTotals, "hidden_jump", 0)
        monkeypatch.setattr(Block, "hidden_jump", lambda *_: 0)
        xr.testing.assert_equal(allowing, errors())
