"""A 95% interval holds the truth about 95% of the time, over hundreds of whole runs."""

import networkx as nx
import pytest
import xarray as xr
from support import exact, sample

import hpcepi
from hpcepi.engines.by_source.paths import engine
from hpcepi.runtime import rounds
from tests.analyses.test_outbreak import coverage
from tests.estimates.test_error_bars import CASES, assert_covers
from tests.estimates.test_rare_outbreaks import ENGINES, mit_coverage, outbreak_coverage, vaccination_coverage

SEEDS = 200
TIES = [0.001, 0.003, 0.006, 0.012, 0.03, 0.1]  # which give from 0.5 to 50 large outbreaks in 1000 samples


@pytest.mark.parametrize(("case", "samples"), [*((case, 1000) for case in CASES), ("removal", 8)])
def test_every_error_of_mit_covers(case, samples, monkeypatch):
    monkeypatch.setattr(rounds, "FIRST_ROUND", 2**20)  # one task for each run
    network, model, questions = CASES[case]
    options = model | questions | {"workers": 1}
    runs = [sample(network, samples=samples, seed=seed, **options) for seed in range(SEEDS)]
    assert_covers(runs, sample(network, samples=500_000, seed=SEEDS, **options))


@pytest.mark.parametrize("stratify", [False, True])
def test_errors_that_are_added_over_bicomponents_cover(stratify, monkeypatch):
    monkeypatch.setattr(rounds, "FIRST_ROUND", 2**20)
    monkeypatch.setattr(engine.Bicomponents, "refusals", lambda _: [])  # so that it takes a network this small
    graph = nx.Graph([(0, 1), (1, 2), (0, 2), (2, 3), (3, 4), (4, 5), (5, 6), (3, 6), (6, 7), (1, 8), (8, 9)])
    runs = [sample(graph, samples=1024, stratify=stratify, seed=seed, workers=1) for seed in range(SEEDS)]
    runs, truth = xr.concat(runs, "seed", combine_attrs="drop"), exact(graph)
    assert (runs.mit_se == runs.mit_se.astype("float32")).all()  # as only that engine's are
    hits = (abs(runs.mit - truth.mit) <= 1.96 * runs.mit_se).where(truth.mit > 0)
    assert 0.93 <= hits.mean() <= 0.97


def test_every_error_of_sis_covers():
    options = {"beta": 0.1, "infected": [1], "steps": 15, "by": ["degree"], "budgets": True, "ratios": [0.5]}
    runs = [hpcepi.simulate_sis("path:5", seed=seed, quiet=True, **options) for seed in range(SEEDS)]
    assert_covers(runs, hpcepi.simulate_sis("path:5", runs=300_000, seed=SEEDS, quiet=True, **options))


def test_the_intervals_of_testing_cover():
    """In one day, the second of a pair is infected with chance β, unless a test finds the first beforehand."""
    options = {"by": ["none"], "tests": 2, "test_first": True, "infected": [1], "days": 1, "beta": 0.02, "runs": 40}
    runs = [hpcepi.compare_testing("path:2", seed=seed, quiet=True, **options) for seed in range(100)]
    intervals = xr.concat(runs, "seed").sel(policy="none", other_policy="random", tests=2, day=1)
    truths = {"mean": 1.02, "change": 0.02, "by_day_mean": 1.02, "by_day_change": 0.02}
    for name, truth in truths.items():
        assert (
            (intervals[f"ever_infected_{name}_low"] <= truth) & (truth <= intervals[f"ever_infected_{name}_high"])
        ).mean() > 0.9
    assert (intervals.ever_infected_change == 0).mean() > 0.3 and not intervals.quarantine_days_mean_high.any()


def test_the_intervals_of_outbreak_cover(monkeypatch):
    monkeypatch.setattr(rounds, "FIRST_ROUND", 2**20)  # one task for each level
    scenarios = {"masks": {"scale": 0.7}, "vaccine": {"vaccinate": "club=Officer", "efficacy": 0.4}}
    options = {"beta": [0.12, 0.2], "infectious_period": "geometric:mean=3", "groups": "club", "major": 8}
    shares = coverage("karate", 300, 250, scenarios=scenarios, **options)
    assert shares.pop("cases_distribution") > 0.93  # many of its entries are rare
    assert len(shares) == 12 and all(0.93 <= share <= 0.97 for share in shares.values()), shares


def test_the_intervals_of_rules_that_react_cover(monkeypatch):
    monkeypatch.setattr(rounds, "FIRST_ROUND", 2**20)
    scenarios = {
        "tracing": {"isolate": {"chance": 0.7, "delay": "geometric:mean=2"}, "trace": {"chance": 0.3, "lasting": 4}},
        "screening": {"test": {"every": 4, "coverage": 0.6, "specificity": 0.98, "lasting": 5}},
    }
    model = {"beta": [0.15, 0.3], "infectious_period": "geometric:mean=3", "latent_period": "geometric:mean=2"}
    shares = coverage("karate", 1000, 400, scenarios=scenarios, groups="club", major=8, until=25, **model)
    print(shares)
    assert shares.pop("cases_distribution") > 0.93  # many of its entries are rare
    assert len(shares) == 18 and all(0.93 <= share <= 0.97 for share in shares.values()), shares


@pytest.mark.parametrize("tie", TIES)
@pytest.mark.parametrize("engine_name", ENGINES)
@pytest.mark.parametrize("options", [{}, {"target_error": 0.2, "samples": 10**6}], ids=["fixed", "target"])
def test_the_intervals_of_outbreak_cover_where_a_large_one_is_rare(tie, engine_name, options, monkeypatch):
    monkeypatch.setattr(rounds, "FIRST_ROUND", 2**20)
    shares = outbreak_coverage(tie, SEEDS, **ENGINES[engine_name], **options)
    assert min(shares.values()) >= 0.9, shares


@pytest.mark.parametrize("tie", TIES)
@pytest.mark.parametrize("command_coverage", [mit_coverage, vaccination_coverage])
def test_the_intervals_of_other_commands_cover_where_a_large_outbreak_is_rare(tie, command_coverage, monkeypatch):
    monkeypatch.setattr(rounds, "FIRST_ROUND", 2**20)
    shares = command_coverage(tie, SEEDS)
    assert min(shares.values()) >= 0.9, shares


@pytest.mark.parametrize("samples", [256, 1024])
def test_stratified_intervals_cover_the_exact_values_with_less_error(samples, monkeypatch):
    monkeypatch.setattr(rounds, "FIRST_ROUND", 2**20)  # one task for each run
    truth, options = exact("lattice:3x4"), {"samples": samples, "workers": 1}
    runs = [sample("lattice:3x4", stratify=True, seed=seed, **options) for seed in range(150)]
    runs = xr.concat(runs, "seed", combine_attrs="drop")
    for name in "mit", "mict":
        hits = (abs(runs[name] - truth[name]) <= 1.96 * runs[f"{name}_se"]).where(truth[name] > 0)
        assert 0.93 <= hits.mean() <= 0.97, name
    assert 2 * runs.mit.var("seed").sum() < (sample("lattice:3x4", **options).mit_se ** 2).sum()
