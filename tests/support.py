"""What many tests share: running the command, comparing results, and making random networks."""

import json
import os
import subprocess
import sys
import time
import warnings
from contextlib import contextmanager, suppress
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import psutil
import pytest
import xarray as xr
from forking import can_fork, run_forked
from hypothesis import strategies as st

import hpcepi
from hpcepi.analyses.infection_times import InfectionJob
from hpcepi.analyses.options import InfectionOptions
from hpcepi.network.contacts import Contacts
from hpcepi.network.options import Reading
from hpcepi.notices import quietly
from hpcepi.runtime.progress import read_progress
from hpcepi.store.runs import DiskRun

COMMAND = [sys.executable, "-m", "hpcepi"]
LONG = ("mit", "lattice:15x20", "--samples", 180_000, "-o", "run.zarr")  # some seconds, and some twenty tasks
ENDLESS = ("mit", "lattice:15x20", "--samples", 10**7, "-o", "run.zarr")
HOSTILE = ["=1+1", "<script>alert(1)</script>", 'a"b', "$(x)", r"$\bad{$", "Zoë", "東京", "a,b"]
REPOSITORY = Path(__file__).parents[1]


def unavailable(reason):
    """Skip on a user's machine, but fail where everything is meant to be installed."""
    (pytest.fail if os.environ.get("HPCEPI_REQUIRE_ALL") else pytest.skip)(reason)


def cli(*arguments, status=0, env=None, prefix=(), fresh=False, timeout=300, **settings):
    """Run the command in a process of its own. If it is `fresh`, or needs anything special, that is a new Python."""
    arguments = list(map(str, arguments))
    if fresh or env or prefix or settings or "--cluster" in arguments or not can_fork():
        command, env = [*prefix, *COMMAND, *arguments], os.environ | (env or {})
        done = subprocess.run(command, capture_output=True, text=True, timeout=timeout, env=env, **settings)
    else:
        done = run_forked(arguments, timeout)
    assert done.returncode == status, done.stdout + done.stderr
    assert "Traceback" not in done.stderr, done.stderr
    return done


def cli_json(*arguments):
    return json.loads(cli(*arguments, "--json").stdout)


@contextmanager
def background(*arguments, command=COMMAND, env=None):
    """A running command, with its output in `process.log`. It and its children are gone afterwards."""
    log = Path(f"log-{time.monotonic_ns()}")
    with log.open("w") as file:
        process = subprocess.Popen(
            [*command, *map(str, arguments)], stdout=file, stderr=file, env=os.environ | (env or {}), process_group=0
        )
    process.log = log
    try:
        yield process
    finally:
        with suppress(psutil.Error):
            for child in psutil.Process(process.pid).children(recursive=True):
                with suppress(psutil.Error):
                    child.kill()
        with suppress(ProcessLookupError):
            os.killpg(process.pid, 9)
        process.wait()


@contextmanager
def warnings_of():
    """The texts of hpcepi's warnings in the enclosed code."""
    said = []
    with warnings.catch_warnings():
        warnings.simplefilter("always", hpcepi.HpcepiWarning)
        warnings.showwarning = lambda message, *_: said.append(str(message))
        yield said


def assert_errors(found, name, plain):
    """Errors are the samples' own, but for as many wider ones as the result says rest on few events."""
    errors, known = found[f"{name}_se"].values, np.isfinite(plain)
    wider = known & ~np.isclose(errors, plain, rtol=1e-7, atol=1e-9)
    assert (np.isfinite(errors) == known).all() and (errors[wider] > plain[wider]).all(), name
    assert wider.sum() <= found.attrs["few_events"].get(name, 0) <= wider.sum() + (~known | (errors == 0.5)).sum(), name


def need_mounts():
    if subprocess.run("unshare --mount true", shell=True, capture_output=True).returncode:
        unavailable("mounting a file system takes root")


def wait_for(condition, seconds=120, pause=0.02):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(pause)
    return found


def tasks_done(path):
    return read_progress(DiskRun(path), running=False).get("tasks_done", 0)


def sample(network, **options):
    return hpcepi.infection_times(network, quiet=True, **options)


def outbreak(network, **options):
    return hpcepi.simulate_outbreaks(network, quiet=True, **options)


def assert_same_bits(found, expected):
    found, expected = (hpcepi.open_run(x) if isinstance(x, str | Path) else x for x in (found, expected))
    assert found.attrs["complete"]
    xr.testing.assert_equal(found, expected)


def snapshot(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


@st.composite
def graphs(draw, sizes=None, directed=None):
    """Random graphs, from scattered pairs to dense cores with trees hanging off them."""
    size = draw(st.integers(1, 40) if sizes is None else sizes)
    random = np.random.default_rng(draw(st.integers(0, 2**32)))
    graph = nx.DiGraph() if (draw(st.booleans()) if directed is None else directed) else nx.Graph()
    graph.add_nodes_from(range(size))
    ends = size * random.random((int(size * draw(st.sampled_from([0.5, 1, 2, 6]))), 2)) ** draw(st.sampled_from([1, 2]))
    graph.add_edges_from((a, b) for a, b in ends.astype(int).tolist() if a != b)
    return graph


def hanging_blocks(directed=False, leaves=250):
    """Three large bicomponents in a chain, with tails, rings and leaves, and a pair apart. Labels are shuffled."""
    random, sizes = np.random.default_rng(0), (270, 50, 40)
    graph = nx.disjoint_union_all([nx.barabasi_albert_graph(size, 3, seed=1) for size in sizes])
    graph.add_edges_from([(200, 300), (310, 350)])
    for length in [60, 40, 3, 3, *[1] * leaves]:
        nx.add_path(graph, [int(random.integers(len(graph))), *range(len(graph), len(graph) + length)])
    for length in [2, 3, 4, 9]:
        nx.add_cycle(graph, [int(random.integers(len(graph))), *range(len(graph), len(graph) + length)])
    graph.add_edge(len(graph), len(graph) + 1)
    if directed:
        graph = graph.to_directed()
        graph.remove_edges_from([(a, b) for a, b in graph.edges if a < b and random.random() < 0.3][::-1])
        graph = nx.DiGraph(edge[::-1] if edge[0] % 2 else edge for edge in graph.edges)
    return nx.relabel_nodes(graph, dict(enumerate(random.permutation(len(graph)).tolist())))


def exact(network, **options):
    return hpcepi.exact_infection_times(network, quiet=True, **options)


def request(network, **options):
    with quietly():
        return InfectionJob.request(Contacts(network, Reading.checked(options)), InfectionOptions.checked(options))


def links_of(network, beta=None, seed=0, **options):
    with warnings_of():
        return InfectionJob.study_of(request(network, beta=beta, seed=seed, **options)).main.links


def weigh(graph, choices, seed=0):
    random = np.random.default_rng(seed)
    nx.set_edge_attributes(graph, {edge: random.choice(choices) for edge in graph.edges}, "weight")
    return graph


@st.composite
def models(draw):
    """A function from a graph, which it gives weights, to the options of a random model."""
    laws = ["exponential:mean=3", "gamma:mean=5,sd=2", "weibull:mean=2,sd=2.5", "fixed:2", "tabulated:0=.3,1=.3,9=.4"]
    options = draw(st.sampled_from([{"beta": 0.3}, {"beta": 0.01}, {"beta": 1e-4}, *({"delay": law} for law in laws)]))
    options = options | {
        "latent_period": draw(st.sampled_from([0, 0, 2])),
        "infectious_period": draw(st.sampled_from([None, None, 3, 200, "exponential:mean=4", "geometric:mean=100"])),
        "weight": draw(st.sampled_from([None, "weight"])),
    }
    personal = draw(st.booleans())

    def apply(graph):
        heaviest = 5 if "weibull" in options.get("delay", "") else 200  # or no tick would be fine enough
        weigh(graph, [0.5, 1, 3, heaviest])
        factors = np.random.default_rng(0).choice([0, 0.5, 1, 1, 4], (len(graph), 2))
        people = pd.DataFrame(factors, pd.Index(graph, name="id"), ["susceptibility", "infectiousness"])
        return options | ({"people": people} if personal else {})

    return apply


@st.composite
def recordings(draw):
    """Random tables of records, with stamps from 0 to 11. Rows repeat, and many share a stamp."""
    people, random = draw(st.integers(2, 9)), np.random.default_rng(draw(st.integers(0, 2**32)))
    count = draw(st.sampled_from([3, 11, 41]))
    ones = random.integers(people, size=count)
    others = (ones + random.integers(1, people, size=count)) % people
    columns = {"t": np.append(random.integers(12, size=count - 1), 7).tolist()}
    columns |= {"i": [f"p{i}" for i in ones], "j": [f"p{i}" for i in others]}
    return pd.DataFrame(columns | {"w": random.choice([0.1, 1, 3, 200], count)})


@st.composite
def timed_models(draw):
    """A function from such a table to the options of a random model."""
    periods = [None, 2, 3.5, "exponential:mean=4", "gamma:mean=5,sd=2", "geometric:mean=3", "tabulated:0=.3,2=.3,9=.4"]
    options = {
        "temporal": True,
        "beta": draw(st.sampled_from([0.02, 0.3, 0.8, 1])),
        "infectious_period": draw(st.sampled_from(periods)),
        "outbreak_start": draw(st.sampled_from(["first", "random", "first-contact", "2.5"])),
        "directed": draw(st.booleans()),
    }
    chains = [{"same_time_chains": False}, {"same_time_chains": True}, {"latent_period": 1}, {"latent_period": 1.5}]
    ends = [{"repeat_every": "never"}, {"repeat_every": "never", "until": 4}, {"repeat_every": 14, "until": 40}]
    options |= draw(st.sampled_from([{"unweighted": True}, {"weight": "w"}]))
    options |= draw(st.sampled_from(chains)) | draw(st.sampled_from(ends))
    personal = draw(st.booleans())

    def apply(records):
        labels = pd.Index(sorted({*records.i, *records.j}), name="id")
        factors = np.random.default_rng(0).choice([0, 0.5, 1, 1, 4], (len(labels), 2))
        return options | (
            {"people": pd.DataFrame(factors, labels, ["susceptibility", "infectiousness"])} if personal else {}
        )

    return apply


def rank(network, by, **options):
    return hpcepi.rank(network, by=by.split(","), quiet=True, **options)


def walk(network, **options):
    return hpcepi.passage_times(network, quiet=True, **options)
