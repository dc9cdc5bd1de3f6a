"""A census of outbreaks on a static network."""

from typing import NamedTuple

import numpy as np
from numba import int64, uint64

from hpcepi.kernels.arrays import aligned_zeros
from hpcepi.kernels.cpu.census import (
    Sample,
    clear_times,
    count_curves,
    count_ongoing,
    count_sizes,
    draw_people,
    is_traced,
    keep_major_lanes,
    make_sample,
    read_states,
)
from hpcepi.kernels.cpu.compiling import kernel, routine
from hpcepi.kernels.cpu.infectors import Deliveries, begin_tracing, make_deliveries, note_delivery, share_cases
from hpcepi.kernels.cpu.lanes import add_capped, load, mask_less, splat
from hpcepi.kernels.cpu.open_arcs import OpenArcs, StaticArm, compile_arm, draw_arcs, make_open_arcs, sort_arcs
from hpcepi.kernels.cpu.scanning import WORDS
from hpcepi.kernels.cpu.spreading import (
    Components,
    Queue,
    correct_times,
    enqueue,
    find_components,
    join_components,
    make_components,
    make_queue,
    pass_down,
)
from hpcepi.kernels.draws import NEVER, too_long
from hpcepi.kernels.population import TRACED, Arm, Census, Survey


class Scratch(NamedTuple):
    graph: OpenArcs
    components: Components
    queue: Queue
    deliveries: Deliveries
    states: np.ndarray  # (person, 1, word): a bit for each counted outbreak that infects them
    lanes: np.ndarray  # 0, 1, 2, …


@routine
def _find_times(lanes: np.ndarray, ceiling: int, sample: Sample, work: Scratch) -> None:
    clear_times(sample, ceiling)
    back = int64(0)
    for slot in range(len(lanes)):
        for person in sample.first_cases[lanes[slot]]:
            if not sample.immune[person]:
                sample.times[person, slot] = 0
                back = enqueue(work.queue, back, np.uint32(person), not work.queue.waiting[person])
    correct_times(work.graph, work.queue, back, sample.times)


@routine
def _reach_in_time(survey: Survey, ceiling: int, latent: int, sample: Sample, work: Scratch) -> None:
    work.states[:] = 0
    sample.active[:] = 0
    for first in range(0, survey.lanes, TRACED):
        _find_times(work.lanes[first : first + TRACED], ceiling, sample, work)
        for person in range(len(work.states)):
            reached = mask_less(load(sample.times, person, TRACED), splat(sample.times, ceiling, TRACED))
            work.states[person, 0, first >> 6] |= reached << uint64(first & 63)
        for person in range(len(survey.has_contacts)):
            own, recent = load(sample.times, person, TRACED), max(ceiling - latent - work.graph.periods[person], 0)
            recovered = mask_less(own, splat(sample.times, min(recent, ceiling), TRACED))
            active = mask_less(own, splat(sample.times, ceiling, TRACED)) & ~recovered
            sample.active[first >> 6] |= active * uint64(survey.has_contacts[person]) << uint64(first & 63)
    read_states(work.states, sample)


@routine
def _reach_ever(survey: Survey, sample: Sample, work: Scratch) -> None:
    work.states[:] = 0
    work.components.lowest[:] = 0
    found = int64(0)
    for lane in range(survey.lanes):
        for person in sample.first_cases[lane]:
            if not sample.immune[person]:
                work.states[person, 0, lane >> 6] |= uint64(1) << uint64(lane & 63)
                found = find_components(work.graph, person, found, work.components)
    pass_down(work.graph, found, work.components, work.states)
    read_states(work.states, sample)


@routine
def _reach_mutually(arcs: int, sample: Sample, work: Scratch) -> None:
    """Each outbreak is its source's component."""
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
def _list_deliveries(ceiling: int, times: np.ndarray, graph: OpenArcs, deliveries: Deliveries) -> int:
    count = int64(0)
    for giver in range(len(times)):
        own = load(times, giver, TRACED)
        for arc in range(graph.starts[giver], graph.starts[giver + 1]):
            taker, delay = graph.arcs[arc, 0], graph.arcs[arc, 1]
            arrival = add_capped(own, splat(times, delay, TRACED))
            in_time = mask_less(arrival, splat(times, ceiling, TRACED))
            mask = int64(in_time & ~mask_less(load(times, taker, TRACED), arrival))
            count = note_delivery(deliveries, count, np.uint32(giver), taker, mask, 0 if delay else mask)
    return count


@kernel
def _count(
    arm: StaticArm, survey: Survey, start: int, stop: int, sample: Sample, work: Scratch, census: Census
) -> bool:
    """Return whether the times fitted their lanes."""
    ceiling = min(arm.until + 1, NEVER)
    by_components = arm.mutual and arm.until >= NEVER and not len(survey.infected)
    for number in range(start, stop):
        draw_people(survey, arm.immunity, number, sample)
        arcs = draw_arcs(arm, number, sample.immune, work.graph)
        if not by_components:
            sort_arcs(arcs, work.graph)
        if arm.until < NEVER:
            _reach_in_time(survey, ceiling, int64(arm.law.latent), sample, work)
        elif by_components:
            _reach_mutually(arcs, sample, work)
        else:
            _reach_ever(survey, sample, work)
        count_sizes(survey, number, sample, census)
        if len(survey.has_contacts):
            count_ongoing(survey, number, survey.lanes, sample, census)
        traced = len(sample.traced) if len(survey.groups) else keep_major_lanes(survey, sample)
        if not (traced and survey.traces and is_traced(number)):
            continue
        if by_components:
            sort_arcs(arcs, work.graph)
        _find_times(sample.traced[:traced], ceiling, sample, work)
        if not count_curves(survey, traced, ceiling, number, sample, census):
            return False
        if len(survey.groups):
            begin_tracing(sample, work.deliveries)
            count = _list_deliveries(ceiling, sample.times, work.graph, work.deliveries)
            share_cases(survey, count, number, work.deliveries, census)
    return True


class StaticCounter:
    """One thread's work on some arms."""

    def __init__(self, survey: Survey, arms: list[Arm]) -> None:
        people, links = len(survey.immunity_keys), arms[0].links
        arcs = len(links.tails) * (1 + links.symmetric)
        self.survey, self.arms, self.sample = survey, list(map(compile_arm, arms)), make_sample(survey)
        self.longest = self.sample.longest
        self.work = Scratch(
            graph=make_open_arcs(people, arcs),
            components=make_components(people),
            queue=make_queue(people),
            deliveries=make_deliveries(survey, arcs),
            states=aligned_zeros((people, 1, WORDS), np.uint64),
            lanes=np.arange(survey.lanes),
        )

    def count(self, arm: int, samples: range, census: Census) -> None:
        if not _count(self.arms[arm], self.survey, samples.start, samples.stop, self.sample, self.work, census):
            raise too_long()
