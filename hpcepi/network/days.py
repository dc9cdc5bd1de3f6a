"""A temporal network: one network a day, over the people of the flattened one."""

from dataclasses import replace

import numpy as np

from hpcepi.errors import InputError
from hpcepi.network.graph import Network, subnetwork
from hpcepi.network.options import Reading
from hpcepi.network.records import Records, build_network

MOST_DAYS = 10_000


def split_days(network: Network, records: Records | None, reading: Reading, day_length: float) -> list[Network]:
    """Days start at multiples of `day_length`, and run from the first record's to the last's, empty ones included."""
    if records is None or records.times is None:
        raise InputError(
            "--daily needs a table with time stamps, and none were recognised. Name their column with --time-column."
        )
    days = np.floor(records.times() / day_length)
    days -= days.min()
    if days.max() >= MOST_DAYS:
        raise InputError(
            f"The records span {days.max() + 1:,.0f} days, over the limit of {MOST_DAYS:,}. Check --day-length."
        )
    kept = set(network.labels)
    labels, found = [*records.labels, *sorted(kept.difference(records.labels))], []
    for day in range(int(days.max()) + 1):
        whole = build_network(replace(records.taking(days == day), labels=labels, attributes={}), reading, {})
        own = subnetwork(whole, np.array([label in kept for label in whole.labels]))
        found.append(replace(own, attributes=network.attributes))
    return found
