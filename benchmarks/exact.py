"""The exact solver on one core: against the paper's method and a plain gather loop. `--large` adds the biggest."""

import sys
import tempfile
from pathlib import Path

import networkx as nx
import numba
import numpy as np
from scipy.sparse import csr_array, diags_array
from scipy.sparse.linalg import spsolve_triangular

import hpcepi
from benchmarks.measuring import COMMAND, row, run_process, seconds, slow_and_fast

BETA = 0.1


def papers_method(adjacency: np.ndarray) -> np.ndarray:
    """Build the sparse matrix over all 2ⁿ sets with NumPy, then one triangular solve for each goal."""
    size = len(adjacency)
    members = (np.arange(2**size)[:, None] >> np.arange(size) & 1).astype(bool)
    escapes = np.where(members, 1, (1 - BETA) ** (members @ adjacency))
    columns, chances = [], []
    for state, escape in enumerate(escapes):
        after, chance = np.array([state]), np.ones(1)
        for person in np.flatnonzero(escape < 1):
            after = np.concatenate([after, after | 1 << person])
            chance = np.concatenate([chance * escape[person], chance * (1 - escape[person])])
        columns.append(after)
        chances.append(chance)
    moves = csr_array((np.concatenate(chances), np.concatenate(columns), np.cumsum([0, *map(len, columns)])))
    times = np.zeros((2**size, size + 1))
    for goal, met in enumerate([*members.T, members.all(axis=1)]):
        unmet = np.flatnonzero(~met)[1:]
        system = diags_array(np.ones(len(unmet)), format="csr") - moves[unmet][:, unmet]
        times[unmet, goal] = spsolve_triangular(system, np.ones(len(unmet)), lower=False)
    return times[1 << np.arange(size)]


@numba.njit(fastmath=True)
def gather_loop(neighbours: np.ndarray) -> tuple[np.ndarray, int]:
    """Reachable sets from large to small, subsets of each frontier, and all n + 1 goals as vector lanes."""
    size = len(neighbours)
    rows, count = np.full(2**size, -1, np.int32), 0
    for person in range(size):
        rows[1 << person] = 0
    for state in range(1, 2**size):
        if rows[state] >= 0:
            rows[state], count = count, count + 1
            for person in range(size):
                if neighbours[person] & state and not state >> person & 1:
                    rows[state | 1 << person] = 0
    times, sums, transitions = np.zeros((count, size + 1)), np.empty(size + 1), 0
    after, chance, escapes = np.empty(2**size, np.int64), np.empty(2**size), (1 - BETA) ** np.arange(size)
    for state in range(2**size - 2, 0, -1):
        if rows[state] < 0:
            continue
        after[0], chance[0], moves = state, 1.0, 1
        for person in range(size):
            sources, rest = 0, neighbours[person] & state
            while rest and not state >> person & 1:
                sources, rest = sources + 1, rest & rest - 1
            if sources:
                for move in range(moves):
                    after[moves + move] = after[move] | 1 << person
                    chance[moves + move] = chance[move] * (1 - escapes[sources])
                    chance[move] *= escapes[sources]
                moves *= 2
        sums[:] = 1
        for move in range(1, moves):
            other, weight = np.uint64(rows[after[move]]), chance[move]
            for goal in range(size + 1):
                sums[goal] += weight * times[other, goal]
        for goal in range(size + 1):
            times[rows[state], goal] = 0 if state >> goal & 1 else sums[goal] / (1 - chance[0])
        transitions += moves
    return times[rows[1 << np.arange(size)]], transitions


def solve(network: hpcepi.Network) -> np.ndarray:
    result = hpcepi.exact_infection_times(network, beta=BETA, workers=1, quiet=True)
    return np.column_stack([result.mit, result.mict])


def half_dense(size: int) -> nx.Graph:
    return nx.gnp_random_graph(size, 0.5, seed=1)


def against_peers() -> None:
    network = hpcepi.as_network(half_dense(14))
    adjacency = network.adjacency().toarray()
    np.testing.assert_allclose(solve(network), papers_method(adjacency), rtol=1e-9)
    theirs, ours = slow_and_fast(lambda: papers_method(adjacency), lambda: solve(network))
    print(f"G(14, ½): the paper's method {theirs:.2f} s, hpcepi {ours * 1e3:.1f} ms, {theirs / ours:.0f}×")
    gather_loop(np.array([2, 1]))
    row("Graph", "Transitions", "Gather loop, s", "hpcepi, s", "ns a transition", "Ratio")
    for name, graph in ("G(20, ½)", half_dense(20)), ("5×5 lattice", "lattice:5x5"):
        network, found = hpcepi.as_network(graph), []
        masks = network.adjacency().astype(np.int64) @ (1 << np.arange(len(network)))
        theirs = seconds(lambda masks=masks, found=found: found.extend(gather_loop(masks)), 1)
        ours = seconds(lambda network=network, found=found: found.append(solve(network)), 2)
        np.testing.assert_allclose(found[2], found[0], rtol=1e-9)
        row(
            name,
            f"{found[1]:.2g}",
            f"{theirs:.1f}",
            f"{ours:.1f}",
            f"{ours / found[1] * 1e9:.1f}",
            f"{theirs / ours:.1f}×",
        )


def largest(folder: Path) -> None:
    row("Graph", "Results", "Seconds on all cores", "GiB", "Worst difference from sampling, in standard errors")
    for size in (22, 24):
        nx.write_edgelist(half_dense(size), folder / f"G({size}, ½)", data=False)
    for name, flag in (
        (folder / "G(22, ½)", "--matrix"),
        (folder / "G(24, ½)", "--no-matrix"),
        ("lattice:5x6", "--no-matrix"),
    ):
        time, memory = run_process(*COMMAND, "exact", name, flag, "-o", folder / "run.zarr", "--force")
        exact, sampled = hpcepi.open_run(folder / "run.zarr"), hpcepi.infection_times(name, samples=10**6, quiet=True)
        names = [variable for variable in ("mit", "mict") if variable in exact]
        worst = max(float((abs(exact[v] - sampled[v]) / sampled[f"{v}_se"]).max()) for v in names)
        row(Path(name).name, " and ".join(names), f"{time:.0f}", f"{memory:.1f}", f"{worst:.1f}")


if __name__ == "__main__":
    if "--large" in sys.argv:
        with tempfile.TemporaryDirectory(dir=".") as temporary:
            largest(Path(temporary))
    else:
        against_peers()
