"""The engine of `--method steps`."""

from hpcepi.engines.by_source.engine import SourceEngine, static_links
from hpcepi.engines.by_source.samplers import BaseSampler
from hpcepi.model.study import ScenarioNetwork, Study


class Steps(SourceEngine):
    """The engine that tosses a coin for each contact at each step."""

    not_on_gpus = "--method steps"

    @staticmethod
    def suits(study: Study) -> bool:
        return study.options.method == "steps"

    def refusals(self) -> list[str]:
        options = self.study.options
        causes = {
            "--latent-period": options.latent_period,
            "--infectious-period": options.recovers,
            "--without": options.without,
            "--stratify": options.stratify,
            "--delay": not options.is_geometric,
            "--until": options.until,
        }
        return [flag for flag, applies in causes.items() if applies]

    def _sampler(self, scenario: ScenarioNetwork) -> BaseSampler:
        from hpcepi.engines.by_source.steps.sampler import StepSampler

        return StepSampler(static_links(scenario), self.rows, self.study.person_keys)
