"""A few outbreaks on time-stamped contacts, which show whether the options must say more about time."""

from dataclasses import replace
from typing import Any

import numpy as np

from hpcepi.choices import choice
from hpcepi.engines.by_source.outcomes import Queries
from hpcepi.engines.pooled.queries import counter_for, full_queries, pooled_queries, sample_size
from hpcepi.engines.pooled.totals import OutbreakTotals, PooledQueries, empty_totals
from hpcepi.model.draws.scenario import UNCAPPED, CompiledScenario
from hpcepi.model.draws.timed import TimedLinks
from hpcepi.model.study import Study
from hpcepi.model.time.clock import set_clock
from hpcepi.model.time.loops import loop_choice

MOST_OUTLASTING = 0.02  # the share of outbreaks that may still be going as the records run out
CHAINS_MATTER = 0.05
TRIAL_RECORDS = 4 * 10**7  # in all the samples of a trial


def _trial_samples(records: int) -> range:
    """Their number depends on the records alone, and their seed is always 0, so no run is refused by its luck."""
    return range(int(np.clip(TRIAL_RECORDS // (records + 1), 8, 256)))


def _chain_choices(strict: tuple[float, float], chained: tuple[float, float]) -> list[str]:
    """A choice or none, from the mean size and duration of the same few outbreaks under each rule."""
    for what, before, after in zip(("size", "duration"), strict, chained, strict=True):
        if abs(after - before) > CHAINS_MATTER * before:
            question = (
                "The time stamps are coarse, so it matters whether a case can pass the infection on within the stamp "
                "in which they caught it."
            )
            answers = {
                "--no-same-time-chains": f"they cannot: in a small trial, the mean outbreak's {what} was {before:,.4g}",
                "--same-time-chains": f"they can: it was {after:,.4g}",
            }
            return [choice(question, answers)]
    return []


def time_choices(study: Study) -> list[str]:
    study, options, found = replace(study, options=replace(study.options, seed=0)), study.options, []
    if (
        options.aggregates_index_cases
        and options.repeat_every is None
        and (share := _outlasting(study)) > MOST_OUTLASTING
    ):
        problem = f"In a small trial, {share:.0%} of outbreaks were still going when the records ran out."
        found.append(loop_choice(study.contacts, problem))
    if options.same_time_chains is None and not options.latent_period:
        trial = _pooled_trial if options.aggregates_index_cases else _trial_by_source
        by_level = (_chain_choices(trial(study, level, 0), trial(study, level, -1)) for level in range(study.levels))
        found += next(filter(None, by_level), [])
    return found


def _count(study: Study, queries: PooledQueries, scenario: CompiledScenario, **changes: Any) -> OutbreakTotals:
    totals, changed = empty_totals(queries), scenario._replace(links=scenario.links._replace(**changes))
    counter_for(queries, [changed]).count(0, _trial_samples(sample_size(study)), totals)
    return totals


def _outlasting(study: Study) -> float:
    """The largest share in any scenario. An outbreak that --until stops first does not count."""
    options, queries = study.options, full_queries(study)._replace(traces=False)
    clock, _ = set_clock(study.contacts, options)
    until = min(int(clock.ticks(options.until)), UNCAPPED) if options.until else UNCAPPED
    every = (scenario for level in range(study.levels) for scenario in study.at_level(level))
    found = (_count(study, queries, scenario, until=until) for scenario in every)
    return float(max(totals.outlasting.sum() / totals.samples.sum() / queries.lanes for totals in found))


def _pooled_trial(study: Study, level: int, latent: int) -> tuple[float, float]:
    """The mean size and duration. A `latent` of −1 allows chains.

    It has no rules: the engine of events would not keep its draws from one trial to the other.
    """
    study = replace(study, tables={name: own for name, own in study.tables.items() if not name.startswith("events.")})
    totals = _count(study, pooled_queries(study), study.compiled(level, 0), latent=latent)
    return totals.cases.sum() / totals.majors.sum(), totals.durations.sum() / totals.traced_majors.sum() * study.tick


def _trial_by_source(study: Study, level: int, latent: int) -> tuple[float, float]:
    from hpcepi.engines.by_source.temporal.sampler import TimedSampler
    from hpcepi.engines.by_source.temporal.scanning import LANES

    links, sources = study.main.links, study.seeding.sources
    assert isinstance(links, TimedLinks)
    sources, samples = sources[:: -(-len(sources) // LANES)], _trial_samples(links.loops * len(links.records))
    session = TimedSampler(links._replace(latent=latent), len(sources)).open(
        sources, Queries(False, study.seeding.infected)
    )
    found = session.solve(samples, False)
    return found.reach.mean(), found.cover.mean() * study.tick
