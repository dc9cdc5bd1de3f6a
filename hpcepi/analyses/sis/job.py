"""`hpcepi sis`. A first task settles the strains that it compares, and they share their draws."""

import math
from copy import copy
from dataclasses import replace
from functools import partial

import numpy as np

from hpcepi.analyses.preset_job import PresetJob, RunsDone, plan_preset
from hpcepi.analyses.sis.options import SisOptions
from hpcepi.analyses.sis.results import THEORY, Persisting, StrainSetting, Theory, linearised, mean_field
from hpcepi.compute.totals import Totals
from hpcepi.engines.pooled.sis.engine import SisEngine, SisStudy, Strain
from hpcepi.errors import InputError
from hpcepi.estimates.observables.base import Block
from hpcepi.model.parameters import DEFAULT_BETA
from hpcepi.model.time_units import durations_of
from hpcepi.network.contacts import Contacts
from hpcepi.network.factors import PERSONAL, numeric_attribute
from hpcepi.network.graph import observed_people
from hpcepi.notices import quietly
from hpcepi.ranking import spectral
from hpcepi.ranking.measures import MEASURES
from hpcepi.ranking.options import Scoring
from hpcepi.runtime.job import Stage, Task, stages_of
from hpcepi.runtime.pool import RunState
from hpcepi.store.objects import Store, part_key
from hpcepi.store.plan import Plan

CRITICAL_RUNS, CRITICAL_PREVALENCE, HALVINGS = range(256), 0.01, 14
SETTING = part_key("setting")


class SisJob(PresetJob[SisOptions]):
    option_group, observables, study_type = SisOptions, [Persisting, Theory, RunsDone], SisStudy
    needs = (SETTING,)
    engine: SisEngine

    def __init__(self, plan: Plan, engine: SisEngine | None = None) -> None:
        super().__init__(plan, engine)
        options = self.options
        self.costs = self.engine.costs(strains=1 + len(options.sweep) + len(options.allocations))

    @classmethod
    def request(cls, contacts: Contacts, options: SisOptions) -> Plan:
        network = contacts.static("sis")
        for name in PERSONAL:
            if (factors := numeric_attribute(network, name, 1, 0)) is not None and (factors != 1).any():
                raise InputError(f"sis takes everyone as alike, and cannot honour their {name}. Rename that attribute.")
        if network.directed:
            raise InputError("sis takes an undirected network. Add --undirected.")
        if any(duration.has_unit for duration in durations_of(options)):
            raise InputError("--latent-period has a unit, but sis counts in steps. Give it in steps.")
        if options.budgets and not len(network.edges):
            raise InputError("--budgets has nothing to share out by: the network has no contacts.")
        critical = options.critical or "critical_multiples" in options.given
        options = replace(options, beta=options.beta or DEFAULT_BETA, critical=critical, samples=options.runs)
        return plan_preset("sis", network, options, usual_first_cases=round(len(observed_people(network)) / 10))

    def stages(self, state: RunState) -> list[Stage]:
        searching = (HALVINGS + 2) * len(CRITICAL_RUNS) if self.options.critical else 0
        seconds = self.layout.sample_seconds
        setting = Task(partial(self.set_up), (), (SETTING,), seconds * (100 + searching))
        theory = Task(partial(self.solve_theory), (SETTING,), self.schema.keys(THEORY), 1000 * seconds)
        first = stages_of({"threshold and centralities": [setting], "mean-field curves": [theory]})
        return [*first, *super().stages(state)]

    def totals(self, store: Store, block: int, samples: range, threads: int) -> Totals:
        setting, engine = StrainSetting.of(store.read(SETTING)), copy(self.engine)
        engine.strains = tuple(map(Strain, setting.betas.tolist(), setting.recoveries))
        return engine.totals(self.items(block), samples, threads)

    def block(self, store: Store, block: int, totals: Totals, samples: int) -> Block:
        return super().block(store, block, totals | store.read(SETTING), samples)

    def set_up(self, store: Store, threads: int) -> None:
        """Settle each strain's β and recovery, and the centralities that go with them."""
        options, recovery, size = self.options, self.options.recovery, len(self.plan.network)
        radius, critical = spectral.spectral_radius(self.plan.network), np.nan
        if options.critical:
            critical = self._critical_beta() / recovery
        betas = np.array(
            [options.beta, *(np.array(options.sweep) * (critical if options.critical_multiples else 1) * recovery)]
        )
        if not (betas <= 1).all():
            raise InputError(
                f"The critical ratio is {critical:.3g}, so --critical-multiples would need a β that is not in (0, 1]. "
                "Use --ratios."
            )
        scores = np.array([self._centralities(beta) for beta in betas])
        recoveries = [np.full(size, recovery)] * len(betas)
        if options.allocations:  # one budget for all, the largest that leaves every probability at most 1
            shares = scores[0] / scores[0].sum(axis=1, keepdims=True)
            budget = 1 / shares.max()
            recoveries += [np.full(size, budget / size), *np.clip(budget * shares, 0, 1)]
            betas = np.append(betas, [options.beta / recovery * budget / size] * len(options.allocations))
            if betas[-1] > 1:
                raise InputError(
                    "With --budgets, this ratio of --beta to --recovery would need a β above 1. Lower --beta."
                )
        setting = StrainSetting(betas, np.array(recoveries), scores, limits=np.array([radius, critical]))
        store.write(SETTING, setting._asdict())

    def _centralities(self, beta: float) -> list[np.ndarray]:
        recovery = self.options.recovery
        options = Scoring(beta=beta, tau=beta / recovery, nac_limit=self.options.nac_limit, recovery=recovery)
        with quietly():
            return [score(self.plan.network, options) for name in self.options.by if (score := MEASURES[name].score)]

    def _critical_beta(self) -> float:
        """Return the β at which the last step's mean prevalence is 1%, by bisection, or NaN if there is none."""
        size = len(self.plan.network)

        def is_above(beta: float) -> bool:
            batches = self.engine.presence(Strain(beta, np.full(size, self.options.recovery)), CRITICAL_RUNS)
            infected = sum(int(batch.prevalence[:, -1].sum()) for batch in batches)
            return infected >= CRITICAL_PREVALENCE * len(CRITICAL_RUNS) * size

        low, high = 1e-7, 1.0
        if is_above(low) or not is_above(high):
            return np.nan
        for _ in range(HALVINGS):
            middle = math.sqrt(low * high)
            low, high = (low, middle) if is_above(middle) else (middle, high)
        return math.sqrt(low * high)

    def solve_theory(self, store: Store, threads: int) -> None:
        """Write the mean-field curves. The theory has no latency, so they are NaN if the model has."""
        options, queries, start = self.options, self.engine.queries, np.zeros(len(self.plan.network))
        if len(queries.infected):
            start[queries.infected] = 1
        else:
            start[queries.candidates] = options.first_cases / len(queries.candidates)
        arguments = self.plan.network.adjacency(), options.beta, options.recovery, start, options.steps
        curves = [np.full(options.steps + 1, np.nan)] * 2
        if not options.latent_period:
            radius, _ = StrainSetting.of(store.read(SETTING)).limits
            curves = [mean_field(*arguments), linearised(*arguments, radius)]
        for name, curve in zip(THEORY, curves, strict=True):
            store.write_result(self.schema, name, (), curve)
