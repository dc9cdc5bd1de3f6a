"""A small case on both the device and the CPU. No GPU does any work before it has passed."""

from typing import Any

import numpy as np

from hpcepi.errors import HpcepiError
from hpcepi.kernels import draws
from hpcepi.kernels.cuda.sampler import GpuSampler
from hpcepi.kernels.outcomes import Probes
from hpcepi.kernels.totals import Totals


def differing(found: Totals, expected: Totals) -> list[str]:
    return sorted(name for name in {*found, *expected} if np.any(found.get(name, 0) != expected.get(name, 0)))


def _cases() -> list[draws.Links]:
    """Every width of lane, and every branch of the draws, on a ring of 36 with chords and one person apart."""
    people, keys = np.arange(36), draws.person_keys(map(str, range(37)), 0)
    tails = np.append(people, people[:12])
    heads = np.append((people + 1) % 36, (people[:12] * 5 + 14) % 36)
    plain = draws.Links(37, True, tails, heads, draws.link_keys(keys[tails], keys[heads], True), draws.NO_TABLE)
    hazards = (np.arange(40, dtype=np.uint64) + 1) ** 2 << 21
    rich = plain._replace(
        symmetric=False,
        scales=draws.scales_of(np.linspace(0.5, 3, len(tails))),
        hazards=hazards,
        latent=1,
        period_hazards=hazards[:20],
        period_keys=draws.mix(~keys),
        exact_bits=2,
    )
    return [*(plain._replace(scales=draws.scales_of(np.array([rate]))) for rate in (0.3, 3e-3, 1e-5)), rich]


def check_device(cupy: Any, name: str) -> None:
    from hpcepi.kernels.cpu.sampler import Sampler

    sources, samples, wrong = np.arange(37), range(30, 32), []
    for links in _cases():
        expected = Sampler(links, len(sources)).totals(sources, samples, Probes())
        wrong += differing(GpuSampler(cupy, links).totals(sources, samples, True), expected)
    matrix = np.eye(40) + 1 / (1 + np.add.outer(np.arange(40), np.arange(40)))
    for function in ("inv", "eigvalsh"):
        found = getattr(cupy.linalg, function)(cupy.asarray(matrix)).get()
        wrong += [] if np.allclose(found, getattr(np.linalg, function)(matrix), rtol=0, atol=1e-11) else [function]
    if wrong:
        raise HpcepiError(f"The GPU {name} differs from the CPU in {', '.join(sorted(set(wrong)))}. Use --device cpu.")
