"""Rankings and random walks."""

from collections.abc import Iterable
from typing import Any

import xarray as xr

from hpcepi.api.options import changed, sort_options, with_options
from hpcepi.api.running import announced_network, run_job
from hpcepi.infection.model import Model
from hpcepi.infection.study import Sampling
from hpcepi.network.options import Reading
from hpcepi.ranking.passage import request_walk
from hpcepi.ranking.ranks import choose_measures, rank_parameters
from hpcepi.ranking.sampled import request_rank
from hpcepi.ranking.settings import Tuning, Walking
from hpcepi.runtime.options import Execution
from hpcepi.store.plan import Plan


@with_options(Model, Walking, Tuning, Reading, Execution)
def rank(
    network: Any,
    *,
    by: Iterable[str] | str | None = None,
    edges: bool = False,
    samples: int | None = None,
    seed: int | None = None,
    **options: Any,
) -> xr.Dataset:
    """Rank people, or contacts, by one or more measures.

    Parameters
    ----------
    network
        Anything that `as_network` takes.
    by
        Measures from docs/ranking.md. By default mict, kemeny, rwc and degree; for contacts, kemeny.
    edges
        Rank the contacts instead of the people.
    samples, seed
        For ``mict`` and ``reach``, as in `infection_times`.
    **options
        The transmission model of `infection_times`; `walk`, `step_probability`, `regularisation`, `tau`, `nac_limit`,
        `recovery` and `horizon`; and the reading and running options. One that no chosen measure uses is refused.

    Returns
    -------
    xarray.Dataset
        For each measure its score and ``NAME_rank`` (node or edge), where 1 is the most critical; and
        `rank_correlation` between the measures.

    Examples
    --------
    >>> rank("path:4", by=["rwb"], quiet=True).rwb.values.round(3)
    array([0.5  , 0.833, 0.833, 0.5  ])
    """
    reading, execution, model, walking, tuning = sort_options(options, Reading, Execution, Model, Walking, Tuning)
    counts: dict[str, Any] = {name: n for name, n in {"samples": samples, "seed": seed}.items() if n is not None}
    if by is None:
        by = ["kemeny"] if edges else ["reach" if model.period else "mict", "kemeny", "rwc", "degree"]
    names = choose_measures(by, edges, {*counts, *changed(model, walking, tuning)})

    def request() -> Plan:
        graph = announced_network(network, reading)
        return request_rank(graph, rank_parameters(graph, names, edges, walking, tuning), model, Sampling(**counts))

    return run_job(request, execution, options | counts | {"by": names, "edges": edges})


@with_options(Walking, Reading, Execution)
def passage_times(network: Any, *, spectrum: bool = False, matrix: bool = True, **options: Any) -> xr.Dataset:
    """Mean first passage times of a random walk, with its stationary distribution and Kemeny's constant.

    Parameters
    ----------
    network
        Anything that `as_network` takes.
    spectrum
        Also give `eigenvalues`, `spectral_gap` and `kemeny_spectral`, by a symmetric eigensolve.
    matrix
        Whether to give `mfpt`.
    **options
        `walk` (``simple``, ``symmetric`` or ``idle``) and `step_probability`, and the reading and running options.

    Returns
    -------
    xarray.Dataset
        `mfpt` (source, target); `stationary`, `component_kemeny` (node); `kemeny_constant`.

    Examples
    --------
    >>> round(float(passage_times("path:3", quiet=True).kemeny_constant), 9)
    1.5
    """
    reading, execution, walking = sort_options(options, Reading, Execution, Walking)

    def request() -> Plan:
        return request_walk(announced_network(network, reading), walking, spectrum, matrix)

    return run_job(request, execution, options | {"spectrum": spectrum, "matrix": matrix})
