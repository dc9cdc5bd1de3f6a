"""The layout of a run: its engine and its blocks, which are fixed when it is planned.

How each block's samples are cut follows the workers, in `runtime/rounds.py`.
"""

import math
from dataclasses import dataclass

from hpcepi.engines.by_source.samplers import TILE
from hpcepi.machine import address_space, usable_memory
from hpcepi.model.options import StudyOptions
from hpcepi.model.study import Study
from hpcepi.options.groups import Options
from hpcepi.runtime.pool import WorkerPool

BLOCK_ENTRIES = 2**24  # pairs in a block: enough to share each sample's set-up, few enough for one core's memory
CHUNK_ENTRIES = 2**20  # at most; the arrays that make a larger chunk would each take fresh pages
FEWEST_CHUNK_ROWS = 16
# Storing totals costs about as much as sampling again if there are this many pairs, the samples are this few, and a
# block's samples take no more than these seconds.
HUGE_MATRIX, FEW_SAMPLES, QUICK_SECONDS = 2**29, 128, 30
MOST_SOLVED = 2**31  # pairs in a sample of one block, or a task could not be stopped for a minute
ONE_BLOCK_BYTES = 72  # for each pair: in sums, totals and their stored copy. Stratified threads each need as many.
THREAD_BYTES = 5  # for each pair, in each thread's mirror
RESULT_BYTES = 16  # for each entry of the matrix
ONE_BLOCK_SAMPLES = 64  # for each set of sums, or emptying it would cost more than is saved


@dataclass(frozen=True, kw_only=True)
class RunLayout(Options):
    """What a pilot settled, and the samples that the run is to reach for now. No draw depends on it."""

    samples: int = 0
    engine: str = ""  # the name of its class
    rows: int = 1  # in a block: sources, or levels
    sample_seconds: float = 1.0  # of a block, on one core
    unstored_samples: int = 0  # up to so many, no totals are stored
    intervals: tuple[float, ...] = ()  # the width of a bin in each level's curves
    bins: tuple[int, ...] = ()  # how many bins each level's curves have
    # A pooled run whose stored layout lacks this key has `prevalence` and costs only under the engine of events.
    # It keeps those variables as it grows, since its stored totals hold no others.
    variables_follow_engine: bool = True


def sharing_pays(sources: int, summed: int, options: StudyOptions) -> bool:
    """Return whether threads should share a block's sums.

    With few tiles they would wait for each other, and an unfinished stratified set cannot be shared.
    """
    return min(sources**2, summed) > BLOCK_ENTRIES and not options.stratify


def one_block_pays(solved: int, summed: int, study: Study, pool: WorkerPool) -> bool:
    """Return whether to make all the sources one block, which has so many pairs to solve and to sum.

    Only one block can keep to a triangle, or solve once for the sources that enter a bicomponent at one person.
    """
    sources, people = len(study.seeding.sources), len(study.network)
    is_shared = sharing_pays(sources, summed, study.options)
    if solved > MOST_SOLVED or study.options.samples < ONE_BLOCK_SAMPLES * (1 if is_shared else pool.workers):
        return False
    if summed <= BLOCK_ENTRIES:
        return True
    memory = summed * (ONE_BLOCK_BYTES * (1 if is_shared else 1 + pool.threads) + THREAD_BYTES * pool.threads)
    if pool.holds_results:
        memory += RESULT_BYTES * sources * people
    return pool.processes == 1 and not pool.apart and memory < min(0.9 * usable_memory(), address_space() / 2)


def unstored_samples(pairs: int, samples: int, seconds_per_sample: float) -> int:
    """Return the samples for which no totals are worth storing: all of them, or none."""
    quick = samples <= FEW_SAMPLES and samples * seconds_per_sample <= QUICK_SECONDS
    return samples if quick and pairs > HUGE_MATRIX else 0


def chunk_shape(people: int) -> tuple[int, int]:
    """Return the rows and columns of a chunk of a result by pair.

    The rows divide a tile, and the columns are shared evenly, since the last chunk is padded.
    """
    rows = TILE
    while rows > FEWEST_CHUNK_ROWS and rows * people > CHUNK_ENTRIES:
        rows //= 2
    return rows, math.ceil(people / math.ceil(rows * people / CHUNK_ENTRIES))


def block_rows(sources: int, people: int, entries: int = 0) -> int:
    """Return the sources in a block. They are whole tiles, and few blocks are a power of two, to suit the cores."""
    blocks = max(sources * people / (entries or BLOCK_ENTRIES), 1)
    blocks = 2 ** round(math.log2(blocks)) if blocks < 16 else math.ceil(blocks)
    return min(sources, -(-sources // (blocks * TILE)) * TILE)
