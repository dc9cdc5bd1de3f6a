"""Counting outbreaks on a static network."""

from typing import NamedTuple

import numpy as np
from numba import int64, uint64

from hpcepi.compute.arrays import aligned_zeros
from hpcepi.compute.compiling import kernel, routine
from hpcepi.compute.simd import add_capped, load, mask_less, splat
from hpcepi.engines.by_source.temporal.scanning import WORDS
from hpcepi.engines.delays import drawn_bits
from hpcepi.engines.pooled.percolation.counting import (
    Sample,
    clear_times,
    count_curves,
    count_ongoing,
    count_sizes,
    draw_people,
    is_traced,
    keep_major_lanes,
    major_slots,
    make_sample,
    read_states,
)
from hpcepi.engines.pooled.percolation.infectors import (
    Deliveries,
    begin_tracing,
    make_deliveries,
    mix_of,
    note_delivery,
    share_cases,
)
from hpcepi.engines.pooled.percolation.open_arcs import (
    OpenArcs,
    StaticScenario,
    draw_arcs,
    make_open_arcs,
    sort_arcs,
    static_scenario,
)
from hpcepi.engines.pooled.percolation.prevalence import PrevalenceScratch, count_prevalence, make_prevalence_scratch
from hpcepi.engines.pooled.percolation.spreading import (
    Queue,
    StrongComponents,
    correct_times,
    enqueue,
    find_components,
    join_components,
    make_components,
    make_queue,
    pass_down,
)
from hpcepi.engines.pooled.totals import TRACED, OutbreakTotals, PooledQueries
from hpcepi.model.draws import NEVER, too_long
from hpcepi.model.draws.scenario import CompiledScenario
from hpcepi.model.tables.layer_shares import Mixes


class StaticScratch(NamedTuple):
    """One thread's scratch space on a static network."""

    graph: OpenArcs
    components: StrongComponents
    queue: Queue
    deliveries: Deliveries
    prevalence: PrevalenceScratch
    states: np.ndarray  # (person, 1, word): a bit for each counted outbreak that infects them
    lanes: np.ndarray  # 0, 1, 2, …


@routine
def _find_times(lanes: np.ndarray, ceiling: int, sample: Sample, work: StaticScratch) -> None:
    """Put the times of infection in these counted outbreaks, of which there are 16 at most, in `sample.times`."""
    clear_times(sample, ceiling)
    back = int64(0)
    for slot in range(len(lanes)):
        for person in sample.first_cases[lanes[slot]]:
            if not sample.immune[person]:
                sample.times[person, slot] = 0
                back = enqueue(work.queue, back, np.uint32(person), not work.queue.waiting[person])
    correct_times(work.graph, work.queue, back, sample.times)


@routine
def _reach_in_time(queries: PooledQueries, ceiling: int, latent: int, sample: Sample, work: StaticScratch) -> None:
    """Find the sizes, the risks and which outbreaks are still active, where only cases before the ceiling count."""
    work.states[:] = 0
    sample.active[:] = 0
    for first in range(0, queries.lanes, TRACED):
        _find_times(work.lanes[first : first + TRACED], ceiling, sample, work)
        for person in range(len(work.states)):
            reached = mask_less(load(sample.times, person, TRACED), splat(sample.times, ceiling, TRACED))
            work.states[person, 0, first >> 6] |= reached << uint64(first & 63)
        for person in range(len(queries.has_contacts)):
            infections = load(sample.times, person, TRACED)
            recent = max(ceiling - latent - work.graph.periods[person], 0)
            recovered = mask_less(infections, splat(sample.times, min(recent, ceiling), TRACED))
            active = mask_less(infections, splat(sample.times, ceiling, TRACED)) & ~recovered
            sample.active[first >> 6] |= active * uint64(queries.has_contacts[person]) << uint64(first & 63)
    read_states(work.states, sample)


@routine
def _reach_ever(queries: PooledQueries, sample: Sample, work: StaticScratch) -> None:
    """Find the sizes and risks with no limit on time, by passing bits down the strongly connected components."""
    work.states[:] = 0
    work.components.lowest[:] = 0
    components = int64(0)
    for lane in range(queries.lanes):
        for person in sample.first_cases[lane]:
            if not sample.immune[person]:
                work.states[person, 0, lane >> 6] |= uint64(1) << uint64(lane & 63)
                components = find_components(work.graph, person, components, work.components)
    pass_down(work.graph, components, work.components, work.states)
    read_states(work.states, sample)


@routine
def _reach_mutually(arcs: int, sample: Sample, work: StaticScratch) -> None:
    """Find the sizes and risks where all arcs are mutual, so that each outbreak is its source's component."""
    roots, sizes, risks = work.components.lowest, work.components.order, sample.risks
    join_components(work.graph.unsorted, arcs, roots, sizes)
    risks[:] = 0
    for lane in range(len(sample.sources)):
        source = uint64(sample.sources[lane])
        starts = not sample.immune[source]
        sample.sizes[lane] = sizes[roots[source]] * starts
        risks[roots[source]] += starts
    for person in range(len(risks)):
        risks[person] = risks[roots[person]]


@routine
def _list_deliveries(mixes: Mixes, ceiling: int, times: np.ndarray, graph: OpenArcs, deliveries: Deliveries) -> int:
    """List the arcs that reach someone at the very time of their infection, and return how many there are."""
    count = int64(0)
    for giver in range(len(times)):
        infections = load(times, giver, TRACED)
        for arc in range(graph.starts[giver], graph.starts[giver + 1]):
            taker, delay = graph.arcs[arc, 0], graph.arcs[arc, 1]
            arrival = add_capped(infections, splat(times, delay, TRACED))
            in_time = mask_less(arrival, splat(times, ceiling, TRACED))
            mask = int64(in_time & ~mask_less(load(times, taker, TRACED), arrival))
            mix = mix_of(mixes, np.uint32(giver), taker, np.uint32(0)) if mixes.layers and mask else 0
            count = note_delivery(deliveries, count, np.uint32(giver), taker, mask, 0 if delay else mask, mix)
    return count


@kernel
def _count(
    scenario: StaticScenario,
    queries: PooledQueries,
    start: int,
    stop: int,
    sample: Sample,
    work: StaticScratch,
    totals: OutbreakTotals,
) -> bool:
    """Add these samples to the totals. Return whether all their times fitted 32 bits."""
    ceiling = min(scenario.until + 1, NEVER)
    by_components = scenario.mutual and scenario.until >= NEVER and not len(queries.infected)
    for number in range(start, stop):
        draw_people(queries, scenario.immunity, number, sample)
        arcs = draw_arcs(scenario, number, sample.immune, work.graph)
        if not by_components:
            sort_arcs(arcs, work.graph)
        if scenario.until < NEVER:
            _reach_in_time(queries, ceiling, int64(scenario.delays.latent), sample, work)
        elif by_components:
            _reach_mutually(arcs, sample, work)
        else:
            _reach_ever(queries, sample, work)
        count_sizes(queries, number, sample, totals)
        if len(queries.has_contacts):
            count_ongoing(queries, number, queries.lanes, sample, totals)
        traced = len(sample.traced) if len(queries.groups) else keep_major_lanes(queries, sample)
        if not (traced and queries.traces and is_traced(number)):
            continue
        if by_components:
            sort_arcs(arcs, work.graph)
        _find_times(sample.traced[:traced], ceiling, sample, work)
        if not count_curves(queries, traced, ceiling, number, sample, totals):
            return False
        majors = major_slots(queries, traced, sample)
        if majors and len(totals.prevalence):
            for person in range(len(work.prevalence.period_bits)):
                work.prevalence.period_bits[person] = drawn_bits(
                    scenario.delays, scenario.delays.period_keys[person], number
                )
            count_prevalence(queries, majors, ceiling, sample.times, work.prevalence, totals)
        if len(queries.groups):
            begin_tracing(sample, work.deliveries)
            count = _list_deliveries(queries.mixes, ceiling, sample.times, work.graph, work.deliveries)
            share_cases(queries, scenario.layer_shares, count, number, work.deliveries, totals)
    return True


class StaticCounter:
    """The counter of percolation on a static network."""

    def __init__(
        self, queries: PooledQueries, scenarios: list[CompiledScenario], recovery: tuple[np.ndarray, np.ndarray]
    ) -> None:
        people, links = len(queries.immunity_keys), scenarios[0].links
        arcs = len(links.tails) * (2 if links.symmetric else 1)
        self.queries, self.scenarios, self.sample = queries, list(map(static_scenario, scenarios)), make_sample(queries)
        self.longest = self.sample.longest
        self.work = StaticScratch(
            graph=make_open_arcs(people, arcs),
            components=make_components(people),
            queue=make_queue(people),
            deliveries=make_deliveries(queries, arcs),
            prevalence=make_prevalence_scratch(queries, recovery),
            states=aligned_zeros((people, 1, WORDS), np.uint64),
            lanes=np.arange(queries.lanes),
        )

    def count(self, scenario: int, samples: range, totals: OutbreakTotals) -> None:
        if not _count(
            self.scenarios[scenario], self.queries, samples.start, samples.stop, self.sample, self.work, totals
        ):
            raise too_long()
