"""Lay out each person's opportunities to transmit, which `draws/events.py` calls slots."""

import numpy as np

from hpcepi.compute.arrays import stable_order
from hpcepi.model.draws.event_model import Meetings, Slots
from hpcepi.model.draws.events import HAZARD_BITS, WIDEST

NO_STAMPS, NO_LAYERS, NO_EDGES, NO_RATES = (np.zeros(0, kind) for kind in (np.int64, np.uint8, np.uint64, float))


class SlotLayout:
    """The order of the slots, which all levels of transmission share."""

    def __init__(
        self,
        people: int,
        ends: np.ndarray,
        directed: bool,
        repeat: int,
        stamps: np.ndarray = NO_STAMPS,
        layers: np.ndarray = NO_LAYERS,
        are_alike: bool = True,
    ) -> None:
        """Sort the exposures, whose two people are in `ends`. They `are_alike` if no scenario tells them apart."""
        self.repeat, values = repeat, (stamps, np.arange(0 if are_alike else len(ends)), layers)
        self.met, self._order = _meetings(people, ends.T.ravel(), ends[:, ::-1].T.ravel(), values)
        self.onward = self.met
        if directed:
            self.onward, self._order = _meetings(people, ends[:, 0], ends[:, 1], values)

    def slots(
        self, rates: np.ndarray, highest: np.ndarray, delays: np.ndarray = NO_STAMPS, hazards: np.ndarray = NO_RATES
    ) -> Slots:
        """Return the slots, given the exposures' rates as in `Rates`, and the `highest` factor on each or on all."""
        rates = rates[self._order % len(rates)] if len(rates) > 1 else np.array(rates, float)
        ceilings = self.ceilings(rates, highest)
        if len(hazards):
            return Slots(self.onward, self.met, rates, 0, NO_EDGES, ceilings, self.repeat, delays, hazards)
        widths = np.ceil(np.minimum(ceilings, WIDEST) * 2**HAZARD_BITS).astype(np.uint64)
        if len(widths) == 1:
            return Slots(self.onward, self.met, rates, int(widths[0]), NO_EDGES, NO_RATES, self.repeat, delays, hazards)
        edges = np.append(np.uint64(0), np.cumsum(widths))
        return Slots(self.onward, self.met, rates, 0, edges, NO_RATES, self.repeat, delays, hazards)

    def ceilings(self, rates: np.ndarray, highest: np.ndarray) -> np.ndarray:
        """Return the most that each slot's rate can become. The `rates` must be in the order of the slots."""
        highest = highest[self.onward.exposures] if len(highest) > 1 else highest
        return np.asarray(np.where(highest > 0, rates, 0) * highest)


def _meetings(
    people: int, tails: np.ndarray, heads: np.ndarray, values: tuple[np.ndarray, np.ndarray, np.ndarray]
) -> tuple[Meetings, np.ndarray]:
    """Return the meetings, and where each came in the input. `values` has the exposures' stamps, places and layers."""
    order = np.lexsort((heads, np.resize(values[0], len(tails)), tails)) if len(values[0]) else stable_order(tails)
    starts = np.append(0, np.cumsum(np.bincount(tails, minlength=people)))
    stamps, places, layers = (array[order % len(array)] if len(array) else array for array in values)
    meetings = Meetings(
        starts, heads[order].astype(np.uint32), stamps.astype(np.int64), places.astype(np.uint32), layers
    )
    return meetings, order.astype(np.uint32)
