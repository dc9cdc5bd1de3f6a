"""The SIS model in the N-intertwined mean field, and linearised."""

import numpy as np
from scipy.sparse import csr_array, eye_array, linalg


def mean_field(adjacency: csr_array, beta: float, recovery: float, start: np.ndarray, steps: int) -> np.ndarray:
    """Return the prevalence at each step under v′ = β(1 − v)∘Av − δv."""
    from scipy.integrate import RK45

    solver = RK45(lambda _, v: beta * (1 - v) * (adjacency @ v) - recovery * v, 0, start, steps, rtol=1e-9, atol=1e-13)
    curve = [start.mean()]
    while solver.status == "running":
        solver.step()
        curve += [solver.dense_output()(time).mean() for time in range(len(curve), int(solver.t) + 1)]
    return np.array(curve)


def linearised(
    adjacency: csr_array, beta: float, recovery: float, start: np.ndarray, steps: int, radius: float
) -> np.ndarray:
    """Return the mean of exp(t(βA − δI))·v at each step. The fastest growth is factored out, and may reach inf."""
    shifted, curve = beta * (adjacency - radius * eye_array(len(start))), [start.mean()]
    for _ in range(steps):
        start = linalg.expm_multiply(shifted, start)
        curve.append(start.mean())
    with np.errstate(over="ignore", divide="ignore"):
        return np.asarray(np.exp(np.log(np.maximum(curve, 0)) + (beta * radius - recovery) * np.arange(steps + 1)))
