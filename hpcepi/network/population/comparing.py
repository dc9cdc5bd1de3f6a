"""Comparing the town that was made with the tables that were asked for."""

import itertools
from typing import NamedTuple

import numpy as np

from hpcepi.network.population.inputs import ADULT, YEARS, ContactMatrix, Inputs, Workplaces
from hpcepi.network.population.options import LAYERS
from hpcepi.network.population.towns import Town

TOLERANCE = 0.05  # of a matrix, as total absolute difference
OLD_AGE = 75  # which some people of any real town have reached
CAUSES = {
    "home": "all who share a home meet, so --households and --ages decide these contacts",
    "school": "few or none of those ages share a school; --enrolment says who goes",
    "work": "few or none of those ages share a workplace; --employment says who works",
    "community": "the town has too few people of those ages",
}


class AskedAndMade(NamedTuple):
    """One table, as it was asked for and as the town has it."""

    labels: list[str]
    asked: np.ndarray  # shares; or, by two bands of age, contacts for each person in the town
    made: np.ndarray

    @property
    def worst(self) -> float:
        return float(np.abs(self.made - self.asked).max())

    @property
    def difference(self) -> float:
        return float(np.abs(self.made - self.asked).sum() / self.asked.sum()) if self.asked.any() else 0


class Comparison(NamedTuple):
    shares: dict[str, AskedAndMade]  # of ages, homes and workplaces
    matrices: dict[str, AskedAndMade]


def _band_names(limits: np.ndarray) -> list[str]:
    closed = [f"{low}-{high - 1}" if high > low + 1 else str(low) for low, high in itertools.pairwise(limits)]
    return [*closed, f"{limits[-1]}+"]


def _shares(counts: np.ndarray) -> np.ndarray:
    return np.asarray(counts / max(counts.sum(), 1))


def _workplaces(sizes: np.ndarray, kinds: Workplaces) -> AskedAndMade:
    limits, bands = np.unique(kinds.least, return_inverse=True)
    made = np.bincount(np.maximum(np.searchsorted(limits, sizes, "right") - 1, 0), minlength=len(limits))
    return AskedAndMade(_band_names(limits), np.bincount(bands, kinds.shares), _shares(made))


def _matrix(town: Town, name: str, matrix: ContactMatrix) -> AskedAndMade:
    ages, count = town.ages, len(matrix.limits)
    ends = matrix.bands(ages).take(town.edges.compress(town.layers == LAYERS.index(name), axis=0))
    made = np.bincount(ends[:, 0].astype(np.int32) * count + ends[:, 1], minlength=count**2).reshape(count, count)
    return AskedAndMade(_band_names(matrix.limits), matrix.reciprocal(ages) / len(ages), (made + made.T) / len(ages))


def compare(town: Town, inputs: Inputs) -> Comparison:
    limits, homes = np.arange(0, YEARS - 5, 5), inputs.households
    made_ages = _shares(np.bincount(town.ages, minlength=YEARS))
    ages = np.add.reduceat(inputs.ages, limits), np.add.reduceat(made_ages, limits)
    made = np.bincount(np.bincount(town.homes)[1:], minlength=homes.sizes.max() + 1)[1:]
    asked = np.bincount(homes.sizes, homes.shares, len(made) + 1)[1:]
    shares = {
        "ages": AskedAndMade(_band_names(limits), *ages),
        "homes": AskedAndMade([str(size + 1) for size in range(len(made))], asked, _shares(made)),
        "workplaces": _workplaces(np.bincount(town.workplaces)[1:], inputs.workplaces),
    }
    return Comparison(shares, {name: _matrix(town, name, matrix) for name, matrix in town.matrices.items()})


def shortfalls(town: Town, comparison: Comparison, inputs: Inputs) -> list[str]:
    """Return a warning for each given table that the town does not meet."""
    warnings, homes = [], comparison.shares["homes"]
    youngest, oldest = np.flatnonzero(inputs.ages)[[0, -1]]
    if youngest or oldest < OLD_AGE:
        warnings.append(f"--ages has only people from {youngest} to {oldest}. Check that the table is whole.")
    if town.homes[-1] == (town.ages >= ADULT).sum() and homes.worst > 0.01:
        warnings.append(
            f"--households asks for more homes than --ages has adults, and no child lives alone. So homes are larger: "
            f"the share of one size is out by {100 * homes.worst:.0f} points."
        )
    if (listed := inputs.households).limits is not None and listed.members is not None:
        bands = np.maximum(np.searchsorted(listed.limits, np.arange(YEARS), "right") - 1, 0)
        gaps = np.bincount(bands, inputs.ages, len(listed.limits)) - _shares(listed.shares @ listed.members)
        if (gap := np.abs(gaps).max()) > 0.01:
            warnings.append(
                f"--households and --ages differ by {100 * gap:.1f} points on the share of one band of age. "
                "--ages is met, so some members of homes are older or younger than listed."
            )
    for name in inputs.matrices:
        if (pair := comparison.matrices[name]).difference > TOLERANCE:
            one, other = np.unravel_index(np.abs(pair.made - pair.asked).argmax(), pair.asked.shape)
            warnings.append(
                f"The {name} contacts differ from their matrix by {pair.difference:.0%}, most between the ages "
                f"{pair.labels[one]} and {pair.labels[other]}: {CAUSES[name]}."
            )
    return warnings
