"""Each source's rank, with a 95% interval from the sample batches that all the sources share."""

from collections.abc import Sequence

import numpy as np

from hpcepi.compute.threads import combine_in_threads, lent_threads
from hpcepi.engines.sums import BATCHES
from hpcepi.estimates.critical import criticality, deciding_measure
from hpcepi.estimates.errors import FEW, Z_95
from hpcepi.estimates.observables.base import SOURCE, Block, Observable, Results, Scope
from hpcepi.estimates.observables.spread import mean_cover, mean_reach
from hpcepi.model import draws
from hpcepi.store.schema import Variable, Variables

RESAMPLES = 199
TAIL = 5  # resamples beyond each end of a 95% interval, the end included
SOURCES_FOR_A_THREAD = 4096
ENDS = {"": "rank", "_low": "start of a 95% interval for the rank", "_high": "end of a 95% interval for the rank"}


class Ranks(Observable):
    scope = Scope.OVERALL

    def variables(self) -> Variables:
        name = deciding_measure(self.options.may_die_out)
        return {
            f"{name}_rank{end}": Variable(SOURCE, f"{what} by {name}; 1 is the most critical")
            for end, what in ENDS.items()
        }

    def conclude(self, blocks: Sequence[Block]) -> Results:
        name = deciding_measure(self.options.may_die_out)
        reach = np.concatenate([block.totals["reach.sum"] for block in blocks], dtype=float)
        filled = min(blocks[0].samples // self.options.stratum_count, BATCHES)
        batches = np.concatenate([block.totals["batches"][:filled] for block in blocks], axis=1, dtype=float)
        means = map(mean_reach if name == "reach" else mean_cover, blocks)
        value, error, rare = map(np.concatenate, zip(*means, strict=True))

        def keys(deciding: np.ndarray) -> list[np.ndarray]:
            """Return the keys to rank by, with smaller first. Only the last one varies between samples."""
            return [-key for key in criticality(name, deciding if name == "reach" else reach, deciding)]

        *fixed, sums = keys(batches)
        tiers = np.unique(fixed[0], return_inverse=True)[1] if fixed else np.zeros(len(reach), int)
        rank, low, high = _bootstrap(sums, tiers)
        rare = rare | (self.options.stratify and filled < FEW)
        if rare.any():  # resamples cannot show what no sample did
            best, worst = _ranks_between(keys(value)[-1], Z_95 * error, tiers)
            low, high = np.where(rare, np.minimum(low, best), low), np.where(rare, np.maximum(high, worst), high)
        return dict(zip(self.variables(), (rank, low, high), strict=True))


def _ranks(keys: np.ndarray) -> np.ndarray:
    """Return ranks from 1, with ties sharing the best."""
    order = np.argsort(keys)
    ordered, ranks = keys[order], np.empty(len(keys), np.int32)
    new = np.append(True, ordered[1:] != ordered[:-1])
    ranks[order] = np.maximum.accumulate(np.where(new, np.arange(1, len(keys) + 1), 0))
    return ranks


def _bootstrap(batches: np.ndarray, tiers: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return ranks and the ends of their intervals. All sources get the same resample, so shared noise cancels."""

    def ranked(sums: np.ndarray) -> np.ndarray:
        return _ranks(tiers * len(tiers) + _ranks(sums) if tiers.any() else sums)

    count, size = batches.shape
    rank = ranked(batches.sum(axis=0))
    picks = draws.random_bits(np.zeros(1, np.uint64), np.arange(RESAMPLES * count)).reshape(RESAMPLES, count) % count

    def extremes_of(resamples: np.ndarray) -> np.ndarray:
        """Return the smallest few of each source's ranks, and of their negatives."""
        extremes = np.full((2, TAIL, size), size + 1, np.int32)
        for chosen in resamples:
            ranks = ranked(np.bincount(chosen, minlength=count).astype(float) @ batches)  # whole numbers, so exact
            _keep_smallest(extremes, np.array([ranks, -ranks]))
        return extremes

    def join(extremes: np.ndarray, more: np.ndarray) -> np.ndarray:
        for entering in more.swapaxes(0, 1):
            _keep_smallest(extremes, entering)
        return extremes

    threads = min(lent_threads(), -(-size // SOURCES_FOR_A_THREAD), RESAMPLES // TAIL)
    extremes = combine_in_threads(extremes_of, join, np.array_split(picks.astype(np.int64), threads), threads)
    known = 1 if count > 1 else np.nan
    return rank, np.minimum(extremes[0, -1], rank) * known, np.maximum(-extremes[1, -1], rank) * known


def _keep_smallest(kept: np.ndarray, entering: np.ndarray) -> None:
    """Insert values into `kept`, which is sorted along its second axis, and drop the largest."""
    for held in kept.swapaxes(0, 1):
        held[:], entering = np.minimum(held, entering), np.maximum(held, entering)


def _ranks_between(keys: np.ndarray, margins: np.ndarray, tiers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the best and worst rank of each key, if every key may be off by its margin."""
    ends = _ranks(np.nan_to_num(np.append(keys - margins, keys + margins)))
    lows, highs = ends.reshape(2, -1) + tiers * (len(ends) + 1)
    return np.searchsorted(np.sort(highs), lows) + 1, np.searchsorted(np.sort(lows), highs, "right")
