"""Trial outbreaks under the engine of events, whose work the size of the network does not bound.

They stop after a fixed amount of work, and never by the clock, so the same trial is run wherever it is planned.
"""

from contextlib import suppress

import numpy as np

from hpcepi.compute.threads import Abandoned, checking
from hpcepi.engines.pooled.events.counter import EventCounter
from hpcepi.engines.pooled.events.counting import EVENTS_IN_A_CALL
from hpcepi.engines.pooled.events.state import Setting, setting_of
from hpcepi.engines.pooled.queries import USUAL_GENERATIONS, TrialSummary
from hpcepi.engines.pooled.totals import OutbreakTotals
from hpcepi.errors import InputError
from hpcepi.model.draws import events as ev
from hpcepi.model.draws.scenario import CompiledScenario
from hpcepi.model.rules.policy_tables import MOST_ROUNDS
from hpcepi.model.scenarios.interventions import place_of
from hpcepi.model.study import Study

TRIAL_CASES = 2**18  # after which a trial starts no more samples
EVENTS_PER_CONTACT = 8  # that a trial may take, so that an ordinary outbreak on a large network is followed to its end


def run_event_trial(
    counter: EventCounter, number: int, scenario: CompiledScenario, samples: range, totals: OutbreakTotals
) -> TrialSummary:
    """The samples are run in ever larger lots, until they have had enough cases or have used up their events."""
    calls_left = 1 + EVENTS_PER_CONTACT * len(counter.settings[number].slots.met.others) // EVENTS_IN_A_CALL

    def count_calls() -> None:
        """The kernel leaves an outbreak running only when it has used up the events of a call."""
        nonlocal calls_left
        calls_left -= int(counter.state.progress["is_running"].item())
        if not calls_left:
            raise Abandoned

    started = 0
    with suppress(Abandoned), checking(count_calls):
        while started < len(samples) and totals.cases.sum() < TRIAL_CASES:
            counter.count(number, samples[started : 2 * started + 1], totals)
            started = 2 * started + 1
    outbreaks, longest, lanes = int(totals.sizes[0].sum()), int(counter.longest[0]), counter.queries.lanes
    if calls_left:
        return TrialSummary(outbreaks / lanes, longest)
    progress, setting = counter.state.progress[0], _typical_setting(scenario)
    progress["is_running"] = False
    is_sustained = setting.history.reinfects or setting.history.import_hazard
    reached = max(int(progress["now"]), 1)
    end = max(int(progress["horizon"]) if is_sustained else _usual_duration(setting), reached)
    if not totals.majors.any():
        longest = max(longest, end // setting.timing.subticks_per_tick)
    return TrialSummary((outbreaks + reached / end) / lanes, longest, int(progress["cases"]) * end / reached)


def check_test_rounds(study: Study) -> None:
    """Without --until, tests go on for as long as an outbreak does, so their rounds are counted over a usual one."""
    for number, name in enumerate(study.options.scenarios):
        if ev.TEST not in study.event_tables.policies[number].rules["kind"]:
            continue
        setting = _typical_setting(study.compiled(0, number))
        tests = setting.policy.rules[setting.policy.rules["kind"] == ev.TEST]
        span = np.minimum(tests["end"], _usual_duration(setting)) - tests["first"]
        if (span > MOST_ROUNDS * tests["every"]).any():
            raise InputError(
                f"{place_of(name, 'test')}.every is too short for a run without --until: tests go on while anyone is "
                f"infected, which would take over {MOST_ROUNDS:,} rounds. Lengthen it, or give --until."
            )


def _typical_setting(scenario: CompiledScenario) -> Setting:
    """Its durations and rules are those of the median of each parameter that varies."""
    setting, model = setting_of(scenario), scenario.events
    assert model
    if not model.varying:
        return setting
    variation = model.varying.variation
    medians = variation.at_shares(np.full((1, len(variation.names)), 0.5))
    varied = variation.varied(medians, model, model.varying.scenario, setting.confined_factors)
    history, policy = (
        setting.history._replace(lengths=varied.lengths[0]),
        setting.policy._replace(rules=varied.rules[0]),
    )
    return setting._replace(history=history, policy=policy)


def _usual_duration(setting: Setting) -> int:
    """About how many ticks an outbreak lasts once it has taken off."""
    generation = sum(_typical_length(setting.history, stage) for stage in (ev.LATENCY, ev.PERIOD))
    generations = min(USUAL_GENERATIONS, len(setting.slots.met.starts) - 1)
    return min(generations * generation, setting.timing.until, setting.last_stamp)


def _typical_length(history: ev.NaturalHistory, stage: int) -> int:
    """The length that a unit exponential of 1 gives, which for an exponential distribution is its mean."""
    base, scale, first, count = history.lengths[stage].item()
    if not count:
        return int(base + scale)
    entry = first + np.searchsorted(history.length_hazards[first : first + count], 1, "right")
    return int(history.length_ticks[entry])
