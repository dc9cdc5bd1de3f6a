"""The Kemeny indicator from its definition, with one eigensolve for each removal."""

import numpy as np
from scipy.sparse import csgraph


def kemeny_constant(weights: np.ndarray) -> float:
    """Σ 1/(1 − λ) over all the walk's eigenvalues but the 1; inf unless everyone can reach everyone."""
    if len(weights) < 2:
        return 0.0
    if csgraph.connected_components(weights > 0, connection="strong")[0] > 1:
        return np.inf
    strengths = weights.sum(axis=1)
    if (weights == weights.T).all():
        eigenvalues = np.linalg.eigvalsh(weights / np.sqrt(np.outer(strengths, strengths)))
    else:
        eigenvalues = np.sort_complex(np.linalg.eigvals(weights / strengths[:, None]))
    return float((1 / (1 - eigenvalues[:-1])).sum().real)


def without_node(weights: np.ndarray, node: int) -> np.ndarray:
    return np.delete(np.delete(weights, node, axis=0), node, axis=1)


def node_indicators(weights: np.ndarray) -> np.ndarray:
    after = [kemeny_constant(without_node(weights, node)) for node in range(len(weights))]
    return np.asarray(np.array(after) - kemeny_constant(weights))
