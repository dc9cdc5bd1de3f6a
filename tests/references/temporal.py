"""One outbreak on time-stamped contacts, written to be read. The kernel must equal it bit for bit."""

import math
from itertools import groupby

import numpy as np

from hpcepi.model.draws.timed import TimedLinks, open_records, recoveries, start_shift


def reference_times(links: TimedLinks, first_cases: list[int], sample: int) -> np.ndarray:
    """Each person's time of infection, in ticks since the start."""
    start = int(links.starts[first_cases[0]]) + start_shift(links, sample)
    recovery = recoveries(links, sample)
    infected_at = dict.fromkeys(first_cases, 2 * start - 1)  # in half ticks

    def transmits(giver: int, taker: int, now: int) -> bool:
        if giver not in infected_at or taker in infected_at:
            return False
        return bool(infected_at[giver] + links.latent < now <= infected_at[giver] + recovery[giver])

    for stamp, stratum_count in groupby(open_arcs(links, sample, start + links.until), key=lambda arc: arc[0]):
        arcs = list(stratum_count)
        # A new case can only transmit at once if chains are allowed.
        while cases := {taker for _, giver, taker in arcs if transmits(giver, taker, 2 * stamp)}:
            infected_at |= dict.fromkeys(cases, 2 * stamp)

    times = np.full(links.people, math.inf)
    for person, half_ticks in infected_at.items():
        times[person] = math.ceil(half_ticks / 2) - start
    return times


def open_arcs(links: TimedLinks, sample: int, stop: int) -> list[tuple[int, int, int]]:
    """(stamp, giver, taker), in order of time."""
    arcs = []
    for loop in range(stop // links.repeat + 1 if links.repeat else 1):
        for tail, head, stamp in links.records[open_records(links, sample, loop)].tolist():
            arcs.append((stamp + loop * links.repeat, tail, head))
            if links.symmetric:
                arcs.append((stamp + loop * links.repeat, head, tail))
    return [arc for arc in arcs if arc[0] <= stop]
