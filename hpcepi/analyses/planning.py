"""From settled options to the plan of a study, for every command that samples outbreaks.

On time-stamped contacts, a few trial outbreaks first show whether the options must say more about time.
"""

from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np

from hpcepi.analyses.top_ranked import ranked_people
from hpcepi.choices import ask, choice
from hpcepi.engines.base import NoObservables
from hpcepi.engines.by_source.outcomes import Queries
from hpcepi.engines.choose import pooled_engine
from hpcepi.engines.pooled.engine import PooledEngine, sample_size
from hpcepi.engines.pooled.percolation.engine import Percolation
from hpcepi.engines.pooled.totals import OutbreakTotals, PooledQueries, empty_totals
from hpcepi.errors import HpcepiError, InputError
from hpcepi.model import draws
from hpcepi.model.draws.scenario import UNCAPPED, CompiledScenario
from hpcepi.model.draws.timed import TimedLinks
from hpcepi.model.options import MOST_SAMPLES, StudyOptions
from hpcepi.model.r0.levels import Level
from hpcepi.model.resolving import resolve_study
from hpcepi.model.study import Study
from hpcepi.model.time.clock import set_clock
from hpcepi.model.time.loops import loop_choice
from hpcepi.model.varying.planning import resolve_varied
from hpcepi.network.graph import Network
from hpcepi.notices import notify, warn
from hpcepi.runtime.planning import planning_step
from hpcepi.store.plan import Plan

MOST_OUTLASTING = 0.02  # the share of outbreaks that may still be going as the records run out
CHAINS_MATTER = 0.05  # if allowing them changes the mean size or duration by this share
TRIAL_RECORDS = 4 * 10**7  # in all the samples of a trial
WITHOUT_CHAINS, WITH_CHAINS = 0, -1  # as values of `TimedLinks.latent`


def plan_study(kind: str, network: Network, options: StudyOptions) -> tuple[Plan, list[Level]]:
    """Resolve the options on this network, ask what they leave open, and return the plan and its levels."""
    if options.repeat_every and not (options.until or options.aggregates_index_cases):
        raise InputError("--repeat-every loops the recording without end. Say how long to go on, with --until.")
    ranker = cache(partial(ranked_people, network, options))
    with planning_step("working out the model and its scenarios on these contacts"):
        study, levels, notes = (resolve_varied if options.vary else resolve_study)(network, options, ranker=ranker)
    _ = study.groups  # refuses an attribute that cannot group people
    if options.aggregates_index_cases:
        pooled_engine(study).check()
    if options.temporal:
        with planning_step("running trial outbreaks, to see whether the options say enough about time"):
            choices = time_choices(study)
        ask(choices)
    for note in notes:
        warn(note)
    options = replace(
        study.options,
        same_time_chains=bool(options.same_time_chains),
        repeat_every=options.repeat_every or None,
        samples=_in_whole_sets(options.samples, options.stratum_count),
        draw_version=draws.DRAW_VERSION,
    )
    findings: dict[str, Any] = {"notes": notes}
    if options.vary:
        findings["varied_times"] = study.variation.time_names
    if options.recovers and not options.aggregates_index_cases:  # a pooled result has these as variables
        factor = levels[0].model.factor
        findings |= {"r0": levels[0].r0} | ({"exposure_scale": factor} if factor != 1 else {})
    return replace(study.plan(kind, options.stored()), findings=findings), levels


def check_draws(options: StudyOptions) -> None:
    """Refuse to add to a run whose draws were made in another way than today's."""
    if options.draw_version != draws.DRAW_VERSION:
        raise HpcepiError(
            f"The run's draws are of version {options.draw_version}, and this hpcepi makes version "
            f"{draws.DRAW_VERSION}. It still opens, but only the hpcepi that began it can add to it."
        )


def _in_whole_sets(samples: int, stratum_count: int) -> int:
    """Round the samples up to a whole number of stratified sets, and say so if that changes them."""
    wanted = min(-(-samples // stratum_count), MOST_SAMPLES // stratum_count) * stratum_count
    if wanted != samples:
        notify(f"--stratify draws samples in sets of {stratum_count}, so there will be {wanted:,}.")
    return wanted


def time_choices(study: Study) -> list[str]:
    """Return the questions that the user must settle, about looping the records and about chains within a stamp.

    The trials always have the seed 0, and a size that depends on the records alone, so no run is refused by its luck.
    """
    options, choices = study.options, []
    study = replace(study, options=replace(options, seed=0))
    if options.aggregates_index_cases and options.repeat_every is None:
        share = _share_outlasting(study)
        if share > MOST_OUTLASTING:
            problem = f"In a small trial, {share:.0%} of outbreaks were still going when the records ran out."
            choices.append(loop_choice(study.contacts, problem))
    if options.same_time_chains is None and not options.latent_period and (about_chains := _chain_choice(study)):
        choices.append(about_chains)
    return choices


def _trial_samples(records: int) -> range:
    return range(int(np.clip(TRIAL_RECORDS // (records + 1), 8, 256)))


def _trial_totals(
    engine: PooledEngine, queries: PooledQueries, scenario: CompiledScenario, **link_changes: Any
) -> OutbreakTotals:
    totals, changed = empty_totals(queries), scenario._replace(links=scenario.links._replace(**link_changes))
    engine.counter(queries, [changed]).count(0, _trial_samples(sample_size(engine.study)), totals)
    return totals


def _share_outlasting(study: Study) -> float:
    """Return the largest share of any scenario's outbreaks that the end of the records stops, before --until does."""
    options, engine = study.options, pooled_engine(study)
    queries = engine.full_queries._replace(traces=False)
    clock, _ = set_clock(study.contacts, options)
    until = min(int(clock.ticks(options.until)), UNCAPPED) if options.until else UNCAPPED
    scenarios = (scenario for level in range(study.levels) for scenario in study.at_level(level))
    trials = (_trial_totals(engine, queries, scenario, until=until) for scenario in scenarios)
    return float(max(totals.outlasting.sum() / totals.samples.sum() / queries.lanes for totals in trials))


def _chain_choice(study: Study) -> str | None:
    """Return the question about chains, if allowing them changes the same few outbreaks at any level."""
    trial = _pooled_trial if study.options.aggregates_index_cases else _trial_by_source
    for level in range(study.levels):
        strict, chained = trial(study, level, WITHOUT_CHAINS), trial(study, level, WITH_CHAINS)
        for what, before, after in zip(("size", "duration"), strict, chained, strict=True):
            if abs(after - before) <= CHAINS_MATTER * before:
                continue
            question = (
                "The time stamps are coarse, so it matters whether a case can pass the infection on within the stamp "
                "in which they caught it."
            )
            answers = {
                "--no-same-time-chains": f"they cannot: in a small trial, the mean outbreak's {what} was {before:,.4g}",
                "--same-time-chains": f"they can: it was {after:,.4g}",
            }
            return choice(question, answers)
    return None


def _pooled_trial(study: Study, level: int, latent: int) -> tuple[float, float]:
    """Return the mean size and duration of the baseline's outbreaks, with no rules in force.

    They always percolate, since the engine of events would not keep its draws from one trial to the other.
    """
    engine = Percolation(NoObservables(study))
    totals = _trial_totals(engine, engine.size_queries(), study.compiled(level, 0), latent=latent)
    return totals.cases.sum() / totals.majors.sum(), totals.durations.sum() / totals.traced_majors.sum() * study.tick


def _trial_by_source(study: Study, level: int, latent: int) -> tuple[float, float]:
    """Return the mean size and duration of outbreaks from evenly spaced sources."""
    from hpcepi.engines.by_source.temporal.sampler import TimedSampler
    from hpcepi.engines.by_source.temporal.scanning import LANES

    links, sources = study.main.links, study.seeding.sources
    assert isinstance(links, TimedLinks)
    sources, samples = sources[:: -(-len(sources) // LANES)], _trial_samples(links.loops * len(links.records))
    sampler = TimedSampler(links._replace(latent=latent), len(sources))
    outcomes = sampler.open(sources, Queries(False, study.seeding.infected)).solve(samples, False)
    return outcomes.reach.mean(), outcomes.cover.mean() * study.tick
