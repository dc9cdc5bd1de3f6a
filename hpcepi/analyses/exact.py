"""The exact chain as a job: blocks of states, and then the answers put together."""

from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np
from scipy.sparse import csgraph, csr_array

from hpcepi.analyses.options import ExactOptions
from hpcepi.errors import InputError
from hpcepi.estimates.observables.spread import CHANCES, MICT, MIT, REACH, TIMES, among_goals
from hpcepi.model.disease.seeding import Seeding
from hpcepi.model.disease.stages import Disease, arcs_of, with_transmission
from hpcepi.network.contacts import Contacts
from hpcepi.network.graph import Network, paired_share
from hpcepi.network.people import with_people_checked
from hpcepi.notices import counted
from hpcepi.runtime.job import Estimate, Job, Stage, Task, packed_share, stages_of
from hpcepi.runtime.pool import RunState, WorkerPool
from hpcepi.store.objects import Store, part_key
from hpcepi.store.plan import Plan
from hpcepi.store.schema import Schema, chunked
from hpcepi.store.tables import Floats

if TYPE_CHECKING:
    from hpcepi.engines.exact.problem import ChainProblem, ChainSpec

BATCH_SECONDS = 1.0  # of small chains in one task
ROW_ENTRIES = 2**22
MOST_ENTRIES = 5e7  # of an explicit matrix


class ExactTables(NamedTuple):
    """What a plan of `exact` keeps."""

    rates: Floats  # −ln(1 − p) of each arc


def plan_chain(network: Network, options: ExactOptions) -> Plan:
    options = with_people_checked(with_transmission(options, network), network)
    rates = Disease(options.beta, options.risk).rates(network)
    if (rates.values[rates.values > 0] < 1e-290).any():
        raise InputError("A probability is so small that its mean time cannot be represented. Use a larger --beta.")
    values = rates.values if rates.both_ways else np.broadcast_to(rates.values, len(network.edges))
    tables = ExactTables(values if rates.both_ways or network.directed else np.tile(values, 2))
    plan = Plan("exact", network, options.stored(), options={"core_hours": options.core_hours})
    return plan.with_table(tables, "exact")


def rate_matrix(plan: Plan) -> csr_array:
    """Return the matrix of −ln(1 − p), with an entry for each arc that can transmit."""
    network, rates = plan.network, plan.table(ExactTables, "exact").rates
    matrix = csr_array((rates.copy(), arcs_of(network, not network.directed)), (len(network),) * 2)
    matrix.eliminate_zeros()
    return matrix


def block_threads(seconds: float, all_seconds: float, pool: WorkerPool) -> int:
    """Return the threads for a block. Others wait for it, so it should take only a small part of the whole run."""
    longest = max(all_seconds / pool.workers / 50, 1.0)
    return pool.threads // max(1, int(pool.threads * longest / max(seconds, longest)))


class ExactJob(Job[ExactOptions]):
    """The job behind `hpcepi exact`, which solves each chain block by block.

    A block holds the states that share their top bits, and needs only blocks with more of those bits set. So those
    with the most are listed first. Chains too small to be cut are solved several to a task.
    """

    def __init__(self, plan: Plan) -> None:
        super().__init__(plan)
        self.options = ExactOptions.load(plan.parameters)
        self.seeding, self.rates = Seeding(plan.network, self.options), rate_matrix(plan)
        self.rows = min(len(self.seeding.sources), max(1, ROW_ENTRIES // len(plan.network)))

    @classmethod
    def request(cls, contacts: Contacts, options: ExactOptions) -> Plan:
        return plan_chain(contacts.static("the exact chain"), options)

    @classmethod
    def start(cls, request: Plan, pool: WorkerPool) -> Self:
        from hpcepi.engines.exact.problem import choose_chains

        job = cls(request)
        chains, left_out = choose_chains(job.rates, job.seeding, job.options.core_hours, pool)
        warning = (
            f"mit is exact, but mict is out of reach for {counted(left_out, 'source')}, and is NaN there. "
            "`hpcepi mit` estimates it."
        )
        layout = {"chains": [spec._asdict() for spec in chains]}
        return cls(replace(request, layout=layout, findings={"warnings": [warning]} if left_out else {}))

    @cached_property
    def schema(self) -> Schema:
        seeding = self.seeding
        goals = sorted(among_goals(TIMES | CHANCES, seeding).items(), key=lambda goal: len(goal[1].dimensions))
        variables = (MIT if seeding.matrix else {}) | MICT | REACH | dict(goals)
        return Schema(seeding.coordinates(seeding.matrix), chunked(variables, source=self.rows))

    def stages(self, state: RunState) -> list[Stage]:
        by_size: dict[int, list[Task]] = {}
        for number, spec in enumerate(self.chains):
            if spec.top_bits:
                for size, task in self._block_tasks(number, spec, state.pool):
                    by_size.setdefault(size, []).append(task)
        sizes = sorted(by_size, reverse=True)
        groups = {f"blocks with {size} of their people infected": by_size[size] for size in sizes}
        groups["small chains"] = self._batch_tasks()
        answers = tuple(key for tasks in groups.values() for task in tasks for key in task.makes if "answers" in key)
        firsts = range(0, len(self.seeding.sources), self.rows)
        groups["writing results"] = [self._assemble_task(first, answers) for first in firsts]
        return stages_of(groups)

    def estimate(self, state: RunState) -> Estimate:
        states, transitions = sum(spec.states for spec in self.chains), sum(spec.transitions for spec in self.chains)
        cut = [spec for spec in self.chains if spec.top_bits]
        return Estimate(
            # A task holds its block, and one other block with its encoded bytes.
            worker_memory=int(4 * max((spec.block_bytes for spec in self.chains), default=0)) + 40 * ROW_ENTRIES,
            shared_memory=200 * self.rates.nnz,
            part_bytes=int(sum(spec.bytes for spec in cut)),
            part_files=sum(min(2**spec.top_bits, 4096) for spec in cut),
            remedy="Ask for less with --no-matrix, or sample with `hpcepi mit`.",
            packed=0.75 if cut else packed_share(paired_share(self.plan.network, self.seeding.sources)),
            work=f"about {states:.3g} states and {transitions:.3g} transitions",
            details={"states": round(states), "transitions": round(transitions)},
        )

    @cached_property
    def chains(self) -> list["ChainSpec"]:
        from hpcepi.engines.exact.problem import ChainSpec

        return [ChainSpec(**stored) for stored in self.plan.layout["chains"]]

    def _problem(self, number: int) -> "ChainProblem":
        from hpcepi.engines.exact.problem import make_problem

        return make_problem(self.rates, self.seeding, self.chains[number])

    def _block_tasks(self, number: int, spec: "ChainSpec", pool: WorkerPool) -> list[tuple[int, Task]]:
        """Return a task for each block of one chain, with the number of top bits that the block has set."""
        problem, top = self._problem(number), spec.top_bits
        blocks = problem.blocks(top)
        keys = {block: part_key("states", number, f"{block:x}") for block in blocks.tolist()}
        above = [problem.blocks_above(block, blocks, top) for block in keys]
        pulls = 1 + np.array(list(map(len, above)))
        # The shares are estimated from a sample of states, which can miss a rare block.
        shares = np.maximum(problem.work_shares(blocks, top), pulls / pulls.sum() / 2)
        tasks = []
        for block, others, share in zip(keys, above, (shares / shares.sum()).tolist(), strict=True):
            needs = tuple(keys[other] for other in others)
            makes: tuple[str, ...] = (keys[block],)
            if len(problem.starts_in(block, top)):
                makes += (part_key("answers", number, f"{block:x}"),)
            work = partial(self.solve_block, number=number, block=block, needs=needs, makes=makes)
            cost = share * spec.seconds + 3e-9 * spec.bytes / len(blocks) * (1 + len(others) / 4)
            task = Task(work, needs, makes, cost, 0.99 * cost, block_threads(cost, spec.seconds, pool))
            tasks.append((block.bit_count(), task))
        return tasks

    def _batch_tasks(self) -> list[Task]:
        """Return tasks that each solve about a second's worth of the chains that are not cut."""
        batches: dict[int, list[int]] = {}
        seconds = 0.0
        for number, spec in enumerate(self.chains):
            if not spec.top_bits:
                batches.setdefault(int(seconds / BATCH_SECONDS), []).append(number)
                seconds += spec.seconds
        keys = {batch: part_key("answers", "small", batch) for batch in batches}
        return [
            Task(partial(self.solve_small, numbers=batches[batch], key=key), (), (key,), seconds / len(keys))
            for batch, key in keys.items()
        ]

    def _assemble_task(self, first: int, answers: tuple[str, ...]) -> Task:
        count = min(self.rows, len(self.seeding.sources) - first)
        makes = self.schema.keys(self.schema.chunks, (first,), (count,))
        return Task(
            partial(self.assemble, first=first, keys=answers), answers, makes, 1e-7 * self.rows * len(self.plan.network)
        )

    def solve_block(
        self, store: Store, threads: int, number: int, block: int, needs: tuple[str, ...], makes: tuple[str, ...]
    ) -> None:
        problem = self._problem(number)
        solved = problem.solve(block, self.chains[number], store.read, needs, threads)
        store.write(makes[0], solved)
        if len(makes) > 1:
            store.write(makes[1], self._answers(number, problem, block, solved))

    def solve_small(self, store: Store, threads: int, numbers: list[int], key: str) -> None:
        answers = []
        for number in numbers:
            problem = self._problem(number)
            answers.append(self._answers(number, problem, 0, problem.solve(0, self.chains[number], store.read, (), 1)))
        store.write(key, _joined(answers))

    def _answers(
        self, number: int, problem: "ChainProblem", block: int, solved: dict[str, np.ndarray]
    ) -> dict[str, np.ndarray]:
        """Return what a block says of the outbreaks that start in it: times to goals, and times between pairs."""
        spec, people, seeding = self.chains[number], problem.people, self.seeding
        starts = problem.starts_in(block, spec.top_bits)
        times, members = problem.answers(solved, starts), problem.members(starts)
        sources = np.array([people[row].min() for row in members])
        goals = 1 + seeding.goals
        answers = {"sources": sources, "goals": times[:, :goals]} if spec.whole else {}
        if spec.pairs:
            rows, columns = np.nonzero(problem.reached(members) & ~members)
            answers |= {
                "tails": sources[rows],
                "heads": people[columns],
                "times": times[:, -len(people) :][rows, columns],
            }
        return answers

    def assemble(self, store: Store, threads: int, first: int, keys: tuple[str, ...]) -> None:
        seeding, answers = self.seeding, _joined([store.read(key) for key in keys])
        sources = seeding.sources[first : first + self.rows]
        starts, is_one_outbreak = (seeding.infected, True) if len(seeding.infected) else (sources, False)
        hops = csgraph.dijkstra(self.rates, indices=starts, unweighted=True, min_only=is_one_outbreak)
        reached = np.atleast_2d(np.isfinite(hops))
        reach = reached.sum(axis=1)
        goals = np.full((len(self.plan.network), 1 + seeding.goals), np.nan)
        goals[sources[reach == 1]] = 0
        if "sources" in answers:
            goals[answers["sources"]] = answers["goals"]
        results = {"mict": goals[sources, 0], "reach": reach}
        if seeding.matrix:
            results["mit"] = self._pair_times(answers, sources)
        if seeding.targets_needed:
            met = reached[:, seeding.targets].sum(axis=1) >= seeding.targets_needed
            results |= {"p_targets": met, "time_to_targets": np.where(met, goals[sources, 1], np.inf)}
        if seeding.fractions:
            met = reach[:, None] >= seeding.people_needed
            results |= {
                "p_fraction": met,
                "time_to_fraction": np.where(met, goals[sources, -len(seeding.fractions) :], np.inf),
            }
        for name, values in results.items():
            store.write_result(self.schema, name, (first,), values)

    def _pair_times(self, answers: dict[str, np.ndarray], sources: np.ndarray) -> np.ndarray:
        """Return the mean times from these sources, by adding up the solved times across cut vertices.

        Mean times obey the triangle inequality, so that is a shortest-path problem over the solved pairs. A single
        contact, at 1/p, is never shorter than its pair's time, and is exactly that where it is a bridge.
        """
        alone = self.rates.copy()
        alone.data = -np.expm1(-alone.data)
        if "times" in answers:  # speeds, not times, so that an absent entry loses
            alone = alone.maximum(csr_array((1 / answers["times"], (answers["tails"], answers["heads"])), alone.shape))
        alone.data = 1 / alone.data
        times = csgraph.dijkstra(alone, indices=sources)
        times[:, self.seeding.infected] = 0
        return np.asarray(times)


def _joined(parts: list[dict[str, np.ndarray]]) -> dict[str, np.ndarray]:
    names = {name for part in parts for name in part}
    return {name: np.concatenate([part[name] for part in parts if name in part]) for name in sorted(names)}


def explicit_chain(network: Network, options: ExactOptions) -> tuple[csr_array, list[tuple[str, ...]]]:
    """Return the matrix of the chances of moving between states in a step, and the infected people of each state.

    It is for teaching and checking. The job never writes it out.
    """
    from hpcepi.engines.exact.problem import ChainSpec, make_problem
    from hpcepi.engines.exact.reachable import MOST_PEOPLE, count_states, extend

    labels, rates = network.labels, rate_matrix(plan_chain(network, options))
    spec = ChainSpec(list(range(len(labels))), whole=True, pairs=False)
    spread = make_problem(rates, Seeding(network, options), spec).spread if len(labels) <= MOST_PEOPLE else None
    if spread is None or count_states(spread).transitions.sum() > MOST_ENTRIES:
        raise InputError(
            f"The matrix would pass {MOST_ENTRIES:.0e} entries or {MOST_PEOPLE} people. "
            "exact_infection_times needs none."
        )
    states = extend(spread, np.zeros(1, np.uint64), range(len(labels)))
    members = (states[:, None] >> np.arange(len(labels), dtype=np.uint64) & 1).astype(bool)
    dense = rates.toarray()
    columns, chances = [], []
    for state, inside in zip(states, members, strict=True):
        pressure = np.where(inside, 0, dense[inside].sum(axis=0))
        after, chance = np.array([state]), np.ones(1)
        for person in np.flatnonzero(pressure).tolist():  # each exposed person escapes, or joins
            after = np.append(after, after | 1 << person)
            chance = np.append(chance * np.exp(-pressure[person]), chance * -np.expm1(-pressure[person]))
        columns.append(np.searchsorted(states, after[chance > 0]))
        chances.append(chance[chance > 0])
    starts = np.cumsum([0, *map(len, columns)])
    matrix = csr_array((np.concatenate(chances), np.concatenate(columns), starts), (len(states), len(states)))
    return matrix, [tuple(labels[i] for i in np.flatnonzero(inside)) for inside in members]
