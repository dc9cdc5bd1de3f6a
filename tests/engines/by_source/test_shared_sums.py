"""Threads that add into the same sums get the totals of one thread, and so fit a large triangle in memory."""

import networkx as nx
import numpy as np
import pytest
from support import hanging_blocks

from benchmarks.measuring import start_job
from hpcepi import as_network
from hpcepi.engines import layout
from hpcepi.engines.by_source import samplers
from hpcepi.engines.by_source.paths import sampler
from hpcepi.runtime.pool import WorkerPool

pytestmark = pytest.mark.slow

DENSE = nx.gnp_random_graph(400, 0.1, seed=1)


@pytest.mark.parametrize(
    ("graph", "beta"), [(DENSE, 0.1), (DENSE, 0.004), (hanging_blocks(), 0.2), (hanging_blocks(directed=True), 0.2)]
)
def test_threads_share_one_set_of_sums_and_keep_the_bits(graph, beta, monkeypatch):
    make_sums, made = sampler.make_sums, []
    monkeypatch.setattr(sampler, "make_sums", lambda *given: made.append(given) or make_sums(*given))
    monkeypatch.setattr(layout, "BLOCK_ENTRIES", 1000)
    runs = []
    for threads in 1, 8:
        engine = start_job(as_network(graph), beta=beta, samples=64).engine
        made.clear()
        runs.append((engine.totals(engine.items, range(3000), threads), len(made)))
    (alone, made_alone), (together, made_together) = runs
    assert made_together == made_alone > 0 and together.keys() == alone.keys()
    for name, sums in alone.items():
        np.testing.assert_array_equal(together[name], sums, name)


def test_shared_sums_are_emptied_before_they_can_overflow(monkeypatch):
    empty_into, held = sampler.TileBlock.empty_into, []

    def counted(block, parts):
        held.append(sum(member.solved for member in (block, *block.companions)))
        empty_into(block, parts)

    monkeypatch.setattr(sampler.TileBlock, "empty_into", counted)
    monkeypatch.setattr(layout, "BLOCK_ENTRIES", 1000)
    monkeypatch.setattr(samplers, "LARGEST_SHARE", 100)
    engine = start_job(as_network(DENSE), samples=64).engine
    engine.totals(engine.items, range(500), 3)
    assert sum(held) == 500 and 33 < max(held) <= 100


@pytest.mark.parametrize(
    ("pool", "options", "pays"),
    [
        (WorkerPool(1, 8), {}, True),
        (WorkerPool(1, 2), {"stratify": True}, False),
        (WorkerPool(1, 64), {}, False),
        (WorkerPool(2, 4), {}, False),
    ],
)
def test_a_triangle_of_20_000_people_is_kept_where_it_fits_in_32_gib(pool, options, pays, monkeypatch):
    monkeypatch.setattr(layout, "usable_memory", lambda: 2**35)
    study = start_job(as_network("path:20000"), matrix=False, samples=1000, **options).study
    assert layout.one_block_pays(20_000**2, 20_000**2 // 2, study, pool) == pays
    assert not layout.one_block_pays(20_000**2, 20_000**2 // 2, study, WorkerPool(1, 16, holds_results=True))
