"""Counting outbreaks on time-stamped contacts."""

from typing import NamedTuple

import numpy as np
from numba import int64, uint64

from hpcepi.compute.compiling import kernel, routine
from hpcepi.compute.simd import add, load, mask_less, splat, toggled, trailing_zeros
from hpcepi.engines.by_source.temporal.cases import tick_of
from hpcepi.engines.by_source.temporal.record_draws import (
    Openings,
    Streams,
    draw_open,
    draw_recoveries,
    draw_shift,
    first_row,
    make_openings,
    make_streams,
)
from hpcepi.engines.by_source.temporal.scanning import (
    FULL,
    LANES,
    WORDS,
    Log,
    Seeds,
    clear,
    first_event,
    has_died_out,
    make_log,
    scan,
    start_lanes,
)
from hpcepi.engines.delays import random_bits
from hpcepi.engines.pooled.percolation.counting import (
    Sample,
    clear_times,
    count_curves,
    count_ongoing,
    count_sizes,
    draw_people,
    is_traced,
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
from hpcepi.engines.pooled.percolation.prevalence import PrevalenceScratch, count_prevalence, make_prevalence_scratch
from hpcepi.engines.pooled.totals import TRACED, OutbreakTotals, PooledQueries
from hpcepi.model.draws import NEVER
from hpcepi.model.draws.scenario import CompiledScenario
from hpcepi.model.draws.timed import FOREVER, LOOP_SHIFT, TimedLinks
from hpcepi.model.tables.layer_shares import Mixes


class TimedScenario(NamedTuple):
    """A scenario, as the compiled loops read it."""

    links: TimedLinks
    streams: Streams
    immunity: np.ndarray
    caps: np.ndarray
    layer_shares: np.ndarray


def _timed_scenario(scenario: CompiledScenario) -> TimedScenario:
    assert isinstance(scenario.links, TimedLinks)
    return TimedScenario(
        scenario.links, make_streams(scenario.links), scenario.immunity, scenario.caps, scenario.layer_shares
    )


class TimedScratch(NamedTuple):
    """One thread's scratch space on time-stamped contacts."""

    openings: Openings
    deliveries: Deliveries
    prevalence: PrevalenceScratch
    starts: np.ndarray  # of each counted outbreak, in ticks
    slots: np.ndarray  # each counted outbreak's place among the traced ones
    traced: np.ndarray  # a bit for each counted outbreak that is traced
    traced_starts: np.ndarray  # the low 32 bits of the traced outbreaks' starts


@routine
def _open_records(
    links: TimedLinks, streams: Streams, number: int, loop: int, immune: np.ndarray, work: TimedScratch
) -> int:
    """List one loop's open records between people who are not immune, and return how many there are."""
    first = first_row(links.records, work.starts[0] - loop * links.repeat)
    records, kept = work.openings.records, uint64(0)
    for i in range(draw_open(links, streams, number + (loop << LOOP_SHIFT), first, work.openings)):
        tail, head, stamp = records[i, 0], records[i, 1], records[i, 2]
        records[kept, 0], records[kept, 1], records[kept, 2] = tail, head, stamp
        kept += uint64(not immune[tail] | immune[head])
    return int64(kept)


@routine
def _drop_late_cases(until: int, starts: np.ndarray, log: Log) -> None:
    """Drop the cases after each lane's `until`. A scan stops with its last lane, too late for the earlier ones."""
    late = int64(0)  # lanes
    for event in range(first_event(log), log.counts[0]):
        while late < len(starts) and starts[late] + until < tick_of(log.times[event]):
            late += 1
        for word in range((late + 63) >> 6):
            dropped = log.lanes[event, word] & ~uint64(0) >> uint64(max(64 * (word + 1) - late, 0))
            log.lanes[event, word] ^= dropped
            log.states[log.persons[event], 0, word] ^= dropped


@routine
def _find_active(
    until: int, last_stamp: int, queries: PooledQueries, starts: np.ndarray, log: Log, sample: Sample
) -> None:
    """Mark the lanes that stop before some case recovers. Lanes stop in the order in which they start."""
    sample.active[:] = 0
    soonest, latest = 2 * min(starts[0] + until, last_stamp), 2 * min(starts[-1] + until, last_stamp)
    for event in range(first_event(log), log.counts[0]):
        person = log.persons[event]
        recovery = log.times[event] + log.recoveries[person]
        if recovery <= soonest or sample.immune[person] or not queries.has_contacts[person]:
            continue
        lanes = len(starts) if recovery > latest else np.searchsorted(starts, (recovery + 1) // 2 - until)
        for word in range((lanes + 63) >> 6):
            sample.active[word] |= log.lanes[event, word] & ~uint64(0) >> uint64(max(64 * (word + 1) - lanes, 0))


@routine
def _read_times(log: Log, sample: Sample, work: TimedScratch) -> None:
    """Copy the traced outbreaks' times of infection from the log to `sample.times`."""
    clear_times(sample, NEVER)
    work.traced[:] = 0
    for slot in range(len(sample.traced)):
        lane = sample.traced[slot]
        work.slots[lane], work.traced_starts[slot] = slot, work.starts[lane]
        work.traced[lane >> 6] |= uint64(1) << uint64(lane & 63)
    for event in range(first_event(log), log.counts[0]):
        person = log.persons[event]
        for word in range(0 if sample.immune[person] else WORDS):
            bits = log.lanes[event, word] & work.traced[word]
            while bits:
                lane = uint64(64 * word) + trailing_zeros(bits)
                bits &= bits - uint64(1)
                sample.times[person, work.slots[lane]] = tick_of(log.times[event]) - work.starts[lane]


@routine
def _list_deliveries(
    links: TimedLinks, mixes: Mixes, records: np.ndarray, offset: int, log: Log, sample: Sample, work: TimedScratch
) -> int:
    """List the records that reach someone at the very time of their infection, and return how many there are."""
    count, times = int64(0), sample.times
    for i in range(len(records)):
        for end in range(1 + links.symmetric):
            giver, taker, mask, instant = records[i, end], records[i, 1 - end], int64(0), int64(0)
            stamps = add(load(times, taker, TRACED), load(work.traced_starts, 0, TRACED))  # but for their high bits
            alike = mask_less(toggled(stamps, splat(times, records[i, 2] + offset, TRACED)), splat(times, 1, TRACED))
            alike &= uint64((1 << len(sample.traced)) - 1)
            while alike:
                slot = int64(trailing_zeros(alike))
                alike &= alike - uint64(1)
                now = records[i, 2] + offset - work.starts[sample.traced[slot]]
                if times[taker, slot] == now and now < NEVER:
                    waited = 2 * (now - times[giver, slot]) + (work.deliveries.first[giver] >> slot & 1)
                    mask |= (links.latent < waited <= log.recoveries[giver]) << slot
                    instant |= (waited == 0) << slot
            mix = mix_of(mixes, giver, taker, records[i, 2]) if mixes.layers and mask else 0
            count = note_delivery(work.deliveries, count, giver, taker, mask, instant, mix)
    return count


@kernel
def _count(
    scenario: TimedScenario,
    queries: PooledQueries,
    start: int,
    stop: int,
    log: Log,
    sample: Sample,
    work: TimedScratch,
    totals: OutbreakTotals,
) -> int:
    """Add these samples to the totals, and return the first that is not done. That is `stop` unless the log fills."""
    links, streams, starts = scenario.links, scenario.streams, work.starts
    for number in range(start, stop):
        draw_people(queries, scenario.immunity, number, sample)
        draw_recoveries(links, streams, number, log.recoveries)
        for person in range(len(scenario.caps)):
            log.recoveries[person] = min(log.recoveries[person], scenario.caps[person])
        shift, no_shift = draw_shift(links, number), int64(0)
        for lane in range(queries.lanes):
            starts[lane] = links.starts[sample.sources[lane]] + shift
        seeds, end = Seeds(sample.sources, starts, queries.infected), starts[-1] + links.until
        first_loop, last_loop = (max(starts[0], 0) // links.repeat, end // links.repeat) if links.repeat else (0, 0)
        clear(log)
        records = work.openings.records[:0]
        for loop in range(first_loop, last_loop + 1):
            if loop > first_loop and has_died_out(log, queries.lanes, 2 * loop * links.repeat):
                last_loop = loop - 1
                break
            records = work.openings.records[: _open_records(links, streams, number, loop, sample.immune, work)]
            if not scan(log, records, links.symmetric, links.latent, loop * links.repeat, end, seeds, no_shift):
                return number
        if start_lanes(log, seeds, no_shift, FOREVER) == FULL:
            return number
        if starts[0] < starts[-1]:
            _drop_late_cases(links.until, starts, log)
        for person in range(len(sample.immune)):
            if sample.immune[person]:
                log.states[person, 0] = 0
        read_states(log.states, sample)
        count_sizes(queries, number, sample, totals)
        if len(queries.has_contacts):
            last_stamp = FOREVER if links.repeat else int64(links.records[-1, 2])
            _find_active(links.until, last_stamp, queries, starts, log, sample)
            count_ongoing(queries, number, np.searchsorted(starts, last_stamp - links.until + 1), sample, totals)
        if not (queries.traces and is_traced(number)):
            continue
        _read_times(log, sample, work)
        count_curves(queries, len(sample.traced), NEVER, number, sample, totals)
        majors = major_slots(queries, len(sample.traced), sample)
        if majors and len(totals.prevalence):
            for person in range(len(work.prevalence.period_bits)):
                work.prevalence.period_bits[person] = random_bits(links.period_keys[person], number)
            count_prevalence(queries, majors, NEVER, sample.times, work.prevalence, totals)
        if len(queries.groups):
            begin_tracing(sample, work.deliveries)
            for loop in range(first_loop, last_loop + 1):
                if first_loop < last_loop:
                    records = work.openings.records[: _open_records(links, streams, number, loop, sample.immune, work)]
                count = _list_deliveries(links, queries.mixes, records, loop * links.repeat, log, sample, work)
                share_cases(queries, scenario.layer_shares, count, number, work.deliveries, totals)
    return stop


class TimedCounter:
    """The counter of percolation on time-stamped contacts."""

    def __init__(
        self, queries: PooledQueries, scenarios: list[CompiledScenario], recovery: tuple[np.ndarray, np.ndarray]
    ) -> None:
        self.queries, self.scenarios = queries, list(map(_timed_scenario, scenarios))
        links = self.scenarios[0].links
        self.sample, self.log = make_sample(queries), make_log(links.people, 4 * links.people + 2 * LANES)
        self.longest = self.sample.longest
        self.work = TimedScratch(
            openings=make_openings(links),
            deliveries=make_deliveries(queries, 2 * len(links.records)),
            prevalence=make_prevalence_scratch(queries, recovery),
            starts=np.zeros(queries.lanes, np.int64),
            slots=np.zeros(queries.lanes, np.uint32),
            traced=np.zeros(WORDS, np.uint64),
            traced_starts=np.zeros(TRACED, np.uint32),
        )

    def count(self, scenario: int, samples: range, totals: OutbreakTotals) -> None:
        given, start = (self.scenarios[scenario], self.queries), samples.start
        while (start := _count(*given, start, samples.stop, self.log, self.sample, self.work, totals)) < samples.stop:
            self.log = make_log(len(self.log.states), 2 * len(self.log.times))
