"""The shipped CUDA source under the real host code. Tests that take `cupy` also run on a real GPU, if there is one."""

import re

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import graphs, links_of, models, unavailable

from benchmarks.measuring import sampler_totals
from hpcepi import HpcepiError
from hpcepi.engines.by_source.outcomes import NOBODY, Queries
from hpcepi.engines.by_source.paths.cuda import launching, sampler
from hpcepi.engines.by_source.paths.cuda.layout import group_size
from hpcepi.engines.by_source.paths.cuda.levels import strands_of
from hpcepi.engines.by_source.paths.cuda.selftest import differing, plain_totals
from hpcepi.engines.by_source.paths.sampler import LANE_TYPES, Sampler
from hpcepi.engines.by_source.triangles import unfolded

KERNELS = (  # that are launched in every width of lane
    *("draw", "add_shortcuts", "find_routes", "mark_useful", "list_arcs"),
    *("solve", "check_lanes", "answer", "add_pairs"),
)
PLAIN = Queries()


def compare(cupy, links, samples, sources=None, queries=PLAIN, below_degree=None):
    """Check the device's totals against SciPy's Dijkstra or, where that is slow, against the CPU's kernel."""
    sources = np.arange(links.people) if sources is None else np.array(sources)
    cpu = Sampler(links, len(sources), below_degree)
    small = links.people < 300
    expected = (
        plain_totals(links, sources, samples, queries) if small else sampler_totals(cpu, sources, samples, queries)
    )
    totals = sampler.GpuSampler(cupy, cpu).totals(sources, samples, queries)
    assert differing(unfolded(totals, links.people), expected) == []


@settings(max_examples=25)
@given(graphs(), models(), st.integers(0, 2**31), st.sampled_from([0, 3, 100]), st.data())
def test_every_model_and_question_on_random_graphs(cupy, graph, model, first, below_degree, data):
    def people(most):
        return np.array(data.draw(st.lists(st.integers(0, len(graph) - 1), max_size=most, unique=True)), np.int64)

    infected, targets, needs, sources = people(2), people(3), people(2) + 1, people(30)
    queries = Queries(
        matrix=data.draw(st.booleans()),
        infected=infected,
        targets=targets,
        targets_needed=data.draw(st.sampled_from([min(len(targets), 1), len(targets)])),
        people_needed=needs,
        curve_step=data.draw(st.sampled_from([1, 7, 300])),
        curve_points=data.draw(st.sampled_from([0, 9])),
        groups=data.draw(st.sampled_from([NOBODY, np.arange(len(graph)) % 3])),
    )
    links = links_of(graph, seed=first, **model(graph))
    compare(cupy, links, range(first, first + 2), sources if len(sources) else None, queries, below_degree)


@settings(max_examples=8)
@given(graphs(st.integers(2, 9)), models(), st.integers(0, 2**26))
def test_stratified_sets(cupy, graph, model, first):
    queries = Queries(people_needed=np.array([2]), curve_points=3, groups=np.arange(len(graph)) % 2)
    compare(cupy, links_of(graph, stratify=True, **model(graph)), range(32 * first, 32 * first + 64), queries=queries)


@pytest.mark.parametrize("size", [1, 2, 256, 257])
def test_sizes_around_a_tile(cupy, size):
    compare(cupy, links_of(nx.gnm_random_graph(size, 2 * size, seed=1), 0.3), range(2))


@pytest.mark.long(but_the_first=2)
@pytest.mark.parametrize(
    ("below_degree", "beta", "stratify"),
    [(8, 0.05, False), (999, 0.3, False), (0, 0.3, False), (8, 2e-5, False), (8, 0.3, True)],
)
def test_a_triangle_of_several_tiles(cupy, below_degree, beta, stratify):
    """Covers come partly from later tiles, and in the first case some samples outgrow their bytes."""
    links = links_of(nx.connected_watts_strogatz_graph(270, 4, 0.2, seed=1), beta, stratify=stratify)
    device, everyone, samples = sampler.GpuSampler(cupy, Sampler(links, 270, below_degree)), np.arange(270), range(32)
    samples = samples if stratify else samples[:4]
    totals = device.totals(everyone, samples, PLAIN)
    assert totals["half_time.sum"].shape == (270 * 269 // 2,)
    assert differing(unfolded(totals, 270), plain_totals(links, everyone, samples, PLAIN)) == []


@given(graphs(st.integers(1, 40)), st.sampled_from([0, 3, 100]), st.integers(1, 40))
def test_a_strand_needs_only_itself_and_earlier_levels(graph, below_degree, longest):
    hierarchy = Sampler(links_of(graph, 0.1), 1, below_degree).graph
    strands, starts = strands_of(hierarchy, longest)
    done = set(range(hierarchy.core))
    for level in np.split(strands, starts[1:-1]):
        for first, end in level:
            for node in range(first, end):
                higher = hierarchy.slot_nodes[hierarchy.slot_starts[node] : hierarchy.slot_starts[node + 1]]
                assert node not in done and set(higher.tolist()) <= done.union(range(first, node))
        done.update(node for first, end in level for node in range(first, end))
    assert len(done) == len(graph)


@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize("below_degree", [0, 100])
@pytest.mark.parametrize("delay", ["fixed:2", "tabulated:0=.05,1=.3,2=.65"])
def test_dense_graphs_with_many_ties(cupy, delay, below_degree, directed):
    links = links_of(nx.gnp_random_graph(30, 0.4, seed=2, directed=directed), delay=delay, tick=1)
    compare(cupy, links, range(5), below_degree=below_degree)


@pytest.mark.parametrize("delay", [127, 85, 255, 32767, 16384])
def test_a_time_at_the_cap_is_not_taken_for_never(cupy, delay):
    compare(cupy, links_of(nx.Graph([(0, 1), (1, 2), (2, 3), (4, 5)]), delay=f"fixed:{delay}", tick=1), range(1))


def test_a_time_past_every_lane_is_an_error(cupy):
    links = links_of("path:4", 1)._replace(latent=2**31)
    with pytest.raises(HpcepiError, match="the most that can be represented"):
        sampler.GpuSampler(cupy, Sampler(links, 4)).totals(np.arange(4), range(1), PLAIN)


@pytest.mark.long(but_the_first=1)
@pytest.mark.parametrize("stratify", [False, True])
def test_small_memory_and_some_samples_too_long_for_bytes(cupy, monkeypatch, stratify):
    monkeypatch.setattr(sampler, "free_bytes", lambda _: 100_000)
    monkeypatch.setattr(sampler, "LARGEST_HAND", 64)
    links, samples = links_of("path:5", 0.025, stratify=stratify), range(32, 192) if stratify else range(20, 170)
    compare(cupy, links, samples, [0, 3], Queries(groups=np.array([0, 1, 0, 1, 1])))


@pytest.mark.parametrize(("multiprocessors", "size"), [(1, 32), (2, 16), (3, 8)])
def test_few_samples_are_spread_over_more_multiprocessors(cupy, multiprocessors, size):
    links, sources = links_of("lattice:4x4", 0.3), np.arange(16)
    device = sampler.GpuSampler(cupy, Sampler(links, 16, below_degree=3))
    for kernels in device.kernels.values():
        kernels.multiprocessors = multiprocessors
    assert group_size(20, multiprocessors) == size and group_size(1000, 132) == 8
    totals = unfolded(device.totals(sources, range(20), PLAIN), 16)
    assert not differing(totals, plain_totals(links, sources, range(20), PLAIN))


def test_kept_times(cupy):
    cpu = Sampler(links_of(nx.gnm_random_graph(30, 40, seed=1), 0.02), 3)
    asked = np.array([7, 2, 11]), range(5, 45), np.array([4])
    np.testing.assert_array_equal(sampler.GpuSampler(cupy, cpu).times(*asked), cpu.times(*asked))


@pytest.mark.gpu
@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize("beta", [0.1, 0.002, 2e-5])
def test_many_samples_of_a_network_with_a_core(real_cupy, beta, directed):
    """Enough warps run at once for any race among them to show."""
    links = links_of(nx.gnm_random_graph(900, 5000, seed=1, directed=directed), beta)
    compare(real_cupy, links, range(2000), np.arange(0, 900, 3), below_degree=9)


@pytest.mark.long
def test_the_thread_sanitizer_finds_no_race_but_would_notice_one(emulate):
    compare(emulate(sanitizer="thread"), links_of("lattice:8x8", 0.5), range(1), below_degree=100)
    cupy = emulate(sanitizer="thread")
    cupy.edit = lambda code: code.replace("level++, __syncthreads())", "level++)")
    with pytest.raises(AssertionError, match="data race"):
        compare(cupy, links_of("lattice:8x8", 0.5), range(1), below_degree=100)


@pytest.mark.long(but_the_first=1)
@pytest.mark.parametrize("architecture", [80, 90])
@pytest.mark.parametrize("lane", LANE_TYPES)
def test_nvrtc_compiles_every_kernel_without_spills(emulate, architecture, lane):
    from cuda import pathfinder
    from emulated_cupy import real

    try:
        pathfinder.load_nvidia_dynamic_lib("nvrtc")
    except pathfinder.DynamicLibNotFoundError:
        unavailable("NVRTC is not installed: pip install '.[gpu-cuda12]' or '.[gpu-cuda13]'")
    nvrtc = real.cuda.nvrtc
    program = nvrtc.createProgram(launching.source_code(), "hpcepi.cu", [], [])
    options = [*launching.compile_options(lane), f"-arch=sm_{architecture}", "--ptxas-options=-v"]
    if nvrtc.getVersion() >= (12, 9):
        options.append("--no-cache")  # a cached program has no log
    nvrtc.compileProgram(program, options)
    log = nvrtc.getProgramLog(program)
    assert nvrtc.getCUBIN(program) and "warning" not in log.lower()
    spills = re.findall(r"(\d+) bytes stack frame, (\d+) bytes spill stores, (\d+) bytes spill loads", log)
    assert spills == [("0", "0", "0")] * launching.source_code().count("__global__")
