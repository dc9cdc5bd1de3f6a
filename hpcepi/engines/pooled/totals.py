"""What happens to a whole population: who starts each sample's outbreaks, who is immune, and what is counted.

All the outbreaks of a sample share its draws. Their sizes are cheap, so they are *counted* for up to 512 index cases.
Their times cost more, and differ little between index cases, so only 16 of those are *traced*. Once there are
plenty of curves, that is done in only some samples.
"""

from typing import NamedTuple

import numpy as np

from hpcepi.model import draws
from hpcepi.model.draws.scenario import CompiledScenario
from hpcepi.model.tables.layer_shares import Mixes

COUNTED = 512
TRACED = 16
BATCHES = 256  # sample s, or stratified set s, belongs to batch s mod 256
TRACED_IN_FULL = 2048  # samples; after these,
TRACED_ONE_IN = 4  # one run of BATCHES samples in so many
WHOLE_CASE = 720_720  # shares; up to 16 tied infectors divide it evenly
INCIDENCE_BITS = 8  # the significant bits to which a curve's heights are kept, for their quantiles
KEPT_DRAWS = 2**14  # the first samples, whose cases are kept beside their parameters
NO_PEOPLE = np.zeros(0, np.uint8)


class PooledQueries(NamedTuple):
    """What is the same in every scenario."""

    candidates: np.ndarray  # who may be the index case, in order of their starts
    infected: np.ndarray  # who start every outbreak instead; the first of them is then the one candidate
    lanes: int  # outbreaks that are counted in a sample
    keys: np.ndarray  # of the choice of those, and of the ones that are traced
    immunity_keys: np.ndarray
    major: int  # cases
    bins_per_tick: float  # of a curve
    bins: int  # that are kept of it
    groups: np.ndarray  # each person's; empty if there are none
    traces: bool = True  # or only sizes and risks are wanted
    stratum_count: int = 1  # the samples of a stratified set, which share a batch and are squared as one
    has_contacts: np.ndarray = NO_PEOPLE  # a byte for each person, if outbreaks that are still going are to be counted
    by_events: bool = False  # whether the engine of events counts them, with their costs and prevalence
    reinfects: bool = False
    mixes: Mixes = Mixes()  # if cases are counted by layer. There are then groups, or everyone is in one.
    varies: bool = False  # whether each sample draws its parameters
    has_targets: bool = False  # whether each group is split in two, so that the odd ones hold the targets


class OutbreakTotals(NamedTuple):
    """One scenario's exact totals. All are uint64."""

    # By batch:
    samples: np.ndarray
    cases: np.ndarray  # in all the counted outbreaks
    majors: np.ndarray
    major_cases: np.ndarray
    ongoing: np.ndarray  # that still have a latent or infectious case, and someone to infect, when counting stops
    outlasting: np.ndarray  # those of them for which the records run out before `until`
    traced_majors: np.ndarray  # and of those, the sums of:
    peaks: np.ndarray
    peak_bins: np.ndarray
    durations: np.ndarray  # ticks
    group_cases: np.ndarray  # (batch, group), in the counted outbreaks
    group_first_cases: np.ndarray
    transmissions: np.ndarray  # (batch, infector's group, group): shares of cases, in the traced outbreaks
    layer_cases: np.ndarray  # (batch, layer): the same shares
    # Rows of sums and of squares, of each sample's number of counted outbreaks:
    risks: np.ndarray  # that infect this person
    sizes: np.ndarray  # of this size
    incidence: np.ndarray  # (bin, entry): traced major outbreaks with so many new cases, unless none
    # These are empty but for the engine of events:
    detected: np.ndarray  # by batch
    tests: np.ndarray
    confined: np.ndarray
    group_tests: np.ndarray  # (batch, group)
    group_confined: np.ndarray
    prevalence: np.ndarray  # as `incidence`
    draw_cases: np.ndarray  # in each of the first samples, if they vary


def empty_totals(queries: PooledQueries) -> OutbreakTotals:
    people, groups = len(queries.immunity_keys), int(queries.groups.max(initial=-1)) + 1
    shapes: dict[str, tuple[int, ...]] = {
        "group_cases": (BATCHES, groups),
        "group_first_cases": (BATCHES, groups),
        "transmissions": (BATCHES, groups, groups),
        "layer_cases": (BATCHES, queries.mixes.layers),
        "risks": (2, people),
        "draw_cases": (KEPT_DRAWS * queries.varies,),
        "sizes": (2, people + 1),
        "incidence": (queries.bins, incidence_entries(draws.NEVER if queries.reinfects else people)),
        "prevalence": (queries.bins * queries.by_events, incidence_entries(people)),
        **dict.fromkeys(("detected", "tests", "confined"), (BATCHES * queries.by_events,)),
        **dict.fromkeys(("group_tests", "group_confined"), (BATCHES * queries.by_events, groups)),
    }
    return OutbreakTotals(*(np.zeros(shapes.get(name, BATCHES), np.uint64) for name in OutbreakTotals._fields))


def headline_cases(queries: PooledQueries, totals: OutbreakTotals) -> np.ndarray:
    """By batch: those of the targets, if there are any."""
    return totals.group_cases[:, 1::2].sum(axis=1) if queries.has_targets else totals.cases


def with_groups_joined(totals: OutbreakTotals) -> OutbreakTotals:
    """Those that were split for the targets."""

    def joined(sums: np.ndarray) -> np.ndarray:
        for axis in range(1, sums.ndim):
            sums = np.add.reduceat(sums, np.arange(0, sums.shape[axis], 2), axis)
        return sums

    names = ("group_cases", "group_first_cases", "transmissions", "group_tests", "group_confined")
    return totals._replace(**{name: joined(getattr(totals, name)) for name in names})


def incidence_entries(people: int) -> int:
    firsts, _ = draws.entry_span(np.arange(32 << INCIDENCE_BITS - 1), INCIDENCE_BITS)
    return int(np.searchsorted(firsts, people, "right"))


def seeding_keys(person_keys: np.ndarray, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """`keys` and `immunity_keys`."""
    return draws.random_bits(draws.person_keys([""], seed), np.array([1, 2])), draws.mix(person_keys ^ draws.MIXERS[0])


def index_cases(queries: PooledQueries, sample: int) -> tuple[np.ndarray, np.ndarray]:
    """The index case of each counted outbreak, and the places among them of the traced ones.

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
