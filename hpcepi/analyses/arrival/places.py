"""The places of the metapopulation: their populations, how much their people travel, and the outbreak among them.

That is an SIR model, for densities s and i in each place, where a share α of the people travel each day:

s′ = α(Ps − s) − βsi          i′ = α(Pi − i) + βsi − μi
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csgraph, csr_array

from hpcepi.analyses.arrival.options import ArrivalOptions, DailyRates
from hpcepi.errors import InputError
from hpcepi.network.factors import LATITUDE, LONGITUDE, POPULATION, numeric_attribute
from hpcepi.network.graph import Network
from hpcepi.notices import counted, notify
from hpcepi.store.tables import Floats

SMALL_POPULATION = 100  # below about this, the peak of the outbreak may be under one person
MOST_DAYS, MOST_EVALUATIONS = 1e7, 200_000
CHECKS = 4  # in each step, so that a brief crossing is not stepped over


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


def first_arrivals(
    moves: csr_array, populations: np.ndarray, mobility: np.ndarray, rates: DailyRates, source: int
) -> np.ndarray:
    """Return the day on which each place first has one infected person, after one in `source`; inf if never."""
    from scipy.integrate import RK45

    arrivals = np.full(len(populations), np.inf)
    places = csgraph.breadth_first_order(moves, source, return_predecessors=False)
    size = len(places)
    moves = moves[places][:, places]
    people, travelling = populations[places], mobility[places]
    times = np.append(0, np.full(size - 1, np.inf))

    def slopes(_: float, state: np.ndarray) -> np.ndarray:
        s, i = state[:size], state[size:]
        new = rates.infection_rate * s * i
        return np.append(
            travelling * (moves @ s - s) - new,
            travelling * (moves @ i - i) + new - rates.recovery_rate * i,
        )

    if size > 1:
        start = np.append(min(1, 1 / people[0]), np.zeros(size - 1))
        # One person is a tiny density. With the usual absolute tolerance, arrivals are wrong by weeks.
        tolerances = np.append(np.full(size, 1e-9), 1e-6 / np.maximum(people, 1))
        solver = RK45(slopes, 0, np.append(1 - start, start), np.inf, rtol=1e-6, atol=tolerances)
    while (waiting := np.flatnonzero(np.isinf(times) & (people >= 1))).size:
        # Once no place can sustain growth, the largest density only falls.
        if (
            rates.infection_rate * solver.y[:size].max() <= rates.recovery_rate
            and solver.y[size:].max() * people[waiting].max() < 1
        ):
            break
        if solver.step() or solver.t > MOST_DAYS or solver.nfev > MOST_EVALUATIONS:
            raise InputError(
                "The rates of infection, recovery and travel are too far apart for the model to be integrated. Check "
                "that each is for a day."
            )
        path, grid = solver.dense_output(), np.linspace(solver.t_old, solver.t, CHECKS + 1)
        heads = path(grid)[size + waiting] * people[waiting, None]
        if (crossed := (heads >= 1).any(axis=1)).any():
            times[waiting[crossed]] = _crossings(grid, heads[crossed])
    arrivals[places] = times
    return arrivals


def _crossings(grid: np.ndarray, heads: np.ndarray) -> np.ndarray:
    """Return the time at which each row first reaches 1.

    The solver's interpolant is a quartic, which five points determine.
    """
    quartics = np.polynomial.polynomial.polyfit(np.arange(CHECKS + 1), heads.T, 4)
    low = np.argmax(heads >= 1, axis=1) - 1.0
    for width in 0.5 ** np.arange(1, 30):
        low += width * (np.polynomial.polynomial.polyval(low + width, quartics, tensor=False) < 1)
    return np.asarray(grid[0] + low * (grid[1] - grid[0]))
