"""Final outcomes: who was infected by the end, and who was spared."""

from functools import cached_property

import numpy as np

from hpcepi.analyses.fit.observations.base import FitTables, Observation, with_data
from hpcepi.analyses.fit.observations.measuring import UNSEEN, ContactSummaries, ObservedCases
from hpcepi.analyses.fit.observations.possible import check_possible
from hpcepi.analyses.fit.observations.table import NO, UNKNOWN, YES, ObservedTable
from hpcepi.analyses.fit.options import FitOptions
from hpcepi.analyses.planning import plan_study
from hpcepi.engines.pooled.events.log import CaseLog
from hpcepi.errors import InputError
from hpcepi.network.graph import Network
from hpcepi.notices import counted
from hpcepi.store.plan import Plan


class FinalOutcomes(Observation):
    name, columns = "outcomes", "people, and infected"

    @classmethod
    def recognises(cls, table: ObservedTable) -> bool:
        return table.infected_column is not None and not table.holds_counts

    @classmethod
    def plan(cls, table: ObservedTable, network: Network, options: FitOptions, until: str | None) -> Plan:
        with table.named():
            people, answers = table.people(network), table.answers()
            if len(people) < len(network) and not (answers == NO).any():
                raise InputError(
                    "It lists only people who were infected, and the others may have been spared or not asked. "
                    "Add a row for each who was spared, with 0."
                )
        known, cases = people[answers != UNKNOWN], people[answers == YES]
        description = f"{counted(len(cases), 'case')} among {counted(len(known), 'person', 'people')}"
        if len(known) < len(network):
            description += f", with {len(network) - len(known):,} more whose outcome is not known"
        plan, _ = plan_study("fit", network, options)
        check_possible(plan, len(cases), cases, table.lines[answers == YES], spared=people[answers == NO])
        contacts = ContactSummaries(plan.network)
        tables = FitTables(
            summaries=np.append(len(cases), contacts.of(ObservedCases.of_data(cases, np.zeros_like(cases)))),
            scales=np.append(1, contacts.scales),
            watched=np.isin(np.arange(len(network)), known),
        )
        return with_data(plan, tables, ["cases", *contacts.names], description)

    @cached_property
    def _contacts(self) -> ContactSummaries:
        return ContactSummaries(self.network)

    def summarise(self, log: CaseLog) -> np.ndarray:
        is_seen = log.cases["is_reported"] & self.tables.watched[log.cases["person"]]
        cases = ObservedCases.of_log(log, np.where(is_seen, np.int32(0), np.int32(UNSEEN)))
        if log.cases["episode"].any():
            cases = cases.each_person_once()
        return np.hstack([cases.in_spans(np.zeros(1, np.int32)), self._contacts.of(cases)])
