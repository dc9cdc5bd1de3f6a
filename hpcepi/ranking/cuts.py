"""People and contacts whose removal disconnects a walk. They are found by search, never from a small pivot.

Each `mark_` function fills in the columns of `indicators` for the cuts, and returns the places of the other columns.
`kemeny.py` says what the three rows hold.
"""

import numpy as np
from scipy.sparse import csgraph, csr_array

from hpcepi.compute.dense import to_host
from hpcepi.ranking.walks import ReversibleWalk


class _Tree:
    """A depth-first tree, in which each subtree is a range of the preorder."""

    def __init__(self, weights: csr_array) -> None:
        from hpcepi.compute.searches import depth_first

        tree, starts = np.full((4, weights.shape[0]), -1), weights.indptr.astype(np.int64)
        depth_first(starts, weights.indices.astype(np.int64), tree, starts.copy())
        self.parents, self.numbers, self.ends, self.lows = tree

    def hanging(self) -> np.ndarray:
        """Return the nodes whose subtrees are joined to the rest only through their parents."""
        return np.flatnonzero((self.parents >= 0) & (self.lows >= self.numbers[self.parents]))

    def pieces(self, roots: np.ndarray) -> np.ndarray:
        """Return, for each node, 1 plus the place in `roots` of the subtree that holds it, or 0."""
        by_number = np.zeros(len(self.parents), np.int64)
        for piece, root in enumerate(roots, 1):
            by_number[self.numbers[root] : self.ends[root]] = piece
        return np.asarray(by_number[self.numbers])


def splitting_seconds(weights: csr_array) -> float:
    """Estimate the time for all the cuts of a connected network. Each reads a square as wide as its smaller side."""
    tree, size = _Tree(weights), weights.shape[0]
    hanging = (tree.ends - tree.numbers)[tree.hanging()].astype(float)
    return float((2e-4 + 5e-8 * size + 1e-8 * np.minimum(hanging, size - hanging) ** 2)[hanging > 1].sum())


def mark_nodes(walk: ReversibleWalk, nodes: np.ndarray, indicators: np.ndarray) -> np.ndarray:
    if walk.spread:
        return np.arange(len(nodes))
    tree, weights = _Tree(walk.weights), walk.weights
    hanging = tree.hanging()
    subtrees = np.bincount(tree.parents[hanging], minlength=walk.size)[nodes]
    is_cut = subtrees > np.where(nodes == 0, 1, 0)  # the root has no other piece above it
    for place in np.flatnonzero(is_cut):
        node = nodes[place]
        entries = slice(weights.indptr[node], weights.indptr[node + 1])
        pieces = tree.pieces(hanging[tree.parents[hanging] == node])
        pieces[node] = -1
        indicators[:, place] = _split(
            walk, pieces, node, weights.indices[entries], weights.data[entries], walk.strengths[node]
        )
    return np.flatnonzero(~is_cut)


def mark_edges(walk: ReversibleWalk, edges: np.ndarray, indicators: np.ndarray) -> np.ndarray:
    if walk.spread:
        return np.arange(len(edges))
    tree = _Tree(walk.weights)
    upper, lower = np.take_along_axis(edges, np.argsort(tree.numbers[edges], axis=1), 1).T
    is_cut = (tree.parents[lower] == upper) & (tree.lows[lower] > tree.numbers[upper])
    for place in np.flatnonzero(is_cut):
        ends, weight = lower[place : place + 1], float(walk.weights[upper[place], lower[place]])
        indicators[:, place] = _split(walk, tree.pieces(ends), upper[place], ends, np.array([weight]), weight)
    return np.flatnonzero(~is_cut)


def _split(
    walk: ReversibleWalk, pieces: np.ndarray, node: int, others: np.ndarray, weights: np.ndarray, node_loss: float
) -> tuple[float, float, float]:
    """Return the three indicators for cutting `node` from `others`. `pieces` numbers what is left, with −1 for removed.

    One contact into each piece is kept, with no strength. That keeps the update G′ = G + YC⁻¹Yᵀ finite, and
    changes no walk within a piece.
    """
    xp, inverse, lost = walk.xp, walk.inverse, np.zeros(walk.size)
    lost[others], lost[node] = weights, node_loss
    remaining, sizes = walk.strengths - lost, np.bincount(pieces[pieces >= 0])
    deleted = np.argsort(-weights, kind="stable")
    deleted = np.delete(deleted, np.unique(pieces[others[deleted]], return_index=True)[1])
    ends = xp.asarray(others[deleted])
    y = inverse[int(node)] - inverse[ends]
    system = xp.diag(xp.asarray(1 / weights[deleted])) - (y[:, int(node)][:, None] - y[:, ends])
    solved = xp.linalg.inv(system) @ y if len(deleted) else y
    diagonal, total = to_host(inverse.diagonal() + (y * solved).sum(axis=0)), 0.0
    for piece in np.flatnonzero(sizes > 1):
        in_piece = np.where(pieces == piece, remaining, 0)
        # dᵀGd over this piece: directly or, for a large one, from what the whole has besides it.
        is_large = 2 * sizes[piece] > walk.size
        part = walk.strengths - in_piece if is_large else in_piece
        support = np.flatnonzero(part)
        chosen = xp.asarray(support)
        values = xp.asarray(part[support])
        whole = xp.asarray(in_piece)
        quadratic = float(values @ inverse[chosen[:, None], chosen] @ values) + float((y @ whole) @ (solved @ whole))
        quadratic += walk.traces[1] - 2 * float(values @ walk.potentials[chosen]) if is_large else 0
        total += in_piece @ diagonal - quadratic / in_piece.sum()
    return np.inf, (sizes.sum() ** 2 - sizes @ sizes) / 2, total - walk.kemeny_constant


def _strong_pieces(weights: csr_array, dropped: np.ndarray) -> int:
    """Return the number of strongly connected components without the entries marked in `dropped`."""
    starts = weights.indptr - np.append(0, np.cumsum(dropped))[weights.indptr]
    remaining = csr_array((weights.data[~dropped], weights.indices[~dropped], starts), weights.shape)
    return int(csgraph.connected_components(remaining, connection="strong")[0])


def mark_strong_nodes(weights: csr_array, nodes: np.ndarray, indicators: np.ndarray) -> np.ndarray:
    is_cut = np.array([_strong_pieces(weights, weights.indices == node) > 2 for node in nodes], bool)
    indicators[0, is_cut] = np.inf
    return np.flatnonzero(~is_cut)


def mark_strong_arcs(weights: csr_array, arcs: np.ndarray, indicators: np.ndarray) -> np.ndarray:
    # A tree out of one node and a tree into it keep everyone connected, so only their arcs need be tried.
    before, after = (csgraph.breadth_first_order(matrix, 0)[1] for matrix in (weights, weights.T.tocsr()))
    tails = np.repeat(np.arange(weights.shape[0]), np.diff(weights.indptr))
    is_cut = (before[arcs[:, 1]] == arcs[:, 0]) | (after[arcs[:, 0]] == arcs[:, 1])
    for place in np.flatnonzero(is_cut):
        is_cut[place] = _strong_pieces(weights, (tails == arcs[place, 0]) & (weights.indices == arcs[place, 1])) > 1
    indicators[0, is_cut] = np.inf
    return np.flatnonzero(~is_cut)
