"""Where people spend the day: their schools, classes and workplaces. Each is numbered from 0, with −1 for none."""

from typing import NamedTuple

import numpy as np
from numpy.random import RandomState

from hpcepi.network.population.homes import quotas
from hpcepi.network.population.inputs import ADULT, YEARS, Inputs, Workplaces

SCHOOLS = ((0, 11, 400), (11, ADULT, 1000), (ADULT, YEARS, 2000))  # from an age, below an age, and the pupils of each
LARGEST_CLASS = 30
PUPILS_PER_TEACHER = 10


class Places(NamedTuple):
    schools: np.ndarray  # of pupils and staff
    classes: np.ndarray  # of pupils
    workplaces: np.ndarray


def make_places(ages: np.ndarray, inputs: Inputs, random: RandomState) -> Places:
    is_pupil, is_worker = (random.random_sample(len(ages)) < own[ages] for own in (inputs.enrolment, inputs.employment))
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
    return Places(schools, classes, workplaces)


def _classes(years: np.ndarray) -> np.ndarray:
    """Each year of each school is split evenly."""
    order, sizes = np.argsort(years, kind="stable"), np.bincount(years)
    year, counts = years[order], -(-sizes // LARGEST_CLASS)
    rank = np.arange(len(years)) - (np.cumsum(sizes) - sizes)[year]
    classes = np.empty(len(years), np.int32)
    classes[order] = (np.cumsum(counts) - counts)[year] + rank * counts[year] // sizes[year]
    return classes


def _workplaces(workers: int, kinds: Workplaces, random: RandomState) -> np.ndarray:
    """Their sizes are drawn until all have one. Within a kind, a size's chance falls as its inverse."""
    sizes = np.zeros(0, np.int64)
    while sizes.sum() < workers:
        drawn = random.choice(len(kinds.shares), int(workers / (kinds.shares @ kinds.most)) + 1, p=kinds.shares)
        least, ratio = kinds.least[drawn], ((kinds.most + 1) / kinds.least)[drawn]
        sizes = np.append(sizes, (least * ratio ** random.random_sample(len(drawn))).astype(np.int64))
    ends = np.minimum(np.cumsum(sizes), workers)
    return np.repeat(np.arange(len(sizes)), np.diff(ends, prepend=0))
