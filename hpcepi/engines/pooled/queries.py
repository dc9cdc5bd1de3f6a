"""Who starts a study's pooled outbreaks, what is counted of them, and the kernel that counts it."""

from typing import NamedTuple, Protocol

import numpy as np

from hpcepi.engines.by_source.outcomes import NOBODY
from hpcepi.engines.layout import RunLayout
from hpcepi.engines.pooled.totals import COUNTED, OutbreakTotals, PooledQueries, seeding_keys
from hpcepi.model.draws.scenario import CompiledScenario
from hpcepi.model.draws.timed import TimedLinks
from hpcepi.model.study import HORIZON_GENERATIONS, Study
from hpcepi.network.people import find_people

COUNTED_IN_TIME = 64  # on a static network under --until, where a size takes as long as a curve
MOST_IN_A_DRAW, PEOPLE_IN_A_DRAW = 32, 2**15  # outbreaks with one draw of the parameters, and their people in all
USUAL_GENERATIONS = 20  # that an outbreak in a loop is expected to last


class Counter(Protocol):
    """One thread's work on some scenarios."""

    longest: np.ndarray  # its one entry is the last time of any traced outbreak so far

    def count(self, scenario: int, samples: range, totals: OutbreakTotals) -> None: ...


class TrialSummary(NamedTuple):
    """What a few samples show beside their totals. The last outbreak may have been cut short, and is not in those."""

    samples: float  # that were run. An outbreak that was cut short counts by the share of its time that it reached.
    longest: int  # the last time in any of them, in ticks
    unfinished_cases: float = 0  # that are expected in all of that outbreak


def counter_for(queries: PooledQueries, scenarios: list[CompiledScenario]) -> Counter:
    if queries.varies:
        from hpcepi.engines.pooled.events.varying import VariedCounter

        return VariedCounter(queries, scenarios)
    if scenarios[0].events:
        from hpcepi.engines.pooled.events.counter import EventCounter

        return EventCounter(queries, scenarios)
    if isinstance(scenarios[0].links, TimedLinks):
        from hpcepi.engines.pooled.percolation.timed import TimedCounter

        return TimedCounter(queries, scenarios)
    from hpcepi.engines.pooled.percolation.static import StaticCounter

    return StaticCounter(queries, scenarios)


def pooled_queries(study: Study, from_anyone: bool = False) -> PooledQueries:
    """They keep no curves and no groups, and every outbreak is major."""
    network, options, links = study.contacts, study.options, study.compiled(0, 0).links
    infected = find_people(network, None if from_anyone else options.infected)
    candidates = np.arange(len(network))
    if len(infected):
        candidates = infected[:1]
    elif not from_anyone:
        named = find_people(network, options.sources) if options.sources else candidates
        candidates = study.tables.get("candidates", named)
    if isinstance(links, TimedLinks):
        candidates = candidates[np.argsort(links.starts[candidates], kind="stable")]
    lanes = min(len(candidates), COUNTED_IN_TIME if options.until and not options.temporal else COUNTED)
    keys = seeding_keys(study.person_keys, options.seed)
    queries = PooledQueries(candidates, infected, lanes, *keys, 1, 0.0, 0, NOBODY, stratum_count=links.stratum_count)
    if not study.needs_events:
        return queries
    lanes = min(max(PEOPLE_IN_A_DRAW // len(network), 1), MOST_IN_A_DRAW) if options.vary else 1
    return queries._replace(lanes=lanes, by_events=True, reinfects=options.reinfects, varies=bool(options.vary))


def full_queries(study: Study) -> PooledQueries:
    """With all that the options ask, but for curves."""
    queries = pooled_queries(study)._replace(major=int(study.options.major or 1), groups=study.groups[1])
    if study.layers:
        groups = queries.groups if len(queries.groups) else np.zeros(len(study.contacts), np.int64)
        queries = queries._replace(mixes=study.mixes, groups=groups)
    if study.has_targets:
        groups = 2 * np.resize(queries.groups if len(queries.groups) else 0, len(study.contacts))
        groups[find_people(study.contacts, study.options.targets)] += 1
        queries = queries._replace(groups=groups, has_targets=True)
    if not study.options.may_be_stopped:
        return queries
    has_contacts = np.bincount(study.contacts.edges.ravel(), minlength=len(study.contacts)) > 0
    return queries._replace(has_contacts=has_contacts.view(np.uint8))


def with_curves(queries: PooledQueries, tick: float, layout: RunLayout, level: int) -> PooledQueries:
    if not layout.bins:
        return queries._replace(traces=False)
    return queries._replace(bins_per_tick=tick / layout.intervals[level], bins=layout.bins[level])


def usual_loops(study: Study) -> int:
    """About how many an outbreak goes through, at most."""
    links = study.compiled(0, 0).links
    loops = links.loops if isinstance(links, TimedLinks) else 1
    return loops if study.options.until else -(-loops * USUAL_GENERATIONS // HORIZON_GENERATIONS)


def sample_size(study: Study) -> int:
    """The links or records that a sample may have to go through."""
    links = study.compiled(0, 0).links
    return len(links.records) * usual_loops(study) if isinstance(links, TimedLinks) else len(links.keys)
