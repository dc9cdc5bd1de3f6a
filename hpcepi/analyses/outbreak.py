"""`hpcepi outbreak`: what happens to the population in each scenario, from a random index case."""

import math
from dataclasses import replace
from fractions import Fraction

from hpcepi.analyses.options import OutbreakOptions
from hpcepi.analyses.planning import plan_study
from hpcepi.analyses.sampling import SamplingJob
from hpcepi.engines.percolation.totals import BATCHES, TRACED, WHOLE_CASE
from hpcepi.errors import InputError
from hpcepi.estimates.observables.population import Levels, Population
from hpcepi.estimates.observables.samples import SamplesDone
from hpcepi.model.options import FEWEST_FURTHER, MOST_FURTHER
from hpcepi.model.settling import settle
from hpcepi.network.contacts import Contacts
from hpcepi.network.graph import observed_people
from hpcepi.network.people import find_people
from hpcepi.store.plan import Plan


class OutbreakJob(SamplingJob[OutbreakOptions]):
    option_group, observables, dimension = OutbreakOptions, [Levels, Population, SamplesDone], "level"

    @classmethod
    def request(cls, contacts: Contacts, options: OutbreakOptions) -> Plan:
        network, options = settle(contacts, options)
        if options.groups is not None and options.samples / BATCHES * TRACED * len(network) * WHOLE_CASE > 2**63:
            raise InputError("With --groups, so many --samples of so many people cannot be summed. Ask for fewer.")
        first_cases = len(find_people(network, options.infected, "--infected")) or 1
        major = _major_cases(options.major, len(observed_people(network)), first_cases)
        return plan_study("outbreak", network, replace(options, major=major))[0]


def _major_cases(given: float | None, people: int, first_cases: int) -> int:
    """The first cases count towards it."""
    if given is None:
        return first_cases + min(max(math.ceil((people - first_cases) / 10), FEWEST_FURTHER), MOST_FURTHER)
    cases = math.ceil(Fraction(repr(given)) * people) if given < 1 else int(given)
    if cases > people:
        raise InputError(f"--major is {cases:,}, but there are only {people:,} people. A share is written as 0.2.")
    return cases
