"""The transmission model: how likely each contact is to pass the infection on, and when."""

from dataclasses import dataclass
from decimal import Decimal, localcontext
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from hpcepi.checks import one_of, positive, probability
from hpcepi.errors import InputError
from hpcepi.infection.laws import Law, parse_law
from hpcepi.network.graph import Network
from hpcepi.network.roster import numeric_attribute
from hpcepi.notices import notify, warn

RISKS = ("exposure", "probability", "minutes")
TIMING = ("delay", "latent_period", "infectious_period", "tick")  # the options that only sampling can honour
DEFAULT_BETA = 0.1


class Rates(NamedTuple):
    """Each contact's multiplier of the delay law's hazard; under the geometric law, −ln(1 − p) for a step."""

    values: np.ndarray  # one for all contacts, one for each, or one for each and then one for each reversed
    both_ways: bool  # whether it is the last of those


@dataclass(frozen=True)
class Model:
    beta: float | None = None
    risk: str | None = None
    delay: Any = None
    latent_period: float = 0
    infectious_period: Any = None
    tick: float | None = None

    def __post_init__(self) -> None:
        if self.beta is not None:
            probability("--beta", self.beta)
        if self.risk is not None:
            one_of("--risk", self.risk, RISKS)
        for name, value in ("--latent-period", self.latent_period or None), ("--tick", self.tick):
            if value is not None:
                positive(name, value)
        if self.law and self.law.text.startswith("geometric"):
            raise InputError("--delay geometric takes its probability from --beta. Drop the mean.")
        direct = self.risk in ("probability", "minutes")
        if self.beta is not None and (self.law or direct):
            rival = f"--delay {self.law.text}" if self.law else f"--risk {self.risk}"
            raise InputError(f"--beta would be ignored, since {rival} says how contacts transmit. Drop one.")
        if self.law and direct:
            raise InputError(f"--risk {self.risk} gives a probability for each step, so it needs --delay geometric.")
        if not self.law and self.tick is not None:
            raise InputError("--tick is for other laws than the geometric, whose tick is the step. Drop it.")
        if not self.law and self.latent_period % 1:
            raise InputError(
                f"--latent-period is {self.latent_period}, but must be whole steps under the geometric law."
            )
        if self.law and self.tick is not None and self.tick > self.law.mean:
            raise InputError(f"--tick is {self.tick}, but must not exceed the mean delay, {self.law.mean:g}.")
        self.period  # noqa: B018 (parsing it checks it)

    @cached_property
    def law(self) -> Law | None:
        """The law of delays, or None for the geometric."""
        default = self.delay is None or (isinstance(self.delay, str) and self.delay.lower() == "geometric")
        return None if default else parse_law("--delay", self.delay)

    @cached_property
    def period(self) -> Law | None:
        return None if self.infectious_period is None else parse_law("--infectious-period", self.infectious_period)

    def parameters(self, network: Network) -> dict[str, Any]:
        if self.risk is not None and network.weights is None:
            raise InputError(f"--risk {self.risk} says how to use weights, and none were read. Add --weight.")
        uses_beta = not self.law and self.risk in (None, "exposure")
        return {
            "beta": float(self.beta or DEFAULT_BETA) if uses_beta else None,
            "risk": None if network.weights is None else self.risk or "exposure",
            "delay": self.law.text if self.law else "geometric",
            "latent_period": float(self.latent_period),
            "infectious_period": self.period and self.period.text,
            "tick": self.tick,
        }

    def rates(self, network: Network, announce: bool = True) -> Rates:
        rates = self._contact_rates(network)
        giving, taking = (numeric_attribute(network, (name,), 1, 0) for name in ("infectiousness", "susceptibility"))
        personal = giving is not None or taking is not None
        if personal:
            giving, taking = (np.ones(len(network)) if values is None else values for values in (giving, taking))
            tails, heads = arcs_of(network, not network.directed)
            exposures = giving[tails] * taking[heads]
            rates = np.where(exposures > 0, np.resize(rates, len(exposures)), 0) * exposures
        if announce and not self.law and len(rates) and (personal or network.weights is not None):
            chances = -np.expm1(-rates)
            notify(
                f"A contact transmits in one step with a probability from {chances.min():.3g} to {chances.max():.3g}."
            )
            if np.median(chances) > 0.95:
                warn("Most contacts transmit almost surely, so times only count hops. Lower --weight-scale or --beta.")
        return Rates(rates, personal and not network.directed)

    def _contact_rates(self, network: Network) -> np.ndarray:
        weights = np.ones(1) if network.weights is None else network.weights
        if self.law:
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
            return -np.log1p(-chances)


def chances_of_minutes(minutes: np.ndarray) -> np.ndarray:
    """The rule of Yilmaz et al. (2020): none under a quarter of an hour, and certainty at ten hours."""
    return np.where(minutes < 15, 0, np.minimum(minutes / 600, 1))


def arcs_of(network: Network, both_ways: bool) -> tuple[np.ndarray, np.ndarray]:
    """Tails and heads of the contacts and then, if `both_ways`, of the contacts reversed."""
    tails, heads = network.edges.T
    return (np.append(tails, heads), np.append(heads, tails)) if both_ways else (tails, heads)
