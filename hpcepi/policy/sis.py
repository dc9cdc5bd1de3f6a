"""The job behind `hpcepi sis`. Its scenarios (the main one, the sweep, the recovery budgets) share their draws."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from hpcepi.errors import InputError
from hpcepi.kernels.draws import person_keys
from hpcepi.kernels.totals import Totals, add_totals
from hpcepi.network.people import find_people
from hpcepi.notices import quietly
from hpcepi.policy.sis_models import Simulator, linearised, mean_field
from hpcepi.ranking import ordering, spectral
from hpcepi.ranking.measures import MEASURES
from hpcepi.ranking.settings import Tuning
from hpcepi.runtime.job import Estimate, Job, Stage, Task, note_few_events, stages_of, total_cost
from hpcepi.store.objects import Store, part_key
from hpcepi.store.plan import Plan
from hpcepi.store.schema import Schema, label_array, wanted, with_errors

if TYPE_CHECKING:
    from hpcepi.kernels.cpu.moments import Moments

CRITICAL_RUNS = 256  # at most
SETTING, THEORY = part_key("setting"), ("prevalence_mean_field", "prevalence_linear")


class SisJob(Job):
    kind = "sis"

    def __init__(self, plan: Plan) -> None:
        super().__init__(plan)
        rules = self.rules = plan.parameters
        self.size = len(plan.network)
        self.sweep = rules["ratios"] or rules["critical_multiples"] or []
        self.allocations = ["uniform", *rules["by"]] if rules["budgets"] else []
        self.run_seconds = rules["steps"] * (3e-9 * self.size + 1e-10 * len(plan.network.edges)) + 1e-5
        self.runs_at_once = 64 * max(1, int(2 / self.run_seconds / 64))

    @cached_property
    def simulator(self) -> Simulator:
        network, rules = self.plan.network, self.rules
        infected = find_people(network, "--infected", rules["infected"]) if rules["infected"] else np.zeros(0, np.int64)
        keys = person_keys(network.labels, rules["seed"])
        return Simulator(network.adjacency(), keys, infected, rules["first_cases"], rules["steps"])

    @cached_property
    def schema(self) -> Schema:
        rules = self.rules
        coordinates = {
            "node": label_array(self.plan.network.labels),
            "step": np.arange(rules["steps"] + 1),
            "measure": label_array(rules["by"]),
        }
        names = [*with_errors(["prevalence", "time_infected"]), "correlation", "threshold", *THEORY]
        names += wanted(critical_ratio=rules["critical"])
        if self.sweep:
            coordinates["sweep"] = np.array(self.sweep)
            names += ["sweep_ratio", "sweep_prevalence", "sweep_prevalence_se", "sweep_correlation"]
        if self.allocations:
            coordinates["allocation"] = label_array(self.allocations)
            names += ["cost", "cost_se", "cost_change", "cost_change_se"]
        empty = Schema(coordinates, {})
        return Schema(coordinates, {name: empty.shape(name) for name in names})

    @property
    def _sampled_names(self) -> list[str]:
        return [name for name in self.schema.chunks if name not in THEORY]

    def stages(self) -> list[Stage]:
        runs, sampling, parts = range(self.rules["runs"]), [], []
        for scenario in range(1 + len(self.sweep) + len(self.allocations)):
            for first in runs[:: self.runs_at_once]:
                piece, key = runs[first : first + self.runs_at_once], part_key("runs", scenario, first)
                cost = self.run_seconds * len(piece)
                sampling.append(Task("simulate", (scenario, piece, key), (SETTING,), (key,), cost))
                parts.append((scenario, key))
        searching = 16 * CRITICAL_RUNS if self.rules["critical"] else 0
        setting = Task("set_up", (), (), (SETTING,), self.run_seconds * (100 + searching))
        theory = Task("solve_theory", (), (SETTING,), self.schema.keys(THEORY), 1000 * self.run_seconds)
        needs = (SETTING, *(key for _, key in parts))
        summary = Task("summarise", (parts,), needs, self.schema.keys(self._sampled_names), 0.01)
        groups = {"threshold and centralities": [setting], "runs": [theory, *sampling], "summing up": [summary]}
        return stages_of(groups)

    def estimate(self) -> Estimate:
        stages = self.stages()
        return Estimate(
            core_seconds=total_cost(stages),
            worker_memory=2**24 + 4096 * self.size + 100 * len(self.plan.network.edges),
            shared_memory=0,
            part_bytes=16 * self.size * stages[1].size,
            part_files=stages[1].size,
            remedy="Use fewer --runs.",
        )

    def set_up(self, store: Store, threads: int) -> None:
        """Settle each scenario's β and recovery, and the centralities that go with them."""
        rules, recovery = self.rules, self.rules["recovery"]
        radius, critical = spectral.spectral_radius(self.plan.network), np.nan
        if rules["critical"]:
            critical = self.simulator.critical_beta(recovery, range(min(rules["runs"], CRITICAL_RUNS))) / recovery
        betas = np.array(
            [rules["beta"], *(np.array(self.sweep) * (critical if rules["critical_multiples"] else 1) * recovery)]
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
            betas = np.append(betas, [rules["beta"] / recovery * budget / self.size] * len(self.allocations))
            if betas[-1] > 1:
                raise InputError(
                    "With --budgets, this ratio of --beta to --recovery would need a β above 1. Lower --beta."
                )
        limits = np.array([radius, critical])
        store.write(SETTING, {"betas": betas, "recoveries": np.array(recoveries), "scores": scores, "limits": limits})

    def _centralities(self, beta: float) -> list[np.ndarray]:
        recovery = self.rules["recovery"]
        tuning = Tuning(tau=beta / recovery, nac_limit=self.rules["nac_limit"], recovery=recovery)
        parameters = tuning.parameters() | {"beta": beta}
        with quietly():
            return [
                score(self.plan.network, parameters) for name in self.rules["by"] if (score := MEASURES[name].score)
            ]

    def simulate(self, store: Store, threads: int, scenario: int, runs: range, key: str) -> None:
        setting = store.read(SETTING)
        totals, costs = self.simulator.run(setting["betas"][scenario], setting["recoveries"][scenario], runs)
        store.write(key, totals | {"costs": costs})

    def solve_theory(self, store: Store, threads: int) -> None:
        rules, infected = self.rules, self.simulator.infected
        start = np.full(self.size, rules["first_cases"] / self.size)
        if len(infected):
            start = np.isin(np.arange(self.size), infected).astype(float)
        arguments = self.plan.network.adjacency(), rules["beta"], rules["recovery"], start, rules["steps"]
        curves = mean_field(*arguments), linearised(*arguments, store.read(SETTING)["limits"][0])
        for name, curve in zip(THEORY, curves, strict=True):
            store.write_result(self.schema, name, (), curve)

    def summarise(self, store: Store, threads: int, parts: list[tuple[int, str]]) -> None:
        from hpcepi.kernels.cpu.moments import moments, moments_of
        from hpcepi.kernels.cpu.rare import Mean, cautious

        setting, runs = store.read(SETTING), self.rules["runs"]
        totals = [Totals() for _ in setting["betas"]]
        costs = [list[np.ndarray]() for _ in setting["betas"]]
        for scenario, key in parts:
            part = store.read(key)
            costs[scenario].append(part.pop("costs"))
            add_totals(totals[scenario], part)
        plain = 1 + len(self.sweep)
        limits = self.simulator.limits()
        fixed = [self.simulator.is_certain(*own) for own in zip(setting["betas"], setting["recoveries"], strict=True)]

        def count(found: "Moments", least: np.ndarray, most: np.ndarray, certain: Any) -> Mean:
            rise = found.mean - least
            jump = np.maximum(rise / self.simulator.seeds, 1)
            return cautious(
                found, runs, jump=jump, rise=rise, largest_rise=most - least, certain=certain | (most == least)
            )

        curves, times = (
            np.array([count(moments(totals[i], name, runs), *limits[name], fixed[i]) for i in range(plain)])
            for name in ("prevalence", "time_infected")
        )
        curves[:, :2] /= self.size
        ranked = [
            [ordering.ranks([values])[1] for values in (own[0], *scores)]
            for own, scores in zip(times, setting["scores"], strict=True)
        ]
        correlations = np.array([ordering.correlations(np.array(rows))[0, 1:] for rows in ranked])
        radius, critical = setting["limits"]
        results = {
            "threshold": 1 / radius if radius else np.inf,
            "critical_ratio": critical,
            "correlation": correlations[0],
            "sweep_ratio": setting["betas"][1:plain] / self.rules["recovery"],
            "sweep_correlation": correlations[1:],
        }
        estimates = {"prevalence": curves[0], "time_infected": times[0], "sweep_prevalence": curves[1:, :, -1].T}
        if self.allocations:
            spent = np.array([np.concatenate(own) for own in costs[plain:]], float)
            least, most = (ends.sum() for ends in limits["prevalence"])
            changes, certain = (spent - spent[0]).T, np.array(fixed[plain:])
            same = (setting["recoveries"][plain:] == setting["recoveries"][plain]).all(axis=1)
            doubts = {"rise": abs(changes).mean(axis=0), "largest_rise": most - least}
            estimates["cost"] = np.array(count(moments_of(spent.T), least, most, certain))
            estimates["cost_change"] = np.array(
                cautious(moments_of(changes), runs, jump=1, certain=same | (certain & certain[0]), **doubts)
            )
        for name, (mean, error, _) in estimates.items():
            results |= {name: mean, f"{name}_se": error}
        note_few_events(store, {name: int(found[2].sum()) for name, found in estimates.items()})
        for name in self._sampled_names:
            store.write_result(self.schema, name, (), np.asarray(results[name]))
