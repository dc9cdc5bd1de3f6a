"""Trial outbreaks under the engine of events, whose work the size of the network does not bound.

They stop after a fixed amount of work, and never by the clock, so the same trial is run wherever it is planned.
"""

from contextlib import suppress

import numpy as np

from hpcepi.compute.threads import Abandoned, checking
from hpcepi.engines.pooled.engine import USUAL_GENERATIONS, TrialSummary
from hpcepi.engines.pooled.events.counting import EventCounter
from hpcepi.engines.pooled.events.kernel import EVENTS_IN_A_CALL
from hpcepi.engines.pooled.events.parameters import KernelParameters, kernel_parameters
from hpcepi.engines.pooled.totals import OutbreakTotals, PooledQueries
from hpcepi.errors import InputError
from hpcepi.model.draws import events as ev
from hpcepi.model.draws.event_model import NaturalHistory
from hpcepi.model.draws.scenario import CompiledScenario
from hpcepi.model.rules.test import MOST_ROUNDS
from hpcepi.model.scenarios.interventions import place_of
from hpcepi.model.study import Study

TRIAL_CASES = 2**18  # after which a trial starts no more samples
EVENTS_PER_CONTACT = 8  # that a trial may take, so that an ordinary outbreak on a large network is followed to its end


def run_event_trial(
    counter: EventCounter, number: int, scenario: CompiledScenario, samples: range, totals: OutbreakTotals
) -> TrialSummary:
    """Run ever more of the samples, until they have had enough cases or have used up their events."""
    simulator = counter.simulator
    calls = 1 + EVENTS_PER_CONTACT * len(simulator.models[number].slots.met.others) // EVENTS_IN_A_CALL
    last_interruption = simulator.interruptions + calls

    def stop_when_used_up() -> None:
        if simulator.interruptions >= last_interruption:
            raise Abandoned

    started = 0
    with suppress(Abandoned), checking(stop_when_used_up):
        while started < len(samples) and totals.cases.sum() < TRIAL_CASES:
            counter.count(number, samples[started : 2 * started + 1], totals)
            started = 2 * started + 1
    if is_cut_short := simulator.interruptions >= last_interruption:
        counter.add(number, simulator.take_log(), totals)
    outbreaks, longest, lanes = int(totals.sizes[0].sum()), int(counter.longest[0]), counter.queries.lanes
    if not is_cut_short:
        return TrialSummary(outbreaks / lanes, longest)
    progress, parameters = simulator.progress, _typical_parameters(scenario, counter.queries)
    is_sustained = parameters.history.reinfects or parameters.numbers["import_hazard"].item()
    reached = max(int(progress.now), 1)
    end = max(int(progress.horizon) if is_sustained else _usual_duration(parameters), reached)
    if not totals.majors.any():
        longest = max(longest, end // parameters.timing.subticks_per_tick)
    return TrialSummary((outbreaks + reached / end) / lanes, longest, int(progress.cases) * end / reached)


def check_test_rounds(study: Study, queries: PooledQueries) -> None:
    """Refuse tests that would take too many rounds. Without --until they go on for as long as a usual outbreak does."""
    for number, name in enumerate(study.options.scenarios):
        if ev.TEST not in study.event_tables.policies[number].rules["kind"]:
            continue
        parameters = _typical_parameters(study.compiled(0, number), queries)
        tests = parameters.policy.rules[parameters.policy.rules["kind"] == ev.TEST]
        span = np.minimum(tests["end"], _usual_duration(parameters)) - tests["first"]
        if (span > MOST_ROUNDS * tests["every"]).any():
            raise InputError(
                f"{place_of(name, 'test')}.every is too short for a run without --until: tests go on while anyone is "
                f"infected, which would take over {MOST_ROUNDS:,} rounds. Lengthen it, or give --until."
            )


def _typical_parameters(scenario: CompiledScenario, queries: PooledQueries) -> KernelParameters:
    """Return the parameters whose durations and rules are those of the median of each number that varies."""
    parameters, model = kernel_parameters(scenario, queries), scenario.events
    assert model
    if not model.varying:
        return parameters
    variation = model.varying.variation
    medians = variation.at_shares(np.full((1, len(variation.names)), 0.5))
    varied = variation.varied(medians, model, model.varying.scenario)
    history, policy = (
        parameters.history._replace(durations=varied.durations[0]),
        parameters.policy._replace(rules=varied.rules[0]),
    )
    return parameters._replace(history=history, policy=policy)


def _usual_duration(parameters: KernelParameters) -> int:
    """Return about how many ticks an outbreak lasts once it has taken off."""
    generation = sum(_typical_duration(parameters.history, stage) for stage in (ev.LATENCY, ev.PERIOD))
    generations = min(USUAL_GENERATIONS, len(parameters.slots.met.starts) - 1)
    return min(generations * generation, parameters.timing.until, parameters.last_stamp)


def _typical_duration(history: NaturalHistory, stage: int) -> int:
    """Return the duration that a unit exponential of 1 gives, which for an exponential distribution is its mean."""
    base, scale, first, count = history.durations[stage].item()
    if not count:
        return int(base + scale)
    entry = first + np.searchsorted(history.duration_hazards[first : first + count], 1, "right")
    return int(history.duration_ticks[entry])
