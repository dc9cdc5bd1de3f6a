"""Who lives with whom.

The numbers of people of each age, and of homes of each size, are met by quota. A target age is then drawn for each
member of each home, and the real ages are dealt out in the order of those targets.
"""

import numpy as np
from numpy.random import RandomState

from hpcepi.network.population.inputs import ADULT, YEARS, ContactMatrix, Homes

USUAL_GAP = 30  # years, between parents and children


def quotas(total: int, shares: np.ndarray) -> np.ndarray:
    """Split a total into whole numbers, each within one of its share."""
    ends = np.cumsum(shares)
    return np.asarray(np.diff(np.rint(ends / ends[-1] * total).astype(np.int64), prepend=0))


def generation_gap(matrix: ContactMatrix | None) -> float:
    """Return how much older than children under 15 their contacts at home are, among possible parents."""
    if matrix is None:
        return USUAL_GAP
    middles = matrix.limits + np.diff(matrix.limits, append=matrix.limits[-1] + 5) / 2
    gaps = middles - middles[:, None]
    weights = matrix.contacts * ((gaps >= ADULT) & (gaps <= 45) & (middles < 15)[:, None])
    return float(np.average(gaps, weights=weights)) if weights.any() else USUAL_GAP


def make_homes(
    size: int, shares: np.ndarray, homes: Homes, gap: float, random: RandomState
) -> tuple[np.ndarray, np.ndarray]:
    """Return each home's size, and everyone's age, home by home. The first in each home is an adult."""
    ages = np.repeat(np.arange(YEARS, dtype=np.uint8), quotas(size, shares))
    children, adults = np.split(ages, [int((ages < ADULT).sum())])
    count = int(np.clip(round(size / (homes.sizes @ homes.shares)), 1, len(adults)))
    kinds = random.permutation(np.repeat(np.arange(len(homes.sizes)), quotas(count, homes.shares)))
    sizes = _holding(size, homes.sizes[kinds], random)
    home = np.repeat(np.arange(count), sizes)
    rank = np.arange(size) - (np.cumsum(sizes) - sizes)[home]
    if homes.members is None:
        return sizes, _families(home, rank, children, adults, gap, random)
    targets = _listed_ages(homes, kinds[home], rank, random)
    is_child = _lowest(np.where(rank == 0, 2 * YEARS, targets), len(children))
    dealt = np.empty(size, np.uint8)
    dealt[is_child], dealt[~is_child] = _matched(targets[is_child], children), _matched(targets[~is_child], adults)
    return sizes, dealt


def _holding(people: int, sizes: np.ndarray, random: RandomState) -> np.ndarray:
    """Change as few of these sizes as are needed for the homes to hold exactly this many people."""
    while excess := int(sizes.sum()) - people:
        changed = np.flatnonzero(sizes > 1) if excess > 0 else random.permutation(len(sizes))
        sizes[changed[: abs(excess)]] -= np.sign(excess)
    return sizes


def _order(years: np.ndarray) -> np.ndarray:
    """Return the order of ages under 500, to within a week, which allows a radix sort."""
    return np.argsort((years * 64).astype(np.int16), kind="stable")


def _lowest(years: np.ndarray, count: int) -> np.ndarray:
    """Return a mask of the `count` lowest values."""
    chosen = np.zeros(len(years), bool)
    chosen[_order(years)[:count]] = True
    return chosen


def _matched(targets: np.ndarray, ages: np.ndarray) -> np.ndarray:
    """Deal out these sorted ages in the order of the targets."""
    dealt = np.empty_like(ages)
    dealt[_order(targets)] = ages
    return dealt


def _listed_ages(homes: Homes, kinds: np.ndarray, rank: np.ndarray, random: RandomState) -> np.ndarray:
    """Draw a target age within each member's band, from the oldest in a home down."""
    assert homes.members is not None and homes.limits is not None
    bands = np.concatenate([np.repeat(np.arange(len(row)), row)[::-1] for row in homes.members])
    firsts = np.cumsum(homes.sizes) - homes.sizes
    band = bands[firsts[kinds] + np.minimum(rank, homes.sizes[kinds] - 1)]
    widths = np.diff(homes.limits, append=homes.limits[-1] + 10)
    return np.asarray(np.minimum(homes.limits[band] + widths[band] * random.random_sample(len(band)), YEARS))


def _spread(years: float, count: int, random: RandomState) -> np.ndarray:
    """Draw offsets of up to this many years either way, and mostly near 0."""
    return years * (random.random_sample(count) - random.random_sample(count))


def _families(
    home: np.ndarray, rank: np.ndarray, children: np.ndarray, adults: np.ndarray, gap: float, random: RandomState
) -> np.ndarray:
    """Return everyone's age, in homes whose members were not listed.

    Children fill the third and later places in a home, and a few second ones. Parents are a generation older.
    """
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
    targets = np.where(rank[related] < 2, parents[home[related]], offspring[home[related]])
    targets += _spread(5, len(related), random)
    taken = _drawn_like(targets, adults, random)
    ages[related] = _matched(targets, adults[taken])

    others = np.flatnonzero(~has_offspring[home])
    targets = 70 * random.random_sample(count)[home[others]] + _spread(5, len(others), random)
    ages[others] = _matched(targets, adults[~taken])
    return ages


def _drawn_like(targets: np.ndarray, adults: np.ndarray, random: RandomState) -> np.ndarray:
    """Choose the adults whose ages are as like the targets as the supply allows, and return their mask."""
    demand = np.bincount(targets.clip(ADULT, YEARS - 1).astype(int), minlength=YEARS)
    odds = demand / np.maximum(np.bincount(adults, minlength=YEARS), 1) + 0.01
    priorities = random.random_sample(len(adults)) / odds[adults]
    taken = np.zeros(len(adults), bool)
    taken[np.argpartition(priorities, len(targets) - 1)[: len(targets)]] = True
    return taken


def home_pairs(sizes: np.ndarray) -> np.ndarray:
    """Return every pair who share a home, each as one number, as in `edge_codes`."""
    people, firsts, codes = int(sizes.sum()), np.cumsum(sizes) - sizes, []
    for size in np.flatnonzero(np.bincount(sizes)).tolist():
        one, other = np.triu_indices(size, 1)
        codes.append((firsts[sizes == size, None] * (people + 1) + one * people + other).ravel())
    return np.concatenate(codes)
