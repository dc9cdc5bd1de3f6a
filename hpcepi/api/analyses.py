"""The public function of each analysis."""

from __future__ import annotations

from typing import Any

from scipy.sparse import csr_array
from xarray import Dataset

from hpcepi.analyses.arrival.options import ArrivalOptions
from hpcepi.analyses.fit.options import FitOptions
from hpcepi.analyses.options import ChainOptions, ExactOptions, InfectionOptions, OutbreakOptions, RankOptions
from hpcepi.analyses.shown import Showing
from hpcepi.analyses.sis.options import SisOptions
from hpcepi.analyses.testing.options import TestingOptions
from hpcepi.analyses.vaccinate.options import VaccinationOptions
from hpcepi.api.networks import NetworkLike
from hpcepi.api.runs import run_analysis
from hpcepi.api.signatures import takes
from hpcepi.network.contacts import Contacts
from hpcepi.network.options import Reading
from hpcepi.notices import quietly
from hpcepi.ranking.options import WalkOptions
from hpcepi.runtime.options import Execution


@takes(InfectionOptions, Reading, Showing, Execution)
def infection_times(network: NetworkLike, **given: Any) -> Dataset:
    """Estimate how soon an infection that starts with each person reaches every other.

    Returns
    -------
    xarray.Dataset
        `mit`, `mit_se` (source, target); `mict`, `mict_se`, `mict_sd`, `reach` and ranks (source); and what the
        questions add. docs/models.md lists them all.

    Examples
    --------
    >>> result = infection_times("path:3", beta=1, samples=10, quiet=True)
    >>> result.mit.sel(source="1").values
    array([0., 1., 2.])
    """
    return run_analysis("mit", network, given)


@takes(OutbreakOptions, Reading, Showing, Execution)
def simulate_outbreaks(network: NetworkLike, **given: Any) -> Dataset:
    """Estimate how likely and how large an outbreak is, and what each scenario would change.

    All scenarios share their draws. docs/outbreaks.md describes them, and the levels.

    Returns
    -------
    xarray.Dataset
        Over (scenario, level): `cases`, `p_major`, `cases_major`, the paired `cases_change` and `p_major_change`,
        `peak`, `peak_time`, `duration`, `cases_distribution`, `incidence`, `prevalence` and `risk`; with `groups`, also
        `group_cases` and `transmissions`; with `targets`, `target_cases`; with time stamps or `until`, `p_ongoing`.
        Means have standard errors. `beta` and `r0` describe each level. With `vary` or `from_fit`, also `p_best` and
        the others of docs/fitting.md.

    Examples
    --------
    >>> closed = {"closure": {"without": "2"}}
    >>> result = simulate_outbreaks("path:3", beta=1, infectious_period=1, scenarios=closed, quiet=True)
    >>> result.cases.values.round(3).ravel()
    array([3.   , 0.667])
    """
    return run_analysis("outbreak", network, given)


@takes(FitOptions, Reading, Showing, Execution)
def fit_outbreak(network: NetworkLike, **given: Any) -> Dataset:
    """Learn the parameters from an observed outbreak, with the distributions of `vary` as their priors.

    docs/fitting.md describes the data and the method.

    Returns
    -------
    xarray.Dataset
        A variable over `draw` for each name that varies, with `_` for a dot. The draws have equal weights. From times
        of onset, also `forecast` (quantile, time), `observed` (time) and `cases_to_come` (draw). A poor fit raises
        `InputError`, unless `accept_poor_fit` is given; then the attribute `poor_fit` has its faults.

    Examples
    --------
    >>> seen = {"id": ["1", "2", "3"], "infected": [1, 1, 0]}
    >>> prior = {"beta": "uniform:low=0,high=1"}
    >>> result = fit_outbreak("path:3", observed=seen, vary=prior, infected="1", infectious_period=1, quiet=True)
    >>> round(result.beta.mean().item(), 1)
    0.5
    """
    return run_analysis("fit", network, given)


@takes(VaccinationOptions, Reading, Showing, Execution)
def choose_vaccinations(network: NetworkLike, **given: Any) -> Dataset:
    """Choose whom to vaccinate under several policies, and score each on samples that none of them saw.

    docs/vaccination.md describes the policies.

    Returns
    -------
    xarray.Dataset
        `chosen` (policy, doses, node). Over (policy, doses), with standard errors: `cases`, and their paired
        differences from degree_adaptive (`cases_change`) and from the search (`cases_beyond_search`).

    Examples
    --------
    >>> result = choose_vaccinations("path:5", doses=1, beta=1, infectious_period=1, quiet=True)
    >>> result.chosen.sel(policy="search", doses=1).values
    array([0, 0, 1, 0, 0], dtype=int8)
    """
    return run_analysis("vaccinate", network, given)


@takes(ExactOptions, Reading, Showing, Execution)
def exact_infection_times(network: NetworkLike, **given: Any) -> Dataset:
    """Solve for mean infection times exactly, on a network whose biconnected components are small.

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
    return run_analysis("exact", network, given)


@takes(ChainOptions, Reading)
def transition_matrix(network: NetworkLike, **given: Any) -> tuple[csr_array, list[tuple[str, ...]]]:
    """Return the sparse transition matrix over infected sets, and each state's people, for a small network.

    The states are those that an outbreak can reach. Every state comes before the states that it can move to.

    Examples
    --------
    >>> matrix, states = transition_matrix("path:2", beta=0.25)
    >>> states
    [('1',), ('2',), ('1', '2')]
    >>> matrix.toarray()[0].round(9)
    array([0.75, 0.  , 0.25])
    """
    from hpcepi.analyses.exact import explicit_chain

    with quietly():
        contacts = Contacts(network, Reading.checked(given)).static("the exact chain")
    return explicit_chain(contacts, ExactOptions.checked(given))


@takes(RankOptions, Reading, Showing, Execution)
def rank(network: NetworkLike, **given: Any) -> Dataset:
    """Rank people, or contacts, by one or more measures.

    An option that no chosen measure uses is refused. docs/ranking.md describes the measures.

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
    return run_analysis("rank", network, given)


@takes(WalkOptions, Reading, Showing, Execution)
def passage_times(network: NetworkLike, **given: Any) -> Dataset:
    """Compute the mean first passage times of a random walk, with its stationary distribution and Kemeny's constant.

    Returns
    -------
    xarray.Dataset
        `mfpt` (source, target); `stationary`, `component_kemeny` (node); `kemeny_constant`. With `spectrum`, also
        `eigenvalues`, `spectral_gap` and `kemeny_spectral`.

    Examples
    --------
    >>> round(float(passage_times("path:3", quiet=True).kemeny_constant), 9)
    1.5
    """
    return run_analysis("walk", network, given)


@takes(ArrivalOptions, Reading, Showing, Execution)
def arrival_times(network: NetworkLike, **given: Any) -> Dataset:
    """Forecast from effective distances when an outbreak reaches each place, and optionally simulate it.

    Parameters
    ----------
    network
        Anything that `as_network` takes. Its weights are passengers a day, and are used by default.

    Returns
    -------
    xarray.Dataset
        With `simulate`, `arrival` (source, target) in days, and `r2_sp`, `r2_rw` (source). Always `distance_sp` and
        `distance_rw` (source, target), and unless `delta` replaces the rates, `arrival_forecast` in days.

    Examples
    --------
    >>> round(arrival_times("paw", delta=1, quiet=True).distance_rw.sel(source="2", target="4").item(), 6)
    3.531626
    """
    return run_analysis("arrival", network, given)


@takes(TestingOptions, Reading, Showing, Execution)
def compare_testing(network: NetworkLike, **given: Any) -> Dataset:
    """Simulate daily testing, tracing and quarantine under several policies, with shared draws.

    A step is a day. docs/testing.md gives the rules.

    Parameters
    ----------
    network
        Anything that `as_network` takes. ``planted-partition`` and ``salathe-jones`` are drawn afresh each day.

    Returns
    -------
    xarray.Dataset
        `ever_infected`, `quarantine_days`, `tests_used` (policy, tests, run), and two daily curves; their means, and
        the paired `ever_infected_change` (policy, other_policy, tests), with 95% intervals.

    Examples
    --------
    >>> result = compare_testing("path:5", by=["none"], beta=1, infected=[1], days=2, runs=1, quiet=True)
    >>> result.ever_infected_by_day.sel(policy="none").values.ravel()
    array([1., 2., 3.])
    """
    return run_analysis("testing", network, given)


@takes(SisOptions, Reading, Showing, Execution)
def simulate_sis(network: NetworkLike, **given: Any) -> Dataset:
    """Simulate an infection that people can catch again, and see which centrality predicts or controls it.

    Parameters
    ----------
    network
        Anything that `as_network` takes; undirected.

    Returns
    -------
    xarray.Dataset
        `prevalence` (step) and `time_infected` (node) with their errors, the mean-field curves, `threshold`, and
        `correlation` (measure); and what the options add.

    Examples
    --------
    >>> round(simulate_sis("complete:5", quiet=True).threshold.item(), 9)
    0.25
    """
    return run_analysis("sis", network, given)
