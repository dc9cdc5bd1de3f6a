"""Each person's chances to transmit, laid out as `event_draws.py` defines them."""

import numpy as np

from hpcepi.compute.arrays import stable_order
from hpcepi.model.event_draws import HAZARD_BITS, WIDEST, Meetings, Slots

NO_STAMPS, NO_CONTACTS, NO_EDGES, NO_RATES = (np.zeros(0, kind) for kind in (np.int64, np.uint32, np.uint64, float))


class SlotLayout:
    """The order of the slots, which all levels share. A *record* here may also be a static contact."""

    def __init__(
        self,
        people: int,
        ends: np.ndarray,
        directed: bool,
        repeat: int,
        stamps: np.ndarray = NO_STAMPS,
        contacts: np.ndarray = NO_CONTACTS,
    ) -> None:
        """`ends` has each record's two people, and `contacts` its place in the network's edges, if that matters."""
        self.records, self.repeat = len(ends), repeat
        self.met, self._order = _meetings(people, ends.T.ravel(), ends[:, ::-1].T.ravel(), stamps, contacts)
        self.onward = self.met
        if directed:
            self.onward, self._order = _meetings(people, ends[:, 0], ends[:, 1], stamps, contacts)

    def slots(
        self, rates: np.ndarray, highest: np.ndarray, delays: np.ndarray = NO_STAMPS, hazards: np.ndarray = NO_RATES
    ) -> Slots:
        """`rates` are as in `Rates`, for the records. `highest` is the greatest factor on each contact, or on all."""
        rates = rates[self._order % len(rates)] if len(rates) > 1 else np.array(rates, float)
        highest = highest[self.onward.contacts] if len(highest) > 1 else highest
        ceilings = np.where(highest > 0, rates, 0) * highest
        if len(hazards):
            return Slots(self.onward, self.met, rates, 0, NO_EDGES, ceilings, self.repeat, delays, hazards)
        widths = np.ceil(np.minimum(ceilings, WIDEST) * 2**HAZARD_BITS).astype(np.uint64)
        if len(widths) == 1:
            return Slots(self.onward, self.met, rates, int(widths[0]), NO_EDGES, NO_RATES, self.repeat, delays, hazards)
        edges = np.append(np.uint64(0), np.cumsum(widths))
        return Slots(self.onward, self.met, rates, 0, edges, NO_RATES, self.repeat, delays, hazards)


def _meetings(
    people: int, tails: np.ndarray, heads: np.ndarray, stamps: np.ndarray, contacts: np.ndarray
) -> tuple[Meetings, np.ndarray]:
    """Also returns where each entry was among those given."""
    order = np.lexsort((heads, np.resize(stamps, len(tails)), tails)) if len(stamps) else stable_order(tails)
    starts = np.append(0, np.cumsum(np.bincount(tails, minlength=people)))
    stamps, contacts = (values[order % len(values)] if len(values) else values for values in (stamps, contacts))
    found = Meetings(starts, heads[order].astype(np.uint32), stamps.astype(np.int64), contacts.astype(np.uint32))
    return found, order.astype(np.uint32)
