"""Every result variable, declared once, and how a run's variables are cut into chunks."""

import itertools
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np


class Variable(NamedTuple):
    dimensions: tuple[str, ...]
    meaning: str
    dtype: str = "float64"

    @property
    def fill(self) -> Any:
        """What a chunk that was never written reads as."""
        return np.nan if self.dtype == "float64" else 0


PAIR, SOURCE, FRACTION = ("source", "target"), ("source",), ("source", "fraction")
GROUPS, RUNS = ("source_group", "target_group"), ("policy", "tests", "run")

_ESTIMATES = {
    "mit": Variable(PAIR, "mean infection time, given infection; inf if never infected"),
    "p_infected": Variable(PAIR, "probability of infection"),
    "mict": Variable(SOURCE, "mean time of the last infection"),
    "reach": Variable(SOURCE, "mean number infected, the source included"),
    "time_to_targets": Variable(SOURCE, "mean time until the targets are infected, given that they are"),
    "p_targets": Variable(SOURCE, "probability that the targets are infected"),
    "time_to_fraction": Variable(FRACTION, "mean time until this share of everyone is infected, given that it is"),
    "p_fraction": Variable(FRACTION, "probability that this share of everyone is infected"),
    "curve": Variable(("source", "time"), "mean number infected by this time"),
    "group_mit": Variable(GROUPS, "mean infection time between two people of these groups, given infection"),
    "prevalence": Variable(("step",), "mean share of people infected"),
    "time_infected": Variable(("node",), "mean number of steps spent infected"),
    "sweep_prevalence": Variable(("sweep",), "mean share of people infected at the last step"),
    "cost": Variable(("allocation",), "mean number infected, summed over the steps"),
    "cost_change": Variable(("allocation",), "mean paired difference from the cost of uniform recovery"),
    "p_group": Variable(GROUPS, "probability of infection between two people of these groups"),
}
_ESTIMATES |= {
    f"{name}_change": Variable(_ESTIMATES[name].dimensions, f"mean paired change in {name} that the removal makes")
    for name in ("mit", "mict", "reach", "time_to_targets", "time_to_fraction")
}

VARIABLES = {
    **_ESTIMATES,
    **{
        f"{name}_se": Variable(variable.dimensions, f"standard error of {name}")
        for name, variable in _ESTIMATES.items()
    },
    "mict_sd": Variable(SOURCE, "standard deviation of the time of the last infection, between outbreaks"),
    **{
        f"{name}_rank{end}": Variable(SOURCE, f"{what} by {name}; 1 is the most critical")
        for name in ("mict", "reach")
        for end, what in (
            ("", "rank"),
            ("_low", "start of a 95% interval for the rank"),
            ("_high", "end of a 95% interval for the rank"),
        )
    },
    "mfpt": Variable(PAIR, "mean first passage time, in steps; inf unless the visit is certain"),
    "stationary": Variable(("node",), "share of its time that the walk spends here, within a closed component"),
    "kemeny_constant": Variable((), "Kemeny's constant; inf unless the walk can get from everyone to everyone"),
    "component_kemeny": Variable(("node",), "Kemeny's constant of this person's closed component"),
    "eigenvalues": Variable(("mode",), "eigenvalues of the walk, from the largest down"),
    "spectral_gap": Variable((), "1 less the second eigenvalue"),
    "kemeny_spectral": Variable((), "Kemeny's constant, from the eigenvalues"),
    "distance_sp": Variable(PAIR, "shortest-path effective distance"),
    "distance_rw": Variable(PAIR, "random-walk effective distance"),
    "distance_mp": Variable(PAIR, "multiple-path effective distance"),
    "distance_geographic": Variable(PAIR, "great-circle distance, in kilometres"),
    "arrival": Variable(PAIR, "days until the first case; inf if there is none"),
    **{
        f"r2_{kind}": Variable(SOURCE, f"squared correlation of distance_{kind} with arrival")
        for kind in ("sp", "rw", "mp", "geographic")
    },
    "ever_infected": Variable(RUNS, "people ever infected"),
    "quarantine_days": Variable(RUNS, "person-days in quarantine"),
    "tests_used": Variable(RUNS, "tests, those of traced contacts included"),
    "ever_infected_by_day": Variable((*RUNS, "day"), "people ever infected by the end of this day"),
    "quarantined_by_day": Variable((*RUNS, "day"), "people in quarantine on this day"),
    "prevalence_mean_field": Variable(("step",), "prevalence in the N-intertwined mean-field model"),
    "prevalence_linear": Variable(("step",), "prevalence in the linearised mean-field model"),
    "threshold": Variable((), "the mean-field threshold of beta over recovery"),
    "critical_ratio": Variable((), "the simulated ratio of beta to recovery with 1% prevalence at the last step"),
    "correlation": Variable(("measure",), "rank correlation with time_infected"),
    "sweep_ratio": Variable(("sweep",), "beta over recovery"),
    "sweep_correlation": Variable(("sweep", "measure"), "rank correlation with the time infected"),
    "samples_done": Variable(SOURCE, "samples that this source's results rest on", "int64"),
    "sample_times": Variable(("sample", *PAIR), "infection time in each sample; inf if never infected"),
}


@dataclass(frozen=True)
class Schema:
    """The shape of one run's results."""

    coordinates: Mapping[str, np.ndarray]
    chunks: Mapping[str, tuple[int, ...]]  # the variables present, each with its chunk shape
    declared: Mapping[str, Variable] = field(default_factory=dict)  # those that a registry of the job's own declares
    along: Mapping[str, str] = field(default_factory=dict)  # the dimension of each coordinate that is not one itself

    def variable(self, name: str) -> Variable:
        return self.declared.get(name) or VARIABLES[name]

    def shape(self, name: str) -> tuple[int, ...]:
        return tuple(len(self.coordinates[dimension]) for dimension in self.variable(name).dimensions)

    def cut(
        self, name: str, start: tuple[int, ...] = (), shape: tuple[int, ...] = ()
    ) -> Iterator[tuple[str, tuple[slice, ...]]]:
        """The key of each chunk in a region, with its place there. Axes that are not given are whole."""
        chunk, whole = self.chunks[name], self.shape(name)
        start, shape = start + (0,) * (len(whole) - len(start)), shape + whole[len(shape) :]
        for first, length, size, end in zip(start, shape, chunk, whole, strict=True):
            if first % size or (length % size and first + length != end):
                raise ValueError(f"A task may only write whole chunks of {name}.")
        for corner in itertools.product(*(range(0, length, size) for length, size in zip(shape, chunk, strict=True))):
            axes = list(zip(start, corner, chunk, strict=True))
            key = "/".join([name, "c", *(str((first + offset) // size) for first, offset, size in axes)])
            yield key, tuple(slice(offset, offset + size) for _, offset, size in axes)

    def keys(self, names: Iterable[str], start: tuple[int, ...] = (), shape: tuple[int, ...] = ()) -> tuple[str, ...]:
        """The keys of these variables' chunks in a region."""
        return tuple(key for name in names for key, _ in self.cut(name, start, shape))

    def size(self) -> int:
        """Bytes of all the variables, uncompressed."""
        return sum(8 * int(np.prod(self.shape(name), dtype=object)) for name in self.chunks)


def wanted(**conditions: object) -> list[str]:
    """The names of the variables whose conditions hold."""
    return [name for name, condition in conditions.items() if condition]


def with_errors(names: Iterable[str]) -> list[str]:
    return [name + end for name in names for end in ("", "_se")]


def label_array(labels: Any) -> np.ndarray:
    return np.array(labels, np.dtypes.StringDType())
