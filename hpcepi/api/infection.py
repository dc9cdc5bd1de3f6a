"""Infection times: sampled, exact, and the chain behind them."""

from typing import Any

import xarray as xr
from scipy.sparse import csr_array

from hpcepi.api.options import sort_options, with_options
from hpcepi.api.running import announced_network, run_job
from hpcepi.infection.exact.job import request_exact
from hpcepi.infection.model import TIMING, Model
from hpcepi.infection.questions import Questions
from hpcepi.infection.study import Sampling, request_sampling
from hpcepi.network.options import Reading
from hpcepi.network.reading import load_network
from hpcepi.runtime.options import Execution
from hpcepi.store.plan import Plan


@with_options(Model, Sampling, Questions, Reading, Execution)
def infection_times(network: Any, **options: Any) -> xr.Dataset:
    """Estimate how soon an infection that starts with each person reaches every other.

    Parameters
    ----------
    network
        Anything that `as_network` takes.
    beta
        The probability that a contact transmits in one step; 0.1 unless another option says how contacts transmit.
    samples
        Outbreaks from each source. A larger number extends the run in `out`.
    seed
        The same seed, labels and contacts give the same bits on any machine.
    sources
        The labels of the people to start from; by default, everyone.
    matrix
        Whether to compute the variables that hold a value for each pair.
    **options
        The model (`risk`, `delay`, `latent_period`, `infectious_period`, `tick`), the questions (`infected`,
        `targets`, `first_target`, `fractions`, `curve`, `groups`, `without`) and the sampling (`method`,
        `target_error`, `keep_samples`), all in docs/models.md; the reading options of `read_network`; and the
        running options of docs/python.md, such as `out`, `workers` and `quiet`.

    Returns
    -------
    xarray.Dataset
        `mit`, `mit_se` (source, target); `mict`, `mict_se`, `mict_sd`, `reach` and ranks (source); and what the
        questions add. docs/results.md lists them all.

    Examples
    --------
    >>> result = infection_times("path:3", beta=1, samples=10, quiet=True)
    >>> result.mit.sel(source="1").values
    array([0., 1., 2.])
    """
    reading, execution, model, questions, sampling = sort_options(
        options, Reading, Execution, Model, Questions, Sampling
    )

    def request() -> Plan:
        return request_sampling(announced_network(network, reading), model, questions, sampling)

    return run_job(request, execution, options)


@with_options(Model, Questions, Reading, Execution, leaving_out=TIMING)
def exact_infection_times(network: Any, *, core_hours: float = 1, **options: Any) -> xr.Dataset:
    """Solve for mean infection times exactly, on a network whose biconnected components are small.

    Parameters
    ----------
    network, beta
        As for `infection_times`.
    risk
        How a weight becomes a probability: ``exposure`` (the default), ``probability`` or ``minutes``.
    core_hours
        A problem that is estimated to take longer than this on one core is refused.
    **options
        The questions (`sources`, `infected`, `targets`, `first_target`, `fractions`, `matrix`), and the reading
        and running options.

    Returns
    -------
    xarray.Dataset
        `mit` (source, target), `mict` and `reach` (source), and what the questions add. Where only `mit` is within
        reach, `mict` is NaN and a warning says so.

    Examples
    --------
    >>> result = exact_infection_times("paw", beta=0.1, quiet=True)
    >>> result.mit.sel(source="2").values.round(4)
    array([ 7.7562,  0.    ,  7.7562, 17.7562])
    """
    reading, execution, model, questions = sort_options(options, Reading, Execution, Model, Questions)

    def request() -> Plan:
        return request_exact(announced_network(network, reading), model, questions, core_hours)

    return run_job(request, execution, options | {"core_hours": core_hours})


@with_options(Model, Reading, leaving_out=TIMING)
def transition_matrix(network: Any, *, infected: Any = None, **options: Any) -> tuple[csr_array, list[tuple[str, ...]]]:
    """The sparse transition matrix over infected sets, and each state's people, for a small network.

    The states are those that can be reached from `infected` or, by default, from any one person. Every state comes
    before the states that it can move to. `beta`, `risk` and the reading options are as for `infection_times`.

    Examples
    --------
    >>> matrix, states = transition_matrix("path:2", beta=0.25)
    >>> states
    [('1',), ('2',), ('1', '2')]
    >>> matrix.toarray()[0].round(9)
    array([0.75, 0.  , 0.25])
    """
    from hpcepi.infection.exact.explicit import explicit_chain

    reading, model = sort_options(options, Reading, Model)
    return explicit_chain(request_exact(load_network(network, reading), model, Questions(infected=infected), 1))
