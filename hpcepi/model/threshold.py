"""The epidemic threshold of a static network, as an R0.

Outbreaks can become large where the non-backtracking matrix, weighted by each contact's chance T of ever transmitting,
has a leading eigenvalue of 1 (Karrer, Newman and Zdeborová 2014). The same holds of a matrix over people, with
T_ij / (1 − T_ij T_ji) between two and −Σ_j T_ij T_ji / (1 − T_ij T_ji) on the diagonal. It neglects short loops.
"""

import math

import numpy as np

from hpcepi.model.reproduction import Reproduction

SUREST = 0.995  # of a contact, which keeps the matrix finite
DENSE = 100  # people
DOUBLINGS = 60


def epidemic_threshold(reproduction: Reproduction) -> float | None:
    """None if there is none, as on a tree."""
    from scipy.optimize import brentq
    from scipy.sparse import csr_array, diags_array
    from scipy.sparse.linalg import ArpackError, eigs

    people, known = len(reproduction.network), dict[float, float]()
    start = np.ones(people)

    def excess(log_factor: float) -> float:
        if log_factor not in known:
            tails, heads, there, back = reproduction.arcs_at(math.exp(log_factor))
            there, back = there.clip(0, SUREST), back.clip(0, SUREST)
            entries = there / (1 - there * back)
            matrix = csr_array((entries, (heads, tails)), (people, people))
            matrix -= diags_array(np.bincount(heads, entries * back, people).astype(float))
            if people <= DENSE:
                values = np.linalg.eigvals(matrix.toarray())
            else:
                values, vectors = eigs(matrix, 1, which="LR", v0=start, tol=1e-4, maxiter=300)
                start[:] = abs(vectors[:, 0]) + 1e-6
            known[log_factor] = float(values.real.max()) - 1
        return known[log_factor]

    highest = reproduction.at(math.inf)
    if not highest > 0:
        return None
    try:
        low = high = math.log(min(reproduction.factor_for(min(1, highest / 2)), 2.0**64))
        for _ in range(DOUBLINGS):
            if excess(low) < 0 < excess(high):
                return reproduction.at(math.exp(brentq(excess, low, high, xtol=1e-3)))
            low, high = (low - math.log(2), low) if excess(low) >= 0 else (high, high + math.log(2))
    except ArpackError:
        pass
    return None
