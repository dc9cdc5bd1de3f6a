"""Irreducible random walks, each with the one inverse that all its quantities come from.

Here W is the weights, d = W1, L = diag(d) − W and P = diag(d)⁻¹W. Dense arrays belong to `xp`, NumPy or CuPy;
sparse ones, indices and results stay on the host.
"""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import block_array, csr_array, diags_array

from hpcepi.compute.dense import invert, to_host
from hpcepi.errors import InputError
from hpcepi.model.disease.stages import chances_of_minutes

MOST_CONTACT_CHANCE = 1 - 1e-6  # so that the idle state can always be reached


class Walk(ABC):
    """A random walk. Its `inverse` and `square` are computed on first use, unless they have been set from a store."""

    def __init__(self, weights: csr_array, xp: Any) -> None:
        self.weights, self.xp, self.size = weights, xp, weights.shape[0]
        self.weights.sort_indices()

    @abstractmethod
    def _system(self) -> Any: ...

    @cached_property
    def inverse(self) -> Any:
        system = self._system()
        scale = float(system.diagonal().max())
        try:
            inverse = invert(self.xp, system, isinstance(self, ReversibleWalk))
            if max(float(inverse.max()), -float(inverse.min())) * scale < 1e13:
                return inverse
        except np.linalg.LinAlgError:
            pass
        raise InputError(
            "Parts of this walk are so nearly cut off that it cannot be solved accurately. Drop the weakest "
            "contacts, or use kemeny_regularised."
        )

    @cached_property
    @abstractmethod
    def square(self) -> Any:
        """What the Kemeny updates need besides the inverse."""

    @cached_property
    @abstractmethod
    def kemeny_constant(self) -> float: ...

    @abstractmethod
    def stationary(self) -> np.ndarray: ...

    @abstractmethod
    def passage_times(self, rows: np.ndarray) -> np.ndarray:
        """Return the mean steps from each of `rows` to the first visit of each person."""

    @abstractmethod
    def accessibility(self) -> np.ndarray:
        """Return the mean steps to each person from a stationary start."""


class ReversibleWalk(Walk):
    """A walk on an undirected network, solved through G = (L + c11ᵀ)⁻¹. Any c > 0 gives the same results.

    With `step`, the walk is I − step·L. With `spread`, it is that of W + (spread/n)11ᵀ, and G = (L + spread·I)⁻¹.
    """

    def __init__(self, weights: csr_array, xp: Any, step: float | None = None, spread: float = 0) -> None:
        super().__init__(weights if step is None else step * weights, xp)
        self.spread, self.contact_strengths = spread, self.weights.sum(axis=1)
        self.strengths = self.contact_strengths + spread if step is None else np.ones(self.size)  # with self-loops
        self.volume = float(self.strengths.sum())

    def _system(self) -> Any:
        system = self.weights.toarray()
        np.subtract(0 if self.spread else float(self.contact_strengths.mean() or 1) / self.size, system, out=system)
        system.flat[:: self.size + 1] += self.contact_strengths + self.spread
        return self.xp.asarray(system)

    @cached_property
    def square(self) -> Any:
        """The matrix H = G·diag(d)·G."""
        scaled = self.inverse * self.xp.asarray(np.sqrt(self.strengths))
        return scaled @ scaled.T

    @cached_property
    def potentials(self) -> Any:
        """The vector g = Gd."""
        return self.inverse @ self.xp.asarray(self.strengths)

    @cached_property
    def traces(self) -> tuple[float, float]:
        """The two terms of Kemeny's constant, tr(diag(d)·G) and dᵀg."""
        diagonal, potentials = to_host(self.inverse.diagonal()), to_host(self.potentials)
        return float(self.strengths @ diagonal), float(self.strengths @ potentials)

    @cached_property
    def kemeny_constant(self) -> float:
        return self.traces[0] - self.traces[1] / self.volume

    def stationary(self) -> np.ndarray:
        return self.strengths / self.volume

    def passage_times(self, rows: np.ndarray) -> np.ndarray:
        chosen, g = self.xp.asarray(rows), self.potentials
        return to_host(self.volume * (self.inverse.diagonal() - self.inverse[chosen]) + (g[chosen][:, None] - g))

    def accessibility(self) -> np.ndarray:
        return np.asarray(
            to_host(self.volume * self.inverse.diagonal() - 2 * self.potentials) + self.traces[1] / self.volume
        )

    def eigenvalues(self) -> np.ndarray:
        """Return the eigenvalues of P, from the largest down, by a symmetric eigensolve."""
        roots = diags_array(self.strengths**-0.5)
        laplacian = roots @ (diags_array(self.contact_strengths) - self.weights) @ roots
        return np.asarray(1 - to_host(self.xp.linalg.eigvalsh(self.xp.asarray(laplacian.toarray()))))


class DirectedWalk(Walk):
    """A walk on a strongly connected network, solved through Z = (I − P + 11ᵀ/n)⁻¹, whose column means are π."""

    def __init__(self, weights: csr_array, xp: Any) -> None:
        super().__init__(weights, xp)
        self.strengths = weights.sum(axis=1)

    @cached_property
    def moves(self) -> csr_array:
        return diags_array(1 / self.strengths) @ self.weights

    def _system(self) -> Any:
        states = self.moves.shape[0]
        system = self.xp.asarray((diags_array(np.ones(states)) - self.moves).toarray())
        system += 1 / states
        return system

    @cached_property
    def square(self) -> Any:
        return self.inverse @ self.inverse

    @cached_property
    def shares(self) -> tuple[Any, Any]:
        """The stationary distribution π, and πᵀZ."""
        stationary = self.inverse.mean(axis=0)
        return stationary, stationary @ self.inverse

    @cached_property
    def kemeny_constant(self) -> float:
        return float(self.inverse.diagonal().sum()) - 1

    def stationary(self) -> np.ndarray:
        stationary = to_host(self.shares[0])[: self.size]
        if stationary.min() < 1e-10:  # it is known to about 1e-16, and passage times divide by it
            raise InputError("The walk visits some people under once in 1e10 steps, too seldom to time accurately.")
        return stationary

    def passage_times(self, rows: np.ndarray) -> np.ndarray:
        gaps = to_host(self.inverse.diagonal() - self.inverse[self.xp.asarray(rows)])
        return np.asarray(gaps[:, : self.size] / self.stationary())

    def accessibility(self) -> np.ndarray:
        return np.asarray(to_host(self.inverse.diagonal() - self.shares[1])[: self.size] / self.stationary())


class IdleWalk(DirectedWalk):
    """The chain of Yilmaz et al. (2020), on contact minutes. Its last state is idle, and moves to anyone.

    A contact has the chance q = minutes/600, or 0 under 15 minutes. A person goes idle with probability Π(1 − q),
    and otherwise to a contact, in proportion to q.
    """

    def __init__(self, minutes: csr_array, xp: Any) -> None:
        chances = minutes.copy()
        chances.data = np.minimum(chances_of_minutes(minutes.data), MOST_CONTACT_CHANCE)
        chances.eliminate_zeros()
        super().__init__(chances, xp)
        self.log_idle = csr_array((np.log1p(-chances.data), chances.indices, chances.indptr), chances.shape).sum(axis=1)

    @cached_property
    def moves(self) -> csr_array:
        contacts = diags_array(self.contact_scale(self.log_idle, self.strengths)) @ self.weights
        idle = csr_array(np.exp(self.log_idle)[:, None])
        back = csr_array(np.full((1, self.size), 1 / self.size))
        return block_array([[contacts, idle], [back, None]], format="csr")

    @staticmethod
    def contact_scale(log_idle: np.ndarray, strengths: np.ndarray) -> np.ndarray:
        """Return the factor that turns each row of q into probabilities, or 0 if it is empty. Any true q is ≥ 0.025."""
        return np.where(strengths > 0.01, -np.expm1(log_idle) / np.maximum(strengths, 0.01), 0)
