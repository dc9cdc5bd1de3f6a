"""The totals of pooled outbreaks, as a function of their case logs."""

import math
from typing import NamedTuple

import numpy as np
from numba import int64, uint64

from hpcepi.compute.compiling import inlined, kernel
from hpcepi.compute.simd import prefetch
from hpcepi.engines.delays import entry_of, top_bits
from hpcepi.engines.pooled.events.log import CaseLog, Record
from hpcepi.engines.pooled.events.simulator import EventSimulator
from hpcepi.engines.pooled.totals import BATCHES, INCIDENCE_BITS, OutbreakTotals, PooledQueries
from hpcepi.model.draws.event_model import Timing
from hpcepi.model.draws.events import OUTSIDE_LAYER
from hpcepi.model.draws.scenario import CompiledScenario

DRAWS_AT_ONCE, SAMPLES_AT_ONCE = 2**10, 2**16
PREFETCH_AHEAD = 16  # people

SUMMARY = np.dtype(
    [
        ("cases", "i8"),
        ("people", "i8"),  # who have been infected
        ("last_infection", "i8"),
        ("last_recovery", "i8"),
        ("last_infectious", "i8"),  # among the cases who have any contact
        ("bin", "i8"),  # of the last infection,
        ("cases_in_bin", "i8"),
        ("peak", "i8"),  # the most cases in any bin
        ("peak_bin", "i8"),
    ]
)


class OutbreakTally(NamedTuple):
    """What the cases of one outbreak come to so far. It is added to the totals when the outbreak ends."""

    summary: np.ndarray  # it has one record
    infected: np.ndarray  # the people who have been
    is_infected: np.ndarray  # scratch space, by person
    new_cases: np.ndarray  # in each bin
    prevalence_changes: np.ndarray  # at the start of each bin
    group_cases: np.ndarray
    group_first_cases: np.ndarray
    transmissions: np.ndarray  # (infector's group, group)
    layer_cases: np.ndarray
    # If several outbreaks share a draw of the parameters: how many of them infected each person, and had each size.
    risks_in_draw: np.ndarray
    sizes_in_draw: np.ndarray
    longest: np.ndarray  # its one entry is the latest recovery in any outbreak, in the study's ticks


def _empty_tally(queries: PooledQueries) -> OutbreakTally:
    people, groups = len(queries.immunity_keys), int(queries.groups.max(initial=-1)) + 1
    return OutbreakTally(
        summary=np.zeros(1, SUMMARY),
        infected=np.zeros(people + PREFETCH_AHEAD, np.uint32),
        is_infected=np.zeros(people, bool),
        new_cases=np.zeros(queries.bins + 1, np.int64),
        prevalence_changes=np.zeros(queries.bins + 1, np.int64),
        group_cases=np.zeros(groups, np.uint64),
        group_first_cases=np.zeros(groups, np.uint64),
        transmissions=np.zeros((groups, groups), np.uint64),
        layer_cases=np.zeros(OUTSIDE_LAYER, np.uint64),
        risks_in_draw=np.zeros(people, np.uint64),
        sizes_in_draw=np.zeros(people + 1, np.uint64),
        longest=np.zeros(1, np.int64),
    )


@inlined
def _clear(tally: OutbreakTally) -> None:
    summary = tally.summary[0]
    summary.cases = summary.people = summary.last_infection = summary.last_recovery = summary.last_infectious = 0
    summary.bin = summary.cases_in_bin = summary.peak = summary.peak_bin = 0
    tally.new_cases[:] = 0
    tally.prevalence_changes[:] = 0
    if len(tally.group_cases):
        tally.group_cases[:] = 0
        tally.group_first_cases[:] = 0
        tally.transmissions[:] = 0
        tally.layer_cases[:] = 0


@inlined
def _tally_cases(cases: np.ndarray, queries: PooledQueries, tally: OutbreakTally) -> None:
    summary, has_contacts = tally.summary[0], queries.has_contacts
    people, last_recovery, last_infectious = uint64(summary.people), summary.last_recovery, summary.last_infectious
    for i in range(uint64(len(cases))):
        case = cases[i]
        tally.infected[people] = case.person
        people += uint64(case.episode == 0)
        last_recovery = max(last_recovery, case.recovery)
        if len(has_contacts) and case.infectious_until > last_infectious and has_contacts[case.person]:
            last_infectious = case.infectious_until
    summary.people, summary.last_recovery, summary.last_infectious = people, last_recovery, last_infectious
    summary.cases += len(cases)


@inlined
def _tally_groups(cases: np.ndarray, groups: np.ndarray, tally: OutbreakTally) -> None:
    for i in range(uint64(len(cases))):
        case = cases[i]
        group = groups[case.person]
        tally.group_cases[group] += uint64(1)
        if case.infector == len(groups):
            tally.group_first_cases[group] += uint64(1)
        else:
            tally.transmissions[groups[case.infector], group] += uint64(1)
            tally.layer_cases[case.layer] += uint64(1)


@inlined
def _study_ticks(timing: Timing, time: int) -> float:
    """Return a time in the study's ticks, from the start of the outbreak."""
    return max(time - timing.origin, 0) / timing.subticks_per_tick


@inlined
def _first_bin_from(timing: Timing, queries: PooledQueries, time: int) -> int:
    """Return the first bin that starts at this time or later."""
    return uint64(math.ceil(min((_study_ticks(timing, time) - 1e-6) * queries.bins_per_tick, queries.bins)))


@inlined
def _tally_curves(cases: np.ndarray, timing: Timing, queries: PooledQueries, tally: OutbreakTally) -> None:
    """Add the cases to the bins of the curves. Those who are infected at one instant are counted together."""
    summary, first = tally.summary[0], uint64(0)
    for i in range(uint64(len(cases))):
        now = cases[i].infected_at
        tally.prevalence_changes[_first_bin_from(timing, queries, cases[i].recovery)] -= 1
        following = i + uint64(1)
        if following < uint64(len(cases)) and cases[following].infected_at == now:
            continue
        count, first = int64(following - first), following
        place = int64((_study_ticks(timing, now) + 1e-5) * queries.bins_per_tick)  # an edge is in the later bin
        summary.cases_in_bin = count + (summary.cases_in_bin if place == summary.bin else 0)
        summary.bin, summary.last_infection = place, now
        if summary.cases_in_bin > summary.peak:
            summary.peak, summary.peak_bin = summary.cases_in_bin, place
        tally.new_cases[min(place, queries.bins)] += count
        tally.prevalence_changes[_first_bin_from(timing, queries, now)] += count


@inlined
def _has_anyone_left(outbreak: Record, queries: PooledQueries, p_immune: np.ndarray, tally: OutbreakTally) -> bool:
    """Return whether someone who has contacts is neither immune nor among the cases."""
    infected, is_anyone_left = tally.infected[: tally.summary[0].people], False
    for person in infected:
        tally.is_infected[person] = True
    for person in range(len(queries.has_contacts)):
        if queries.has_contacts[person] and not tally.is_infected[person]:
            draw = int64(top_bits(queries.immunity_keys[person], outbreak.trait_sample))
            if not len(p_immune) or draw >= p_immune[person]:
                is_anyone_left = True
                break
    for person in infected:
        tally.is_infected[person] = False
    return is_anyone_left


@inlined
def _add_people(outbreak: Record, queries: PooledQueries, tally: OutbreakTally, totals: OutbreakTotals) -> None:
    """Add who was infected, and how many. The outbreaks of one draw of the parameters are squared as one sample."""
    people, lane = tally.summary[0].people, outbreak.sample % queries.lanes
    for i in range(uint64(people)):
        prefetch(totals.risks, tally.infected[i + uint64(PREFETCH_AHEAD)])
        totals.risks[0, tally.infected[i]] += uint64(1)
    totals.sizes[0, people] += uint64(1)
    if queries.lanes == 1:
        return
    if lane == 0:
        tally.risks_in_draw[:] = 0
        tally.sizes_in_draw[:] = 0
    for person in tally.infected[:people]:  # a count of k + 1 has a square that is greater by 2k + 1
        totals.risks[1, person] += uint64(2) * tally.risks_in_draw[person] + uint64(1)
        tally.risks_in_draw[person] += uint64(1)
    totals.sizes[1, people] += uint64(2) * tally.sizes_in_draw[people] + uint64(1)
    tally.sizes_in_draw[people] += uint64(1)


@inlined
def _add_curves(
    batch: int, timing: Timing, queries: PooledQueries, tally: OutbreakTally, totals: OutbreakTotals
) -> None:
    summary, infected = tally.summary[0], 0
    totals.traced_majors[batch] += uint64(1)
    totals.peaks[batch] += uint64(summary.peak)
    totals.peak_bins[batch] += uint64(summary.peak_bin)
    duration = max(summary.last_infection - timing.origin, 0)
    totals.durations[batch] += uint64((duration + timing.subticks_per_tick // 2) // timing.subticks_per_tick)
    for place in range(queries.bins):
        new_cases = tally.new_cases[place]
        infected += tally.prevalence_changes[place]
        if new_cases:
            totals.incidence[place, entry_of(new_cases, INCIDENCE_BITS)] += uint64(1)
        if infected:
            totals.prevalence[place, entry_of(infected, INCIDENCE_BITS)] += uint64(1)


@inlined
def _add_groups(batch: int, queries: PooledQueries, tally: OutbreakTally, totals: OutbreakTotals) -> None:
    for group in range(len(tally.group_cases)):
        totals.group_cases[batch, group] += tally.group_cases[group]
        totals.group_first_cases[batch, group] += tally.group_first_cases[group]
        for other in range(len(tally.group_cases)):
            totals.transmissions[batch, group, other] += tally.transmissions[group, other]
    for layer in range(queries.mixes.layers):
        totals.layer_cases[batch, layer] += tally.layer_cases[layer]


@inlined
def _add_costs(batch: int, log: CaseLog, place: int, unit: float, totals: OutbreakTotals) -> None:
    outbreak = log.outbreaks[place]
    totals.detected[batch] += uint64(outbreak.detected)
    totals.tests[batch] += uint64(outbreak.tests)
    totals.confined[batch] += uint64(outbreak.time_isolated / unit + 0.5)
    for group in range(log.group_tests.shape[1]):
        totals.group_tests[batch, group] += uint64(log.group_tests[place, group])
        totals.group_confined[batch, group] += uint64(log.group_time_isolated[place, group] / unit + 0.5)


@inlined
def _headline_cases(queries: PooledQueries, tally: OutbreakTally) -> int:
    """Return the cases among the targets, who are the odd groups, or else all the cases."""
    if not queries.has_targets:
        return uint64(tally.summary[0].cases)
    cases = uint64(0)
    for group in range(1, len(tally.group_cases), 2):
        cases += tally.group_cases[group]
    return cases


@kernel
def add_log(
    log: CaseLog,
    timing: Timing,
    p_immune: np.ndarray,
    is_lifelong: bool,
    queries: PooledQueries,
    tally: OutbreakTally,
    totals: OutbreakTotals,
) -> None:
    """Add the outbreaks that end in a log to the totals. One that goes on in the next log stays in the tally."""
    summary = tally.summary[0]
    for place in range(len(log.outbreaks)):
        outbreak = log.outbreaks[place]
        cases = log.cases[outbreak.first_case : outbreak.stop_case]
        if outbreak.starts_here:
            _clear(tally)
        _tally_cases(cases, queries, tally)
        _tally_curves(cases, timing, queries, tally)
        if len(queries.groups):
            _tally_groups(cases, queries.groups, tally)
        if not outbreak.ends_here:
            continue
        draw = outbreak.sample // queries.lanes
        batch = draw % BATCHES
        totals.samples[batch] += uint64(outbreak.sample % queries.lanes == 0)
        totals.cases[batch] += uint64(summary.cases)
        _add_people(outbreak, queries, tally, totals)
        _add_groups(batch, queries, tally, totals)
        _add_costs(batch, log, place, timing.isolation_unit, totals)
        if summary.cases >= queries.major:
            totals.majors[batch] += uint64(1)
            totals.major_cases[batch] += uint64(summary.cases)
            _add_curves(batch, timing, queries, tally, totals)
        is_ongoing = summary.last_infectious > outbreak.horizon
        if is_ongoing and (not is_lifelong or _has_anyone_left(outbreak, queries, p_immune, tally)):
            totals.ongoing[batch] += uint64(1)
            totals.outlasting[batch] += uint64(outbreak.horizon < timing.until)
        if draw < len(totals.draw_cases):
            totals.draw_cases[draw] += _headline_cases(queries, tally)
        ended = min(summary.last_recovery, outbreak.horizon) // timing.subticks_per_tick
        tally.longest[0] = max(tally.longest[0], ended)


class EventCounter:
    """One thread's work on some scenarios. If parameters vary, a sample is one draw of them and `lanes` outbreaks."""

    def __init__(self, queries: PooledQueries, scenarios: list[CompiledScenario]) -> None:
        self.queries, self.simulator = queries, EventSimulator(queries, scenarios)
        self._tally = _empty_tally(queries)
        self.longest = self._tally.longest

    def count(self, scenario: int, samples: range, totals: OutbreakTotals) -> None:
        varying, lanes = self.simulator.models[scenario].varying, self.queries.lanes
        step = DRAWS_AT_ONCE if varying else SAMPLES_AT_ONCE
        for first in range(0, len(samples), step):
            some = samples[first : first + step]
            drawn = varying.variation.of_samples(some) if varying else None
            batch = self.simulator.batch(scenario, np.arange(some.start * lanes, some.stop * lanes), drawn)
            for log in self.simulator.logs(scenario, batch, in_parts=True):
                self.add(scenario, log, totals)

    def add(self, scenario: int, log: CaseLog, totals: OutbreakTotals) -> None:
        parameters = self.simulator.parameters(scenario)
        add_log(log, parameters.timing, parameters.p_immune, parameters.is_lifelong, self.queries, self._tally, totals)


@kernel
def add_presence(log: CaseLog, prevalence_changes: np.ndarray, time_infected: np.ndarray) -> None:
    """For a model in steps, fill in each outbreak's changes of prevalence, and each person's steps infected."""
    last_step = prevalence_changes.shape[1] - 1
    for outbreak in log.outbreaks:
        changes, times = prevalence_changes[outbreak.place], time_infected[outbreak.place]
        if outbreak.starts_here:
            changes[:] = 0
            times[:] = 0
        for case in log.cases[outbreak.first_case : outbreak.stop_case]:
            changes[case.infected_at] += 1
            changes[min(case.recovery, last_step)] -= 1
            times[case.person] += min(case.recovery, outbreak.horizon + 1) - case.infected_at
