"""The contacts that an analysis was given, still to be read in the way that it needs."""

import re
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple

from hpcepi.choices import ask, choice
from hpcepi.errors import InputError
from hpcepi.network.building.records import Records
from hpcepi.network.building.weights import weight_choices
from hpcepi.network.describing import describe
from hpcepi.network.factors import PERSONAL, doubtful_factors
from hpcepi.network.graph import Network
from hpcepi.network.options import Reading
from hpcepi.network.reading import Weighing, load_with_records
from hpcepi.network.timeline import Timeline
from hpcepi.notices import notify

FLATTEN = {"--flatten": "ignore the times: every pair that ever met is in contact at every step"}
READING_FLAGS = re.compile("--(weight|time-|start|end|record-length)")


class Contacts(NamedTuple):
    """A file, table, graph or `Network`, with the options that say how to read it."""

    source: Any
    reading: Reading
    questions: tuple[str, ...] = ()  # open questions, to be asked together with those about the contacts

    @property
    def asks_for_static(self) -> bool:
        """Whether the options say that any time stamps are to be flattened."""
        earlier = self.source._origin.options if isinstance(self.source, Network) else Reading()
        return any(reading.flatten or reading.weight_by_records for reading in (self.reading, earlier))

    def read(self, timed: bool, weighing: Weighing = "as asked") -> tuple[Network, Records | None]:
        """Read the network, and ask no questions yet. If `timed`, any time stamps make a timeline."""
        return load_with_records(self.source, self.reading, weighing, timed)

    def network(self) -> Network:
        """Return the network for an analysis of structure alone, which needs neither times nor weights."""
        return self.settled(self.read(timed=False)[0])

    def static(self, command: str, can_weigh: bool = True) -> Network:
        """Return the network for a model of infection that cannot follow time stamps."""
        network, _ = self.read(timed=False)
        choices = model_choices(network, can_weigh)
        if network._origin.time_flattened and not self.asks_for_static:
            choices.append(choice(f"The records have time stamps, which {command} cannot follow.", FLATTEN))
        return self.settled(network, choices)

    def settled(
        self, network: Network, choices: Iterable[str] = (), places: bool = False, counts_steps: bool = False
    ) -> Network:
        """Refuse if these choices or the reader's doubts are open. Otherwise say what was read, and return it."""
        is_only_a_step = network._origin.step_seconds not in (0, network._origin.time_unit)
        if self.reading.time_unit and is_only_a_step and not counts_steps:
            raise InputError("--time-unit would be ignored, since no time stamps or steps are counted in it. Drop it.")
        unsettled = [*(network._origin.doubts or ()), *choices]
        if isinstance(self.source, Network) and (
            network._origin.doubts or any(READING_FLAGS.search(question) for question in unsettled)
        ):
            unsettled[-1] += "\nA Network has already been read, so give reading options to read_network."
        ask([*self.questions, *unsettled])
        notify(describe(network.summary(), places=places))
        return network


def model_choices(network: Network, can_weigh: bool = True) -> list[str]:
    """Return the questions that an input leaves open about how likely each contact is to transmit."""
    return [*weight_choices(list(network._possible_weights), can_weigh), *doubtful_factors(network, PERSONAL)]


def in_time(network: Network) -> Network:
    """Return the network with its records sorted, and with its origin saying that their times are followed."""
    assert isinstance(network._timeline, Timeline)
    timeline = network._timeline.in_order()
    origin = replace(
        network._origin,
        time_flattened=False,
        timed_records=len(timeline.times),
        first_time=float(timeline.times.min()),
        last_time=float(timeline.times.max()),
        times_in_seconds=network._origin.time_unit == 1,
    )
    return replace(network, _timeline=timeline, _origin=origin)


def time_faults(network: Network, may_flatten: bool) -> list[str]:
    """Return the reason why the network's time stamps cannot be followed, if there is one."""
    if not isinstance(fault := network._timeline, str):
        return []
    return [f"{fault}\nTo ignore the times, add --flatten." if may_flatten else fault]
