"""The contacts that an analysis was given, still to be read in the way that it needs."""

from dataclasses import replace
from typing import Any, NamedTuple

from hpcepi.network.days import split_days
from hpcepi.network.describing import describe
from hpcepi.network.graph import Network
from hpcepi.network.options import Reading
from hpcepi.network.reading import load_with_records
from hpcepi.notices import counted, notify


class Contacts(NamedTuple):
    source: Any
    reading: Reading

    def network(self, fluxes: bool = False) -> Network:
        """`fluxes` takes the likely weights unless told otherwise, or else counts records."""
        network, _ = load_with_records(self.source, self.reading, fluxes)
        notify(describe(network.summary(), warned=True))
        return network

    def by_day(self, day_length: float) -> tuple[Network, list[Network]]:
        """The network of all the days, and that of each."""
        network, records = load_with_records(self.source, self.reading)
        days = split_days(network, records, self.reading, day_length)
        network = replace(network, _origin=network._origin | {"time_flattened": False})
        notify(f"{describe(network.summary(), warned=True)}\n  It has {counted(len(days), 'day')}, used in turn.")
        return network, days
