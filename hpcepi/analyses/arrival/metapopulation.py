"""The metapopulation SIR model, for densities s and i in each place, where a share α of the people travel each day:

s′ = α(Ps − s) − βsi          i′ = α(Pi − i) + βsi − μi
"""

import numpy as np
from scipy.sparse import csgraph, csr_array

from hpcepi.analyses.arrival.options import DailyRates
from hpcepi.errors import InputError

MOST_DAYS, MOST_EVALUATIONS = 1e7, 200_000
CHECKS = 4  # in each step, so that a brief crossing is not stepped over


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
