"""Who lives with whom. Ages and sizes are met by quota, and then ages are dealt in the order of wished ones."""

import numpy as np
from numpy.random import RandomState

from hpcepi.network.population.inputs import ADULT, YEARS, ContactMatrix, Homes

USUAL_GAP = 30  # years, between parents and children


def quotas(total: int, shares: np.ndarray) -> np.ndarray:
    """Whole numbers with this total, each within one of its share."""
    ends = np.cumsum(shares)
    return np.asarray(np.diff(np.rint(ends / ends[-1] * total).astype(np.int64), prepend=0))


def generation_gap(matrix: ContactMatrix | None) -> float:
    """How much older than children under 15 their contacts at home are, of those who could be their parents."""
    if matrix is None:
        return USUAL_GAP
    middles = matrix.limits + np.diff(matrix.limits, append=matrix.limits[-1] + 5) / 2
    gaps = middles - middles[:, None]
    weights = matrix.contacts * ((gaps >= ADULT) & (gaps <= 45) & (middles < 15)[:, None])
    return float(np.average(gaps, weights=weights)) if weights.any() else USUAL_GAP


def make_homes(
    size: int, shares: np.ndarray, homes: Homes, gap: float, random: RandomState
) -> tuple[np.ndarray, np.ndarray]:
    """Each home's size, and then everyone's age, home by home. The first in each home is an adult."""
    ages = np.repeat(np.arange(YEARS, dtype=np.uint8), quotas(size, shares))
    children, adults = np.split(ages, [int((ages < ADULT).sum())])
    count = int(np.clip(round(size / (homes.sizes @ homes.shares)), 1, len(adults)))
    kinds = random.permutation(np.repeat(np.arange(len(homes.sizes)), quotas(count, homes.shares)))
    sizes = _holding(size, homes.sizes[kinds], random)
    home = np.repeat(np.arange(count), sizes)
    rank = np.arange(size) - (np.cumsum(sizes) - sizes)[home]
    if homes.members is None:
        return sizes, _families(home, rank, children, adults, gap, random)
    wished = _listed_ages(homes, kinds[home], rank, random)
    is_child = _lowest(np.where(rank == 0, 2 * YEARS, wished), len(children))
    found = np.empty(size, np.uint8)
    found[is_child], found[~is_child] = _matched(wished[is_child], children), _matched(wished[~is_child], adults)
    return sizes, found


def _holding(people: int, sizes: np.ndarray, random: RandomState) -> np.ndarray:
    """These sizes, with as few changes as make room for exactly so many."""
    while excess := int(sizes.sum()) - people:
        changed = np.flatnonzero(sizes > 1) if excess > 0 else random.permutation(len(sizes))
        sizes[changed[: abs(excess)]] -= np.sign(excess)
    return sizes


def _order(years: np.ndarray) -> np.ndarray:
    """To within a week, which allows a radix sort. They must be under 500."""
    return np.argsort((years * 64).astype(np.int16), kind="stable")


def _lowest(years: np.ndarray, count: int) -> np.ndarray:
    chosen = np.zeros(len(years), bool)
    chosen[_order(years)[:count]] = True
    return chosen


def _matched(wished: np.ndarray, ages: np.ndarray) -> np.ndarray:
    """These rising ages, in the order of the wished ones."""
    found = np.empty_like(ages)
    found[_order(wished)] = ages
    return found


def _listed_ages(homes: Homes, kinds: np.ndarray, rank: np.ndarray, random: RandomState) -> np.ndarray:
    """Somewhere in each member's band, from the oldest down."""
    assert homes.members is not None and homes.limits is not None
    bands = np.concatenate([np.repeat(np.arange(len(row)), row)[::-1] for row in homes.members])
    firsts = np.cumsum(homes.sizes) - homes.sizes
    own = bands[firsts[kinds] + np.minimum(rank, homes.sizes[kinds] - 1)]
    widths = np.diff(homes.limits, append=homes.limits[-1] + 10)
    return np.asarray(np.minimum(homes.limits[own] + widths[own] * random.random_sample(len(own)), YEARS))


def _spread(years: float, count: int, random: RandomState) -> np.ndarray:
    """Within that many years either way, and mostly near 0."""
    return years * (random.random_sample(count) - random.random_sample(count))


def _families(
    home: np.ndarray, rank: np.ndarray, children: np.ndarray, adults: np.ndarray, gap: float, random: RandomState
) -> np.ndarray:
    """Children fill the third and later places, and a few second ones. Parents are a generation older."""
    count, ages = home[-1] + 1, np.zeros(len(home), np.uint8)
    reluctance = 100 * random.random_sample(count)[home] + np.array([250, 65, 0])[np.minimum(rank, 2)]
    is_child = _lowest(reluctance, len(children))
    stages = ADULT * random.random_sample(count)
    ages[is_child] = _matched(stages[home[is_child]] + _spread(6, len(children), random), children)

    young = np.bincount(home[is_child], minlength=count)
    offspring = np.where(
        young > 0, np.bincount(home[is_child], ages[is_child], count) / np.maximum(young, 1), ADULT + stages / 2
    )
    has_offspring = (young > 0) | (np.bincount(home) > 2)
    related = np.flatnonzero(~is_child & has_offspring[home])
    parents = offspring + gap + _spread(12, count, random)
    wished = np.where(rank[related] < 2, parents[home[related]], offspring[home[related]]) + _spread(
        5, len(related), random
    )
    taken = _drawn_like(wished, adults, random)
    ages[related] = _matched(wished, adults[taken])

    others = np.flatnonzero(~has_offspring[home])
    wished = 70 * random.random_sample(count)[home[others]] + _spread(5, len(others), random)
    ages[others] = _matched(wished, adults[~taken])
    return ages


def _drawn_like(wished: np.ndarray, adults: np.ndarray, random: RandomState) -> np.ndarray:
    """Which adults to take, so that their ages are as like the wished ones as the supply allows."""
    demand = np.bincount(wished.clip(ADULT, YEARS - 1).astype(int), minlength=YEARS)
    odds = demand / np.maximum(np.bincount(adults, minlength=YEARS), 1) + 0.01
    lots = random.random_sample(len(adults)) / odds[adults]
    taken = np.zeros(len(adults), bool)
    taken[np.argpartition(lots, len(wished) - 1)[: len(wished)]] = True
    return taken


def home_pairs(sizes: np.ndarray) -> np.ndarray:
    """Everyone meets all whom they live with. Each pair is one number, as in `edge_codes`."""
    people, firsts, found = int(sizes.sum()), np.cumsum(sizes) - sizes, []
    for size in np.flatnonzero(np.bincount(sizes)).tolist():
        one, other = np.triu_indices(size, 1)
        found.append((firsts[sizes == size, None] * (people + 1) + one * people + other).ravel())
    return np.concatenate(found)
