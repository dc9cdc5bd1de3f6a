"""What is known of the places themselves: their populations, how much their people travel, and where they are."""

import numpy as np

from hpcepi.analyses.arrival.options import ArrivalOptions
from hpcepi.errors import InputError
from hpcepi.network.factors import LATITUDE, LONGITUDE, POPULATION, numeric_attribute
from hpcepi.network.graph import Network
from hpcepi.notices import counted, notify

SMALL_POPULATION = 100  # below about this, the peak of the outbreak may be under one person


def passengers_of(network: Network) -> np.ndarray:
    """Who leave each place in a day, once the flows are made equal in both directions."""
    fluxes = network.adjacency()
    return np.asarray((fluxes.sum(axis=0) + fluxes.sum(axis=1)) / 2)


def given_populations(network: Network) -> np.ndarray:
    """NaN where none is given, or the place has no routes."""
    given, passengers = numeric_attribute(network, POPULATION, np.nan, 0), passengers_of(network)
    given = np.where(passengers > 0, np.nan if given is None else given, np.nan)
    if (given == 0).any():
        empty = network.labels[int(np.argmax(given == 0))]
        raise InputError(f"{empty!r} has passengers, and a population of 0. Correct it, or leave it blank.")
    if (travellers := passengers[given > 0].sum()) > (people := np.nansum(given)):
        raise InputError(
            f"These places have {travellers:,.0f} passengers a day, and only {people:,.0f} people. If the passengers "
            "are for a year, add --weight-scale 0.00274. If the populations are in thousands, call their column "
            "'population (thousands)'."
        )
    return given


def mean_mobility(network: Network, given: np.ndarray, options: ArrivalOptions) -> float:
    """If every place has a population, those say how many travel. Otherwise the option does, for the others."""
    passengers = passengers_of(network)
    if not passengers.any() or np.isnan(given[passengers > 0]).any():
        return options.mobility_rate
    if "mobility_rate" in options.given:
        raise InputError(
            "--mobility-rate would be ignored, since every place travels at its passengers over its population. "
            "To change the traffic, use --weight-scale."
        )
    return float(passengers.sum() / np.nansum(given))


def place_tables(network: Network, given: np.ndarray, options: ArrivalOptions) -> dict[str, np.ndarray]:
    passengers, tables = passengers_of(network), {}
    if not np.isnan(given).all():
        tables["mobility"] = np.where(np.isnan(given), options.mobility_rate, passengers / given)
    if not options.simulate:
        return tables
    tables["populations"] = np.where(np.isnan(given), passengers / options.mobility_rate, given)
    if small := int(((tables["populations"] < SMALL_POPULATION) & (passengers > 0)).sum()):
        notify(f"{counted(small, 'place')} of under {SMALL_POPULATION} people may never have a case.")
    north, east = (numeric_attribute(network, name, np.nan, -360) for name in (LATITUDE, LONGITUDE))
    if north is not None and east is not None:
        tables["degrees"] = np.array([north, east])
    return tables
