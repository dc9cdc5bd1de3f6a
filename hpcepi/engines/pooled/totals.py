"""The queries and totals of pooled outbreaks: who starts them, who is immune, and what is counted.

Under percolation, all the outbreaks of a sample share its draws. Their sizes are cheap, so they are *counted* for up
to 512 index cases. Their times cost more, and differ little between index cases, so only 16 of those are *traced*.
Once there are plenty of curves, that is done in only some samples. The engine of events traces every outbreak.
"""

from typing import NamedTuple

import numpy as np

from hpcepi.compute.totals import Totals
from hpcepi.model import draws
from hpcepi.model.draws.scenario import CompiledScenario
from hpcepi.model.tables.layer_shares import Mixes

COUNTED = 512
TRACED = 16
BATCHES = 256  # sample s, or stratified set s, belongs to batch s mod 256
TRACED_IN_FULL = 2048  # the first samples, which are all traced
TRACED_ONE_IN = 4  # after those, one run of BATCHES samples is traced in so many
WHOLE_CASE = 720_720  # shares; up to 16 tied infectors divide it evenly
INCIDENCE_BITS = 8  # the significant bits to which a curve's heights are kept, for their quantiles
KEPT_DRAWS = 2**14  # the first samples, whose cases are kept beside their parameters
NO_PEOPLE = np.zeros(0, np.uint8)


class PooledQueries(NamedTuple):
    """Who starts the outbreaks, and what is counted of them. It is the same in every scenario."""

    candidates: np.ndarray  # who may be the index case, in order of their starts
    infected: np.ndarray  # who start every outbreak instead; the first of them is then the one candidate
    lanes: int  # outbreaks that are counted in a sample
    keys: np.ndarray  # of the draws that choose the counted outbreaks, and the traced ones
    immunity_keys: np.ndarray
    major: int  # the cases that make an outbreak major
    bins_per_tick: float  # of a curve
    bins: int  # that are kept of a curve
    groups: np.ndarray  # each person's; empty if there are none
    traces: bool = True  # False if only sizes and risks are wanted
    stratum_count: int = 1  # the samples of a stratified set, which share a batch and are squared as one
    has_contacts: np.ndarray = NO_PEOPLE  # a byte for each person, if outbreaks that are still going are to be counted
    by_events: bool = False  # whether each outbreak has separate draws, and has its costs counted
    reinfects: bool = False
    mixes: Mixes = Mixes()  # if cases are counted by layer. There are then groups, or everyone is in one.
    varies: bool = False  # whether each sample draws its parameters
    has_targets: bool = False  # whether each group is split in two, so that the odd ones hold the targets
    has_prevalence: bool = True  # whether prevalence is counted in the same bins as incidence


class OutbreakTotals(NamedTuple):
    """One scenario's exact totals. All are uint64."""

    # By batch:
    samples: np.ndarray
    cases: np.ndarray  # in all the counted outbreaks
    majors: np.ndarray
    major_cases: np.ndarray
    ongoing: np.ndarray  # that still have a latent or infectious case, and someone to infect, when counting stops
    outlasting: np.ndarray  # those of them for which the records run out before `until`
    traced_majors: np.ndarray  # the next three are sums over these
    peaks: np.ndarray
    peak_bins: np.ndarray
    durations: np.ndarray  # ticks
    group_cases: np.ndarray  # (batch, group), in the counted outbreaks
    group_first_cases: np.ndarray
    transmissions: np.ndarray  # (batch, infector's group, group): shares of cases, in the traced outbreaks
    layer_cases: np.ndarray  # (batch, layer): the same shares
    # A row of sums and a row of squares, of each sample's number of counted outbreaks:
    risks: np.ndarray  # that infect this person
    sizes: np.ndarray  # of this size
    # By (bin, entry), the traced major outbreaks whose curve has this height, unless that is 0:
    incidence: np.ndarray  # new cases in the bin
    prevalence: np.ndarray  # cases who are latent or infectious at its start
    # These are empty except under the engine of events:
    detected: np.ndarray  # by batch
    tests: np.ndarray
    confined: np.ndarray
    group_tests: np.ndarray  # (batch, group)
    group_confined: np.ndarray
    draw_cases: np.ndarray  # in each of the first samples, if their parameters vary

    def named(self, scenario: int) -> Totals:
        """Return the totals under the names that a run stores for the scenario with this number."""
        return {f"{scenario}.{name}": sums for name, sums in self._asdict().items()}

    @classmethod
    def of(cls, totals: Totals, scenario: int) -> "OutbreakTotals":
        """Return one scenario's part of a block's stored totals. A field that they lack is empty."""
        return cls(*(totals.get(f"{scenario}.{name}", NO_PEOPLE).astype(np.uint64) for name in cls._fields))


def empty_totals(queries: PooledQueries) -> OutbreakTotals:
    people, groups = len(queries.immunity_keys), int(queries.groups.max(initial=-1)) + 1
    cost_batches = BATCHES if queries.by_events else 0
    shapes: dict[str, tuple[int, ...]] = {
        "group_cases": (BATCHES, groups),
        "group_first_cases": (BATCHES, groups),
        "transmissions": (BATCHES, groups, groups),
        "layer_cases": (BATCHES, queries.mixes.layers),
        "risks": (2, people),
        "draw_cases": (KEPT_DRAWS if queries.varies else 0,),
        "sizes": (2, people + 1),
        "incidence": (queries.bins, incidence_entries(draws.NEVER if queries.reinfects else people)),
        "prevalence": (queries.bins if queries.has_prevalence else 0, incidence_entries(people)),
        **dict.fromkeys(("detected", "tests", "confined"), (cost_batches,)),
        **dict.fromkeys(("group_tests", "group_confined"), (cost_batches, groups)),
    }
    return OutbreakTotals(*(np.zeros(shapes.get(name, BATCHES), np.uint64) for name in OutbreakTotals._fields))


def headline_cases(queries: PooledQueries, totals: OutbreakTotals) -> np.ndarray:
    """Return the cases in each batch: those of the targets if there are any, and otherwise all."""
    return totals.group_cases[:, 1::2].sum(axis=1) if queries.has_targets else totals.cases


def with_groups_joined(totals: OutbreakTotals) -> OutbreakTotals:
    """Return the totals with each group whole again, after it was split into targets and others."""

    def joined(sums: np.ndarray) -> np.ndarray:
        for axis in range(1, sums.ndim):
            sums = np.add.reduceat(sums, np.arange(0, sums.shape[axis], 2), axis)
        return sums

    names = ("group_cases", "group_first_cases", "transmissions", "group_tests", "group_confined")
    return totals._replace(**{name: joined(getattr(totals, name)) for name in names})


def incidence_entries(people: int) -> int:
    """Return how many entries a curve needs for its heights, if they go up to this many people."""
    firsts, _ = draws.entry_span(np.arange(32 << INCIDENCE_BITS - 1), INCIDENCE_BITS)
    return int(np.searchsorted(firsts, people, "right"))


def seeding_keys(person_keys: np.ndarray, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the `keys` and `immunity_keys` of `PooledQueries`."""
    return draws.random_bits(draws.person_keys([""], seed), np.array([1, 2])), draws.mix(person_keys ^ draws.MIXERS[0])


def index_cases(queries: PooledQueries, sample: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the index case of each counted outbreak, and the places among them of the traced ones.

    Both are evenly spaced from a random offset, so that every candidate has the same chance.
    """
    choices = len(queries.candidates), queries.lanes
    offsets = draws.multiply_high(draws.random_bits(queries.keys, sample), np.array(choices, np.uint64)).tolist()
    counted, traced = (
        (offset + np.arange(wanted) * among) // wanted
        for offset, among, wanted in zip(offsets, choices, (queries.lanes, min(queries.lanes, TRACED)), strict=True)
    )
    return queries.candidates[counted], traced if is_traced(sample) else traced[:0]


def is_traced(sample: int) -> bool:
    return sample < TRACED_IN_FULL or sample // BATCHES % TRACED_ONE_IN == 0


def immune_people(queries: PooledQueries, scenario: CompiledScenario, sample: int) -> np.ndarray:
    return np.asarray(draws.random_bits(queries.immunity_keys, sample) >> 33 < scenario.immunity)
