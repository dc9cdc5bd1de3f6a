"""`hpcepi testing`: daily tests of the top-ranked, with tracing and quarantine."""

from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from scipy import stats
from stored_runs import compute, unpack
from support import assert_same_bits, cli, sample

import hpcepi
from hpcepi.analyses.testing.options import TESTING_POLICIES
from hpcepi.network.communities import draw_communities
from hpcepi.report import testing
from hpcepi.report.summary import summarise


def compare(network, **options):
    return hpcepi.compare_testing(network, quiet=True, **options)


@pytest.mark.slow
def test_without_tests_it_is_the_samplers_curve():
    runs = compare("karate", by=["none"], tests=0, infected=[5, 20], days=15, runs=1500).ever_infected_by_day[0, 0]
    curve = sample("karate", infected=[5, 20], curve=15, samples=50_000).isel(source=0)
    error = np.hypot(runs.std("run").values / np.sqrt(1500), curve.curve_se.values)
    assert (abs(runs.mean("run").values - curve.curve.values) <= 4 * error).all()


@pytest.mark.parametrize(
    ("options", "ever", "held", "tests"),
    [
        ({}, [1, 2, 2, 2, 2], [0, 0, 2, 2, 0], 5 + 3),  # the hub is found on day 1, and tracing finds the source
        ({"tracing_depth": 0}, [1, 2, 2], [0, 0, 1], None),
        ({"detection_delay": 1}, [1, 2, 5], [0, 0, 0], None),
        ({"test_first": True}, [1, 2, 2], [0, 0, 0], None),
    ],
)
def test_the_days_of_a_star(options, ever, held, tests):
    result = compare(
        "star:5", by=["degree"], tests=1, beta=1, infected=[2], days=4, runs=30, quarantine_length=2, **options
    )
    result = result.sel(policy="degree").isel(tests=0)
    assert (result.ever_infected_by_day[:, :3] == ever[:3]).all() and (
        result.quarantined_by_day[:, :3] == held[:3]
    ).all()
    assert (result.quarantine_days == result.quarantined_by_day.sum("day")).all() and (result.tests_used >= 4).all()
    if not options:
        assert (result.quarantined_by_day == held).all() and (result.tests_used == tests).all()


@pytest.mark.long
@pytest.mark.parametrize(
    ("options", "degree", "kemeny", "difference", "error"),
    [({}, 95, 61, -34, 4), ({"rank_quarantined": True}, 47, 63, 16, 3)],
)
def test_the_choice_that_decides_whether_kemeny_wins(options, degree, kemeny, difference, error):
    ever = compare("planted-partition", runs=60, **options).ever_infected.isel(tests=0).values
    for values, expected in (ever[0], kemeny), (ever[1], degree), (ever[0] - ever[1], difference):
        assert abs(values.mean() - expected) < 3 * np.hypot(values.std() / np.sqrt(60), error)
    assert (ever[0] - ever[1]).mean() * difference > 0


def test_recovery_and_latency_are_those_of_an_outbreak():
    model = {"beta": 0.3, "latent_period": "geometric:mean=2", "infectious_period": 3, "infected": [5]}
    result = compare("karate", by=["none"], tests=0, days=12, runs=400, **model).sel(policy="none")
    expected = hpcepi.simulate_outbreaks("karate", until=12, samples=20_000, quiet=True, **model)
    assert abs(result.ever_infected_mean - expected.cases.item()) < 4 * result.ever_infected_mean_se


def test_imperfect_tests():
    """Everyone is tested on the first day, when two of the five are cases."""
    options = {"tests": 5, "days": 2, "runs": 400, "infected": [1, 2], "beta": 1e-9, "tracing_depth": 0}
    held = compare("path:5", by=["random"], sensitivity=0.7, specificity=0.9, **options).quarantined_by_day[0, 0, :, 2]
    assert abs(held.mean() - (2 * 0.7 + 3 * 0.1)) < 4 * held.std() / 20


@pytest.mark.parametrize("release", [False, True])
def test_quarantine_ends_an_infection(release):
    """The hub is found on day 1, and is free on day 3. Only without immunity are they then infected and found again."""
    options = {"beta": 1, "infected": [2], "days": 4, "runs": 40, "quarantine_length": 1, "tracing_depth": 0}
    result = compare("star:5", by=["degree"], tests=1, release_susceptible=release, **options).sel(policy="degree")
    assert (result.ever_infected_by_day == [1, 2, 2, 2, 2]).all()
    assert (result.quarantined_by_day[..., 2] == 1).all() and result.quarantined_by_day[..., 4].any() == release


def test_a_stored_run_is_extended():
    options = {"by": ["degree"], "tests": 2, "days": 5}
    compare("karate", runs=3, out="run.zarr", **options)
    assert_same_bits(compare("karate", runs=35, out="run.zarr", **options), compare("karate", runs=35, **options))


def test_a_run_of_format_3_is_extended():
    """Its totals listed the runs in one array."""
    before = hpcepi.open_run(path := unpack("testing", 3)).ever_infected_by_day.values
    extended = compute("testing", runs=7, out=path)
    assert_same_bits(extended, compute("testing", runs=7))
    np.testing.assert_array_equal(extended.ever_infected_by_day[:, :, :3], before)


def test_errors_that_rest_on_few_runs_are_counted():
    """Of the three days of each of two policies, only day 0 is certain."""
    result = compare("karate", by=["none"], tests=1, days=2, runs=5)
    assert result.attrs["few_events"]["ever_infected_by_day_mean"] == 4


def test_the_assumptions_count_in_days_whatever_the_unit_of_the_records():
    Path("log.csv").write_text("t,i,j\n2020-03-02 09:00,a,b\n2020-03-03 09:00,b,c\n")
    options = {"beta": 0.5, "latent_period": 1, "infected": ["a"], "days": 3, "runs": 2}
    said = dict(testing.testing_assumptions(summarise(compare("log.csv", by=["none"], **options))))
    assert said["The disease"] == (
        "In a day, a contact passes it on with a chance of 50%. "
        "A case becomes infectious after 1 day, and stays so until quarantine ends it."
    )
    assert "they repeat after 2 days" in said["The contacts"]


def test_the_generators():
    planted, rewired = (
        [nx.Graph(draw_communities(name, np.random.RandomState(s)).tolist()) for s in range(30)]
        for name in ("planted-partition", "salathe-jones")
    )

    def modularity(graph):
        return nx.community.modularity(graph, [{v for v in graph if v // 40 == group} for group in range(6)])

    assert np.mean([len(graph.edges) / 120 for graph in planted]) == pytest.approx(7.6, abs=0.15)
    assert np.mean(list(map(modularity, planted))) == pytest.approx(0.806, abs=0.005)
    assert all(0.8 <= modularity(graph) < 0.801 and len(graph.edges) == 1200 for graph in rewired)


def test_one_network_a_day():
    Path("log.csv").write_text("t,i,j\n5,b,c\n86405,a,b\n259205,b,c\n")
    result = compare("log.csv", daily=True, by=["none"], beta=1, infected=["a"], days=5, runs=1)
    assert result.ever_infected_by_day[0, 0, 0].values.tolist() == [1, 1, 2, 2, 3, 3]
    assert not result.attrs["input"]["time_flattened"]


@pytest.mark.long
def test_every_policy_runs_on_worker_processes_and_does_not_depend_on_the_others():
    options = {"tests": [2, 4], "runs": 3, "days": 4, "uptake": 0.8, "durations": [5, 300]}
    flags = [f"--{name}={','.join(map(str, np.atleast_1d(value)))}" for name, value in options.items()]
    done = cli(
        "testing",
        "karate",
        "--by",
        ",".join(TESTING_POLICIES),
        *flags,
        "-o",
        "run.zarr",
        "--cluster",
        "local",
        "--workers",
        1,
    )
    assert "Infected, minus" in done.stdout
    two = ["rwb", "random"]
    assert_same_bits(
        hpcepi.open_run("run.zarr").sel(policy=two, other_policy=two), compare("karate", by="rwb", **options)
    )


def test_differences_are_paired_and_have_students_intervals():
    result = compare("karate", by=["degree", "none"], tests=3, runs=60, days=12).isel(tests=0)
    ever = result.ever_infected
    for policy, other in ("degree", "none"), ("none", "random"):
        expected = stats.ttest_rel(ever.sel(policy=policy), ever.sel(policy=other)).confidence_interval()
        pair = result.sel(policy=policy, other_policy=other)
        np.testing.assert_allclose([pair.ever_infected_change_low, pair.ever_infected_change_high], expected)
    np.testing.assert_allclose(result.ever_infected_mean, ever.mean("run"))
    np.testing.assert_allclose(result.ever_infected_by_day_change[:, -1], result.ever_infected_change[:, -1])
