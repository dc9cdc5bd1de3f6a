"""How sampling is cut into tasks: blocks of sources, rounds of samples, and pieces of a round.

Rounds double in length, so that running means come early and stay few, until a round is as many full-length
pieces as the disk should hold at once. The cut depends on the network alone, never on the workers.
"""

import itertools
from dataclasses import dataclass
from typing import NamedTuple

from hpcepi.kernels.sampling import TILE

BLOCK_ENTRIES = 2**24  # pairs in a block: enough to share each sample's set-up, few enough for one core's memory
ROUND_ENTRIES = 2**31  # pairs in all the pieces of a round
MOST_PIECES = 64
TASK_SECONDS = 6.0  # at most, and at least half of it
FIRST_ROUND = 256
FIRST_TEST = 256  # of a target error; with fewer samples the errors are themselves too uncertain


@dataclass(frozen=True)
class Cut:
    """A plan's layout. Results do not depend on it."""

    samples: int  # which the run is to reach; with a target error, those of its next test
    rows: int  # sources in a block
    bounds: bool  # whether the engine is the one that bounds covering times
    seconds_per_sample: float  # of a block
    longest_piece: int
    most_pieces: int  # in a round
    wanted_pieces: int
    preview_gap: int  # samples between running means
    former_samples: list[int]  # where the run ended before it was extended


class Round(NamedTuple):
    samples: range
    pieces: list[range]
    preview: bool  # whether running means are written at its end


def block_rows(sources: int, people: int) -> int:
    """Sources in a block: whole tiles, and if there are few blocks, a number that cores divide."""
    blocks = -(-sources * people // BLOCK_ENTRIES)
    blocks = 1 << (blocks - 1).bit_length() if blocks < 16 else blocks
    return min(sources, -(-sources // (blocks * TILE)) * TILE)


def make_cut(samples: int, sources: int, rows: int, width: int, bounds: bool, seconds_per_sample: float) -> Cut:
    """`width` is the number of entries in one source's totals."""
    longest = 1 << max(int(TASK_SECONDS / seconds_per_sample).bit_length() - 1, 0)
    entries, blocks = sources * width, -(-sources // rows)
    return Cut(
        samples,
        rows,
        bounds,
        seconds_per_sample,
        longest_piece=min(longest, 2**20),
        most_pieces=max(1, min(MOST_PIECES, ROUND_ENTRIES // entries)),
        wanted_pieces=max(1, 8 // blocks),
        # Writing means costs as much as some hundred samples, which matters for large matrices only.
        preview_gap=1024 if entries > 2**20 else 1,
        former_samples=[],
    )


def next_test(samples: int) -> int:
    """The next number of samples at which a target error is tested: 256, 384, 512, 768, 1024, …"""
    step = 1 << max(samples.bit_length() - 2, 0)
    return max(FIRST_TEST, (samples // step + 1) * step)


def make_rounds(cut: Cut) -> list[Round]:
    """The rounds of a run. Those of a shorter run that it extends are its first ones."""
    samples, widest = cut.samples, cut.longest_piece * cut.most_pieces
    ends, end = {samples, *cut.former_samples}, min(FIRST_ROUND, widest)
    while end < samples:
        ends.add(end)
        end += min(max(end, cut.preview_gap), widest)
    rounds, previewed = [], 0
    for start, stop in itertools.pairwise([0, *sorted(ends)]):
        preview = stop < samples and (not start or stop - previewed >= cut.preview_gap)
        previewed = stop if preview else previewed
        rounds.append(Round(range(start, stop), _pieces(range(start, stop), cut), preview))
    return rounds


def _pieces(samples: range, cut: Cut) -> list[range]:
    worthwhile = len(samples) // max(1024, cut.longest_piece // 16)
    count = max(-(-len(samples) // cut.longest_piece), min(cut.wanted_pieces, worthwhile))
    length = -(-len(samples) // count)
    return [samples[first : first + length] for first in range(0, len(samples), length)]
