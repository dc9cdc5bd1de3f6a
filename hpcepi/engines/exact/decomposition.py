"""The choice of the chains that answer a request, and the check that they are within reach.

Pairwise times add across cut vertices, so `mit` needs one chain for each biconnected component. Covering times,
thresholds and sets do not add: they need one chain over everyone whom the outbreak can reach.
"""

from collections.abc import Iterator

import numpy as np
from scipy.sparse import csgraph, csr_array

from hpcepi.engines.exact.problem import ChainProblem, ChainSpec, Goal
from hpcepi.engines.exact.reachable import MOST_PEOPLE
from hpcepi.errors import InputError
from hpcepi.model.disease.seeding import Seeding
from hpcepi.network.graph import split_by
from hpcepi.notices import time_text
from hpcepi.runtime.pool import WorkerPool

OPTIONAL_BYTES = 2**32  # for each core hour, the most that a chain may store if `mit` does not need it


def make_problem(rates: csr_array, seeding: Seeding, spec: ChainSpec) -> ChainProblem:
    people = np.array(spec.people)
    among = rates[people][:, people].toarray()
    starts = [[person] for person in people.tolist()]
    goals = []
    if spec.whole:
        starts = [[source] for source in np.intersect1d(seeding.sources, people).tolist()]
        if len(seeding.infected):
            starts = [seeding.infected.tolist()]
        goals.append(Goal(spec.people, len(people)))
        if seeding.targets_needed:
            goals.append(Goal(seeding.targets.tolist(), seeding.targets_needed))
        goals += [Goal(spec.people, need) for need in seeding.people_needed]
    if spec.pairs:
        goals += [Goal([person], 1) for person in spec.people]
    return ChainProblem(people, np.array([-np.expm1(-among), np.exp(-among)]), starts, goals)


def choose_chains(
    rates: csr_array, seeding: Seeding, core_hours: float, pool: WorkerPool
) -> tuple[list[ChainSpec], int]:
    """Return the chains to solve, and the number of sources whose covering time is out of reach."""
    only_pairs_needed = seeding.matrix and not (len(seeding.infected) or seeding.targets_needed or seeding.fractions)
    outbreaks = list(_outbreaks(rates, seeding))
    pieces = _biconnected(rates, outbreaks) if seeding.matrix and not len(seeding.infected) else [[] for _ in outbreaks]

    def size_up(people: np.ndarray, whole: bool, pairs: bool) -> ChainSpec:
        if len(people) > MOST_PEOPLE:
            return ChainSpec(people.tolist(), whole, pairs)
        # People with few contacts take the low bits, which was measured to be a little faster.
        spec = ChainSpec(people[np.argsort(np.diff(rates.indptr)[people], kind="stable")].tolist(), whole, pairs)
        return make_problem(rates, seeding, spec).size_up(spec, pool)

    needed, optional = list[ChainSpec](), list[ChainSpec]()
    for people, parts in zip(outbreaks, pieces, strict=True):
        if len(parts) <= 1:
            needed.append(size_up(people, whole=True, pairs=seeding.matrix))
        else:
            needed += [size_up(part, whole=False, pairs=True) for part in parts if len(part) > 2]
            (optional if only_pairs_needed else needed).append(size_up(people, whole=True, pairs=False))
    spare = 3600 * core_hours - sum(spec.seconds for spec in needed)
    if spare < 0:
        raise _out_of_reach(max(needed, key=lambda spec: spec.seconds), 3600 * core_hours - spare, core_hours)
    left_out = 0
    for spec in sorted(optional, key=lambda spec: spec.seconds):
        if spec.seconds <= spare and spec.bytes <= OPTIONAL_BYTES * core_hours:
            needed.append(spec)
            spare -= spec.seconds
        else:
            left_out += len(np.intersect1d(seeding.sources, spec.people))
    return needed, left_out


def _out_of_reach(spec: ChainSpec, seconds: float, core_hours: float) -> InputError:
    people = f"{len(spec.people):,} people"
    cause = f"it needs one chain over {people}, and a chain holds at most {MOST_PEOPLE}. Sample"
    if np.isfinite(seconds):
        cause = (
            f"a chain over {people} has about {spec.states:.2g} states and {spec.transitions:.2g} transitions. "
            f"In all that is {time_text(seconds)} on one core, and --core-hours allows {core_hours:g}. "
            "Raise it, or sample"
        )
    return InputError(f"The exact answer is out of reach: {cause} instead, with `hpcepi mit`.")


def _outbreaks(rates: csr_array, seeding: Seeding) -> Iterator[np.ndarray]:
    """Yield the people whom the sources can reach in each component, where that is more than one person."""
    starts = seeding.infected if len(seeding.infected) else seeding.sources
    reached = np.flatnonzero(np.isfinite(csgraph.dijkstra(rates, indices=starts, unweighted=True, min_only=True)))
    components = csgraph.connected_components(rates[reached][:, reached], directed=False)[1]
    groups = [reached] if len(seeding.infected) else split_by(reached, components)
    return (people for people in groups if len(people) > 1)


def _biconnected(rates: csr_array, outbreaks: list[np.ndarray]) -> list[list[np.ndarray]]:
    import networkx as nx

    owners = np.full(rates.shape[0], -1)
    for number, people in enumerate(outbreaks):
        owners[people] = number
    arcs = np.stack(rates.tocoo().coords, axis=1)
    pieces: list[list[np.ndarray]] = [[] for _ in outbreaks]
    for piece in nx.biconnected_components(nx.Graph(arcs[(owners[arcs] >= 0).all(axis=1)].tolist())):
        pieces[owners[min(piece)]].append(np.array(sorted(piece)))
    return pieces
