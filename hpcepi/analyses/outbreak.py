"""`hpcepi outbreak`: what happens to the population in each scenario, from a random index case."""

import math
from dataclasses import replace
from fractions import Fraction

from hpcepi.analyses.fit.posterior import NEW_OUTBREAK, check_like_fit
from hpcepi.analyses.options import OutbreakOptions
from hpcepi.analyses.planning import plan_study
from hpcepi.analyses.sampling import SamplingJob
from hpcepi.engines.pooled.totals import BATCHES, TRACED, WHOLE_CASE
from hpcepi.errors import InputError
from hpcepi.estimates.observables.decision import Decision
from hpcepi.estimates.observables.population import Levels, Population
from hpcepi.estimates.observables.samples import SamplesDone
from hpcepi.model.options import FEWEST_FURTHER, MOST_FURTHER
from hpcepi.model.settling import settle
from hpcepi.network.contacts import Contacts
from hpcepi.network.graph import Network, observed_people
from hpcepi.network.people import find_people, index_candidates
from hpcepi.notices import warn
from hpcepi.store.plan import Plan


class OutbreakJob(SamplingJob[OutbreakOptions]):
    """The job behind `hpcepi outbreak`, with a block for each level."""

    option_group, observables, dimension = OutbreakOptions, [Levels, Population, Decision, SamplesDone], "level"

    @classmethod
    def request(cls, contacts: Contacts, options: OutbreakOptions) -> Plan:
        if fit := options.from_fit:
            options = replace(options, given=options.given - fit.inherited)
            contacts = contacts._replace(questions=() if options.new_outbreak else (NEW_OUTBREAK,))
        network, options = settle(contacts, options)
        if fit:
            check_like_fit(network, options)
        is_traced = options.groups is not None or network._layers
        if is_traced and options.samples / BATCHES * TRACED * len(network) * WHOLE_CASE > 2**63:
            raise InputError("With --groups or layers, so many --samples of so many people cannot be summed.")
        major = _major_cases(options, len(observed_people(network)), _usual_first_cases(network, options))
        options = replace(
            options, major=major, from_fit=fit and fit.checksum, new_outbreak=options.new_outbreak or None
        )
        plan, _ = plan_study("outbreak", network, options)
        if not fit:
            return plan
        for doubt in fit.doubts:
            warn(doubt)
        return replace(plan, findings=plan.findings | fit.findings).with_notes(*fit.doubts)


def _usual_first_cases(network: Network, options: OutbreakOptions) -> int:
    """Return the number of first cases, or its mean rounded up if it is drawn."""
    if options.first_cases is None:
        return len(find_people(network, options.infected, "--infected")) or 1
    among = len(index_candidates(network, options.sources)) if options.first_cases < 1 else 1
    return math.ceil(Fraction(repr(options.first_cases)) * among)


def _major_cases(options: OutbreakOptions, people: int, first_cases: int) -> int:
    """Return the number of cases, the first ones included, that makes an outbreak major."""
    if (given := options.major) is None:
        return first_cases + min(max(math.ceil((people - first_cases) / 10), FEWEST_FURTHER), MOST_FURTHER)
    cases = math.ceil(Fraction(repr(given)) * people) if given < 1 else int(given)
    if cases > people and not options.reinfects:
        raise InputError(f"--major is {cases:,}, but there are only {people:,} people. A share is written as 0.2.")
    return cases
