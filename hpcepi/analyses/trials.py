"""A few outbreaks on time-stamped contacts, which show whether the options must say more about time."""

from hpcepi.analyses.coarseness import chain_choices, trial_samples
from hpcepi.engines.percolation.engine import Arms, counter_for, with_contacts
from hpcepi.engines.percolation.totals import UNCAPPED, CompiledScenario, OutbreakTotals, PooledQueries, empty_totals
from hpcepi.model.time.clock import set_clock
from hpcepi.model.time.loops import loop_choice
from hpcepi.model.timed_draws import TimedLinks

MOST_OUTLASTING = 0.02  # the share of outbreaks that may still be going as the records run out


def time_choices(arms: Arms) -> list[str]:
    options, found = arms.options, []
    if options.repeat_every is None and (share := _outlasting(arms)) > MOST_OUTLASTING:
        problem = f"In a small trial, {share:.0%} of outbreaks were still going when the records ran out."
        found.append(loop_choice(arms.network, problem))
    if options.same_time_chains is None and not options.latent_period:
        found += next(filter(None, (_chains(arms, level) for level in range(arms.levels))), [])
    return found


def _census(arms: Arms, survey: PooledQueries, arm: CompiledScenario, **changes: int) -> OutbreakTotals:
    assert isinstance(arm.links, TimedLinks)
    census, links = empty_totals(survey), arm.links._replace(**changes)  # type: ignore[arg-type]
    counter_for(survey, [arm._replace(links=links)]).count(0, trial_samples(arms.size()), census)
    return census


def _outlasting(arms: Arms) -> float:
    """The largest share in any arm. An outbreak that --until stops first does not count."""
    options, survey = arms.options, with_contacts(arms.survey(), arms.network)._replace(traces=False)
    clock, _ = set_clock(arms.network, options)
    until = min(int(clock.ticks(options.until)), UNCAPPED) if options.until else UNCAPPED
    every = (arms.arm(level, scenario) for level in range(arms.levels) for scenario in range(arms.scenarios))
    found = (_census(arms, survey, arm, until=until) for arm in every)
    return float(max(census.outlasting.sum() / census.samples.sum() / survey.lanes for census in found))


def _chains(arms: Arms, level: int) -> list[str]:
    def size_and_duration(latent: int) -> tuple[float, float]:
        census = _census(arms, arms.survey(), arms.arm(level, 0), latent=latent)
        duration = census.durations.sum() / census.traced_majors.sum() * (arms.options.tick or 1)
        return census.cases.sum() / census.majors.sum(), duration

    return chain_choices(size_and_duration(0), size_and_duration(-1))
