"""Splitting a network that has time stamps into one network for each day, all with the same people."""

from dataclasses import replace

import numpy as np

from hpcepi.errors import InputError
from hpcepi.network.building.records import Records, build_network
from hpcepi.network.graph import Network, subnetwork
from hpcepi.network.options import Reading
from hpcepi.network.origin import Origin
from hpcepi.network.stamps import Stamps
from hpcepi.network.timeline import Timeline

MOST_DAYS = 10_000


def split_days(network: Network, records: Records | None, day_length: float) -> list[Network]:
    """Return a network for each day from the first record's to the last's, empty days included.

    Days start at multiples of `day_length`. If the `records` that the network was read from are not given, its timeline
    is used.
    """
    reading = replace(network._origin.options, directed=network.directed)
    if records is None:
        timeline = network._timeline
        assert isinstance(timeline, Timeline)
        pairs, reading = network.edges[timeline.contacts], Reading(directed=network.directed)
        stamps = Stamps(timeline.times, network._origin.scale)
        records = Records("", list(network.labels), pairs, weights=timeline.weights, stamps=stamps)
        if network._layers:
            records.layers, records.layer_names = timeline.layers, network._layers.names
    assert isinstance(records.stamps, Stamps)
    days = np.floor(records.stamps.starts / day_length)
    days -= days.min()
    if days.max() >= MOST_DAYS:
        raise InputError(
            f"The records span {days.max() + 1:,.0f} days, over the limit of {MOST_DAYS:,}. Check --day-length."
        )
    kept = set(network.labels)
    labels, daily = [*records.labels, *sorted(kept.difference(records.labels))], []
    for day in range(int(days.max()) + 1):
        whole = build_network(replace(records.taking(days == day), labels=labels, attributes={}), reading, Origin())
        one_day = subnetwork(whole, np.array([label in kept for label in whole.labels]))
        daily.append(replace(one_day, attributes=network.attributes, _layers=None))
    return daily
