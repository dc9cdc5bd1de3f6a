"""One outbreak in one scenario, written to be read. The kernels' totals must equal what follows from it."""

from typing import NamedTuple

import numpy as np

from hpcepi.model import draws
from hpcepi.model.draws import Links
from hpcepi.model.draws.scenario import CLOSED, CompiledScenario, drawn_caps
from hpcepi.model.draws.timed import recoveries, start_shift
from references.temporal import open_arcs


class Case(NamedTuple):
    time: int  # ticks since the start
    infectors: list[int]  # all who tie


def reference_cases(
    scenario: CompiledScenario, first_cases: list[int], immune: np.ndarray, sample: int
) -> dict[int, Case]:
    """Return each case of one outbreak, found by making the earliest transmissions that are due, again and again."""
    cases = {person: Case(0, []) for person in first_cases if not immune[person]}
    links = scenario.links
    if isinstance(links, Links):
        arcs = _static_arcs(links, _static_periods(scenario, sample), sample)

        def arrival(giver: int, delay: int) -> int | None:
            return cases[giver].time + delay
    else:
        start = int(links.starts[first_cases[0]]) + start_shift(links, sample)
        arcs = [
            (stamp - start, giver, taker) for stamp, giver, taker in open_arcs(links, sample, start + scenario.until)
        ]
        ends = np.minimum(recoveries(links, sample), scenario.caps)

        def arrival(giver: int, delay: int) -> int | None:
            """Here `delay` counts from the start. First cases were infected half a tick before it."""
            waited = 2 * (delay - cases[giver].time) + (giver in first_cases)
            return delay if links.latent < waited <= ends[giver] else None

    while True:
        due = [(arrival(a, delay), a, b) for delay, a, b in arcs if a in cases and b not in cases and not immune[b]]
        now = min((time for time, _, _ in due if time is not None), default=None)
        if now is None or now > scenario.until:
            return cases
        for time, giver, taker in due:
            if time == now:
                cases.setdefault(taker, Case(now, [])).infectors.append(giver)


def reference_active(
    scenario: CompiledScenario, first_cases: list[int], cases: dict[int, Case], sample: int
) -> list[int]:
    """Return the cases who are still latent or infectious when counting stops, at `until` or as the records end."""
    links = scenario.links
    if isinstance(links, Links):
        periods = _static_periods(scenario, sample)
        return [person for person, case in cases.items() if case.time + links.latent + periods[person] > scenario.until]
    start = int(links.starts[first_cases[0]]) + start_shift(links, sample)
    stop = scenario.until if links.repeat else min(scenario.until, int(links.records[-1, 2]) - start)
    ends = np.minimum(recoveries(links, sample), scenario.caps)
    return [person for person, case in cases.items() if 2 * (stop - case.time) + (person in first_cases) < ends[person]]


def times_to_recovery(scenario: CompiledScenario, hazards: np.ndarray, ticks: np.ndarray, sample: int) -> np.ndarray:
    """Return the ticks from each person's infection to their recovery, which no isolation shortens."""
    links = scenario.links
    if not len(hazards):
        return np.full(links.people, ticks[0])
    bits = draws.drawn_bits(links.period_keys, sample, isinstance(links, Links) and links.stratified)
    exponentials = draws.unit_exponential(bits) >> (draws.EXPONENTIAL_BITS - draws.SCALED_BITS)
    return ticks[np.searchsorted(hazards, exponentials, "right")]


def _static_periods(scenario: CompiledScenario, sample: int) -> np.ndarray:
    links = scenario.links
    assert isinstance(links, Links)
    periods = np.full(links.people, links.period)
    if len(links.period_keys):
        periods = draws.periods_from_bits(links, draws.drawn_bits(links.period_keys, sample, links.stratified))
    return np.asarray(np.minimum(periods.astype(np.int64), drawn_caps(scenario, sample)))


def _static_arcs(links: Links, periods: np.ndarray, sample: int) -> list[tuple[int, int, int]]:
    """Return the (delay, giver, taker) of each arc that would transmit."""
    delays = draws.delays_from_bits(links, draws.drawn_bits(links.keys, sample, links.stratified))
    delays = np.where(links.scales == CLOSED, np.inf, delays)
    arcs = zip(np.tile(delays, 1 + links.symmetric), *links.arcs(), strict=True)
    return [(int(delay) + links.latent, int(a), int(b)) for delay, a, b in arcs if delay <= periods[a]]
