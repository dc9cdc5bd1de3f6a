"""Centralities of the sparse weight matrix A, whose entry (i, j) runs from i to j. None of them makes it dense."""

from collections.abc import Iterator

import numpy as np
from scipy.sparse import csgraph, csr_array, diags_array, eye_array, linalg

from hpcepi.errors import HpcepiError, InputError
from hpcepi.model.parameters import DEFAULT_BETA
from hpcepi.network.graph import Network, component_members
from hpcepi.notices import notify, warn
from hpcepi.ranking.options import Scoring

DAMPING = 0.85
MOST_SPREAD = 10**6  # the work of idec is in proportion to it
TAU_CAP = 0.9  # of the threshold 1/λ₁
DENSE_PEOPLE = 400  # smaller components are solved densely


def leading_pairs(network: Network) -> Iterator[tuple[np.ndarray, float, np.ndarray]]:
    """Yield the people, largest eigenvalue and unit eigenvector of each (strongly) connected component of over one."""
    matrix = network.adjacency()
    for people in component_members(network):
        block = matrix[people][:, people]
        try:
            if len(people) <= DENSE_PEOPLE:
                values, vectors = (np.linalg.eig if network.directed else np.linalg.eigh)(block.toarray())
            elif network.directed:
                values, vectors = linalg.eigs(block, 1, which="LR", v0=np.ones(len(people)), ncv=40, tol=1e-13)
            elif _is_long_and_thin(block):
                above = block.sum(axis=1).max() * (1 + 1e-9)  # no eigenvalue is larger, so the leading one is nearest
                values, vectors = linalg.eigsh(block.tocsc(), 1, sigma=above, v0=np.ones(len(people)), tol=1e-13)
            else:
                values, vectors = linalg.eigsh(block, 1, which="LA", v0=np.ones(len(people)), tol=1e-13)
        except linalg.ArpackError as error:
            raise HpcepiError(f"The leading eigenvector could not be found ({error}).") from None
        top = np.argmax(values.real)
        yield people, float(values[top].real), abs(vectors[:, top])


def _is_long_and_thin(matrix: csr_array) -> bool:
    """Return whether the matrix has a narrow band.

    Its leading eigenvalues may then lie too close together for plain iteration, but it is cheap to factorise.
    """
    places = np.argsort(csgraph.reverse_cuthill_mckee(matrix, symmetric_mode=True))
    rows, columns = matrix.tocoo().coords
    width = int(abs(places[rows] - places[columns]).max())
    return 50 * width < len(places) and len(places) * width**2 < 1e9


def spectral_radius(network: Network) -> float:
    return max((value for _, value, _ in leading_pairs(network)), default=0.0)


def eigenvector(network: Network, _: Scoring) -> np.ndarray:
    scores = np.zeros(len(network))
    for people, _value, vector in leading_pairs(network):
        scores[people] = vector
    return scores


def alpha(network: Network, options: Scoring) -> np.ndarray:
    """Return (I − τA)⁻¹1: the sum over the walks that leave each person of τ to the power of their length."""
    radius = spectral_radius(network)
    tau = options.tau or TAU_CAP / (radius or 1)
    if tau * radius >= 1 - 1e-12:
        raise InputError(
            f"--tau is {tau:g}, but Alpha centrality exists only below 1/λ₁ = {1 / radius:.6g}. Lower it, or use nac."
        )
    return _walk_sums(network, tau)


def normalised_alpha(network: Network, options: Scoring) -> np.ndarray:
    """Return Alpha centrality scaled to sum 1. τ is capped below the threshold, unless the limit is asked for."""
    pairs = list(leading_pairs(network))
    radius = max((value for _, value, _ in pairs), default=0.0)
    tau, scores = options.tau or TAU_CAP / (radius or 1), np.zeros(len(network))
    if options.nac_limit and tau * radius >= 1 - 1e-12:
        if network.directed:
            raise InputError("--nac-limit needs an undirected network. Drop it, or add --undirected.")
        for people, value, vector in pairs:
            if value > radius * (1 - 1e-10):
                scores[people] = vector * vector.sum()
    else:
        if not options.nac_limit and tau * radius > TAU_CAP * (1 + 1e-12):
            tau = TAU_CAP / radius
            notify(f"For nac, --tau is capped at {TAU_CAP}/λ₁ = {tau:.6g}; --nac-limit lifts the cap.")
        scores = _walk_sums(network, tau)
    return np.asarray(scores / scores.sum())


def _walk_sums(network: Network, tau: float) -> np.ndarray:
    system = eye_array(len(network), format="csr") - tau * network.adjacency()
    ones = np.ones(len(network))
    sums, failed = (linalg.lgmres if network.directed else linalg.cg)(system, ones, rtol=1e-13, maxiter=1000)
    if failed and abs(system @ sums - ones).max() > 1e-10:
        sums = linalg.spsolve(system.tocsc(), ones)
    return np.asarray(sums)


def idec(network: Network, options: Scoring) -> np.ndarray:
    """Return exp(t(βA − δI))1: the linearised SIS spread from each person after time t."""
    rate = options.horizon * (options.beta or DEFAULT_BETA)
    growth: csr_array = rate * network.adjacency()
    decay = options.horizon * options.recovery
    if (spread := growth.sum(axis=1).max()) > MOST_SPREAD:
        raise InputError(
            f"For idec, --horizon times β times the largest degree is {spread:.3g}, over the limit of {MOST_SPREAD:,}. "
            "Shorten --horizon, or use --by eigenvector, which it then equals."
        )
    if max(spread, decay) > 600:
        top = rate * spectral_radius(network)
        if abs(top - decay) > 600:
            warn(f"idec is out of the range of floating point, so it is given divided by exp({top - decay:.6g}).")
            decay = top
    return np.asarray(linalg.expm_multiply(growth - decay * eye_array(len(network)), np.ones(len(network))))


def pagerank(network: Network, _: Scoring) -> np.ndarray:
    """Return PageRank, by power iteration. From a person with no way out, the walk jumps to anyone."""
    weights = network.adjacency()
    strengths = weights.sum(axis=1)
    moves = (diags_array(DAMPING / np.where(strengths > 0, strengths, 1)) @ weights).T.tocsr()
    scores = np.full(len(network), 1 / len(network))
    for _step in range(220):  # each step shrinks the error by DAMPING
        scores = moves @ scores
        scores += (1 - scores.sum()) / len(network)
    return scores


def degree(network: Network, _: Scoring) -> np.ndarray:
    return np.asarray(network.adjacency().sum(axis=1))
