"""Running the kernel from Python: giving it memory, and collecting its logs."""

from collections.abc import Iterator

import numpy as np

from hpcepi.compute.arrays import aligned_zeros
from hpcepi.compute.threads import checkpoint
from hpcepi.engines.pooled.events import kernel
from hpcepi.engines.pooled.events.kernel import OutbreakBatch
from hpcepi.engines.pooled.events.log import CASE, NEW_OUTBREAK, CaseLog, InitialState, empty_log
from hpcepi.engines.pooled.events.parameters import KernelParameters, kernel_parameters, no_draws, with_room_for_draws
from hpcepi.engines.pooled.events.saving import saved_state
from hpcepi.engines.pooled.events.state import make_state
from hpcepi.engines.pooled.totals import PooledQueries
from hpcepi.model.draws.scenario import CompiledScenario

CASES_IN_A_LOG, OUTBREAKS_IN_A_LOG = 2**15, 2**11  # after which it is delivered, while it is still in the cache
EVENTS_PER_PERSON, SPARE_EVENTS = 4, 2**14  # that the queue has room for at first


class EventSimulator:
    """One thread's outbreaks in some scenarios. A log is valid only until the next one is asked for."""

    def __init__(self, queries: PooledQueries, scenarios: list[CompiledScenario]) -> None:
        self.models = [scenario.events for scenario in scenarios if scenario.events]
        self._parameters = [kernel_parameters(scenario, queries) for scenario in scenarios]
        if self.models[0].varying:
            self._parameters = with_room_for_draws(self._parameters, self.models[0])
        self._people = len(queries.immunity_keys)
        self._queue_room = EVENTS_PER_PERSON * self._people + SPARE_EVENTS
        log = empty_log(outbreaks=OUTBREAKS_IN_A_LOG, groups=int(queries.groups.max(initial=-1)) + 1)
        self.state = make_state(self.models, log, self._queue_room)
        self.interruptions = 0  # how often the kernel has used up the events of a call

    @property
    def progress(self) -> np.record:
        return self.state.progress.view(np.recarray)[0]

    def parameters(self, scenario: int) -> KernelParameters:
        """Return a scenario's parameters as they are now, since a search may have changed who is immune."""
        parameters = self._parameters[scenario]
        return parameters if parameters.p_immune.any() else parameters._replace(p_immune=parameters.p_immune[:0])

    def batch(self, scenario: int, samples: np.ndarray, drawn: np.ndarray | None = None) -> OutbreakBatch:
        """Return the batch of these samples. If parameters vary, they share out the draws in `drawn`, in order."""
        model, parameters = self.models[scenario], self._parameters[scenario]
        if drawn is None:
            assert not model.varying
            return OutbreakBatch(samples, no_draws(parameters))
        draws = model.varying.variation.varied(drawn, model, model.varying.scenario)
        return OutbreakBatch(samples, draws, len(samples) // len(drawn))

    def logs(
        self, scenario: int, batch: OutbreakBatch, initial: InitialState = NEW_OUTBREAK, in_parts: bool = False
    ) -> Iterator[CaseLog]:
        """Simulate a batch, and yield its outbreaks in order, many to a log.

        With reinfection an outbreak can have any number of cases. If it may come `in_parts`, memory stays bounded.
        The reader must then forget the earlier parts whenever a record `starts_here`, as it may for a second time.
        """
        parameters = self.parameters(scenario)
        slots = parameters.slots._replace(delays=batch.draws.delays, delay_hazards=batch.draws.delay_hazards)
        parameters = parameters._replace(slots=slots)
        self.start(parameters, initial)
        while self.progress.place < len(batch.samples):
            checkpoint()
            reason = kernel.simulate(parameters, initial, batch, self.state)
            if reason == kernel.LOG_IS_READY:
                yield self.take_log()
            elif reason == kernel.WAS_INTERRUPTED:
                self.interruptions += 1
            elif reason == kernel.LOG_IS_FULL and in_parts and not parameters.has_cures:
                yield self.take_log()
            else:
                self.make_room(reason)

    def start(self, parameters: KernelParameters, initial: InitialState = NEW_OUTBREAK) -> None:
        """Get ready for a new batch, abandoning any outbreak that is running."""
        saved, streams = initial.rules.rules, parameters.policy.rules["stream"]
        if len(saved) and not np.array_equal(saved["stream"], streams):
            raise ValueError("A state can be continued only under the rules that it was saved with.")
        if len(initial.log.cases) and initial.log.cases["person"].max() >= self._people:
            raise ValueError("The state has a case who is not in this network.")
        self._grow_log(CASES_IN_A_LOG + 2 * self._people + len(initial.log.cases))
        progress = self.progress
        progress.place = progress.outbreaks = progress.rows = progress.events = progress.is_running = 0

    def make_room(self, reason: int) -> None:
        """Enlarge the log or the queue. A full queue has lost events, so its outbreak then starts again."""
        if reason == kernel.LOG_IS_FULL:
            return self._grow_log(2 * len(self.state.log.cases))
        before, running = self.progress, self.state.log.outbreaks[self.progress.outbreaks]
        self._queue_room *= 2
        self.state = make_state(self.models, self.state.log, self._queue_room)
        progress = self.progress
        progress.place, progress.outbreaks, progress.rows = before.place, before.outbreaks, running["first_case"]
        progress.events, progress.slot_width = before.events, before.slot_width

    def _grow_log(self, rows: int) -> None:
        log, filled = self.state.log, self.progress.rows
        if rows > len(log.cases):
            cases = aligned_zeros((rows,), CASE)
            cases[:filled] = log.cases[:filled]
            self.state = self.state._replace(log=log._replace(cases=cases))

    def take_log(self) -> CaseLog:
        """Return what has been logged, and let the kernel write from the top again."""
        log, progress = self.state.log, self.progress
        count = progress.outbreaks + progress.is_running
        outbreaks = log.outbreaks[:count].copy()
        taken = CaseLog(log.cases[: progress.rows], outbreaks, log.group_tests[:count], log.group_time_isolated[:count])
        if progress.is_running:
            log.outbreaks[0] = outbreaks[-1]
            log.outbreaks["first_case"][0], log.outbreaks["starts_here"][0] = 0, False
        progress.rows = progress.outbreaks = 0
        return taken

    def state_at(
        self, time: int, scenario: int, batch: OutbreakBatch, initial: InitialState = NEW_OUTBREAK
    ) -> InitialState:
        """Run a batch of one outbreak up to and including this time, and return the state from which it can go on."""
        (log,) = self.logs(scenario, batch._replace(pause_at=time), initial)
        return saved_state(log, self.state, self._parameters[scenario].policy)
