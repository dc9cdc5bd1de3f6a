"""Where people spend the day, and whom they meet there.

Schools, classes and workplaces are numbered from 0, with −1 for none.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.random import RandomState

from hpcepi.network.population.homes import quotas
from hpcepi.network.population.inputs import ADULT, YEARS, ContactMatrix, Inputs, Workplaces

SCHOOLS = ((0, 11, 400), (11, ADULT, 1000), (ADULT, YEARS, 2000))  # from an age, below an age, and the pupils of each
LARGEST_CLASS = 30
PUPILS_PER_TEACHER = 10
IN_CLASS = 0.9  # the share of the contacts between pupils of one band that are within a class
MOST_EACH = 10  # contacts with one other band, on average, when few of a band are there to have them all
ROUNDS = 8  # how often pairs that came twice are drawn again
CLOSE_ENOUGH = 0.998


def make_places(ages: np.ndarray, inputs: Inputs, random: RandomState) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each person's school, class and workplace. Staff have a school but no class."""
    is_pupil, is_worker = (
        random.random_sample(len(ages)) < rates[ages] for rates in (inputs.enrolment, inputs.employment)
    )
    schools, classes, workplaces = np.full((3, len(ages)), -1, np.int32)
    for youngest, too_old, size in SCHOOLS:  # in the order of the homes, so that siblings share a school
        pupils = np.flatnonzero(is_pupil & (ages >= youngest) & (ages < too_old))
        count = max(1, round(len(pupils) / size))
        schools[pupils] = schools.max() + 1 + np.arange(len(pupils)) * count // max(len(pupils), 1)
    pupils = np.flatnonzero(is_pupil)
    classes[pupils] = _classes(schools[pupils].astype(np.int64) * YEARS + ages[pupils])

    workers = random.permutation(np.flatnonzero(is_worker))
    teachers = workers[~is_pupil[workers] & (ages[workers] >= ADULT)][: len(pupils) // PUPILS_PER_TEACHER]
    if len(teachers):
        pupils_by_school = np.bincount(schools[pupils])
        schools[teachers] = np.repeat(np.arange(len(pupils_by_school)), quotas(len(teachers), pupils_by_school))
    workers = workers[is_pupil[workers] | (schools[workers] < 0)]
    workplaces[workers] = _workplaces(len(workers), inputs.workplaces, random)
    return schools, classes, workplaces


def _classes(years: np.ndarray) -> np.ndarray:
    """Return each pupil's class, by splitting each year of each school evenly."""
    order, sizes = np.argsort(years, kind="stable"), np.bincount(years)
    year, counts = years[order], -(-sizes // LARGEST_CLASS)
    rank = np.arange(len(years)) - (np.cumsum(sizes) - sizes)[year]
    classes = np.empty(len(years), np.int32)
    classes[order] = (np.cumsum(counts) - counts)[year] + rank * counts[year] // sizes[year]
    return classes


def _workplaces(workers: int, kinds: Workplaces, random: RandomState) -> np.ndarray:
    """Return each worker's workplace. Within a kind, the chance of a size is in inverse proportion to it."""
    sizes = np.zeros(0, np.int64)
    while sizes.sum() < workers:
        drawn = random.choice(len(kinds.shares), int(workers / (kinds.shares @ kinds.most)) + 1, p=kinds.shares)
        least, ratio = kinds.least[drawn], ((kinds.most + 1) / kinds.least)[drawn]
        sizes = np.append(sizes, (least * ratio ** random.random_sample(len(drawn))).astype(np.int64))
    ends = np.minimum(np.cumsum(sizes), workers)
    return np.repeat(np.arange(len(sizes)), np.diff(ends, prepend=0))


class _Band(NamedTuple):
    """The people of one band of age, sorted by place."""

    members: np.ndarray
    firsts: np.ndarray  # the position in `members` at which each place starts
    counts: np.ndarray


class _Venues:
    """The places of one kind, with who in each band of age is at each."""

    def __init__(self, places: np.ndarray, bands: np.ndarray, band_count: int) -> None:
        present = np.flatnonzero(places >= 0)
        self.people, self.sizes = len(places), np.bincount(places[present])
        keys = np.sort((bands[present].astype(np.int64) * len(self.sizes) + places[present]) * self.people + present)
        groups, members = np.divmod(keys, self.people)
        counts = np.bincount(groups, minlength=band_count * len(self.sizes))
        firsts = np.cumsum(counts) - counts
        shape = (band_count, len(self.sizes))
        self.bands = [
            _Band(members, *ranges) for ranges in zip(firsts.reshape(shape), counts.reshape(shape), strict=True)
        ]

    def draw(self, one: int, other: int, wanted: float, known: np.ndarray, random: RandomState) -> np.ndarray:
        """Add different pairs to the `known` ones, until there are as many as wanted or few are left to find."""
        first, second = self.bands[one], self.bands[other]
        possible = first.counts * (second.counts - 1 if one == other else second.counts)
        places = np.flatnonzero(possible)
        if not len(places):
            return known
        ends = np.cumsum(possible[places] / self.sizes[places])  # so that a place's size does not set its degrees
        goal = int(wanted + random.random_sample())
        for _ in range(ROUNDS):
            if len(known) >= CLOSE_ENOUGH * goal:
                break
            counts = np.diff((ends * ((goal - len(known)) / ends[-1]) + random.random_sample()).astype(int), prepend=0)
            tails, heads = (_any_of(band, places, counts, random) for band in (first, second))
            codes = (np.minimum(tails, heads) * self.people + np.maximum(tails, heads))[tails != heads]
            codes.sort()
            known = np.sort(np.concatenate([known, codes]), kind="stable") if len(known) else codes
            known = known[np.diff(known, prepend=-1) > 0]
        return known

    def within_reach(self, one: int, other: int) -> int:
        """Count the people of one band who share a place with someone of another."""
        return int(self.bands[one].counts @ (self.bands[other].counts > 0))


def _any_of(band: _Band, places: np.ndarray, counts: np.ndarray, random: RandomState) -> np.ndarray:
    """Draw `counts` members of a band at each of these places, with replacement."""
    chosen = random.random_sample(counts.sum())
    chosen *= np.repeat(band.counts[places], counts)
    return np.asarray(band.members[chosen.astype(np.int64) + np.repeat(band.firsts[places], counts)])


def mix(
    matrix: ContactMatrix, ages: np.ndarray, places: np.ndarray, random: RandomState, classes: np.ndarray | None = None
) -> Iterator[np.ndarray]:
    """Yield the pairs that a matrix asks for between each two bands, as in `edge_codes`. A place of −1 is none."""
    bands, count, asked = matrix.bands(ages), len(matrix.limits), matrix.reciprocal(ages)
    venues, people = _Venues(places, bands, count), np.maximum(np.bincount(bands, minlength=count), 1)
    rooms = None if classes is None else _Venues(classes, bands, count)
    for one, other in zip(*np.nonzero(np.triu(asked)), strict=True):
        wanted, known = asked[one, other], np.zeros(0, np.int64)
        if one != other:
            for band, partners in (one, other), (other, one):
                most_each = max(MOST_EACH, 3 * asked[one, other] / people[band])
                wanted = min(wanted, most_each * venues.within_reach(band, partners))
        else:
            wanted /= 2
            if rooms is not None:
                pupils = rooms.bands[one].counts.sum() / max(venues.bands[one].counts.sum(), 1)
                known = rooms.draw(one, one, wanted * IN_CLASS * pupils, known, random)
        yield venues.draw(one, other, wanted, known, random)
