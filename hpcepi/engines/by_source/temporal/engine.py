"""The engine for outbreaks from each source on time-stamped contacts."""

from hpcepi.engines.by_source.engine import SourceEngine
from hpcepi.engines.by_source.samplers import BaseSampler
from hpcepi.model.draws.timed import TimedLinks
from hpcepi.model.study import ScenarioNetwork, Study

MOST_SCANNED = 4096  # sources in a block, on time-stamped contacts


class Scan(SourceEngine):
    """The engine that follows time-stamped contacts in their order, for 512 sources at once."""

    not_on_gpus = "--temporal"

    @staticmethod
    def suits(study: Study) -> bool:
        return study.options.temporal

    def _usual_rows(self) -> int:
        if self.measurement.queries[0].matrix or self.measurement.needs_times:
            return super()._usual_rows()
        return min(len(self.items), MOST_SCANNED)

    def _sampler(self, scenario: ScenarioNetwork) -> BaseSampler:
        from hpcepi.engines.by_source.temporal.sampler import TimedSampler

        assert isinstance(scenario.links, TimedLinks)
        return TimedSampler(scenario.links, self.rows)
