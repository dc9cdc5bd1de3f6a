"""A scenario in the integers that the kernels draw from."""

from typing import Any, NamedTuple

import numpy as np

from hpcepi.model import draws
from hpcepi.model.draws import NO_TABLE, Links
from hpcepi.model.draws.event_model import EventModel
from hpcepi.model.draws.timed import WHOLE_SHARE, TimedLinks
from hpcepi.model.tables.layer_shares import NO_SHARES

CLOSED = 2**64 - 1  # the scale of a link that never transmits
SURELY = WHOLE_SHARE  # as a chance of immunity
UNCAPPED = 2**41
NO_CHANCES = np.zeros(0, np.uint32)


class CompiledScenario(NamedTuple):
    """One scenario at one level of transmission."""

    links: Links | TimedLinks  # if static, with each contact once even where each person draws a period
    immunity: np.ndarray  # uint32: each person's chance of being immune
    caps: np.ndarray  # int64: on each person's period in ticks, or on their half ticks to recovery
    until: int  # ticks
    early: np.ndarray = NO_CHANCES  # if static: each person's chance that their cap is one tick shorter,
    early_keys: np.ndarray = NO_TABLE  # drawn from these
    layer_shares: np.ndarray = NO_SHARES  # (mix, layer), if cases are counted by layer
    events: EventModel | None = None  # if the study needs that engine. The links then serve only to size the work.

    def is_same(self, other: "CompiledScenario") -> bool:
        return _are_equal(self, other)


def _are_equal(one: Any, other: Any) -> bool:
    if one is not other and isinstance(one, tuple):
        return all(map(_are_equal, one, other))
    return one is other or np.array_equal(one, other)


def drawn_caps(scenario: CompiledScenario, sample: int) -> np.ndarray:
    """Return each person's cap in one sample."""
    return (
        scenario.caps - (draws.random_bits(scenario.early_keys, sample) >> 33 < scenario.early)
        if len(scenario.early)
        else scenario.caps
    )


def is_mutual(scenario: CompiledScenario) -> bool:
    """Return whether an arc is open exactly when its reverse is."""
    links, is_even = scenario.links, not len(scenario.early) and scenario.caps.min() == scenario.caps.max()
    is_plain = isinstance(links, Links) and links.symmetric and not len(links.period_keys)
    return bool(is_plain and is_even and scenario.events is None)
