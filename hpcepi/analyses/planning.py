"""From settled options to the plan of a study, for every command that samples outbreaks."""

from dataclasses import replace
from functools import cache, partial
from itertools import compress
from typing import Any

from hpcepi.analyses.leaders import ranked_people
from hpcepi.analyses.trials import time_choices
from hpcepi.choices import ask
from hpcepi.errors import HpcepiError, InputError
from hpcepi.model import draws
from hpcepi.model.options import MOST_SAMPLES, StudyOptions
from hpcepi.model.r0.levels import Level
from hpcepi.model.resolving import resolve_study
from hpcepi.model.varying.planning import resolve_varied
from hpcepi.network.graph import Network
from hpcepi.notices import notify, warn
from hpcepi.runtime.planning import planning_step
from hpcepi.store.plan import Plan


def plan_study(kind: str, network: Network, options: StudyOptions) -> tuple[Plan, list[Level]]:
    if options.repeat_every and not (options.until or options.aggregates_index_cases):
        raise InputError("--repeat-every loops the recording without end. Say how long to go on, with --until.")
    ranker = cache(partial(ranked_people, network, options))
    with planning_step("working out the model and its scenarios on these contacts"):
        study, levels, notes = (resolve_varied if options.vary else resolve_study)(network, options, ranker=ranker)
    _ = study.groups  # refuses an attribute that cannot group people
    if study.needs_events and not study.options.until:
        from hpcepi.engines.pooled.events.pilot import check_test_rounds

        check_test_rounds(study)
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
        findings["varied_times"] = list(compress(options.vary, study.tables["vary.are_times"]))
    if options.recovers and not options.aggregates_index_cases:  # others have these as variables
        factor = levels[0].model.factor
        findings |= {"r0": levels[0].r0} | ({"exposure_scale": factor} if factor != 1 else {})
    return Plan(kind, network, options.stored(), study.tables, findings=findings), levels


def check_draws(options: StudyOptions) -> None:
    """Before a job adds to a run."""
    if options.draw_version != draws.DRAW_VERSION:
        raise HpcepiError(
            f"The run's draws are of version {options.draw_version}, and this hpcepi makes version "
            f"{draws.DRAW_VERSION}. It still opens, but only the hpcepi that began it can add to it."
        )


def _in_whole_sets(samples: int, stratum_count: int) -> int:
    """So many samples, or the few more that complete a set."""
    wanted = min(-(-samples // stratum_count), MOST_SAMPLES // stratum_count) * stratum_count
    if wanted != samples:
        notify(f"--stratify draws samples in sets of {stratum_count}, so there will be {wanted:,}.")
    return wanted
