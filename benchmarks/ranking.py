"""Whole calls on one thread, against the reference method and networkx. `--large` adds PGP and a million."""

import sys
import tempfile

import networkx as nx
import numpy as np

import hpcepi
from benchmarks.measuring import COMMAND, DUBLIN, attachment_file, network_file, run_process, slow_and_fast
from tests.references.ranking import node_indicators


def against_peers() -> None:
    dublin = hpcepi.read_network(network_file(DUBLIN))
    weights, size = dublin.adjacency().toarray(), len(dublin)
    graph = nx.from_numpy_array(weights)

    def flows() -> np.ndarray:
        found = nx.current_flow_betweenness_centrality(graph)
        return ((size - 2) * np.array([found[node] for node in graph]) + 2) / size

    for name, peer, theirs in (
        ("kemeny", "one eigensolve a person", lambda: node_indicators(weights)),
        ("rwb", "networkx", flows),
    ):

        def ours(name: str = name) -> np.ndarray:
            return hpcepi.rank(dublin, by=[name], workers=1, quiet=True)[name].values

        np.testing.assert_allclose(ours(), theirs(), atol=1e-8)
        slow, fast = slow_and_fast(theirs, ours)
        print(f"{name} on Dublin: {peer} {slow:.2f} s, hpcepi {fast * 1e3:.1f} ms, {slow / fast:.0f}×")


def largest(folder: str) -> None:
    for path, by in (network_file("PGPgiantcompo.graph"), "kemeny,rwb,rwc"), (attachment_file(folder, 10**6), "idec"):
        time, memory = run_process(*COMMAND, "rank", path, "--by", by, "--workers", 1, "-o", f"{folder}/{by}.zarr")
        print(f"{by} on {path.name}, one thread: {time:.0f} s, {memory:.1f} GiB")


if __name__ == "__main__":
    if "--large" in sys.argv:
        with tempfile.TemporaryDirectory(dir=".") as temporary:
            largest(temporary)
    else:
        against_peers()
