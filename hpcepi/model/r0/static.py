"""R0 on a static network, and the level of transmission that gives a wanted R0.

R0 is the mean number of people whom a case infects, if that case was infected by a random index case and all their
other contacts are susceptible. With T the chance that a contact ever transmits,
R0 = Σ_j Σ_i T_ij (Σ_k T_jk − T_ji) / Σ_ij T_ij.
"""

import math
from functools import cached_property

import numpy as np

from hpcepi.errors import InputError
from hpcepi.model.disease.distributions import Distribution
from hpcepi.model.disease.stages import Disease, arcs_of
from hpcepi.model.disease.whole_steps import in_whole_steps
from hpcepi.model.options import ModelOptions
from hpcepi.model.r0.timed import TimedReproduction
from hpcepi.model.tables.links import JUST_BELOW
from hpcepi.network.graph import Network

HUGE = 1e150  # stands for infinity in a product
TINY = 1e-100  # a factor at which only such infinities transmit
LAST_HAZARD = 30.0  # longer periods are too rare to count
MOST_STEPS = 4096  # A period of up to this many steps is summed step by step.
QUANTILES = 512
INFECTIONS = 4096  # Under a profile, this many evenly spread infections stand for all.
MOST_TERMS = 2**18  # If a level needs a sum of more terms, T is interpolated in a table.


def reproduction_of(network: Network, model: Disease, options: ModelOptions) -> "Reproduction | TimedReproduction":
    """Return R0 as a function of the level of transmission. The model must have an infectious period."""
    return TimedReproduction(network, model, options) if options.temporal else Reproduction(network, model)


class Reproduction:
    """R0 on a static network, as a function of a factor on every exposure."""

    def __init__(self, network: Network, model: Disease) -> None:
        period = model.in_steps().period
        assert period
        self.network, self.rates = network, model.rates(network, announce=False)
        durations, self.weights = _periods(period)
        hazards = model.delay.hazard(durations) if model.delay else durations
        if model.profile:
            hazards, self.weights = _under_profile(model, period)
        strengths, chances = model.strengths()
        self.hazards = np.outer(strengths, np.minimum(hazards, HUGE)).ravel()  # of a unit exposure, in each infection
        self.weights = np.outer(chances, self.weights).ravel()

    def at(self, factor: float) -> float:
        chances = self._chances_at(factor)
        if len(chances) == 1 and len(self.network.edges) != 1:
            return float(chances[0]) * self._if_all_transmit
        return self._of_chances(chances)

    def factor_for(self, wanted: float) -> float:
        """Return the least factor that gives this R0. It is infinite if every contact must transmit."""
        from scipy.optimize import brentq

        rates, hazards = (values[(values > 0) & (values < HUGE)] for values in (self.rates.values, self.hazards))
        least, largest = self.at(TINY), self.at(math.inf)
        if math.isclose(wanted, least):
            return 1
        if math.isclose(wanted, largest):
            return math.inf
        if wanted < least:
            raise InputError(
                f"--r0 is {wanted:g}, but contacts that are sure to transmit within the period give {least:.4g} alone. "
                "Ask for more, or shorten --infectious-period."
            )
        if len(rates) and len(hazards):
            low, factor = TINY, min(wanted / (1 + self._if_all_transmit), 1) / 16 / rates.max() / hazards.max()
            while factor * rates.min() * hazards.min() < 100:  # R0 can fall again, as weak contacts come to count
                if (r0 := self.at(factor)) >= wanted:
                    return float(brentq(lambda trial: self.at(trial) - wanted, low, factor, xtol=TINY, rtol=1e-13))
                largest, low, factor = max(largest, r0), factor, 2 * factor
        raise InputError(
            f"--r0 is {wanted:g}, but on this network and with this period R0 can be at most {abs(largest):.4g}. "
            "Ask for less, or lengthen --infectious-period."
        )

    def _chances_at(self, factor: float) -> np.ndarray:
        return self._chances(np.minimum(np.minimum(self.rates.values, HUGE) * min(factor, HUGE), HUGE))

    def _chances(self, rates: np.ndarray) -> np.ndarray:
        if len(rates) * len(self.hazards) <= MOST_TERMS or len(self.hazards) == 1:
            return self._summed(rates)
        logs, chances = self._table
        return np.asarray(np.exp(np.interp(np.log(rates + 1e-300), logs, chances)) * (rates > 0))

    def _summed(self, rates: np.ndarray) -> np.ndarray:
        return np.asarray(-(np.expm1(-rates[:, None] * self.hazards) * self.weights).sum(axis=1))

    @cached_property
    def _table(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the logarithms of a range of rates, and of the chance of transmitting at each."""
        usual = np.median(self.hazards[self.hazards > 0]) if self.hazards.any() else 1
        rates = np.geomspace(1e-12, 1e8, 2048) / (usual if usual < HUGE else 1)
        return np.log(rates), np.log(self._summed(rates) + 1e-300)

    @cached_property
    def _if_all_transmit(self) -> float:
        return self._of_chances(np.ones(len(self.network.edges)))

    def _arcs(self, chances: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Return each arc's tail, head and chance, and its reverse's chance.

        The `chances` are those of the contacts, perhaps followed by those of the contacts reversed.
        """
        network, rates = self.network, self.rates
        if not (network.directed or (rates.both_ways and len(chances) > len(network.edges))):
            chances = np.tile(chances, 2)
        tails, heads = arcs_of(network, not network.directed)
        back = np.append(chances, 0)[self._reverses] if network.directed else np.roll(chances, len(network.edges))
        return tails, heads, chances, back

    def _of_chances(self, chances: np.ndarray) -> float:
        tails, heads, chances, back = self._arcs(chances)
        given, taken = (np.bincount(ends, chances, len(self.network)) for ends in (tails, heads))
        onward = (given * taken).sum() - (chances * back).sum()
        return float(max(onward, 0) / chances.sum()) if chances.any() else 0.0

    @cached_property
    def _reverses(self) -> np.ndarray:
        """Return the position of the reverse of each arc of a directed network, or −1 where there is none."""
        tails, heads = self.network.edges.astype(np.int64).T
        codes, wanted = tails * len(self.network) + heads, heads * len(self.network) + tails
        places = np.searchsorted(codes, wanted)
        return np.where(np.append(codes, -1)[places] == wanted, places, -1)


def _periods(period: Distribution) -> tuple[np.ndarray, np.ndarray]:
    """Return durations that stand for the distribution, and their probabilities."""
    longest = float(period.time_at(np.array([LAST_HAZARD]))[0])
    if period.atoms and period.is_listed:
        durations = np.array(period.atoms)
        shorter = period.hazard(durations[:-1])
    elif period.atoms and longest < MOST_STEPS:
        durations = np.arange(math.ceil(longest) + 1) + period.atoms[1]
        shorter = period.hazard(durations[:-1] + JUST_BELOW)
    else:
        edges = LAST_HAZARD * np.linspace(0, 1, QUANTILES + 1) ** 3
        durations, shorter = period.time_at((edges[:-1] + edges[1:]) / 2), edges[1:-1]
    return durations, -np.diff(np.concatenate([[1], np.exp(-shorter), [0]]))


def _under_profile(model: Disease, period: Distribution) -> tuple[np.ndarray, np.ndarray]:
    """Return the total hazards of a unit exposure in evenly spread infections, and their probabilities."""
    from scipy.stats import qmc

    assert model.profile
    points = qmc.Sobol(3, scramble=False).random(INFECTIONS) + 0.5 / INFECTIONS
    latency, incubation, periods = (
        _quantiles(stage if model.delay else in_whole_steps(stage), shares)
        for stage, shares in zip((model.latency, model.incubation or model.latency, period), points.T, strict=True)
    )
    onsets = incubation - latency if model.incubation else np.zeros(INFECTIONS)  # from the end of latency
    edges = onsets[:, None] + model.profile.edges
    if model.delay:  # a delay at an edge has the later factor
        before = np.minimum(np.nextafter(edges, -np.inf), periods[:, None])
        reached = np.minimum(model.delay.hazard(np.maximum(before, 0).ravel()), HUGE).reshape(edges.shape) * (edges > 0)
    else:
        reached = np.clip(np.ceil(edges - 1e-6) - 1, 0, periods[:, None])
    hazards, counts = np.unique(np.diff(reached) @ model.profile.factors, return_counts=True)
    return hazards, counts / INFECTIONS


def _quantiles(duration: Distribution, shares: np.ndarray) -> np.ndarray:
    durations, chances = _periods(duration)
    return np.asarray(durations[np.minimum(np.searchsorted(np.cumsum(chances), shares), len(durations) - 1)])
