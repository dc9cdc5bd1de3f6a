"""The infected sets that an outbreak can pass through, as bit masks.

People are decided in or out from the highest bit down. A partial decision is kept only if some reachable set
completes it, so the search has no dead ends, comes out sorted, and can be restricted to one block or sampled.
"""

from typing import NamedTuple

import numpy as np
from numba import uint64

from hpcepi.compute.compiling import kernel, routine
from hpcepi.compute.simd import trailing_zeros

MOST_PEOPLE = 63
PARTICLES = 4000  # partial decisions that are kept while counting


class Growth(NamedTuple):
    neighbours: np.ndarray  # for each person, the mask of those whom they can infect
    starts: np.ndarray  # the masks that outbreaks start from
    anywhere: bool  # contacts are mutual and anyone may start, so the reachable sets are the connected ones


class StateCount(NamedTuple):
    prefixes: np.ndarray  # how many partial decisions there are after 0, 1, … people; the last is the states
    sample: np.ndarray  # of the states
    transitions: np.ndarray  # for each sampled state, the transitions out of all the states that it stands for


@routine
def _covers(neighbours: np.ndarray, start: int, allowed: int, wanted: int) -> bool:
    """Return whether infection can spread from `start` to all who are `wanted`, through only those `allowed`."""
    reached = fresh = start
    while fresh and wanted & ~reached:
        more = neighbours[trailing_zeros(fresh)] & allowed & ~reached
        fresh = (fresh & (fresh - uint64(1))) | more
        reached |= more
    return not wanted & ~reached


@routine
def _can_complete(spread: Growth, inside: int, allowed: int) -> bool:
    """Return whether some reachable set holds all who are `inside`, and only people who are `allowed`."""
    if spread.anywhere:
        return allowed != 0 and _covers(spread.neighbours, inside & (~inside + uint64(1)), allowed, inside)
    for start in spread.starts:  # noqa: SIM110 (Numba cannot compile a generator here)
        if not start & ~allowed and _covers(spread.neighbours, start, allowed, inside):
            return True
    return False


@kernel
def _decide(spread: Growth, prefixes: np.ndarray, person: int, longer: np.ndarray) -> int:
    bit, count = uint64(1) << uint64(person), 0
    for prefix in prefixes:
        for inside in (prefix, prefix | bit):
            longer[count] = inside
            count += _can_complete(spread, inside, inside | (bit - uint64(1)))
    return count


def extend(spread: Growth, prefixes: np.ndarray, people: range) -> np.ndarray:
    """Return all the ways to go on from `prefixes` by deciding these people, the highest first."""
    for person in reversed(people):
        longer = np.empty(2 * len(prefixes), np.uint64)
        prefixes = longer[: _decide(spread, prefixes, person, longer)]
    return prefixes


def frontiers(spread: Growth, states: np.ndarray) -> np.ndarray:
    """Return, for each state, the mask of the people who may be infected next."""
    exposed = np.zeros_like(states)
    for person, neighbours in enumerate(spread.neighbours):
        exposed |= (states >> person & 1) * neighbours
    return exposed & ~states


def count_states(spread: Growth) -> StateCount:
    """Count states and transitions: exactly if they are few, else by thinning the search as it goes."""
    random = np.random.default_rng(0)
    kept = np.zeros(1, np.uint64)
    weight = 1.0
    counts = [1.0]
    particles = PARTICLES if len(spread.neighbours) > 16 else PARTICLES // 8  # else it rivals the solve itself
    for person in reversed(range(len(spread.neighbours))):
        if len(kept) > particles:
            weight *= len(kept) / particles
            kept = random.choice(kept, particles, replace=False)
        kept = extend(spread, kept, range(person, person + 1))
        counts.append(weight * len(kept))
    return StateCount(np.array(counts), kept, weight * 2.0 ** np.bitwise_count(frontiers(spread, kept)))
