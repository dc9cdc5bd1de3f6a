"""What `hpcepi arrival` is asked for, checked and made into a plan."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from hpcepi.arrival import distances
from hpcepi.arrival.metapopulation import Rates
from hpcepi.checks import positive
from hpcepi.errors import InputError
from hpcepi.network.graph import Network
from hpcepi.network.people import named
from hpcepi.network.roster import numeric_attribute
from hpcepi.notices import counted, notify
from hpcepi.store.plan import Plan

SMALL_POPULATION = 100  # below about this, the peak of the outbreak may be under one person


@dataclass(frozen=True)
class Travel:
    delta: float | None = None
    mobility_rate: float | None = None
    infection_rate: float | None = None
    recovery_rate: float | None = None
    sources: Any = None
    simulate: bool = False
    multiple_paths: bool = False

    def rates(self) -> Rates:
        given = {name: getattr(self, f"{name}_rate") for name in Rates._fields}
        return Rates(**{name: positive(f"--{name}-rate", rate) for name, rate in given.items() if rate is not None})

    def chosen_delta(self) -> float:
        rates = self.rates()
        reason = "at 0 the sum over walks is singular, and below 0 it can diverge"
        if self.delta is not None:
            if rates != Rates() and not self.simulate:
                raise InputError("--delta and the rates both set δ, and without --simulate the rates would be ignored.")
            if isinstance(self.delta, int | float) and self.delta <= 0:
                raise InputError(f"--delta is {self.delta}, but must be above 0: {reason}.")
            return positive("--delta", self.delta)
        growth = (rates.infection - rates.recovery) / rates.mobility
        if growth <= math.exp(np.euler_gamma):
            raise InputError(
                f"These rates give δ ≤ 0: {reason}. The infection rate must exceed the recovery rate by more than "
                "1.781 times the mobility rate."
            )
        return math.log(growth) - np.euler_gamma


def request_arrival(network: Network, travel: Travel) -> Plan:
    rates, tables = travel.rates(), {}
    if travel.multiple_paths and len(network) > distances.MOST_FOR_PATHS:
        raise InputError(
            f"--multiple-paths takes at most {distances.MOST_FOR_PATHS} places, not {len(network):,}. Drop it."
        )
    parameters = {f"{name}_rate": rate for name, rate in rates._asdict().items()} | {
        "delta": travel.chosen_delta(),
        "sources": named(network, "--sources", travel.sources),
        "simulate": bool(travel.simulate),
        "multiple_paths": bool(travel.multiple_paths),
    }
    if travel.simulate:
        fluxes, given = network.adjacency(), numeric_attribute(network, ("population",), np.nan, 0)
        derived = (fluxes.sum(axis=0) + fluxes.sum(axis=1)) / 2 / rates.mobility
        tables["populations"] = derived if given is None else np.where(np.isnan(given), derived, given)
        if small := int(((tables["populations"] < SMALL_POPULATION) & (derived > 0)).sum()):
            notify(f"{counted(small, 'place')} of under {SMALL_POPULATION} people may never have a case.")
        north = numeric_attribute(network, ("latitude", "lat"), np.nan, -360)
        east = numeric_attribute(network, ("longitude", "lon", "long", "lng"), np.nan, -360)
        if north is not None and east is not None:
            tables["degrees"] = np.array([north, east])
    return Plan("arrival", network, parameters, tables)
