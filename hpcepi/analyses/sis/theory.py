"""The SIS model in the N-intertwined mean field, and linearised."""

import numpy as np
from scipy.sparse import csr_array, eye_array, linalg


def mean_field(adjacency: csr_array, beta: float, recovery: float, start: np.ndarray, steps: int) -> np.ndarray:
    """The prevalence at each step under v′ = β(1 − v)∘Av − δv."""
    from scipy.integrate import RK45

    solver = RK45(lambda _, v: beta * (1 - v) * (adjacency @ v) - recovery * v, 0, start, steps, rtol=1e-9, atol=1e-13)
    found = [start.mean()]
    while solver.status == "running":
        solver.step()
        found += [solver.dense_output()(time).mean() for time in range(len(found), int(solver.t) + 1)]
    return np.array(found)


def linearised(
    adjacency: csr_array, beta: float, recovery: float, start: np.ndarray, steps: int, radius: float
) -> np.ndarray:
    """The mean of exp(t(βA − δI))·v at each step. The fastest growth is factored out, and may overflow to inf."""
    shifted, found = beta * (adjacency - radius * eye_array(len(start))), [start.mean()]
    for _ in range(steps):
        start = linalg.expm_multiply(shifted, start)
        found.append(start.mean())
    with np.errstate(over="ignore", divide="ignore"):
        return np.asarray(np.exp(np.log(np.maximum(found, 0)) + (beta * radius - recovery) * np.arange(steps + 1)))
