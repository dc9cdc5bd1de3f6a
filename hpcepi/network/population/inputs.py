"""What a town is asked to be like, and the round numbers that stand in for tables that are left out."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

YEARS = 101  # of age, from 0
ADULT = 18
FIVE_YEARS = np.arange(0, 80, 5)


class ContactMatrix(NamedTuple):
    """Daily contacts between bands of age."""

    limits: np.ndarray  # the lowest age of each band, from 0. The last band has no end.
    contacts: np.ndarray  # of one person in the row's band, with all in the column's

    def bands(self, ages: np.ndarray) -> np.ndarray:
        return np.asarray((np.searchsorted(self.limits, np.arange(YEARS), "right") - 1).astype(np.uint8)[ages])

    def reciprocal(self, ages: np.ndarray) -> np.ndarray:
        """Return the total contacts between each two bands of these people. In one band, a pair counts twice."""
        reported = np.bincount(self.bands(ages), minlength=len(self.limits))[:, None] * self.contacts
        return np.asarray((reported + reported.T) / 2)


class Homes(NamedTuple):
    """The kinds of home, with the size of each and its share of all homes."""

    sizes: np.ndarray
    shares: np.ndarray
    members: np.ndarray | None = None  # of each kind, in each band of age
    limits: np.ndarray | None = None  # of those bands


class Workplaces(NamedTuple):
    """The kinds of workplace, with the least and greatest size of each and its share of all workplaces."""

    least: np.ndarray
    most: np.ndarray
    shares: np.ndarray


def _by_age(steps: dict[int, float]) -> np.ndarray:
    """Return a value for each year of age. Each given value holds from its age up to the next."""
    return np.repeat(list(steps.values()), np.diff([*steps, YEARS]))


def _usual_ages() -> np.ndarray:
    people = np.interp(np.arange(YEARS), [0, 60, 95], [1, 1, 0])
    return np.asarray(people / people.sum())


USUAL_HOMES = Homes(np.arange(1, 7), np.array([0.3, 0.33, 0.15, 0.14, 0.05, 0.03]))
USUAL_WORKPLACES = Workplaces(
    np.array([2, 10, 50, 250]), np.array([9, 49, 249, 999]), np.array([0.8, 0.16, 0.035, 0.005])
)


@dataclass(frozen=True)
class Inputs:
    ages: np.ndarray = field(default_factory=_usual_ages)  # the share of each year
    households: Homes = USUAL_HOMES
    enrolment: np.ndarray = field(default_factory=lambda: _by_age({0: 0, 2: 0.5, 4: 1, 18: 0.4, 23: 0}))
    employment: np.ndarray = field(
        default_factory=lambda: _by_age({0: 0, 16: 0.4, 20: 0.6, 25: 0.8, 60: 0.5, 65: 0.2, 70: 0.1, 80: 0})
    )
    workplaces: Workplaces = USUAL_WORKPLACES
    matrices: dict[str, ContactMatrix] = field(default_factory=dict)


def _by_band(ages: np.ndarray, chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the share of each band who are chosen, and the share of the chosen who are in each band."""
    bands = np.minimum(ages // 5, len(FIVE_YEARS) - 1)
    everyone, some = (np.bincount(members, minlength=len(FIVE_YEARS)) for members in (bands, bands[chosen]))
    return some / np.maximum(everyone, 1), some / max(some.sum(), 1)


def usual_school(ages: np.ndarray, is_pupil: np.ndarray, is_staff: np.ndarray) -> ContactMatrix:
    """Return the matrix in which a pupil meets eight of their band and one of the staff.

    Only pupils report contacts with staff, so those are doubled.
    """
    enrolled, staff = _by_band(ages, is_pupil)[0], _by_band(ages, is_staff)[1]
    return ContactMatrix(FIVE_YEARS, np.diag(8 * enrolled) + 2 * np.outer(enrolled, staff))


def usual_work(ages: np.ndarray, is_worker: np.ndarray) -> ContactMatrix:
    """Return the matrix in which a worker meets six others, of any age."""
    return ContactMatrix(FIVE_YEARS, 6 * np.outer(*_by_band(ages, is_worker)))


def usual_community(ages: np.ndarray) -> ContactMatrix:
    """Return the matrix in which everyone meets four others, and prefers those of a similar age."""
    apart = np.abs(FIVE_YEARS[:, None] - FIVE_YEARS) / 5
    liking = (0.25 + 0.5**apart) * _by_band(ages, np.ones(len(ages), bool))[1]
    return ContactMatrix(FIVE_YEARS, 4 * liking / liking.sum(axis=1, keepdims=True))
