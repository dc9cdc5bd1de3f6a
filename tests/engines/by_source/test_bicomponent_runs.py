"""Whole runs by bicomponents have the means of runs on the whole network, and errors that are right."""

from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from support import assert_same_bits, hanging_blocks, rank, sample, weigh

from benchmarks.measuring import start_job
from hpcepi import as_network
from hpcepi.engines import layout
from hpcepi.engines.by_source.paths import engine
from hpcepi.engines.by_source.paths.bicomponents import small
from hpcepi.runtime import rounds

pytestmark = pytest.mark.slow


def whole(run, *arguments, **options):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(engine, "MOST_WORK", 0)
        return run(*arguments, **options)


@pytest.mark.parametrize(
    ("directed", "options"),
    [
        (False, {"beta": 0.2}),
        (True, {"beta": 0.2, "weight": "weight", "sources": list(range(0, 500, 9))}),
        (False, {"delay": "gamma:mean=5,sd=2", "latent_period": 1, "stratify": True, "sources": [3, 4, 400]}),
    ],
)
def test_means_keep_their_bits_and_errors_their_size(directed, options):
    graph, options = weigh(hanging_blocks(directed), [0.5, 1, 3]), options | {"samples": 1024}
    result, expected = sample(graph, **options), whole(sample, graph, **options)
    assert_same_bits(result.drop_vars("mit_se"), expected.drop_vars("mit_se"))
    ratios = (result.mit_se / expected.mit_se.where(expected.mit_se > 0)).values
    assert (np.isnan(result.mit_se) == np.isnan(expected.mit_se)).all() and not result.mit_se.equals(expected.mit_se)
    assert abs(np.nanmedian(ratios) - 1) < (0.15 if options.get("stratify") else 0.02)


def test_a_ranking_keeps_its_bits():
    options = {"samples": 100, "beta": 0.2}
    assert_same_bits(rank(hanging_blocks(), "mict", **options), whole(rank, hanging_blocks(), "mict", **options))


def test_errors_on_a_path_are_those_of_a_sum_of_geometric_delays():
    result, hops = sample("path:400", beta=0.25, samples=4000, sources=[1]), np.arange(400)
    errors = np.sqrt(hops * 0.75 / 0.25**2 / 4000)
    np.testing.assert_allclose(result.mit_se[0, 100:], errors[100:], rtol=0.01)
    assert (abs(result.mit[0] - 4 * hops) <= 4 * errors).all()


@pytest.mark.parametrize("options", [{"beta": 1, "samples": 60}, {"samples": 1}, {"beta": 0.999, "samples": 60}])
def test_errors_that_rest_on_few_events_are_treated_alike(options):
    result, expected = sample("star:300", **options), whole(sample, "star:300", **options)
    np.testing.assert_allclose(result.mit_se, expected.mit_se, rtol=0.2)
    assert result.attrs["few_events"] == expected.attrs["few_events"]


def test_same_bits_whatever_the_workers_blocks_sources_and_extensions(monkeypatch):
    graph, options = hanging_blocks(), {"beta": 0.3, "samples": 200}
    expected = sample(graph, workers=1, **options)
    chosen = sample(graph, sources=[7, 300], **options)
    assert chosen.mit_se.equals(expected.mit_se.sel(source=["7", "300"]))
    assert_same_bits(sample(graph, matrix=False, **options), expected.drop_dims("target"))
    monkeypatch.setattr(layout, "BLOCK_ENTRIES", 30_000)
    monkeypatch.setattr(rounds, "LONGEST_SECONDS", 0.002)
    sample(graph, out="run.zarr", workers=2, **options | {"samples": 33})
    assert_same_bits(sample(graph, out="run.zarr", workers=2, **options), expected)
    assert len(list(Path("run.zarr").glob("work/parts/totals.*"))) > 1


def test_on_dask_workers():
    options = {"samples": 300, "sources": [1, 200]}
    assert_same_bits(sample("star:300", cluster="local", workers=2, **options), sample("star:300", **options))


@pytest.mark.parametrize("shape", [nx.random_labeled_tree, lambda size, seed: nx.windmill_graph(size // 3, 4)])
def test_the_work_and_the_totals_of_a_tree_or_a_cactus_grow_as_its_people_do(shape, monkeypatch):
    solve, slots = small._solve, []
    monkeypatch.setattr(small, "_solve", lambda *given: slots.append(len(given[3].numbers)) or solve(*given))
    sizes = []
    for people in 1200, 12_000:
        job = start_job(as_network(shape(people, seed=1)), samples=1000)
        slots.clear()
        totals = job.engine.totals(job.items(0), range(2))
        sizes.append([job.blocks * sum(slots), job.blocks * sum(sums.size for sums in totals.values())])
    assert (np.array(sizes[1]) <= 10.1 * np.array(sizes[0])).all() and sizes[0][0] > 1200


@pytest.mark.parametrize(
    ("network", "options", "chosen"),
    [
        (hanging_blocks(), {}, "Bicomponents"),
        (hanging_blocks(directed=True), {"sources": [5]}, "Bicomponents"),
        ("star:300", {}, "Bicomponents"),
        ("star:3000", {"matrix": False}, "Bicomponents"),
        (nx.caveman_graph(300, 4), {}, "Bicomponents"),
        (nx.caveman_graph(300, 4), {"infectious_period": 3}, "Components"),
        ("star:300", {"until": 9}, "Elimination"),
        ("star:300", {"curve": 9}, "Elimination"),
        ("star:300", {"infected": [2, 3]}, "Elimination"),
        ("lattice:15x20", {}, "Elimination"),
    ],
)
def test_it_is_chosen_where_times_add_and_that_pays(network, options, chosen):
    assert start_job(as_network(network), samples=4, **options).layout.engine == chosen
