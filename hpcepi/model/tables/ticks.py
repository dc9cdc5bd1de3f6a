"""The tick: the whole unit of time in which outbreaks are sampled.

Rounding a delay to the nearest tick is all but unbiased for one contact. An outbreak takes the quickest of many
routes, though, and so favours the delays that were rounded down. The tick must be small beside a person's *first*
transmission, which comes the sooner the more exposure they have. It must also be large enough for times to fit 32 bits.
"""

import math
from dataclasses import replace
from fractions import Fraction

import numpy as np
from scipy.sparse import csgraph

from hpcepi.errors import InputError
from hpcepi.model import draws
from hpcepi.model.disease.distributions import Distribution
from hpcepi.model.disease.stages import Disease, Rates, arcs_of
from hpcepi.model.draws import NEVER, Links
from hpcepi.model.tables.links import link_tables
from hpcepi.network.graph import Network

TICKS_IN_MEAN = 256  # The mean delay lasts at least this many.
CHOSEN_BIAS = 0.001  # The tick is halved until the estimated bias is under this.
ALLOWED_BIAS = 0.002  # A larger bias gives a warning.
MOST_BIAS = 0.01  # A larger bias is refused.
QUANTILES = 4096
STRETCH = 32  # Every draw is multiplied by this in the trials that bound the longest time.
DETOUR = 16  # how much longer directions and recovery may make a route


class Rounding:
    """The loss of accuracy that a tick causes, for one model on one network."""

    def __init__(self, network: Network, model: Disease, rates: Rates, curve: bool) -> None:
        assert model.delay
        self.latent, self.curve = model.latent_period, curve
        tails, heads = arcs_of(network, not network.directed)
        exposures = np.resize(rates.values, len(tails))
        strongest = max(np.bincount(ends, exposures).max(initial=0) for ends in (tails, heads))
        levels = np.geomspace(exposures[exposures > 0].min(), strongest, 6) if strongest else np.zeros(0)
        hazards = -np.log1p(-(np.arange(QUANTILES) + 0.5) / QUANTILES)
        self.first_delays = [model.delay.time_at(hazards / level) for level in levels]
        is_rounded = model.period and not model.period.is_fixed and model.delay.atoms is None
        self.periods = model.period.time_at(hazards) if model.period and is_rounded else np.ones(0)

    def bias(self, tick: float) -> float:
        """Estimate the largest relative bias of a time, from the weakest contact to the most exposed person."""
        of_delays = max((self._bias(delays, tick) for delays in self.first_delays if delays.any()), default=0)
        if not self.periods.any():
            return of_delays
        admitted = (np.floor(self.periods / tick + 1e-6) + 0.5) * tick  # the delays that round to a period's last tick
        return max(of_delays, abs(float(admitted.sum() / self.periods.sum()) - 1))

    def _bias(self, delays: np.ndarray, tick: float) -> float:
        """Return the relative bias of the soft minimum of the delays, weighted by exp(−rt) as in a growing outbreak."""
        times = delays + self.latent
        scale = np.median(times[times > 0])
        rounded = (np.rint(delays / tick) + round(self.latent / tick)) * tick

        def soft_minimum(values: np.ndarray) -> float:
            return float(values[0] - scale * np.log(np.exp((values[0] - values) / scale).mean()))

        true, as_rounded = soft_minimum(times), soft_minimum(rounded)
        # A curve counts what rounds to its time, and so runs half a tick early.
        return float(max(abs(as_rounded - true), tick / 2 if self.curve else 0) / true)


def choose_tick(network: Network, model: Disease, rates: Rates, curve: bool) -> float:
    """Return the coarsest tick that is accurate, or a coarser one if times would otherwise not fit."""
    if model.delay is None or model.tick is not None:
        return float(model.tick or 1)
    tick = usual = model.delay.mean / TICKS_IN_MEAN
    if (common := _common_step(model.delay, model.latent_period)) > usual / 16:
        return common
    rounding = Rounding(network, model, rates, curve)
    while tick > usual * 2.0**-64 and rounding.bias(tick) > CHOSEN_BIAS:
        tick /= 2
    keys = np.zeros(len(network), np.uint64)
    while tick < usual and not _has_room(link_tables(model, rates, tick).links(network, keys)):
        tick *= 2
    return tick


def _common_step(delay: Distribution, latent_period: float) -> float:
    """Return the largest time of which all delays are multiples, or 0 if they are continuous."""
    times = [Fraction(repr(float(time))) for time in (*delay.atoms, latent_period)] if delay.atoms else []
    return math.gcd(*(time.numerator for time in times)) / math.lcm(*(time.denominator for time in times))


def rounding_warnings(network: Network, model: Disease, rates: Rates, curve: bool, tick: float) -> list[str]:
    """Refuse a tick that would make the times wrong, and warn of one that makes them a little less exact."""
    delay = model.delay
    if delay is None or (delay.atoms and _is_multiple(_common_step(delay, model.latent_period), tick)):
        return []
    if (bias := Rounding(network, model, rates, curve).bias(tick)) <= ALLOWED_BIAS:
        return []
    best = choose_tick(network, replace(model, tick=None), rates, curve)
    remedy = f"Use --tick {best:.3g}, or leave the choice to hpcepi."
    if best >= tick:
        remedy = (
            "The longest times leave no room for a finer tick: cap the weights, or use a lighter-tailed distribution."
        )
    message = (
        f"A tick of {tick:.3g} is too coarse for this network: rounding may bias the shortest times by about "
        f"{min(bias, 1):.1%}. {remedy}"
    )
    if bias > MOST_BIAS:
        raise InputError(message)
    return [message]


def _is_multiple(time: float, tick: float) -> bool:
    return math.isclose(time / tick, round(time / tick))


def check_representable(links: Links) -> None:
    """Refuse a model whose times could pass the widest lanes.

    Directions and recovery can lengthen routes beyond what is checked here; the kernel then stops with its own error.
    """
    if not _stays_below(links, NEVER):
        raise InputError(
            f"Transmission is so slow that an infection time could pass {NEVER:,} ticks, the most that can be "
            "represented. Use a longer time step: a larger --beta, --weight-scale or --tick."
        )


def _has_room(links: Links) -> bool:
    """Return whether every time that the links can give is safely below the largest that can be represented."""
    if links.recovers:
        too_rare = links.scales.max(initial=0) >= 2**63  # such a link's chance would be overstated
        return not too_rare and _stays_below(links, (NEVER // 2 - links.longest_period) // DETOUR)
    return _stays_below(links, NEVER if links.symmetric else NEVER // DETOUR)


def _stays_below(links: Links, limit: int) -> bool:
    """Return whether times stay below a limit, either for certain or in trials with every draw stretched.

    On a dense network the certain bound is far too cautious, since it takes all of a person's delays at their longest.
    """
    longest = draws.longest_delays(links) + 1.0
    if longest.max(initial=0) * links.people < limit or _longest_route(links, longest) < limit:
        return True
    stretched = links._replace(scales=np.minimum(links.scales, 2**63 // STRETCH) * STRETCH)
    keys = draws.mix(np.arange(len(longest), dtype=np.uint64))
    trials = (draws.delays_from_bits(stretched, draws.random_bits(keys, trial)) for trial in range(8))
    has_table = len(links.hazards) > 0  # Delays without a table have light tails, so trials would gain little.
    return has_table and all(
        _longest_route(links, np.minimum(delays + (links.latent + 1.0), longest)) < limit for delays in trials
    )


def _longest_route(links: Links, delays: np.ndarray) -> float:
    """Return a bound on every shortest route: twice the longest from one person in each component."""
    matrix = links.matrix(delays)
    matrix = matrix.maximum(matrix.T)
    _, components = csgraph.connected_components(matrix, directed=False)
    by_degree = links.by_degree()
    hubs = by_degree[np.unique(components[by_degree], return_index=True)[1]]
    return float(2 * csgraph.dijkstra(matrix, indices=hubs, min_only=True).max())
