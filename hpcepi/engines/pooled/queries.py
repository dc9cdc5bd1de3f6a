"""What a study asks of a pooled engine: who starts its outbreaks, and what is counted of them."""

from typing import NamedTuple, Protocol

import numpy as np

from hpcepi.engines.by_source.outcomes import NOBODY
from hpcepi.engines.pooled.totals import COUNTED, OutbreakTotals, PooledQueries, seeding_keys
from hpcepi.model.draws.timed import TimedLinks
from hpcepi.model.study import HORIZON_GENERATIONS, Study
from hpcepi.network.people import find_people

COUNTED_IN_TIME = 64  # outbreaks in a sample on a static network under --until, where a size costs as much as a curve
USUAL_GENERATIONS = 20  # that an outbreak in a loop is expected to last


class Counter(Protocol):
    """One thread's kernel and scratch space, for counting outbreaks in some scenarios."""

    longest: np.ndarray  # its one entry is the last time of any traced outbreak so far

    def count(self, scenario: int, samples: range, totals: OutbreakTotals) -> None:
        """Add the outbreaks of these samples, in the scenario with this number, to the totals."""


class TrialSummary(NamedTuple):
    """What a few trial samples show besides their totals. The last outbreak may be cut short, and is then left out."""

    samples: float  # that were run. An outbreak that was cut short counts by the share of its time that it reached.
    longest: int  # the last time in any of them, in ticks
    unfinished_cases: float = 0  # that the outbreak which was cut short would be expected to have in all


def seeding_queries(study: Study, from_anyone: bool = False) -> PooledQueries:
    """Return queries that say only who starts the outbreaks, with as many index cases as can share a sample.

    `from_anyone` sets aside the first cases that the options name.
    """
    network, options, links = study.contacts, study.options, study.compiled(0, 0).links
    infected = find_people(network, None if from_anyone else options.infected)
    candidates = np.arange(len(network))
    if len(infected):
        candidates = infected[:1]
    elif not from_anyone:
        named = find_people(network, options.sources) if options.sources else candidates
        candidates = named if study.tables.candidates is None else study.tables.candidates
    if isinstance(links, TimedLinks):
        candidates = candidates[np.argsort(links.starts[candidates], kind="stable")]
    lanes = min(len(candidates), COUNTED_IN_TIME if options.until and not options.temporal else COUNTED)
    keys = seeding_keys(study.person_keys, options.seed)
    return PooledQueries(candidates, infected, lanes, *keys, 1, 0.0, 0, NOBODY, stratum_count=links.stratum_count)


def with_breakdowns(queries: PooledQueries, study: Study) -> PooledQueries:
    """Return the queries with what the options ask about major outbreaks, groups, layers, targets and ongoing ones."""
    people = len(study.contacts)
    queries = queries._replace(major=int(study.options.major or 1), groups=study.groups[1])
    groups = queries.groups if len(queries.groups) else np.zeros(people, np.int64)
    if study.layers:
        queries = queries._replace(mixes=study.mixes, groups=groups)
    if study.has_targets:
        split_groups = 2 * groups
        split_groups[find_people(study.contacts, study.options.targets)] += 1
        queries = queries._replace(groups=split_groups, has_targets=True)
    if not study.options.may_be_stopped:
        return queries
    has_contacts = np.bincount(study.contacts.edges.ravel(), minlength=people) > 0
    return queries._replace(has_contacts=has_contacts.view(np.uint8))


def usual_loops(study: Study) -> int:
    """Return about how many loops of the recording a long outbreak goes through."""
    links = study.compiled(0, 0).links
    loops = links.loops if isinstance(links, TimedLinks) else 1
    return loops if study.options.until else -(-loops * USUAL_GENERATIONS // HORIZON_GENERATIONS)


def sample_size(study: Study) -> int:
    """Return the number of links or records that one sample may have to go through."""
    links = study.compiled(0, 0).links
    return len(links.records) * usual_loops(study) if isinstance(links, TimedLinks) else len(links.keys)
