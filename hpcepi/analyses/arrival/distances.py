"""The effective distances of Iannelli et al. (2017). Rows are sources, and unreachable is inf.

Each step from k to l costs δ − ln P_kl. The distances take the best route, all self-avoiding routes, or all walks.
"""

import numpy as np
from scipy.sparse import csgraph, csr_array, diags_array, eye_array, linalg

from hpcepi.compute.dense import inverse_by_rows

MOST_FOR_PATHS = 14  # places; the work doubles with each
UNDERFLOW = 700.0
EARTH_RADIUS = 6371  # kilometres


def step_chances(fluxes: csr_array) -> csr_array:
    """Return P, the chance of each step, with a row of zeros for a place that nobody leaves."""
    totals = fluxes.sum(axis=1)
    return diags_array(1 / np.where(totals > 0, totals, 1)) @ fluxes


def _lengths(moves: csr_array, delta: float) -> csr_array:
    return csr_array((delta - np.log(moves.data), moves.indices, moves.indptr), moves.shape)


def shortest_path_distances(moves: csr_array, delta: float, sources: np.ndarray) -> np.ndarray:
    return np.asarray(csgraph.dijkstra(_lengths(moves, delta), indices=sources))


def random_walk_distances(moves: csr_array, delta: float, sources: np.ndarray) -> np.ndarray:
    """Return ln R_jj − ln R_ij, from the one inverse R = (I − e^−δ P)⁻¹."""
    # Without row swaps no digits cancel, and even tiny entries are accurate.
    inverse = inverse_by_rows((eye_array(moves.shape[0]) - np.exp(-delta) * moves).toarray(order="C"))
    with np.errstate(divide="ignore"):
        distances = np.log(inverse.diagonal()) - np.log(np.maximum(inverse[sources], 0))
    if (far := distances > UNDERFLOW).any():
        far &= np.isfinite(csgraph.dijkstra(moves, indices=sources, unweighted=True))
        for target in np.flatnonzero(far.any(axis=0)).tolist():
            distances[:, target] = _rescaled_column(_lengths(moves, delta), target)[sources]
    return np.asarray(distances)


def _rescaled_column(lengths: csr_array, target: int) -> np.ndarray:
    """Return the distances to one target, with the shortest-path distance h factored out so that nothing underflows."""
    column = csgraph.dijkstra(lengths.T, indices=target)
    able = np.flatnonzero(np.isfinite(column))
    h, arcs = column[able], lengths[able][:, able].tocoo()
    scaled = np.exp(h[arcs.row] - h[arcs.col] - arcs.data) * (able[arcs.row] != target)
    system = (eye_array(len(able)) - csr_array((scaled, arcs.coords), arcs.shape)).tocsc()
    solver = linalg.splu(system, diag_pivot_thresh=0, permc_spec="MMD_AT_PLUS_A")  # pivoting can give NaN here
    column[able] = h - np.log(solver.solve((able == target).astype(float)))
    return np.asarray(column)


def multiple_path_distances(moves: csr_array, delta: float, sources: np.ndarray) -> np.ndarray:
    """Return the distances over all self-avoiding routes.

    Routes are summed in logarithms, grouped by the set of places that they visit and by the last of those.
    """
    size = moves.shape[0]
    with np.errstate(divide="ignore"):
        steps = np.log(moves.toarray()) - delta
    sums, sets = np.full((2**size, len(sources), size), -np.inf), np.arange(2**size)
    sums[1 << sources, np.arange(len(sources)), sources] = 0
    for visited in range(1, size):
        for place in range(size):
            before = sets[(np.bitwise_count(sets) == visited) & (sets >> place & 1 == 0)]
            sums[before | 1 << place, :, place] = np.logaddexp.reduce(sums[before] + steps[:, place], axis=2)
    return np.asarray(0 - np.logaddexp.reduce(sums, axis=0))


def great_circle_distances(degrees: np.ndarray, sources: np.ndarray) -> np.ndarray:
    """Return the kilometres from each source, given a row of latitudes and a row of longitudes."""
    north, east = np.radians(degrees)
    a, b = north[sources, None], east[sources, None]
    haversine = np.sin((north - a) / 2) ** 2 + np.cos(a) * np.cos(north) * np.sin((east - b) / 2) ** 2
    return np.asarray(2 * EARTH_RADIUS * np.arcsin(np.sqrt(np.minimum(haversine, 1))))
