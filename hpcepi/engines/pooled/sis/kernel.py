"""Discrete SIS with one vector lane for each of 64 runs.

Counting a person's infected neighbours is one addition for each contact, for all runs at once. One draw for each
person, run and step then decides recovery or infection, against a threshold that depends on that count.
"""

import numpy as np
from numba import uint64

from hpcepi.compute.compiling import kernel
from hpcepi.compute.simd import BATCH, add_capped, greatest, load, splat, store
from hpcepi.engines.delays import random_bits


@kernel
def advance(
    starts: np.ndarray,
    neighbours: np.ndarray,
    keys: np.ndarray,
    first_run: int,
    catching: np.ndarray,
    staying: np.ndarray,
    states: np.ndarray,
    counts: np.ndarray,
    prevalence: np.ndarray,
    time_infected: np.ndarray,
) -> None:
    """Run from `states[0]` (person, lane), adding to `prevalence` (step, lane) and `time_infected` (person, lane).

    A draw of 53 bits infects below `catching[infected neighbours]`, and keeps infected below `staying[person]`.
    """
    for step in range(len(prevalence)):
        now, after, total = states[step & 1], states[1 - (step & 1)], prevalence[step]
        for person in range(len(keys)):
            exposed = splat(now, 0, BATCH)
            for arc in range(uint64(starts[person]), uint64(starts[person + 1])):
                exposed = add_capped(exposed, load(now, neighbours[arc], BATCH))
            if not greatest(add_capped(exposed, load(now, person, BATCH))):
                store(after, person, exposed)
                continue
            store(counts, 0, exposed)
            infected = now[person]
            following = after[person]
            times = time_infected[person]
            key = keys[person]
            stay = staying[person]
            for lane in range(BATCH):
                total[lane] += infected[lane]
                times[lane] += infected[lane]
                bits = random_bits(key, (uint64(first_run + lane) << uint64(32)) + uint64(step + 1)) >> uint64(11)
                catch = catching[counts[lane]]
                following[lane] = bits < catch + uint64(infected[lane]) * (stay - catch)
