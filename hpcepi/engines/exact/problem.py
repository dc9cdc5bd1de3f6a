"""The choice of the chains that answer a request, the check that they are within reach, and the solving of each.

Pairwise times add across cut vertices, so `mit` needs one chain for each biconnected component. Covering times,
thresholds and sets do not add: they need one chain over everyone whom the outbreak can reach.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.sparse import csgraph, csr_array

from hpcepi.compute.threads import checkpoint, in_threads
from hpcepi.engines.exact import chain as solver
from hpcepi.engines.exact.reachable import MOST_PEOPLE, Growth, count_states, extend, frontiers
from hpcepi.errors import InputError
from hpcepi.model.disease.seeding import Seeding
from hpcepi.network.graph import split_by
from hpcepi.notices import time_text
from hpcepi.runtime.pool import LONGEST_SECONDS, WorkerPool, deal_evenly

TASK_SECONDS = 8.0  # for the heaviest block; most take far less
WHOLE_SECONDS = 0.25  # a chain this quick is not cut into blocks
BLOCK_BYTES = 2**26  # on average
MOST_BLOCKS = 4096
FEW_WORKERS = 8  # for more, blocks are as large as keeps them all busy, since each is read by all below it
OPTIONAL_BYTES = 2**32  # for each core hour, the most that a chain may store if `mit` does not need it


Part = dict[str, np.ndarray]


class Goal(NamedTuple):
    """A goal that is met when `need` of these people are infected."""

    people: Sequence[int]
    need: int


class ChainSpec(NamedTuple):
    """One chain, as a plan's layout stores it. `size_up` fills in its work and its cut."""

    people: list[int]
    whole: bool  # whether it is a whole outbreak, and so gives the times to goals
    pairs: bool  # whether it gives the times between its people
    states: float = 0
    transitions: float = 0
    seconds: float = np.inf
    bytes: float = 0
    block_bytes: float = 0
    top_bits: int = 0  # that name a block; 0 if the chain is not cut
    low_bits: int = 0  # that name a state in its group


class ChainProblem:
    """One chain to solve: a few people, where outbreaks start, and the goals whose mean times are wanted.

    Its arguments number people as the network does. Inside, each person is a bit, in the order of `people`.
    """

    def __init__(
        self, people: np.ndarray, chances: np.ndarray, starts: Sequence[Sequence[int]], goals: Sequence[Goal]
    ) -> None:
        """`chances` is (2, from, to) among `people`: of transmitting in one step, and of not doing so."""
        self.people, self.chances, self.goals = people, chances, goals
        self._bits = {person: 1 << bit for bit, person in enumerate(people.tolist())}
        contacts = chances[0] > 0
        masks = np.array([self._mask(start) for start in starts], np.uint64)
        anywhere = bool((contacts == contacts.T).all()) and len(starts) == len(people) == sum(map(len, starts))
        self.spread = Growth(
            np.array([self._mask(people[row].tolist()) for row in contacts], np.uint64), masks, anywhere
        )

    def _mask(self, people: Iterable[int]) -> int:
        return sum(self._bits.get(person, 0) for person in people)

    def size_up(self, spec: ChainSpec, pool: WorkerPool) -> ChainSpec:
        """Estimate the work, and choose how many bits name a block (`top_bits`) and a state in a group (`low_bits`)."""
        counted = count_states(self.spread)
        size = len(self.people)
        lanes = solver.lane_count(len(self.goals))
        states, transitions = counted.prefixes[-1], float(counted.transitions.sum())
        seconds = 1e-9 * (transitions * (1 + lanes / 14) + states * (700 + 35 * lanes)) + 1e-3
        total_bytes, top = 8 * states * (lanes + 1), 0
        # The block with none of its top people has the most moves: about (2/3)^top of them all.
        longest = min(TASK_SECONDS, max(seconds / 3, WHOLE_SECONDS))
        if pool.workers > FEW_WORKERS:  # blocks on one path take about twice as long as the heaviest
            longest = min(max(seconds / (3 * pool.processes), WHOLE_SECONDS), LONGEST_SECONDS * pool.threads)
        while top < size - 1 and counted.prefixes[top + 1] <= MOST_BLOCKS:
            if seconds * (2 / 3) ** top <= longest and total_bytes / counted.prefixes[top] <= BLOCK_BYTES:
                break
            top += 1
        low = min(solver.MOST_LOW_BITS, (size - top + 3) // 2, size - top)  # listing moves pays only over many groups
        # A group's index must not be mostly holes.
        while low > 1 and counted.prefixes[size - low] * 2**low > 32 * states:
            low -= 1
        return spec._replace(
            states=states,
            transitions=transitions,
            seconds=seconds,
            bytes=total_bytes,
            block_bytes=(total_bytes + 2 * counted.prefixes[size - low] * 2**low) * min(1, 4 / counted.prefixes[top]),
            top_bits=top,
            low_bits=low,
        )

    def blocks(self, top_bits: int) -> np.ndarray:
        """Return the top bits of each block that has states."""
        return extend(self.spread, np.zeros(1, np.uint64), range(len(self.people) - top_bits, len(self.people)))

    def work_shares(self, blocks: np.ndarray, top_bits: int) -> np.ndarray:
        """Return each block's rough share of the transitions. Blocks with as many top bits set get equal shares."""
        counted, shift = count_states(self.spread), len(self.people) - top_bits
        by_size = np.bincount(np.bitwise_count(counted.sample >> shift), counted.transitions, top_bits + 1)
        sizes = np.bitwise_count(blocks >> shift)
        shares = by_size[sizes] / np.bincount(sizes)[sizes] + 0.02 * by_size.sum() / len(blocks)  # no block is free
        return np.asarray(shares / shares.sum())

    def blocks_above(self, block: int, blocks: np.ndarray, top_bits: int) -> list[int]:
        """Return those of `blocks` that a state of this block might move into."""
        widest = block | ((1 << len(self.people) - top_bits) - 1)
        possible = block | int(frontiers(self.spread, np.array([widest], np.uint64))[0])
        return list(blocks[(blocks & block == block) & (blocks | possible == possible) & (blocks != block)].tolist())

    def starts_in(self, block: int, top_bits: int) -> np.ndarray:
        shift = len(self.people) - top_bits
        return np.flatnonzero(self.spread.starts >> shift == block >> shift)

    def solve(
        self, block: int, spec: ChainSpec, read: Callable[[str], Part], above: Sequence[str], threads: int
    ) -> Part:
        """Return a block's `states` and their `values`, given the keys of the blocks `above` it.

        Each thread reads one of those blocks at a time.
        """
        masks = np.array([self._mask(goal.people) for goal in self.goals], np.uint64)
        chain = solver.make_chain(self.chances, spec.low_bits, masks, np.array([goal.need for goal in self.goals]))
        bits = len(self.people) - spec.top_bits
        solving = solver.make_block(chain, extend(self.spread, np.array([block], np.uint64), range(bits)))
        groups, infected = np.arange(len(solving.keys))[::-1].copy(), np.bitwise_count(solving.keys)[::-1]
        scratches = [solver.make_scratch(chain) for _ in range(min(threads, len(groups)))]

        def load(key: str) -> solver.StateBlock:
            part = read(key)
            return solver.make_block(chain, part["states"], part["values"])

        def pull(others: list[solver.StateBlock], shares: list[np.ndarray], thread: int) -> None:
            for other in others:
                checkpoint()
                solver.pull(chain, bits, solving, shares[thread], other, scratches[thread])

        def pull_in_threads(others: list[solver.StateBlock], shares: list[np.ndarray]) -> None:
            list(in_threads(partial(pull, others, shares), range(len(shares)), threads))

        # Each group belongs to one thread, so its sums are added in the same order however many there are.
        shares = _dealt(groups, 0.5**infected, len(scratches))
        for first in range(0, len(above), threads):
            pull_in_threads(list(in_threads(load, above[first : first + threads], threads)), shares)
        # Within the block, a group needs only groups with more people infected.
        for level in split_by(groups, infected)[::-1] if threads > 1 else [groups]:
            pull_in_threads([solving], _dealt(level, np.ones(len(level)), len(scratches)))
        return {"states": solving.states, "values": solving.values}

    def answers(self, solved: dict[str, np.ndarray], starts: np.ndarray) -> np.ndarray:
        """Return the mean times (start, goal) from some starts in a solved block."""
        return solved["values"][np.searchsorted(solved["states"], self.spread.starts[starts]), : len(self.goals)]

    def members(self, starts: np.ndarray) -> np.ndarray:
        """Return, for each of some starts, whether each person is infected at it."""
        return np.asarray(
            (self.spread.starts[starts, None] >> np.arange(len(self.people), dtype=np.uint64) & 1).astype(bool)
        )

    def reached(self, members: np.ndarray) -> np.ndarray:
        """Return, for each row of `members`, whether each person is infected in the end."""
        contacts = self.chances[0] > 0
        while ((wider := members | members @ contacts) != members).any():
            members = wider
        return members


def _dealt(items: np.ndarray, weights: np.ndarray, count: int) -> list[np.ndarray]:
    """Split the items into at most so many shares of about equal weight, each in the items' order."""
    return [items] if count == 1 else split_by(items, np.array(deal_evenly(weights.tolist(), count)))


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
