"""The options of `arrival`."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from hpcepi.checks import is_between, positive
from hpcepi.errors import InputError
from hpcepi.options.groups import Options, option
from hpcepi.options.kinds import PEOPLE, POSITIVE, SWITCH, Kind

if TYPE_CHECKING:
    import numpy as np

EULER_GAMMA = 0.5772156649015329
LEAST_STEP_COST = 0.01  # from a place that people leave about as fast as the outbreak grows
WHY_POSITIVE = "at 0 the sum over walks is singular, and below 0 it can diverge"


def _delta(flag: str, value: Any) -> float:
    if isinstance(value, int | float) and value <= 0:
        raise InputError(f"{flag} is {value}, but must be above 0: {WHY_POSITIVE}.")
    return positive(flag, value)


def _rate(flag: str, value: Any) -> float:
    if not is_between(value, 1e-12, 1000):
        raise InputError(f"{flag} is {value!r}, but must be a rate for a day, from 1e-12 to 1000.")
    return float(value)


RATE = POSITIVE._replace(check=_rate)


@dataclass(frozen=True, kw_only=True)
class DailyRates(Options):
    mobility_rate: float = option(0.028, RATE, "The share of people who travel each day, where no population is given.")
    infection_rate: float = option(0.407, RATE, "Infections by each case in a day.")
    recovery_rate: float = option(0.271, RATE, "The share of cases who recover each day.")

    @property
    def growth(self) -> float:
        """The rate at which a young outbreak grows, each day."""
        return self.infection_rate - self.recovery_rate

    def forecast(self, distances: "np.ndarray") -> "np.ndarray":
        """Return the days until arrival, D/(β − μ). An outbreak that does not grow arrives nowhere."""
        import numpy as np

        return distances / self.growth if self.growth > 0 else np.where(distances > 0, np.inf, distances)

    def step_costs(self, mobility: "np.ndarray") -> "np.ndarray":
        """Return δ for each place, given the share of its people who travel each day."""
        import numpy as np

        return np.asarray(np.maximum(self.step_cost() - np.log(mobility / self.mobility_rate), LEAST_STEP_COST))

    def step_cost(self) -> float:
        """Return δ, the cost of a step that follows from these rates."""
        growth = self.growth / self.mobility_rate
        if growth <= math.exp(EULER_GAMMA):
            raise InputError(
                f"These rates give δ ≤ 0: {WHY_POSITIVE}. The infection rate must exceed the recovery rate by more "
                "than 1.781 times the mobility rate."
            )
        return math.log(growth) - EULER_GAMMA


@dataclass(frozen=True, kw_only=True)
class ArrivalOptions(DailyRates):
    delta: float = option(0, Kind("float", float, _delta), "The cost of each step.", usual="from the rates")
    sources: tuple[str, ...] | None = option(None, PEOPLE, "Start from each of these places only.")
    simulate: bool = option(False, SWITCH, "Integrate the metapopulation model, and compare each distance with it.")
    multiple_paths: bool = option(False, SWITCH, "Also sum over all self-avoiding routes; for up to 14 places.")

    @property
    def has_rates(self) -> bool:
        """Whether the rates bear on the run. With a given δ and no simulation, they do not."""
        return self.simulate or math.isclose(self.delta, self.step_cost())

    def check(self) -> None:
        if self.delta and not self.simulate and self.stored(DailyRates) != DailyRates().stored():
            raise InputError("--delta and the rates both set δ, and without --simulate the rates would be ignored.")
