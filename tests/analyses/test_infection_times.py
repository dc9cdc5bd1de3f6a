"""Distributions of delays, recovery and the questions that only sampling answers."""

import math
import warnings
from contextlib import suppress
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats
from support import assert_errors, assert_same_bits, cli, exact, graphs, sample, weigh

import hpcepi
from hpcepi.engines import layout
from hpcepi.engines.by_source.paths import covering, engine
from hpcepi.runtime.job import Job
from hpcepi.store.runs import DiskRun

LAWS = {
    "exponential:mean=3": stats.expon(scale=3),
    "gamma:mean=5,sd=2": stats.gamma(6.25, scale=0.8),
    "lognormal:mean=2,sd=1": stats.lognorm(math.sqrt(math.log(1.25)), scale=2 / math.sqrt(1.25)),
    "weibull:shape=2,scale=3": stats.weibull_min(2, scale=3),
    f"weibull:mean={stats.weibull_min(2).mean()},sd={stats.weibull_min(2).std()}": stats.weibull_min(2),
}


def contact(weight=1, **options):
    graph = nx.Graph([("a", "b", {"weight": weight})])
    return sample(graph, samples=200_000, weight="weight", **options).sel(source="a", target="b")


def assert_close(result, name, expected):
    assert (abs(result[name] - expected) <= 4 * result[f"{name}_se"] + 1e-9).all(), (result[name].values, expected)


@pytest.mark.slow
@pytest.mark.parametrize("exposure", [1, 0.3, 5])
@pytest.mark.parametrize("text", LAWS)
def test_a_delay_has_survival_to_the_power_of_its_exposure(text, exposure):
    mean = integrate.quad(lambda t: LAWS[text].sf(t) ** exposure, 0, np.inf)[0]
    assert_close(contact(exposure, delay=text), "mit", mean)


def test_a_tail_where_survival_underflows():
    """Gamma with shape 2 has survival (1 + t)·exp(−t)."""
    mean = integrate.quad(lambda t: math.exp(0.001 * (math.log1p(t) - t)), 0, 50_000)[0]
    assert_close(contact(0.001, delay="gamma:shape=2,scale=1", tick=0.5), "mit", mean)


@pytest.mark.slow
def test_discrete_and_scipy_laws():
    Path("law.csv").write_text("days,probability\n0.5,0.25\n2,0.75\n")
    for delay in ("tabulated:0.5=0.25,2=0.75", "tabulated:law.csv", stats.rv_discrete(values=([0.5, 2], [0.25, 0.75]))):
        assert_close(contact(delay=delay), "mit", 1.625)
    assert_close(contact(2, delay="tabulated:law.csv"), "mit", 0.5 + 1.5 * 0.75**2)
    assert_close(contact(delay=stats.poisson(3)), "mit", 3)
    assert_close(contact(delay=stats.uniform(1, 2)), "mit", 2)
    assert sample("path:3", delay="fixed:2.5", latent_period=1, samples=2).mit.values[0].tolist() == [0, 3.5, 7]


@pytest.mark.slow
def test_one_contact_with_recovery():
    result = contact(beta=0.5, infectious_period=2, latent_period=3)
    for name, expected in ("p_infected", 3 / 4), ("mit", 3 + 4 / 3), ("reach", 7 / 4), ("mict", 3 / 4 * (3 + 4 / 3)):
        assert_close(result, name, expected)
    result = contact(delay="exponential:mean=2", infectious_period="exponential:mean=3")
    assert_close(result, "p_infected", 0.6)
    assert_close(result, "mit", 1.2)
    assert_close(
        contact(delay="gamma:mean=5,sd=2", infectious_period=4.03, tick=1),
        "p_infected",
        LAWS["gamma:mean=5,sd=2"].cdf(4.03),
    )
    survivals = 0.5 ** np.arange(1, 99) * (2 / 3) ** np.arange(98)
    assert_close(contact(beta=0.5, infectious_period="exponential:mean=3"), "p_infected", survivals.sum())


def test_a_period_is_drawn_once_for_each_person():
    result = sample(
        "star:6", beta=1, infectious_period="tabulated:0=0.5,1=0.5", samples=20_000, sources=[1], fractions=[0.3, 1]
    )
    assert result.p_fraction[0, 0] == result.p_fraction[0, 1]  # all the leaves, or none
    assert_close(result, "p_fraction", 0.5)


@pytest.mark.slow
@pytest.mark.parametrize("period", ["4", "gamma:mean=4,sd=3"])
def test_agreement_with_eon(period):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        import EoN

    graph, random, runs = weigh(nx.karate_club_graph(), [0.5, 1, 2]), np.random.default_rng(1), 3000
    times = np.full((runs, 34), np.nan)
    for row in times:
        outbreak = EoN.fast_nonMarkov_SIR(
            graph,
            trans_time_fxn=lambda a, b: 6 * random.weibull(2) / math.sqrt(graph[a][b]["weight"]),
            rec_time_fxn=lambda _: 4 if period == "4" else random.gamma(16 / 9, 9 / 4),
            initial_infecteds=[5],
            return_full_data=True,
        )
        for time, _, person in outbreak.transmissions():
            row[person] = time
    result = sample(
        graph, weight="weight", delay="weibull:shape=2,scale=6", infectious_period=period, sources=[5], samples=50_000
    )
    theirs = {
        "p_infected": np.isfinite(times),
        "mit": times,
        "reach": np.isfinite(times).sum(1),
        "mict": np.nanmax(times, 1),
    }
    for name, values in theirs.items():
        error = np.hypot(
            np.nanstd(values, axis=0) / np.sqrt(np.isfinite(values).sum(axis=0)), result[f"{name}_se"].values[0]
        )
        assert (abs(result[name].values[0] - np.nanmean(values, axis=0)) <= 4 * error).all(), name
    assert "mict_rank" not in result and "reach_rank" in result


def test_masks_and_superspreaders():
    Path("people.csv").write_text("Name;Susceptibility;Infectiousness\n1;0,5;3\n2;;\n3;0;1\n9;1;1\n")
    truth = exact("path:3", people="people.csv", beta=0.2)
    assert list(truth.source.values) == ["1", "2", "3", "9"]
    np.testing.assert_allclose(
        truth.mit.values[[0, 1, 1, 2], [1, 0, 2, 1]], [1 / (1 - 0.8**3), 1 / (1 - 0.8**0.5), np.inf, 5]
    )
    assert_close(sample("path:3", people="people.csv", beta=0.2, samples=50_000), "mict", truth.mict)


def test_the_curve_of_a_star():
    result = sample("star:11", beta=0.2, sources=[1], curve=12, samples=50_000)
    assert result.time.values.tolist() == list(range(13))
    assert_close(result, "curve", 1 + 10 * (1 - 0.8**result.time))


def test_a_fraction_is_the_decimal_that_was_written():
    assert sample("path:100", beta=1, sources=[1], fractions=[0.07], samples=1).time_to_fraction.item() == 6


@pytest.mark.parametrize("period", [None, 6])
def test_groups(period, monkeypatch):
    monkeypatch.setattr(layout, "BLOCK_ENTRIES", 5000)
    people = pd.DataFrame({"id": range(1, 151), "ward": ["north"] * 50 + ["south"] * 100})
    result = sample(
        "lattice:15x10", people=people, groups="ward", infectious_period=period, keep_samples=True, samples=320
    )
    times = np.where(np.eye(150) == 1, np.inf, result.sample_times.values)
    for (a, rows), (b, columns) in [
        (("north", slice(50)), ("south", slice(50, None))),
        [("south", slice(50, None))] * 2,
    ]:
        part, cell = times[:, rows, columns], result.sel(source_group=a, target_group=b)
        counts, sums = np.isfinite(part).sum((1, 2)), np.where(np.isfinite(part), part, 0).sum((1, 2))
        mean = sums.sum() / counts.sum()
        assert cell.group_mit == pytest.approx(mean)
        assert cell.group_mit_se == pytest.approx(
            (sums - mean * counts).std() / counts.mean() / math.sqrt(320), rel=0.4
        )
        assert cell.p_group == pytest.approx(counts.mean() / (part[0].size - 100 * (a == b)))


@pytest.mark.parametrize("period", [None, "geometric:mean=20"])
def test_removal_gives_the_paired_difference(period):
    graph, options = (
        nx.karate_club_graph(),
        {"samples": 400, "keep_samples": True, "infectious_period": period, "targets": [30]},
    )
    result = sample(graph, without=[0, 33], **options)
    before = sample(graph, **options).sel(source=result.source)
    graph.remove_nodes_from([0, 33])
    after = sample(graph, **options)
    assert_same_bits(result[list(after)], after)
    new, old = after.sample_times.values, before.sample_times.values
    last = [np.where(np.isfinite(times), times, 0).max(axis=2) for times in (new, old)]
    with np.errstate(invalid="ignore"):
        pairs = new - before.sample_times.sel(target=result.target).values
    changes = {"mict": last[0] - last[1], "reach": np.isfinite(new).sum(2) - np.isfinite(old).sum(2), "mit": pairs}
    for name, change in (changes | {"time_to_targets": pairs[..., 29]}).items():
        change = np.ma.masked_invalid(change)
        np.testing.assert_allclose(result[f"{name}_change"], change.mean(axis=0).filled(np.inf), atol=1e-12)
        error = change.std(axis=0, ddof=1) / np.ma.sqrt(change.count(axis=0))
        assert_errors(result, f"{name}_change", error.filled(np.nan))
    assert result.attrs["few_events"]["mit_change"] < 20


def test_a_removal_that_changes_nothing_has_no_error():
    result = sample("star:5", without=[5], samples=50)
    assert not result.mit_change.any() and not result.mit_change_se.any()


def test_a_discrete_law_whose_mean_is_below_its_step():
    result = sample("path:2", delay="tabulated:0=0.75,1=0.25", samples=10_000).sel(source="1")
    assert abs(result.mict - 0.25) < 4 * result.mict_se


def test_sampling_stops_at_the_first_test_that_meets_the_target(monkeypatch):
    graph = nx.karate_club_graph()
    graph.add_node(99)
    options = {"target_error": 0.01, "samples": 100_000}
    result = sample(graph, **options)
    stop = int(result.samples_done[0])
    earlier = max(n for n in (256, 384, 512, 768, 1024, 1536, 2048) if n < stop)
    worst = [float((r.mict_se / r.mict).max()) for r in (result, sample(graph, samples=earlier))]
    assert result.attrs["target_met"] and worst[0] <= 0.01 < worst[1]
    assert_same_bits(result, sample(graph, samples=stop))
    perform, calls = Job.perform, []

    def failing(*arguments):
        calls.append(None)
        if len(calls) % 3 == 0:
            raise KeyboardInterrupt
        return perform(*arguments)

    monkeypatch.setattr(Job, "perform", failing)
    while not DiskRun("run.zarr").is_complete():
        with suppress(KeyboardInterrupt):
            sample(graph, out="run.zarr", workers=1, **options)
    assert_same_bits("run.zarr", result)


def test_a_missed_target_is_reported_and_can_be_pursued():
    assert sample("paw", target_error=0.5).samples_done[0] == 256
    options = {"target_error": 0.015, "keep_samples": True}
    with pytest.warns(hpcepi.HpcepiWarning, match="was not met"):
        assert not sample("karate", samples=300, out="run.zarr", **options).attrs["target_met"]
    assert_same_bits(
        sample("karate", samples=5000, out="run.zarr", **options), sample("karate", samples=5000, **options)
    )


@pytest.mark.slow
def test_rank_intervals_cover_the_true_ranks_and_use_the_pairing():
    graph = nx.gnp_random_graph(14, 0.3, seed=4)
    true = exact(graph, matrix=False).mict.to_series().rank().values
    runs = [sample(graph, seed=seed, matrix=False) for seed in range(40)]
    assert np.mean([(run.mict_rank_low <= true) & (true <= run.mict_rank_high) for run in runs]) > 0.93
    run = runs[0]
    assert (run.mict_rank == run.mict.to_series().rank(method="min").values).all()
    gaps, errors = (
        run.mict.values[:, None] - run.mict.values,
        1.96 * np.hypot.outer(run.mict_se.values, run.mict_se.values),
    )
    assert (run.mict_rank_high - run.mict_rank_low).sum() < (abs(gaps) < errors).sum() - 14


@pytest.mark.slow
@settings(max_examples=10)
@given(graphs(st.integers(200, 500)), st.sampled_from([{}, {"delay": "exponential:mean=1"}, {"infectious_period": 9}]))
def test_no_matrix_gives_the_same_bits(graph, options):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(engine, "FEWEST_FOR_BOUNDS", 0)
        patch.setattr(covering, "SMALL", 129)
        assert_same_bits(
            sample(graph, samples=40, matrix=False, **options), sample(graph, samples=40, **options).drop_dims("target")
        )


@pytest.mark.long(but_the_first=1)
@pytest.mark.parametrize(
    "name",
    [
        "contacts-prox-high-school-2013.mat",
        "ia-infect-dublin.mtx",
        "facebook_combined.txt",
        "Power Grid.gml",
        "PGPgiantcompo.graph",
        "Email-Enron.txt.gz",
    ],
)
def test_no_matrix_on_the_benchmark_set(networks, name):
    network = hpcepi.read_network(networks / name)
    result = sample(network, samples=5, matrix=False, out="run.zarr")
    assert DiskRun("run.zarr").plan().layout["engine"] == "Bounds" or len(network) < 5000
    full = sample(network, samples=5, sources=network.labels[:: 1 + len(network) // 1000])
    for variable in ("mict", "mict_se", "reach"):
        np.testing.assert_array_equal(result[variable].sel(source=full.source), full[variable])


def test_bounds_that_stay_open_fall_back_to_tiles():
    sample(nx.random_regular_graph(3, 4000, seed=1), beta=1, samples=2, matrix=False, out="run.zarr")
    assert DiskRun("run.zarr").plan().layout["engine"] != "Bounds"


@pytest.mark.long
def test_a_rich_run_is_the_same_on_worker_processes():
    Path("people.csv").write_text("id,ward,infectiousness\n1,a,2\n2,b,0.5\n")
    options = {"delay": "gamma:mean=5,sd=2", "infectious_period": "exponential:mean=9", "people": "people.csv"}
    options |= {"groups": "ward", "curve": 10, "target_error": 0.03, "samples": 9000}
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in options.items()]
    done = cli(
        "mit",
        "petersen",
        *flags,
        "--without",
        3,
        "--fractions",
        0.5,
        "-o",
        "run.zarr",
        "--cluster",
        "local",
        "--workers",
        1,
    )
    assert "Largest outbreaks" in done.stdout and "duration" in done.stdout
    assert_same_bits("run.zarr", sample("petersen", without=[3], fractions=[0.5], **options))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"weight": "weight", "risk": "probability"}, r"in \[0, 1\]"),
        ({"risk": "minutes"}, "Add --weight"),
        ({"weight": "weight", "risk": "minutes", "beta": 0.1}, "--beta would be ignored"),
        ({"delay": "gamma:mean=5,sd=2", "beta": 0.1}, "--beta would be ignored"),
        ({"delay": "gamma:mean=5"}, "gamma:mean=M,sd=S"),
        ({"delay": "gamma:mean=-5,sd=1"}, "above 0"),
        ({"delay": "pareto:mean=1"}, "write one of"),
        ({"delay": "tabulated:1=0.5,2=0.6"}, "add up to 1"),
        ({"delay": stats.norm(5, 1)}, "negative"),
        ({"delay": "lognormal:mean=1,sd=50"}, "finer tick"),
        ({"infectious_period": 0}, "--infectious-period"),
        ({"latent_period": 0.5}, "whole steps"),
        ({"tick": 0.1}, "--tick"),
        ({"infected": [0], "sources": [1]}, "Give one"),
        ({"targets": ["nobody"]}, "'nobody'"),
        ({"without": [0], "targets": [0]}, "--without removes '0'"),
        ({"fractions": [1.5]}, "--fractions"),
        ({"first_target": True}, "needs --targets"),
        ({"groups": "ward"}, "--people"),
        ({"people": pd.DataFrame({"id": [0], "susceptibility": [-1]})}, "'0' has the susceptibility"),
        ({"people": pd.DataFrame({"id": ["x"], "ward": ["a"]})}, "No column holds labels"),
        ({"method": "steps", "infectious_period": 3}, "cannot honour --infectious-period"),
        ({"sample": 10}, "no option 'sample'"),
    ],
)
def test_bad_models_and_conflicts_are_refused(options, message):
    with pytest.raises(hpcepi.InputError, match=message):
        sample("karate", **options)
