"""Drawing the contacts that a matrix asks for, among people who share a place."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.random import RandomState

from hpcepi.network.population.inputs import ContactMatrix

IN_CLASS = 0.9  # of the contacts between pupils of one band
MOST_EACH = 10  # contacts with one other band, on average, when few of a band are there to have them all
ROUNDS = 8  # of drawing again for pairs that came twice
CLOSE_ENOUGH = 0.998


class _Band(NamedTuple):
    members: np.ndarray  # by place
    firsts: np.ndarray  # for each place
    counts: np.ndarray


class _Venues:
    def __init__(self, places: np.ndarray, bands: np.ndarray, band_count: int) -> None:
        present = np.flatnonzero(places >= 0)
        self.people, self.sizes = len(places), np.bincount(places[present])
        keys = np.sort((bands[present].astype(np.int64) * len(self.sizes) + places[present]) * self.people + present)
        groups, members = np.divmod(keys, self.people)
        counts = np.bincount(groups, minlength=band_count * len(self.sizes))
        firsts = np.cumsum(counts) - counts
        shape = (band_count, len(self.sizes))
        self.bands = [_Band(members, *own) for own in zip(firsts.reshape(shape), counts.reshape(shape), strict=True)]

    def draw(self, one: int, other: int, wanted: float, known: np.ndarray, random: RandomState) -> np.ndarray:
        """Add different pairs to the `known` ones, until there are as many as wanted or few are left to find."""
        first, second = self.bands[one], self.bands[other]
        possible = first.counts * (second.counts - (one == other))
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
        """How many of a band share a place with someone of another."""
        return int(self.bands[one].counts @ (self.bands[other].counts > 0))


def _any_of(band: _Band, places: np.ndarray, counts: np.ndarray, random: RandomState) -> np.ndarray:
    chosen = random.random_sample(counts.sum())
    chosen *= np.repeat(band.counts[places], counts)
    return np.asarray(band.members[chosen.astype(np.int64) + np.repeat(band.firsts[places], counts)])


def mix(
    matrix: ContactMatrix, ages: np.ndarray, places: np.ndarray, random: RandomState, classes: np.ndarray | None = None
) -> Iterator[np.ndarray]:
    """The pairs of each two bands, each as one number, as in `edge_codes`. A place of −1 is none."""
    bands, count, asked = matrix.bands(ages), len(matrix.limits), matrix.reciprocal(ages)
    venues, people = _Venues(places, bands, count), np.maximum(np.bincount(bands, minlength=count), 1)
    rooms = None if classes is None else _Venues(classes, bands, count)
    for one, other in zip(*np.nonzero(np.triu(asked)), strict=True):
        wanted, known = asked[one, other], np.zeros(0, np.int64)
        if one != other:
            for own, theirs in (one, other), (other, one):
                most_each = max(MOST_EACH, 3 * asked[one, other] / people[own])
                wanted = min(wanted, most_each * venues.within_reach(own, theirs))
        else:
            wanted /= 2
            if rooms is not None:
                pupils = rooms.bands[one].counts.sum() / max(venues.bands[one].counts.sum(), 1)
                known = rooms.draw(one, one, wanted * IN_CLASS * pupils, known, random)
        yield venues.draw(one, other, wanted, known, random)
