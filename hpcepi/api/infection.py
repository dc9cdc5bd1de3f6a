"""Infection times."""

from collections.abc import Iterable
from typing import Any

import xarray as xr

from hpcepi.api.options import announced_network, sort_options
from hpcepi.infection.model import Model
from hpcepi.infection.sampling import Sampling, SamplingJob, request_sampling
from hpcepi.network.options import Reading
from hpcepi.runtime.execution import execute
from hpcepi.runtime.options import Execution


def infection_times(
    network: Any,
    *,
    beta: float = 0.1,
    samples: int = 1000,
    seed: int = 0,
    sources: Iterable[Any] | None = None,
    matrix: bool = True,
    keep_samples: bool = False,
    **options: Any,
) -> xr.Dataset:
    """Estimate how soon an infection that starts with each person reaches every other.

    Parameters
    ----------
    network
        Anything that `as_network` takes.
    beta
        The probability that a contact transmits in one step.
    samples
        Outbreaks from each source. A larger number extends the run in `out`.
    seed
        The same seed, labels and contacts give the same bits on any machine.
    sources
        The labels of the people to start from; by default, everyone.
    matrix
        Whether to compute `mit` and `mit_se`, which hold a value for each pair.
    keep_samples
        Whether to keep every sample's times, as `sample_times`.
    **options
        The reading options of `read_network`, and the running options of docs/python.md, such as `out`,
        `workers` and `quiet`.

    Returns
    -------
    xarray.Dataset
        `mit`, `mit_se` (source, target); `mict`, `mict_se`, `mict_sd`, `reach`, `samples_done` (source).

    Examples
    --------
    >>> result = infection_times("path:3", beta=1, samples=10, quiet=True)
    >>> result.mit.sel(source="1").values
    array([0., 1., 2.])
    """
    reading, execution = sort_options(options, Reading, Execution)
    model, sampling = Model(beta), Sampling(samples, seed, sources, matrix, keep_samples)
    model.parameters()
    return execute(
        SamplingJob, lambda: request_sampling(announced_network(network, reading), model, sampling), execution
    )
