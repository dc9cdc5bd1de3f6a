"""What is known of the places themselves: their populations, how much their people travel, and where they are."""

from typing import NamedTuple

import numpy as np

from hpcepi.analyses.arrival.options import ArrivalOptions
from hpcepi.errors import InputError
from hpcepi.network.factors import LATITUDE, LONGITUDE, POPULATION, numeric_attribute
from hpcepi.network.graph import Network
from hpcepi.notices import counted, notify
from hpcepi.store.tables import Floats

SMALL_POPULATION = 100  # below about this, the peak of the outbreak may be under one person


class PlaceTables(NamedTuple):
    """What a plan of `arrival` keeps of each place."""

    mobility: Floats | None = None  # the share of its people who travel each day, if any population is given
    step_costs: Floats | None = None  # δ of a step from it, where that follows from its mobility
    populations: Floats | None = None  # if outbreaks are simulated
    degrees: Floats | None = None  # rows of latitude and longitude, if those are known and outbreaks are simulated


def passengers_of(network: Network) -> np.ndarray:
    """Return how many people leave each place in a day, once the flows are made equal in both directions."""
    fluxes = network.adjacency()
    return np.asarray((fluxes.sum(axis=0) + fluxes.sum(axis=1)) / 2)


def given_populations(network: Network) -> np.ndarray:
    """Return each place's population, or NaN if none is given or the place has no routes."""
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
    """Return the share of people who travel each day: from the populations if all are given, else from the option."""
    passengers = passengers_of(network)
    if not passengers.any() or np.isnan(given[passengers > 0]).any():
        return options.mobility_rate
    if "mobility_rate" in options.given:
        raise InputError(
            "--mobility-rate would be ignored, since every place travels at its passengers over its population. "
            "To change the traffic, use --weight-scale."
        )
    return float(passengers.sum() / np.nansum(given))


def place_tables(network: Network, given: np.ndarray, options: ArrivalOptions) -> PlaceTables:
    """Return the tables of the places, whose `given` populations are NaN where unknown."""
    passengers, tables = passengers_of(network), PlaceTables()
    if not np.isnan(given).all():
        mobility = np.where(np.isnan(given), options.mobility_rate, passengers / given)
        tables = PlaceTables(mobility, None if options.delta else options.step_costs(mobility))
    if not options.simulate:
        return tables
    populations = np.where(np.isnan(given), passengers / options.mobility_rate, given)
    if small := int(((populations < SMALL_POPULATION) & (passengers > 0)).sum()):
        notify(f"{counted(small, 'place')} of under {SMALL_POPULATION} people may never have a case.")
    north, east = (numeric_attribute(network, name, np.nan, -360) for name in (LATITUDE, LONGITUDE))
    degrees = None if north is None or east is None else np.array([north, east])
    return tables._replace(populations=populations, degrees=degrees)
