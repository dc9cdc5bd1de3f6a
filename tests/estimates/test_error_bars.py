"""A 95% interval covers, for rare events too."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import cli, exact, rank, sample

import hpcepi

WARDS = pd.DataFrame({"id": [1, 2, 3, 4], "ward": list("aaab")})
BRIDGE = nx.complete_graph(12)  # person 12 seldom infects anyone, but then infects everyone
nx.set_edge_attributes(BRIDGE, 1, "weight")
BRIDGE.add_edge(0, 12, weight=0.003)
VISITS = pd.DataFrame(  # two meetings of the first pair lie far apart, and the second is seldom needed
    [*((t, 1, 2) for t in (*range(9), 500)), (20, 2, 3), (30, 1, 3), (510, 3, 4), (600, 2, 4)], columns=["t", "i", "j"]
)
CASES = {
    "in time": (VISITS, {"temporal": True, "beta": 0.5}, {"fractions": [1], "without": [3]}),
    "rare": (
        "path:4",
        {"beta": 0.05, "infectious_period": 2, "people": WARDS, "groups": "ward"},
        {"targets": [4], "fractions": [0.75], "curve": 6},
    ),
    "stopped": ("lattice:2x3", {"beta": 0.2, "until": 3, "without": [6]}, {"targets": [5], "curve": 3}),
    "removal": ("lattice:3x4", {"without": [12]}, {"targets": [1], "fractions": [0.5]}),
    "nearly certain": ("lattice:2x3", {"beta": 0.999, "without": [6]}, {"curve": 3, "fractions": [1]}),
    "a rare long delay": ("path:3", {"delay": "tabulated:1=0.999,9=0.001"}, {}),
    "explosive": (BRIDGE, {"weight": "weight", "beta": 0.3, "infectious_period": 2}, {"sources": [12], "without": [5]}),
    "continuous": (
        "lattice:2x3",
        {"delay": "exponential:mean=10", "infectious_period": "exponential:mean=1"},
        {"without": [6]},
    ),
}


def assert_covers(runs, truth):
    """Over all its entries, each variable reaches 90%; and no entry is further below that than chance explains."""
    runs = xr.concat(runs, "seed", combine_attrs="drop")
    checked = [name for name in truth if f"{name}_se" in truth and (truth[f"{name}_se"] > 0).any()]
    for name in checked:
        claims = np.isfinite(runs[f"{name}_se"]) & (truth[f"{name}_se"] > 0)
        hits = (claims & (abs(runs[name] - truth[name]) <= 1.96 * runs[f"{name}_se"])).sum("seed")
        claims = claims.sum("seed")
        assert hits.sum() >= 0.9 * claims.sum(), name
        assert (hits >= 0.9 * claims - 2 * np.sqrt(0.09 * claims)).all(), name
    assert checked


@pytest.mark.slow
@pytest.mark.parametrize("case", ["rare", "in time"])
def test_the_errors_of_a_few_runs_cover(case):
    network, model, questions = CASES[case]
    runs = [sample(network, samples=250, seed=seed, workers=1, **model, **questions) for seed in range(100)]
    assert_covers(runs, sample(network, samples=50_000, seed=100, **model, **questions))


@pytest.mark.slow
@pytest.mark.parametrize("samples", [300, 1000, 3000, 10_000])
def test_a_rare_probability_against_its_closed_form(samples):
    """Separate paths are independent experiments."""
    paths = nx.disjoint_union_all([nx.path_graph(4)] * 500)
    result = sample(paths, beta=0.05, infectious_period=2, samples=samples, sources=range(0, 2000, 4))
    far = np.arange(500), np.arange(3, 2000, 4)
    assert np.mean(abs(result.p_infected.values[far] - 0.0975**3) <= 1.96 * result.p_infected_se.values[far]) >= 0.9
    assert result.p_infected_se.values[far].mean() < 1.2 * np.sqrt(0.0975**3 * samples + 2) / samples


@pytest.mark.slow
def test_changes_against_the_exact_chain():
    network = hpcepi.read_network("lattice:3x4")
    smaller = nx.Graph([[network.labels[i] for i in edge] for edge in network.edges if 11 not in edge])
    truth = (exact(smaller).mit - exact(network).mit).values
    runs = [sample(network, without=[12], seed=seed) for seed in range(60)]
    hits = np.array([abs(run.mit_change.values - truth) <= 1.96 * run.mit_change_se.values for run in runs])
    assert 0.93 < hits[:, ~np.eye(11, dtype=bool)].mean() < 0.98


@pytest.mark.slow
def test_ranks_of_rare_outbreaks_cover():
    options = {"beta": 0.001, "infectious_period": 1, "matrix": False}
    runs = [sample("star:4", seed=seed, samples=300, **options).sel(source="1") for seed in range(60)]
    assert np.mean([run.reach_rank_low == 1 for run in runs]) > 0.9


@pytest.mark.slow
def test_the_entries_that_rest_on_few_events_are_counted():
    done = cli("mit", "path:4", "--beta", 0.05, "--infectious-period", 2, "-o", "run.zarr")
    result = hpcepi.open_run("run.zarr")
    rare = int((result.p_infected * 1000 < 19.6).sum())
    assert result.attrs["few_events"]["p_infected"] == rare > 0 and f"{rare} of p_infected" in done.stdout
    assert "few events" not in cli("mit", "path:4").stdout


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"beta": 1}, {"beta": 0.9, "samples": 5}, {"beta": 1e-3, "infectious_period": 1}])
@pytest.mark.parametrize("network", ["complete:5", "lattice:3x3"])
def test_a_rank_lies_within_its_interval(network, options):
    name = "reach" if "infectious_period" in options else "mict"
    for result in rank(network, name, **options), sample(network, **options):
        assert (result[f"{name}_rank_low"] <= result[f"{name}_rank"]).all()
        assert (result[f"{name}_rank"] <= result[f"{name}_rank_high"]).all()


def test_a_paired_goal_is_the_same_head_count():
    result = sample("path:10", beta=1, sources=[1], without=[9, 10], fractions=[0.5, 1])
    assert result.time_to_fraction.values.tolist() == [[3, 7]] and not result.time_to_fraction_change.any()


@pytest.mark.slow
def test_the_group_table_leads_with_the_chance_of_infection():
    WARDS.to_csv("wards.csv", index=False)
    command = "mit", "path:4", "--people", "wards.csv", "--groups", "ward"
    printed = cli(*command, "--infectious-period", 5).stdout
    assert 0 < printed.index("Chance of infection") < printed.index("groups, given infection")
    assert "Chance" not in cli(*command).stdout
