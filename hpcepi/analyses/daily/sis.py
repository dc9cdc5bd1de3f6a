"""The job behind `hpcepi sis`. Its scenarios (the main one, the sweep, the recovery budgets) share their draws."""

from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from hpcepi.analyses.daily.first_cases import candidate_table, candidates_of, with_first_cases
from hpcepi.analyses.daily.options import SisOptions
from hpcepi.compute.threads import combine_in_threads
from hpcepi.compute.totals import Totals
from hpcepi.engines.sis.simulator import Simulator, linearised, mean_field
from hpcepi.errors import InputError
from hpcepi.estimates.errors import Mean, Moments, moments, moments_of, widen_error
from hpcepi.model.draws import person_keys
from hpcepi.model.options import DEFAULT_BETA
from hpcepi.network.contacts import Contacts
from hpcepi.network.factors import PERSONAL, numeric_attribute
from hpcepi.network.graph import observed_people
from hpcepi.network.people import find_people
from hpcepi.notices import quietly
from hpcepi.ranking import ordering, spectral
from hpcepi.ranking.measures import MEASURES
from hpcepi.ranking.options import Scoring
from hpcepi.runtime.job import Estimate, Job, Stage, Task, note_few_events, stages_of
from hpcepi.runtime.pool import RunState
from hpcepi.runtime.rounds import Costs, split
from hpcepi.runtime.sums import Sums
from hpcepi.store.objects import Store, part_key
from hpcepi.store.plan import Plan
from hpcepi.store.schema import Schema, Variable, label_array, with_errors

CRITICAL_RUNS = 256  # at most
RUNS_TOGETHER = 64  # in the lanes of one vector
SETTING = part_key("setting")
STEP, SWEEP_POINT, ALLOCATION = ("step",), ("sweep",), ("allocation",)
MAIN = {
    **with_errors({"prevalence": Variable(STEP, "mean share of people infected")}),
    **with_errors({"time_infected": Variable(("node",), "mean number of steps spent infected")}),
    "correlation": Variable(("measure",), "rank correlation with time_infected"),
    "threshold": Variable((), "the mean-field threshold of beta over recovery"),
}
THEORY = {
    "prevalence_mean_field": Variable(STEP, "prevalence in the N-intertwined mean-field model"),
    "prevalence_linear": Variable(STEP, "prevalence in the linearised mean-field model"),
}
CRITICAL = {
    "critical_ratio": Variable((), "the simulated ratio of beta to recovery with 1% prevalence at the last step")
}
SWEEP = {
    "sweep_ratio": Variable(SWEEP_POINT, "beta over recovery"),
    **with_errors({"sweep_prevalence": Variable(SWEEP_POINT, "mean share of people infected at the last step")}),
    "sweep_correlation": Variable(("sweep", "measure"), "rank correlation with the time infected"),
}
COSTS = {
    "cost": Variable(ALLOCATION, "mean number infected, summed over the steps"),
    "cost_change": Variable(ALLOCATION, "mean paired difference from the cost of uniform recovery"),
}


class _Runs(Sums):
    """Each scenario is a block. Its totals also list every run's cost, in order."""

    needs, unit = (SETTING,), "runs"

    def __init__(self, job: "SisJob") -> None:
        self.job, self.samples = job, job.rules.runs
        self.blocks = 1 + len(job.sweep) + len(job.allocations)
        size = 16 * (job.size + job.rules.steps) + 4 * self.samples * bool(job.allocations)
        self.costs = Costs(job.run_seconds, 1e-3 + 2e-9 * size, size)

    def totals(self, store: Store, block: int, samples: range, threads: int) -> Totals:
        setting, simulator = store.read(SETTING), self.job.simulator

        def run(runs: range) -> Totals:
            totals, costs = simulator.run(setting["betas"][block], setting["recoveries"][block], runs)
            return totals | {"costs": costs if self.job.allocations else costs[:0]}

        shares = split(samples, min(threads, -(-len(samples) // RUNS_TOGETHER)))
        return combine_in_threads(run, self.add, shares, threads)

    def add(self, earlier: Totals, later: Totals) -> Totals:
        costs = np.concatenate([earlier.pop("costs"), later.pop("costs")])
        return super().add(earlier, later) | {"costs": costs}


class SisJob(Job[SisOptions]):
    def __init__(self, plan: Plan) -> None:
        super().__init__(plan)
        rules = self.rules = SisOptions.load(plan.parameters)
        self.size, self.beta = len(plan.network), rules.beta or DEFAULT_BETA
        self.sweep = rules.ratios or rules.critical_multiples or ()
        self.allocations = ["uniform", *rules.by] if rules.budgets else []
        self.run_seconds = rules.steps * (3e-9 * self.size + 1e-10 * len(plan.network.edges)) + 1e-5
        self.runs = _Runs(self)

    @classmethod
    def request(cls, contacts: Contacts, options: SisOptions) -> Plan:
        network = contacts.static("sis", can_weigh=False)
        for name in PERSONAL:
            if (factors := numeric_attribute(network, name, 1, 0)) is not None and (factors != 1).any():
                raise InputError(f"sis takes everyone as alike, and cannot honour their {name}. Rename that attribute.")
        if network.directed or network.weights is not None:
            raise InputError("sis takes an undirected network without weights. Add --undirected, or drop --weight.")
        if options.budgets and not len(network.edges):
            raise InputError("--budgets has nothing to share out by: the network has no contacts.")
        critical = options.critical or "critical_multiples" in options.given
        options = replace(options, beta=options.beta or DEFAULT_BETA, critical=critical)
        options = with_first_cases(options, network, usual=round(len(observed_people(network)) / 10))
        return Plan("sis", network, options.stored(), candidate_table(network, options))

    @cached_property
    def simulator(self) -> Simulator:
        network, rules = self.plan.network, self.rules
        infected = find_people(network, rules.infected)
        keys = person_keys(network.labels, rules.seed)
        return Simulator(network.adjacency(), keys, infected, candidates_of(self.plan), rules.first_cases, rules.steps)

    @cached_property
    def schema(self) -> Schema:
        rules = self.rules
        coordinates = {
            "node": label_array(self.plan.network.labels),
            "step": np.arange(rules.steps + 1),
            "measure": label_array(rules.by),
        }
        variables = MAIN | THEORY | (CRITICAL if rules.critical else {})
        if self.sweep:
            coordinates["sweep"] = np.array(self.sweep)
            variables |= SWEEP
        if self.allocations:
            coordinates["allocation"] = label_array(self.allocations)
            variables |= with_errors(COSTS)
        return Schema(coordinates, variables)

    @property
    def _sampled_names(self) -> list[str]:
        return [name for name in self.schema.chunks if name not in THEORY]

    def stages(self, state: RunState) -> list[Stage]:
        searching = 16 * CRITICAL_RUNS if self.rules.critical else 0
        setting = Task(partial(self.set_up), (), (SETTING,), self.run_seconds * (100 + searching))
        theory = Task(partial(self.solve_theory), (SETTING,), self.schema.keys(THEORY), 1000 * self.run_seconds)
        needs = (SETTING, *map(self.runs.totals_key, range(self.runs.blocks)))
        summary = Task(partial(self.summarise), needs, self.schema.keys(self._sampled_names), 0.01)
        return [
            *stages_of({"threshold and centralities": [setting], "mean-field curves": [theory]}),
            *self.runs.tasks(state).stages(),
            *stages_of({"summing up": [summary]}),
        ]

    def estimate(self, state: RunState) -> Estimate:
        tasks = self.runs.tasks(state)
        return Estimate(
            worker_memory=2**24 + 4096 * self.size + 100 * len(self.plan.network.edges),
            part_bytes=tasks.part_bytes(),
            part_files=tasks.part_files(),
            remedy="Use fewer --runs.",
        )

    def set_up(self, store: Store, threads: int) -> None:
        """Settle each scenario's β and recovery, and the centralities that go with them."""
        rules, recovery = self.rules, self.rules.recovery
        radius, critical = spectral.spectral_radius(self.plan.network), np.nan
        if rules.critical:
            critical = self.simulator.critical_beta(recovery, range(min(rules.runs, CRITICAL_RUNS))) / recovery
        betas = np.array(
            [self.beta, *(np.array(self.sweep) * (critical if rules.critical_multiples else 1) * recovery)]
        )
        if not (betas <= 1).all():
            raise InputError(
                f"The critical ratio is {critical:.3g}, so --critical-multiples would need a β that is not in (0, 1]. "
                "Use --ratios."
            )
        scores = np.array([self._centralities(beta) for beta in betas])
        recoveries = [np.full(self.size, recovery)] * len(betas)
        if self.allocations:  # one budget for all, the largest that leaves every probability at most 1
            shares = scores[0] / scores[0].sum(axis=1, keepdims=True)
            budget = 1 / shares.max()
            recoveries += [np.full(self.size, budget / self.size), *np.clip(budget * shares, 0, 1)]
            betas = np.append(betas, [self.beta / recovery * budget / self.size] * len(self.allocations))
            if betas[-1] > 1:
                raise InputError(
                    "With --budgets, this ratio of --beta to --recovery would need a β above 1. Lower --beta."
                )
        limits = np.array([radius, critical])
        store.write(SETTING, {"betas": betas, "recoveries": np.array(recoveries), "scores": scores, "limits": limits})

    def _centralities(self, beta: float) -> list[np.ndarray]:
        recovery = self.rules.recovery
        options = Scoring(beta=beta, tau=beta / recovery, nac_limit=self.rules.nac_limit, recovery=recovery)
        with quietly():
            return [score(self.plan.network, options) for name in self.rules.by if (score := MEASURES[name].score)]

    def solve_theory(self, store: Store, threads: int) -> None:
        rules, infected = self.rules, self.simulator.infected
        candidates, start = self.simulator.candidates, np.zeros(self.size)
        start[candidates] = rules.first_cases / len(candidates)
        if len(infected):
            start = np.isin(np.arange(self.size), infected).astype(float)
        arguments = self.plan.network.adjacency(), self.beta, rules.recovery, start, rules.steps
        curves = mean_field(*arguments), linearised(*arguments, store.read(SETTING)["limits"][0])
        for name, curve in zip(THEORY, curves, strict=True):
            store.write_result(self.schema, name, (), curve)

    def summarise(self, store: Store, threads: int) -> None:
        setting, plain = store.read(SETTING), 1 + len(self.sweep)
        totals = [store.read(self.runs.totals_key(scenario)) for scenario in range(self.runs.blocks)]
        certain = np.array(list(map(self.simulator.is_certain, setting["betas"], setting["recoveries"])))
        limits = self.simulator.limits()
        curves, times = (
            [self._count(moments(totals[i], name, self.rules.runs), *limits[name], certain[i]) for i in range(plain)]
            for name in ("prevalence", "time_infected")
        )
        shares = [Mean(curve.value / self.size, curve.error / self.size, curve.rare) for curve in curves]
        last = Mean(*np.array(shares)[1:, :, -1].T)
        means = {"prevalence": shares[0], "time_infected": times[0], "sweep_prevalence": last}
        if self.allocations:
            spent = np.array([own["costs"] for own in totals[plain:]], float).T
            means |= self._costs(spent, setting["recoveries"][plain:], certain[plain:])
        correlations = np.array(
            [_correlations(own.value, rows) for own, rows in zip(times, setting["scores"], strict=True)]
        )
        radius, critical = setting["limits"]
        results = {
            "threshold": 1 / radius if radius else np.inf,
            "critical_ratio": critical,
            "correlation": correlations[0],
            "sweep_ratio": setting["betas"][1:plain] / self.rules.recovery,
            "sweep_correlation": correlations[1:],
        }
        for name, mean in means.items():
            results |= {name: mean.value, f"{name}_se": mean.error}
        note_few_events(store, {name: int(mean.rare.sum()) for name, mean in means.items()})
        for name in self._sampled_names:
            store.write_result(self.schema, name, (), np.asarray(results[name]))

    def _count(self, found: Moments, least: np.ndarray, most: np.ndarray, certain: np.ndarray) -> Mean:
        rise = found.mean - least
        jump, known = np.maximum(rise / self.simulator.seeds, 1), certain | (most == least)
        return widen_error(found, self.rules.runs, jump=jump, rise=rise, largest_rise=most - least, certain=known)

    def _costs(self, spent: np.ndarray, recoveries: np.ndarray, certain: np.ndarray) -> dict[str, Mean]:
        """From each run's cost (run, allocation). The first allocation is the uniform one."""
        least, most = (ends.sum() for ends in self.simulator.limits()["prevalence"])
        changes = spent - spent[:, :1]
        known = (recoveries == recoveries[0]).all(axis=1) | (certain & certain[0])
        rise = abs(changes).mean(axis=0)
        change = widen_error(
            moments_of(changes), len(spent), jump=1, rise=rise, largest_rise=most - least, certain=known
        )
        return {"cost": self._count(moments_of(spent), least, most, certain), "cost_change": change}


def _correlations(times: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """Spearman's, of each row of scores with the times."""
    return ordering.correlations(np.array([ordering.ranks([values])[1] for values in (times, *scores)]))[0, 1:]
