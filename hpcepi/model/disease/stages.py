"""The disease: how likely each contact is to pass the infection on, and when."""

from dataclasses import dataclass, replace
from decimal import Decimal, localcontext
from typing import NamedTuple, Self, TypeVar

import numpy as np

from hpcepi.errors import InputError
from hpcepi.model.disease.distributions import (
    Distribution,
    duration_distribution,
    fixed_distribution,
    parse_distribution,
)
from hpcepi.model.disease.profile import Profile, parse_profile
from hpcepi.model.disease.whole_steps import in_whole_steps
from hpcepi.model.options import StudyOptions, Transmission
from hpcepi.model.parameters import DEFAULT_BETA, GEOMETRIC
from hpcepi.network.factors import PERSONAL, numeric_attribute
from hpcepi.network.graph import Network
from hpcepi.notices import notify, warn

Group = TypeVar("Group", bound=Transmission)


class Rates(NamedTuple):
    """Each contact's multiplier of the hazard of the delay. With geometric delays, it is −ln(1 − p) for one step."""

    values: np.ndarray  # one for all contacts, one for each, or one for each and then one for each reversed
    both_ways: bool  # whether the two directions of a contact have separate values

    @property
    def directions(self) -> int:
        return 2 if self.both_ways else 1


@dataclass(frozen=True)
class Disease:
    """The options that describe a disease, with their distributions parsed."""

    beta: float | None = None
    risk: str | None = None
    delay: Distribution | None = None  # from the end of latency to a transmission; None if it is geometric, in steps
    latent_period: float = 0  # its mean, if it is drawn
    period: Distribution | None = None  # infectious; None without recovery
    tick: float | None = None
    factor: float = 1  # multiplies every exposure, to set an R0 where the model has no β
    latent: Distribution | None = None  # if it is drawn
    incubation: Distribution | None = None  # None if it is the latent period
    immunity: Distribution | None = None  # None if it is for life
    asymptomatic: float = 0
    asymptomatic_factor: float = 1
    profile: Profile | None = None

    @classmethod
    def of(cls, options: StudyOptions) -> Self:
        delay = None if options.is_geometric else parse_distribution("--delay", options.delay)
        period = parse_distribution("--infectious-period", options.infectious_period) if options.recovers else None
        latent = duration_distribution("--latent-period", options.latent_period)
        is_drawn = not isinstance(options.latent_period, int | float)
        if delay is None:
            if options.tick is not None:
                raise InputError(
                    "--tick is for distributions other than the geometric, whose tick is the step. Drop it."
                )
            if latent.mean % 1 and not (is_drawn or options.temporal):
                raise InputError(
                    f"--latent-period is {options.latent_period}, but must be whole steps with geometric delays."
                )
        elif delay.text.startswith(GEOMETRIC):
            raise InputError("--delay geometric takes its probability from --beta. Drop the mean.")
        elif options.beta is not None:
            raise InputError(
                f"--beta would be ignored, since --delay {delay.text} says how contacts transmit. Drop one."
            )
        elif options.weights_are_chances:
            raise InputError(f"--risk {options.risk} gives a probability for each step, so it needs --delay geometric.")
        elif options.tick is not None and options.tick > delay.mean:
            raise InputError(f"--tick is {options.tick}, but must not exceed the mean delay, {delay.mean:g}.")
        incubation, immunity = (
            None if given is None else duration_distribution(flag, given)
            for flag, given in (("--incubation-period", options.incubation_period), ("--immunity", options.immunity))
        )
        return cls(
            beta=next(iter(options.betas), None),
            risk=options.risk,
            delay=delay,
            latent_period=latent.mean,
            period=period,
            tick=options.tick,
            latent=latent if is_drawn else None,
            incubation=incubation,
            immunity=immunity,
            asymptomatic=options.asymptomatic or 0,
            asymptomatic_factor=1 if (factor := options.asymptomatic_infectiousness) is None else factor,
            profile=parse_profile(options.profile) if options.profile else None,
        )

    @property
    def latency(self) -> Distribution:
        return self.latent or fixed_distribution(self.latent_period)

    def strengths(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the factors that having or lacking symptoms puts on a case's exposures, and the chance of each."""
        if not self.asymptomatic or self.asymptomatic_factor == 1:
            return np.ones(1), np.ones(1)
        return np.array([1, self.asymptomatic_factor]), np.array([1 - self.asymptomatic, self.asymptomatic])

    def in_steps(self) -> Self:
        """Return the disease as it acts on a static network, where geometric delays need a period of whole steps."""
        return replace(self, period=in_whole_steps(self.period)) if self.period and not self.delay else self

    def rates(self, network: Network, announce: bool = True, chance: str = "A contact transmits in one step") -> Rates:
        """Return the rates of the contacts. With `announce`, also state their range, in the words of `chance`."""
        rates = self._contact_rates(network) * self.factor
        infectiousness, susceptibility = (numeric_attribute(network, name, 1, 0) for name in PERSONAL)
        personal = infectiousness is not None or susceptibility is not None
        if personal:
            infectiousness, susceptibility = (
                np.ones(len(network)) if values is None else values for values in (infectiousness, susceptibility)
            )
            tails, heads = arcs_of(network, not network.directed)
            exposures = infectiousness[tails] * susceptibility[heads]
            rates = np.where(exposures > 0, np.resize(rates, len(exposures)), 0) * exposures
        if announce and not self.delay and len(rates) and (personal or network.weights is not None):
            chances = -np.expm1(-rates)
            notify(f"{chance} with a probability from {chances.min():.3g} to {chances.max():.3g}.")
            if np.median(chances) > 0.95:
                warn("Most contacts transmit almost surely, so times only count hops. Lower --weight-scale or --beta.")
        return Rates(rates, personal and not network.directed)

    def _contact_rates(self, network: Network) -> np.ndarray:
        weights = np.ones(1) if network.weights is None else network.weights
        if self.delay:
            return weights
        if self.risk in (None, "exposure"):
            with localcontext(prec=40):  # Decimal's logarithm is correctly rounded on every machine
                beta = Decimal(float(self.beta or DEFAULT_BETA))
                return weights * float(max(-(1 - beta).ln(), beta))
        if self.risk == "minutes":
            chances = chances_of_minutes(weights)
        elif network._chances is None:
            a, b = (network.labels[i] for i in network.edges[np.argmax(weights)])
            raise InputError(
                f"--risk probability needs every weight in [0, 1], but {a!r} and {b!r} have {weights.max():g}. "
                "Use --weight-scale, or --risk exposure."
            )
        else:
            chances = network._chances
        with np.errstate(divide="ignore"):
            return np.asarray(-np.log1p(-chances))


def with_transmission(options: Group, network: Network, needs_beta: bool = True) -> Group:
    """Return the options with `beta` and `risk` as they apply to this network, and None where they do not."""
    if options.risk is not None and network.weights is None:
        raise InputError(f"--risk {options.risk} says how to use weights, and none were read. Add --weight.")
    layers, is_static = network._layers, network._timeline is None
    is_added = layers and ((is_static and layers.overlap) or network._origin.options.layer_weight)
    if is_added and options.weights_are_chances:
        raise InputError(
            f"Layers add and multiply exposures, which the weights are not under --risk {options.risk}. "
            "Drop it, or add --layer none."
        )
    beta = options.beta or DEFAULT_BETA if needs_beta and not options.weights_are_chances else None
    return replace(options, beta=beta, risk=None if network.weights is None else options.risk or "exposure")


def chances_of_minutes(minutes: np.ndarray) -> np.ndarray:
    """Return chances by the rule of Yilmaz et al. (2020): none under a quarter of an hour, and 1 at ten hours."""
    return np.where(minutes < 15, 0, np.minimum(minutes / 600, 1))


def arcs_of(network: Network, both_ways: bool) -> tuple[np.ndarray, np.ndarray]:
    """Return the tails and heads of the contacts and then, if `both_ways`, of the contacts reversed."""
    tails, heads = network.edges.T
    return (np.append(tails, heads), np.append(heads, tails)) if both_ways else (tails, heads)
