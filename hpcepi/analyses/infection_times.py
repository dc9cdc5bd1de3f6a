"""`hpcepi mit`: an outbreak from each source, and when it reaches each person."""

from dataclasses import replace
from functools import partial

import numpy as np

from hpcepi.analyses.options import InfectionOptions
from hpcepi.analyses.planning import plan_study
from hpcepi.analyses.sampling import SamplingJob
from hpcepi.engines.by_source.engine import SourceEngine
from hpcepi.engines.by_source.samplers import TILE
from hpcepi.estimates.observables import changes, groups, ranks, samples, spread
from hpcepi.estimates.observables.base import Observable, Scope
from hpcepi.model.settling import settle
from hpcepi.network.contacts import Contacts
from hpcepi.runtime.job import Estimate, Stage, Task
from hpcepi.runtime.pool import RunState
from hpcepi.store.objects import Store, part_key
from hpcepi.store.plan import Plan
from hpcepi.store.schema import Schema, chunked

KEPT_CHUNK_ENTRIES = 2**22
OBSERVABLES: list[type[Observable]] = [
    spread.Pairs,
    changes.PairChanges,
    spread.Spread,
    spread.Goals,
    spread.Curve,
    changes.Changes,
    samples.SamplesDone,
    ranks.Ranks,
    groups.Groups,
    samples.KeptSamples,
]


class InfectionJob(SamplingJob[InfectionOptions]):
    """The job behind `hpcepi mit`. With `--keep-samples`, further tasks each draw one chunk's samples again."""

    option_group, observables, dimension = InfectionOptions, OBSERVABLES, "source"

    @classmethod
    def request(cls, contacts: Contacts, options: InfectionOptions) -> Plan:
        return plan_study("mit", *settle(contacts, options))[0]

    @property
    def _kept_chunk(self) -> dict[str, int]:
        depth = int(np.clip(KEPT_CHUNK_ENTRIES // (TILE * len(self.study.network)), 1, 1024))
        return self._strip | {"sample": depth, "source": min(TILE, self.rows)}

    def _kept_chunks(self) -> dict[str, tuple[range, range]]:
        """Return the samples and rows of each chunk of `sample_times`, by the part that marks it as written."""
        if not self.options.keep_samples:
            return {}
        chunks, chunk = {}, self._kept_chunk
        for first in range(0, self.samples, chunk["sample"]):
            drawn = range(self.samples)[first : first + chunk["sample"]]
            for row in range(0, len(self.engine.items), chunk["source"]):
                rows = range(len(self.engine.items))[row : row + chunk["source"]]
                chunks[part_key("kept", row, f"{drawn.start}-{drawn.stop}")] = drawn, rows
        return chunks

    def shape(self) -> Schema:
        shape, kept = super().shape(), chunked(self.measurement.variables(Scope.SAMPLES), **self._kept_chunk)
        return replace(shape, variables=shape.variables | kept, parts=tuple(self._kept_chunks()))

    def stages(self, state: RunState) -> list[Stage]:
        def task(key: str, drawn: range, rows: range) -> Task:
            makes = (*self.schema.keys(["sample_times"], (drawn.start, rows.start), (len(drawn), len(rows))), key)
            cost = 3e-8 * len(drawn) * len(rows) * len(self.study.network)
            return Task(partial(self.keep, drawn=drawn, rows=rows, key=key), (), makes, cost)

        *sampling, means, last = super().stages(state)
        keeping = Stage("keeping each sample", lambda: [task(key, *span) for key, span in self._kept_chunks().items()])
        return [*sampling, keeping, means, last]

    def estimate(self, state: RunState) -> Estimate:
        sampling = super().estimate(state)
        if not self.options.keep_samples:
            return sampling
        keeping = Estimate(worker_memory=48 * max(KEPT_CHUNK_ENTRIES, TILE * len(self.study.network)))
        return sampling.plus(keeping)._replace(remedy=f"{sampling.remedy[:-1]}, or no --keep-samples.")

    def keep(self, store: Store, threads: int, drawn: range, rows: range, key: str) -> None:
        assert isinstance(self.engine, SourceEngine)
        sources, on_gpus = self.engine.items[rows], self.offered_gpus()
        times = on_gpus.times(self.devices, sources, drawn) if on_gpus else self.engine.times(sources, drawn)
        store.write_result(self.schema, "sample_times", (drawn.start, rows.start), times * self.study.tick)
        store.write(key, {})
