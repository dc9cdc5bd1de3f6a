"""Final outcomes: who was infected by the end, and who was spared."""

from functools import cached_property

import numpy as np

from hpcepi.analyses.fit.observations.base import FitTables, Observation, with_data
from hpcepi.analyses.fit.observations.measuring import UNSEEN, ContactSummaries, ObservedCases
from hpcepi.analyses.fit.observations.options import NO_CASE, NOT_KNOWN
from hpcepi.analyses.fit.observations.possible import check_possible
from hpcepi.analyses.fit.observations.table import NO, UNKNOWN, YES, ObservedTable
from hpcepi.analyses.fit.options import FitOptions
from hpcepi.analyses.planning import plan_study
from hpcepi.choices import ask
from hpcepi.engines.pooled.events.log import CaseLog
from hpcepi.errors import InputError
from hpcepi.network.graph import Network
from hpcepi.notices import counted
from hpcepi.store.plan import Plan


class FinalOutcomes(Observation):
    name, columns = "outcomes", "people, and infected"

    @classmethod
    def recognises(cls, table: ObservedTable) -> bool:
        return table.is_of_people and bool(table.infected_columns)

    @classmethod
    def describe(cls, table: ObservedTable, network: Network, options: FitOptions) -> str:
        return _description(_read_outcomes(table, network, options)[0])

    @classmethod
    def plan(cls, table: ObservedTable, network: Network, options: FitOptions, until: str | None) -> Plan:
        outcomes, lines = _read_outcomes(table, network, options)
        ask(table.questions)
        table.announce(_description(outcomes))
        cases = np.flatnonzero(outcomes == YES)
        plan, _ = plan_study("fit", network, options)
        check_possible(plan, len(cases), cases, lines[cases], spared=np.flatnonzero(outcomes == NO))
        contacts = ContactSummaries(plan.network)
        tables = FitTables(
            summaries=np.append(len(cases), contacts.of(ObservedCases.of_data(cases, np.zeros_like(cases)))),
            scales=np.append(1, contacts.scales),
            watched=outcomes != UNKNOWN,
        )
        return with_data(plan, tables, ["cases", *contacts.names], _description(outcomes))

    @cached_property
    def _contacts(self) -> ContactSummaries:
        return ContactSummaries(self.network)

    def summarise(self, log: CaseLog) -> np.ndarray:
        is_seen = log.cases["is_reported"] & self.tables.watched[log.cases["person"]]
        cases = ObservedCases.of_log(log, np.where(is_seen, np.int32(0), np.int32(UNSEEN)))
        if log.cases["episode"].any():
            cases = cases.each_person_once()
        return np.hstack([cases.in_spans(np.zeros(1, np.int32)), self._contacts.of(cases)])


def _read_outcomes(table: ObservedTable, network: Network, options: FitOptions) -> tuple[np.ndarray, np.ndarray]:
    """Return whether each of the network's people was infected, as YES, NO or UNKNOWN, and their line in the table."""
    with table.named():
        if options.as_counts:
            raise InputError("It has no onsets, and so no curve for --as-counts to fit. Drop that.")
        answers = table.answers()
        people = table.people(network, np.ones(len(answers), bool), {})
    if people is None:
        return answers, np.asarray(table.text.cells.index)
    outcomes, lines = np.full(len(network), UNKNOWN), np.zeros(len(network), np.int64)
    outcomes[people], lines[people] = answers, table.text.cells.index
    if options.gaps == NO_CASE:
        outcomes[outcomes == UNKNOWN] = NO
    elif options.gaps != NOT_KNOWN and UNKNOWN in outcomes and NO not in outcomes:
        question = "It marks only people who were infected. Those who are blank or not listed may have been spared."
        table.doubt(question, {f"--gaps {NO_CASE}": "they all were", f"--gaps {NOT_KNOWN}": "nothing is known of them"})
    return outcomes, lines


def _description(outcomes: np.ndarray) -> str:
    cases, unknown = int((outcomes == YES).sum()), int((outcomes == UNKNOWN).sum())
    others = f", with {unknown:,} more whose outcome is not known" if unknown else ""
    return f"{counted(cases, 'case')} among {counted(len(outcomes) - unknown, 'person', 'people')}{others}"
