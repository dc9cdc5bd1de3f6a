"""The Kemeny indicator, K(without a person or contact) − K, by low-rank updates of one inverse.

`node_indicator` and `edge_indicator` return three rows: the indicator and, where that is infinite on an undirected
network, the two keys that order such cuts (pairs separated, and the change in the sum of K over the pieces).
docs/ranking.md has the formulas. Updates of similar size are padded to one size and done as a batch.

Cuts, whose removal disconnects the walk, are found by search, never from a small pivot. Each `_mark_` function fills in
the columns of `indicators` for the cuts, and returns the positions of the other columns.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.sparse import csgraph, csr_array

from hpcepi.compute.dense import to_host
from hpcepi.ranking.walks import DirectedWalk, IdleWalk, ReversibleWalk, Walk

BATCH_ENTRIES = 2**21


def node_indicator(walk: Walk, nodes: np.ndarray) -> np.ndarray:
    indicators, idle = np.zeros((3, len(nodes))), isinstance(walk, IdleWalk)
    if walk.size <= (1 if idle else 2):  # one person is left, or nobody, and there K is 0
        indicators[0] = -walk.kemeny_constant
    elif isinstance(walk, ReversibleWalk):
        uncut = _mark_nodes(walk, nodes, indicators)
        for batch, people, weights in _neighbourhoods(walk.weights, nodes[uncut]):
            removed = nodes[uncut][batch]
            lost = np.column_stack([walk.strengths[removed], weights])
            # Unless the walk is regularised, the person stays on their heaviest contact, but with no strength.
            first = 0 if walk.spread else 1
            indicators[0, uncut[batch]] = _reversible(
                walk, np.column_stack([removed, people]), lost, weights[:, first:]
            )
    elif isinstance(walk, DirectedWalk):
        uncut = np.arange(len(nodes)) if idle else _mark_strong_nodes(walk.weights, nodes, indicators)
        for batch, people, weights in _neighbourhoods(walk.weights.T.tocsr(), nodes[uncut]):
            # Nothing leads to the person any more, and such a state adds exactly 1 to tr Z.
            indicators[0, uncut[batch]] = (
                _directed(walk, people, nodes[uncut][batch, None], weights, with_idle_row=idle) - 1
            )
    return indicators


def edge_indicator(walk: Walk, edges: np.ndarray, directed: bool) -> np.ndarray:
    indicators, weights = np.zeros((3, len(edges))), walk.weights[tuple(edges.T)].reshape(-1, 1)
    if isinstance(walk, ReversibleWalk):
        uncut = _mark_edges(walk, edges, indicators)
        indicators[0, uncut] = _reversible(walk, edges[uncut], weights[uncut].repeat(2, axis=1), weights[uncut])
    elif isinstance(walk, DirectedWalk):
        is_idle = isinstance(walk, IdleWalk)
        uncut = np.arange(len(edges)) if is_idle else _mark_strong_arcs(walk.weights, edges, indicators)
        ends = 1 if directed else 2
        rows, lost = edges[uncut, :ends], edges[uncut, ::-1][:, :ends]
        indicators[0, uncut] = _directed(walk, rows, lost, weights[uncut].repeat(ends, axis=1), with_idle_row=False)
    return indicators


def _neighbourhoods(weights: csr_array, nodes: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Yield batches of positions in `nodes`, with each one's neighbours and weights, heaviest first.

    A shorter row is padded with the node itself, at weight 0.
    """
    degrees = np.diff(weights.indptr)[nodes]
    order, first = np.argsort(degrees, kind="stable"), 0
    while first < len(order):
        widest = int(degrees[order[first]] * 1.25) + 3
        last = min(int(np.searchsorted(degrees[order], widest, "right")), first + 1 + BATCH_ENTRIES // widest**2)
        batch, first = order[first:last], last
        columns = np.arange(degrees[batch[-1]])
        real = columns < degrees[batch, None]
        entries = np.where(real, weights.indptr[nodes[batch], None] + columns, 0)
        people = np.where(real, weights.indices[entries], nodes[batch, None])
        values = np.where(real, weights.data[entries], 0)
        heaviest = np.argsort(-values, axis=1, kind="stable")
        yield batch, np.take_along_axis(people, heaviest, 1), np.take_along_axis(values, heaviest, 1)


def _gather(matrix: Any, rows: Any, columns: Any) -> Any:
    return matrix.reshape(-1).take((rows * len(matrix))[:, :, None] + columns[:, None, :])


def _trace_of_solution(xp: Any, system: Any, right: Any) -> Any:
    if not system.size:
        return xp.zeros(len(system))
    return xp.linalg.solve(system, right).diagonal(axis1=1, axis2=2).sum(axis=1)


def _reversible(walk: ReversibleWalk, people: np.ndarray, lost: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the change in K when each row of `people` loses the strengths `lost`.

    The first person of a row also loses their contacts with the last few, which had these `weights`.
    """
    xp, first = walk.xp, people.shape[1] - weights.shape[1]
    group, x = xp.asarray(people.astype(np.int64)), xp.asarray(lost)[:, :, None]

    def across(values: Any) -> Any:  # Bᵀ, where B has a column e_i − e_j for each deleted contact
        return values[:, :1] - values[:, first:]

    entries = (group * walk.size)[:, :, None] + group[:, None, :]
    inverse, square = (matrix.reshape(-1).take(entries) for matrix in (walk.inverse, walk.square))
    potentials = walk.potentials[group][:, :, None]
    turned = across(inverse)
    u = turned.swapaxes(1, 2)
    resistances = xp.asarray(1 / np.where(weights > 0, weights, 1))
    c = resistances[:, :, None] * xp.eye(weights.shape[1]) - across(u)
    pulled = inverse @ x
    y = across(potentials - pulled)
    volume = walk.volume - x.sum(axis=1, keepdims=True)
    e = across(across(square).swapaxes(1, 2)) - turned @ (x * u) - y * (y / volume).swapaxes(1, 2)
    quadratic = walk.traces[1] + (x * (pulled - 2 * potentials)).sum(axis=(1, 2))
    diagonal = (x[:, :, 0] * inverse.diagonal(axis1=1, axis2=2)).sum(axis=1)
    return to_host(walk.traces[1] / walk.volume - quadratic / volume[:, 0, 0] - diagonal + _trace_of_solution(xp, c, e))


def _directed(
    walk: DirectedWalk, rows: np.ndarray, lost: np.ndarray, weights: np.ndarray, with_idle_row: bool
) -> np.ndarray:
    """Return the change in tr Z when each of `rows` loses its arc to `lost`, which had these `weights`.

    Row j of P changes by V_j = a·P_j + b·e_lost + c·e_idle. And PZ = Z − I + 1πᵀ, so P itself is not needed.
    """
    xp = walk.xp
    strengths = walk.strengths[rows]
    idle_state = len(walk.inverse) - 1
    if isinstance(walk, IdleWalk):
        log_before = walk.log_idle[rows]
        log_after = log_before - np.log1p(-weights)
        before = walk.contact_scale(log_before, strengths)
        after = walk.contact_scale(log_after, strengths - weights)
        a = np.divide(after, before, out=np.ones_like(after), where=weights > 0) - 1
        b, c = -after * weights, np.exp(log_after) - (1 + a) * np.exp(log_before)
    else:
        a = weights / (strengths - weights)
        b, c = -a, np.zeros_like(a)
    if with_idle_row:  # it now spreads over one person fewer
        share = 1 / (walk.size - 1)
        rows, a, b, c = (np.pad(part, [(0, 0), (0, 1)]) for part in (rows, a, b, c))
        rows[:, -1], a[:, -1], b[:, -1] = idle_state, share, -share
    rows, lost = (xp.asarray(np.ascontiguousarray(part, np.int64)) for part in (rows, lost))
    a, b, c = (xp.asarray(part)[:, :, None] for part in (a, b, c))
    inverse, same = _gather(walk.inverse, rows, rows), rows[:, :, None] == rows[:, None, :]
    moved = inverse - same + walk.shares[0][rows][:, None, :]
    moved_twice = _gather(walk.square, rows, rows) - inverse + walk.shares[1][rows][:, None, :]
    once, twice = (
        a * product + b * _gather(matrix, lost, rows) + c * matrix[idle_state][rows][:, None, :]
        for product, matrix in ((moved, walk.inverse), (moved_twice, walk.square))
    )
    return to_host(_trace_of_solution(xp, xp.eye(rows.shape[1]) - once, twice))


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
        """Return, for each node, 1 plus the position in `roots` of the subtree that holds it, or 0."""
        by_number = np.zeros(len(self.parents), np.int64)
        for piece, root in enumerate(roots, 1):
            by_number[self.numbers[root] : self.ends[root]] = piece
        return np.asarray(by_number[self.numbers])


def splitting_seconds(weights: csr_array) -> float:
    """Estimate the time for all the cuts of a connected network. Each reads a square as wide as its smaller side."""
    tree, size = _Tree(weights), weights.shape[0]
    hanging = (tree.ends - tree.numbers)[tree.hanging()].astype(float)
    return float((2e-4 + 5e-8 * size + 1e-8 * np.minimum(hanging, size - hanging) ** 2)[hanging > 1].sum())


def _mark_nodes(walk: ReversibleWalk, nodes: np.ndarray, indicators: np.ndarray) -> np.ndarray:
    if walk.spread:
        return np.arange(len(nodes))
    tree, weights = _Tree(walk.weights), walk.weights
    hanging = tree.hanging()
    subtrees = np.bincount(tree.parents[hanging], minlength=walk.size)[nodes]
    is_cut = subtrees > np.where(nodes == 0, 1, 0)  # the root has no other piece above it
    for position in np.flatnonzero(is_cut):
        node = nodes[position]
        entries = slice(weights.indptr[node], weights.indptr[node + 1])
        pieces = tree.pieces(hanging[tree.parents[hanging] == node])
        pieces[node] = -1
        indicators[:, position] = _split(
            walk, pieces, node, weights.indices[entries], weights.data[entries], walk.strengths[node]
        )
    return np.flatnonzero(~is_cut)


def _mark_edges(walk: ReversibleWalk, edges: np.ndarray, indicators: np.ndarray) -> np.ndarray:
    if walk.spread:
        return np.arange(len(edges))
    tree = _Tree(walk.weights)
    upper, lower = np.take_along_axis(edges, np.argsort(tree.numbers[edges], axis=1), 1).T
    is_cut = (tree.parents[lower] == upper) & (tree.lows[lower] > tree.numbers[upper])
    for position in np.flatnonzero(is_cut):
        ends, weight = lower[position : position + 1], float(walk.weights[upper[position], lower[position]])
        indicators[:, position] = _split(walk, tree.pieces(ends), upper[position], ends, np.array([weight]), weight)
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


def _mark_strong_nodes(weights: csr_array, nodes: np.ndarray, indicators: np.ndarray) -> np.ndarray:
    is_cut = np.array([_strong_pieces(weights, weights.indices == node) > 2 for node in nodes], bool)
    indicators[0, is_cut] = np.inf
    return np.flatnonzero(~is_cut)


def _mark_strong_arcs(weights: csr_array, arcs: np.ndarray, indicators: np.ndarray) -> np.ndarray:
    # A tree out of one node and a tree into it keep everyone connected, so only their arcs need be tried.
    before, after = (csgraph.breadth_first_order(matrix, 0)[1] for matrix in (weights, weights.T.tocsr()))
    tails = np.repeat(np.arange(weights.shape[0]), np.diff(weights.indptr))
    is_cut = (before[arcs[:, 1]] == arcs[:, 0]) | (after[arcs[:, 0]] == arcs[:, 1])
    for position in np.flatnonzero(is_cut):
        tail, head = arcs[position]
        is_cut[position] = _strong_pieces(weights, (tails == tail) & (weights.indices == head)) > 1
    indicators[0, is_cut] = np.inf
    return np.flatnonzero(~is_cut)
