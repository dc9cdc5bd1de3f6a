"""Adding one sample's outbreaks to the totals, for both static and time-stamped contacts."""

from typing import NamedTuple

import numpy as np
from numba import int64, uint64

from hpcepi.compute.arrays import aligned_zeros
from hpcepi.compute.compiling import routine
from hpcepi.compute.simd import (
    add,
    count_ones,
    load,
    mask_less,
    maximum,
    multiply,
    multiply_high,
    ones_where_equal,
    splat,
    store,
    subtract,
    trailing_zeros,
)
from hpcepi.engines.by_source.temporal.cases import count_cases
from hpcepi.engines.by_source.temporal.scanning import WORDS
from hpcepi.engines.delays import entry_of, random_bits
from hpcepi.engines.pooled import totals as definitions
from hpcepi.engines.pooled.totals import BATCHES, COUNTED, INCIDENCE_BITS, TRACED, OutbreakTotals, PooledQueries

WINDOW = 2048  # bins of the curves that are made at once
NO_BIN = 2**62

is_traced = routine(definitions.is_traced)


class Sample(NamedTuple):
    """One thread's scratch space."""

    sources: np.ndarray  # of each counted outbreak
    first_cases: np.ndarray  # a row for each: its source, or all who are infected at first. Some may be immune.
    traced: np.ndarray  # the places of the traced outbreaks among the counted ones
    immune: np.ndarray
    times: np.ndarray  # (person, traced outbreak), in ticks; a *ceiling* stands for never
    sizes: np.ndarray  # of each counted outbreak
    active: np.ndarray  # a bit for each that has a latent or infectious case when counting stops
    risks: np.ndarray  # how many of them infect each person
    of_size: np.ndarray  # how many have each size; all 0 between samples, or stratified sets
    set_risks: np.ndarray  # the sum of `risks` in a stratified set so far
    ends: np.ndarray  # rows, for each traced outbreak: its last time and its size
    majors: np.ndarray  # the traced outbreaks that are major
    peaks: np.ndarray  # rows, for each of those: its peak and that peak's bin
    curves: np.ndarray  # (bin in the window, traced outbreak); all 0 between samples
    narrow: np.ndarray  # empty: it only gives `count_cases` its 8-bit lanes
    longest: np.ndarray  # the last time in any sample so far


def make_sample(queries: PooledQueries) -> Sample:
    people, sources = len(queries.immunity_keys), np.zeros(queries.lanes, np.int64)
    return Sample(
        sources=sources,
        first_cases=queries.infected.reshape(1, -1) if len(queries.infected) else sources.reshape(-1, 1),
        traced=np.zeros(min(queries.lanes, TRACED), np.int64),
        immune=np.zeros(people, np.uint8),
        times=aligned_zeros((people, TRACED), np.uint32),
        sizes=np.zeros(COUNTED, np.uint32),
        active=np.zeros(WORDS, np.uint64),
        risks=np.zeros(people, np.uint32),
        of_size=np.zeros(people + 1, np.uint32),
        set_risks=np.zeros(people, np.uint32),
        ends=np.zeros((2, TRACED), np.uint32),
        majors=np.zeros(TRACED, np.uint32),
        peaks=np.zeros((2, TRACED), np.int64),
        curves=np.zeros((WINDOW, TRACED), np.uint32),
        narrow=np.zeros(0, np.uint8),
        longest=np.zeros(1, np.int64),
    )


@routine
def draw_people(queries: PooledQueries, immunity: np.ndarray, number: int, sample: Sample) -> None:
    """Choose the index cases, and the immune, as `hpcepi.engines.pooled.totals` defines them."""
    among, lanes = len(queries.candidates), queries.lanes
    offset = int64(multiply_high(random_bits(queries.keys[0], number), uint64(among)))
    for lane in range(lanes):
        sample.sources[lane] = queries.candidates[lane if lanes == among else (offset + lane * among) // lanes]
    offset = int64(multiply_high(random_bits(queries.keys[1], number), uint64(lanes)))
    for slot in range(len(sample.traced)):
        sample.traced[slot] = (offset + slot * lanes) // len(sample.traced)
    for person in range(len(immunity)):
        sample.immune[person] = random_bits(queries.immunity_keys[person], number) >> uint64(33) < immunity[person]


@routine
def clear_times(sample: Sample, ceiling: int) -> None:
    for person in range(len(sample.times)):
        store(sample.times, person, splat(sample.times, ceiling, TRACED))


@routine
def read_states(states: np.ndarray, sample: Sample) -> None:
    """Find the sizes and risks. `states[person, 0]` has a bit for each counted outbreak that infects the person."""
    count_cases(states, len(sample.sources), sample.sizes, sample.narrow)
    for person in range(len(states)):
        outbreaks = int64(0)
        for word in range(WORDS):
            outbreaks += count_ones(states[person, 0, word])
        sample.risks[person] = outbreaks


@routine
def _add_with_squares(values: np.ndarray, rows: np.ndarray) -> None:
    sums, squares = rows[0], rows[1]
    for i in range(len(values)):
        sums[i] += values[i]
        squares[i] += uint64(values[i]) * values[i]


@routine
def _add_to_set(is_last: bool, sample: Sample, totals: OutbreakTotals) -> None:
    """Add a sample to its stratified set, and after the set's last sample, add the set to the totals."""
    for person in range(len(sample.risks)):
        sample.set_risks[person] += sample.risks[person]
    if is_last:
        _add_with_squares(sample.set_risks, totals.risks)
        _add_with_squares(sample.of_size, totals.sizes)
        sample.set_risks[:] = 0
        sample.of_size[:] = 0


@routine
def count_sizes(queries: PooledQueries, number: int, sample: Sample, totals: OutbreakTotals) -> None:
    batch, sizes = number // queries.stratum_count % BATCHES, sample.sizes[: queries.lanes]
    cases, majors, major_cases = uint64(0), uint64(0), uint64(0)
    for size in sizes:
        is_major = uint64(size >= queries.major)
        cases, majors, major_cases = cases + size, majors + is_major, major_cases + is_major * size
        sample.of_size[size] += 1
    totals.samples[batch] += uint64(1)
    totals.cases[batch] += cases
    totals.majors[batch] += majors
    totals.major_cases[batch] += major_cases
    if queries.stratum_count == 1:
        for size in sizes:
            outbreaks, sample.of_size[size] = uint64(sample.of_size[size]), 0
            totals.sizes[0, size] += outbreaks
            totals.sizes[1, size] += outbreaks * outbreaks
        _add_with_squares(sample.risks, totals.risks)
    else:
        _add_to_set(number % queries.stratum_count == queries.stratum_count - 1, sample, totals)
    for person in range(len(queries.groups)):
        totals.group_cases[batch, queries.groups[person]] += sample.risks[person]
    for lane in range(queries.lanes if len(queries.groups) else 0):
        for person in sample.first_cases[lane]:
            totals.group_first_cases[batch, queries.groups[person]] += uint64(not sample.immune[person])


@routine
def count_ongoing(
    queries: PooledQueries, number: int, first_outlasting: int, sample: Sample, totals: OutbreakTotals
) -> None:
    """Add the outbreaks that are still going. From lane `first_outlasting` on, the records end before `until`."""
    batch, exposed = number // queries.stratum_count % BATCHES, int64(0)
    for person in range(len(queries.has_contacts)):
        exposed += queries.has_contacts[person] and not sample.immune[person]
    for person in queries.infected:  # they are in every outbreak's size
        exposed += not (queries.has_contacts[person] or sample.immune[person])
    for lane in range(queries.lanes):
        is_ongoing = uint64(sample.active[lane >> 6] >> uint64(lane & 63) & uint64(1) and sample.sizes[lane] < exposed)
        totals.ongoing[batch] += is_ongoing
        totals.outlasting[batch] += is_ongoing * uint64(lane >= first_outlasting)


@routine
def keep_major_lanes(queries: PooledQueries, sample: Sample) -> int:
    """Move the traced outbreaks that are major to the front, and return how many there are."""
    kept = int64(0)
    for lane in sample.traced:
        sample.traced[kept] = lane
        kept += sample.sizes[lane] >= queries.major
    return kept


@routine
def major_slots(queries: PooledQueries, traced: int, sample: Sample) -> int:
    """Return a bit for each of the first `traced` outbreaks that is major."""
    mask = uint64(0)
    for slot in range(traced):
        mask |= uint64(sample.sizes[sample.traced[slot]] >= queries.major) << uint64(slot)
    return mask


@routine
def _find_ends(sample: Sample, ceiling: int) -> None:
    """Put each traced outbreak's last time of infection, and its size, in `sample.ends`."""
    times = sample.times
    last, cases, one = splat(times, 0, TRACED), splat(times, 0, TRACED), splat(times, 1, TRACED)
    for person in range(len(times)):
        infections = load(times, person, TRACED)
        infected = subtract(one, ones_where_equal(infections, splat(times, ceiling, TRACED)))
        last, cases = maximum(last, multiply(infections, infected)), add(cases, infected)
    store(sample.ends, 0, last)
    store(sample.ends, 1, cases)


@routine
def _fill_window(queries: PooledQueries, sample: Sample, wanted: int, ceiling: int, first_bin: int) -> tuple[int, int]:
    """Count new cases in the bins from `first_bin` on. Return how many bins have any, and the next that does."""
    used, following = int64(0), int64(NO_BIN)
    for person in range(len(sample.times)):
        infected = wanted & mask_less(load(sample.times, person, TRACED), splat(sample.times, ceiling, TRACED))
        while infected:
            slot = trailing_zeros(infected)
            infected &= infected - uint64(1)
            time = sample.times[person, slot]
            place = int64((time + 1e-5) * queries.bins_per_tick) - first_bin  # a time on an edge is in the later bin
            if place >= WINDOW:
                following = min(following, first_bin + place)
            elif place >= 0:
                sample.curves[uint64(place), slot] += 1
                used = max(used, place + 1)
    return used, following


@routine
def count_curves(
    queries: PooledQueries, traced: int, ceiling: int, number: int, sample: Sample, totals: OutbreakTotals
) -> bool:
    """Add the incidence, peaks and durations of the major outbreaks among the first `traced`.

    Return whether all their times were below the ceiling, as they must be.
    """
    _find_ends(sample, ceiling)
    batch, majors, wanted = number // queries.stratum_count % BATCHES, int64(0), major_slots(queries, traced, sample)
    for slot in range(traced):
        if sample.ends[1, slot] != sample.sizes[sample.traced[slot]]:
            return False
        sample.longest[0] = max(sample.longest[0], sample.ends[0, slot])
        if wanted >> uint64(slot) & uint64(1):
            sample.majors[majors] = slot
            majors += 1
    sample.peaks[:] = 0
    first_bin = int64(0 if majors else NO_BIN)
    while first_bin < NO_BIN:
        used, following = _fill_window(queries, sample, wanted, ceiling, first_bin)
        for place in range(used):
            for major in range(majors):
                slot = sample.majors[major]
                new, sample.curves[place, slot] = sample.curves[place, slot], 0
                if new > sample.peaks[0, major]:
                    sample.peaks[0, major], sample.peaks[1, major] = new, first_bin + place
                if first_bin + place < queries.bins:
                    totals.incidence[first_bin + place, entry_of(new, INCIDENCE_BITS)] += uint64(new > 0)
        first_bin = following
    for major in range(majors):
        totals.traced_majors[batch] += uint64(1)
        totals.peaks[batch] += uint64(sample.peaks[0, major])
        totals.peak_bins[batch] += uint64(sample.peaks[1, major])
        totals.durations[batch] += sample.ends[0, sample.majors[major]]
    return True
