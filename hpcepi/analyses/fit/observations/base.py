"""What every kind of observation offers, and the tables that a fit's plan keeps of its data."""

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import Any, ClassVar, NamedTuple

import numpy as np

from hpcepi.analyses.fit.observations.table import ObservedTable
from hpcepi.analyses.fit.options import FitOptions
from hpcepi.engines.pooled.events.log import CaseLog
from hpcepi.engines.pooled.events.surveillance import Surveillance
from hpcepi.network.contacts import Contacts
from hpcepi.network.graph import Network
from hpcepi.notices import counted
from hpcepi.store.plan import Plan
from hpcepi.store.tables import Bools, Floats, Int32s


class FitTables(NamedTuple):
    """The data, as far as a fit needs them. They hold no list of cases."""

    summaries: Floats  # the few numbers by which outbreaks are compared; the first is the number of cases
    scales: Floats  # factors on their square roots, with which a case weighs about as much in each
    watched: Bools = np.zeros(0, bool)  # for final outcomes: whether each person's is known
    # For onsets over time:
    surveillance: Surveillance = Surveillance()
    spans: Int32s = np.zeros(0, np.int32)  # the summary in which each interval from the anchor is counted; −1 for none
    near: int = 0  # intervals, beyond which two onsets are not close at all
    cases: Floats = np.zeros(0)  # in each interval of the data
    times: Floats = np.zeros(0)  # at which those intervals start, and those of the forecast


def fit_tables(plan: Plan) -> FitTables:
    return plan.table(FitTables, "fit")


def with_data(plan: Plan, tables: FitTables, names: list[str], description: str, **findings: Any) -> Plan:
    """Add the data to a study's plan, with the names of their summaries and a few words that say what they are."""
    findings = plan.findings | findings | {"data": description, "summaries": names}
    return replace(plan.with_table(tables, "fit"), findings=findings)


class Observation(ABC):
    """One kind of data. The class reads it and plans a fit to it, and an instance summarises simulated outbreaks."""

    name: ClassVar[str]  # by which a plan records it
    columns: ClassVar[str]  # that a table of it must have, in words

    def __init__(self, plan: Plan) -> None:
        self.network, self.tables = plan.network, fit_tables(plan)
        self.origin = int(FitOptions.load(plan.parameters).temporal)  # the tick from which an outbreak's time counts

    @classmethod
    @abstractmethod
    def recognises(cls, table: ObservedTable) -> bool: ...

    @classmethod
    def describe(cls, table: ObservedTable, network: Network, options: FitOptions) -> str:
        """Read the table, and return a few words on what it holds. The network is empty if none was given."""
        return counted(len(table.text.cells), "row")

    @classmethod
    def early_choices(
        cls, table: ObservedTable, contacts: Contacts, options: FitOptions, until: str | None
    ) -> list[str]:
        """Return what the data leave open, as far as that can be told while the model is still in question."""
        return []

    @classmethod
    @abstractmethod
    def plan(cls, table: ObservedTable, network: Network, options: FitOptions, until: str | None) -> Plan:
        """Return the plan of a fit to the table. The options are settled, and `until` is as the user gave it."""

    @abstractmethod
    def summarise(self, log: CaseLog) -> np.ndarray:
        """Return a row for each outbreak of the log, with the summaries that the data would then have had."""

    def still_infected(self, log: CaseLog) -> np.ndarray:
        """Return each outbreak's cases who are infected as the data end, or −1 if it cannot have given such data."""
        return np.zeros(len(log.outbreaks), np.int64)
