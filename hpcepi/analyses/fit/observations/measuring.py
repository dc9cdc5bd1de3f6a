"""What an observer would have recorded of the outbreaks in a case log: when the cases fell ill, and where they lie."""

from typing import NamedTuple

import numpy as np
from numba import int64, uint64

from hpcepi.compute.arrays import stable_order
from hpcepi.compute.compiling import kernel
from hpcepi.engines.pooled.events.log import NEVER_SEEN, CaseLog
from hpcepi.network.graph import Network

UNSEEN = 2**30  # as the interval of an onset
TO_OTHERS, TO_CASES, TO_CLOSE_ONSETS = range(3)  # what is counted of the cases' contacts in a layer
KINDS = (
    "contacts between a case and someone else",
    "contacts between two cases",
    "contacts between two cases with close onsets",
)


class ObservedCases(NamedTuple):
    """The cases of some outbreaks, end to end."""

    starts: np.ndarray  # int64: the first case of each outbreak, and then the number of cases
    people: np.ndarray  # uint32; it may be a view of the log
    intervals: np.ndarray  # int32: of each onset, from the start of the data; or UNSEEN

    @classmethod
    def of_log(cls, log: CaseLog, intervals: np.ndarray) -> "ObservedCases":
        starts = np.append(log.outbreaks["first_case"], len(log.cases))
        return cls(starts, log.cases["person"], intervals)

    @classmethod
    def of_data(cls, people: np.ndarray, intervals: np.ndarray) -> "ObservedCases":
        return cls(np.array([0, len(people)]), people.astype(np.uint32), intervals.astype(np.int32))

    def in_spans(self, spans: np.ndarray) -> np.ndarray:
        """Return each outbreak's cases in each span, given the span of each interval."""
        counts = np.zeros((len(self.starts) - 1, spans.max() + 1), np.int64)
        _count_in_spans(self.starts, self.intervals, spans, counts)
        return counts

    def each_person_once(self) -> "ObservedCases":
        """Leave only a person's first onset in each outbreak seen, as in a table with one row for each person."""
        outbreaks = np.repeat(np.arange(len(self.starts) - 1), np.diff(self.starts))
        by_onset = np.argsort(self.intervals, kind="stable")
        firsts = by_onset[np.unique((outbreaks << 32 | self.people)[by_onset], return_index=True)[1]]
        intervals = np.full_like(self.intervals, UNSEEN)
        intervals[firsts] = self.intervals[firsts]
        return self._replace(intervals=intervals)


@kernel
def find_onset_intervals(log: CaseLog, interval: int, earliest: int, intervals: np.ndarray) -> None:
    """Fill in the interval of each case's onset. No onset is seen before the `earliest` time of an outbreak."""
    for outbreak in log.outbreaks:
        start = outbreak.data_start
        for row in range(uint64(outbreak.first_case), uint64(outbreak.stop_case)):
            case = log.cases[row]
            ticks = max(case.onset, earliest) - start
            place = ticks if interval == 1 else ticks // interval  # a division costs as much as all the rest
            is_seen = case.has_symptoms & case.is_reported & (start != NEVER_SEEN)
            intervals[row] = min(place, UNSEEN) if is_seen else UNSEEN


@kernel
def count_infected(log: CaseLog, time: int, counts: np.ndarray) -> None:
    """Count each outbreak's cases who are infected at this time after the start of the data; −1 if it has no start."""
    for place, outbreak in enumerate(log.outbreaks):
        now, count = outbreak.data_start + time, 0
        for row in range(uint64(outbreak.first_case), uint64(outbreak.stop_case)):
            count += (log.cases[row].infected_at <= now) & (now < log.cases[row].recovery)
        counts[place] = count if outbreak.data_start != NEVER_SEEN else -1


@kernel
def _count_in_spans(starts: np.ndarray, intervals: np.ndarray, spans: np.ndarray, counts: np.ndarray) -> None:
    """Add each onset to its outbreak's count for its span. One from before the data is counted in their first."""
    for outbreak in range(len(counts)):
        for interval in intervals[starts[outbreak] : starts[outbreak + 1]]:
            if interval < len(spans) and spans[max(interval, 0)] >= 0:
                counts[outbreak, spans[max(interval, 0)]] += 1


@kernel
def count_contacts(
    cases: ObservedCases,
    contact_starts: np.ndarray,
    others: np.ndarray,
    window: int,
    near: int,
    onsets: np.ndarray,
    counts: np.ndarray,
) -> None:
    """Add up the contacts of the cases with an onset in the first `window` intervals, by (outbreak, layer, kind).

    A contact between two such cases is as close as their onsets are fewer than `near` intervals apart. `onsets` is
    scratch space for each person, which is UNSEEN before and after.
    """
    layers = counts.shape[1]
    for outbreak in range(len(counts)):
        rows = range(cases.starts[outbreak], cases.starts[outbreak + 1])
        for row in rows:
            onsets[cases.people[row]] = min(onsets[cases.people[row]], cases.intervals[row])
        for row in rows:
            onset = cases.intervals[row]
            for layer in range(layers if onset < window else 0):
                group = int64(cases.people[row]) * layers + layer
                first, stop = contact_starts[group], contact_starts[group + 1]
                to_cases = closeness = 0
                for entry in range(uint64(first), uint64(stop)):
                    other = onsets[others[entry]]
                    to_cases += other < window
                    closeness += max(near - abs(other - onset), 0) * (other < window)
                counts[outbreak, layer, TO_OTHERS] += stop - first - to_cases
                counts[outbreak, layer, TO_CASES] += to_cases
                counts[outbreak, layer, TO_CLOSE_ONSETS] += closeness
        for row in rows:
            onsets[cases.people[row]] = UNSEEN


class ContactSummaries:
    """The contacts of the cases in each layer. A pair counts once in a layer, however often it met."""

    def __init__(self, network: Network, window: int = 1, near: int = 0) -> None:
        """Only onsets in the first `window` intervals count. With `near`, so does how close two onsets are."""
        self.window, self.near, self._people = window, near, len(network)
        self._units = np.array([1, 2, 2 * near] if near else [1, 2])  # a contact of two cases is met from both ends
        ends, layer_numbers, self._layer_words = network.edges, np.zeros(1, np.uint8), [""]
        if layers := network._layers:
            ends, layer_numbers = network.edges[layers.contacts], layers.numbers
            self._layer_words = [f", in {name}" for name in layers.names]
        layer_count = len(self._layer_words)
        groups = (ends.T.astype(np.int64) * layer_count + layer_numbers).ravel()  # by person, and then by layer
        self._starts = np.append(0, np.cumsum(np.bincount(groups, minlength=len(network) * layer_count)))
        self._others = ends[:, ::-1].T.ravel()[stable_order(groups)].astype(np.uint32)

    @property
    def names(self) -> list[str]:
        return [kind + layer for layer in self._layer_words for kind in KINDS[: len(self._units)]]

    @property
    def scales(self) -> np.ndarray:
        mean_degrees = np.diff(self._starts).reshape(self._people, -1).mean(axis=0)
        return np.asarray(mean_degrees.clip(1).repeat(len(self._units)) ** -0.5)

    def of(self, cases: ObservedCases) -> np.ndarray:
        """Return the summaries as (outbreak, summary). No person may be seen twice in an outbreak."""
        counts = np.zeros((len(cases.starts) - 1, len(self._layer_words), len(KINDS)), np.int64)
        onsets = np.full(self._people, UNSEEN, np.int32)
        cases = cases._replace(people=np.ascontiguousarray(cases.people))
        count_contacts(cases, self._starts, self._others, self.window, self.near, onsets, counts)
        return np.asarray(counts[..., : len(self._units)] / self._units).reshape(len(counts), -1)
