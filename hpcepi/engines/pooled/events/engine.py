"""The engine for pooled outbreaks that no draws beforehand can settle. A sample is one outbreak in each scenario."""

from hpcepi.engines.pooled.percolation.engine import Percolation
from hpcepi.model.study import Study
from hpcepi.runtime.job import Estimate


class Events(Percolation):
    """It has the same blocks and totals. Its scenarios bring their own counter."""

    @staticmethod
    def suits(study: Study) -> bool:
        return study.needs_events

    def estimate(self) -> Estimate:
        study, found = self.study, super().estimate()
        slots = 2 * (study.contacts._origin.timed_records if study.options.temporal else len(study.contacts.edges))
        each_level = 16 * (len(study.tables["events.rates_0"]) > 1) + 8 * (study.scenarios > 1)
        rescaled = 32 * slots * bool(study.options.vary)
        return found._replace(
            worker_memory=2**24 + 3 * self.costs().part_bytes + 400 * len(study.contacts) + rescaled,
            shared_memory=found.shared_memory + slots * (24 + study.levels * each_level),
        )
