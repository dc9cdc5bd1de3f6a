"""The samples themselves: how many there were and, on request, every time in each."""

import numpy as np

from hpcepi.estimates.observables.base import PAIR, SOURCE, Block, Observable, Results, Scope
from hpcepi.store.schema import Variable, Variables


class SamplesDone(Observable):
    """The number of samples. It is written last of a block's results, so that it never overstates."""

    def variables(self) -> Variables:
        if self.options.aggregates_index_cases:
            return {"samples_done": Variable(("level",), "samples that the values rest on", "int64")}
        return {"samples_done": Variable(SOURCE, "samples that this source's results rest on", "int64")}

    def finalise(self, block: Block) -> Results:
        return {"samples_done": np.full(len(block.sources), block.samples)}


class KeptSamples(Observable):
    scope = Scope.SAMPLES

    def is_wanted(self) -> bool:
        return self.options.keep_samples

    def asked_by(self) -> list[str]:
        return ["--keep-samples"]

    def variables(self) -> Variables:
        return {"sample_times": Variable(("sample", *PAIR), "infection time in each sample; inf if never infected")}

    def coordinates(self) -> dict[str, np.ndarray]:
        return self.study.seeding.coordinates(with_targets=True) | {"sample": np.arange(self.layout.samples)}
