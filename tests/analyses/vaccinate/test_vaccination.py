"""`vaccinate`, against enumeration, networkx, `rank`, `outbreak` and figures from an independent search."""

import io
import itertools
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import assert_same_bits, cli, graphs, outbreak, rank, weigh

import hpcepi
from hpcepi.analyses.vaccinate import choosing, search
from hpcepi.analyses.vaccinate.exchanges import Exchanges
from hpcepi.analyses.vaccinate.job import VaccinationJob
from hpcepi.analyses.vaccinate.options import FIRST_UNSCORED, POLICIES, VaccinationOptions
from hpcepi.analyses.vaccinate.problem import ChoiceScorer
from hpcepi.engines.pooled.percolation.static import StaticCounter
from hpcepi.network.contacts import Contacts
from hpcepi.network.options import Reading
from hpcepi.notices import quietly
from hpcepi.report.vaccinate import answer, summarise

QUICK = {"beta": 0.3, "infectious_period": 1, "effort": 0.02}
RECORDS = pd.DataFrame([(t, t * t % 11, 11 + t % 7) for t in range(90)], columns=list("tij"))


def vaccinate(network, **options):
    return hpcepi.choose_vaccinations(network, quiet=True, **options)


def people(result, policy, doses=None):
    chosen = result.chosen.sel(policy=policy, doses=doses or result.doses[0])
    return result.node.values[chosen == 1].tolist()


@given(
    graphs(st.integers(4, 30), directed=False),
    st.sampled_from([{}, {"sources": [0, 1, 2]}, {"infected": [0, 1]}]),
    st.sampled_from([{}, {"targets": [1, 2, 3]}]),
    st.sampled_from([1, 0.6]),
    st.integers(0, 99),
)
def test_savings_and_harms_are_differences_of_the_cases(graph, starts, targets, efficacy, seed):
    options = {"doses": 1, "beta": 0.4, "infectious_period": 2, "efficacy": efficacy, "seed": seed} | starts | targets
    with quietly():
        plan = VaccinationJob.request(Contacts(graph, Reading()), VaccinationOptions.checked(options))
    problem, samples = VaccinationJob.study_of(plan).problem, range(7, 12)
    exchanges, scorer = Exchanges(problem, samples), ChoiceScorer(problem)
    chosen = np.flatnonzero(np.random.default_rng(seed).random(len(graph)) < 0.3)
    cases = scorer.cases(chosen, samples)
    more = [cases - scorer.cases(np.append(chosen, person), samples) for person in graph]
    assert exchanges.savings(exchanges.marked(chosen)).tolist() == more
    assert exchanges.cases(exchanges.marked(chosen)) == cases
    assert exchanges.harms(chosen).tolist() == [
        scorer.cases(chosen[chosen != person], samples) - cases for person in chosen
    ]
    assert exchanges.harms(chosen, withdraw=True).sum() == scorer.cases(chosen[:0], samples) - cases


def exact_cases(graph, chance, chosen):
    """Return the mean cases over every set of open arcs. Bit s of a word says that s's outbreak reaches them."""
    arcs = [(a, b) for a, b in graph.edges if a not in chosen and b not in chosen]
    opened = np.arange(2 ** len(arcs)) >> np.arange(len(arcs))[:, None] & 1
    reached = [np.full(opened.shape[1], (person not in chosen) << person) for person in graph]
    for _ in graph:
        for (a, b), is_open in zip(arcs, opened, strict=True):
            reached[b] |= reached[a] * is_open
            if not graph.is_directed():
                reached[a] |= reached[b] * is_open
    return np.where(opened, chance, 1 - chance).prod(axis=0) @ np.bitwise_count(reached).sum(axis=0) / len(graph)


@pytest.mark.parametrize("tries_every_set", [False, True])
@pytest.mark.parametrize(("seed", "directed", "doses"), [(1, False, 2), (2, False, 3), (3, True, 2), (4, True, 3)])
def test_the_search_is_within_a_hundredth_of_the_best(seed, directed, doses, tries_every_set, monkeypatch):
    monkeypatch.setattr(search, "MOST_SETS", search.MOST_SETS * tries_every_set)
    graph = nx.gnm_random_graph(11, 16, seed=seed, directed=directed)
    exact = {choice: exact_cases(graph, 0.6, choice) for choice in itertools.combinations(graph, doses)}
    result = vaccinate(graph, doses=doses, beta=0.6, infectious_period=1, by="search", effort=0.2, samples=5000)
    searched, best = exact[tuple(map(int, people(result, "search")))], min(exact.values())
    assert searched <= 1.01 * best < np.median(list(exact.values()))
    assert abs(result.cases[0] - searched) < 4 * result.cases_se[0]


def test_it_cuts_where_no_one_dose_would_pay():
    """Three bridges join two cliques, and the most connected people are elsewhere."""
    graph = nx.disjoint_union(nx.complete_graph(15), nx.complete_graph(15))
    graph.add_edges_from([(0, 15), (1, 16), (2, 17), *((3 + i // 2, 30 + i) for i in range(8))])
    result = vaccinate(graph, doses=3, beta=0.99, infectious_period=1, effort=0.05)
    assert sorted(int(person) % 15 for person in people(result, "search")) == [0, 1, 2]
    assert result.cases_change.sel(policy="search") < -5


def test_it_respects_time():
    """The hub meets most people, but only once they have no more contacts."""
    early = [(t, "bridge", f"a{t}") for t in range(6)] + [(7 + t, f"a{t % 6}", f"b{t}") for t in range(24)]
    records = pd.DataFrame([*early, *((40, "hub", f"b{t}") for t in range(24))], columns=list("tij"))
    model = {"beta": 1, "until": 50, "repeat_every": "never", "same_time_chains": False}
    result = vaccinate(records, doses=1, effort=0.05, **model)
    each = {
        person: outbreak(records, samples=1, scenarios={"v": {"vaccinate": person}}, **model)
        for person in ("bridge", "hub")
    }
    assert people(result, "degree") == ["hub"] and people(result, "search") == ["bridge"]
    assert result.cases.sel(policy=["search", "degree"]).values.ravel().tolist() == [
        run.cases[1].item() for run in each.values()
    ]


@pytest.mark.parametrize(
    ("network", "model"),
    [
        ("karate", {"r0": 2, "infectious_period": 3}),
        (
            "karate",
            {"delay": "gamma:mean=5,sd=2", "infectious_period": "exponential:mean=3", "r0": 2, "sources": [5, 9]},
        ),
        ("karate", {"until": 9, "infected": [0, 20], "weight": "weight", "beta": 0.05}),
        (
            hpcepi.as_network(RECORDS, two_mode=False),
            {"repeat_every": "never", "outbreak_start": "random", "beta": 0.5, "infectious_period": 30},
        ),
    ],
)
def test_the_scores_are_those_of_outbreak(network, model):
    result = vaccinate(
        network, doses=5, efficacy=0.8, effort=0.02, samples=300, by=["search", "reach", "mict"], **model
    )
    scenarios = {policy: {"vaccinate": people(result, policy), "efficacy": 0.8} for policy in result.policy.values[:-1]}
    expected = outbreak(network, scenarios=scenarios, samples=300, **model).roll(scenario=-1)
    assert ("p_ongoing" in result) == ("r0" not in model)
    for name in {"cases", "cases_se", "p_ongoing", "p_ongoing_se"} & set(result):
        np.testing.assert_allclose(result[name], expected[name], rtol=1e-12)
    np.testing.assert_allclose(
        result.cases_change, result.cases - result.cases.sel(policy="degree_adaptive"), atol=1e-12
    )
    assert result.chosen.sum("node").values.ravel().tolist() == [5, 5, 5, 5, 5, 0]
    assert (result.cases_beyond_search >= -2.5 * result.cases_beyond_search_se).all()


def test_no_policy_sees_a_sample_that_scores_it(monkeypatch):
    seen, count, draw = [], StaticCounter.count, Exchanges.__init__
    monkeypatch.setattr(Exchanges, "__init__", lambda *given: seen.append(given[-1]) or draw(*given))
    monkeypatch.setattr(StaticCounter, "count", lambda *given: seen.append(given[2]) or count(*given))
    monkeypatch.setattr("hpcepi.engines.pooled.engine.PooledEngine._time_trials", lambda *_: (1e-5, None))  # a timing
    vaccinate("karate", doses=5, beta=0.1, infectious_period="geometric:mean=3", effort=0.02, samples=50, workers=1)
    scoring = [samples.start < FIRST_UNSCORED for samples in seen]
    assert seen[-6:] == [range(50)] * 6 and not any(scoring[:-6]) and len(seen) > 50


def test_targets_and_the_eligible():
    options = {"doses": 1, "beta": 1, "infectious_period": 1, "samples": 2}
    result = vaccinate("path:7", targets=[1, 2], eligible=[3, 4, 7], **options)
    assert people(result, "search") == ["3"] and result.cases.sel(policy=["search", "none"]).values.tolist() == [
        [4 / 7],
        [2],
    ]
    assert not result.chosen.sel(node=["1", "2", "5", "6"]).any() and not result.cases_se.any()
    assert people(vaccinate("path:7", infected=[3], **options), "search") == ["4"]


def test_every_measure_is_a_policy_and_ranks_as_rank_does():
    graph = weigh(nx.karate_club_graph(), np.linspace(0.5, 3, 97))
    names, model = list(POLICIES)[3:-2], {"weight": "weight", "beta": 0.1}
    result = vaccinate(graph, doses=[2, 5], by=names, infectious_period=2, samples=2, **model)
    ranks = rank(graph, ",".join(set(names) - {"reach"}), samples=5000, **model)
    ranks["reach_rank"] = rank(graph, "reach", samples=5000, infectious_period=2, **model).reach_rank
    for name, doses in itertools.product(names, (2, 5)):
        sampled = name in ("mict", "reach")
        assert ranks[f"{name}_rank"].sel(node=people(result, name, doses)).max() <= doses + sampled, name


@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize("weight", [None, "weight"])
def test_the_adaptive_rules_against_networkx(directed, weight, monkeypatch):
    monkeypatch.setattr(choosing, "TASK_WORK", 1)  # so that each task carries on from another
    graph = weigh(nx.gnm_random_graph(40, 130, seed=2, directed=directed), np.linspace(0.5, 3, 997))
    result = vaccinate(graph, doses=6, by="betweenness_adaptive", weight=weight, r0=1, infectious_period=1, samples=1)
    length = weight and (lambda a, b, contact: 1 / contact["weight"])
    rules = {
        "degree_adaptive": lambda left: dict((left.out_degree if directed else left.degree)(weight=weight)),
        "betweenness_adaptive": lambda left: nx.betweenness_centrality(left, weight=length),
    }
    for name, rule in rules.items():
        left = graph.copy()
        for _ in range(6):
            scores = rule(left)
            left.remove_node(max(sorted(left), key=scores.get))
        assert people(result, name) == [str(person) for person in graph if person not in left]


@pytest.mark.long
def test_workers_and_launchers_choose_the_same_people_and_a_longer_run_keeps_them(monkeypatch):
    options = QUICK | {"doses": [4, 6], "infectious_period": "geometric:mean=2"}
    expected = vaccinate("karate", samples=400, workers=1, **options)
    vaccinate("karate", samples=30, workers=2, cluster="local", out="run.zarr", **options)
    monkeypatch.setattr(search.Search, "run", lambda *_, **__: 1 / 0)
    assert_same_bits(vaccinate("karate", samples=400, workers=3, out="run.zarr", **options), expected)


def test_a_target_error_stops_it():
    result = vaccinate("karate", doses=2, by="degree", beta=0.3, infectious_period=1, samples=10**6, target_error=0.01)
    assert result.target_met and 0.007 < (result.cases_se / result.cases).max() <= 0.01


@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "chance", "doses", "most"),
    [("ia-infect-dublin.mtx", 0.2, 41, 43.5), ("facebook_combined.txt", 0.05, 80, 180)],
)
def test_real_networks(networks, name, chance, doses, most):
    result = vaccinate(networks / name, beta=chance, infectious_period=1, doses=doses, by="search", samples=2000)
    assert result.cases.sel(policy="search") <= most < result.cases.sel(policy="degree_adaptive") / 2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"doses": None}, "--doses 10,20"),
        ({"doses": 0}, "whole number from 1"),
        ({"doses": 18, "eligible": "club=Officer"}, "eligible is 17"),
        ({"doses": 34, "infected": [0]}, "eligible is 33, since the first cases"),
        ({"infectious_period": None}, "(?s)--infectious-period 4 .*--until 30"),
        ({"beta": [0.1, 0.2]}, "--beta takes one value"),
        ({"by": "degrees"}, "one of search, degree_adaptive"),
        ({"by": "degree"}, "--effort would be ignored"),
        ({"by": ["search", "rwb"], "directed": True}, "rwb is not defined on a directed"),
        ({"efficacy": 70}, "--efficacy is 70"),
        ({"targets": "club=Chess"}, "matches nobody"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(hpcepi.InputError, match=message):
        vaccinate("karate", **QUICK | {"doses": 2} | options)


def test_the_answer_says_whether_the_search_won():
    result = vaccinate("paw", doses=1, by="search", **QUICK)

    def words(rule, error):
        result["cases"][:, 0] = np.array([40, rule, 90, 120])
        result["cases_beyond_search"][:], result["cases_beyond_search_se"][:] = result.cases.values - 40, error
        return answer(result.attrs | summarise(result))

    assert words(50, 1).endswith("It beats the best simple rule, adaptive degree, by 10.0 ± 1.0 cases, or 20%.")
    assert words(41, 1).endswith("It does not beat the best simple rule, adaptive degree, beyond sampling noise.")
    assert words(41, 0.1).endswith("the rule would do nearly as well.") and "It does worse" in words(39, 0.1)


@pytest.mark.slow
def test_the_people_are_named_exported_and_drawn():
    roster = pd.DataFrame({"id": range(1, 8), "role": ["nurse", "=1+1", *"ABCDE"], "policy": "own"})
    roster.to_csv("roster.csv", index=False)
    flags = "--doses", "1,2", "--beta", 1, "--infectious-period", 1, "--people", "roster.csv", "--eligible", "2,4"
    printed = cli("vaccinate", "path:7", *flags, "--show", "role,policy", "-o", "run.zarr").stdout
    assert printed.startswith("With 1 dose, the search's choice leaves 2.6 cases on average, against 7.0 with none.")
    assert "\n2       =1+1  own\n4       B     own\n" in printed
    table = pd.read_csv(io.StringIO(cli("export", "run.zarr").stdout))
    assert table.values.tolist()[:3] == [
        ["search", 1, 4, "B", "own"],
        ["search", 2, 2, "'=1+1", "own"],
        ["search", 2, 4, "B", "own"],
    ]
    assert "cases_beyond_search" in cli("export", "run.zarr", "--table", "scenarios").stdout
    assert list(hpcepi.figures("run.zarr")) == ["cases", "network"]
    hpcepi.write_report("run.zarr", out="report.html")
    assert "Rings mark the 2 people chosen by search" in Path("report.html").read_text("utf-8")
