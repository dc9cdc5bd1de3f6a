"""The sampler for time-stamped contacts: it draws each sample once, and scans it for every 512 sources."""

import numpy as np
from numba import int64

from hpcepi.compute.compiling import kernel
from hpcepi.compute.totals import Totals
from hpcepi.engines.by_source.outcomes import Outcomes, Queries
from hpcepi.engines.by_source.samplers import STEP_SECONDS, BaseSampler, Session
from hpcepi.engines.by_source.temporal.cases import (
    SUM_PARTS,
    Counters,
    ScanQueries,
    make_counters,
    read_cases,
    read_spread,
)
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
    Log,
    Seeds,
    clear,
    has_died_out,
    make_log,
    scan,
    start_lanes,
)
from hpcepi.model.draws import NEVER, SCALE_BITS
from hpcepi.model.draws.timed import FOREVER, LOOP_SHIFT, TimedLinks

EVENT_BYTES = 80
USUAL_EVENTS = 64  # for each person; outbreaks soon spread in step, and then share their events


@kernel
def _solve(
    links: TimedLinks,
    streams: Streams,
    first_sample: int,
    done: int,
    seeds: Seeds,
    rows: np.ndarray,
    scan_queries: ScanQueries,
    outcomes: Outcomes,
    sums: np.ndarray,
    openings: Openings,
    log: Log,
    counters: Counters,
) -> int:
    """Run the scans, by sample and then by tile, from number `done` on.

    Return how many are then done, which is short of all if the log has filled.
    """
    tiles = (len(rows) + LANES - 1) // LANES
    drawn_sample, drawn_loop, count = int64(-1), int64(-1), int64(0)
    for number in range(done, len(outcomes.cover) * tiles):
        i, tile = divmod(number, tiles)
        sample = first_sample + i
        if sample != drawn_sample:
            draw_recoveries(links, streams, sample, log.recoveries)
            drawn_sample, drawn_loop = sample, -1
        shift = draw_shift(links, sample)
        lanes = slice(tile * LANES, (tile + 1) * LANES)
        tile_seeds = Seeds(seeds.sources[lanes], seeds.starts[lanes], seeds.infected)
        begin, stop = seeds.starts[0] + shift, tile_seeds.starts[-1] + shift + links.until
        first_loop, last_loop = (max(begin, 0) // links.repeat, stop // links.repeat) if links.repeat else (0, 0)
        clear(log)
        for loop in range(first_loop, last_loop + 1):
            offset = loop * links.repeat
            if loop > first_loop and has_died_out(log, len(tile_seeds.sources), 2 * offset):
                break
            if loop != drawn_loop:
                first = first_row(links.records, begin - offset)
                count, drawn_loop = draw_open(links, streams, sample + (loop << LOOP_SHIFT), first, openings), loop
            opened = openings.records[:count]
            if not scan(log, opened, links.symmetric, links.latent, offset, stop, tile_seeds, shift):
                return number
        if start_lanes(log, tile_seeds, shift, FOREVER) == FULL:
            return number
        if scan_queries.plain:
            read_spread(log, tile_seeds.starts, shift, rows[lanes], outcomes.cover[i], outcomes.reach[i], counters)
        else:
            one = Outcomes(
                outcomes.cover[i],
                outcomes.reach[i],
                outcomes.goals[i],
                outcomes.curve[i],
                outcomes.groups[i],
                outcomes.times[i],
            )
            read_cases(log, tile_seeds.starts, shift, rows[lanes], scan_queries, one, sums[tile], counters)
    return len(outcomes.cover) * tiles


class TimedSampler(BaseSampler):
    def __init__(self, links: TimedLinks, sources_at_once: int) -> None:
        self.timed, self.streams = links, make_streams(links)
        with np.errstate(divide="ignore"):
            chances = -np.expm1(-(2.0**SCALE_BITS) / links.scales)
        self.opened = int(np.diff(links.bounds) @ chances)  # roughly the most open records in one loop
        opened = self.opened * links.loops
        self.events = int(min(2 * opened, USUAL_EVENTS * links.people)) + 2 * LANES  # the log grows if need be
        drawing = links.loops * (1e-9 * len(links.keys) + 5e-11 * len(links.records)) + 8e-9 * opened
        scanning = 2e-8 * (opened + links.people)
        self.seconds_per_sample = 1e-6 + drawing + scanning * _tiles(sources_at_once)
        self.shared_bytes = sum(getattr(part, "nbytes", 0) for part in (*links, *self.streams))

    @property
    def stratum_count(self) -> int:
        return self.timed.stratum_count

    def open(self, sources: np.ndarray, queries: Queries) -> Session:
        block = _TimedBlock(self, sources, queries)
        return Session(block.solve, block.pair_totals)

    def step(self, sources: int, queries: Queries) -> int:
        return int(np.clip(STEP_SECONDS / self.seconds_per_sample, 1, super().step(sources, queries)))

    def memory(self, sources: int, queries: Queries) -> int:
        people, answers = self.timed.people, 24 * self.step(sources, queries) * sources * queries.answers
        scanning = len(self.timed.records) // 8 + 20 * self.opened + 224 * people + 2 * EVENT_BYTES * self.events
        return scanning + (16 * SUM_PARTS * sources * people if queries.matrix else 0) + answers


def _tiles(sources: int) -> int:
    return -(-sources // LANES)


class _TimedBlock:
    """One thread's work on some sources."""

    def __init__(self, sampler: TimedSampler, sources: np.ndarray, queries: Queries) -> None:
        self.sampler, self.queries, self.solved = sampler, queries, 0
        links = self.links = sampler.timed
        self.rows = np.argsort(links.starts[sources], kind="stable")  # each lane's source
        ordered = sources[self.rows].astype(np.int64)
        self.seeds = Seeds(ordered, links.starts[ordered], queries.infected.astype(np.int64))
        # A scan stops with its last lane, and so may go on too long for the others.
        first, last = self.seeds.starts[[0, -1]]
        overruns = first < last and (links.repeat or first + links.until < links.records[-1:, 2].max(initial=0))
        self.scan_queries = ScanQueries(
            plain=bool(queries.answers == 2 and not queries.matrix and not overruns),
            until=links.until,
            is_target=np.isin(np.arange(links.people), queries.targets),
            targets_needed=queries.targets_needed,
            people_needed=queries.people_needed,
            curve_step=queries.curve_step,
            groups=queries.groups,
        )
        shape = (_tiles(len(sources)), links.people if queries.matrix else 0, min(len(sources), LANES), SUM_PARTS)
        self.sums = np.zeros(shape, np.uint64)
        self.openings, self.counters = make_openings(links), make_counters()
        self.log = make_log(links.people, sampler.events)

    def solve(self, samples: range, keep: bool) -> Outcomes:
        queries, links, grid = self.queries, self.links, (len(samples), len(self.rows))
        outcomes = Outcomes(
            cover=np.empty(grid, np.uint32),
            reach=np.empty(grid, np.uint32),
            goals=np.full((*grid, queries.goals), NEVER, np.uint32),
            curve=np.zeros((*grid, queries.curve_points), np.uint32),
            groups=np.zeros((*grid, 2, queries.group_count), np.uint64),
            times=np.full((*grid, links.people if keep else 0), NEVER, np.uint32),
        )
        task = (
            self.seeds,
            self.rows,
            self.scan_queries._replace(plain=self.scan_queries.plain and not keep),
            outcomes,
            self.sums,
        )
        done, streams = 0, self.sampler.streams
        while True:
            done = _solve(links, streams, samples.start, done, *task, self.openings, self.log, self.counters)
            if done == len(samples) * len(self.sums):
                break
            self.log = make_log(links.people, 2 * len(self.log.times))
        self.solved += len(samples)
        np.cumsum(outcomes.curve, axis=2, out=outcomes.curve)
        outcomes.groups[:, :, 1] = np.bincount(queries.groups).astype(np.uint64) - outcomes.groups[:, :, 1]
        return outcomes

    def pair_totals(self) -> Totals:
        if not self.queries.matrix:
            return {}
        lanes = np.argsort(self.rows)
        tiles, places = np.divmod(lanes, LANES)
        cases, total, squares, carries = (self.sums[tiles, :, places, part] for part in range(SUM_PARTS))
        missed = (self.solved - cases).astype(np.uint32)
        return {"time.sum": total, "time.squares": squares, "time.carries": carries, "time.missed": missed}
